"""Where viewers look: the paper's Zipf law, and smooth synthetic head motion."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from tilemcast_env.kernels.arrays import Floats, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.physics.tiles import Geometry, nearest_direction, tile_counts, tile_masks
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.draws import gauss_markov, normal_pair, random_bits, uniform
from tilemcast_env.scenarios.fields import NonNegative, Real, Settings
from tilemcast_env.scenarios.sources import IndependentDraws, Source

_URGE_TIME_S = 0.7
# The median of the squared net urge, by simulation. It turns a median speed into a scale.
_MEDIAN_SQUARED_URGE = 0.39

_Speed = Annotated[NonNegative, Field(le=1000)]
_Spread = Annotated[Real, Field(ge=0.01, le=360)]


class ZipfViews(Settings):
    """Every frame, each viewer draws the direction of rank r with chance ~ r^-`zipf_exponent`."""

    kind: Literal["zipf"] = "zipf"
    zipf_exponent: NonNegative = 0.8


class CrowdViews(Settings):
    """Heads turn smoothly around a shared point of interest, which drifts in yaw.

    Speeds are medians, and spreads are roughly standard deviations around the point.
    """

    kind: Literal["crowd"] = "crowd"
    yaw_speed_deg_s: _Speed = 16.0
    yaw_spread_deg: _Spread = 70.0
    pitch_speed_deg_s: _Speed = 4.0
    pitch_spread_deg: _Spread = 10.0
    pitch_mean_deg: Annotated[Real, Field(ge=-90, le=90)] = 3.0
    pitch_limit_deg: Annotated[NonNegative, Field(le=90)] = 40.0
    drift_deg_s: _Speed = 4.0


def zipf_weights(directions: int, exponent: float) -> Floats:
    """The chance of each direction."""
    weights = np.arange(1.0, directions + 1) ** -exponent
    chances: Floats = weights / weights.sum()
    return chances


def smallest_view(views: ZipfViews | CrowdViews, geometry: Geometry) -> int:
    """The fewest tiles that a viewer of this model can need."""
    limit_deg = views.pitch_limit_deg if isinstance(views, CrowdViews) else 90
    top, bottom = geometry.snap(-180, [limit_deg, -limit_deg])
    counts = tile_counts(tile_masks(geometry)).reshape(geometry.yaw_directions, -1)
    return int(counts[:, top : bottom + 1].min())


def view_source(views: ZipfViews | CrowdViews, geometry: Geometry, frame_s: float) -> Source:
    if isinstance(views, CrowdViews):
        return _Crowd(views, geometry, frame_s)
    weights = zipf_weights(geometry.directions, views.zipf_exponent)
    return IndependentDraws(np.arange(geometry.directions, dtype=np.int32), weights, draws.VIEWS)


_Axis = tuple[float, float, float]
"""The spread in degrees, the turn in one frame at a net urge of 1, and the pull a degree."""


def _axis(speed_deg_s: float, spread_deg: float, frame_s: float) -> _Axis:
    scale_deg_s = speed_deg_s / _MEDIAN_SQUARED_URGE
    # The offset is the urge, times `leash`, through a low-pass filter. Solving that filter's
    # variance for the leash gives about the wanted spread.
    lag = spread_deg / (2.8 * _URGE_TIME_S * max(scale_deg_s, 1e-9))
    leash_deg = spread_deg * (lag + math.hypot(lag, 1))
    return spread_deg, scale_deg_s * frame_s, 1 / leash_deg


class _Crowd:
    # The urge and the offset, in yaw and in pitch; then the point of interest and its drift.
    memory_rows = 6

    def __init__(self, views: CrowdViews, geometry: Geometry, frame_s: float) -> None:
        self._constants = (
            _axis(views.yaw_speed_deg_s, views.yaw_spread_deg, frame_s),
            _axis(views.pitch_speed_deg_s, views.pitch_spread_deg, frame_s),
            math.exp(-frame_s / _URGE_TIME_S),
            views.drift_deg_s * frame_s,
            views.pitch_mean_deg,
            views.pitch_limit_deg,
            geometry.yaw_directions,
            geometry.pitch_directions,
        )

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: Ints32) -> None:
        _move_heads(rows, keys, frame, memory, out, *self._constants)


@kernel
def _move_heads(
    rows: Ints,
    keys: Words,
    frame: Ints,
    memory: Floats,
    out: Ints32,
    yaw_axis: _Axis,
    pitch_axis: _Axis,
    kept: float,
    drift_deg: float,
    pitch_mean_deg: float,
    pitch_limit_deg: float,
    across: int,
    down: int,
) -> None:
    _, block, viewers = out.shape
    flat = out.reshape(len(out), -1)
    yaw, pitch = np.empty((2, block * viewers))
    for row in rows.view(np.uint64):
        starts = random_bits(keys[row], draws.VIEW_STARTS)
        for viewer in range(0 if frame[row] else viewers):
            yaw_offset, pitch_offset = normal_pair(starts, 2 + viewer)
            memory[row, 2, viewer] = yaw_offset * yaw_axis[0]
            memory[row, 3, viewer] = pitch_offset * pitch_axis[0]
        if frame[row] == 0:
            memory[row, 4, 0] = 360.0 * uniform(starts, 0)
            memory[row, 5, 0] = drift_deg * normal_pair(starts, 1)[0]
        interest_deg, drift = memory[row, 4, 0], memory[row, 5, 0]
        gauss_markov(random_bits(keys[row], draws.VIEWS), frame[row], kept, memory[row], yaw, pitch)
        for step in range(block):
            centre_deg = interest_deg + drift * (frame[row] + step)
            for viewer in range(viewers):
                at = np.uint64(step * viewers + viewer)
                yaw_offset = _turn(memory[row, 2, viewer], yaw[at], yaw_axis)
                pitch_offset = _turn(memory[row, 3, viewer], pitch[at], pitch_axis)
                memory[row, 2, viewer], memory[row, 3, viewer] = yaw_offset, pitch_offset
                yaw[at], pitch[at] = centre_deg + yaw_offset, pitch_mean_deg + pitch_offset
        for i in range(len(yaw)):
            pitch_deg = min(max(pitch[i], -pitch_limit_deg), pitch_limit_deg)
            flat[row, i] = nearest_direction(yaw[i], pitch_deg, across, down)


@inlined
def _turn(offset_deg: float, urge: float, axis: _Axis) -> float:
    """Speed is the square of the net urge, which gives real heads' rests and sudden turns."""
    _, stride_deg, pull_per_deg = axis
    net = urge - offset_deg * pull_per_deg
    # Never past the point where the pull balances the urge, however long the frame.
    return offset_deg + net * min(stride_deg * abs(net), 1.0 / pull_per_deg)
