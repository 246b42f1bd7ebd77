"""The benchmark: every policy on the same episodes, beside the oracle and the references."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tilemcast_agents.evaluation import outputs, statistics
from tilemcast_agents.evaluation.axis import Axis
from tilemcast_agents.evaluation.evaluator import REPORT_FORMAT_VERSION, Evaluator, report_heading
from tilemcast_agents.evaluation.rows import CEILING_NAME
from tilemcast_agents.playing.layers import is_env
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.playing.trial import ACTIONS, EPISODES, OBSERVATIONS, REWARDS
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.loading import is_built_in
from tilemcast_agents.progress import Stage, showing_progress
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_env import checks
from tilemcast_env.toolkit import ScenarioLike


def benchmark(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]] = (),
    *,
    task: str | None = None,
    scenario: "ScenarioLike | Any" = "cell",
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    action: str | None = None,
    action_scale: float | None = None,
    versus: str | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    per_step: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """Score policies, and return what `tilemcast benchmark --json` prints.

    Args:
        policies: what `load_policy` takes; or a dict from names to that, to functions from an
            observation to an action, or to Stable-Baselines3 models.
        task: as on the command line; by default `energy`.
        scenario: anything that `load_scenario` takes, a run's folder, or a Stable-Baselines3
            `VecEnv`. A run or an env brings its task and actions. Your own policies play that very
            env, with its wrappers, and all others a plain copy.
        episodes: how many episodes every policy plays.
        seed: picks the episodes. No training or tuning draws from the same seeds.
        action: the action mode for your own policies and `random`. A run or a model brings its own.
        action_scale: likewise.
        versus: a policy's name. Each row then has its paired difference from that one.
        vary: one scenario field and its values, as in `{"viewers": [2, 4, 8]}`. The result then
            holds `field`, `values`, and under `reports` the benchmark at each value.
        out: a folder for the tables and figures.
        per_step: also write `steps.csv` there, with a row for every step.
        **overrides: fields of the scenario, `view_model` or `channel_model`.
    """
    folder = outputs.checked_folder(out, per_step)
    given = UserEnv(scenario) if is_env(scenario) else None
    axis, named = None if vary is None else Axis.of(vary), _named(policies)
    seeds, source = evaluation_seeds(seed, episodes), given.setup if given else scenario
    # Every point is checked, and every policy found, before anything is played.
    comparisons = []
    for fields in axis.points(overrides) if axis else [overrides]:
        setup = make_setup(
            task, source, action, action_scale, fields, axis.top_field if axis else None
        )
        comparisons.append(_Comparison(Evaluator(setup, seeds, given), named, versus))

    steps: list[dict[str, Rollouts]] = [{} for _ in comparisons]
    with (
        showing_progress(),
        Stage("policies", sum(len(c.specs) for c in comparisons)) as stage,
    ):
        reports = [
            comparison.report(int(seed), stage, kept if per_step else None)
            for comparison, kept in zip(comparisons, steps, strict=True)
        ]
    for note in dict.fromkeys(note for report in reports for note in report["notes"]):
        logging.getLogger(__name__).warning("note: %s", note)
    result = reports[0]
    if axis is not None:
        values = [axis.value_in(report["scenario"]) for report in reports]
        result = {"format_version": REPORT_FORMAT_VERSION, "field": axis.field, "values": values}
        result["reports"] = reports
    if folder is not None:
        outputs.write_outputs(folder, result, steps if per_step else None)
    return result


def _named(policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
        if len(named) < len(policies):
            raise ValueError(f"two of the names {list(policies)} read the same; change one")
        return named
    is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
    items: list[Any] = [policies] if is_one else list(policies)
    if not all(isinstance(policy, str | os.PathLike) for policy in items):
        raise ValueError("give each function or model a name: benchmark({'mine': policy})")
    return {os.fspath(policy): policy for policy in items}


class _Comparison:
    """The benchmark on one scenario."""

    def __init__(
        self, evaluator: Evaluator, policies: Mapping[str, Any], versus: str | None
    ) -> None:
        evaluator.setup.explicit()  # refuses a bad action mode
        self._evaluator, self._versus = evaluator, versus
        everyone = self._references(policies) | dict(policies)
        if versus is not None:
            checks.one_of("policy for versus", versus, everyone)
        self.specs = {name: evaluator.find(name, policy) for name, policy in everyone.items()}

        self._notes = []
        plain = [name for name, policy in policies.items() if is_built_in(policy)]
        given = evaluator.given
        if given and (change := given.changes(REWARDS)):
            self._notes.append(f"{change}, but scores are on the rewards of the env beneath")
        if plain and given and (change := given.changes(ACTIONS, OBSERVATIONS, EPISODES)):
            self._notes.append(f"{change}, but {', '.join(plain)} played a plain copy of it")

    def _references(self, policies: Mapping[str, Any]) -> dict[str, str]:
        """A user's policy keeps its name even if a reference has it, as a later release's may."""
        references = {}
        for name in self._evaluator.reference_names():
            is_taken = policies.get(name, name) != name
            if is_taken and name in ("oracle", self._evaluator.profile.baseline):
                raise ValueError(f"the name {name!r} belongs to a reference policy; choose another")
            references[f"{name} (reference)" if is_taken else name] = name
        for name in {CEILING_NAME, *references} & set(policies):
            if policies[name] != references.get(name):
                raise ValueError(f"the name {name!r} belongs to another row; choose another")
        return references

    def report(self, seed: int, stage: Stage, steps: dict[str, Rollouts] | None) -> dict[str, Any]:
        """Plays everything. Each policy's rollouts go into `steps`, if that is given."""
        evaluator, setup, rows, notes = self._evaluator, self._evaluator.setup, {}, []
        for name, spec in self.specs.items():
            stage.advance(0, f"playing {name}")
            rollouts = evaluator.play(spec)
            rows[name] = evaluator.row(rollouts, spec)
            notes += evaluator.notes_on(name, spec, rollouts)
            if steps is not None:
                steps[name] = rollouts
            stage.advance()
        if self._versus is not None:
            for row in rows.values():
                row |= self._differences(row, rows[self._versus])
        report = report_heading(setup, len(evaluator.seeds), seed) | {
            "notes": list(dict.fromkeys([*notes, *evaluator.notes(), *self._notes])),
            "versus": self._versus,
            "causal_ceiling": evaluator.causal_ceiling(),
            "policies": rows,
        }
        evaluator.forget()
        return report

    def _differences(self, row: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
        """In the task's measure, and in score."""
        keys = ("difference", "difference_ci95", "score_difference", "score_difference_ci95")
        measure = self._evaluator.profile.measure.key
        if row[measure] is None or other[measure] is None:
            return dict.fromkeys(keys)
        gap = np.subtract(row["by_episode"], other["by_episode"])
        baseline, oracle = self._evaluator.ends_of_scale
        # The score is linear, so the baseline moved by the gap scores the difference of scores.
        moved = (baseline + gap, baseline, oracle)
        in_score = statistics.score(*moved), statistics.score_interval(*moved)
        if not self._evaluator.has_scale:
            in_score = None, None
        values = (float(gap.mean()), statistics.bootstrap_interval(gap), *in_score)
        return dict(zip(keys, values, strict=True))
