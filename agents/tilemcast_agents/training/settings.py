"""A user's changes to a preset, checked before any time is spent or any file is written."""

import inspect
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from tilemcast_agents.extras import require_extra
from tilemcast_env import checks

# The settings that presets.toml explains, each with a value of its type.
OWN_SETTINGS = {
    "envs": 1,
    "twins": 1,
    "hidden": 1,
    "worst_regret": 1.0,
    "reward_scale": 1.0,
    "log_std": 1.0,
    "log_reward": False,
    "anneal": False,
    "briefed": False,
    "twin_advantages": False,
    "shares": {},
}
_SET_BY_US = ("policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log")
_LEAST = {"learning_starts": 0, "verbose": 0, "gradient_steps": -1, "sde_sample_freq": -1}
_LEAST |= {"batch_size": 2}


def checked_settings(family: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Each must be a plain value of the same type as the algorithm's own default."""
    require_extra("agents", "changing a preset")
    import stable_baselines3

    parameters = inspect.signature(getattr(stable_baselines3, family.upper())).parameters
    examples = {name: p.default for name, p in parameters.items() if name not in _SET_BY_US}
    examples |= OWN_SETTINGS
    return {
        name: _like(examples[checks.one_of("setting", name, examples)], name, value)
        for name, value in settings.items()
    }


def changed(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The table `shares` is changed key by key, as the settings around it are."""
    result = {**settings, **changes}
    if "shares" in settings and isinstance(changes.get("shares"), Mapping):
        result["shares"] = {**settings["shares"], **changes["shares"]}
    return result


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """By their names on the command line, such as `shares.part`."""
    others = dict(settings)
    shares = others.pop("shares", {})
    return others | {f"shares.{name}": value for name, value in shares.items()}


def _like(example: object, name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    what = f"the setting {name}"
    if isinstance(example, bool):
        if not isinstance(value, bool):
            raise ValueError(f"{what} must be true or false, not {value!r}")
    elif name == "shares" and not isinstance(value, dict):
        raise ValueError(f"{what} is a table, as in shares.part=0.2, and not {value!r}")
    elif isinstance(example, int):
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.whole_number(what, whole, _LEAST.get(name, 1))
    elif isinstance(example, float) and (
        isinstance(value, bool) or not isinstance(value, int | float)
    ):
        raise ValueError(f"{what} must be a number, not {value!r}")
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a finite, plain value, not {value!r}") from None
