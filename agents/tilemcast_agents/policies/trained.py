"""A saved run as a policy."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from tilemcast_agents.playing.rollouts import Policy
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.policies.acting import NETWORK_TYPES, SuitePolicy, TrainedPolicy, make_actor
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.runs import Run, RunRecord, load_run
from tilemcast_env import Scenario, load_scenario
from tilemcast_env.toolkit import TASKS, World, make_world, unread_fields

SHIPPED = ("pretrained", "generalist")
"""The names of the agents that ship with each task."""


def find_run(name: str, task: str) -> Run:
    """The shipped agent for a task, or the run in a folder."""
    is_shipped = name in SHIPPED
    return load_run(
        Path(__file__).with_name(name) / task if is_shipped else Path(name).expanduser()
    )


def run_spec(name: str, run: Run, setup: Setup) -> PolicySpec:
    record = run.record
    _must_fit(name, record, setup)
    try:
        make_actor(run, setup.world.scenario)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    _warn_if_not_held_out(name, record, setup.world)
    return PolicySpec(
        replace(setup, action=record.action, action_scale=record.action_scale),
        partial(_bound, name, run),
        notes=(*_scenario_notes(name, record, setup.world), *_folder_notes(name, run)),
    )


def _folder_notes(name: str, run: Run) -> tuple[str, ...]:
    note = f"{name} is the older run in its folder: an unfinished run lies beside it"
    return (f"{note}, which train --resume finishes",) if run.has_unfinished_successor else ()


def _bound(name: str, run: Run, env: CoreEnv) -> Policy:
    for plain in env.plain_envs:
        _must_fit(name, run.record, Setup.of(plain))
    if env.action_mode != run.record.action:
        raise ValueError(
            f"{name} was trained with action={run.record.action!r}, not {env.action_mode!r}"
        )
    return TrainedPolicy(run, env) if env.max_viewers is None else SuitePolicy(run, env)


def _must_fit(name: str, record: RunRecord, setup: Setup) -> None:
    is_for_any_crowd = record.layers[0].get("kind") in NETWORK_TYPES
    trained_on, max_viewers = (
        load_scenario(record.scenario),
        record.viewers if record.suite else None,
    )
    must_serve(name, record.task, trained_on, is_for_any_crowd, setup, max_viewers)


def must_serve(
    name: str,
    task: str,
    trained_on: Scenario,
    is_for_any_crowd: bool,
    setup: Setup,
    max_viewers: int | None = None,
) -> None:
    """Refuse a network that cannot play this task and scenario. `max_viewers` is a suite's."""
    scenario = setup.world.scenario
    if task != setup.task:
        raise ValueError(f"{name} was trained for the task {task!r}, not {setup.task!r}")
    fits = (
        scenario.viewers <= max_viewers if max_viewers else scenario.viewers == trained_on.viewers
    )
    if not is_for_any_crowd and not fits:
        crowd = f"up to {max_viewers}" if max_viewers else trained_on.viewers
        raise ValueError(
            f"{name} has a network of fixed shape for {crowd} viewers, "
            f"and the scenario has {scenario.viewers}"
        )
    for field in TASKS[task].rules.shaping_fields:
        was, now = getattr(trained_on, field), getattr(scenario, field)
        trained = f"with {field}={was}"
        if isinstance(was, tuple):
            trained = f"on a ladder of {len(was)} levels"
            was, now = len(was), len(now)
        if was != now:
            raise ValueError(f"{name} was trained {trained}, and the scenario has {now}")


def _warn_if_not_held_out(name: str, record: RunRecord, world: World) -> None:
    scenarios = (record.scenario, *(record.suite or {}).values())
    present = {k: v for k, v in world.fingerprints().items() if any(s.get(k) for s in scenarios)}
    seen = _trained_fingerprints(record) if present else {}
    for field, fingerprints in present.items():
        if seen is None:
            problem = f"trained on {field} that are gone, so its score may not be held out"
        elif shared := len(set(fingerprints) & set(seen.get(field, ()))):
            problem = (
                f"trained on {shared} of the {len(fingerprints)} recordings in these {field}, so "
                "it has seen them: its score is not held out"
            )
        else:
            continue
        warnings.warn(f"{name} {problem}", stacklevel=2)


def _trained_fingerprints(record: RunRecord) -> dict[str, list[str]] | None:
    """A run of the first release holds none, so its traces are read again if they are there."""
    if record.fingerprints is None:
        with suppress(ValueError, OSError), warnings.catch_warnings(action="ignore"):
            return make_world(record.scenario).fingerprints()
    return record.fingerprints


def was_trained_on(record: RunRecord, world: World) -> bool:
    """Whether this is its scenario or one of its suite, in all that its task reads."""
    scenarios = record.suite_fields().values() or [record.scenario]
    return any(not _differences(record, load_scenario(fields), world) for fields in scenarios)


def _scenario_notes(name: str, record: RunRecord, world: World) -> tuple[str, ...]:
    if record.suite:
        return (f"{name} trained on this scenario",) if was_trained_on(record, world) else ()
    differences = _differences(record, load_scenario(record.scenario), world)
    if not differences:
        return ()
    note = f"{name} is scored on another scenario than it trained on: {'; '.join(differences)}"
    advice = ". The agent generalist is trained for many scenarios" if name == "pretrained" else ""
    return (note + advice,)


def _differences(record: RunRecord, trained_on: Scenario, world: World) -> list[str]:
    ignored, differences = set(unread_fields(record.task)), []
    # Traces are the same if their content is, wherever they lie.
    for field, present in world.fingerprints().items():
        seen = (record.fingerprints or {}).get(field)
        if seen and getattr(trained_on, field):
            if set(present) <= set(seen) if record.suite else present == seen:
                ignored.add(field)
            elif getattr(trained_on, field) == getattr(world.scenario, field):
                differences.append(f"{field} holds other recordings")
    differences += [
        _difference(field, getattr(trained_on, field), getattr(world.scenario, field))
        for field in Scenario.model_fields
        if field not in ignored and getattr(trained_on, field) != getattr(world.scenario, field)
    ]
    return differences + [
        _difference(keyword, record.plugins.get(keyword), world.plugins.get(keyword))
        for keyword in record.plugins | world.plugins
        if record.plugins.get(keyword) != world.plugins.get(keyword)
    ]


def _difference(field: str, was: object, now: object) -> str:
    if hasattr(now, "model_dump") or isinstance(now, tuple):
        return f"{field} differs"
    return f"{field} is {now}, not {was}"
