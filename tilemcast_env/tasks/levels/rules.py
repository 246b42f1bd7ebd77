"""The rules of Quality and Budget.

An episode is cut into *segments* of a few frames, each sent at one *level*: one of the rates in
`ladder_bps`. A frame that is delivered earns its level's *utility*, and a change of level costs.
The two tasks differ in what their *allowance* of energy is for: each frame, or the whole episode.
The frames come from `feed`, which draws them ahead. docs/tasks/quality.md defines each feature.

A step has two parts. The action mode (`modes.py`) says which level an action picks, and what
energy its frames then need. `delivery.deliver` then pays for those that fit, and rewards them.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.task import Outcome, Snapshot, Task
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Words
from tilemcast_env.render import paint_groups
from tilemcast_env.scenarios.given import GivenFrames
from tilemcast_env.scenarios.one_frame import Schedule, solve_frame
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks import features
from tilemcast_env.tasks.ladder import make_ladder, must_hold_ladder
from tilemcast_env.tasks.levels import delivery, hindsight
from tilemcast_env.tasks.levels.modes import JointMode, LevelMode
from tilemcast_env.tasks.levels.scene import LevelScene

_FIELDS = ("ladder_bps", "utility", "segment_frames", "switch_penalty")
_VIEWER_FEATURES = (*features.VIEWER_FEATURES, "mean_gain")
_FRAME_FEATURES = (*features.FRAME_FEATURES, "utility", "time_left", "segment_left")
_NO_LEVEL = -1  # before an episode's first step


class LevelTask(Task):
    """What the two share. `has_budget` tells the kernels which of them they serve."""

    modes: ClassVar[dict[str, type[LevelMode | JointMode]]] = {
        "level": LevelMode,
        "joint": JointMode,
    }
    action_modes = tuple(modes)
    modes_with_shares = ("joint",)
    shaping_fields = ("ladder_bps",)
    feature_bounds = features.FEATURE_BOUNDS | {
        "mean_gain": features.SQUASHED_BOUNDS,
        "pace": features.LOG_BOUNDS,
    }
    terminates = True
    has_budget: ClassVar[bool]
    frame_features: ClassVar[tuple[str, ...]]
    oracle_type: ClassVar[type[hindsight.Hindsight]]

    def __init__(self, world: World, envs: int, action: str, action_scale: float | None) -> None:
        must_hold_ladder(world)
        scenario = world.scenario
        mode_type = self.modes[checks.one_of("action", action, self.modes)]
        self._ladder = ladder = make_ladder(scenario, self.has_budget)
        super().__init__(world, envs, action, mode_type.block(world, envs, ladder.segment_frames))
        self._mode = mode = mode_type(self.feed, ladder, action_scale)
        self.action_space, self.action_scale, self.shares = mode.space, mode.scale, mode.shares
        self.frames_a_step, self.top_rate_bps = mode.frames_a_step, scenario.ladder_bps[-1]
        self.layout = ObservationLayout(scenario.viewers, _VIEWER_FEATURES, self.frame_features)
        self._observer = features.Observer(
            self.feed, self.layout.size, ladder.nats[-1], self._even_power_w()
        )
        self._oracle = self.oracle_type(world, ladder)
        self._so_far = delivery.Progress(
            running=self.running,
            level=np.full(envs, _NO_LEVEL),
            spent_j=np.zeros(envs),
            mean_gains=np.ones((envs, scenario.viewers)),
            budget_j=scenario.energy_budget_j,
        )
        # Plain tuples, which a kernel accepts faster than named ones.
        self._packed = delivery.pack(self.feed.cursor, self._so_far, ladder)
        self._needed_j = np.zeros(len(self.feed.gains))  # for each frame that the feed holds

    def _even_power_w(self) -> float:
        """The steady power that just spends the allowance. The observed SNR is at this power."""
        return self._ladder.allowance_j / self.world.scenario.frame_s

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        super().restart(envs, keys, given)
        self._oracle.forget(envs)
        self.feed.refill()
        self._clear_progress(envs)

    def _clear_progress(self, envs: Ints) -> None:
        """Their first frames must have been drawn."""
        self._so_far.level[envs], self._so_far.spent_j[envs] = _NO_LEVEL, 0.0
        self._so_far.mean_gains[envs] = self.feed.gains.take(self.feed.state_index[envs], 0)

    def start_info(self) -> Floats:
        info = super().start_info()
        info[delivery.LEVEL] = _NO_LEVEL
        return info

    def observe(self) -> Floats32:
        feed, progress, ladder = self.feed, self._so_far, self._ladder
        feed.refill()
        out = self._observer.observe(progress.mean_gains)
        delivery.observe_progress(
            out,
            feed.frame,
            progress.level,
            progress.spent_j,
            ladder.utility,
            feed.cursor.frames,
            ladder.segment_frames,
            ladder.allowance_j if self.has_budget else 0.0,  # 0 stands for no budget
        )
        return out

    def step(self, actions: Any) -> Outcome:
        feed, envs = self.feed, self.feed.envs
        levels = self._mode.levels(actions, feed.frame, self._so_far.level)
        self._mode.spend(actions, levels, self.running, self._needed_j)
        reward, ended = np.zeros(envs), np.zeros(envs, bool)
        info = np.zeros((len(self.info_types), envs))
        delivery.deliver(
            reward,
            ended,
            info,
            self._packed,
            levels,
            self.frames_a_step,
            self._needed_j,
            feed.gains,
        )
        return Outcome(reward, ended, info)

    def step_by_viewer(self, actions: Any) -> tuple[Outcome, Floats]:
        states = self.feed.state_index[:, None] + np.arange(self.frames_a_step)
        outcome = self.step(actions)
        info, (delivered, lost) = outcome.info, outcome.info[[delivery.DELIVERED, delivery.LOST]]
        # The frames sent are the first that fit. Any later ones lie past the episode's end.
        fits = self._needed_j.take(states, mode="clip") <= self._ladder.allowance_j
        envs, offsets = (fits & (fits.cumsum(axis=1) <= delivered[:, None])).nonzero()
        sent, levels = states[envs, offsets], info[delivery.LEVEL].astype(np.int64)
        fractions, times_s, powers_w = self._mode.sent(actions, levels, envs, sent)
        viewers = np.zeros((len(self.viewer_keys), len(states), self.layout.viewers))
        (energy_j, rate_bps, time_s, power_w), frames = viewers, np.maximum(delivered + lost, 1)
        np.add.at(energy_j, envs, fractions * self._needed_j[sent, None])
        rate_bps.T[:] = info[delivery.RATE] * (delivered / frames)
        np.add.at(time_s, envs, times_s / frames[envs, None])
        np.maximum.at(power_w, envs, powers_w)
        return outcome, viewers

    def progress(self, env: int) -> hindsight.Position:
        return hindsight.Position(
            episode=self.feed.episode(env),
            frame=int(self.feed.frame[env]),
            level=int(self._so_far.level[env]),
            spent_j=float(self._so_far.spent_j[env]),
        )

    def oracle_action(self) -> Any:
        levels = np.maximum(self._so_far.level, 0)  # within a segment, the level stays
        choosing = self.running & (self.feed.frame % self._ladder.segment_frames == 0)
        for env in np.flatnonzero(choosing).tolist():
            levels[env] = self._oracle.best_level(env, self.progress(env))
        return self._mode.best_actions(levels)

    def oracle_return(self) -> Floats:
        episodes = map(self.feed.episode, range(self.feed.envs))
        return np.array([self._oracle.best_return(episode) for episode in episodes])

    def scene(self, env: int, snapshot: Snapshot) -> LevelScene:
        scenario, now, action = self.world.scenario, snapshot.progress, snapshot.action
        yaw_deg, pitch_deg, gains, weights = shown = self.world.shown(snapshot.table)
        optimal = partial(solve_frame, scenario, yaw_deg, pitch_deg, gains, tile_weights=weights)
        level = oracle_level = now.level
        if now.frame % self._ladder.segment_frames == 0:
            oracle_level = self._oracle.best_level(env, now, for_picture=True)
        spent_j = now.spent_j if self.has_budget else None
        played: Schedule | None = None
        is_lost = False
        if action is not None:
            level = int(self._mode.levels(action, np.array(now.frame), np.array(now.level)))
            rate_bps = scenario.ladder_bps[level]
            played = self._mode.schedule(
                action, optimal(rate_bps=rate_bps), gains, weights, rate_bps
            )
            is_lost = played.energy_j + (spent_j or 0) > self._ladder.allowance_j
        return LevelScene(
            scenario,
            now.frame,
            *shown,
            played=played,
            oracle=optimal(rate_bps=scenario.ladder_bps[oracle_level]),
            level=level,
            oracle_level=oracle_level,
            spent_j=spent_j,
            is_lost=is_lost,
            paint=paint_groups,
        )


class QualityTask(LevelTask):
    """A frame that needs more than `energy_limit_j` is lost, and play goes on."""

    name = "quality"
    scenario_fields = (*_FIELDS, "energy_limit_j", "outage_penalty")
    info_types = delivery.INFO_TYPES
    has_budget = False
    frame_features = _FRAME_FEATURES
    oracle_type = hindsight.QualityHindsight


class BudgetTask(LevelTask):
    """The first frame that the rest of `energy_budget_j` cannot pay for ends the episode."""

    name = "budget"
    scenario_fields = (*_FIELDS, "energy_budget_j")
    info_types = delivery.INFO_TYPES | {"energy_left_j": float}
    has_budget = True
    frame_features = (*_FRAME_FEATURES, "budget_left", "pace")
    oracle_type = hindsight.BudgetHindsight

    def _even_power_w(self) -> float:
        return super()._even_power_w() / self.world.scenario.frames

    def start_info(self) -> Floats:
        info = super().start_info()
        info[delivery.LEFT] = self._so_far.budget_j
        return info
