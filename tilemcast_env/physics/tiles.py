"""Viewing directions, and the tiles that each of them needs.

Yaw is 0 at the centre of the picture and grows to the right; pitch is positive upwards. Direction
(nh, nv), counted from 0 at the top left, has the index nh * pitch_directions + nv, which is its
Zipf rank less one. A tile mask holds one bit a tile, row by row, in 64-bit words.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Bools, Floats, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.physics.sphere import seen_pitch_range

# An overlap thinner than this is rounding: the edge lies on the tile's border.
_BORDER_DEG = 1e-9


@dataclass(frozen=True)
class Geometry:
    """The tile grid, the direction grid, and a view's size with its margins."""

    columns: int
    rows: int
    yaw_directions: int
    pitch_directions: int
    width_deg: float
    height_deg: float
    viewport: str

    @property
    def tiles(self) -> int:
        return self.columns * self.rows

    @property
    def directions(self) -> int:
        return self.yaw_directions * self.pitch_directions

    def angles_deg(self, directions: Ints | Ints32) -> tuple[Floats, Floats]:
        """The yaw and pitch of direction indices."""
        across, down = np.divmod(directions, self.pitch_directions)
        return (
            -180 + (across + 0.5) * 360 / self.yaw_directions,
            90 - (down + 0.5) * 180 / self.pitch_directions,
        )

    def snap(self, yaw_deg: ArrayLike, pitch_deg: ArrayLike) -> Ints32:
        """The indices of the nearest directions. Any yaw wraps; a pitch past a pole is an error."""
        yaw = np.fmod(checks.within("yaw_deg", yaw_deg), 360)
        pitch = checks.within("pitch_deg", pitch_deg, -90, 90)
        try:
            if yaw.shape != pitch.shape:
                yaw, pitch = np.broadcast_arrays(yaw, pitch)
        except ValueError:
            raise ValueError(
                f"yaw_deg has shape {yaw.shape} and pitch_deg has shape {pitch.shape}"
            ) from None
        indices = np.empty(yaw.size, np.int32)
        _snap(yaw.flatten(), pitch.flatten(), self.yaw_directions, self.pitch_directions, indices)
        return indices.reshape(yaw.shape)

    def needs(self, directions: Ints | Ints32) -> Bools:
        """(..., rows, columns): the tiles that each direction needs."""
        masks = tile_masks(self)[directions.ravel()]
        return unpack(masks, self.tiles).reshape(*directions.shape, self.rows, self.columns)


@inlined
def nearest_direction(yaw_deg: float, pitch_deg: float, across: int, down: int) -> int:
    """A tie goes to the direction on the right, or below."""
    column = np.floor((yaw_deg + 180.0) * across / 360.0)
    column -= across * np.floor((column + 0.5) / across)
    row = min(max(np.floor((90.0 - pitch_deg) * down / 180.0), 0.0), down - 1.0)
    return int(column * down + row)


@kernel
def _snap(yaw_deg: Floats, pitch_deg: Floats, across: int, down: int, indices: Ints32) -> None:
    for i in range(len(indices)):
        indices[i] = nearest_direction(yaw_deg[i], pitch_deg[i], across, down)


def unpack(masks: Words, tiles: int) -> Bools:
    return np.unpackbits(masks.view(np.uint8), axis=-1, count=tiles, bitorder="little").view(bool)


def tile_counts(masks: Words) -> Ints:
    counts: Ints = np.bitwise_count(masks).sum(axis=-1, dtype=np.int64)
    return counts


@lru_cache(maxsize=8)
def tile_masks(geometry: Geometry) -> Words:
    """(directions, words). Both viewports end up in this table, so a step costs the same."""
    return build_tile_masks(geometry)


def build_tile_masks(geometry: Geometry) -> Words:
    down = geometry.pitch_directions
    yaw_deg, _ = geometry.angles_deg(np.arange(geometry.yaw_directions) * down)
    _, pitch_deg = geometry.angles_deg(np.arange(down))
    row_tops = (90 - np.arange(geometry.rows) * 180 / geometry.rows)[:, None]
    row_bottoms = row_tops - 180 / geometry.rows
    column_deg = 360 / geometry.columns
    pitch_range = seen_pitch_range if geometry.viewport == "sphere" else _rectangle_pitch_range

    packed = np.zeros((geometry.yaw_directions, down, -(-geometry.tiles // 64) * 8), np.uint8)
    for index, yaw in enumerate(yaw_deg):
        centres_deg = ((np.arange(geometry.columns) + 0.5) * column_deg - yaw) % 360 - 180
        low, high = pitch_range(
            centres_deg, column_deg, pitch_deg, geometry.width_deg, geometry.height_deg
        )
        needs = (low[:, None] < row_tops - _BORDER_DEG) & (
            high[:, None] > row_bottoms + _BORDER_DEG
        )
        bits = np.packbits(needs.reshape(down, -1), axis=-1, bitorder="little")
        packed[index, :, : bits.shape[1]] = bits
    return packed.reshape(geometry.directions, -1).view(np.uint64)


def _rectangle_pitch_range(
    centres_deg: Floats, column_deg: float, pitch_deg: Floats, width_deg: float, height_deg: float
) -> tuple[Floats, Floats]:
    """`seen_pitch_range` for the paper's rectangle, which wraps in yaw and stops at the poles."""
    touched = np.abs(centres_deg) < (width_deg + column_deg) / 2 - _BORDER_DEG
    reach_deg = np.where(touched, height_deg / 2, -np.inf)
    return pitch_deg[:, None] - reach_deg, pitch_deg[:, None] + reach_deg
