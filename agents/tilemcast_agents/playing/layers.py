"""An env as layers: this project's envs at the bottom, and wrappers and containers above them.

Stable-Baselines3 is never imported here. Its classes are known by name.
"""

import copy
from collections.abc import Iterator
from typing import Any, TypeAlias

import gymnasium as gym
import numpy as np

from tilemcast_agents.playing.setup import CoreEnv
from tilemcast_env.toolkit import NativeVectorEnv, SingleEnv

AnyEnv: TypeAlias = Any
"""A Gymnasium env or vector env, or a Stable-Baselines3 `VecEnv`, with any wrappers."""

# They only hold envs, or are what `gym.make` adds unasked.
_PLUMBING = {"OrderEnforcing", "PassiveEnvChecker", "SyncVectorEnv", "DummyVecEnv", "SB3VecEnv"}
_PLUMBING |= {"OneScenario"}
# They pass everything on unchanged, and keep a record that a trial episode would spoil.
_RECORDERS = {"Monitor", "VecMonitor", "RecordEpisodeStatistics", "RecordVideo", "VecVideoRecorder"}
_RECORDERS |= {"RenderCollection", "HumanRendering", "VecCheckNan"}
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "tilemcast_agents.")


class OneScenario(gym.Wrapper[Any, Any, Any, Any]):
    """Keeps a suite's single env to the scenario of this name."""

    def __init__(self, env: gym.Env[Any, Any], name: str) -> None:
        super().__init__(env)
        self._name = name

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options={**(options or {}), "scenario": self._name})


def is_from_sb3(value: object, name: str | None = None) -> bool:
    """Whether it is an instance of a class of Stable-Baselines3: any, or the one of this name."""
    return any(
        kind.__module__.startswith("stable_baselines3") and name in (None, kind.__name__)
        for kind in type(value).__mro__
    )


def is_env(value: object) -> bool:
    return isinstance(value, gym.Env | gym.vector.VectorEnv) or is_from_sb3(value, "VecEnv")


def is_plumbing(layer: AnyEnv) -> bool:
    return type(layer).__module__.startswith(_LIBRARIES) and type(layer).__name__ in _PLUMBING


def is_recorder(layer: AnyEnv) -> bool:
    return type(layer).__module__.startswith(_LIBRARIES) and type(layer).__name__ in _RECORDERS


def is_normaliser(layer: AnyEnv) -> bool:
    return is_from_sb3(layer, "VecNormalize")


def inner_layers(layer: AnyEnv) -> list[AnyEnv]:
    if isinstance(layer, SingleEnv | NativeVectorEnv):
        return []
    for name in ("env", "venv", "envs"):
        if (inner := vars(layer).get(name)) is not None:
            return inner if isinstance(inner, list) else [inner]
    return []


def all_layers(env: AnyEnv) -> Iterator[AnyEnv]:
    """The env's wrappers and the envs beneath them, from the outside in."""
    yield env
    for inner in inner_layers(env):
        yield from all_layers(inner)


def cores_of(env: AnyEnv) -> list[CoreEnv]:
    """This project's envs at the bottom: one, or one for each sub-env of a container."""
    cores = [layer for layer in all_layers(env) if not inner_layers(layer)]
    for core in cores:
        if not isinstance(core, SingleEnv | NativeVectorEnv):
            raise ValueError(
                f"expected a TileMcast env in this process, wrapped or not, but found {core!r}. "
                "For many envs, use gym.make_vec's native vector env or make_sb3_vec_env"
            )
    return cores


def action_masks(layer: AnyEnv) -> np.ndarray | None:
    """The masks (envs, actions) of the outermost layer that has any, as in sb3-contrib."""
    if is_from_sb3(layer, "VecEnv"):
        has_masks = layer.has_attr("action_masks")
        return np.stack(layer.env_method("action_masks")) if has_masks else None
    if hasattr(layer, "action_masks"):
        return np.atleast_2d(layer.action_masks())
    below = [masks for masks in map(action_masks, inner_layers(layer)) if masks is not None]
    return np.vstack(below) if below else None


def stand_in(layer: AnyEnv, copies: dict[int, Any], keeps_normaliser: bool = False) -> AnyEnv:
    """A copy without recorders, and by default without `VecNormalize`. The original is untouched.

    `copies` maps the ids of objects to what takes their place, as in `copy.deepcopy`.
    """
    if id(layer) in copies:
        return copies[id(layer)]
    inner = [stand_in(below, copies, keeps_normaliser) for below in inner_layers(layer)]
    if is_recorder(layer) or (is_normaliser(layer) and not keeps_normaliser):
        twin = inner[0]
    else:
        twin = copies[id(layer)] = object.__new__(type(layer))
        vars(twin).update({name: _copied(value, copies) for name, value in vars(layer).items()})
    copies[id(layer)] = twin
    return twin


def _copied(value: object, copies: dict[int, Any]) -> object:
    try:
        return copy.deepcopy(value, copies)
    except (TypeError, copy.Error):  # such as an open file, which is then shared
        return value
