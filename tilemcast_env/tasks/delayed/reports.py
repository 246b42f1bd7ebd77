"""What the station knows: the views and gains of frames that are old enough."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Ints32
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import log
from tilemcast_env.scenarios.feed import Cursor
from tilemcast_env.scenarios.settings import Scenario

_MEAN_GAIN_FRAMES = 10


@dataclass(frozen=True)
class Reports:
    """Each is (history_frames, viewers), newest last. A vector env adds a leading axis of envs.

    Early in an episode, frame 0 stands in for the frames before it.
    """

    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats


class Past(NamedTuple):
    """The last frames of each env, as rings: frame f lies in row f % (the ring's length).

    Attributes:
        directions: (envs, ring, viewers), true.
        gains: (envs, ring, viewers), true.
        log_gains: their logarithms.
        assumed: (envs, ring, viewers), the gains that those frames were sent for.
        newest_directions: (envs, viewers), the newest report's.
        newest_gains: (envs, viewers), likewise.
        mean_log_gains: (envs, viewers), over the recent reports.
        frames_kept: (envs,), how many of the episode's frames have come in.
        reports_averaged: (envs,), how many reports `mean_log_gains` has met.
    """

    directions: Ints32
    gains: Floats
    log_gains: Floats
    assumed: Floats
    newest_directions: Ints32
    newest_gains: Floats
    mean_log_gains: Floats
    frames_kept: Ints
    reports_averaged: Ints
    view_delay: int
    channel_delay: int
    history: int


def ring_lengths(scenario: Scenario) -> tuple[int, int]:
    """For views and for gains. The second has room for the frame that feedback is on."""
    views = scenario.view_delay_frames + scenario.history_frames
    gains = scenario.channel_delay_frames + max(scenario.history_frames, 2)
    return min(views, scenario.frames), min(gains, scenario.frames)


def make_past(scenario: Scenario, envs: int) -> Past:
    (view_ring, gain_ring), viewers = ring_lengths(scenario), scenario.viewers
    return Past(
        directions=np.zeros((envs, view_ring, viewers), np.int32),
        gains=np.ones((envs, gain_ring, viewers)),
        log_gains=np.zeros((envs, gain_ring, viewers)),
        assumed=np.ones((envs, gain_ring, viewers)),
        newest_directions=np.zeros((envs, viewers), np.int32),
        newest_gains=np.ones((envs, viewers)),
        mean_log_gains=np.zeros((envs, viewers)),
        frames_kept=np.zeros(envs, np.int64),
        reports_averaged=np.zeros(envs, np.int64),
        view_delay=scenario.view_delay_frames,
        channel_delay=scenario.channel_delay_frames,
        history=scenario.history_frames,
    )


@inlined
def newest_report(cursor: Cursor, env: int, delay: int) -> int:
    """The frame that it is of."""
    newest: int = min(max(cursor.frame[env] - delay, 0), cursor.frames - 1)
    return newest


@kernel
def take_in(envs: Ints, past: Past, cursor: Cursor, directions: Ints32, gains: Floats) -> None:
    """Keep each env's present frame, and pass on the reports that have now arrived."""
    viewers, view_ring, gain_ring = gains.shape[1], past.directions.shape[1], past.gains.shape[1]
    for env in envs:
        frame, state = min(cursor.frame[env], cursor.frames - 1), cursor.state_index[env]
        if past.frames_kept[env] == frame:
            past.frames_kept[env] += 1
            kept_directions = past.directions[env, frame % view_ring]
            kept, logs = past.gains[env, frame % gain_ring], past.log_gains[env, frame % gain_ring]
            for viewer in range(viewers):
                kept_directions[viewer] = directions[state, viewer]
                kept[viewer], logs[viewer] = gains[state, viewer], log(gains[state, viewer])
        newest = newest_report(cursor, env, past.channel_delay)
        view_row = newest_report(cursor, env, past.view_delay) % view_ring
        gain_row = newest % gain_ring
        for viewer in range(viewers):
            past.newest_directions[env, viewer] = past.directions[env, view_row, viewer]
            past.newest_gains[env, viewer] = past.gains[env, gain_row, viewer]
        if past.reports_averaged[env] == newest:
            past.reports_averaged[env] += 1
            weight = 1.0 / min(newest + 1, _MEAN_GAIN_FRAMES)
            means, logs = past.mean_log_gains[env], past.log_gains[env, gain_row]
            for viewer in range(viewers):
                means[viewer] = (1.0 - weight) * means[viewer] + weight * logs[viewer]


def last_reports(past: Past, cursor: Cursor) -> tuple[Ints32, Floats]:
    """The reported directions and gains, each (envs, history, viewers)."""

    def newest_last(ring: np.ndarray, delay: int) -> np.ndarray:
        newest = np.clip(cursor.frame - delay, 0, cursor.frames - 1)
        frames = np.maximum(newest[:, None] - np.arange(past.history)[::-1], 0)
        kept: np.ndarray = ring[np.arange(len(ring))[:, None], frames % ring.shape[1]]
        return kept

    return newest_last(past.directions, past.view_delay), newest_last(
        past.gains, past.channel_delay
    )
