"""Quality and Budget: pick a level for each segment, under a limit a frame or a budget in all."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

from tilemcast_env import checks
from tilemcast_env.envs.delivery import INFO_TYPES, LEFT, LEVEL, deliver, observe_progress
from tilemcast_env.envs.hindsight import Hindsight
from tilemcast_env.envs.ladder import make_ladder
from tilemcast_env.envs.observation import (
    FRAME_FEATURES,
    VIEWER_FEATURES,
    ObservationLayout,
    Observer,
)
from tilemcast_env.envs.shares import Shares
from tilemcast_env.envs.task import Moment, Outcome, Task
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.scenarios.settings import must_hold_energies
from tilemcast_env.scenarios.world import World


class LevelTask(Task):
    """Attributes:
    level: (envs,), the level in force; -1 before the first.
    spent_j: (envs,), the episode's energy so far.
    """

    terminates = True
    has_budget: ClassVar[bool]

    def __init__(
        self, world: World, envs: int, action: str = "level", action_scale: float | None = None
    ) -> None:
        self.action = checks.one_of("action", action, ("level", "joint"))
        scenario = world.scenario
        for rate_bps in (scenario.ladder_bps[0], scenario.ladder_bps[-1]):
            must_hold_energies(scenario, "ladder_bps", rate_bps, world.gain_range.low)
        self.ladder = ladder = make_ladder(scenario, self.has_budget)
        # One segment at a time, so that an episode which ends early has drawn little in vain.
        super().__init__(world, envs, ladder.segment_frames if action == "level" else None, 0)
        if action == "joint":
            self.shares = Shares(self.feed, False, action_scale, ladder.nats[0])
            self.action_space = Box(-1, 1, (1 + scenario.viewers,), np.float32)
        elif action_scale is not None:
            raise ValueError("action_scale applies to action='joint'; 'level' has no time shares")
        else:
            self.shares = None
            self.action_space = Discrete(len(ladder.nats))

        progress = ("utility", "time_left", "segment_left")
        self.layout = ObservationLayout(
            scenario.viewers,
            (*VIEWER_FEATURES, "mean_gain"),
            FRAME_FEATURES + progress + (("budget_left", "pace") if self.has_budget else ()),
        )
        fair_power_w = ladder.allowance_j / scenario.frame_s
        fair_power_w /= scenario.frames if self.has_budget else 1
        self._observer = Observer(self.feed, self.layout, ladder.nats[-1], fair_power_w)
        self.hindsight = Hindsight(world, ladder)
        self.level = np.full(envs, -1)
        self.spent_j = np.zeros(envs)
        self._mean_gains = np.ones((envs, scenario.viewers))
        self._energy_j = np.zeros(len(self.feed.gains))
        self._rates_bps = np.array(scenario.ladder_bps)

    def restart(self, rows: Ints, keys: Words) -> None:
        super().restart(rows, keys)
        self.level[rows], self.spent_j[rows] = -1, 0.0

    def start_info(self) -> Floats:
        info = super().start_info()
        info[LEVEL] = -1
        info[LEFT:] = self.world.scenario.energy_budget_j
        return info

    def observe(self) -> Floats32:
        feed, ladder = self.feed, self.ladder
        feed.refill()
        fresh = (feed.frame == 0).nonzero()[0]
        self._mean_gains[fresh] = feed.gains[feed.state[fresh]]
        out = self._observer.observe(self._mean_gains)
        observe_progress(
            out,
            feed.frame,
            self.level,
            self.spent_j,
            ladder.utility,
            self.world.scenario.frames,
            ladder.segment_frames,
            ladder.allowance_j if ladder.has_budget else 0.0,
        )
        return out

    def levels_in_force(self, actions: Any, frame: Ints, level: Ints) -> Ints:
        """The levels after `actions`. A joint action's counts on a segment's first frame."""
        if self.shares is None:
            return np.asarray(actions)
        count = len(self.ladder.nats)
        picked = np.minimum((np.clip(actions[..., 0], -1, 1) + 1) * (count / 2), count - 1)
        return np.where(frame % self.ladder.segment_frames == 0, picked.astype(np.int64), level)

    def step(self, actions: Any) -> Outcome:
        feed, ladder, scenario = self.feed, self.ladder, self.world.scenario
        levels = self.levels_in_force(actions, feed.frame, self.level)
        if self.shares is None:
            self._solve_segments(ladder.nats[levels])
        else:
            energy_j = np.empty(feed.envs)
            self.shares.spend(actions[:, 1:].copy(), ladder.nats[levels], energy_j)
            self._energy_j[feed.state] = energy_j
        info = np.zeros((len(self.info_types), feed.envs))
        outcome = (np.zeros(feed.envs), np.zeros(feed.envs, bool), info)
        deliver(
            *outcome,
            (self.running, feed.frame, feed.state, feed.stale, feed.block, scenario.frames),
            (self.level, self.spent_j, self._mean_gains),
            (ladder.utility, self._rates_bps, ladder.switch_cost, ladder.outage_penalty),
            (ladder.has_budget, ladder.allowance_j, scenario.energy_budget_j),
            levels,
            feed.block if self.shares is None else 1,
            self._energy_j,
            feed.gains,
        )
        return outcome

    def _solve_segments(self, nats: Floats) -> None:
        feed, rows = self.feed, self.running.nonzero()[0]
        per_state = (feed.states_of(rows), nats[rows].repeat(feed.block))
        shared = (feed.loads, feed.gains, *self.world.link, self._energy_j)
        run_in_parts(write_least_energy, per_state, shared, feed.gains.shape[1])

    def moment(self, row: int, action: Any) -> Moment:
        progress = {"level": int(self.level[row]), "spent_j": float(self.spent_j[row])}
        return super().moment(row, action)._replace(**progress)  # type: ignore[arg-type]

    def oracle_action(self) -> Any:
        levels = np.maximum(self.level, 0)
        choosing = self.running & (self.feed.frame % self.ladder.segment_frames == 0)
        for row in np.flatnonzero(choosing).tolist():
            levels[row] = self.hindsight.best_level(row, self.moment(row, None))
        if self.shares is None:
            return levels
        middles = (2 * levels + 1) / len(self.ladder.nats) - 1
        tilts = self.shares.best(self.ladder.nats[levels])
        return np.column_stack([middles, tilts]).astype(np.float32)

    def oracle_return(self) -> Floats:
        return np.array([self.hindsight.best_return(key) for key in self.feed.keys.tolist()])


class QualityTask(LevelTask):
    name = "quality"
    info_types = INFO_TYPES
    has_budget = False


class BudgetTask(LevelTask):
    name = "budget"
    info_types = INFO_TYPES | {"energy_left_j": float}
    has_budget = True
