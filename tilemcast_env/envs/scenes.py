"""A moment of a task, worked out into a scene. Only a render pays for this."""

import numpy as np

from tilemcast_env.envs.level_task import LevelTask
from tilemcast_env.envs.task import Moment, Task
from tilemcast_env.render.scene import Scene
from tilemcast_env.scenarios.one_frame import Schedule, solve_frame, timed_schedule


def scene_of(task: Task, row: int, moment: Moment) -> Scene:
    scenario = task.world.scenario
    view = (*task.world.geometry.angles_deg(moment.directions), moment.gains)
    basics = (scenario, task.name, moment.frame, *view)
    if not isinstance(task, LevelTask):
        oracle = solve_frame(scenario, *view)
        if moment.action is None:
            return Scene(*basics, None, oracle)
        return Scene(*basics, _played(task, moment, oracle, scenario.rate_bps), oracle)

    ladder = task.ladder
    choosing = moment.frame % ladder.segment_frames == 0
    oracle_level = task.hindsight.best_level(row, moment) if choosing else moment.level
    oracle = solve_frame(scenario, *view, rate_bps=scenario.ladder_bps[oracle_level])
    spent_j = moment.spent_j if ladder.has_budget else None
    if moment.action is None:
        return Scene(*basics, None, oracle, None, oracle_level, spent_j)
    level = int(task.levels_in_force(moment.action, np.array(moment.frame), np.array(moment.level)))
    rate_bps = scenario.ladder_bps[level]
    played = _played(task, moment, solve_frame(scenario, *view, rate_bps=rate_bps), rate_bps)
    is_lost = played.energy_j + (spent_j or 0) > ladder.allowance_j
    return Scene(*basics, played, oracle, level, oracle_level, spent_j, is_lost)


def _played(task: Task, moment: Moment, optimal: Schedule, rate_bps: float) -> Schedule:
    """The schedule of the moment's action, group by group."""
    if task.shares is None:
        return optimal
    if task.shares.by_group:
        entries = [sum(1 << viewer for viewer in group.viewers) - 1 for group in optimal.groups]
    else:
        entries = [min(group.viewers, key=moment.gains.__getitem__) for group in optimal.groups]
    tilts = np.clip(moment.action[-task.shares.size :], -1, 1)[entries]
    weights = np.exp(task.shares.scale * tilts) * [len(group.tiles) for group in optimal.groups]
    return timed_schedule(task.world.scenario, optimal.groups, moment.gains, weights, rate_bps)
