"""The table of tasks, and their registration with Gymnasium."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import gymnasium as gym

from tilemcast_env.envs import single, vector
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.task import Task
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks import delayed, energy, levels, multi_quality
from tilemcast_env.tasks.delayed.env import DelayedSuite
from tilemcast_env.tasks.energy.env import EnergySuite
from tilemcast_env.tasks.levels.env import BudgetSuite, QualitySuite
from tilemcast_env.tasks.multi_quality.env import MultiQualitySuite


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


def register() -> None:
    """Saved specs hold the entry points, so these stay the same wherever a class lives."""
    for spec in TASKS.values():
        setattr(single, spec.single.__name__, spec.single)
        setattr(vector, spec.vector.__name__, spec.vector)
        gym.register(
            spec.env_id,
            entry_point=f"{single.__name__}:{spec.single.__name__}",
            vector_entry_point=f"{vector.__name__}:{spec.vector.__name__}",
        )
