"""The benchmark: every policy on the same episodes, beside the oracle and the references."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

from tilemcast_agents.playing.layers import cores_of, is_env
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_agents.playing.setup import Setup, make_setup, padded, suite_setups
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.progress import Stage, showing_progress
from tilemcast_agents.results.records import Benchmarked
from tilemcast_agents.scoring.axis import Axis
from tilemcast_agents.scoring.comparison import Comparison
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.scoring.measures import checked_measures
from tilemcast_agents.scoring.reports import make_curve
from tilemcast_agents.scoring.summary import make_suite
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_env.toolkit import naming

Steps = list[dict[str, Rollouts]]
"""For each report of a result, each policy's rollouts."""

_Places = dict[str, tuple[Setup, UserEnv | None]]
"""Where the policies play, by name: in envs of that setup, or in the user's own env."""


def score_policies(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]],
    *,
    task: str | None,
    scenario: Any,
    suite: Any,
    max_viewers: int | None,
    episodes: int,
    seed: int,
    modes: tuple[str | None, float | None],
    versus: str | None,
    measures: Mapping[str, Any] | None,
    vary: Mapping[str, Sequence[Any]] | None,
    keeps_steps: bool,
    overrides: Mapping[str, Any],
) -> tuple[Benchmarked, Steps | None]:
    """The result of `benchmark`, which explains the arguments. `modes` are action and scale."""
    axis, named = None if vary is None else Axis.of(vary), _named(policies)
    own = checked_measures(measures)
    if "by_viewer" in overrides:
        raise ValueError("by_viewer is for envs. Your measures get the outcomes by viewer unasked")
    seeds = evaluation_seeds(seed, episodes)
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
    steps: Steps = [{} for _ in places]
    with showing_progress(), Stage("scenarios", len(places)) as stage:
        for (name, comparison), rollouts in zip(comparisons.items(), steps, strict=True):
            reports[name] = comparison.report(int(seed), rollouts if keeps_steps else None)
            stage.advance()

    result: Benchmarked = next(iter(reports.values()))
    if suite is not None:
        result = make_suite(str(suite) if isinstance(suite, str | os.PathLike) else None, reports)
    elif axis is not None:
        values = [axis.value_in(report.scenario) for report in reports.values()]
        result = make_curve(axis.field, values, list(reports.values()))
    return result, steps if keeps_steps else None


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
