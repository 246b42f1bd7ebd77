"""A user's changes to a preset, checked before any time is spent or any file is written."""

import inspect
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from tilemcast_agents.evaluation.rows import is_number
from tilemcast_agents.extras import require_extra
from tilemcast_env import checks

# The settings that presets.toml explains, each with a value of its type.
_OWN_SETTINGS = {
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
}
_SET_BY_US = ("policy", "env", "seed", "device", "policy_kwargs", "tensorboard_log")
_LEAST = {"learning_starts": 0, "verbose": 0, "gradient_steps": -1, "sde_sample_freq": -1}
_LEAST |= {"batch_size": 2}
_POSITIVE = math.ulp(0)
# Of the settings that are real numbers. Any other must only not be negative.
_RANGES = dict.fromkeys(["gamma", "gae_lambda"], (0.0, 1.0))
_RANGES |= dict.fromkeys(["exploration_initial_eps", "exploration_final_eps"], (0, 1))
_RANGES |= dict.fromkeys(["tau", "exploration_fraction"], (_POSITIVE, 1))
_RANGES |= dict.fromkeys(["clip_range", "clip_range_vf", "target_kl"], (_POSITIVE, math.inf))
_RANGES |= dict.fromkeys(["max_grad_norm", "rms_prop_eps"], (_POSITIVE, math.inf))
_RANGES |= dict.fromkeys(["reward_scale", "worst_regret"], (_POSITIVE, math.inf))
_RANGES |= dict.fromkeys(["target_entropy", "part"], (-math.inf, math.inf))  # `job` checks `part`
_RANGES |= {"log_std": (-20, 20)}
_SHARES = "shares."  # the prefix of the time shares' own settings, for `joint` actions
# SAC's entropy: tuned, tuned from a start, or a number as text.
_AUTO = r"auto|(auto_)?([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)"
_OBJECTS = ("_class", "_noise")


def checked_settings(family: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Each must be a plain value of the same type as the algorithm's own default."""
    require_extra("agents", "changing a preset")
    import stable_baselines3

    parameters = inspect.signature(getattr(stable_baselines3, family.upper())).parameters
    examples = {name: p.default for name, p in parameters.items() if name not in _SET_BY_US}
    examples |= _OWN_SETTINGS
    examples |= {_SHARES + name: example for name, example in (examples | {"part": 1.0}).items()}
    return {
        name: _like(examples[checks.one_of("setting", name, examples)], name, value)
        for name, value in dotted(settings).items()
    }


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With the table `shares` as names such as `shares.part`."""
    others = dict(settings)
    shares = others.pop("shares", {})
    if not isinstance(shares, Mapping):
        raise ValueError(f"the setting shares is a table, as in shares.part=0.2, not {shares!r}")
    return others | {f"{_SHARES}{name}": value for name, value in shares.items()}


def of_shares(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the time shares, without their prefix."""
    return {k.removeprefix(_SHARES): v for k, v in settings.items() if k.startswith(_SHARES)}


def of_algorithm(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those that go to Stable-Baselines3's constructor."""
    ours = (*_OWN_SETTINGS, *(name for name in settings if name.startswith(_SHARES)))
    return {name: value for name, value in settings.items() if name not in ours}


def _like(example: object, name: str, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    what, name = f"the setting {name}", name.removeprefix(_SHARES)
    if isinstance(example, bool):
        if not isinstance(value, bool):
            raise ValueError(f"{what} must be true or false, not {value!r}")
    elif isinstance(example, int) and not (name in _RANGES and is_number(value) and value % 1):
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return checks.whole_number(what, whole, _LEAST.get(name, 1))
    elif isinstance(example, float) and not is_number(value):
        raise ValueError(f"{what} must be a number, not {value!r}")
    elif example == "auto" and not (is_number(value) or re.fullmatch(_AUTO, str(value))):
        raise ValueError(f"{what} must be a number or 'auto', not {value!r}")
    elif example is None and value is not None:
        if name.endswith(_OBJECTS):
            raise ValueError(f"{what} takes an object, which a run cannot hold")
        if not (isinstance(value, dict) if name.endswith("_kwargs") else is_number(value)):
            kind = "a table" if name.endswith("_kwargs") else "a number"
            raise ValueError(f"{what} must be {kind}, not {value!r}")
    try:
        value = json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a finite, plain value, not {value!r}") from None
    low, high = _RANGES.get(name, (0, math.inf))
    if example == "auto" and isinstance(value, str) and value != "auto":
        is_start = value.startswith("auto_")  # its logarithm is taken
        checks.within(what, float(value.removeprefix("auto_")), _POSITIVE if is_start else low)
    elif is_number(value):
        checks.within(what, value, low, high)
    return value
