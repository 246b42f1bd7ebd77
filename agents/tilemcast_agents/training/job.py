"""What to train: an algorithm's name and preset, resolved into explicit settings."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tilemcast_agents.episodes import Setup
from tilemcast_agents.seeds import MOST_SEED
from tilemcast_agents.training.settings import checked_settings
from tilemcast_env import checks

_TUNED = ("ppo", "a2c", "sac", "td3", "dqn")
# `stock-NAME` is Stable-Baselines3's own MlpPolicy and defaults, on one env.
ALGORITHMS = (*_TUNED, *(f"stock-{name}" for name in _TUNED))
_STOCK_STEPS = 200_000
_PRESETS = Path(__file__).with_name("presets.toml")


@dataclass(frozen=True)
class Job:
    """`setup` states its action mode and scale, so that no default is left open."""

    setup: Setup
    algo: str
    steps: int
    seed: int
    settings: dict[str, Any]

    def description(self) -> dict[str, Any]:
        """As JSON values. Equal descriptions train to equal weights."""
        plugins = self.setup.world.plugins
        return ({"plugins": plugins} if plugins else {}) | {
            "task": self.setup.task,
            "algo": self.algo,
            "action": self.setup.action,
            "action_scale": self.setup.action_scale,
            "seed": self.seed,
            "steps": self.steps,
            "scenario": self.setup.world.scenario.model_dump(mode="json"),
            "settings": self.settings,
        }


def action_modes(algo: str, task: str) -> tuple[str, ...]:
    """Those that an algorithm can learn, its default first."""
    family = checks.one_of("algo", algo, ALGORITHMS).removeprefix("stock-")
    if task == "energy":
        return () if family == "dqn" else ("viewer", "group")
    return {"dqn": ("level",), "sac": ("joint",), "td3": ("joint",)}.get(family, ("level", "joint"))


def make_job(
    setup: Setup,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Job:
    modes = action_modes(algo, setup.task)
    if not modes:
        raise ValueError(f"{algo} needs discrete actions: use it with --task quality or budget")
    action = setup.action or modes[0]
    if action not in modes:
        raise ValueError(
            f"{algo} on {setup.task} takes action {' or '.join(modes)}, not {action!r}"
        )
    scale = Setup(setup.task, setup.world, action, setup.action_scale).single().action_scale

    chosen = _preset(algo, action, setup.task)
    if settings:
        chosen |= checked_settings(algo.removeprefix("stock-"), settings)
    if setup.task != "energy" and (chosen.get("twins", 1) != 1 or chosen.get("log_reward")):
        raise ValueError("the settings twins and log_reward are for the energy task")
    default_steps = chosen.pop("steps")
    return Job(
        Setup(setup.task, setup.world, action, scale),
        algo,
        checks.whole_number("steps", default_steps if steps is None else steps, 1),
        checks.whole_number("seed", seed, 0, MOST_SEED),
        chosen,
    )


def _preset(algo: str, action: str, task: str) -> dict[str, Any]:
    if algo not in _TUNED:
        return {"steps": _STOCK_STEPS}
    tables = tomllib.loads(_PRESETS.read_text())[algo]
    names = ("all", "viewer" if action == "group" else action, task)
    preset = {key: value for name in names for key, value in tables.get(name, {}).items()}
    if action == "group":  # the set network has no output for a group
        del preset["hidden"]
    return preset
