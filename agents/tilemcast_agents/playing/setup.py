"""The settings that make an env, and where they come from."""

import os
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from tilemcast_agents.runs import RunRecord, is_run, load_run
from tilemcast_env import checks
from tilemcast_env.toolkit import (
    BUILT_IN,
    BUILT_IN_SUITES,
    TASKS,
    NativeVectorEnv,
    ScenarioLike,
    SingleEnv,
    SuiteLike,
    World,
    make_world,
    suite_worlds,
    unread_keywords,
)

CoreEnv: TypeAlias = SingleEnv[Any] | NativeVectorEnv[Any]
"""One of this project's envs, with no wrapper around it."""

DEFAULT_TASK = next(iter(TASKS))
_BUT_FOR_A_REFERENCE = {"margin_deg": ", but for what the reference trusting sends"}


@dataclass(frozen=True)
class Setup:
    """All that makes an env: a task in a world, with an action mode and scale or their defaults.

    With `max_viewers`, the env is padded as a suite's is.
    """

    task: str
    world: World
    action: str | None = None
    action_scale: float | None = None
    max_viewers: int | None = None

    def __post_init__(self) -> None:
        checks.one_of("task", self.task, TASKS)

    @classmethod
    def of(cls, env: CoreEnv) -> Self:
        return cls(env.task_name, env.world, env.action_mode, env.action_scale, env.max_viewers)

    def single(self, **options: Any) -> SingleEnv[Any]:
        return TASKS[self.task].single(**self.options() | options)

    def vector(self, envs: int, **options: Any) -> NativeVectorEnv[Any]:
        options["num_envs"] = envs
        return TASKS[self.task].vector(**self.options() | options)

    def options(self) -> dict[str, Any]:
        """The arguments of its env."""
        options: dict[str, Any] = {"scenario": self.world}
        if self.max_viewers is not None:
            options = {"suite": {"scored": self.world}, "max_viewers": self.max_viewers}
        options |= {"action": self.action, "action_scale": self.action_scale}
        return {name: value for name, value in options.items() if value is not None}

    def explicit(self) -> Self:
        """This setup with its defaults filled in. A bad action mode or scale is refused here."""
        return self.of(self.single())

    def with_default_actions(self) -> Self:
        return replace(self, action=None, action_scale=None, max_viewers=None)

    def actions_text(self) -> str:
        scale = "" if self.action_scale is None else f", action_scale={self.action_scale:g}"
        return f"action={self.action!r}{scale}"

    def has_actions_of(self, other: "Setup") -> bool:
        """Whether an action means the same in both. They must be explicit."""
        return (self.task, self.actions_text()) == (other.task, other.actions_text())

    def has_frames_of(self, other: "Setup") -> bool:
        ours, theirs = self.world, other.world
        same_views = ours.view_model is theirs.view_model
        same_channel = ours.channel_model is theirs.channel_model
        same_settings = (ours.scenario, self.max_viewers) == (theirs.scenario, other.max_viewers)
        return same_settings and same_views and same_channel


def make_setup(
    task: str | None,
    scenario: "ScenarioLike | Setup",
    action: str | None,
    action_scale: float | None,
    overrides: Mapping[str, Any],
    varied: str | None = None,
) -> Setup:
    """The setup of a scenario. A `Setup` or a run's folder also brings its task and actions."""
    source: Setup | RunRecord | None = None
    if isinstance(scenario, Setup):
        source, world = scenario, make_world(scenario.world, **overrides)
    elif (source := run_named_by(scenario)) is not None:
        if source.suite:
            raise ValueError(f"{scenario} was trained on a suite, so give it as suite (--suite)")
        _must_have_its_models(scenario, source, overrides)
        world = make_world(source.scenario, **overrides)
    elif isinstance(scenario, str) and scenario in BUILT_IN_SUITES and not Path(scenario).is_file():
        raise ValueError(f"{scenario!r} is a suite, so give it as suite (--suite)")
    else:
        world = make_world(scenario, **overrides)

    [setup] = _setups([world], task, action, action_scale, source, overrides, varied)
    return setup


def suite_setups(
    task: str | None,
    suite: SuiteLike,
    action: str | None,
    action_scale: float | None,
    overrides: Mapping[str, Any],
) -> dict[str, Setup]:
    """A plain setup for each scenario. A suite's env or a run brings its task and actions."""
    source: Setup | RunRecord | None = run_named_by(suite, BUILT_IN_SUITES)
    if isinstance(source, RunRecord):
        _must_have_its_models(suite, source, overrides)
        if not source.suite:
            raise ValueError(f"{suite} was trained on one scenario, so give it as the scenario")
        suite = source.suite_fields()
    elif isinstance(core := getattr(suite, "unwrapped", None), SingleEnv | NativeVectorEnv):
        source = Setup.of(core)
    worlds = suite_worlds(suite, **overrides)
    setups = _setups(list(worlds.values()), task, action, action_scale, source, overrides)
    return dict(zip(worlds, setups, strict=True))


def padded(setups: Mapping[str, Setup], max_viewers: int) -> dict[str, Setup]:
    """The setups as their suite's env plays them: padded, and with one action scale."""
    worlds = {name: setup.world for name, setup in setups.items()}
    env = next(iter(setups.values())).single(scenario=None, suite=worlds, max_viewers=max_viewers)
    return {name: replace(Setup.of(env), world=world) for name, world in worlds.items()}


def _setups(
    worlds: Sequence[World],
    task: str | None,
    action: str | None,
    action_scale: float | None,
    source: Setup | RunRecord | None,
    overrides: Mapping[str, Any],
    varied: str | None = None,
) -> list[Setup]:
    """A setup for each world. Unstated settings come from `source`, if it is of that task."""
    if source is not None and task in (None, source.task):
        if action_scale is None and action in (None, source.action):
            action_scale = source.action_scale
        task, action = source.task, action or source.action
    setups = [Setup(task or DEFAULT_TASK, world, action, action_scale) for world in worlds]
    must_be_read(setups[0].task, worlds, overrides, varied)
    return setups


def must_be_read(
    task: str, worlds: Sequence[World], overrides: Mapping[str, Any], varied: str | None
) -> None:
    """Warn of a field that the task ignores, and refuse to vary a field of another task."""
    for field, problem in unread_keywords(task, worlds, overrides).items():
        if field == varied and any(field in spec.rules.scenario_fields for spec in TASKS.values()):
            raise ValueError(f"{problem}, so there is no curve")
        warnings.warn(problem + _BUT_FOR_A_REFERENCE.get(field, ""), stacklevel=5)


def _must_have_its_models(folder: object, run: RunRecord, overrides: Mapping[str, Any]) -> None:
    for keyword, model in run.plugins.items():
        if overrides.get(keyword) is None:
            raise ValueError(
                f"{folder} was trained with the {keyword} {model}, and a run holds no code. "
                f"Pass {keyword}= again, from Python"
            )


def run_named_by(scenario: object, built_in: Collection[str] = BUILT_IN) -> RunRecord | None:
    """The run's record if `scenario` is a run's folder, or else None."""
    if not isinstance(scenario, str | os.PathLike) or scenario in built_in:
        return None
    path = Path(scenario).expanduser()
    return load_run(path).record if is_run(path) else None
