"""Paired rollouts, which take the luck of the channel out of Energy's reward.

Views and gains never depend on actions, so several envs with one seed, *twins*, meet the same
frames. Each gets its reward less the mean of its twins'. That leaves the policy gradient
unbiased, since no action of its own changes theirs, and it uses no oracle.
"""

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn


class Twins(VecEnvWrapper):
    """Groups of `size` envs play each episode. Their episodes must end together."""

    def __init__(self, venv: VecEnv, size: int) -> None:
        super().__init__(venv)
        if self.num_envs % size:
            raise ValueError(f"envs ({self.num_envs}) must be a multiple of twins ({size})")
        self._size = size

    def reset(self) -> VecEnvObs:
        base = self.unwrapped
        base._seeds = [seed for seed in base._seeds[:: self._size] for _ in range(self._size)]
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        own = rewards.reshape(-1, self._size)
        others = (own.sum(axis=1, keepdims=True) - own) / (self._size - 1)
        return observations, (own - others).ravel(), dones, infos
