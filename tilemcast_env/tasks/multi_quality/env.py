"""The Gymnasium envs of MultiQuality."""

from typing import Any, ClassVar

from gymnasium.vector import AutoresetMode

from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import CELL, EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.unread import Reading
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Bools, Ints
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.suites.loading import SuiteLike
from tilemcast_env.tasks.multi_quality.frame import UNSERVED
from tilemcast_env.tasks.multi_quality.rules import MultiQualityTask


class MultiQualitySuite(SuiteTask):
    rules = MultiQualityTask
    action_entries: ClassVar = {"turn": None, "levels": (0, 1)}

    def action_masks(self) -> Any:
        return self._joined(lambda part: part.padding.masks(part.task.action_masks()))

    def next_viewer(self) -> Any:
        return self._joined(lambda part: part.task.next_viewer())

    def levels(self) -> Any:
        return self._joined(lambda part: part.padding.by_viewer(part.task.levels(), UNSERVED))


class _WithTurns(BaseEnv[MultiQualityTask]):
    _reading = Reading(later_frames=False)

    def action_masks(self) -> Bools:
        """The levels that fit for the next viewer, or level 0 if none does.

        With `action="levels"`: for each viewer in turn, those that would fit for it alone.
        """
        return self._started_task().action_masks()[self._own_envs]

    @property
    def next_viewer(self) -> Any:
        """Whose turn it is; -1 once the episode has ended."""
        viewers = self._started_task().next_viewer()[self._own_envs]
        return viewers if viewers.ndim else viewers.item()

    @property
    def levels(self) -> Ints:
        """(viewers,), the levels given; -1 for a viewer who is not served, or still waits."""
        return self._started_task().levels()[self._own_envs]

    def oracle_return(self) -> Any:
        """The best return of the whole present episode that the search finds."""
        returns = self._read("oracle").oracle_return()[self._own_envs]
        return returns if returns.ndim else returns.item()


class MultiQualityEnv(_WithTurns, SingleEnv[MultiQualityTask]):
    """`TileMcast/MultiQuality-v0`: a level for each viewer of one frame, within an energy limit.

    Viewers take turns from the weakest. They share a transmission only where they need the same
    tile at the same level. A level that does not fit `energy_limit_j` is replaced by the highest
    that does, and the viewer earns its utility / K. If none fits, the viewer is not served and
    earns -`outage_penalty` / K. The episode is terminated after the last viewer.

    Args:
        scenario: anything that `load_scenario` takes.
        suite: in place of a scenario, anything that `load_suite` takes.
        max_viewers: to how many a suite is padded; by default its most.
        action: `turn` is Discrete(L), with a step for each viewer. `levels` is MultiDiscrete, with
            an entry for each viewer and one step in all.
        by_viewer: add each viewer's outcomes to `info`, such as `viewer_rate_bps`.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `viewers`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = CELL,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "turn",
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        task = self._task_from(MultiQualitySuite, source, None, fields, action=action)
        super().__init__(task, render_mode, by_viewer)


class MultiQualityVectorEnv(_WithTurns, NativeVectorEnv[MultiQualityTask]):
    """`num_envs` of `MultiQualityEnv`, which explains the arguments, methods and attributes.

    In a suite, each scenario gets neighbouring sub-envs, in multiples of `suite_block`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = CELL,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "turn",
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        suite_block: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model, suite_block)
        task = self._task_from(MultiQualitySuite, source, num_envs, fields, action=action)
        super().__init__(task, autoreset_mode, render_mode, by_viewer)
