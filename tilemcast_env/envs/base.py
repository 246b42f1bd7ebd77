"""What the single and the vector env share: their arguments, attributes and pictures."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Generic, TypeVar

from gymnasium.error import ResetNeeded

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.seeding import EpisodeKeys
from tilemcast_env.envs.task import Snapshot, Task
from tilemcast_env.envs.watching import IdleEnvError, Listener, present_evaluation
from tilemcast_env.kernels.arrays import Floats32, Ints
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.given import OPTION_KEYS, GivenFrames, given_frames
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.scenarios.settings import FIELD_NAMES, Scenario
from tilemcast_env.scenarios.world import World, make_world

TaskType = TypeVar("TaskType", bound=Task)


class _NotResetError(ResetNeeded, AttributeError):
    """Also an AttributeError, so that `hasattr(env, "state")` answers before a reset."""


class BaseEnv(Generic[TaskType]):
    """Owns a task, and the seeds of its episodes."""

    metadata: dict[str, Any]
    render_mode: str | None
    listener: Listener | None = None

    def __init__(self, task: TaskType, render_mode: str | None) -> None:
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        self._task = task
        # A model keeps its action space, and with it this record of what its actions mean.
        vars(task.action_space)["tilemcast"] = {
            "task": task.name,
            "action": task.action_mode,
            "action_scale": task.action_scale,
            "max_viewers": None,
        }
        self._keys = EpisodeKeys(task.feed.envs)
        self._snapshots: dict[int, Snapshot] = {}
        self._has_started = False
        self._evaluation: int | None = None
        self.render_mode = render_mode
        steps_a_second = round(1 / (self.scenario.frame_s * task.frames_a_step))
        self.metadata = self.metadata | {"render_fps": min(max(steps_a_second, 1), 60)}

    @classmethod
    def _world_from(
        cls,
        scenario: "ScenarioLike | World",
        view_model: ViewModel | None,
        channel_model: ChannelModel | None,
        fields: dict[str, Any],
    ) -> World:
        """`fields` are the keywords that the constructor does not name."""
        if fields.pop("max_episode_steps", None) is not None:
            raise ValueError("set the length of an episode with frames=, not max_episode_steps")
        for name in fields:
            if name not in FIELD_NAMES:
                named = list(inspect.signature(cls).parameters)[:-1]
                checks.one_of("argument", name, (*named, *FIELD_NAMES))
        return make_world(scenario, view_model, channel_model, **fields)

    @property
    def task_name(self) -> str:
        """As `benchmark` and the command line spell it."""
        return self._task.name

    @property
    def world(self) -> World:
        return self._task.world

    @property
    def scenario(self) -> Scenario:
        return self._task.world.scenario

    @property
    def observation_layout(self) -> ObservationLayout:
        return self._task.layout

    @property
    def action_mode(self) -> str:
        """The `action` argument in force."""
        return self._task.action_mode

    @property
    def action_scale(self) -> float | None:
        """The scale in force; None where the action has no time shares."""
        return self._task.action_scale

    @property
    def has_default_reward(self) -> bool:
        return self._task.has_default_reward

    def has_wrapper_attr(self, name: str) -> bool:
        return hasattr(type(self), name) or hasattr(self, name)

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
        if self.listener is not None:
            self.listener.on_read(what)

    def _given_frames(
        self, options: Mapping[str, Any] | None, envs: int | None, own_keys: Sequence[str] = ()
    ) -> list[GivenFrames] | None:
        """From the options of `reset`. `envs` is None for a single env."""
        if options is None:
            return None
        if not isinstance(options, Mapping):
            raise ValueError(f"options must be a dict, not {options!r:.80}")
        known = (*OPTION_KEYS, *own_keys)
        for key in options:
            if key not in known:
                advice = checks.suggestion(key, known)
                warnings.warn(f"reset() ignores the unknown option {key!r}. {advice}", stacklevel=3)
        return given_frames(self.world, options, envs, self._task.top_rate_bps)

    def _restart(self, envs: Ints, given: list[GivenFrames] | None = None) -> Floats32:
        """Begin these sub-envs' next episodes. Returns the observations of all."""
        keys = self._keys.next(envs)
        self._task.restart(envs, keys, given)
        observations = self._task.observe()
        self._has_started, self._evaluation = True, present_evaluation.get()
        if self.listener is not None:
            self.listener.on_restart(envs, keys, given is not None)
        if self.render_mode is not None:
            self._remember(envs)
        return observations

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
