"""How long a policy takes to decide."""

import statistics
import time

from tilemcast_agents.playing.rollouts import restart
from tilemcast_agents.policies.spec import PolicySpec

_LEAST_DECISIONS, _LEAST_EPISODES = 200, 5


def decision_s(spec: PolicySpec, seeds: range) -> float:
    """The time of one call on one observation: the median over episodes of its mean."""
    env = spec.setup.single()
    policy, act = spec.for_single(env)
    means, decisions = [], 0
    for seed in seeds:
        observation, _ = env.reset(seed=seed)
        restart(policy)
        times_s: list[float] = []
        ended = False
        while not ended and len(times_s) < _LEAST_DECISIONS:
            before_s = time.perf_counter()
            action = act(observation)
            times_s.append(time.perf_counter() - before_s)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
        means.append(statistics.fmean(times_s))
        decisions += len(times_s)
        if decisions >= _LEAST_DECISIONS and len(means) >= _LEAST_EPISODES:
            break
    return statistics.median(means)
