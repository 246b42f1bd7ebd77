"""The Gymnasium env of any task.

Saved env specs name each task's class in this module, so registering a task also puts it here.
"""

from collections.abc import Mapping
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from tilemcast_env.envs.base import BaseEnv, TaskType
from tilemcast_env.envs.seeding import seed_word
from tilemcast_env.envs.watching import watched_step
from tilemcast_env.kernels.arrays import Floats, Floats32

_ONLY_ENV = np.zeros(1, np.int64)


class SingleEnv(BaseEnv[TaskType], gym.Env[Floats32, Any]):
    metadata = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 10}  # noqa: RUF012
    _own_envs = 0

    def __init__(self, task: TaskType, render_mode: str | None, by_viewer: bool = False) -> None:
        super().__init__(task, render_mode, by_viewer)
        self.observation_space = task.observation_space(task.layout)
        self.action_space = task.action_space
        self._seeding_generator: np.random.Generator | None = None
        self._whole_keys = [key for key, kind in task.info_types.items() if kind is int]
        self._window: Any = None

    def _around(self, task: TaskType) -> Self:
        plain = object.__new__(type(self))
        SingleEnv.__init__(plain, task, None)
        return plain

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: picks the viewports and channels, which no action changes; and a suite's scenario.
            options: your own `yaw_deg` and `pitch_deg`, linear channel power `gains`, or all three.
                Each is (frames, viewers), or (viewers,) if it never changes. What is not given is
                drawn. In a suite's env, `scenario` names the one to play.

        Returns:
            The first observation, and `info`.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0", scenario="cell", viewers=2)
            >>> observation, info = env.reset(seed=0, options={"gains": [1e-11, 1e-10]})
        """
        word = None
        if seed is not None:
            word = seed_word(seed)
        elif self.np_random is not self._seeding_generator:  # new, or set by the user
            word = int(self.np_random.integers(2**64, size=1, dtype=np.uint64)[0])
        if self._suite is not None:
            self._suite.choose(
                word, options.get("scenario") if isinstance(options, Mapping) else None
            )
        given = self._given_frames(options, None)
        if seed is not None:
            super().reset(seed=int(seed))
        if word is not None:
            self._keys.seed(_ONLY_ENV, np.array([word], np.uint64))
        self._seeding_generator = self.np_random
        observation = self._restart(_ONLY_ENV, given)[0]
        if self.render_mode == "human":
            self.render()
        return observation, self._info(self._task.start_info())

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play one action.

        Args:
            action: one of `action_space`. Entries outside a Box are clipped.

        Returns:
            The observation, the reward, `terminated`, `truncated` and `info`, as in Gymnasium.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0")
            >>> observation, info = env.reset(seed=0)
            >>> observation, reward, terminated, truncated, info = env.step([0.0, 0.5, -0.5])
        """
        task = self._task
        if not task.running[0]:
            raise ResetNeeded("the episode has ended or not begun: call reset()")
        actions = task.checked(action, ())
        if self.render_mode is not None:
            self._remember(_ONLY_ENV, actions)
        if self.listener is None and not self._by_viewer:
            outcome, viewers = task.step(actions), None
        else:
            outcome, viewers = watched_step(task, actions, self.listener, self._by_viewer)
        reward, ended, info = outcome
        observation = task.observe()[0]
        if self.render_mode == "human":
            self.render()
        terminated, truncated = (ended.item(), False) if task.terminates else (False, ended.item())
        return observation, reward.item(), terminated, truncated, self._info(info, viewers)

    def _info(self, table: Floats, viewers: Floats | None = None) -> dict[str, Any]:
        info = dict(zip(self._task.info_types, table.ravel().tolist(), strict=False))
        for key in self._whole_keys:
            info[key] = int(info[key])
        for key, by_env in self._task.extra_info().items():
            info[key] = by_env[0]
        if self._by_viewer:
            info |= {key: by_env[0] for key, by_env in self._viewer_info(viewers).items()}
        return info

    def render(self) -> Any:
        """Draw the frame just served; after a reset, the first frame.

        Returns:
            An RGB array for the `render_mode` `rgb_array`, a text for `ansi`, and else None.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0", render_mode="rgb_array")
            >>> observation, info = env.reset(seed=0)
            >>> env.render().shape
            (720, 1120, 3)
        """
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless the env is made with a render_mode")
            return None
        picture = self._picture(0)
        if self.render_mode != "human":
            return picture
        if self._window is None:
            from tilemcast_env.render.window import Window

            self._window = Window(self.metadata["render_fps"])
        self._window.show(picture)
        return None

    def close(self) -> None:
        """Close the window of `render_mode="human"`, if there is one."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_window": None}
