"""A Stable-Baselines3 `VecEnv` over the native vector env."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from tilemcast_env.kernels.arrays import Floats, Floats32

_LEAST_REWARD = float(np.finfo(np.float32).min)


class SB3VecEnv(VecEnv):
    """Wraps `gym.make_vec(id, n, autoreset_mode="SameStep")`; see `make_sb3_vec_env`."""

    def __init__(self, envs: Any) -> None:
        if envs.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError("Stable-Baselines3 needs a vector env with autoreset_mode='SameStep'")
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._actions = np.empty(0)

    def reset(self) -> Any:
        observations, infos = self.envs.reset(seed=self._seeds)
        self.reset_infos = _by_env(infos)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, infos = self.envs.step(self._actions)
        dones, by_env = terminated | truncated, _by_env(infos)
        if dones.any():
            finals = _by_env(infos["final_info"])
            for row in np.flatnonzero(dones).tolist():
                self.reset_infos[row] = by_env[row]
                by_env[row] = finals[row] | {"terminal_observation": infos["final_obs"][row]}
        for info, cut in zip(by_env, (truncated & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut
        return observations, as_float32(rewards), dones, by_env

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.envs.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Sub-envs share their attributes, so each gets the vector env's."""
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        return [getattr(self.envs.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(list(self._get_indices(indices))) != self.num_envs:
            raise ValueError("sub-envs share their attributes, so one cannot be set for only some")
        setattr(self.envs.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """For the methods that answer for every sub-env at once."""
        if method_name not in ("oracle_action", "oracle_return", "render"):
            raise ValueError(
                f"env_method serves oracle_action, oracle_return and render, not {method_name!r}"
            )
        answers = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        return [answers[row] for row in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_sb3_vec_env(env_id: str, num_envs: int, **arguments: Any) -> SB3VecEnv:
    """`gym.make_vec` for Stable-Baselines3. It takes the same arguments."""
    mode = AutoresetMode.SAME_STEP
    return SB3VecEnv(gym.make_vec(env_id, num_envs, autoreset_mode=mode, **arguments))


def as_float32(rewards: Floats) -> Floats32:
    return np.maximum(rewards, _LEAST_REWARD).astype(np.float32)


def _by_env(infos: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in infos if not key.startswith(("_", "final_"))]
    columns = (infos[key].tolist() for key in keys)
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
