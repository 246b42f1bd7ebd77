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
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        options = {"action": action, "action_scale": action_scale}
        task = self._task_from(self._kind, source, None, fields, **options)
        super().__init__(task, render_mode, by_viewer)


class QualityEnv(_LevelEnv):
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

    _kind = QualitySuite


class BudgetEnv(_LevelEnv):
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
    """Many episodes of `QualityEnv` side by side, as `gym.make_vec` makes them."""

    _kind = QualitySuite


class BudgetVectorEnv(_LevelVectorEnv):
    """Many episodes of `BudgetEnv` side by side, as `gym.make_vec` makes them."""

    _kind = BudgetSuite
