"""What to train: an algorithm's name and preset, resolved into explicit settings."""

import math
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.seeds import MOST_SEED
from tilemcast_agents.tasks.levels.joint import SHARE_TASK, ladder_suite
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.settings import changed, checked_settings
from tilemcast_env import Scenario, checks
from tilemcast_env.toolkit import NativeVectorEnv, SingleEnv, World, naming

_TUNED = ("ppo", "a2c", "sac", "td3", "dqn")
# `stock-NAME` is Stable-Baselines3's own MlpPolicy and defaults, on one env.
ALGORITHMS = (*_TUNED, *(f"stock-{name}" for name in _TUNED))
ON_POLICY = ("ppo", "a2c")
_STOCK_STEPS = 200_000
_PRESETS = Path(__file__).with_name("presets.toml")


@dataclass(frozen=True)
class Job:
    """`setup` states its action mode and scale, so that no default is left open.

    With a `suite`, it holds the suite's first world. `ladder` is the suite of the job `shares`.
    """

    setup: Setup
    algo: str
    steps: int
    seed: int
    settings: dict[str, Any]
    suite: dict[str, World] | None = None
    ladder: dict[str, World] | None = None

    @property
    def shares(self) -> "Job | None":
        """What is learned first, where `joint` actions are learned in two parts."""
        if "shares" not in self.settings or not self.ladder:
            return None
        settings, first = dict(self.settings["shares"]), next(iter(self.ladder.values()))
        steps = math.ceil(settings.pop("part") * self.steps)
        setup = Setup(SHARE_TASK, first, action_scale=self.setup.action_scale)
        return Job(setup, self.algo, steps, self.seed, settings, self.ladder)

    @property
    def frames_a_choice(self) -> int:
        """The env steps in one of the model's. With `shares`, each segment begins with one."""
        lengths = (min(w.scenario.segment_frames, w.scenario.frames) for w in self.worlds)
        return math.gcd(*lengths) if self.shares else 1

    @property
    def model_steps(self) -> int:
        spent = self.shares.steps if self.shares else 0
        return max(-(-(self.steps - spent) // self.frames_a_choice), 1)

    @property
    def worlds(self) -> list[World]:
        return list(self.suite.values()) if self.suite else [self.setup.world]

    @property
    def viewers(self) -> int:
        """The most, to which a suite is padded."""
        return max(world.scenario.viewers for world in self.worlds)

    def single(self) -> SingleEnv[Any]:
        return self.setup.single(**_suite_options(self.suite))

    def vector(self, envs: int, twins: int = 1, **options: Any) -> NativeVectorEnv[Any]:
        blocks = {"suite_block": twins} if self.suite else {}
        return self.setup.vector(envs, **_suite_options(self.suite), **blocks, **options)

    def fingerprints(self) -> dict[str, list[str]]:
        if not self.suite:
            return self.setup.world.fingerprints()
        joined: dict[str, list[str]] = {}
        for world in self.worlds:
            for field, digests in world.fingerprints().items():
                joined[field] = sorted({*joined.get(field, ()), *digests})
        return joined

    def description(self) -> dict[str, Any]:
        """As JSON values. Equal descriptions train to equal weights."""
        plugins = {key: name for world in self.worlds for key, name in world.plugins.items()}
        first = portable(self.setup.world.scenario)
        suite = {
            name: {k: v for k, v in portable(world.scenario).items() if v != first[k]}
            for name, world in (self.suite or {}).items()
        }
        return ({"plugins": plugins} if plugins else {}) | {
            "task": self.setup.task,
            "algo": self.algo,
            "action": self.setup.action,
            "action_scale": self.setup.action_scale,
            "seed": self.seed,
            "steps": self.steps,
            "scenario": first,
            "settings": self.settings,
            **({"suite": suite} if suite else {}),
        }


def _suite_options(suite: dict[str, World] | None) -> dict[str, Any]:
    return {"scenario": None, "suite": suite} if suite else {}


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
    setup: Setup | Mapping[str, Setup],
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    preset: Mapping[str, Any] | None = None,
) -> Job:
    """A suite is its scenarios' setups by name, which differ only in their worlds.

    A resumed run brings the `preset` that it began with.
    """
    suite = None
    if not isinstance(setup, Setup):
        suite, setup = {name: each.world for name, each in setup.items()}, _shared(setup)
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
    env = replace(setup, action=action).single(**_suite_options(suite))
    explicit = replace(setup, action=action, action_scale=env.action_scale)

    chosen = _preset(algo, action, setup.task, bool(suite)) if preset is None else dict(preset)
    has_shares = "shares" in chosen
    if settings:
        chosen = changed(chosen, checked_settings(algo.removeprefix("stock-"), settings))
    ladder = None
    if has_shares:
        ladder = ladder_suite(list(suite.values()) if suite else [setup.world])
        chosen["shares"] = _share_settings(chosen["shares"], algo, ladder, env.action_scale)
    elif "shares" in chosen:
        raise ValueError("the setting shares is for action='joint', and no stock- algorithm")
    _check_aids(chosen, algo, setup.task, is_default_mode=action == modes[0])
    if suite:
        _share_envs(chosen, len(suite), settings or {})
    if "worst_regret" in chosen:
        setups = [replace(explicit, world=w) for w in (suite.values() if suite else [setup.world])]
        longest = max(map(PROFILES[setup.task].steps_an_episode, setups))
        _use_whole_episodes(chosen, int(longest), settings)
    idle = {"verbose", "stats_window_size"}  # runs log through TensorBoard alone
    if not isinstance(env.action_space, Box) or (has_shares and algo in ON_POLICY):
        idle.add("log_std")
    for name in sorted(idle & set(settings or ())):
        hint = "; the time shares have shares.log_std" if has_shares and name == "log_std" else ""
        problem = f"the setting {name} changes nothing with action={action!r}"
        warnings.warn(problem + hint, stacklevel=2)
    default_steps = chosen.pop("steps", None)
    return Job(
        explicit,
        algo,
        checks.whole_number("steps", default_steps if steps is None else steps, 1),
        checks.whole_number("seed", seed, 0, MOST_SEED),
        chosen,
        suite,
        ladder,
    )


def _share_settings(
    stated: Mapping[str, Any], algo: str, ladder: Mapping[str, World], action_scale: float | None
) -> dict[str, Any]:
    """All of them, so that a run's record is whole: Energy's preset with the `stated` changes."""
    changes = dict(stated)
    part = checks.positive_number("the setting shares.part", changes.pop("part"))
    if part >= 1:
        raise ValueError(f"the setting shares.part must be below 1, not {part:g}")
    setups = {name: Setup(SHARE_TASK, world, None, action_scale) for name, world in ladder.items()}
    with naming("shares"):
        return {"part": part} | make_job(setups, algo, settings=changes).settings


def _check_aids(chosen: Mapping[str, Any], algo: str, task: str, is_default_mode: bool) -> None:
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
            raise ValueError(f"the setting {aid} is for the {tasks} task")
    if chosen.get("briefed") and not (algo in ON_POLICY and is_default_mode):
        raise ValueError("the setting briefed is for ppo and a2c, in a task's default action mode")


def _shared(setups: Mapping[str, Setup]) -> Setup:
    """The first, if all have its task and actions. The largest action scale serves them all."""
    if len({(setup.task, setup.action) for setup in setups.values()}) != 1:
        raise ValueError("a suite needs one or more scenarios, all with one task and action mode")
    scales = [setup.action_scale for setup in setups.values() if setup.action_scale is not None]
    return replace(next(iter(setups.values())), action_scale=max(scales, default=None))


def _share_envs(chosen: dict[str, Any], scenarios: int, stated: Mapping[str, Any]) -> None:
    """Each sub-env keeps one scenario, so every scenario needs as many groups of twins."""
    envs, unit = chosen.get("envs", 1), scenarios * chosen.get("twins", 1)
    if envs == 1 and unit == scenarios and not (chosen.get("briefed") or "shares" in chosen):
        return  # a single env
    chosen["envs"] = -(-envs // unit) * unit
    if "envs" in stated and envs % unit:
        warnings.warn(
            f"the setting envs is raised from {envs} to {chosen['envs']}, so that each of the "
            f"suite's {scenarios} scenarios is played as often, with its twins",
            stacklevel=3,
        )
    if {"n_epochs", "batch_size"} <= chosen.keys() and "batch_size" not in stated:
        chosen["batch_size"] = chosen["batch_size"] * chosen["envs"] // envs  # all stay full
    if "buffer_size" in chosen and chosen["envs"] >= 2 * envs:  # as many updates for each step
        chosen.setdefault("gradient_steps", chosen["envs"] // envs)


def _use_whole_episodes(
    chosen: dict[str, Any], episode_steps: int, settings: Mapping[str, Any] | None
) -> None:
    """Twins are compared at an episode's end, so a rollout must hold whole episodes."""
    if chosen.get("twins", 1) == 1 or "n_steps" not in chosen:
        raise ValueError("the setting worst_regret needs the settings twins and n_steps")
    if "n_steps" in (settings or {}) and chosen["n_steps"] % episode_steps:
        raise ValueError(f"n_steps must be a multiple of an episode's {episode_steps} steps")
    chosen["n_steps"] = -(-chosen["n_steps"] // episode_steps) * episode_steps


def _preset(algo: str, action: str, task: str, on_suite: bool) -> dict[str, Any]:
    if algo not in _TUNED:
        return {"steps": _STOCK_STEPS}
    tables = tomllib.loads(_PRESETS.read_text())[algo]
    mode = tables.get(action, {})
    is_default_mode = action == action_modes(algo, task)[0]
    parts = (
        tables.get("all", {}),
        tables.get(mode.pop("like", None), {}),
        mode,
        tables.get(task, {}),
        mode.get(task, {}),
        tables.get("suite", {}).get(task, {}) if on_suite and is_default_mode else {},
    )
    preset = reduce(changed, parts)
    return {key: value for key, value in preset.items() if value != "unset" and key not in PROFILES}
