"""Paired rollouts, which take the luck of the channel out of the reward.

Views and gains never depend on actions, so several envs with one seed, *twins*, meet the same
frames. Each gets its reward less the mean of its twins'. That leaves the policy gradient
unbiased, since no action of its own changes theirs, and it uses no oracle.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from tilemcast_agents.training.vec_env import SB3VecEnv


class Twins(VecEnvWrapper):
    """Groups of `size` envs play each episode. A group's episodes must end together."""

    def __init__(self, venv: VecEnv, size: int) -> None:
        super().__init__(venv)
        if self.num_envs % size:
            raise ValueError(f"envs ({self.num_envs}) must be a multiple of twins ({size})")
        self._size = size

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        firsts = self.venv.seed(seed)[:: self._size]
        seeds = [first for first in firsts for _ in range(self._size)]
        return cast(SB3VecEnv, self.unwrapped).seed_each(seeds)

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._less_the_others(rewards), dones, infos

    def _less_the_others(self, rewards: np.ndarray) -> np.ndarray:
        own = rewards.reshape(-1, self._size)
        others = (own.sum(axis=1, keepdims=True) - own) / (self._size - 1)
        differences: np.ndarray = (own - others).ravel()
        return differences


class EpisodeTwins(Twins):
    """Compares whole returns, at the episode's end.

    A return counts as at most `worst_regret` below the best twin's. Otherwise the few disasters
    that exploration brings would drown all else, and the policy would freeze in a timid habit.
    """

    def __init__(self, venv: VecEnv, size: int, worst_regret: float) -> None:
        super().__init__(venv, size)
        self._worst_regret = worst_regret
        self._returns = np.zeros((self.num_envs // size, size), np.float32)

    def reset(self) -> VecEnvObs:
        self._returns[:] = 0
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._returns += rewards.reshape(self._returns.shape)
        ended = dones.reshape(self._returns.shape)  # in a suite, group by group
        least = self._returns.max(axis=1, keepdims=True) - self._worst_regret
        rewards = self._less_the_others(np.maximum(self._returns, least) * ended)
        self._returns[ended] = 0
        return observations, rewards, dones, infos
