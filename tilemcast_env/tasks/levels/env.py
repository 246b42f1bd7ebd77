"""The Gymnasium envs of Quality and Budget."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import PAPER, EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.timed import TimedEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.suites.loading import SuiteLike
from tilemcast_env.tasks.levels.modes import joint_actions
from tilemcast_env.tasks.levels.rules import BudgetTask, LevelTask, QualityTask


class QualitySuite(SuiteTask):
    rules = QualityTask
    action_entries: ClassVar = {"level": None, "joint": (1, 1)}


class BudgetSuite(SuiteTask):
    rules = BudgetTask
    action_entries = QualitySuite.action_entries


class _WithLevels(TimedEnv[LevelTask]):
    def action_for(self, *, time_s: ArrayLike, level: ArrayLike) -> Floats32:
        """The next `joint` action that picks this level, and divides the frame as these times do.

        `time_s` is as in Energy. `level` counts only on a segment's first frame, and in a vector
        env may be (envs,).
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
        """The best return of the whole present episode, in hindsight."""
        returns = self._read("oracle").oracle_return()[self._own_envs]
        return returns if returns.ndim else returns.item()


class _LevelEnv(_WithLevels, SingleEnv[LevelTask]):
    _kind: ClassVar[type[SuiteTask]]

    def __init__(
        self,
        scenario: ScenarioLike = PAPER,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "level",
        action_scale: float | None = None,
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        """Args:
        scenario: anything that `load_scenario` takes.
        suite: in place of a scenario, anything that `load_suite` takes.
        max_viewers: to how many a suite is padded; by default its most.
        action: `level` is Discrete(L), with one step a segment and optimal times. `joint` is
            Box(-1, 1, (1 + K,)), with one step a frame: a level, then time shares as in Energy.
        action_scale: for `joint`; by default the least that reaches the optimum in every frame.
        by_viewer: add each viewer's outcomes to `info`, such as `viewer_rate_bps`.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `viewers`.
        """
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        options = {"action": action, "action_scale": action_scale}
        task = self._task_from(self._kind, source, None, fields, **options)
        super().__init__(task, render_mode, by_viewer)


class QualityEnv(_LevelEnv):
    """`TileMcast/Quality-v0`: the best video under an energy limit for each frame (Problem 3).

    The observation is Energy's, with each viewer's recent mean gain, the level in force and the
    time left. A delivered frame earns its level's utility. One that needs more than
    `energy_limit_j` is lost, and earns -`outage_penalty`. A change of level costs `switch_penalty`
    times the change of utility. The episode is terminated after `frames` frames.
    """

    _kind = QualitySuite


class BudgetEnv(_LevelEnv):
    """`TileMcast/Budget-v0`: the best video from one energy budget for the whole episode.

    The observation is Quality's, with the budget left. A delivered frame earns its level's utility,
    less the cost of a change of level. The episode is terminated after `frames` frames, or by the
    first frame that `energy_budget_j` cannot pay for. That frame earns 0.
    """

    _kind = BudgetSuite


class _LevelVectorEnv(_WithLevels, NativeVectorEnv[LevelTask]):
    _kind: ClassVar[type[SuiteTask]]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = PAPER,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "level",
        action_scale: float | None = None,
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        suite_block: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model, suite_block)
        options = {"action": action, "action_scale": action_scale}
        task = self._task_from(self._kind, source, num_envs, fields, **options)
        super().__init__(task, autoreset_mode, render_mode, by_viewer)


class QualityVectorEnv(_LevelVectorEnv):
    """`num_envs` of `QualityEnv`, which explains the arguments.

    In a suite, each scenario gets neighbouring sub-envs, in multiples of `suite_block`.
    """

    _kind = QualitySuite


class BudgetVectorEnv(_LevelVectorEnv):
    """`num_envs` of `BudgetEnv`, which explains the arguments.

    In a suite, each scenario gets neighbouring sub-envs, in multiples of `suite_block`.
    """

    _kind = BudgetSuite
