"""Policies, training and the benchmark for the envs of `tilemcast_env`.

Start with `benchmark`, which scores your scheduler against the optimum, and `plot`, which draws the
result. `train` trains an agent, and `load_policy` plays one. `train`, `make_sb3_vec_env` and
`SetPolicy` need the `agents` extra.

The names in `__all__` are the public interface, and each is imported on first use. Their examples
assume that you have imported them, and `gymnasium as gym` and `numpy as np`.
"""

import importlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from tilemcast_agents import extras as _extras

if TYPE_CHECKING:
    from tilemcast_agents.benchmarking import benchmark
    from tilemcast_agents.policies.loading import load_policy
    from tilemcast_agents.policies.own import PolicyFactory
    from tilemcast_agents.reporting.plot import plot
    from tilemcast_agents.training.set_policies import SetPolicy
    from tilemcast_agents.training.train import train
    from tilemcast_agents.training.vec_env import make_sb3_vec_env

__all__ = [
    "PolicyFactory",
    "SetPolicy",
    "benchmark",
    "load_policy",
    "make_sb3_vec_env",
    "plot",
    "train",
]

_HOMES = {
    "benchmark": "benchmarking",
    "plot": "reporting.plot",
    "load_policy": "policies.loading",
    "PolicyFactory": "policies.own",
    "SetPolicy": "training.set_policies",
    "train": "training.train",
    "make_sb3_vec_env": "training.vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name].startswith("training"):
        _extras.require_extra("agents", name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    """The public names, less those of a missing extra, since `help` fetches each."""
    dunders = [name for name in globals() if name.startswith("__")]
    with suppress(_extras.MissingExtraError):
        _extras.require_extra("agents", "training")
        return dunders + __all__
    return dunders + [name for name in __all__ if not _HOMES[name].startswith("training")]
