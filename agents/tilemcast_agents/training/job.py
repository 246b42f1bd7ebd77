"""A training job: an env, an algorithm and all its settings, made from a preset."""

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
from tilemcast_agents.policies.provenance import fingerprints_of
from tilemcast_agents.runs import SHARE_PREFIX, Parent, split_shares
from tilemcast_agents.seeds import MOST_SEED
from tilemcast_agents.tasks.levels.joint import SHARE_TASK, ladder_suite
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.presets import (
    TUNED,
    load_preset,
    with_even_envs,
    with_whole_episodes,
)
from tilemcast_agents.training.settings import ON_POLICY, check_aids, checked_settings
from tilemcast_env import Scenario, checks
from tilemcast_env.toolkit import PATH_FIELDS, TASKS, NativeVectorEnv, SingleEnv, World, naming

# `stock-NAME` is Stable-Baselines3's own MlpPolicy and defaults, on one env.
ALGORITHMS = (*TUNED, *(f"stock-{name}" for name in TUNED))
_SAMPLE_MEANS = 16


@dataclass(frozen=True)
class Job:
    """One training run, with no default left open.

    Attributes:
        setup: the env, with its action mode and scale. With a `suite`, it holds the first world.
        steps: the env steps to train for.
        settings: the preset, with the user's changes.
        suite: the worlds that it trains on, by name.
        frames_a_step: the env steps in one step of the learner.
        stages: the jobs that are trained in its place, in order, if one model does not learn it.
        first_weights: the actor of its `parent`. A resumed job has its checkpoint instead.
    """

    setup: Setup
    algo: str
    steps: int
    seed: int
    settings: dict[str, Any]
    suite: dict[str, World] | None = None
    frames_a_step: int = 1
    stages: tuple["Job", ...] = ()
    parent: Parent | None = None
    first_weights: dict[str, np.ndarray] | None = None

    @property
    def model_steps(self) -> int:
        """The number of steps that the learner takes."""
        return max(-(-self.steps // self.frames_a_step), 1)

    @property
    def worlds(self) -> list[World]:
        return list(self.suite.values()) if self.suite else [self.setup.world]

    @property
    def viewers(self) -> int:
        """The largest number of viewers in its worlds, to which a suite is padded."""
        return max(world.scenario.viewers for world in self.worlds)

    def single(self) -> SingleEnv[Any]:
        return self.setup.single(**_suite_options(self.suite))

    def vector(self, envs: int, twins: int = 1, **options: Any) -> NativeVectorEnv[Any]:
        blocks = {"suite_block": twins} if self.suite else {}
        return self.setup.vector(envs, **_suite_options(self.suite), **blocks, **options)

    def training_envs(self) -> NativeVectorEnv[Any]:
        """The vector env that its settings ask for, as Stable-Baselines3 needs it."""
        envs, twins = self.settings.get("envs", 1), self.settings.get("twins", 1)
        return self.vector(envs, twins, autoreset_mode="SameStep")

    @cached_property
    def inputs(self) -> dict[str, list[Any]]:
        """Digests of its traces and samples of the user's models, to check when it resumes."""
        world, inputs = (
            self.setup.world,
            dict[str, list[Any]](fingerprints_of(self.worlds, bool(self.suite))),
        )
        for keyword in world.plugins:
            one, other = (_sample(getattr(world, keyword), world.scenario) for _ in range(2))
            if one == other:  # or it has random numbers of its own, and cannot be recognised
                inputs[keyword] = one
        return inputs

    def description(self) -> dict[str, Any]:
        """The job as JSON values. Equal descriptions train to equal weights."""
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
            **({"parent": self.parent.model_dump(mode="json")} if self.parent else {}),
        }


def _sample(model: Any, scenario: Scenario) -> list[float]:
    """A few means of one episode that a user's model draws, to be compared across machines."""
    values = np.ravel(model.sample(np.random.default_rng(0), scenario)).astype(float)
    return [float(part.mean()) for part in np.array_split(values, _SAMPLE_MEANS) if part.size]


def _suite_options(suite: dict[str, World] | None) -> dict[str, Any]:
    return {"scenario": None, "suite": suite} if suite else {}


def portable(scenario: Scenario) -> dict[str, Any]:
    """A scenario's fields as JSON values, with paths that hold from any working folder."""
    fields = scenario.model_dump(mode="json")
    for name in PATH_FIELDS:
        fields[name] = fields[name] and str(Path(fields[name]).expanduser().absolute())
    return fields


def action_modes(algo: str, task: str) -> tuple[str, ...]:
    """The action modes that an algorithm can learn in a task, its default first."""
    family = checks.one_of("algo", algo, ALGORITHMS).removeprefix("stock-")
    return PROFILES[task].algorithms.get(family, ())


def make_job(
    setup: Setup | Mapping[str, Setup],
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    settings: Mapping[str, Any] | None = None,
    preset: Mapping[str, Any] | None = None,
    parent: Parent | None = None,
) -> Job:
    """The job for a scenario's setup, or for a suite's setups by name.

    `settings` are the user's changes to the algorithm's preset. A resumed run brings the `preset`
    that it began with, and so does one that starts from a `parent`.
    """
    if parent and parent.record.suite and not parent.record.settings.get("briefed"):
        setup = {"scenario": setup} if isinstance(setup, Setup) else setup  # padded as it was
    suite = None
    if not isinstance(setup, Setup):
        suite, setup = {name: each.world for name, each in setup.items()}, _suite_setup(setup)
    action = _action_mode(algo, setup)
    env = replace(setup, action=action).single(**_suite_options(suite))
    setup = replace(setup, action=action, action_scale=env.action_scale)
    _must_have_as_many_levels(setup.task, suite or {})

    defaults = load_preset(algo, action, setup.task, bool(suite)) if preset is None else {**preset}
    default_steps = defaults.pop("steps", None)
    steps = checks.whole_number("steps", default_steps if steps is None else steps, 1)
    seed = checks.whole_number("seed", seed, 0, MOST_SEED)
    stated = checked_settings(algo.removeprefix("stock-"), settings) if settings else {}
    job = Job(setup, algo, steps, seed, defaults | stated, suite, parent=parent)

    if split_shares(defaults)[1]:
        job = _in_two_stages(job, stated, is_resumed=preset is not None)
    elif split_shares(stated)[1]:
        raise ValueError("the settings of shares need action='joint', and no stock- algorithm")
    else:
        job = _fitted(job, stated)
    _warn_of_idle(job, stated, has_box=isinstance(env.action_space, Box))
    return job


def _suite_setup(setups: Mapping[str, Setup]) -> Setup:
    """A suite's first setup, with the largest action scale, which serves all its scenarios."""
    if len({(setup.task, setup.action) for setup in setups.values()}) != 1:
        raise ValueError("a suite needs one or more scenarios, all with one task and action mode")
    scales = [setup.action_scale for setup in setups.values() if setup.action_scale is not None]
    return replace(next(iter(setups.values())), action_scale=max(scales, default=None))


def _action_mode(algo: str, setup: Setup) -> str:
    """The setup's action mode, or else the algorithm's default."""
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
    return action


def _must_have_as_many_levels(task: str, suite: Mapping[str, World]) -> None:
    by_count = {len(world.scenario.ladder_bps): name for name, world in suite.items()}
    if len(by_count) > 1 and "ladder_bps" in TASKS[task].rules.shaping_fields:
        counts = " and ".join(f"{name!r} has {count}" for count, name in by_count.items())
        raise ValueError(f"a run plays ladders of one number of levels, but {counts}")


def _fitted(job: Job, stated: Mapping[str, Any], needs_vector_env: bool = False) -> Job:
    """The job with its settings checked against its task, and fitted to its suite and episodes."""
    settings, task = job.settings, job.setup.task
    check_aids(settings, job.algo, task, job.setup.action == action_modes(job.algo, task)[0])
    if settings.get("keep_parent") and not job.parent:
        raise ValueError("the setting keep_parent is for a run that starts from another")
    if job.suite:
        settings = with_even_envs(settings, len(job.suite), stated, needs_vector_env)
    if "worst_regret" in settings:
        setups = [replace(job.setup, world=world) for world in job.worlds]
        longest = max(map(PROFILES[task].steps_an_episode, setups))
        settings = with_whole_episodes(settings, int(longest), stated)
    return replace(job, settings=settings)


def _in_two_stages(job: Job, stated: Mapping[str, Any], is_resumed: bool) -> Job:
    """A `joint` job with its stages: Energy's time shares, and then a level for each segment.

    Its own settings hold those of both stages, so that a run's record is whole.
    """
    changes = split_shares(job.settings)[1]
    if not 0 < (part := changes.pop("part")) < 1:
        raise ValueError(f"the setting shares.part must lie between 0 and 1, not {part:g}")
    mode, ladder = action_modes(job.algo, SHARE_TASK)[0], ladder_suite(job.worlds)
    preset = {} if is_resumed else load_preset(job.algo, mode, SHARE_TASK, on_suite=True)
    preset.pop("steps", None)
    setup = Setup(SHARE_TASK, next(iter(ladder.values())), mode, job.setup.action_scale)
    shares = Job(setup, job.algo, math.ceil(part * job.steps), job.seed, preset | changes, ladder)
    with naming("shares"):
        shares = _fitted(shares, changes)

    both = job.settings | {SHARE_PREFIX + name: value for name, value in shares.settings.items()}
    both = _fitted(replace(job, settings=both), stated, needs_vector_env=True).settings
    segments = (min(w.scenario.segment_frames, w.scenario.frames) for w in job.worlds)
    level = replace(job, steps=job.steps - shares.steps, frames_a_step=math.gcd(*segments))
    if "learning_starts" in both.keys() - stated.keys():  # so that a short run learns too
        both = both | {"learning_starts": min(both["learning_starts"], level.model_steps // 4)}
    level = replace(level, settings=split_shares(both)[0])
    return replace(job, settings=both, stages=(shares, level))


def _warn_of_idle(job: Job, stated: Mapping[str, Any], has_box: bool) -> None:
    """Warn of stated settings that change nothing, and of a learner that would never start."""
    logging = [name for name in stated if name.endswith(("verbose", "stats_window_size"))]
    idle = dict.fromkeys(logging, ", since runs log through TensorBoard")
    if not has_box:
        idle["log_std"] = f" with action={job.setup.action!r}"
    elif job.stages and job.algo in ON_POLICY:
        idle["log_std"] = " in a choice of level; the time shares have shares.log_std"
    for name in sorted(idle.keys() & stated.keys()):
        warnings.warn(f"the setting {name} changes nothing{idle[name]}", stacklevel=3)
    for stage in job.stages or [job]:
        if (wait := stage.settings.get("learning_starts", 0)) >= stage.model_steps:
            problem = f"the learner takes {stage.model_steps} steps, and learning_starts is {wait}"
            warnings.warn(f"{problem}, so it will not learn. Raise steps", stacklevel=3)
