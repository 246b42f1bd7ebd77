"""The benchmark: every policy on the same episodes, beside the oracle and the references."""

import logging
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from tilemcast_agents.evaluation import outputs, protocol
from tilemcast_agents.evaluation.axis import Axis
from tilemcast_agents.evaluation.comparison import Comparison
from tilemcast_agents.evaluation.evaluator import Evaluator
from tilemcast_agents.evaluation.measures import checked_measures
from tilemcast_agents.evaluation.statistics import FEW_EPISODES
from tilemcast_agents.evaluation.summary import curve_result, suite_result
from tilemcast_agents.playing.layers import cores_of, is_env
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import Setup, make_setup, padded, suite_setups
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.progress import Stage, showing_progress
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_env.toolkit import ScenarioLike, SuiteLike, naming
from tilemcast_env.traces import printable

_Places = dict[str, tuple[Setup, UserEnv | None]]
"""Where the policies play, by name: in envs of that setup, or in the user's own env."""


def benchmark(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]] = (),
    *,
    task: str | None = None,
    scenario: "ScenarioLike | Any" = None,
    suite: "SuiteLike | Any" = None,
    max_viewers: int | None = None,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    action: str | None = None,
    action_scale: float | None = None,
    versus: str | None = None,
    measures: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    per_step: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """Score policies, and return what `tilemcast benchmark --json` prints.

    Args:
        policies: what `load_policy` takes; or a dict from names to that, to functions from an
            observation to an action, to a `PolicyFactory` or to Stable-Baselines3 models. A list
            of them under one name is one learner's training seeds.
        task: as on the command line; by default `energy`.
        scenario: anything that `load_scenario` takes, a run's folder, or a Stable-Baselines3
            `VecEnv`. A run or an env brings its task and actions. Your own policies play that very
            env, with its wrappers, and all others a plain copy. By default `cell`.
        suite: in place of a scenario, anything that `load_suite` takes, or a run's folder. The
            result then holds `reports`, the benchmark on each scenario by name, and a `summary`.
        max_viewers: with a suite, your own functions play envs that are padded to this many
            viewers. Otherwise they play each scenario's plain env.
        episodes: how many episodes every policy plays.
        seed: picks the episodes. No training or tuning draws from the same seeds.
        action: the action mode for your own policies and `random`. A run or a model brings its own.
        action_scale: likewise.
        versus: a policy's name. Each row then has its paired difference from that one.
        measures: your own, by name: functions from one episode's record to a number. Each row then
            has their means, with intervals. They are not scored.
        vary: one scenario field and its values, as in `{"viewers": [2, 4, 8]}`. The result then
            holds `field`, `values`, and under `reports` the benchmark at each value.
        out: a folder for the tables and figures.
        per_step: also write `steps.csv` there, with a row for every step.
        **overrides: fields of the scenario, `view_model` or `channel_model`.
    """
    folder = outputs.checked_folder(out, per_step)
    axis, named = None if vary is None else Axis.of(vary), _named(policies)
    own = checked_measures(measures)
    if "by_viewer" in overrides:
        raise ValueError("by_viewer is for envs. Your measures get the outcomes by viewer unasked")
    seeds, modes = evaluation_seeds(seed, episodes), (action, action_scale)
    if suite is None and is_env(scenario) and cores_of(scenario)[0].suite is not None:
        scenario, suite = None, scenario
    if suite is not None:
        if scenario is not None or axis is not None:
            raise ValueError("a suite takes the place of scenario and of vary, so give neither")
        places = _suite_places(task, suite, max_viewers, modes, overrides)
    elif max_viewers is not None:
        raise ValueError("max_viewers applies to a suite")
    else:
        places = _points(task, "cell" if scenario is None else scenario, axis, modes, overrides)

    # Every place is checked, and every policy found, before anything is played.
    comparisons, reports = {}, {}
    for name, (setup, given) in places.items():
        with nullcontext() if suite is None else naming(f"scenario {name!r}"):
            evaluator = Evaluator(setup, seeds, given, is_in_suite=suite is not None)
            comparisons[name] = Comparison(evaluator, named, versus, own)
    steps: dict[str, dict[str, Rollouts]] = {name: {} for name in places}
    with showing_progress(), Stage("scenarios", len(places)) as stage:
        for name, comparison in comparisons.items():
            reports[name] = comparison.report(int(seed), steps[name] if per_step else None)
            stage.advance()

    result = next(iter(reports.values()))
    if suite is not None:
        is_named = isinstance(suite, str | os.PathLike)
        result = suite_result(str(suite) if is_named else None, reports)
    elif axis is not None:
        values = [axis.value_in(report["scenario"]) for report in reports.values()]
        result = curve_result(axis.field, values, list(reports.values()))
    _log_notes(reports, suite is not None)
    if folder is not None:
        outputs.write_outputs(folder, result, list(steps.values()) if per_step else None)
    return result


def _points(
    task: str | None,
    scenario: Any,
    axis: Axis | None,
    modes: tuple[str | None, float | None],
    overrides: Mapping[str, Any],
) -> _Places:
    given = UserEnv(scenario, may_move=axis is not None) if is_env(scenario) else None
    source, varied = given.setup if given else scenario, axis.top_field if axis else None
    return {
        str(index): (make_setup(task, source, *modes, fields, varied), given)
        for index, fields in enumerate(axis.points(overrides) if axis else [overrides])
    }


def _suite_places(
    task: str | None,
    suite: Any,
    max_viewers: int | None,
    modes: tuple[str | None, float | None],
    overrides: Mapping[str, Any],
) -> _Places:
    core = cores_of(suite)[0] if is_env(suite) else None
    setups = suite_setups(task, core or suite, *modes, overrides)
    if core is not None and max_viewers is None:
        max_viewers = core.max_viewers
    if max_viewers is not None:
        setups = padded(setups, max_viewers)
    return {name: (one, UserEnv(suite, name) if core else None) for name, one in setups.items()}


def _log_notes(reports: Mapping[str, Mapping[str, Any]], is_suite: bool) -> None:
    places: dict[str, list[str]] = {}
    for name, report in reports.items():
        for note in report["notes"]:
            places.setdefault(note, []).append(name)
    notes = [
        f"{', '.join(names) if len(names) < len(reports) else 'every scenario'}: {note}"
        if is_suite
        else note
        for note, names in places.items()
    ]
    if (episodes := next(iter(reports.values()))["episodes"]) <= FEW_EPISODES:
        notes.append(
            f"{episodes} episodes are too few for an interval to hold 95%; play 50 or more"
        )
    for note in filter(None, [*notes, protocol.departure(list(reports.values()), is_suite)]):
        logging.getLogger(__name__).warning("note: %s", printable(note))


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
