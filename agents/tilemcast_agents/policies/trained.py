"""A saved run as a policy."""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from tilemcast_agents.networks.actor import Actor
from tilemcast_agents.playing.driver import Driver
from tilemcast_agents.playing.setup import CoreEnv, Setup
from tilemcast_agents.policies.spec import PolicySpec
from tilemcast_agents.runs import Run, RunRecord, load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import Scenario, load_scenario
from tilemcast_env.toolkit import TASKS, World, make_world, unread_fields

NETWORK_TYPES = {
    profile.architecture.network_type.kind: profile.architecture.network_type
    for profile in PROFILES.values()
}
_ENTRIES_BEFORE_TILTS = {"joint": 1}  # by action mode: the level
SHIPPED = ("pretrained", "generalist")
"""The names of the agents that ship with each task."""


class TrainedPolicy:
    """Acts deterministically. `trained_scale` is the `action_scale` that it learned with."""

    def __init__(self, actor: Actor, env: CoreEnv, trained_scale: float | None) -> None:
        self._actor, self._space = actor, Driver(env).action_space
        self._rescale = (trained_scale or 1.0) / (env.action_scale or 1.0)
        self._first_tilt = _ENTRIES_BEFORE_TILTS.get(env.action_mode, 0)

    def __call__(self, observation: Any) -> Any:
        observations = np.asarray(observation, np.float32)
        outputs = self._actor(observations if observations.ndim == 2 else observations[None])
        if isinstance(self._space, Box):
            actions = outputs.clip(-1, 1)
            if self._rescale != 1:
                tilts = actions[:, self._first_tilt :]
                tilts[:] = (tilts * self._rescale).clip(-1, 1)
        else:
            actions = outputs.reshape(len(outputs), *self._space.shape or (), -1).argmax(axis=-1)
        return actions if observations.ndim == 2 else actions[0]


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
        actor = Actor(record.layers, run.weights, NETWORK_TYPES)
    except ValueError as error:
        raise ValueError(f"{name} is damaged: {error}") from None
    _warn_if_not_held_out(name, record, setup.world)
    return PolicySpec(
        replace(setup, action=record.action, action_scale=record.action_scale),
        partial(_bound, name, record, actor),
        notes=_scenario_notes(name, record, setup.world),
    )


def _bound(name: str, record: RunRecord, actor: Actor, env: CoreEnv) -> TrainedPolicy:
    _must_fit(name, record, Setup.of(env))
    if env.action_mode != record.action:
        raise ValueError(
            f"{name} was trained with action={record.action!r}, not {env.action_mode!r}"
        )
    return TrainedPolicy(actor, env, record.action_scale)


def _must_fit(name: str, record: RunRecord, setup: Setup) -> None:
    is_for_any_crowd = record.layers[0].get("kind") in NETWORK_TYPES
    must_serve(name, record.task, load_scenario(record.scenario), is_for_any_crowd, setup)


def must_serve(
    name: str, task: str, trained_on: Scenario, is_for_any_crowd: bool, setup: Setup
) -> None:
    """Refuse a network that cannot play this task and scenario."""
    scenario = setup.world.scenario
    if task != setup.task:
        raise ValueError(f"{name} was trained for the task {task!r}, not {setup.task!r}")
    if not is_for_any_crowd and trained_on.viewers != scenario.viewers:
        raise ValueError(
            f"{name} has a network of fixed shape for {trained_on.viewers} viewers, "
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
    present = {k: v for k, v in world.fingerprints().items() if record.scenario.get(k)}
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


def _scenario_notes(name: str, record: RunRecord, world: World) -> tuple[str, ...]:
    trained_on, ignored = load_scenario(record.scenario), unread_fields(record.task)
    # Traces are the same if their content is, wherever they lie.
    present, seen = world.fingerprints(), record.fingerprints or {}
    ignored |= {field for field in present if present[field] == seen.get(field)}
    differences = [
        _difference(field, getattr(trained_on, field), getattr(world.scenario, field))
        for field in Scenario.model_fields
        if field not in ignored and getattr(trained_on, field) != getattr(world.scenario, field)
    ]
    differences += [
        _difference(keyword, record.plugins.get(keyword), world.plugins.get(keyword))
        for keyword in record.plugins | world.plugins
        if record.plugins.get(keyword) != world.plugins.get(keyword)
    ]
    if not differences:
        return ()
    return (f"{name} is scored on another scenario than it trained on: {'; '.join(differences)}",)


def _difference(field: str, was: object, now: object) -> str:
    if hasattr(now, "model_dump") or isinstance(now, tuple):
        return f"{field} differs"
    return f"{field} is {now}, not {was}"
