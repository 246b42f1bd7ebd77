"""The vector env of any task, behind `gym.make_vec`. Sub-env i is the single env with seed + i.

Saved env specs name each task's class in this module, so registering a task also puts it here.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from tilemcast_env import checks
from tilemcast_env.envs.base import BaseEnv, TaskType
from tilemcast_env.envs.seeding import seed_word
from tilemcast_env.envs.watching import watched_step
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints


class NativeVectorEnv(BaseEnv[TaskType], VectorEnv[Floats32, Any, Any]):
    metadata = {  # noqa: RUF012
        "render_modes": ["rgb_array", "ansi"],
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _own_envs = slice(None)

    def __init__(
        self,
        task: TaskType,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
        by_viewer: bool = False,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        super().__init__(task, render_mode, by_viewer)
        self.num_envs, self.metadata["autoreset_mode"] = len(task.running), self.autoreset_mode
        self.single_observation_space = task.observation_space(task.layout)
        self.single_action_space = task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _around(self, task: TaskType) -> Self:
        plain = object.__new__(type(self))
        NativeVectorEnv.__init__(plain, task, self.autoreset_mode, None)
        return plain

    @property
    def scenario(self) -> Any:
        """The `Scenario` in force. In a suite's env it is a tuple with each sub-env's."""
        if self._suite is None:
            return super().scenario
        return tuple(env.scenario for env in self.plain_envs for _ in range(env.num_envs))

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode in every sub-env, or in those of `options["reset_mask"]`.

        Args:
            seed: sub-env i gets `seed + i`. A list gives each its own.
            options: `reset_mask`, bool (envs,); and angles and gains as for the single env, for all
                or with a leading axis of envs. They do not outlast the episode.

        Returns:
            The observations, (envs, size), and `info`, with an array for each key.

        Example:
            >>> observations, infos = gym.make_vec("TileMcast/Energy-v0", 64).reset(seed=0)
        """
        given = self._given_frames(options, self.num_envs, ["reset_mask"])
        mask = np.ones(self.num_envs, bool)
        if options and "reset_mask" in options:
            self._started_task()
            mask = np.asarray(options["reset_mask"])
            if mask.dtype != bool or mask.shape != (self.num_envs,):
                raise ValueError(f"reset_mask must be a bool array of shape ({self.num_envs},)")
        envs = mask.nonzero()[0]
        if seed is not None:
            self._seed(envs, seed)
        observations = self._restart(envs, given)
        return observations, self._infos(self._task.start_info(), None, mask)

    def _seed(self, envs: Ints, seed: int | Sequence[int | None]) -> None:
        if not isinstance(seed, Sequence | np.ndarray):
            first = checks.whole_number("seed", seed, 0)
            super().reset(seed=first)
            seed = range(first, first + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"{self.num_envs} envs need as many seeds, not {len(seed)}")
        words = {env: seed_word(seed[env]) for env in envs.tolist() if seed[env] is not None}
        self._keys.seed(np.fromiter(words, np.int64), np.fromiter(words.values(), np.uint64))

    def step(self, actions: Any) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        """Play one action in each sub-env.

        Args:
            actions: the single env's, with a leading axis of envs.

        Returns:
            What the single env's `step` returns, with a leading axis of envs on every array.

        Example:
            >>> envs = gym.make_vec("TileMcast/Energy-v0", 64)
            >>> observations, infos = envs.reset(seed=0)
            >>> observations, rewards, terminated, truncated, infos = envs.step(np.zeros((64, 3)))
        """
        observations, rewards, ended, infos = self._step(actions)
        neither = np.zeros(self.num_envs, bool)
        terminated, truncated = (ended, neither) if self._task.terminates else (neither, ended)
        return observations, rewards, terminated, truncated, infos

    def _step(self, actions: Any) -> tuple[Floats32, Floats, Bools, dict[str, Any]]:
        task = self._started_task()
        actions = task.checked(actions, (self.num_envs,))
        waiting = (~task.running).nonzero()[0]
        if len(waiting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"env {waiting[0]} has ended: reset it with options={{'reset_mask': ...}}"
            )
        if self.render_mode is not None:
            self._remember(task.running.nonzero()[0], actions)
        outcome, viewers = watched_step(task, actions, self.listener, self._by_viewer)
        rewards, ended, info = outcome

        if len(waiting):
            info[:, waiting] = task.start_info().take(waiting, axis=1)
            return self._restart(waiting), rewards, ended, self._infos(info, viewers)
        observations = task.observe()
        if self.autoreset_mode is not AutoresetMode.SAME_STEP or not ended.any():
            return observations, rewards, ended, self._infos(info, viewers)
        envs = ended.nonzero()[0]
        last = np.full(self.num_envs, None)
        last[envs] = np.fromiter(observations[envs], object, len(envs))
        finals = {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": self._infos(info, viewers, ended),
            "_final_info": ended.copy(),
        }
        info[:, envs] = task.start_info().take(envs, axis=1)
        if viewers is not None:
            viewers[:, envs] = 0
        return self._restart(envs), rewards, ended, finals | self._infos(info, viewers)

    def _infos(
        self, table: Floats, viewers: Floats | None, mask: Bools | None = None
    ) -> dict[str, Any]:
        """Gymnasium's layout: an array for each key, and under `_key` the envs that it is for."""
        masks = np.empty(table.shape, bool)
        masks[:] = True if mask is None else mask
        table = table if mask is None else np.where(mask, table, 0.0)
        infos: dict[str, Any] = {}
        for index, (key, kind) in enumerate(self._task.info_types.items()):
            infos[key] = table[index] if kind is float else table[index].astype(kind)
            infos["_" + key] = masks[index]
        arrays = self._task.extra_info()
        if self._by_viewer:
            arrays |= self._viewer_info(viewers)
        for key, by_env in arrays.items():
            if mask is not None:
                by_env[~mask] = 0
            infos[key], infos["_" + key] = by_env, masks[0].copy()
        return infos

    def render(self) -> tuple[Any, ...] | None:
        """A tuple of what the single env's `render` gives, with an entry for each sub-env."""
        if self.render_mode is None:
            return None
        return tuple(self._picture(env) for env in range(self.num_envs))
