"""Policies that need no observation. Each serves the single or vector env that it is made for."""

import copy
from typing import Any

import numpy as np


class Oracle:
    batched = True

    def __init__(self, env: Any) -> None:
        self._env = env.unwrapped

    def __call__(self, observation: Any) -> Any:
        return self._env.oracle_action()


class Random:
    """Uniform actions, from a seed of its own."""

    batched = True

    def __init__(self, env: Any) -> None:
        self._space = copy.deepcopy(env.unwrapped.action_space)
        self._space.seed(0)

    def __call__(self, observation: Any) -> Any:
        return self._space.sample()


class Fixed:
    """Always one level, or always one tilt in every entry."""

    batched = True

    def __init__(self, env: Any, value: int) -> None:
        space = env.unwrapped.action_space
        self._action = np.full(space.shape, value, space.dtype)

    def __call__(self, observation: Any) -> Any:
        return self._action.copy()[()]
