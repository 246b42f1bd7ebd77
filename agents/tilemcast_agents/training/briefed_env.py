"""A `VecEnv` that shows a task's engineered features, its briefing, in place of observations."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from tilemcast_agents.networks.briefing import Briefing


class BriefedEnv(VecEnvWrapper):
    def __init__(self, venv: VecEnv, kind: type[Briefing]) -> None:
        self.briefing = kind(venv.get_attr("observation_layout", 0)[0], venv.get_attr("scenario"))
        super().__init__(venv, Box(-np.inf, np.inf, (self.briefing.layout.size,), np.float32))

    def reset(self) -> Any:
        observations: Any = self.venv.reset()
        return self.briefing(observations)

    def step_wait(self) -> VecEnvStepReturn:
        observations: Any
        observations, rewards, dones, infos = self.venv.step_wait()
        ended = np.flatnonzero(dones).tolist()
        finals = observations.copy()
        for row in ended:
            finals[row] = infos[row].pop("terminal_observation")
        # Only an episode that was cut off has its last observation valued.
        if cut := [row for row in ended if infos[row]["TimeLimit.truncated"]]:
            briefed = self.briefing.branch()(finals)
            for row in cut:
                infos[row]["terminal_observation"] = briefed[row]
        return self.briefing(observations), rewards, dones, infos
