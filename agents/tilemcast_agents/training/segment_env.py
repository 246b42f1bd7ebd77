"""The env of a `joint` job's second stage, in which the learner picks each segment's level."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from tilemcast_agents.policies.acting import joint_actions
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.models import actor_of
from tilemcast_agents.training.settings import ON_POLICY
from tilemcast_agents.training.vec_env import SB3VecEnv, as_float32


class SegmentEnv(SB3VecEnv):
    """A `VecEnv` whose action is a level, and whose step plays the job's `frames_a_step` frames.

    The frames' time shares come from `share_model`, with the weights that it has at `reset`.
    """

    def __init__(self, job: Job, share_model: BaseAlgorithm) -> None:
        super().__init__(envs := job.training_envs(), has_infos=False)
        self._frames, self._share_model = job.frames_a_step, share_model
        self._layout = envs.observation_layout
        self._scenarios = envs.scenario if job.suite else [envs.scenario]
        levels = spaces.Discrete(len(job.setup.world.scenario.ladder_bps))
        self.action_space = levels if job.algo in ON_POLICY else spaces.Box(-1, 1, (1,))

    def reset(self) -> Any:
        self._joint = joint_actions(self._layout, self._scenarios, *actor_of(self._share_model))
        self._observations = super().reset()
        return self._observations

    def step_wait(self) -> VecEnvStepReturn:
        chosen = self._actions if self._actions.ndim == 1 else self._joint.chosen(self._actions)
        returns, ended = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        for _ in range(self._frames):
            actions = self._joint(self._observations, chosen)
            self._observations, rewards, terminated, _, _ = self.envs.step(actions)
            returns += np.where(ended, 0, rewards)
            ended_before, ended = ended, ended | terminated
        if ended_before.any():  # these have played on in a new episode, out of step with the rest
            self._observations = self.envs.reset(options={"reset_mask": ended_before})[0]
        infos = [{"TimeLimit.truncated": False} for _ in ended]
        return self._observations, as_float32(returns), ended, infos
