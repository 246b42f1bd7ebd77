"""The table of tasks, and their envs by id: for Gymnasium and for PettingZoo."""

from collections.abc import Collection, Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium as gym

from tilemcast_env import checks
from tilemcast_env.envs import single, vector
from tilemcast_env.envs.arguments import complete_docstrings
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.task import Task
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks import delayed, energy, levels, multi_quality
from tilemcast_env.tasks.delayed.env import DelayedSuite
from tilemcast_env.tasks.energy.env import EnergySuite
from tilemcast_env.tasks.levels.env import BudgetSuite, QualitySuite
from tilemcast_env.tasks.multi_quality.env import MultiQualitySuite

if TYPE_CHECKING:
    from tilemcast_env.envs.parallel import ViewersEnv


class TaskSpec(NamedTuple):
    env_id: str
    rules: type[Task]
    single: type[single.SingleEnv[Any]]
    vector: type[vector.NativeVectorEnv[Any]]
    suite: type[SuiteTask]


TASKS = {
    spec.rules.name: spec
    for spec in (
        TaskSpec("TileMcast/Energy-v0", *energy.ENERGY, EnergySuite),
        TaskSpec("TileMcast/Quality-v0", *levels.QUALITY, QualitySuite),
        TaskSpec("TileMcast/Budget-v0", *levels.BUDGET, BudgetSuite),
        TaskSpec("TileMcast/MultiQuality-v0", *multi_quality.MULTI_QUALITY, MultiQualitySuite),
        TaskSpec("TileMcast/Delayed-v0", *delayed.DELAYED, DelayedSuite),
    )
}


def unread_fields(task: str) -> set[str]:
    """The scenario fields that change nothing in this task's env, with the built-in models."""
    return TASKS[task].single._reading.unread_fields(TASKS[task].rules)


def unread_keywords(
    task: str, worlds: Collection[World], keywords: Mapping[str, Any]
) -> dict[str, str]:
    """What `gym.make` would warn of, by field, if these keywords had made these worlds."""
    return TASKS[task].single._reading.unread_keywords(TASKS[task].rules, worlds, keywords)


def parallel_env(
    env_id: str,
    *,
    own_rewards: bool = False,
    by_viewer: bool = False,
    keep_absent: bool = False,
    **arguments: Any,
) -> "ViewersEnv":
    """A multi-agent env with an agent for each viewer. It needs the `multi-agent` extra.

    An agent observes its own features and then the frame's, and gives its own part of the action.

    Args:
        env_id: `TileMcast/Energy-v0`, `TileMcast/MultiQuality-v0` or `TileMcast/Delayed-v0`.
        own_rewards: give each agent its own term of the reward, not the team's. Energy has none.
        by_viewer: add each agent's own outcomes, such as `viewer_rate_bps`, to its info.
        keep_absent: in a suite, keep the viewers that only pad a scenario among the agents, with a
            reward of 0. SuperSuit, TorchRL and RLlib need that.
        **arguments: as for `gym.make`, such as `scenario` or `viewers`.

    Returns:
        A PettingZoo `ParallelEnv`. Its `gym_env` is the Gymnasium env beneath.

    Example:
        >>> tm.parallel_env("TileMcast/Delayed-v0", viewers=2).possible_agents
        ['viewer_0', 'viewer_1']
    """
    specs = {spec.env_id: spec for spec in TASKS.values()}
    name = env_id.removeprefix("tilemcast_env:") if isinstance(env_id, str) else env_id
    spec = specs[checks.one_of("id", name, specs)]
    # Those with no entry that serves all viewers at once.
    modes = [mode for mode, counts in spec.suite.action_entries.items() if counts and not counts[0]]
    if not modes:
        raise ValueError(f"{name} picks one level for all viewers, so none can have its own agent")
    action = arguments.setdefault("action", modes[0])
    if checks.one_of("action", action, spec.rules.action_modes) not in modes:
        raise ValueError(
            f"action={action!r} has no entry for each viewer, so none can have its own agent. "
            f"Use action={modes[0]!r}"
        )
    if checks.flag("own_rewards", own_rewards) and "viewer_reward" not in spec.rules.viewer_keys:
        raise ValueError(f"the reward of {name} is the team's alone, so there are no own_rewards")
    if find_spec("pettingzoo") is None:
        raise ImportError(
            "parallel_env needs the 'multi-agent' extra, but pettingzoo is not installed. "
            'In your clone of tilemcast-env, run: pip install ".[multi-agent]"'
        )
    from tilemcast_env.envs.parallel import ViewersEnv

    hidden_keys = () if checks.flag("by_viewer", by_viewer) else spec.rules.viewer_keys
    env = spec.single(by_viewer=by_viewer or own_rewards, **arguments)
    return ViewersEnv(env, own_rewards, hidden_keys, keep_absent)


def register() -> None:
    """Saved specs hold the entry points, so these stay the same wherever a class lives."""
    for spec in TASKS.values():
        complete_docstrings(spec.env_id, spec.single, spec.vector)
        setattr(single, spec.single.__name__, spec.single)
        setattr(vector, spec.vector.__name__, spec.vector)
        gym.register(
            spec.env_id,
            entry_point=f"{single.__name__}:{spec.single.__name__}",
            vector_entry_point=f"{vector.__name__}:{spec.vector.__name__}",
        )
