"""Variance reduction by common random numbers, with a leave-one-out baseline.

Views and gains never depend on actions, so several envs with one seed, *twins*, meet the same
frames. Each gets its reward less the mean of its twins'. That leaves the policy gradient
unbiased, since no action of its own changes theirs, and it uses no oracle.
"""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from tilemcast_agents.training.vec_env import SB3VecEnv


class Twins(VecEnvWrapper):
    """Gives each env its reward less the mean of its twins', in groups of `size` envs.

    A group's episodes must end together.
    """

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
        return observations, _less_the_others(rewards, self._size), dones, infos


class EpisodeTwins(Twins):
    """Twins that compare whole returns, at the episode's end.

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
        rewards = _less_the_others(np.maximum(self._returns, least) * ended, self._size)
        self._returns[ended] = 0
        return observations, rewards, dones, infos


class RegroupedTwins(Twins):
    """Twins whose episodes may end at different times. Rewards stay as they are, for `TwinBuffer`.

    Once every env has ended one, all are cut off and start new ones together.
    """

    def __init__(self, venv: VecEnv, size: int) -> None:
        super().__init__(venv, size)
        self._has_ended, self._next_seed = np.zeros(self.num_envs, bool), 0

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        self._next_seed = (seed or 0) + self.num_envs
        return super().seed(seed)

    def reset(self) -> VecEnvObs:
        self._has_ended[:] = False
        return super().reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations: Any
        observations, rewards, dones, infos = self.venv.step_wait()
        self._has_ended |= dones
        if not self._has_ended.all():
            return observations, rewards, dones, infos
        for row in np.flatnonzero(~dones).tolist():
            infos[row] |= {"terminal_observation": observations[row], "TimeLimit.truncated": True}
        self.seed(self._next_seed)
        return self.reset(), rewards, np.ones_like(dones), infos


class TwinBuffer(RolloutBuffer):
    """A rollout buffer that takes the twins' mean from each advantage.

    That is fair even where their episodes end at different times.
    """

    def __init__(self, *args: Any, twins: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._twins, self._is_apart = twins, np.zeros((self.n_envs // twins, twins), bool)

    def compute_returns_and_advantage(self, last_values: Any, dones: np.ndarray) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        for step, starts in enumerate(self.episode_starts.reshape(-1, *self._is_apart.shape) > 0):
            # An episode that began before its twins' had ended only fills the time until they do.
            self._is_apart = (self._is_apart | starts) & ~starts.all(axis=1, keepdims=True)
            counts = ~self._is_apart.ravel()
            own = self.advantages[step] * counts
            self.advantages[step] = _less_the_others(own, self._twins) * counts


def _less_the_others(values: np.ndarray, twins: int) -> np.ndarray:
    """Each value less the mean of the others in its group of twins."""
    own = values.reshape(-1, twins)
    others = (own.sum(axis=1, keepdims=True) - own) / (twins - 1)
    differences: np.ndarray = (own - others).ravel()
    return differences
