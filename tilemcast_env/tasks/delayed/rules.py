"""The actions, rewards and oracle of Delayed."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.envs.task import Outcome, Snapshot, Task
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics import power
from tilemcast_env.physics.loads import write_loads
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.render.scene import Picture
from tilemcast_env.scenarios.feed import Cursor, even_block, next_frame
from tilemcast_env.scenarios.given import GivenFrames
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.delayed import actions, observation, reports
from tilemcast_env.tasks.delayed.scene import DelayedScene, make_scene
from tilemcast_env.tasks.delayed.serving import VIEWER_KEYS, Served, Server
from tilemcast_env.tasks.ladder import must_hold_ladder

# A step costs about this many times what drawing a frame does, which decides when threads pay.
_WORK = 4
# A float32 action is coarse, so it aims this far below a gain, and never comes out above it.
_ROUNDING_DB = 2e-5
_by_viewer = partial(checks.for_each, "viewers")


class DelayedTask(Task):
    name = "delayed"
    action_modes = ("viewer",)
    scenario_fields = (
        *("ladder_bps", "utility", "energy_limit_j", "outage_penalty"),
        *("view_delay_frames", "channel_delay_frames", "history_frames"),
    )
    shaping_fields = ("history_frames",)
    feature_bounds = observation.FEATURE_BOUNDS
    info_types: ClassVar = dict.fromkeys(Served._fields[1:], float)
    viewer_keys = VIEWER_KEYS
    terminates = False

    def __init__(self, world: World, envs: int, action: str) -> None:
        must_hold_ladder(world)
        scenario, geometry, viewers = world.scenario, world.geometry, world.scenario.viewers
        kept = sum(reports.ring_lengths(scenario)) + scenario.history_frames + world.masks.shape[1]
        super().__init__(world, envs, action, even_block(world, envs), viewers * (2 + kept // 4))
        self.top_rate_bps = scenario.ladder_bps[-1]
        self.action_space = Box(-1, 1, (viewers * len(actions.ENTRIES),), np.float32)
        self.layout = observation.make_layout(viewers, scenario.history_frames)
        self._grid = actions.Grid(
            *geometry.angles_deg(np.arange(geometry.directions)),
            geometry.yaw_directions,
            geometry.pitch_directions,
            *world.gain_range,
        )
        self._past, self._server = reports.make_past(scenario, envs), Server(scenario)
        self._every_env, self._loads = np.arange(envs), np.empty((envs, viewers))
        power_w = scenario.energy_limit_j / scenario.frame_s
        self._log_snr_offset = math.log(power_w) - math.log(scenario.noise_w)

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None) -> None:
        super().restart(envs, keys, given)
        self._past.frames_kept[envs] = self._past.reports_averaged[envs] = 0
        low, high = self.world.gain_range
        tables = [each.gains for each in given or () if each.gains is not None]
        if any(
            table.min() < low * (1 - 1e-9) or table.max() > high * (1 + 1e-9) for table in tables
        ):
            warnings.warn(
                f"some given gains lie outside the channel's range, {low:.3g} to {high:.3g}, "
                "within which all assumed gains are held, the oracle's too",
                stacklevel=4,
            )

    def observe(self) -> Floats32:
        self.feed.refill()
        out = np.empty((self.feed.envs, self.layout.size), np.float32)
        run_in_parts(self._observe, (out, self._every_env), (), _WORK * self.layout.viewers)
        return out

    def _observe(self, out: Floats32, envs: Ints) -> None:
        feed, past = self.feed, self._past
        reports.take_in(envs, past, feed.cursor, feed.directions, feed.gains)
        # The station holds the video, so it knows the present chunk. Only the reports are late.
        chunks = feed.chunks.take(feed.state_index)
        known = FrameTable(past.newest_directions, past.newest_gains, chunks, self.world.sums)
        write_loads(envs, self._server.view_masks, known, self._loads)
        observation.observe(
            out, envs, self._loads, past, feed.cursor, self._grid, self._log_snr_offset
        )

    def step(self, actions: Floats, by_viewer: Floats | None = None) -> Outcome:
        feed, past = self.feed, self._past
        table = np.empty((len(Served._fields), feed.envs))
        assumed = np.empty(past.newest_gains.shape)
        reported = (past.newest_directions, past.newest_gains)
        per_env: tuple[np.ndarray, ...] = (table.T, assumed, actions, feed.state_index, *reported)
        if by_viewer is not None:
            per_env += (by_viewer,)
        run_in_parts(self._serve, per_env, (), _WORK * self.layout.viewers)
        ended = _move_on(self.running, feed.cursor, table, assumed, past.assumed)
        return Outcome(table[0], ended, table[1:])

    def step_by_viewer(self, actions: Floats) -> tuple[Outcome, Floats]:
        by_viewer = np.empty((self.feed.envs, len(self.viewer_keys), self.layout.viewers))
        return self.step(actions, by_viewer), by_viewer.swapaxes(0, 1)

    def _serve(
        self,
        out: Floats,
        assumed: Floats,
        chosen: Floats,
        states: Ints,
        directions: Ints32,
        gains: Floats,
        by_viewer: Floats | None = None,
    ) -> None:
        """Fill `out` (envs, fields of `Served`) and the like for some envs, from their reports."""
        plan, truth = self._plan(chosen, directions, gains), self.feed.table.take(states)
        out.T[:], assumed[:] = self._server.serve(plan, truth, by_viewer), plan.gains

    def _plan(self, chosen: Floats, directions: Ints32, gains: Floats) -> actions.Plan:
        plan = actions.empty_plan(*gains.shape)
        actions.decode(chosen, directions, gains, self._grid, plan)
        return plan

    def reports(self, which: int | slice) -> reports.Reports:
        directions, gains = reports.last_reports(self._past, self.feed.cursor)
        return reports.Reports(*self.world.geometry.angles_deg(directions[which]), gains[which])

    def action_for(
        self,
        yaw_deg: ArrayLike | None,
        pitch_deg: ArrayLike | None,
        yaw_margin_deg: ArrayLike,
        pitch_margin_deg: ArrayLike,
        gains: ArrayLike | None,
    ) -> Floats32:
        """(envs, entries). None stands for what the zero action does."""
        directions, reported_gains = self._past.newest_directions, self._past.newest_gains
        geometry, shape = self.world.geometry, reported_gains.shape
        last_yaw_deg, last_pitch_deg = geometry.angles_deg(directions)
        yaw_deg = _by_viewer("yaw_deg", last_yaw_deg if yaw_deg is None else yaw_deg, shape)
        pitch_deg = _by_viewer(
            "pitch_deg", last_pitch_deg if pitch_deg is None else pitch_deg, shape
        )
        # Aiming at a direction's very centre keeps rounding from choosing its neighbour.
        yaw_deg, pitch_deg = geometry.angles_deg(geometry.snap(yaw_deg, pitch_deg.clip(-90, 90)))
        return actions.action_from_changes(
            yaw_deg - last_yaw_deg,
            pitch_deg - last_pitch_deg,
            _by_viewer("yaw_margin_deg", yaw_margin_deg, shape, 0),
            _by_viewer("pitch_margin_deg", pitch_margin_deg, shape, 0),
            self._gain_change_db(gains, reported_gains),
            shape,
        )

    def _gain_change_db(self, gains: ArrayLike | None, reported: Floats) -> ArrayLike:
        if gains is None:
            return -actions.USUAL_BACK_OFF_DB
        wanted = _by_viewer("gains", gains, reported.shape, power.MIN_GAIN)
        change_db: Floats = 10 * np.log10(wanted.clip(*self.world.gain_range) / reported)
        lowest_db, highest_db = actions.GAIN_REACH_DB
        if change_db.min() < lowest_db or change_db.max() > highest_db:
            warnings.warn(
                f"an action reaches gains from {lowest_db:g} to {highest_db:g} dB of the last "
                "report, so this one is clipped",
                stacklevel=4,
            )
        return change_db - _ROUNDING_DB

    def oracle_action(self) -> Floats32:
        truth = self.state(slice(None))
        return self.action_for(truth.yaw_deg, truth.pitch_deg, 0, 0, truth.gains)

    def progress(self, env: int) -> tuple[Ints32, Floats]:
        """Its newest reports."""
        return self._past.newest_directions[[env]], self._past.newest_gains[[env]]

    def scene(self, env: int, snapshot: Snapshot) -> DelayedScene:
        action = snapshot.action
        plan = None if action is None else self._plan(action[None], *snapshot.progress)
        return make_scene(self.world, self._server, snapshot, plan, _paint)


def _paint(scene: DelayedScene) -> Picture:
    from tilemcast_env.tasks.delayed.painter import FatePainter

    return FatePainter(scene).picture()


@kernel
def _move_on(running: Bools, cursor: Cursor, table: Floats, assumed: Floats, ring: Floats) -> Bools:
    """Keep the assumed gains, and zero the columns of idle envs. Returns which episodes end."""
    ended = np.zeros(len(running), np.bool_)
    for env in range(len(running)):
        if not running[env]:
            table[:, env] = 0.0
            continue
        kept = ring[env, cursor.frame[env] % ring.shape[1]]
        for viewer in range(len(kept)):
            kept[viewer] = assumed[env, viewer]
        ended[env] = next_frame(cursor, env)
        running[env] = not ended[env]
    return ended
