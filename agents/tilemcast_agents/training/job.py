"""What to train: an algorithm's name and preset, resolved into explicit settings."""

import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.seeds import MOST_SEED
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.settings import checked_settings
from tilemcast_env import Scenario, checks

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
            "scenario": portable(self.setup.world.scenario),
            "settings": self.settings,
        }


def portable(scenario: Scenario) -> dict[str, Any]:
    """Its fields as JSON values, with paths that hold from any working folder."""
    fields = scenario.model_dump(mode="json")
    for name in ("head_traces", "channel_traces"):
        fields[name] = fields[name] and str(Path(fields[name]).expanduser().absolute())
    return fields


def action_modes(algo: str, task: str) -> tuple[str, ...]:
    """Those that an algorithm can learn, its default first."""
    family = checks.one_of("algo", algo, ALGORITHMS).removeprefix("stock-")
    return PROFILES[task].algorithms.get(family, ())


def make_job(
    setup: Setup,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
) -> Job:
    modes = action_modes(algo, setup.task)
    if not modes:
        kind = "discrete" if algo.endswith("dqn") else "continuous"
        tasks = " or ".join(task for task in PROFILES if action_modes(algo, task))
        raise ValueError(f"{algo} needs {kind} actions: use it with --task {tasks}")
    action = setup.action or modes[0]
    if action not in modes:
        raise ValueError(
            f"{algo} on {setup.task} takes action {' or '.join(modes)}, not {action!r}"
        )
    explicit = replace(setup, action=action).explicit()

    chosen = _preset(algo, action, setup.task)
    if settings:
        chosen |= checked_settings(algo.removeprefix("stock-"), settings)
    for aid, off in {"twins": 1, "log_reward": False, "worst_regret": None}.items():
        if chosen.get(aid, off) != off and aid not in PROFILES[setup.task].training_aids:
            tasks = " or ".join(task for task, p in PROFILES.items() if aid in p.training_aids)
            raise ValueError(f"the setting {aid} is for the {tasks} task")
    if "worst_regret" in chosen:
        _use_whole_episodes(chosen, int(PROFILES[setup.task].steps_an_episode(explicit)), settings)
    idle = {"verbose", "stats_window_size"}  # runs log through TensorBoard alone
    idle |= set() if isinstance(explicit.single().action_space, Box) else {"log_std"}
    for name in sorted(idle & set(settings or ())):
        warnings.warn(f"the setting {name} changes nothing with action={action!r}", stacklevel=2)
    default_steps = chosen.pop("steps")
    return Job(
        explicit,
        algo,
        checks.whole_number("steps", default_steps if steps is None else steps, 1),
        checks.whole_number("seed", seed, 0, MOST_SEED),
        chosen,
    )


def _use_whole_episodes(
    chosen: dict[str, Any], episode_steps: int, settings: Mapping[str, Any] | None
) -> None:
    """Twins are compared at an episode's end, so a rollout must hold whole episodes."""
    if chosen.get("twins", 1) == 1 or "n_steps" not in chosen:
        raise ValueError("the setting worst_regret needs the settings twins and n_steps")
    if "n_steps" in (settings or {}) and chosen["n_steps"] % episode_steps:
        raise ValueError(f"n_steps must be a multiple of an episode's {episode_steps} steps")
    chosen["n_steps"] = -(-chosen["n_steps"] // episode_steps) * episode_steps


def _preset(algo: str, action: str, task: str) -> dict[str, Any]:
    if algo not in _TUNED:
        return {"steps": _STOCK_STEPS}
    tables = tomllib.loads(_PRESETS.read_text())[algo]
    mode = tables.get(action, {})
    parts = (
        tables.get("all", {}),
        tables.get(mode.pop("like", None), {}),
        mode,
        tables.get(task, {}),
    )
    preset = {key: value for part in parts for key, value in part.items()}
    return {key: value for key, value in preset.items() if value != "unset"}
