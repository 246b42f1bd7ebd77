"""The features of the present frame, which the observations of several tasks begin with.

The task's page in docs/tasks/ gives each feature's formula.
"""

import math
from typing import Any

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Floats32, Ints, Ints32
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.kernels.vector_math import log
from tilemcast_env.scenarios.feed import Feed

# Learners with stock settings are sensitive to these scales: larger directions or unbounded gains
# drown the little signal that they get.
VIEWER_FEATURES = ("yaw", "pitch", "gain", "load")
FRAME_FEATURES = ("efficiency", "snr")
EFFICIENCY_NATS, SNR_NATS = 2.0, 4.0
_GAIN_LIMIT, _GAIN_KNEE_NATS = 3.0, 4.0
_LOG_LIMIT = 120.0

ANGLE_BOUNDS = (-0.5, 0.5)
SQUASHED_BOUNDS = (-_GAIN_LIMIT, _GAIN_LIMIT)
LOG_BOUNDS = (-_LOG_LIMIT, _LOG_LIMIT)
FEATURE_BOUNDS = {
    "yaw": ANGLE_BOUNDS,
    "pitch": ANGLE_BOUNDS,
    "gain": SQUASHED_BOUNDS,
    "efficiency": LOG_BOUNDS,
    "snr": LOG_BOUNDS,
}


class Observer:
    """Writes the shared features into observations of `size` entries, and leaves the rest."""

    def __init__(self, feed: Feed, size: int, nats: float, power_w: float) -> None:
        geometry = feed.world.geometry
        yaw_deg, pitch_deg = geometry.angles_deg(np.arange(geometry.directions))
        by_direction = np.stack([yaw_deg / 360, pitch_deg / 180], axis=1)
        self._feed, self._size, self._every_env = feed, size, np.arange(feed.envs)
        self._constants = (
            by_direction.astype(np.float32),
            nats,
            math.log(power_w) - math.log(feed.world.scenario.noise_w),
        )

    def observe(self, mean_gains: Floats) -> Floats32:
        feed = self._feed
        out = np.empty((feed.envs, self._size), np.float32)
        shared = (out, feed.directions, feed.gains, feed.loads, *self._constants)
        per_env = (self._every_env, feed.state_index, mean_gains)
        run_in_parts(_observe, per_env, shared, feed.gains.shape[1])
        return out

    def observe_ahead(self, states: Ints, out: Floats32) -> None:
        """Where no action changes an observation: fill the rows `states` of a table of them."""
        feed = self._feed
        tables = (feed.directions, feed.gains, feed.loads, *self._constants)
        _observe(states, states, None, out, *tables)


@kernel
def _observe(
    rows: Ints,
    states: Ints,
    mean_gains: Floats | None,
    out: Floats32,
    directions: Ints32,
    gains: Floats,
    loads: Floats,
    by_direction: Floats32,
    nats: float,
    log_snr_offset: float,
) -> None:
    count, viewers = len(states), gains.shape[1]
    remembered = 0 if mean_gains is None else 1
    stride = len(VIEWER_FEATURES) + remembered
    # Logarithms are taken in one flat loop, where they vectorise.
    logs = np.empty(count + viewers * count * (1 + remembered))
    log_totals, log_gains = logs[:count], logs[count:].reshape(-1, viewers)
    per_tile = np.empty(count)
    for n in range(count):
        state, total = np.uint64(states[n]), 0.0
        for viewer in range(viewers):
            total += loads[state, viewer]
            log_gains[n, viewer] = gains[state, viewer]
        log_totals[n], per_tile[n] = total * nats, 1.0 / total
        if mean_gains is not None:
            for viewer in range(viewers):
                log_gains[count + n, viewer] = mean_gains[n, viewer]
    for i in range(len(logs)):
        logs[i] = log(logs[i])

    for n in range(count):
        state, row, centre = np.uint64(states[n]), np.uint64(rows[n]), 0.0
        for viewer in range(viewers):
            centre += loads[state, viewer] * log_gains[n, viewer]
        centre *= per_tile[n]
        for viewer in range(viewers):
            at, direction = viewer * stride, np.uint64(directions[state, viewer])
            out[row, np.uint64(at)] = by_direction[direction, 0]
            out[row, np.uint64(at + 1)] = by_direction[direction, 1]
            out[row, np.uint64(at + 2)] = squashed(log_gains[n, viewer] - centre)
            out[row, np.uint64(at + 3)] = loads[state, viewer] * per_tile[n]
        if mean_gains is not None:
            for viewer in range(viewers):
                log_ratio = log_gains[count + n, viewer] - centre
                out[row, np.uint64(viewer * stride + 4)] = squashed(log_ratio)
        out[row, viewers * stride] = limited(log_totals[n] / EFFICIENCY_NATS)
        out[row, viewers * stride + 1] = limited((centre + log_snr_offset) / SNR_NATS)


@inlined
def limited(value: float) -> float:
    return min(max(value, -_LOG_LIMIT), _LOG_LIMIT)


@inlined
def squashed(log_ratio: float) -> float:
    return _GAIN_LIMIT * log_ratio / (_GAIN_KNEE_NATS + abs(log_ratio))


def unsquashed(feature: Any) -> Any:
    """The logarithm that `squashed` made into this feature: a NumPy array or a torch tensor."""
    return _GAIN_KNEE_NATS * feature / (_GAIN_LIMIT - abs(feature))
