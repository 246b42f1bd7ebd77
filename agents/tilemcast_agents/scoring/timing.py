"""How long a policy takes to decide."""

import statistics
import time
from typing import Any

from tilemcast_agents.playing.rollouts import Policy, play, restart
from tilemcast_agents.policies.spec import PolicySpec

_LEAST_DECISIONS, _LEAST_EPISODES = 200, 5


class _Stopwatch:
    """A policy that times the calls of an episode."""

    def __init__(self, policy: Policy) -> None:
        self._policy, self.batched = policy, getattr(policy, "batched", False)

    def reset(self) -> None:
        self.times_s: list[float] = []
        restart(self._policy)

    def __call__(self, observation: Any) -> Any:
        before_s = time.perf_counter()
        action = self._policy(observation)
        self.times_s.append(time.perf_counter() - before_s)
        return action


def decision_s(spec: PolicySpec, seeds: range) -> float:
    """The time of one call on one observation: the median over episodes of its mean."""
    env = spec.setup.single()
    timed, decisions = _Stopwatch(spec.bind(env)), 0
    means: list[float] = []
    while seeds and (decisions < _LEAST_DECISIONS or len(means) < _LEAST_EPISODES):
        play(env, timed, seeds[:1], lambda _: len(timed.times_s) >= _LEAST_DECISIONS)
        means.append(statistics.fmean(timed.times_s))
        seeds, decisions = seeds[1:], decisions + len(timed.times_s)
    return statistics.median(means)
