"""Policies that need no observation. Each serves the single or vector env that it is made for."""

import copy
from typing import Any

import numpy as np

from tilemcast_agents.playing.setup import CoreEnv


class Oracle:
    def __init__(self, env: CoreEnv) -> None:
        self._env = env

    def __call__(self, observation: Any) -> Any:
        return self._env.oracle_action()


class Random:
    """Plays uniformly random actions, from a seed of its own."""

    def __init__(self, env: CoreEnv) -> None:
        self._space = copy.deepcopy(env.action_space)
        self._space.seed(0)

    def __call__(self, observation: Any) -> Any:
        return self._space.sample()


class Constant:
    """Always plays `level`; in a Box action space, that number in every entry."""

    def __init__(self, env: CoreEnv, level: int = 0) -> None:
        self._action = np.full(env.action_space.shape or (), level, env.action_space.dtype)

    def __call__(self, observation: Any) -> Any:
        return self._action.copy()[()]
