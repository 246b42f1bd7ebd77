"""Rescaled rewards for learners. Scores are always on the env's own figures."""

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

_LEAST_SAVING = -0.999


class ScaledReward(VecEnvWrapper):
    """Multiplies each reward by `scale`.

    With `logarithm`, a saving first becomes ln(E_equal_per_tile / E), which has the same optimum
    and no heavy tail.
    """

    def __init__(self, venv: VecEnv, scale: float, logarithm: bool) -> None:
        super().__init__(venv)
        self._scale, self._logarithm = scale, logarithm

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if self._logarithm:
            rewards = np.log1p(np.maximum(rewards, _LEAST_SAVING))
        return observations, rewards * self._scale, dones, infos
