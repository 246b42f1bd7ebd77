"""Delayed's observation, made of reports alone. docs/tasks/delayed.md gives each formula."""

import numpy as np

from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.kernels.vector_math import log
from tilemcast_env.scenarios.feed import Cursor
from tilemcast_env.tasks.delayed.actions import Grid
from tilemcast_env.tasks.delayed.reports import Past, newest_report
from tilemcast_env.tasks.features import (
    ANGLE_BOUNDS,
    LOG_BOUNDS,
    SNR_NATS,
    SQUASHED_BOUNDS,
    limited,
    squashed,
)

_NEWEST = ("yaw", "pitch", "snr", "mean_snr", "load", "feedback")
_YAW, _PITCH, _SNR, _MEAN_SNR, _LOAD, _FEEDBACK = range(6)
_OLDER = ("yaw_turn", "pitch_turn", "gain_rise")
TURN_DEG = 30.0
_WARM_FRAMES = 10
FEATURE_BOUNDS = {
    **dict.fromkeys(("yaw", "pitch"), ANGLE_BOUNDS),
    **dict.fromkeys(("snr", "mean_snr"), LOG_BOUNDS),
    **dict.fromkeys(("feedback", "gain_rise"), SQUASHED_BOUNDS),
    **dict.fromkeys(("yaw_turn", "pitch_turn"), (-180 / TURN_DEG, 180 / TURN_DEG)),
}


def make_layout(viewers: int, history: int) -> ObservationLayout:
    """`yaw_turn_2` is how far a head has turned since the report 2 frames before its newest."""
    older = (f"{name}_{age}" for age in range(1, history) for name in _OLDER)
    return ObservationLayout(viewers, (*_NEWEST, *older), ("elapsed",))


@kernel
def observe(
    out: Floats32,
    envs: Ints,
    loads: Floats,
    past: Past,
    cursor: Cursor,
    grid: Grid,
    log_snr_offset: float,
) -> None:
    """Write a row of `out` for each of `envs`. `loads` are those of the newest reports."""
    viewers, view_ring, gain_ring = loads.shape[1], past.directions.shape[1], past.gains.shape[1]
    stride = len(_NEWEST) + len(_OLDER) * (past.history - 1)
    features = np.empty((stride, viewers))  # viewers innermost, so that its loops vectorise
    for index, env in enumerate(envs):
        frame = cursor.frame[env]
        view_frame = newest_report(cursor, env, past.view_delay)
        gain_frame = newest_report(cursor, env, past.channel_delay)
        newest, logs = (
            past.directions[env, view_frame % view_ring],
            past.log_gains[env, gain_frame % gain_ring],
        )
        tiles = 0.0
        for viewer in range(viewers):
            features[_YAW, viewer] = grid.yaw_deg[np.uint64(newest[viewer])]
            features[_PITCH, viewer] = grid.pitch_deg[np.uint64(newest[viewer])]
            tiles += loads[env, viewer]

        for age in range(1, past.history):
            at = len(_NEWEST) + len(_OLDER) * (age - 1)
            older = past.directions[env, max(view_frame - age, 0) % view_ring]
            older_logs = past.log_gains[env, max(gain_frame - age, 0) % gain_ring]
            for viewer in range(viewers):
                turn_deg = features[_YAW, viewer] - grid.yaw_deg[np.uint64(older[viewer])]
                turn_deg -= 360.0 * np.floor(turn_deg * (1 / 360) + 0.5)
                rise_deg = features[_PITCH, viewer] - grid.pitch_deg[np.uint64(older[viewer])]
                features[at, viewer] = turn_deg * (1 / TURN_DEG)
                features[at + 1, viewer] = rise_deg * (1 / TURN_DEG)
            for viewer in range(viewers):
                features[at + 2, viewer] = squashed(logs[viewer] - older_logs[viewer])

        served = max(min(frame - 1, gain_frame), 0) % gain_ring  # the last whose gains are known
        for viewer in range(viewers):
            ratio = past.gains[env, served, viewer] / past.assumed[env, served, viewer]
            features[_FEEDBACK, viewer] = squashed(log(ratio)) if frame else 0.0
        for viewer in range(viewers):
            features[_YAW, viewer] *= 1 / 360
            features[_PITCH, viewer] *= 1 / 180
            features[_SNR, viewer] = limited((logs[viewer] + log_snr_offset) / SNR_NATS)
            log_mean_snr = past.mean_log_gains[env, viewer] + log_snr_offset
            features[_MEAN_SNR, viewer] = limited(log_mean_snr / SNR_NATS)
            features[_LOAD, viewer] = loads[env, viewer] * (1.0 / tiles)

        for viewer in range(viewers):
            for feature in range(stride):
                out[index, np.uint64(viewer * stride + feature)] = features[feature, viewer]
        out[index, viewers * stride] = min(frame, _WARM_FRAMES) / _WARM_FRAMES
