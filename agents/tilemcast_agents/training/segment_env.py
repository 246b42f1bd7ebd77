"""A `joint` env for the model that learns only its level."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from tilemcast_agents.tasks.levels.joint import JointActions
from tilemcast_agents.training.vec_env import SB3VecEnv, as_float32
from tilemcast_env.toolkit import NativeVectorEnv


class SegmentEnv(SB3VecEnv):
    """An action is a level, and a step plays `frames` frames with the shares of `share_model`.

    `joint_actions` gives that model's present way to play. It is called at each reset.
    """

    def __init__(
        self,
        envs: NativeVectorEnv[Any],
        frames: int,
        is_discrete: bool,
        share_model: BaseAlgorithm,
        joint_actions: Callable[[], JointActions],
    ) -> None:
        super().__init__(envs, has_infos=False)
        self.frames, self.share_model, self._joint_actions = frames, share_model, joint_actions
        self._joint = joint_actions()
        self.action_space = (
            spaces.Discrete(self._joint.levels) if is_discrete else spaces.Box(-1, 1, (1,))
        )

    def reset(self) -> Any:
        self._joint, self._observations = self._joint_actions(), super().reset()
        return self._observations

    def step_wait(self) -> VecEnvStepReturn:
        chosen = self._actions if self._actions.ndim == 1 else self._joint.chosen(self._actions)
        returns, ended = np.zeros(self.num_envs), np.zeros(self.num_envs, bool)
        for _ in range(self.frames):
            actions = self._joint(self._observations, chosen)
            self._observations, rewards, terminated, _, _ = self.envs.step(actions)
            returns += np.where(ended, 0, rewards)
            ended_before, ended = ended, ended | terminated
        if ended_before.any():  # these have played on in a new episode, out of step with the rest
            self._observations = self.envs.reset(options={"reset_mask": ended_before})[0]
        infos = [{"TimeLimit.truncated": False} for _ in ended]
        return self._observations, as_float32(returns), ended, infos


def segment_env_of(model: BaseAlgorithm) -> SegmentEnv | None:
    env = model.env and model.env.unwrapped
    return env if isinstance(env, SegmentEnv) else None


def env_steps(model: BaseAlgorithm) -> int:
    """All that its training has taken so far, those for the time shares included."""
    if env := segment_env_of(model):
        return env.share_model.num_timesteps + env.frames * model.num_timesteps
    return model.num_timesteps
