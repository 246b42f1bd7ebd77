"""The observation as a Dict of arrays, for graph and attention networks."""

from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, Space
from gymnasium.vector.utils import batch_space

from tilemcast_env import checks
from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.task import Task
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.physics.tiles import Geometry


class _Splitter:
    def __init__(self, core: object, space: "Space[Any]", overlaps: bool, envs: int) -> None:
        if not isinstance(core, BaseEnv):
            raise ValueError(f"expected a TileMcast env or its native vector env, not {core!r}")
        plain = getattr(core, "single_observation_space", None) or vars(core)["observation_space"]
        if space != plain:
            raise ValueError("this wrapper needs the env's own observations, so put it on first")
        self._layout, self._core = core.observation_layout, core
        self._overlaps, viewers = overlaps, self._layout.viewers
        low, high = self._arrays(plain.low), self._arrays(plain.high)
        boxes: dict[str, Space[Any]] = {key: Box(low[key], high[key]) for key in low}
        if overlaps:
            checks.must_fit_in_memory("the viewers' overlaps", 16.0 * envs * viewers**2)
            boxes["overlaps"] = Box(0, 1, (viewers, viewers))
        self.space = Dict(boxes)

    def _arrays(self, flat: Floats32) -> dict[str, Floats32]:
        end = self._layout.size - len(self._layout.frame_features)
        viewers = flat[..., :end].reshape(*flat.shape[:-1], self._layout.viewers, -1)
        return {"viewers": viewers.copy(), "frame": flat[..., end:].copy()}

    def _geometry(self, task: Task) -> Geometry:
        """The tile geometry with which the observation's loads are counted."""
        world = task.world
        if self._core._reading.margin:
            return world.geometry
        bare = world.scenario.fov_width_deg, world.scenario.fov_height_deg
        return replace(world.geometry, width_deg=bare[0], height_deg=bare[1])

    def __call__(self, flat: Floats32, env: int | None = None) -> dict[str, Floats32]:
        """The Dict for the env's newest observation, or for the last one of sub-env `env`."""
        arrays = self._arrays(flat)
        if self._overlaps:  # from the observation, so that it tells nothing newer
            seen, most = self._layout.split(np.atleast_2d(flat)), self._layout.viewers
            overlaps = np.zeros((len(seen["yaw"]), most, most), np.float32)
            for rows, task in self._core._task.plain_tasks():
                if env is None or rows.start <= env < rows.stop:
                    present = slice(task.layout.viewers)
                    own = (rows if env is None else slice(1), present)
                    angles = seen["yaw"][own], seen["pitch"][own]
                    overlaps[*own, present] = _overlaps(self._geometry(task), *angles)
            arrays["overlaps"] = overlaps.reshape(*flat.shape[:-1], most, most)
        return arrays


def _overlaps(geometry: Geometry, yaw: Floats32, pitch: Floats32) -> Floats32:
    directions = geometry.snap(360.0 * yaw, 180.0 * pitch)
    needs = geometry.needs(directions).reshape(*directions.shape, -1).astype(np.float32)
    shares: Floats32 = needs @ needs.swapaxes(-1, -2) / needs.sum(axis=-1, keepdims=True)
    return shares


class DictObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A wrapper that gives the observation as a dict of arrays, for graph and attention networks.

    The arrays are `viewers` (viewers, features) and `frame` (features,), whose features are in the
    order of the env's `observation_layout`.

    Args:
        env: a single env, with no wrapper that changes its observations.
        overlaps: add `overlaps` (viewers, viewers), whose entry (i, j) is the share of viewer i's
            tiles that viewer j needs too. They are the tiles of the observed directions, with the
            margin, but in Delayed without it.

    Example:
        >>> env = tm.DictObservation(gym.make("TileMcast/Energy-v0", scenario="cell"))
        >>> env.reset(seed=0)[0]["viewers"].shape
        (8, 4)
    """

    def __init__(self, env: gym.Env[Any, Any], overlaps: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, overlaps=overlaps)
        if isinstance(env, gym.vector.VectorEnv):
            raise ValueError("a vector env takes VectorDictObservation")
        super().__init__(env)
        self._split = _Splitter(env.unwrapped, env.observation_space, overlaps, 1)
        self.observation_space = self._split.space

    def observation(self, observation: Floats32) -> dict[str, Floats32]:
        return self._split(observation)


class VectorDictObservation(gym.vector.VectorWrapper):
    """`DictObservation` for a vector env. Each array has a leading axis of envs.

    Args:
        env: from `gym.make_vec`, in any autoreset mode.
        overlaps: add `overlaps` (envs, viewers, viewers), as in `DictObservation`.

    Example:
        >>> envs = tm.VectorDictObservation(gym.make_vec("TileMcast/Energy-v0", 16, viewers=8))
        >>> envs.reset(seed=0)[0]["viewers"].shape
        (16, 8, 4)
    """

    def __init__(self, env: "gym.vector.VectorEnv[Any, Any, Any]", overlaps: bool = False) -> None:
        if isinstance(env, gym.Env):
            raise ValueError("a single env takes DictObservation")
        super().__init__(env)
        self._split = _Splitter(env.unwrapped, env.single_observation_space, overlaps, env.num_envs)
        self.single_observation_space = self._split.space
        self.observation_space = batch_space(self._split.space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._split(observations), infos

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        for env in np.flatnonzero(terminated | truncated).tolist():
            if isinstance(infos, list) and "final_obs" in infos[env]:  # from DictInfoToList
                infos[env]["final_obs"] = self._split(infos[env]["final_obs"], env)
            elif isinstance(infos, dict) and "final_obs" in infos:
                infos["final_obs"][env] = self._split(infos["final_obs"][env], env)
        return self._split(observations), rewards, terminated, truncated, infos
