"""Scoring policies on one fixed set of episodes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tilemcast_agents.playing.recording import OVERSHOOT, OVERSHOOT_SIZES, Rollouts
from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.results.records import Row
from tilemcast_agents.scoring import statistics
from tilemcast_agents.scoring.sizing import sizing_advice
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.tasks.profile import Performance
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.tasks.tuning import seeds_for
from tilemcast_env import checks
from tilemcast_env.toolkit import Floats, World, whole_episodes

# Shares of the oracle's measure. Actions have 32 bits, and a baseline is tuned on a grid.
_ROUNDING, _TUNING_ERROR = 1e-6, 1e-3
_CLEAR_LEAD, _DECIDING_EPISODES = 0.02, (8, 256)  # more are played only if the lead is not clear
_SIZING_EPISODES = 64
_WIDEST_CEILING = 0.5  # of its interval, in score
_CURVE_SCENARIOS, _CURVE_VIEWER_STEPS = 3, 40_000
_READ_TEXTS = {"state": "the env's true state", "oracle": "the oracle", "copy": "a copy of the env"}


class Evaluator:
    """Plays and scores policies on these seeds. `given` is the user's env, if one was passed."""

    def __init__(
        self, setup: Setup, seeds: range, given: UserEnv | None = None, is_in_suite: bool = False
    ) -> None:
        checks.must_fit_in_memory(
            f"{len(seeds):,} episodes", 200 * len(seeds) * setup.world.scenario.frames
        )
        self.setup, self.seeds, self.profile = setup, seeds, PROFILES[setup.task]
        self.given, self._is_in_suite = given, is_in_suite
        self._oracle = find_policy("oracle", setup.with_default_actions())
        self._baseline = find_policy(self.profile.baseline, setup)

    def reference_names(self) -> list[str]:
        references = self.profile.references
        present = [name for name in references if references[name].applies_to(self.setup.world)]
        return ["oracle", *present, "random"]

    def find(self, name: str, policy: object) -> PolicySpec:
        """The policy, ready to be played. One that cannot play is refused here."""
        ends = {"oracle": self._oracle, self.profile.baseline: self._baseline}
        if isinstance(policy, str) and policy in ends:
            return ends[policy]
        return find_policy(policy, self.setup, self.given, name)

    def play(self, spec: PolicySpec) -> Rollouts:
        """Its rollouts. The oracle and the baseline are played only once."""
        if spec is self._oracle:
            return self.oracle_rollouts
        return self._baseline_rollouts if spec is self._baseline else spec.play(self.seeds)

    def outcomes(self, spec: PolicySpec, rollouts: Rollouts) -> Rollouts:
        """`rollouts` with rewards and infos, which those computed without an env lack."""
        if "reward" in rollouts or not spec.can_play:
            return rollouts
        return replace(spec, compute=None).play(self.seeds) | rollouts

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

    def _lead(self, ahead: Floats, behind: Floats) -> float:
        """By how much one mean measure beats another, as a share of the oracle's."""
        sign, top = -1 if self.profile.measure.lower_is_better else 1, self.ends_of_scale[1].mean()
        return float(sign * (ahead.mean() - behind.mean())) / (abs(float(top)) or 1.0)

    @property
    def _oracle_lead(self) -> float:
        return self._lead(*reversed(self.ends_of_scale))

    @cached_property
    def _deciding_lead(self) -> float:
        """The oracle's lead that decides whether there is a score.

        In a suite it is that on tuning seeds, so that every evaluation counts the same scenarios.
        But episodes in which the oracle has no lead at all can have no score.
        """
        if not self._is_in_suite or self._oracle_lead <= _ROUNDING:
            return self._oracle_lead
        for episodes in _DECIDING_EPISODES:
            lead = Evaluator(self.setup, tuning_seeds(episodes))._oracle_lead
            if lead > _CLEAR_LEAD:
                break
        return lead

    @property
    def has_scale(self) -> bool:
        """Whether the oracle leads the baseline by enough for a score to mean anything."""
        return self._deciding_lead > (_TUNING_ERROR if self._baseline.tune else _ROUNDING)

    def notes(self) -> list[str]:
        """What a reader of any score on these episodes must know."""
        notes, lead = self.profile.notes(self.oracle_rollouts), self._deciding_lead
        earns = self.ends_of_scale[1].any()
        if self.has_scale and ((lead > _CLEAR_LEAD and earns) or not self.profile.energy_field):
            return notes
        what = "scores say little" if self.has_scale else "there is no score"
        how = f"leads it by only {100 * lead:.2g}%" if lead > _ROUNDING else "does not lead it"
        where = " on tuning seeds" if lead != self._oracle_lead else ""
        how = how + where if earns else "earns nothing"
        note = f"{what}, since 0 is {self.profile.baseline} and the oracle {how}"
        world, seeds = self.setup.world, seeds_for(self.setup.world)[:_SIZING_EPISODES]

        def lead_in(world: World) -> float:
            return Evaluator(Setup(self.setup.task, world), seeds)._oracle_lead

        if len(self.seeds) < len(seeds) and earns and not where and lead_in(world) > _CLEAR_LEAD:
            return [*notes, f"{note}. It leads clearly in other episodes, so play more"]
        feed = whole_episodes(world, keys_of(seeds))
        return [*notes, note + sizing_advice(self.profile, feed, lead_in)]

    def notes_on(self, name: str, spec: PolicySpec, rollouts: Rollouts) -> list[str]:
        """What a reader of this policy's score must know."""
        if spec is self._oracle:
            return []
        notes = [*spec.notes, *(spec.user_env.notes if spec.user_env else ())]
        notes += spec.provenance.notes_in(self.setup.world) if spec.provenance else []
        entries, *beyond = rollouts.get(OVERSHOOT, np.zeros((1, 2))).sum(axis=0)
        if beyond[0] and statistics.exceeds_a_gaussian(entries, OVERSHOOT_SIZES, np.array(beyond)):
            scale = spec.setup.explicit().action_scale
            notes.append(
                f"{100 * beyond[0] / entries:.3g}% of the entries of {name}'s actions lay outside "
                "-1 to 1 and were clipped, so the score is not that of the rule as it is written"
                + (f". Raise action_scale, here {scale:g}, and shrink them" if scale else "")
            )
        if np.any(rollouts.get("clipped_times", 0)):
            notes.append(
                f"action_for clipped some of {name}'s times, so the score is not that of the rule "
                f"as it is written. Raise action_scale, here {spec.setup.explicit().action_scale:g}"
            )
        if read := [key for key in self.profile.hidden if np.any(rollouts.get(key, 0))]:
            notes.append(
                f"{name} read {' and '.join(map(_READ_TEXTS.__getitem__, read))}, which no base "
                "station can in this task, so it is not causal"
            )
        if self._lead(self.result(rollouts).by_episode, self.ends_of_scale[1]) > _ROUNDING:
            notes.append(f"{name} passes the oracle, which here is no bound on what can be reached")
        return notes

    def forget(self) -> None:
        """Free the memory of the rollouts that are kept."""
        for name in ("oracle_rollouts", "_baseline_rollouts"):
            vars(self).pop(name, None)

    def result(self, rollouts: Rollouts) -> Performance:
        return self.profile.result(self.setup.world, rollouts, self.oracle_rollouts)

    def score(self, rollouts: Rollouts) -> float | None:
        by_episode = self.result(rollouts).by_episode
        return statistics.score(by_episode, *self.ends_of_scale) if self.has_scale else None

    def row(self, rollouts: Rollouts, spec: PolicySpec) -> Row:
        """A policy's row. What overflows a float is None."""
        by_episode, figures = self.result(rollouts)
        row = self._scores(by_episode, overflows=figures[self.profile.measure.key] is None)
        low, high = row["score_ci95"] or (0, 0)
        if low == high and (spec is self._oracle or spec is self._baseline):  # by definition
            row["heavy_tailed"] = False
        row |= figures
        if self.profile.plays_oracle if spec is self._oracle else spec.compute is None:
            explicit = spec.setup.explicit()
            row |= {"action": explicit.action, "action_scale": explicit.action_scale}
        if spec.tune:
            row["parameters"] = spec.parameters
        if spec is self._oracle and not np.array_equal(by_episode, self.ends_of_scale[1]):
            row["bound_by_episode"] = self.ends_of_scale[1].tolist()
        return Row(**row, by_episode=by_episode.tolist())

    def causal_ceiling(self) -> tuple[Row | None, list[str]]:
        """The ceiling's row, if the task has one and it bounds anything; and notes on it."""
        bounds = self.profile.causal_ceiling(self.setup.world, self.seeds)
        if bounds is None:
            return None, []
        row = Row(**self._scores(bounds)).but(**{self.profile.measure.key: float(bounds.mean())})
        low, high = row.score_ci95 or (-np.inf, np.inf)
        if row.score is None or high - low <= _WIDEST_CEILING:
            return row, []
        if len(self.seeds) <= statistics.FEW_EPISODES:  # which has a note of its own
            return None, []
        return None, [
            f"there is no causal ceiling, since its interval, {low:z.2f} to {high:z.2f}, is too "
            "wide to bound anything. More episodes narrow it"
        ]

    def _scores(self, by_episode: Floats, overflows: bool = False) -> dict[str, Any]:
        if overflows or not self.has_scale:
            return {"score": None, "score_ci95": None, "heavy_tailed": False}
        samples = (by_episode, *self.ends_of_scale)
        return {
            "score": statistics.score(*samples),
            "score_ci95": statistics.score_interval(*samples),
            "heavy_tailed": statistics.is_heavy_tailed(*samples),
        }


class CurveScorer:
    """Scores the points of a learning curve, on tuning seeds of a few of these worlds."""

    def __init__(self, setup: Setup, worlds: Sequence[World]) -> None:
        count, self._evaluators = min(len(worlds), _CURVE_SCENARIOS), []
        for index in range(count):
            there = replace(setup, world=worlds[index * len(worlds) // count])
            steps = PROFILES[there.task].steps_an_episode(there)
            episodes = int(_CURVE_VIEWER_STEPS / (there.world.scenario.viewers * steps))
            seeds = tuning_seeds(max(min(episodes, 128) // count, 4))
            self._evaluators.append(Evaluator(there, seeds))

    def score(self, play: Callable[[Setup, range], Rollouts]) -> float | None:
        """The median over those scenarios that have a score."""
        scores = (one.score(play(one.setup, one.seeds)) for one in self._evaluators)
        defined = [score for score in scores if score is not None]
        return float(np.median(defined)) if defined else None
