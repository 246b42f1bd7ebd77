"""Where viewers look: the paper's Zipf law, and smooth synthetic head motion."""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from tilemcast_env.kernels.arrays import Floats, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.physics.tiles import Geometry, nearest_direction, tile_counts, tile_masks
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.draws import (
    gauss_markov,
    normal_pair,
    random_bits,
    uniform,
    write_normal_pairs,
)
from tilemcast_env.scenarios.fields import NonNegative, Real, Settings
from tilemcast_env.scenarios.sources import IndependentDraws, Source

_DRIVE_TIME_S = 0.7
# The median of the square of drive less pull, by simulation. It turns a median speed into a scale.
_MEDIAN_SQUARED_DRIVE = 0.39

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
    counts = tile_counts(tile_masks(geometry)).reshape(geometry.yaw_directions, -1)
    if isinstance(views, CrowdViews):
        top, bottom = geometry.snap(-180, [views.pitch_limit_deg, -views.pitch_limit_deg])
        counts = counts[:, top : bottom + 1]
    return int(counts.min())


def view_source(views: ZipfViews | CrowdViews, geometry: Geometry, frame_s: float) -> Source:
    if isinstance(views, CrowdViews):
        return _Crowd(views, geometry, frame_s)
    weights = zipf_weights(geometry.directions, views.zipf_exponent)
    return IndependentDraws(np.arange(geometry.directions, dtype=np.int32), weights, draws.VIEWS)


class _Axis(NamedTuple):
    """How a head moves in yaw, or in pitch.

    A random *drive* turns the head, less a pull back towards the point of interest.

    Attributes:
        spread_deg: of the head's offset from that point.
        stride_deg: the turn in one frame when drive less pull is 1.
        pull_per_deg: of offset.
    """

    spread_deg: float
    stride_deg: float
    pull_per_deg: float


def _axis(speed_deg_s: float, spread_deg: float, frame_s: float) -> _Axis:
    scale_deg_s = speed_deg_s / _MEDIAN_SQUARED_DRIVE
    # The offset is the drive, times `reach_deg`, through a low-pass filter. Solving that filter's
    # variance for the reach gives about the wanted spread.
    lag = spread_deg / (2.8 * _DRIVE_TIME_S * max(scale_deg_s, 1e-9))
    reach_deg = spread_deg * (lag + math.hypot(lag, 1))
    return _Axis(spread_deg, scale_deg_s * frame_s, 1 / reach_deg)


# The rows of a crowd's memory. The point of interest and its drift use only the first entry.
_YAW_DRIVE, _PITCH_DRIVE, _YAW_OFFSET, _PITCH_OFFSET, _INTEREST, _DRIFT = range(6)


class _Crowd:
    memory_rows = 6

    def __init__(self, views: CrowdViews, geometry: Geometry, frame_s: float) -> None:
        self._constants = (
            _axis(views.yaw_speed_deg_s, views.yaw_spread_deg, frame_s),
            _axis(views.pitch_speed_deg_s, views.pitch_spread_deg, frame_s),
            math.exp(-frame_s / _DRIVE_TIME_S),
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
    # These hold the drives first, and then the angles.
    yaw, pitch = np.empty(block * viewers), np.empty(block * viewers)
    for row in rows.view(np.uint64):
        state, first_frame, own = memory[row], frame[row], flat[row]
        if first_frame == 0:
            starts = random_bits(keys[row], draws.VIEW_STARTS)
            state[_INTEREST, 0] = 360.0 * uniform(starts, 0)
            state[_DRIFT, 0] = drift_deg * normal_pair(starts, 1)[0]
            for viewer in range(viewers):
                yaw_offset, pitch_offset = normal_pair(starts, 2 + viewer)
                state[_YAW_OFFSET, viewer] = yaw_offset * yaw_axis.spread_deg
                state[_PITCH_OFFSET, viewer] = pitch_offset * pitch_axis.spread_deg
        write_normal_pairs(random_bits(keys[row], draws.VIEWS), first_frame * viewers, yaw, pitch)
        gauss_markov(yaw, kept, state[_YAW_DRIVE], first_frame == 0)
        gauss_markov(pitch, kept, state[_PITCH_DRIVE], first_frame == 0)
        for step in range(block):
            centre_deg = state[_INTEREST, 0] + state[_DRIFT, 0] * (first_frame + step)
            _turn(yaw[step * viewers :], state[_YAW_OFFSET], yaw_axis, centre_deg)
            _turn(pitch[step * viewers :], state[_PITCH_OFFSET], pitch_axis, pitch_mean_deg)
        for i in range(len(yaw)):
            pitch_deg = min(max(pitch[i], -pitch_limit_deg), pitch_limit_deg)
            own[i] = nearest_direction(yaw[i], pitch_deg, across, down)


@inlined
def _turn(drives: Floats, offsets_deg: Floats, axis: _Axis, centre_deg: float) -> None:
    """Move every head on by one frame, and replace its drive by its angle.

    Speed is the square of drive less pull, which gives real heads' rests and sudden turns.
    """
    # Never past the point where the pull balances the drive, however long the frame.
    longest_deg = 1.0 / axis.pull_per_deg
    for viewer in range(len(offsets_deg)):
        net = drives[viewer] - offsets_deg[viewer] * axis.pull_per_deg
        offsets_deg[viewer] += net * min(axis.stride_deg * abs(net), longest_deg)
        drives[viewer] = centre_deg + offsets_deg[viewer]
