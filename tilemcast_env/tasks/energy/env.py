"""The Gymnasium envs of Energy."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import ArrayLike

from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.source import PAPER, EpisodeSource
from tilemcast_env.envs.suite_task import SuiteTask
from tilemcast_env.envs.timed import TimedEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.suites.loading import SuiteLike
from tilemcast_env.tasks.energy.rules import EnergyTask


class EnergySuite(SuiteTask):
    rules = EnergyTask
    action_entries: ClassVar = {"viewer": (0, 1)}


class _WithTimes(TimedEnv[EnergyTask]):
    def action_for(self, *, time_s: ArrayLike) -> Floats32:
        """The next action that divides the frame in proportion to these times.

        `time_s` has a time for each entry of an action, and in a vector env may have a leading axis
        of envs. Each load needs some time, and an entry with no load takes none. Times beyond the
        reach of `action_scale` are clipped, with one warning.
        """
        return self._tilts_for(time_s).astype(np.float32)[self._own_envs]


class EnergyEnv(_WithTimes, SingleEnv[EnergyTask]):
    """`TileMcast/Energy-v0`: send every viewer's tiles with the least energy (Problem 1).

    One step is one frame, and the episode is truncated after `frames` of them. Frames stand alone,
    so learn with a discount of 0. The observation holds each viewer's direction, gain and load,
    then the frame's load and SNR; `observation_layout.split` names its entries.

    Args:
        scenario: anything that `load_scenario` takes.
        suite: in place of a scenario, anything that `load_suite` takes.
        max_viewers: to how many a suite is padded; by default its most.
        action: `viewer` is Box(-1, 1, (K,)). Viewer k's share of the frame is in proportion to
            load_k exp(`action_scale` a_k), so zero is equal time per tile. `group` has an entry for
            each non-empty set of viewers, whose index is the sum of 2^k over the set, minus 1.
        reward: `saving` is E_equal_per_tile / E - 1, and `energy` is -E in joules.
        action_scale: by default the least that reaches the optimum in every frame.
        by_viewer: add each viewer's outcomes to `info`, such as `viewer_rate_bps`.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `viewers`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = PAPER,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "viewer",
        reward: str = "saving",
        action_scale: float | None = None,
        by_viewer: bool = False,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        source = EpisodeSource(scenario, suite, max_viewers, view_model, channel_model)
        options = {"action": action, "reward": reward, "action_scale": action_scale}
        task = self._task_from(EnergySuite, source, None, fields, **options)
        super().__init__(task, render_mode, by_viewer)


class EnergyVectorEnv(_WithTimes, NativeVectorEnv[EnergyTask]):
    """`num_envs` of `EnergyEnv`, which explains the arguments.

    In a suite, each scenario gets neighbouring sub-envs, in multiples of `suite_block`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = PAPER,
        *,
        suite: "SuiteLike | None" = None,
        max_viewers: int | None = None,
        action: str = "viewer",
        reward: str = "saving",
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
        options = {"action": action, "reward": reward, "action_scale": action_scale}
        task = self._task_from(EnergySuite, source, num_envs, fields, **options)
        super().__init__(task, autoreset_mode, render_mode, by_viewer)
