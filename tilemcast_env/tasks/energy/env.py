"""The Gymnasium envs of Energy."""

from typing import Any

from gymnasium.vector import AutoresetMode

from tilemcast_env import checks
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.tasks.energy.rules import EnergyTask


class EnergyEnv(SingleEnv[EnergyTask]):
    """`TileMcast/Energy-v0`: send every viewer's tiles with the least energy (Problem 1).

    One step is one frame, and the episode is truncated after `frames` of them. Frames stand alone,
    so learn with a discount of 0. The observation holds each viewer's direction, gain and load,
    then the frame's load and SNR; `observation_layout.split` names its entries.

    Args:
        scenario: anything that `load_scenario` takes.
        action: `viewer` is Box(-1, 1, (K,)). Viewer k's share of the frame is in proportion to
            load_k exp(`action_scale` a_k), so zero is equal time per tile. `group` has an entry for
            each non-empty set of viewers, whose index is the sum of 2^k over the set, minus 1.
        reward: `saving` is E_equal_per_tile / E - 1, and `energy` is -E in joules.
        action_scale: by default the least that reaches the optimum in every frame.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `viewers`.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        action: str = "viewer",
        reward: str = "saving",
        action_scale: float | None = None,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        world = self._world_from(scenario, view_model, channel_model, fields)
        super().__init__(EnergyTask(world, 1, action, reward, action_scale), render_mode)


class EnergyVectorEnv(NativeVectorEnv[EnergyTask]):
    """`num_envs` of `EnergyEnv`, which explains the arguments."""

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        *,
        action: str = "viewer",
        reward: str = "saving",
        action_scale: float | None = None,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        envs = checks.whole_number("num_envs", num_envs, 1)
        world = self._world_from(scenario, view_model, channel_model, fields)
        task = EnergyTask(world, envs, action, reward, action_scale)
        super().__init__(task, autoreset_mode, render_mode)
