"""What the single and the vector env share: their arguments, attributes and pictures."""

import copy
import inspect
import warnings
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.seeding import EpisodeKeys
from tilemcast_env.envs.source import EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.task import Snapshot, State, Task
from tilemcast_env.envs.unread import Reading
from tilemcast_env.envs.watching import IdleEnvError, Listener, present_evaluation
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.given import OPTION_KEYS, GivenFrames
from tilemcast_env.scenarios.loading import UNSCALED_BUDGETS
from tilemcast_env.scenarios.settings import FIELD_NAMES, Scenario
from tilemcast_env.scenarios.world import World
from tilemcast_env.suites.loading import as_plain_data

TaskType = TypeVar("TaskType", bound=Task)
_FIXED = "{0} is fixed once an env is made, so make a new env with {0}=..."


class _NotResetError(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "state")` answers before a reset."""


class BaseEnv(Generic[TaskType]):
    """Owns a task, and the seeds of its episodes."""

    metadata: dict[str, Any]
    render_mode: str | None
    listener: Listener | None = None
    _spec: Any = None
    _reading: ClassVar[Reading] = Reading()
    _own_envs: ClassVar[int | slice]  # of the task's batch. A single env's 0 drops that axis

    def __init__(self, task: TaskType, render_mode: str | None, by_viewer: bool) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self._task, self._by_viewer = task, checks.flag("by_viewer", by_viewer)
        self._suite: SuiteTask | None = task if isinstance(task, SuiteTask) else None
        # A model keeps its action space, and with it this record of where it learned.
        worlds = (self.worlds or {"": task.world}).values()
        vars(task.action_space)["tilemcast"] = {
            "task": task.name,
            "action": task.action_mode,
            "action_scale": task.action_scale,
            "max_viewers": self.max_viewers,
            "scenarios": [world.scenario.model_dump_json() for world in worlds],
            "plugins": task.world.plugins,
        }
        self._keys = EpisodeKeys(len(task.running))
        self._snapshots: dict[int, Snapshot] = {}
        self._has_started = False
        self._evaluation: int | None = None
        self.render_mode = render_mode
        steps_a_second = round(1 / (task.world.scenario.frame_s * task.frames_a_step))
        self.metadata = self.metadata | {"render_fps": min(max(steps_a_second, 1), 60)}
        for part in [] if self._suite is None else self._suite.parts:
            part.env = self._around(part.task)

    @classmethod
    def _task_from(
        cls,
        kind: type[SuiteTask],
        source: EpisodeSource,
        num_envs: int | None,
        fields: dict[str, Any],
        **options: Any,
    ) -> TaskType:
        """The plain task of `kind`, or for a suite `kind` itself, which answers the same calls.

        `fields` are the keywords that the constructor does not name, and `options` the task's own.
        """
        if fields.pop("max_episode_steps", None) is not None:
            raise ValueError("set the length of an episode with frames=, not max_episode_steps")
        for name in fields:
            checks.one_of("argument", name, cls._arguments())
        envs = checks.whole_number("num_envs", num_envs, 1) if issubclass(cls, VectorEnv) else None
        task = source.task(kind, envs, fields, options)
        worlds = task.worlds.values() if isinstance(task, SuiteTask) else [task.world]
        for problem in cls._reading.unread_keywords(kind.rules, worlds, fields).values():
            warnings.warn(problem, stacklevel=4)
        unscaled = [world.scenario for world in worlds if id(world.scenario) in UNSCALED_BUDGETS]
        if unscaled and "energy_budget_j" in kind.rules.scenario_fields:
            warnings.warn(
                f"frames became {unscaled[0].frames}, but energy_budget_j stays "
                f"{unscaled[0].energy_budget_j:g} J: a scenario that was loaded, drawn or saved "
                "keeps its budget. Give energy_budget_j beside frames, or set frames in its base",
                stacklevel=4,
            )
        return cast(TaskType, task)

    @classmethod
    @cache
    def _arguments(cls) -> tuple[str, ...]:
        return *list(inspect.signature(cls).parameters)[:-1], *FIELD_NAMES

    def _around(self, task: TaskType) -> Self:
        """A plain env of this kind, which only its suite's env steps."""
        raise NotImplementedError

    @property
    def spec(self) -> Any:
        """How `gym.make` made this env."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        """A drawn suite holds `Scenario`s, which JSON does not."""
        if spec is not None and "suite" in spec.kwargs:
            spec = copy.copy(spec)
            spec.kwargs = spec.kwargs | {"suite": as_plain_data(spec.kwargs["suite"])}
        self._spec = spec

    @property
    def worlds(self) -> dict[str, World] | None:
        """A suite's scenarios with their loaded recordings, by name. For the benchmark's use."""
        return None if self._suite is None else dict(self._suite.worlds)

    @property
    def suite(self) -> dict[str, Scenario] | None:
        """The scenarios by name, in the order that `info["scenario"]` counts; None if no suite."""
        worlds = self.worlds
        return None if worlds is None else {name: each.scenario for name, each in worlds.items()}

    @property
    def max_viewers(self) -> int | None:
        """To how many viewers a suite's env is padded; None if it plays no suite."""
        return None if self._suite is None else self._suite.layout.viewers

    @property
    def plain_envs(self) -> list[Self]:
        """An unpadded env for each scenario of a suite, or else this env. Only read from them."""
        parts = [] if self._suite is None else self._suite.parts
        return [cast(Self, part.env) for part in parts] or [self]

    @property
    def task_name(self) -> str:
        """The task's name, as `benchmark` and the command line spell it."""
        return self._task.name

    @property
    def world(self) -> World:
        """The scenario with its loaded recordings and models. For the benchmark's use."""
        return self._task.world

    @property
    def scenario(self) -> Scenario:
        """The `Scenario` in force. In a suite's env it is the present episode's."""
        return self._task.world.scenario

    @property
    def observation_layout(self) -> ObservationLayout:
        """The `ObservationLayout`, whose `split` gives an observation's features by name."""
        return self._task.layout

    @property
    def action_mode(self) -> str:
        """The `action` argument in force."""
        return self._task.action_mode

    @property
    def action_scale(self) -> float | None:
        """The `action_scale` in force; None where the action divides no time."""
        return self._task.action_scale

    @property
    def has_default_reward(self) -> bool:
        """False only for Energy with `reward="energy"`."""
        return self._task.has_default_reward

    @property
    def state(self) -> State:
        """The true viewports and CSI of the frame that the next action serves, as a `State`."""
        return self._read("state").state(self._own_envs)

    def oracle_action(self) -> Any:
        """The next action of the oracle, which knows the true CSI and viewports, future ones too.

        It is the best action, except in Delayed, where it serves all viewers though leaving one out
        may earn more, and in a MultiQuality crowd too large for the search to finish.

        Returns:
            An action for `step`. In a vector env it has a leading axis of envs.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0", scenario="cell")
            >>> observation, info = env.reset(seed=0)
            >>> *_, info = env.step(env.unwrapped.oracle_action())
            >>> round(info["energy_j"] / info["optimal_energy_j"], 6)
            1.0
        """
        return self._read("oracle").oracle_action()[self._own_envs]

    def _own_numbers(self, each_env: np.ndarray) -> Any:
        """A number for each env as it is, or a single env's as a Python number."""
        own = each_env[self._own_envs]
        return own if own.ndim else own.item()

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(type(self), name) or hasattr(self, name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute as Gymnasium does, but refuse the env's arguments, which are fixed."""
        if self._is_fixed(name):
            raise ValueError(_FIXED.format(name))
        if is_set := force or hasattr(self, name):
            setattr(self, name, value)
        return is_set

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_fixed(name):  # not refused, since a program may keep its own `frames` here
            warnings.warn(f"the env ignores this value: {_FIXED.format(name)}", stacklevel=2)
        super().__setattr__(name, value)

    def _is_fixed(self, name: str) -> bool:
        """Whether it is an argument that is read only once. A user's subclass may use any name."""
        is_ours = type(self).__module__.startswith("tilemcast_env.")
        is_stored = name in ("render_mode", "autoreset_mode", "num_envs")
        return is_ours and not is_stored and name in self._arguments()

    def scene(self, env: int = 0) -> Scene:
        """What `render()` draws. It needs a `render_mode`."""
        return self._started_task().scene(env, self._snapshots[env])

    def _started_task(self) -> TaskType:
        if present_evaluation.get() not in (None, self._evaluation):
            raise IdleEnvError(
                "the policy reads an env that is not the one being played. Pass that env as "
                "scenario=, and beside it no argument that changes its task, actions or scenario"
            )
        if not self._has_started:
            raise _NotResetError("call reset() first")
        return self._task

    def _read(self, what: str) -> TaskType:
        """The task, for an answer that tells more than an observation does."""
        task = self._started_task()
        self._tell_of_reading(what)
        return task

    def _tell_of_reading(self, what: str) -> None:
        parts = [] if self._suite is None else self._suite.playing
        for listener in (self.listener, *(part.env.listener for part in parts)):
            if listener is not None:
                listener.on_read(what)

    def _given_frames(
        self, options: Mapping[str, Any] | None, envs: int | None, own_keys: Sequence[str] = ()
    ) -> list[GivenFrames] | None:
        """From the options of `reset`. `envs` is None for a single env."""
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise ValueError(f"options must be a dict, not {options!r:.80}")
        known = (*OPTION_KEYS, *own_keys, *(() if self._suite is None else ["scenario"]))
        for key in options:
            if key not in known:
                advice = _FIXED.format(key) if key in FIELD_NAMES else checks.suggestion(key, known)
                warnings.warn(f"reset() ignores the unknown option {key!r}. {advice}", stacklevel=3)
        return self._task.given_frames(options, envs)

    def _restart(self, envs: Ints, given: list[GivenFrames] | None = None) -> Floats32:
        """Begin these sub-envs' next episodes. Returns the observations of all."""
        keys = self._keys.next(envs)
        self._task.restart(envs, keys, given)
        observations = self._task.observe()
        self._note_restart(envs, keys, given is not None)
        if self.render_mode is not None:
            self._remember(envs)
        return observations

    def _note_restart(self, envs: Ints, keys: Words, has_given_frames: bool) -> None:
        self._has_started, self._evaluation = True, present_evaluation.get()
        if self.listener is not None:
            self.listener.on_restart(envs, keys, has_given_frames)

    def _viewer_info(self, viewers: Floats | None) -> dict[str, Floats]:
        """Copies of the outcomes by viewer, each (envs, viewers). None stands for a reset's."""
        task = self._task
        if viewers is None:
            viewers = np.zeros((len(task.viewer_keys), len(task.running), task.layout.viewers))
        return dict(zip(task.viewer_keys, viewers.copy(), strict=True))

    def _remember(self, envs: Ints, actions: Any = None) -> None:
        """Keep what a later `render()` needs. Nothing is drawn yet."""
        for env in envs.tolist():
            action = None if actions is None else actions[env]
            self._snapshots[env] = self._task.snapshot(env, action)

    def _picture(self, env: int) -> Any:
        scene = self.scene(env)
        return scene.text() if self.render_mode == "ansi" else scene.picture()

    def __getstate__(self) -> dict[str, Any]:
        """A copy, as for a look ahead, is no part of what its original's listener watches."""
        self._tell_of_reading("copy")
        return self.__dict__ | {"listener": None}
