"""Playing given episodes with a policy."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from tilemcast_env import checks
from tilemcast_env.envs import single, vector
from tilemcast_env.envs.base import TaskHolder
from tilemcast_env.envs.registration import ENV_IDS
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.world import World, make_world

Policy: TypeAlias = Callable[[Any], Any]
"""Maps an observation to an action. If it has `reset()`, that is called before each episode."""

TASKS = tuple(ENV_IDS)
_VIEWER_FRAMES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Setup:
    """All that makes an env: a task in a world, with an action mode and scale or their defaults."""

    task: str
    world: World
    action: str | None = None
    action_scale: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("task", self.task, TASKS)

    def single(self, **options: Any) -> Any:
        return getattr(single, f"{self.task.title()}Env")(**self._options(), **options)

    def vector(self, envs: int, **options: Any) -> Any:
        return getattr(vector, f"{self.task.title()}VectorEnv")(envs, **self._options(), **options)

    def _options(self) -> dict[str, Any]:
        options = {"scenario": self.world, "action": self.action, "action_scale": self.action_scale}
        return {name: value for name, value in options.items() if value is not None}


def make_setup(
    task: str | None,
    scenario: ScenarioLike,
    action: str | None,
    action_scale: float | None,
    overrides: Mapping[str, Any],
) -> Setup:
    """The task is `energy` unless given. An env as `scenario` brings its own, with its actions."""
    world = make_world(scenario, **overrides)
    if not hasattr(scenario, "unwrapped") or task not in (None, (own := setup_of(scenario)).task):
        return Setup(task or "energy", world, action, action_scale)
    if action_scale is None and action in (None, own.action):
        action_scale = own.action_scale
    return Setup(own.task, world, action or own.action, action_scale)


def core_of(env: Any) -> Any:
    """This project's env, inside any wrappers or `make_sb3_vec_env`."""
    outer = getattr(env, "unwrapped", env)
    core = getattr(outer, "envs", outer)
    if not isinstance(core, TaskHolder):
        raise ValueError(
            f"expected a TileMcast env, or the native vector env of gym.make_vec, not {env!r}"
        )
    return core


def setup_of(env: Any) -> Setup:
    core = core_of(env)
    return Setup(core._task.name, core._world, core.action_mode, core.action_scale)


def batches(world: World, seeds: range) -> Iterator[range]:
    """`seeds` in pieces whose whole episodes fit in memory."""
    size = max(_VIEWER_FRAMES_AT_ONCE // (world.scenario.viewers * world.scenario.frames), 1)
    return (seeds[start : start + size] for start in range(0, len(seeds), size))


def play(setup: Setup, policy_for: Callable[[Any], Policy], seeds: range) -> dict[str, Floats]:
    """`reward` and each info, (episodes, steps), with zeros after an episode's end.

    `policy_for(env)` gives the policy. If that is `batched`, it plays many episodes at once.
    """
    env = setup.single()
    policy = policy_for(env)
    if getattr(policy, "batched", False):
        parts = [_play_batch(setup, policy_for, part) for part in batches(setup.world, seeds)]
    else:
        parts = [_play_one(env, policy, seed) for seed in seeds]
    steps = max(part["reward"].shape[1] for part in parts)
    return {
        key: np.concatenate([np.pad(p[key], ((0, 0), (0, steps - p[key].shape[1]))) for p in parts])
        for key in parts[0]
    }


def restart(policy: Policy) -> None:
    if hasattr(policy, "reset"):
        policy.reset()


def _play_one(env: Any, policy: Policy, seed: int) -> dict[str, Floats]:
    observation, _ = env.reset(seed=seed)
    restart(policy)
    steps, terminated, truncated = [], False, False
    while not (terminated or truncated):
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        steps.append(info | {"reward": reward})
    return {key: np.array([[step[key] for step in steps]], float) for key in steps[0]}


def _play_batch(
    setup: Setup, policy_for: Callable[[Any], Policy], seeds: range
) -> dict[str, Floats]:
    envs = setup.vector(len(seeds))
    policy = policy_for(envs)
    observations, _ = envs.reset(seed=seeds[0])
    restart(policy)
    playing = np.ones(len(seeds), bool)
    columns = defaultdict(list)
    while playing.any():
        observations, rewards, terminated, truncated, infos = envs.step(policy(observations))
        for key, values in (infos | {"reward": rewards}).items():
            if not key.startswith("_"):
                columns[key].append(np.where(playing, values, 0.0))
        playing &= ~(terminated | truncated)
    return {key: np.stack(values, axis=1) for key, values in columns.items()}
