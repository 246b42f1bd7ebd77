"""A Stable-Baselines3 `VecEnv` over the native vector env."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from tilemcast_env.toolkit import Floats, Floats32

_METHODS = ("oracle_action", "oracle_return", "action_masks", "render")
_LEAST_REWARD = float(np.finfo(np.float32).min)


class SB3VecEnv(VecEnv):
    """A `VecEnv` around `gym.make_vec(id, n, autoreset_mode="SameStep")`; see `make_sb3_vec_env`.

    Without `has_infos`, a step's infos hold only what Stable-Baselines3 reads, which is faster.
    """

    def __init__(self, envs: gym.vector.VectorEnv[Any, Any, Any], has_infos: bool = True) -> None:
        if envs.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            raise ValueError("Stable-Baselines3 needs a vector env with autoreset_mode='SameStep'")
        self.envs, self._has_infos = envs, has_infos
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self._actions: np.ndarray = np.empty(0)
        self._next_seeds: Any = [None] * self.num_envs
        self._next_options: Sequence[dict[str, Any]] = [{}]

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return self.seed_each(super().seed(seed))

    def seed_each(self, seeds: Sequence[int | None]) -> Sequence[int | None]:
        """Set each sub-env's seed for the next reset."""
        self._next_seeds = list(seeds)
        return seeds

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        by_env = options if isinstance(options, list | tuple) else [options or {}] * self.num_envs
        self._next_options = deepcopy(by_env)

    def reset(self) -> Any:
        options = _for_all(self._next_options)
        observations, infos = self.envs.reset(seed=self._next_seeds, options=options)
        self.reset_infos = self._by_env(infos)
        self._next_seeds, self._next_options = [None] * self.num_envs, [{}]
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, infos = self.envs.step(self._actions)
        dones, by_env = terminated | truncated, self._by_env(infos)
        if dones.any():
            finals = self._by_env(infos["final_info"])
            for row in np.flatnonzero(dones).tolist():
                self.reset_infos[row] = by_env[row]
                by_env[row] = finals[row] | {"terminal_observation": infos["final_obs"][row]}
        for info, cut in zip(by_env, (truncated & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut
        return observations, as_float32(rewards), dones, by_env

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        pictures: Any = self.envs.render()
        return pictures or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Each sub-env's own part of `state`, `levels` and the like, or else what they share."""
        core: Any = self.envs.unwrapped
        rows = self._rows(indices)
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        value = getattr(core, attr_name)
        if attr_name in ("scenario", "world"):  # in a suite, these differ
            plain = [env for env in core.plain_envs for _ in range(env.num_envs)]
            return [getattr(plain[row], attr_name) for row in rows]
        if attr_name in _METHODS:
            return [partial(self._answer, attr_name, row) for row in rows]
        if attr_name in vars(core):  # stored for all, as by `set_attr`
            return [value for _ in rows]
        return [_part_of(value, row) for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._rows(indices))) != self.num_envs:
            raise ValueError("sub-envs share their attributes, so one cannot be set for only some")
        core: Any = self.envs.unwrapped
        core.set_wrapper_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Call a method that answers for all sub-envs at once, and return each one's answer."""
        if method_name not in _METHODS:
            raise ValueError(f"env_method serves {', '.join(_METHODS)}, not {method_name!r}")
        answers = getattr(self.envs.unwrapped, method_name)(*args, **kwargs)
        return [None if answers is None else answers[row] for row in self._rows(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._rows(indices)]

    def _by_env(self, infos: dict[str, Any]) -> list[dict[str, Any]]:
        if not self._has_infos:
            return [{} for _ in range(self.num_envs)]
        keys = [key for key in infos if not key.startswith(("_", "final_"))]
        columns = (infos[key].tolist() if infos[key].ndim == 1 else infos[key] for key in keys)
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def _answer(self, method_name: str, row: int) -> Any:
        return self.env_method(method_name, indices=row)[0]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        every = range(self.num_envs)
        chosen = every if indices is None else indices
        return [every[row] for row in (chosen if isinstance(chosen, Iterable) else [chosen])]


def make_sb3_vec_env(env_id: str, num_envs: int, **arguments: Any) -> SB3VecEnv:
    """The fast vector env of `gym.make_vec`, in the form that Stable-Baselines3 takes.

    Args:
        env_id: an id such as `TileMcast/Energy-v0`.
        num_envs: how many episodes are played side by side, all in this process.
        **arguments: the env's, as for `gym.make_vec`, such as `scenario` or `viewers`.

    Returns:
        A Stable-Baselines3 `VecEnv`.

    Example:
        >>> make_sb3_vec_env("TileMcast/Energy-v0", 64, scenario="cell").reset().shape
        (64, 34)
    """
    mode = gym.VectorizeMode(arguments.pop("vectorization_mode", None) or "vector_entry_point")
    if mode is not gym.VectorizeMode.VECTOR_ENTRY_POINT:
        raise ValueError(
            f"make_sb3_vec_env gives the native vector env, so leave out vectorization_mode="
            f"{mode.value!r}. For separate envs, use Stable-Baselines3's own make_vec_env"
        )
    arguments.setdefault("autoreset_mode", AutoresetMode.SAME_STEP)
    return SB3VecEnv(gym.make_vec(env_id, num_envs, mode, **arguments))


def as_float32(rewards: Floats) -> Floats32:
    return np.maximum(rewards, _LEAST_REWARD).astype(np.float32)


def _for_all(by_env: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """The options of `set_options`, one dict for each sub-env, as the vector env takes them."""
    if any(options.keys() != by_env[0].keys() for options in by_env):
        raise ValueError("set_options must give every sub-env the same keys")
    return {key: [np.atleast_2d(options[key]) for options in by_env] for key in by_env[0]} or None


def _part_of(value: Any, index: int) -> Any:
    if isinstance(value, np.ndarray):
        return value[index] if value.ndim > 1 else value.item(index)
    if not is_dataclass(value) or isinstance(value, type):
        return value
    arrays = {field.name: getattr(value, field.name) for field in fields(value)}
    if not all(isinstance(array, np.ndarray) for array in arrays.values()):
        return value
    return replace(value, **{name: array[index] for name, array in arrays.items()})
