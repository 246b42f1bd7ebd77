"""Scoring policies on one fixed set of episodes."""

from functools import cached_property
from typing import Any

from tilemcast_agents.evaluation import statistics
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.runs import library_versions
from tilemcast_agents.tasks.profile import Result
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import TASKS, Floats

REPORT_FORMAT_VERSION = 1


def report_heading(setup: Setup, episodes: int, seed: int) -> dict[str, Any]:
    """What a report says of its protocol."""
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "task": setup.task,
        "env_id": TASKS[setup.task].env_id,
        "episodes": episodes,
        "seed": seed,
        "scenario": setup.world.scenario.model_dump(mode="json"),
        "plugins": setup.world.plugins,
        "versions": library_versions(),
    }


class Evaluator:
    """`given` is the env that the user passed as the scenario."""

    def __init__(self, setup: Setup, seeds: range, given: UserEnv | None = None) -> None:
        checks.must_fit_in_memory(
            f"{len(seeds):,} episodes", 200 * len(seeds) * setup.world.scenario.frames
        )
        self.setup, self.seeds, self.profile = setup, seeds, PROFILES[setup.task]
        self.given = given
        self._oracle = find_policy("oracle", setup.with_default_actions())
        self._baseline = find_policy(self.profile.baseline, setup)

    def reference_names(self) -> list[str]:
        references = self.profile.references
        present = [name for name in references if references[name].applies_to(self.setup.world)]
        return ["oracle", *present, "random"]

    def find(self, policy: object) -> PolicySpec:
        """Fails now, before time is spent, if the policy cannot play."""
        ends = {"oracle": self._oracle, self.profile.baseline: self._baseline}
        if isinstance(policy, str) and policy in ends:
            return ends[policy]
        return find_policy(policy, self.setup, self.given)

    def play(self, spec: PolicySpec) -> Rollouts:
        """The two ends of the scale are played only once."""
        if spec is self._oracle:
            return self.oracle_rollouts
        return self._baseline_rollouts if spec is self._baseline else spec.play(self.seeds)

    @cached_property
    def oracle_rollouts(self) -> Rollouts:
        return self.profile.oracle(self.setup.world, self.seeds)

    @cached_property
    def _baseline_rollouts(self) -> Rollouts:
        return self._baseline.play(self.seeds)

    @cached_property
    def ends_of_scale(self) -> tuple[Floats, Floats]:
        """Each episode's measure for the baseline and for the oracle, which score 0 and 1."""
        top = self.profile.top_of_scale(self.setup.world, self.oracle_rollouts)
        return self.result(self._baseline_rollouts).by_episode, top

    def forget(self) -> None:
        """Free the memory of the rollouts that are kept."""
        for name in ("oracle_rollouts", "_baseline_rollouts"):
            vars(self).pop(name, None)

    def result(self, rollouts: Rollouts) -> Result:
        return self.profile.result(self.setup.world, rollouts, self.oracle_rollouts)

    def score(self, rollouts: Rollouts) -> float | None:
        return statistics.score(self.result(rollouts).by_episode, *self.ends_of_scale)

    def row(self, rollouts: Rollouts, spec: PolicySpec) -> dict[str, Any]:
        """A policy's part of a report. What overflows a float is None."""
        by_episode, figures = self.result(rollouts)
        row: dict[str, Any] = {"score": None, "score_ci95": None, "heavy_tailed": False}
        if figures[self.profile.measure.key] is not None:
            row = self._scores(by_episode)
            row["heavy_tailed"] = statistics.is_heavy_tailed(by_episode, *self.ends_of_scale)
        row |= figures
        if self.profile.plays_oracle if spec is self._oracle else spec.compute is None:
            explicit = spec.setup.explicit()
            row |= {"action": explicit.action, "action_scale": explicit.action_scale}
        if spec.tune:
            row["parameters"] = spec.parameters
        return row | {"by_episode": by_episode.tolist()}

    def causal_ceiling(self) -> dict[str, Any] | None:
        bounds = self.profile.causal_ceiling(self.setup.world, self.seeds)
        if bounds is None:
            return None
        return self._scores(bounds) | {self.profile.measure.key: float(bounds.mean())}

    def _scores(self, by_episode: Floats) -> dict[str, Any]:
        samples = (by_episode, *self.ends_of_scale)
        interval = statistics.score_interval(*samples)
        return {"score": statistics.score(*samples), "score_ci95": interval}
