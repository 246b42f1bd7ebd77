"""The benchmark on one scenario: its policies found, played and made into a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tilemcast_agents.evaluation import statistics
from tilemcast_agents.evaluation.evaluator import Evaluator, report_heading
from tilemcast_agents.evaluation.measures import OwnMeasure, measured
from tilemcast_agents.evaluation.rows import (
    CEILING_NAME,
    Row,
    add_measure_differences,
    differences,
    learner_row,
    moved_name,
)
from tilemcast_agents.playing.recording import Rollouts, recording_viewers
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS, REWARDS
from tilemcast_agents.policies.loading import is_built_in
from tilemcast_agents.policies.provenance import unlike_seeds_notes
from tilemcast_agents.progress import Stage
from tilemcast_env import checks

_NEGLIGIBLE_LUCK = 0.4  # of a learner's interval; beyond it, that holds under 90% in all


def _references(evaluator: Evaluator, policies: Mapping[str, Any]) -> dict[str, str]:
    """A user's policy keeps its name even if a reference has it, as a later release's may."""
    references = {}
    for name in evaluator.reference_names():
        is_taken = policies.get(name, name) != name
        if is_taken and name in ("oracle", evaluator.profile.baseline):
            raise ValueError(f"the name {name!r} belongs to a reference policy; choose another")
        references[moved_name(name) if is_taken else name] = name
    for name in {CEILING_NAME, *references} & set(policies):
        if policies[name] != references.get(name):
            raise ValueError(f"the name {name!r} belongs to another row; choose another")
    return references


class Comparison:
    """Making one finds every policy, so that it fails before anything is played.

    Attributes:
        specs: by name. A list of policies is a learner, whose seed i is named `NAME[i]`.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        policies: Mapping[str, Any],
        versus: str | None = None,
        measures: Mapping[str, OwnMeasure] | None = None,
        has_references: bool = True,
    ) -> None:
        evaluator.setup.explicit()  # refuses a bad action mode
        references = _references(evaluator, policies) if has_references else {}
        self._evaluator, self._versus, self._measures = evaluator, versus, measures or {}
        if measures:
            setup = evaluator.setup
            entries = setup.world.scenario.viewers * evaluator.profile.steps_an_episode(setup)
            checks.must_fit_in_memory("outcomes by viewer", 200 * len(evaluator.seeds) * entries)
        self._names = list({**references, **policies})
        if versus is not None:
            checks.one_of("policy for versus", versus, self._names)
        self._learners: dict[str, list[str]] = {}
        self._own_players: dict[str, Any] = {}
        for name, policy in policies.items():
            players = {name: policy}
            if isinstance(policy, list | tuple):
                players = {f"{name}[{index}]": one for index, one in enumerate(policy)}
                self._learners[name] = list(players)
            if not players:
                raise ValueError(f"{name!r} is an empty list, where a learner's runs should be")
            for taken in set(players) & set(self._own_players):
                raise ValueError(f"the name {taken!r} belongs to another row; choose another")
            self._own_players |= players
        players = references | self._own_players
        self.specs = {name: evaluator.find(name, one) for name, one in players.items()}

    def report(self, seed: int, steps: dict[str, Rollouts] | None = None) -> dict[str, Any]:
        """Plays everything. Each policy's rollouts go into `steps`, if that is given."""
        evaluator, rows, notes = self._evaluator, {}, []
        with Stage("policies", len(self.specs)) as stage, recording_viewers(bool(self._measures)):
            for name, spec in self.specs.items():
                stage.advance(0, f"playing {name}")
                rollouts = evaluator.play(spec)
                rows[name] = evaluator.row(rollouts, spec)
                notes += evaluator.notes_on(name, spec, rollouts)
                if self._measures:
                    rows[name]["measures"] = self._measured(
                        name, evaluator.outcomes(spec, rollouts)
                    )
                    lacking = [key for key, one in rows[name]["measures"].items() if one is None]
                    notes += [f"{name} is played in no env, so it has no {key}" for key in lacking]
                if steps is not None:
                    steps[name] = rollouts
                stage.advance()
        for name, seeds in self._learners.items():
            runs = [self.specs[one].provenance for one in seeds]
            by_seed: list[Row] = [
                rows[one] | {"steps": run and run.steps}
                for one, run in zip(seeds, runs, strict=True)
            ]
            rows[name] = learner_row(evaluator.setup.task, by_seed)
            notes += unlike_seeds_notes(name, runs)
            if len({tuple(row["by_episode"]) for row in by_seed}) < len(by_seed):
                notes.append(f"some seeds of {name} play alike, so its interval may be too narrow")
            notes += self._episode_luck_notes(name, rows[name])
        ceiling, ceiling_notes = evaluator.causal_ceiling() if "oracle" in rows else (None, [])
        notes += ceiling_notes
        report = report_heading(evaluator.setup, len(evaluator.seeds), seed) | {
            "notes": list(dict.fromkeys([*notes, *evaluator.notes(), *self._wrapper_notes()])),
            "versus": self._versus,
            "causal_ceiling": ceiling,
            "policies": {name: rows[name] for name in self._names},
        }
        if self._versus is not None:
            for name in self._names:
                rows[name] |= differences(report, rows[name], rows[self._versus])
                add_measure_differences(rows[name], rows[self._versus])
        evaluator.forget()
        return report

    def _episode_luck_notes(self, name: str, learner: Row) -> list[str]:
        """A learner's interval is over its seeds, which all met the same episodes."""
        if learner["score_ci95"] is None:
            return []
        samples = (np.array(learner["by_episode"]), *self._evaluator.ends_of_scale)
        over_episodes = np.ptp(statistics.score_interval(*samples) or [0])
        if over_episodes <= _NEGLIGIBLE_LUCK * np.ptp(learner["score_ci95"]):
            return []
        return [
            f"the interval of {name} leaves out the luck of these episodes, which may move its "
            f"score by {over_episodes / 2:.2g} either way"
        ]

    def _measured(self, policy: str, outcomes: Rollouts) -> dict[str, Any]:
        task, measures = self._evaluator.setup.task, self._measures.items()
        return {name: measured(name, one, task, outcomes, policy) for name, one in measures}

    def _wrapper_notes(self) -> list[str]:
        given, notes = self._evaluator.given, []
        if given and (change := given.changes(REWARDS)):
            notes.append(f"{change}, but scores are on the rewards of the env beneath")
        plain = [name for name, policy in self._own_players.items() if is_built_in(policy)]
        if plain and given and (change := given.changes(ACTIONS, OBSERVATIONS, EPISODES)):
            notes.append(f"{change}, but {', '.join(plain)} played a plain copy of it")
        return notes
