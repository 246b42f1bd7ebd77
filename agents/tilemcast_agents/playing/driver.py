"""One way to reset and step Gymnasium's single and vector envs and Stable-Baselines3's."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from tilemcast_agents.playing.layers import AnyEnv, cores_of
from tilemcast_env.toolkit import Bools, Floats


class Driver:
    """Resets and steps any kind of env through one interface.

    `size` counts its sub-envs, and `is_batch` says whether observations and actions have an axis
    of them. The two spaces are those of one sub-env, as the outermost wrapper shows them.
    """

    def __init__(self, env: AnyEnv) -> None:
        self.env, self.cores = env, cores_of(env)
        self.is_batch = not isinstance(env, gym.Env)
        self.size: int = env.num_envs if self.is_batch else 1
        self._is_gym_vector = isinstance(env, gym.vector.VectorEnv)
        prefix = "single_" if self._is_gym_vector else ""
        self.observation_space: gym.Space[Any] = getattr(env, f"{prefix}observation_space")
        self.action_space: gym.Space[Any] = getattr(env, f"{prefix}action_space")
        autoreset = env.metadata.get("autoreset_mode") if self._is_gym_vector else None
        self._resets_by_mask = autoreset is gym.vector.AutoresetMode.DISABLED

    def reset(self, first_seed: int) -> Any:
        """The first observation, with sub-env i seeded by `first_seed` + i."""
        if self._is_gym_vector or not self.is_batch:
            return self.env.reset(seed=first_seed)[0]
        self.env.seed(first_seed)
        return self.env.reset()

    def step(self, action: Any) -> tuple[Any, Floats, Bools]:
        """The observation, the rewards, and which episodes the outermost wrapper calls over."""
        if self.is_batch and not self._is_gym_vector:
            observation, rewards, done, _ = self.env.step(np.asarray(action))
            return observation, rewards, done
        observation, rewards, terminated, truncated, _ = self.env.step(action)
        done = np.logical_or(terminated, truncated)
        if self._resets_by_mask and done.any():
            observation, _ = self.env.reset(options={"reset_mask": done.copy()})
        return observation, rewards, done


def map_arrays(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply `function` to an observation, or to each part of a Dict observation."""
    if isinstance(value, dict):
        return {key: map_arrays(function, part) for key, part in value.items()}
    return function(value)
