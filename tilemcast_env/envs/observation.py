"""The observation: the same features for each viewer, then a few for the frame.

docs/environments.md gives each feature's formula.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike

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
# Features that are not listed lie between 0 and 1.
_LIMITS = (
    dict.fromkeys(("yaw", "pitch"), 0.5)
    | dict.fromkeys(("gain", "mean_gain"), _GAIN_LIMIT)
    | dict.fromkeys(("efficiency", "snr", "pace"), _LOG_LIMIT)
)
_NO_MEAN_GAINS = np.empty((0, 0))


@dataclass(frozen=True)
class ObservationLayout:
    """The names and places of an observation's entries."""

    viewers: int
    viewer_features: tuple[str, ...]
    frame_features: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.viewers * len(self.viewer_features) + len(self.frame_features)

    def split(self, observation: ArrayLike) -> dict[str, Floats32]:
        """Each feature by name: (..., viewers) for a viewer's, and (...) for the frame's."""
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self.size,):
            raise ValueError(f"an observation has {self.size} entries, not shape {flat.shape}")
        stride, end = len(self.viewer_features), self.size - len(self.frame_features)
        return {name: flat[..., i:end:stride] for i, name in enumerate(self.viewer_features)} | {
            name: flat[..., end + i] for i, name in enumerate(self.frame_features)
        }


def observation_box(layout: ObservationLayout) -> "Space[Any]":
    def bounds(name: str) -> tuple[float, float]:
        return (-_LIMITS[name], _LIMITS[name]) if name in _LIMITS else (0, 1)

    each_viewer = [bounds(name) for name in layout.viewer_features]
    frame = [bounds(name) for name in layout.frame_features]
    low, high = np.concatenate([np.tile(each_viewer, (layout.viewers, 1)), frame]).T
    return Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


class Observer:
    """Writes the features that all tasks share, and leaves the rest of the frame's to the task."""

    def __init__(self, feed: Feed, layout: ObservationLayout, nats: float, power_w: float) -> None:
        geometry = feed.world.geometry
        yaw_deg, pitch_deg = geometry.angles_deg(np.arange(geometry.directions))
        by_direction = np.stack([yaw_deg / 360, pitch_deg / 180], axis=1)
        self._feed, self._size = feed, layout.size
        self._constants = (
            by_direction.astype(np.float32),
            nats,
            math.log(power_w) - math.log(feed.world.scenario.noise_w),
        )

    def observe(self, mean_gains: Floats = _NO_MEAN_GAINS) -> Floats32:
        feed = self._feed
        out = np.empty((feed.envs, self._size), np.float32)
        tables = (feed.directions, feed.gains, feed.loads, *self._constants)
        run_in_parts(_observe, (out, feed.state, mean_gains), tables, feed.gains.shape[1])
        return out


@kernel
def _observe(
    out: Floats32,
    states: Ints,
    mean_gains: Floats,
    directions: Ints32,
    gains: Floats,
    loads: Floats,
    by_direction: Floats32,
    nats: float,
    log_snr_offset: float,
) -> None:
    count, viewers = len(states), gains.shape[1]
    remembered = len(mean_gains) > 0
    stride = len(VIEWER_FEATURES) + remembered
    # Logarithms are taken in one flat loop, where they vectorise.
    logs = np.empty(count * (1 + viewers * (1 + remembered)))
    log_totals, log_gains = logs[:count], logs[count:].reshape(-1, viewers)
    per_tile = np.empty(count)
    for n in range(count):
        state, total = np.uint64(states[n]), 0.0
        for viewer in range(viewers):
            total += loads[state, viewer]
            log_gains[n, viewer] = gains[state, viewer]
        log_totals[n], per_tile[n] = total * nats, 1.0 / total
    for n in range(len(mean_gains)):
        for viewer in range(viewers):
            log_gains[count + n, viewer] = mean_gains[n, viewer]
    for i in range(len(logs)):
        logs[i] = log(logs[i])

    for n in range(count):
        state, centre = np.uint64(states[n]), 0.0
        for viewer in range(viewers):
            centre += loads[state, viewer] * log_gains[n, viewer]
        centre *= per_tile[n]
        for viewer in range(viewers):
            at, direction = viewer * stride, np.uint64(directions[state, viewer])
            out[n, np.uint64(at)] = by_direction[direction, 0]
            out[n, np.uint64(at + 1)] = by_direction[direction, 1]
            out[n, np.uint64(at + 2)] = _squashed(log_gains[n, viewer] - centre)
            out[n, np.uint64(at + 3)] = loads[state, viewer] * per_tile[n]
        for viewer in range(viewers if remembered else 0):
            out[n, np.uint64(viewer * stride + 4)] = _squashed(
                log_gains[count + n, viewer] - centre
            )
        out[n, viewers * stride] = _limited(log_totals[n] / EFFICIENCY_NATS)
        out[n, viewers * stride + 1] = _limited((centre + log_snr_offset) / SNR_NATS)


@inlined
def _limited(value: float) -> float:
    return min(max(value, -_LOG_LIMIT), _LOG_LIMIT)


@inlined
def _squashed(log_ratio: float) -> float:
    return _GAIN_LIMIT * log_ratio / (_GAIN_KNEE_NATS + abs(log_ratio))


def log_gain_ratio(feature: Floats) -> Floats:
    """Undoes the squashing of `gain` and `mean_gain`."""
    return _GAIN_KNEE_NATS * feature / (_GAIN_LIMIT - np.abs(feature))
