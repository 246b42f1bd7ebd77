"""What the single and the vector env share: their arguments, attributes and pictures."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.error import ResetNeeded

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.scenes import scene_of
from tilemcast_env.envs.seeding import EpisodeKeys
from tilemcast_env.envs.task import Moment, Task
from tilemcast_env.render.scene import Scene
from tilemcast_env.render.text import describe
from tilemcast_env.scenarios.settings import FIELD_NAMES, Scenario
from tilemcast_env.scenarios.world import make_world

_TASK_OPTIONS = ("action", "reward", "action_scale")
_WORLD_OPTIONS = ("scenario", "view_model", "channel_model")


class TaskHolder:
    """Owns a task, and the seeds of its episodes."""

    _task_type: ClassVar[type[Task]]
    metadata: dict[str, Any]
    render_mode: str | None

    def _hold(self, envs: int, render_mode: str | None, options: dict[str, Any]) -> None:
        if options.pop("max_episode_steps", None) is not None:
            raise ValueError("set the length of an episode with frames=, not max_episode_steps")
        known = (*_TASK_OPTIONS, *_WORLD_OPTIONS, *FIELD_NAMES)
        for name in options:
            checks.one_of("argument", name, known)
        if render_mode is not None:
            checks.one_of("render_mode", render_mode, self.metadata["render_modes"])
        if "reward" in options and self._task_type.name != "energy":
            raise ValueError("reward is an argument of the Energy task alone")
        task_options = {name: options.pop(name) for name in _TASK_OPTIONS if name in options}
        self._world = make_world(**options)
        self._task = self._task_type(self._world, envs, **task_options)
        self._keys = EpisodeKeys(envs)
        self._moments: dict[int, Moment] = {}
        self._has_started = False
        self.render_mode = render_mode
        frames_a_step = self._task.feed.block if self._task.action == "level" else 1
        steps_a_second = round(1 / (self.scenario.frame_s * frames_a_step))
        self.metadata = self.metadata | {"render_fps": min(max(steps_a_second, 1), 60)}

    @property
    def scenario(self) -> Scenario:
        return self._world.scenario

    @property
    def observation_layout(self) -> ObservationLayout:
        return self._task.layout

    @property
    def action_mode(self) -> str:
        """The `action` argument in force."""
        return self._task.action

    @property
    def action_scale(self) -> float | None:
        """The scale in force; None where the action has no time shares."""
        return self._task.shares.scale if self._task.shares else None

    def _started_task(self) -> Task:
        if not self._has_started:
            raise ResetNeeded("call reset() first")
        return self._task

    def _remember(self, rows: Any, actions: Any = None) -> None:
        """Keep what a later `render()` needs. Nothing is drawn yet."""
        for row in np.asarray(rows).tolist():
            self._moments[row] = self._task.moment(row, None if actions is None else actions[row])

    def _scene(self, row: int) -> Scene:
        return scene_of(self._started_task(), row, self._moments[row])

    def _picture(self, row: int) -> Any:
        if self.render_mode == "ansi":
            return describe(self._scene(row))
        from tilemcast_env.render.picture import draw

        return draw(self._scene(row))
