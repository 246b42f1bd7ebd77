"""The Gymnasium envs of Delayed."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.envs.arguments import constructors
from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import CELL
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.unread import Reading
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats, Floats32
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


_CONSTRUCTORS = constructors(DelayedSuite, CELL, action="viewer")


class _WithReports(BaseEnv[DelayedTask]):
    _reading = Reading(margin=False)  # the action sets the margins

    @property
    def reports(self) -> Reports:
        """The delayed viewport and CSI feedback, as `yaw_deg`, `pitch_deg` and linear `gains`.

        Each is (`history_frames`, viewers), newest last. Policies read this, and not `state`.
        """
        return self._started_task().reports(self._own_envs)

    @property
    def tile_weights(self) -> Floats:
        """The next frame's `state.tile_weights`, which policies may read, as they are not late."""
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
        """The action for your own predictions of the next frame's viewports and channels.

        Each argument is a number or (viewers,), or in a vector env also (envs, viewers). It is
        snapped to its grid or held within its range, as the env does.

        Args:
            yaw_deg: the predicted yaw; by default the last one reported.
            pitch_deg: the predicted pitch, likewise.
            yaw_margin_deg: added to the left and right of the viewport, in steps of 5 up to 35.
            pitch_margin_deg: added above and below it, likewise.
            gains: the linear channel power gain to send for; by default 10 dB below the report.

        Returns:
            An action for `step`.

        Example:
            >>> env = gym.make("TileMcast/Delayed-v0").unwrapped
            >>> observation, info = env.reset(seed=0)
            >>> action = env.action_for(yaw_margin_deg=20, gains=env.reports.gains[-1] / 4)
        """
        margins_deg = (yaw_margin_deg, pitch_margin_deg)
        actions = self._started_task().action_for(yaw_deg, pitch_deg, *margins_deg, gains)
        return actions[self._own_envs]


class DelayedEnv(_WithReports, SingleEnv[DelayedTask]):
    """`TileMcast/Delayed-v0`: multicast each frame on delayed CSI and viewport feedback.

    For each viewer the action sets a predicted direction, a margin in yaw and in pitch, and the
    channel power gain to assume. All tiles are sent at the highest rate that `energy_limit_j` then
    allows. The reward is `seen * utility - outage_penalty * (1 - seen)`, where `utility` is that
    rate's QoE and `seen` the share of their true viewports that the viewers decode. One step is one
    frame, and the episode is truncated after `frames`. See docs/tasks/delayed.md.

    Args:
        action: only `viewer`, which is Box(-1, 1, (5 x viewers,)). `action_for` makes one from
            degrees and gains.

    Example:
        >>> gym.make("TileMcast/Delayed-v0", viewers=4, view_delay_frames=10).action_space
        Box(-1.0, 1.0, (20,), float32)
    """

    __init__ = _CONSTRUCTORS.single


class DelayedVectorEnv(_WithReports, NativeVectorEnv[DelayedTask]):
    """Many episodes of `DelayedEnv` side by side, as `gym.make_vec` makes them."""

    __init__ = _CONSTRUCTORS.vector
