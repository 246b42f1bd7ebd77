"""What to train: an algorithm's name and preset, resolved into explicit settings."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.seeds import MOST_SEED
from tilemcast_agents.tasks.levels.joint import SHARE_TASK, ladder_suite
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.presets import (
    ON_POLICY,
    TUNED,
    check_aids,
    divide_envs,
    load_preset,
    use_whole_episodes,
)
from tilemcast_agents.training.settings import checked_settings, dotted, of_shares
from tilemcast_env import Scenario, checks
from tilemcast_env.toolkit import TASKS, NativeVectorEnv, SingleEnv, World, naming

# `stock-NAME` is Stable-Baselines3's own MlpPolicy and defaults, on one env.
ALGORITHMS = (*TUNED, *(f"stock-{name}" for name in TUNED))
_SAMPLE_MEANS = 16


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
        if not self.ladder:
            return None
        settings, first = of_shares(self.settings), next(iter(self.ladder.values()))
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

    @cached_property
    def inputs(self) -> dict[str, list[Any]]:
        """What the description only names: the recordings, and what a user's own models draw."""
        world, inputs = self.setup.world, dict[str, list[Any]](self.fingerprints())
        for keyword in world.plugins:
            one, other = (_sample(getattr(world, keyword), world.scenario) for _ in range(2))
            if one == other:  # or it has random numbers of its own, and cannot be recognised
                inputs[keyword] = one
        return inputs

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


def _sample(model: Any, scenario: Scenario) -> list[float]:
    """A few means of one episode. Unlike a digest, they can be compared across machines."""
    values = np.ravel(model.sample(np.random.default_rng(0), scenario)).astype(float)
    return [float(part.mean()) for part in np.array_split(values, _SAMPLE_MEANS) if part.size]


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

    chosen = load_preset(algo, action, setup.task, bool(suite)) if preset is None else dict(preset)
    has_shares = bool(of_shares(chosen))
    stated = checked_settings(algo.removeprefix("stock-"), settings) if settings else {}
    chosen |= stated
    worlds, ladder = list(suite.values()) if suite else [setup.world], None
    _must_have_as_many_levels(setup.task, suite or {})
    if has_shares:
        ladder = ladder_suite(worlds)
        chosen |= _share_settings(of_shares(chosen), algo, ladder, env.action_scale)
    elif of_shares(chosen):
        raise ValueError("the settings of shares need action='joint', and no stock- algorithm")
    check_aids(chosen, algo, setup.task, is_default_mode=action == modes[0])
    if suite:
        divide_envs(chosen, len(suite), stated)
    if "worst_regret" in chosen:
        setups = [replace(explicit, world=world) for world in worlds]
        longest = max(map(PROFILES[setup.task].steps_an_episode, setups))
        use_whole_episodes(chosen, int(longest), stated)
    default_steps = chosen.pop("steps", None)
    job = Job(
        explicit,
        algo,
        checks.whole_number("steps", default_steps if steps is None else steps, 1),
        checks.whole_number("seed", seed, 0, MOST_SEED),
        chosen,
        suite,
        ladder,
    )
    if has_shares and "learning_starts" in chosen.keys() - stated.keys():  # a short run learns too
        chosen["learning_starts"] = min(chosen["learning_starts"], job.model_steps // 4)
    _warn_of_idle(job, stated, has_box=isinstance(env.action_space, Box))
    return job


def _must_have_as_many_levels(task: str, suite: Mapping[str, World]) -> None:
    by_count = {len(world.scenario.ladder_bps): name for name, world in suite.items()}
    if len(by_count) > 1 and "ladder_bps" in TASKS[task].rules.shaping_fields:
        counts = " and ".join(f"{name!r} has {count}" for count, name in by_count.items())
        raise ValueError(f"a run plays ladders of one number of levels, but {counts}")


def _share_settings(
    changes: dict[str, Any], algo: str, ladder: Mapping[str, World], action_scale: float | None
) -> dict[str, Any]:
    """All of them, so that a run's record is whole: Energy's preset with these `changes`."""
    part = changes.pop("part")
    if not 0 < part < 1:
        raise ValueError(f"the setting shares.part must lie between 0 and 1, not {part:g}")
    setups = {name: Setup(SHARE_TASK, world, None, action_scale) for name, world in ladder.items()}
    with naming("shares"):
        whole = make_job(setups, algo, settings=changes).settings
    return dotted({"shares": {"part": part} | whole})


def _warn_of_idle(job: Job, stated: Mapping[str, Any], has_box: bool) -> None:
    idle = dict.fromkeys(("verbose", "stats_window_size"), ", since runs log through TensorBoard")
    if not has_box:
        idle["log_std"] = f" with action={job.setup.action!r}"
    elif job.shares and job.algo in ON_POLICY:
        idle["log_std"] = " in a choice of level; the time shares have shares.log_std"
    for name in sorted(idle.keys() & stated.keys()):
        warnings.warn(f"the setting {name} changes nothing{idle[name]}", stacklevel=3)
    if (wait := job.settings.get("learning_starts", 0)) >= job.model_steps:
        problem = f"the learner takes {job.model_steps} steps, and learning_starts is {wait}"
        warnings.warn(f"{problem}, so it will not learn. Raise steps", stacklevel=3)


def _shared(setups: Mapping[str, Setup]) -> Setup:
    """The first, if all have its task and actions. The largest action scale serves them all."""
    if len({(setup.task, setup.action) for setup in setups.values()}) != 1:
        raise ValueError("a suite needs one or more scenarios, all with one task and action mode")
    scales = [setup.action_scale for setup in setups.values() if setup.action_scale is not None]
    return replace(next(iter(setups.values())), action_scale=max(scales, default=None))
