"""An algorithm's preset, and how its settings are fitted to a task and a suite."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.settings import dotted

TUNED = ("ppo", "a2c", "sac", "td3", "dqn")
_STOCK_STEPS = 200_000
_PRESETS = Path(__file__).with_name("presets.toml")


def load_preset(
    algo: str, action: str, task: str, on_suite: bool, is_adapted: bool = False
) -> dict[str, Any]:
    """The tuned settings in presets.toml for this case, with the default `steps`."""
    if algo not in TUNED:
        return {"steps": _STOCK_STEPS}
    tables = tomllib.loads(_PRESETS.read_text(encoding="utf-8"))[algo]
    mode = tables.get(action, {})
    is_default_mode = action == PROFILES[task].algorithms[algo][0]
    parts = (
        tables.get("all", {}),
        tables.get(mode.pop("like", None), {}),
        mode,
        tables.get(task, {}),
        mode.get(task, {}),
        tables.get("suite", {}).get(task, {}) if on_suite and is_default_mode else {},
        tables.get("adapted", {}) if is_adapted else {},
        tables.get("adapted", {}).get(task, {}) if is_adapted else {},
    )
    preset = {key: value for part in parts for key, value in dotted(part).items()}
    return {key: value for key, value in preset.items() if value != "unset" and key not in PROFILES}


def with_even_envs(
    settings: dict[str, Any], scenarios: int, stated: Mapping[str, Any], needs_vector_env: bool
) -> dict[str, Any]:
    """The settings with `envs` raised until each scenario of a suite has as many groups of twins.

    A sub-env keeps one scenario. A single env draws one for each episode, so it needs no change.
    """
    envs, twins = settings.get("envs", 1), settings.get("twins", 1)
    if envs == twins == 1 and not (needs_vector_env or settings.get("briefed")):
        return settings
    raised = -(-envs // (scenarios * twins)) * scenarios * twins
    if "envs" in stated and raised != envs:
        warnings.warn(
            f"the setting envs is raised from {envs} to {raised}, so that each of the "
            f"suite's {scenarios} scenarios is played as often, with its twins",
            stacklevel=4,
        )
    even = settings | {"envs": raised}
    if {"n_epochs", "batch_size"} <= even.keys() and not {"envs", "batch_size"} & stated.keys():
        even["batch_size"] = even["batch_size"] * raised // envs  # all stay full
    if "buffer_size" in even and raised >= 2 * envs:  # as many updates for each step
        even.setdefault("gradient_steps", raised // envs)
    return even


def with_whole_episodes(
    settings: dict[str, Any], episode_steps: int, stated: Mapping[str, Any]
) -> dict[str, Any]:
    """The settings with `n_steps` raised to whole episodes, at whose end twins are compared."""
    if settings.get("twins", 1) == 1 or "n_steps" not in settings:
        raise ValueError("the setting worst_regret needs the settings twins and n_steps")
    if "n_steps" in stated and settings["n_steps"] % episode_steps:
        raise ValueError(f"n_steps must be a multiple of an episode's {episode_steps} steps")
    return settings | {"n_steps": -(-settings["n_steps"] // episode_steps) * episode_steps}
