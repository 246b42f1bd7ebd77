"""A saved run as a policy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from tilemcast_agents.playing.rollouts import Policy
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.policies.acting import NETWORK_TYPES, SuitePolicy, TrainedPolicy, make_actor
from tilemcast_agents.policies.provenance import Provenance
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.runs import Run, RunRecord, load_run
from tilemcast_env import Scenario, load_scenario
from tilemcast_env.toolkit import TASKS

SHIPPED = ("pretrained", "generalist")
"""The names of the agents that ship with each task."""


def find_run(name: str, task: str) -> Run:
    """The shipped agent for a task, or the run in a folder."""
    is_shipped = name in SHIPPED
    return load_run(
        Path(__file__).with_name(name) / task if is_shipped else Path(name).expanduser()
    )


def run_spec(name: str, run: Run, setup: Setup) -> PolicySpec:
    """The `PolicySpec` of a run, with the action mode and scale of its training."""
    record = run.record
    _must_fit(name, record, setup)
    try:
        make_actor(run, setup.world.scenario)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    return PolicySpec(
        replace(setup, action=record.action, action_scale=record.action_scale),
        partial(_bound, name, run),
        notes=tuple(_run_notes(name, run)),
        provenance=Provenance.of_run(name, record),
    )


def _run_notes(name: str, run: Run) -> Iterator[str]:
    if run.has_unfinished_successor:
        note = f"{name} is the older run in its folder: an unfinished run lies beside it"
        yield f"{note}, which train --resume finishes"
    if (parent := run.record.parent) and parent.digest == run.digest:
        kept = f"has the very weights of its parent, {parent.name}: adapting did not help"
        yield f"{name}, with seed {run.record.seed}, {kept}"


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
    max_viewers = record.viewers if record.suite else None
    trained_on = load_scenario(record.scenario)
    must_serve(name, record.task, trained_on, is_for_any_crowd, setup, max_viewers)


def must_have_task(name: str, task: str, setup: Setup) -> None:
    if task != setup.task:
        remedy = f"Use it in that task, as with --task {task}"
        raise ValueError(f"{name} was trained for the task {task!r}, not {setup.task!r}. {remedy}")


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
    must_have_task(name, task, setup)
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
            remedy = f"Make the scenario's {field} match, or train an agent on this scenario"
            raise ValueError(f"{name} was trained {trained}, and the scenario has {now}. {remedy}")
