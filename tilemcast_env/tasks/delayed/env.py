"""The Gymnasium envs of Delayed."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import CELL, EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.unread import Reading
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats, Floats32
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.suites.loading import SuiteLike
from tilemcast_env.tasks.delayed.actions import ENTRIES, USUAL_MARGIN_DEG
from tilemcast_env.tasks.delayed.reports import Reports
from tilemcast_env.tasks.delayed.rules import DelayedTask


class DelayedSuite(SuiteTask):
    rules = DelayedTask
    action_entries: ClassVar = {"viewer": (0, len(ENTRIES))}
    known_features = ("bandwidth", "view_delay", "channel_delay")

    def reports(self, which: int | slice) -> Reports:
        reports: Reports = self._joined_record(lambda task: task.reports(slice(None)), which)
        return reports

    def action_for(self, *by_viewer: ArrayLike | None) -> Floats32:
        names = ("yaw_deg", "pitch_deg", "yaw_margin_deg", "pitch_margin_deg", "gains")
        by_part = zip(self.playing, *map(self._split, names, by_viewer), strict=True)
        return np.concatenate(
            [part.padding.actions(part.task.action_for(*own)) for part, *own in by_part]
        )


class _WithReports(BaseEnv[DelayedTask]):
    _reading = Reading(margin=False)  # the action sets the margins

    @property
    def reports(self) -> Reports:
        """What the station knows. `state` is the truth, for analysis and not for policies."""
        return self._started_task().reports(self._own_envs)

    @property
    def tile_weights(self) -> Floats:
        """`state.tile_weights`, which the station knows on time, since it holds the video."""
        return self._started_task().state(self._own_envs).tile_weights

    def action_for(
        self,
        *,
        yaw_deg: ArrayLike | None = None,
        pitch_deg: ArrayLike | None = None,
        yaw_margin_deg: ArrayLike = USUAL_MARGIN_DEG,
        pitch_margin_deg: ArrayLike = USUAL_MARGIN_DEG,
        gains: ArrayLike | None = None,
    ) -> Floats32:
        """The next action that sends for this aim, these margins and these assumed gains.

        Each is a number or (viewers,), or in a vector env also (envs, viewers). What is left out
        is as in the zero action. Each is then snapped or held within its range, as the env does.
        """
        margins_deg = (yaw_margin_deg, pitch_margin_deg)
        actions = self._started_task().action_for(yaw_deg, pitch_deg, *margins_deg, gains)
        return actions[self._own_envs]


class DelayedEnv(_WithReports, SingleEnv[DelayedTask]):
    """`TileMcast/Delayed-v0`: send each frame on reports of views and gains that are out of date.

    For each viewer the action sets an aim, a margin in yaw and in pitch, and the gain to assume.
    All tiles are sent at the highest rate that `energy_limit_j` then allows. The reward is
    seen x utility - `outage_penalty` x (1 - seen), where `seen` is the share of their true views
    that the viewers decode. One step is one frame, and the episode is truncated after `frames`.

    Args:
        scenario: anything that `load_scenario` takes.
        suite: in place of a scenario, anything that `load_suite` takes.
        max_viewers: to how many a suite is padded; by default its most.
        action: `viewer`, the only mode, is Box(-1, 1, (5 K,)). `action_for` makes one from degrees
            and gains.
        by_viewer: add each viewer's outcomes to `info`, such as `viewer_rate_bps`.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `view_delay_frames`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = CELL,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "viewer",
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        task = self._task_from(DelayedSuite, source, None, fields, action=action)
        super().__init__(task, render_mode, by_viewer)


class DelayedVectorEnv(_WithReports, NativeVectorEnv[DelayedTask]):
    """`num_envs` of `DelayedEnv`, which explains the arguments.

    In a suite, each scenario gets neighbouring sub-envs, in multiples of `suite_block`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = CELL,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "viewer",
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        suite_block: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model, suite_block)
        task = self._task_from(DelayedSuite, source, num_envs, fields, action=action)
        super().__init__(task, autoreset_mode, render_mode, by_viewer)
