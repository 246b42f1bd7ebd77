"""The Gymnasium environments. docs/environments.md has the tables of features and infos."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from tilemcast_env.envs.base import TaskHolder
from tilemcast_env.envs.energy_task import EnergyTask
from tilemcast_env.envs.level_task import BudgetTask, LevelTask, QualityTask
from tilemcast_env.envs.observation import observation_box
from tilemcast_env.envs.seeding import seed_word
from tilemcast_env.envs.task import State
from tilemcast_env.kernels.arrays import Floats, Floats32
from tilemcast_env.scenarios.loading import ScenarioLike

_ONLY_ROW = np.zeros(1, np.int64)


class _SingleEnv(TaskHolder, gym.Env[Floats32, Any]):
    metadata = {"render_modes": ["rgb_array", "ansi", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self, scenario: ScenarioLike = "paper", *, render_mode: str | None = None, **options: Any
    ) -> None:
        self._hold(1, render_mode, {"scenario": scenario, **options})
        self.observation_space = observation_box(self._task.layout)
        self.action_space = self._task.action_space
        self._seeding_generator: np.random.Generator | None = None
        self._whole_keys = [key for key, kind in self._task.info_types.items() if kind is int]
        self._window: Any = None

    @property
    def state(self) -> State:
        """The frame that the next action serves."""
        return self._started_task().state(0)

    def oracle_action(self) -> Any:
        """The best next action."""
        return self._started_task().oracle_action()[0]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if seed is not None:
            word = seed_word(seed)
            super().reset(seed=int(seed))
            self._keys.seed(_ONLY_ROW, np.array([word], np.uint64))
        elif self.np_random is not self._seeding_generator:  # new, or set by the user
            self._keys.seed(_ONLY_ROW, self.np_random.integers(2**64, size=1, dtype=np.uint64))
        self._seeding_generator = self.np_random
        self._task.restart(_ONLY_ROW, self._keys.next(_ONLY_ROW))
        observation = self._task.observe()[0]
        self._has_started = True
        if self.render_mode is not None:
            self._remember(_ONLY_ROW)
            self._show()
        return observation, self._info(self._task.start_info())

    def step(self, action: Any) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        task = self._task
        if not task.running[0]:
            raise ResetNeeded("the episode has ended or not begun: call reset()")
        actions = task.checked(action, ())
        if self.render_mode is not None:
            self._remember(_ONLY_ROW, actions)
        reward, ended, info = task.step(actions)
        observation = task.observe()[0]
        self._show()
        terminated, truncated = (ended.item(), False) if task.terminates else (False, ended.item())
        return observation, reward.item(), terminated, truncated, self._info(info)

    def _info(self, table: Floats) -> dict[str, Any]:
        info = dict(zip(self._task.info_types, table.ravel().tolist(), strict=False))
        for key in self._whole_keys:
            info[key] = int(info[key])
        return info

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """The frame just served; after a reset, the first frame."""
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless the env is made with a render_mode")
            return None
        picture = self._picture(0)
        if self.render_mode != "human":
            return picture
        if self._window is None:
            from tilemcast_env.render.window import Window

            self._window = Window(self.metadata["render_fps"])
        self._window.show(picture)
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}


class EnergyEnv(_SingleEnv):
    """`TileMcast/Energy-v0`: send every viewer's tiles with the least energy (Problem 1).

    ## Actions
    `action="viewer"`: Box(-1, 1, (K,)). Viewer k's share of the frame is in proportion to
    load_k exp(`action_scale` a_k), so zero is equal time per tile. `action="group"`: the same with
    an entry for each non-empty set of viewers, at its bit mask less one.

    ## Observation
    A flat float32 Box: direction, gain and load of each viewer, then the frame's load and SNR.
    `observation_layout.split` names the entries.

    ## Rewards
    `reward="saving"`: E_equal_per_tile / E - 1. `reward="energy"`: -E in joules.

    ## Episode end
    Truncated after `frames` frames. Frames stand alone, so learn with a discount of 0.

    ## Arguments
    `scenario`, any of its fields, `action`, `reward`, `action_scale`, `view_model`,
    `channel_model` and `render_mode`.
    """

    _task_type = EnergyTask


class _LevelEnv(_SingleEnv):
    def oracle_return(self) -> float:
        """The best return of the whole present episode, in hindsight."""
        task = self._started_task()
        assert isinstance(task, LevelTask)
        return float(task.oracle_return()[0])


class QualityEnv(_LevelEnv):
    """`TileMcast/Quality-v0`: the best video under an energy limit for each frame (Problem 3).

    ## Actions
    `action="level"`: Discrete(L), one step a segment, with optimal times. `action="joint"`:
    Box(-1, 1, (1 + K,)), one step a frame; a level, then time shares as in `EnergyEnv`.

    ## Observation
    As in `EnergyEnv`, with each viewer's recent mean gain, the level in force and the time left.

    ## Rewards
    A delivered frame earns its level's utility. One that needs more than `energy_limit_j` is lost
    and earns -`outage_penalty`. A change of level costs `switch_penalty` times that of utility.

    ## Episode end
    Terminated after `frames` frames.

    ## Arguments
    `scenario`, any of its fields, `action`, `action_scale`, `view_model`, `channel_model` and
    `render_mode`.
    """

    _task_type = QualityTask


class BudgetEnv(_LevelEnv):
    """`TileMcast/Budget-v0`: the best video from one energy budget for the whole episode.

    ## Actions and arguments
    As in `QualityEnv`.

    ## Observation
    As in `QualityEnv`, with the budget left.

    ## Rewards
    A delivered frame earns its level's utility, less the cost of a change of level.

    ## Episode end
    Terminated after `frames` frames, or by the first frame that `energy_budget_j` cannot pay for.
    That frame earns 0.
    """

    _task_type = BudgetTask
