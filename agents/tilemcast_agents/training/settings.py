"""A user's changes to a preset, checked before any time is spent or any file is written."""

import inspect
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from tilemcast_agents.extras import require_extra
from tilemcast_agents.runs import SHARE_PREFIX
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.checks import is_number

ON_POLICY = ("ppo", "a2c")
# The settings that presets.toml explains, each with a value of its type.
OWN_SETTINGS = {
    "envs": 1,
    "twins": 1,
    "hidden": 1,
    "worst_regret": 1.0,
    "reward_scale": 1.0,
    "log_std": 1.0,
    "temperature": 1.0,
    "log_reward": False,
    "anneal": False,
    "briefed": False,
    "keep_parent": False,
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
_RANGES |= dict.fromkeys(["reward_scale", "worst_regret", "temperature"], (_POSITIVE, math.inf))
_RANGES |= dict.fromkeys(["target_entropy", "part"], (-math.inf, math.inf))  # `job` checks `part`
_RANGES |= {"log_std": (-20, 20)}
# SAC's entropy: tuned, tuned from a start, or a number as text.
_AUTO = r"auto|(auto_)?([-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)"
_OBJECTS = ("_class", "_noise")


def checked_settings(family: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The user's settings as plain values, each of the type of the algorithm's own default."""
    require_extra("agents", "changing a preset")
    import stable_baselines3

    if "steps" in settings:  # the nearest setting, n_steps, would be a false hint
        raise ValueError("steps is no setting. Give steps= or --steps, or a sweep's own steps")
    parameters = inspect.signature(getattr(stable_baselines3, family.upper())).parameters
    examples = {name: p.default for name, p in parameters.items() if name not in _SET_BY_US}
    examples |= OWN_SETTINGS
    examples |= {SHARE_PREFIX + name: one for name, one in (examples | {"part": 1.0}).items()}
    return {
        name: _like(examples[checks.one_of("setting", name, examples)], name, value)
        for name, value in dotted(settings).items()
    }


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings with the table `shares` flattened to names such as `shares.part`."""
    others = dict(settings)
    shares = others.pop("shares", {})
    if not isinstance(shares, Mapping):
        raise ValueError(f"the setting shares is a table, as in shares.part=0.2, not {shares!r}")
    return others | {SHARE_PREFIX + name: value for name, value in shares.items()}


def check_aids(chosen: Mapping[str, Any], algo: str, task: str, is_default_mode: bool) -> None:
    """Refuse a variance-reduction or feature setting that this task or algorithm cannot use."""
    offs = {"twins": 1, "log_reward": False, "worst_regret": None}
    aids = [aid for aid, off in offs.items() if chosen.get(aid, off) != off]
    if chosen.get("twin_advantages"):
        if algo not in ON_POLICY or "twins" not in aids or "worst_regret" in aids:
            raise ValueError(
                "the setting twin_advantages needs ppo or a2c, and twins without worst_regret"
            )
        aids.remove("twins")  # these serve any task
    for aid in aids:
        if aid not in PROFILES[task].training_aids:
            tasks = " or ".join(name for name, p in PROFILES.items() if aid in p.training_aids)
            hint = f"; the time shares have shares.{aid}" if SHARE_PREFIX + aid in chosen else ""
            raise ValueError(f"the setting {aid} is for the {tasks} task{hint}")
    if chosen.get("briefed") and not (algo in ON_POLICY and is_default_mode):
        raise ValueError("the setting briefed is for ppo and a2c, in a task's default action mode")


def _like(example: object, name: str, value: Any) -> Any:
    """The value as JSON holds it, if it has the type of `example` and lies in its range."""
    value = value.item() if isinstance(value, np.generic) else value
    what, name = f"the setting {name}", name.removeprefix(SHARE_PREFIX)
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
