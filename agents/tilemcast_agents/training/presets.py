"""An algorithm's preset, and how its settings are fitted to a task and a suite."""

import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.settings import dotted, of_shares

TUNED = ("ppo", "a2c", "sac", "td3", "dqn")
ON_POLICY = ("ppo", "a2c")
_STOCK_STEPS = 200_000
_PRESETS = Path(__file__).with_name("presets.toml")


def load_preset(algo: str, action: str, task: str, on_suite: bool) -> dict[str, Any]:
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
    )
    preset = {key: value for part in parts for key, value in dotted(part).items()}
    return {key: value for key, value in preset.items() if value != "unset" and key not in PROFILES}


def check_aids(chosen: Mapping[str, Any], algo: str, task: str, is_default_mode: bool) -> None:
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
            hint = f"; the time shares have shares.{aid}" if aid in of_shares(chosen) else ""
            raise ValueError(f"the setting {aid} is for the {tasks} task{hint}")
    if chosen.get("briefed") and not (algo in ON_POLICY and is_default_mode):
        raise ValueError("the setting briefed is for ppo and a2c, in a task's default action mode")


def divide_envs(chosen: dict[str, Any], scenarios: int, stated: Mapping[str, Any]) -> None:
    """Each sub-env keeps one scenario, so every scenario needs as many groups of twins."""
    envs, unit = chosen.get("envs", 1), scenarios * chosen.get("twins", 1)
    if envs == 1 and unit == scenarios and not (chosen.get("briefed") or of_shares(chosen)):
        return  # a single env
    chosen["envs"] = -(-envs // unit) * unit
    if "envs" in stated and envs % unit:
        warnings.warn(
            f"the setting envs is raised from {envs} to {chosen['envs']}, so that each of the "
            f"suite's {scenarios} scenarios is played as often, with its twins",
            stacklevel=3,
        )
    if {"n_epochs", "batch_size"} <= chosen.keys() and not {"envs", "batch_size"} & stated.keys():
        chosen["batch_size"] = chosen["batch_size"] * chosen["envs"] // envs  # all stay full
    if "buffer_size" in chosen and chosen["envs"] >= 2 * envs:  # as many updates for each step
        chosen.setdefault("gradient_steps", chosen["envs"] // envs)


def use_whole_episodes(
    chosen: dict[str, Any], episode_steps: int, stated: Mapping[str, Any]
) -> None:
    """Twins are compared at an episode's end, so a rollout must hold whole episodes."""
    if chosen.get("twins", 1) == 1 or "n_steps" not in chosen:
        raise ValueError("the setting worst_regret needs the settings twins and n_steps")
    if "n_steps" in stated and chosen["n_steps"] % episode_steps:
        raise ValueError(f"n_steps must be a multiple of an episode's {episode_steps} steps")
    chosen["n_steps"] = -(-chosen["n_steps"] // episode_steps) * episode_steps
