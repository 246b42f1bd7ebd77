"""The Gymnasium envs of Delayed."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.base import BaseEnv
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.tasks.delayed.actions import USUAL_MARGIN_DEG
from tilemcast_env.tasks.delayed.reports import Reports
from tilemcast_env.tasks.delayed.rules import DelayedTask


class _WithReports(BaseEnv[DelayedTask]):
    @property
    def reports(self) -> Reports:
        """What the station knows. `state` is the truth, for analysis and not for policies."""
        return self._started_task().reports(slice(None) if isinstance(self, VectorEnv) else 0)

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
        return actions if isinstance(self, VectorEnv) else actions[0]


class DelayedEnv(_WithReports, SingleEnv[DelayedTask]):
    """`TileMcast/Delayed-v0`: send each frame on reports of views and gains that are out of date.

    For each viewer the action sets an aim, a margin in yaw and in pitch, and the gain to assume.
    All tiles are sent at the highest rate that `energy_limit_j` then allows. The reward is
    seen x utility - `outage_penalty` x (1 - seen), where `seen` is the share of their true views
    that the viewers decode. One step is one frame, and the episode is truncated after `frames`.

    Args:
        scenario: anything that `load_scenario` takes.
        action: `viewer`, the only mode, is Box(-1, 1, (5 K,)). `action_for` makes one from degrees
            and gains.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `view_delay_frames`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "cell",
        *,
        action: str = "viewer",
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        world = self._world_from(scenario, view_model, channel_model, fields)
        super().__init__(DelayedTask(world, 1, action), render_mode)


class DelayedVectorEnv(_WithReports, NativeVectorEnv[DelayedTask]):
    """`num_envs` of `DelayedEnv`, which explains the arguments."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "cell",
        *,
        action: str = "viewer",
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        envs = checks.whole_number("num_envs", num_envs, 1)
        world = self._world_from(scenario, view_model, channel_model, fields)
        super().__init__(DelayedTask(world, envs, action), autoreset_mode, render_mode)
