"""The Gymnasium envs of Quality and Budget."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.arguments import constructors
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import PAPER
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.timed import TimedEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.tasks.levels.modes import joint_actions
from tilemcast_env.tasks.levels.rules import BudgetTask, LevelTask, QualityTask


class QualitySuite(SuiteTask):
    rules = QualityTask
    action_entries: ClassVar = {"level": None, "joint": (1, 1)}


class BudgetSuite(SuiteTask):
    rules = BudgetTask
    action_entries = QualitySuite.action_entries


_QUALITY = constructors(QualitySuite, PAPER, action="level", action_scale=None)
_BUDGET = constructors(BudgetSuite, PAPER, action="level", action_scale=None)


class _WithLevels(TimedEnv[LevelTask]):
    def action_for(self, *, time_s: ArrayLike, level: ArrayLike) -> Floats32:
        """The `joint` action for a quality level and a TDMA time allocation, in the next frame.

        Args:
            time_s: (viewers,) or (envs, viewers), the time for each viewer's load, as in Energy.
            level: an index into `ladder_bps`, or (envs,). It counts on a segment's first frame.

        Returns:
            An action for `step`.

        Example:
            >>> env = gym.make("TileMcast/Quality-v0", action="joint").unwrapped
            >>> observation, info = env.reset(seed=0)
            >>> action = env.action_for(time_s=env.state.loads, level=2)
        """
        tilts = self._tilts_for(time_s)
        levels = checks.for_each("envs", "level", level, (len(tilts),))
        counts = np.empty(len(tilts), np.int64)
        for rows, task in self._task.plain_tasks():  # a suite's ladders may differ in length
            counts[rows] = len(task.world.scenario.ladder_bps)
        for env in np.flatnonzero((levels % 1 != 0) | (levels < 0) | (levels >= counts)):
            raise ValueError(
                f"level must be a whole number from 0 to {counts[env] - 1}, not {levels[env]:g}"
            )
        return joint_actions(levels, counts, tilts)[self._own_envs]

    def oracle_return(self) -> Any:
        """The best return of the whole present episode, with all its frames known in advance.

        Returns:
            A float; in a vector env, (envs,).

        Example:
            >>> env = gym.make("TileMcast/Quality-v0")
            >>> observation, info = env.reset(seed=0)
            >>> round(env.unwrapped.oracle_return(), 1)
            87.6
        """
        return self._own_numbers(self._read("oracle").oracle_return())


class QualityEnv(_WithLevels, SingleEnv[LevelTask]):
    """`TileMcast/Quality-v0`: pick one video rate for all, under an energy limit for each frame.

    The observation is Energy's, with each viewer's recent mean gain, the level in force and the
    time left. A delivered frame earns its level's QoE (`utility`). One that needs more than
    `energy_limit_j` is lost, and earns `-outage_penalty`. A change of level costs `switch_penalty`
    times the change of QoE. The episode is terminated after `frames`. See docs/tasks/quality.md.

    Args:
        action: `level` is Discrete, an index into `ladder_bps`, with one step for each segment of
            `segment_frames` and optimal TDMA times. `joint` is Box(-1, 1, (1 + viewers,)), with one
            step a frame. Its first entry picks the level, and the others divide time as in Energy.
        action_scale: for `joint`, as in Energy.

    Example:
        >>> gym.make("TileMcast/Quality-v0", scenario="cell", energy_limit_j=0.02).action_space
        Discrete(6)
    """

    __init__ = _QUALITY.single


class BudgetEnv(_WithLevels, SingleEnv[LevelTask]):
    """`TileMcast/Budget-v0`: pick one video rate for all, under an energy budget for the episode.

    The observation is Quality's, with the budget left. A delivered frame earns its level's QoE
    (`utility`), less the cost of a change of level. The episode is terminated after `frames`, or by
    the first frame that `energy_budget_j` cannot pay for, which earns 0. See docs/tasks/budget.md.

    Args:
        action: `level` is Discrete, an index into `ladder_bps`, with one step for each segment of
            `segment_frames` and optimal TDMA times. `joint` is Box(-1, 1, (1 + viewers,)), with one
            step a frame. Its first entry picks the level, and the others divide time as in Energy.
        action_scale: for `joint`, as in Energy.

    Example:
        >>> gym.make("TileMcast/Budget-v0", scenario="cell", energy_budget_j=2).action_space
        Discrete(6)
    """

    __init__ = _BUDGET.single


class QualityVectorEnv(_WithLevels, NativeVectorEnv[LevelTask]):
    """Many episodes of `QualityEnv` side by side, as `gym.make_vec` makes them."""

    __init__ = _QUALITY.vector


class BudgetVectorEnv(_WithLevels, NativeVectorEnv[LevelTask]):
    """Many episodes of `BudgetEnv` side by side, as `gym.make_vec` makes them."""

    __init__ = _BUDGET.vector
