"""The Gymnasium envs of Quality and Budget."""

from typing import Any, ClassVar

from gymnasium.vector import AutoresetMode

from tilemcast_env import checks
from tilemcast_env.envs.single import SingleEnv
from tilemcast_env.envs.vector import NativeVectorEnv
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.plugins import ChannelModel, ViewModel
from tilemcast_env.tasks.levels.rules import BudgetTask, LevelTask, QualityTask


class _LevelEnv(SingleEnv[LevelTask]):
    _rules: ClassVar[type[LevelTask]]

    def __init__(
        self,
        scenario: ScenarioLike = "paper",
        *,
        action: str = "level",
        action_scale: float | None = None,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        """Args:
        scenario: anything that `load_scenario` takes.
        action: `level` is Discrete(L), with one step a segment and optimal times. `joint` is
            Box(-1, 1, (1 + K,)), with one step a frame: a level, then time shares as in Energy.
        action_scale: for `joint`; by default the least that reaches the optimum in every frame.
        view_model: your own source of views.
        channel_model: your own source of gains.
        render_mode: `rgb_array`, `ansi` or `human`.
        **fields: fields of the scenario to replace, such as `viewers`.
        """
        world = self._world_from(scenario, view_model, channel_model, fields)
        super().__init__(self._rules(world, 1, action, action_scale), render_mode)

    def oracle_return(self) -> float:
        """The best return of the whole present episode, in hindsight."""
        return float(self._read("oracle").oracle_return()[0])


class QualityEnv(_LevelEnv):
    """`TileMcast/Quality-v0`: the best video under an energy limit for each frame (Problem 3).

    The observation is Energy's, with each viewer's recent mean gain, the level in force and the
    time left. A delivered frame earns its level's utility. One that needs more than
    `energy_limit_j` is lost, and earns -`outage_penalty`. A change of level costs `switch_penalty`
    times the change of utility. The episode is terminated after `frames` frames.
    """

    _rules = QualityTask


class BudgetEnv(_LevelEnv):
    """`TileMcast/Budget-v0`: the best video from one energy budget for the whole episode.

    The observation is Quality's, with the budget left. A delivered frame earns its level's utility,
    less the cost of a change of level. The episode is terminated after `frames` frames, or by the
    first frame that `energy_budget_j` cannot pay for. That frame earns 0.
    """

    _rules = BudgetTask


class _LevelVectorEnv(NativeVectorEnv[LevelTask]):
    _rules: ClassVar[type[LevelTask]]

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "paper",
        *,
        action: str = "level",
        action_scale: float | None = None,
        view_model: ViewModel | None = None,
        channel_model: ChannelModel | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        envs = checks.whole_number("num_envs", num_envs, 1)
        world = self._world_from(scenario, view_model, channel_model, fields)
        task = self._rules(world, envs, action, action_scale)
        super().__init__(task, autoreset_mode, render_mode)

    def oracle_return(self) -> Floats:
        """The best return of each env's whole present episode, in hindsight."""
        return self._read("oracle").oracle_return()


class QualityVectorEnv(_LevelVectorEnv):
    """`num_envs` of `QualityEnv`, which explains the arguments."""

    _rules = QualityTask


class BudgetVectorEnv(_LevelVectorEnv):
    """`num_envs` of `BudgetEnv`, which explains the arguments."""

    _rules = BudgetTask
