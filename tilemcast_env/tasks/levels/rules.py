"""The actions, rewards and oracle of Quality and Budget."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box, Discrete

from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.task import Outcome, Snapshot, Task
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.render import paint_groups
from tilemcast_env.scenarios.feed import even_block
from tilemcast_env.scenarios.given import GivenFrames
from tilemcast_env.scenarios.one_frame import solve_frame
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks import features
from tilemcast_env.tasks.ladder import make_ladder, must_hold_ladder
from tilemcast_env.tasks.levels import delivery
from tilemcast_env.tasks.levels.hindsight import BudgetHindsight, Position, QualityHindsight
from tilemcast_env.tasks.levels.scene import LevelScene
from tilemcast_env.tasks.shares import Shares

_SEGMENT_WORK = 2000  # viewer-frames that take less to draw than a call from Python does
_FIELDS = ("ladder_bps", "utility", "segment_frames", "switch_penalty")
_FRAME_FEATURES = (*features.FRAME_FEATURES, "utility", "time_left", "segment_left")


class LevelTask(Task):
    action_modes = ("level", "joint")
    modes_with_shares = ("joint",)
    shaping_fields = ("ladder_bps",)
    feature_bounds = features.FEATURE_BOUNDS | {
        "mean_gain": features.SQUASHED_BOUNDS,
        "pace": features.LOG_BOUNDS,
    }
    terminates = True
    has_budget: ClassVar[bool]
    frame_features: ClassVar[tuple[str, ...]]

    def __init__(self, world: World, envs: int, action: str, action_scale: float | None) -> None:
        scenario = world.scenario
        must_hold_ladder(world)
        self._ladder = ladder = make_ladder(scenario, self.has_budget)
        super().__init__(world, envs, action, self._block(world, envs, action))
        self.top_rate_bps = scenario.ladder_bps[-1]
        self._shares: Shares | None = None
        if action == "joint":
            self._shares = Shares(self.feed, False, action_scale, ladder.nats[0])
            self.action_scale = self._shares.scale
            self.action_space = Box(-1, 1, (1 + scenario.viewers,), np.float32)
        elif action_scale is not None:
            raise ValueError("action_scale applies to action='joint'; 'level' has no time shares")
        else:
            self.frames_a_step = ladder.segment_frames
            self.action_space = Discrete(len(ladder.nats))

        viewer_features = (*features.VIEWER_FEATURES, "mean_gain")
        self.layout = ObservationLayout(scenario.viewers, viewer_features, self.frame_features)
        fair_power_w = ladder.allowance_j / scenario.frame_s
        fair_power_w /= scenario.frames if self.has_budget else 1
        self._observer = features.Observer(
            self.feed, self.layout.size, ladder.nats[-1], fair_power_w
        )
        self._hindsight = (BudgetHindsight if self.has_budget else QualityHindsight)(world, ladder)
        self._progress = delivery.Progress(
            self.running,
            level=np.full(envs, -1),
            spent_j=np.zeros(envs),
            mean_gains=np.ones((envs, scenario.viewers)),
            budget_j=scenario.energy_budget_j,
        )
        self._packed = delivery.pack(self.feed.cursor, self._progress, ladder)
        self._observed_progress: Any = (
            *(self.feed.frame, self._progress.level, self._progress.spent_j),
            *(ladder.utility, scenario.frames, ladder.segment_frames),
            ladder.allowance_j if self.has_budget else 0.0,
        )
        self._energy_j = np.zeros(len(self.feed.gains))
        self._states = np.empty(envs * self.frames_a_step, np.int64)
        self._nats = np.empty(len(self._states))

    def _block(self, world: World, envs: int, action: str) -> int:
        """Few segments at a time, so that an episode which ends early has drawn little in vain."""
        if action != "level":
            return even_block(world, envs)
        scenario, length = world.scenario, self._ladder.segment_frames
        affordable = _SEGMENT_WORK // (envs * scenario.viewers * length)
        return length * max(min(affordable, -(-scenario.frames // length)), 1)

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        super().restart(envs, keys, given)
        self._hindsight.forget(envs)
        self.feed.refill()
        self._begin(envs)

    def _begin(self, envs: Ints) -> None:
        self._progress.level[envs], self._progress.spent_j[envs] = -1, 0.0
        self._progress.mean_gains[envs] = self.feed.gains.take(self.feed.state_index[envs], 0)

    def start_info(self) -> Floats:
        info = super().start_info()
        info[delivery.LEVEL] = -1
        info[delivery.LEFT :] = self._progress.budget_j
        return info

    def observe(self) -> Floats32:
        self.feed.refill()
        out = self._observer.observe(self._progress.mean_gains)
        delivery.observe_progress(out, *self._observed_progress)
        return out

    def _levels_in_force(self, actions: Any, frame: Ints, level: Ints) -> Ints:
        """The levels after `actions`. A joint action's counts only on a segment's first frame."""
        if self._shares is None:
            return np.asarray(actions)
        count = len(self._ladder.nats)
        picked = np.minimum((np.clip(actions[..., 0], -1, 1) + 1) * (count / 2), count - 1)
        return np.where(frame % self._ladder.segment_frames == 0, picked.astype(np.int64), level)

    def step(self, actions: Any) -> Outcome:
        feed, ladder, envs = self.feed, self._ladder, self.feed.envs
        levels = self._levels_in_force(actions, feed.frame, self._progress.level)
        if self._shares is None:
            self._solve_segments(levels)
        else:
            energy_j = np.empty(envs)
            self._shares.spend(actions[:, 1:].copy(), ladder.nats[levels], energy_j)
            self._energy_j[feed.state_index] = energy_j
        reward, ended = np.zeros(envs), np.zeros(envs, bool)
        info, frames = np.zeros((len(self.info_types), envs)), self.frames_a_step
        delivery.deliver(
            reward, ended, info, self._packed, levels, frames, self._energy_j, feed.gains
        )
        return Outcome(reward, ended, info)

    def _solve_segments(self, levels: Ints) -> None:
        where = (self.running, self._packed[0], self._ladder.nats, self.frames_a_step)
        count = delivery.list_segments(self._states, self._nats, levels, *where)
        per_state = (self._states[:count], self._nats[:count])
        shared = (self.feed.loads, self.feed.gains, *self.world.link, self._energy_j)
        run_in_parts(write_least_energy, per_state, shared, self.layout.viewers)

    def progress(self, env: int) -> Position:
        level, spent_j = int(self._progress.level[env]), float(self._progress.spent_j[env])
        return Position(self.feed.episode(env), int(self.feed.frame[env]), level, spent_j)

    def oracle_action(self) -> Any:
        levels = np.maximum(self._progress.level, 0)
        choosing = self.running & (self.feed.frame % self._ladder.segment_frames == 0)
        for env in np.flatnonzero(choosing).tolist():
            levels[env] = self._hindsight.best_level(env, self.progress(env))
        if self._shares is None:
            return levels
        middles = (2 * levels + 1) / len(self._ladder.nats) - 1
        tilts = self._shares.best(self._ladder.nats[levels])
        return np.column_stack([middles, tilts]).astype(np.float32)

    def oracle_return(self) -> Floats:
        episodes = map(self.feed.episode, range(self.feed.envs))
        return np.array([self._hindsight.best_return(episode) for episode in episodes])

    def scene(self, env: int, snapshot: Snapshot) -> LevelScene:
        scenario, now, action = self.world.scenario, snapshot.progress, snapshot.action
        view = (*self.world.geometry.angles_deg(snapshot.directions), snapshot.gains)
        is_choosing = now.frame % self._ladder.segment_frames == 0
        oracle_level = self._hindsight.best_level(env, now, True) if is_choosing else now.level
        oracle = solve_frame(scenario, *view, rate_bps=scenario.ladder_bps[oracle_level])
        spent_j = now.spent_j if self.has_budget else None

        played, level, is_lost = None, now.level, False
        if action is not None:
            level = int(self._levels_in_force(action, np.array(now.frame), np.array(now.level)))
            rate_bps = scenario.ladder_bps[level]
            played = solve_frame(scenario, *view, rate_bps=rate_bps)
            if self._shares is not None:
                played = self._shares.schedule(played.groups, snapshot.gains, action[1:], rate_bps)
            is_lost = played.energy_j + (spent_j or 0) > self._ladder.allowance_j
        return LevelScene(
            scenario,
            now.frame,
            *view,
            played,
            oracle,
            level,
            oracle_level,
            spent_j,
            is_lost,
            paint=paint_groups,
        )


class QualityTask(LevelTask):
    name = "quality"
    scenario_fields = (*_FIELDS, "energy_limit_j", "outage_penalty")
    info_types = delivery.INFO_TYPES
    has_budget = False
    frame_features = _FRAME_FEATURES


class BudgetTask(LevelTask):
    name = "budget"
    scenario_fields = (*_FIELDS, "energy_budget_j")
    info_types = delivery.INFO_TYPES | {"energy_left_j": float}
    has_budget = True
    frame_features = (*_FRAME_FEATURES, "budget_left", "pace")
