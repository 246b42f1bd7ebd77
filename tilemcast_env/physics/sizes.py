"""The size of a set of tiles: the sum of their weights, which for equal tiles is their number.

Sent at the rate D, a tile needs its *weight* times D bit/s. Each *chunk* of a video has its own
weights. They are multiples of 2^-20, so their sums are exact in any order, batch or thread.

Kernels take the weights as running sums, which serve a run of neighbouring tiles in one step. For
equal tiles they take None, and Numba then compiles a bit count and nothing else.
"""

from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Ints32
from tilemcast_env.kernels.compiled import inlined
from tilemcast_env.kernels.vector_math import count_bits

WEIGHT_STEP = 2.0**-20


class FrameTable(NamedTuple):
    """Some frames, a row for each.

    Attributes:
        directions: (frames, viewers), where each viewer looks.
        gains: (frames, viewers), linear power gains.
        chunks: (frames,), each frame's row of `sums`.
        sums: the `running_sums` of the tiles' weights.
    """

    directions: Ints32
    gains: Floats
    chunks: Ints32
    sums: Floats | None

    def take(self, rows: Ints) -> "FrameTable":
        """A copy of these rows."""
        directions, gains, chunks, sums = self
        return FrameTable(directions.take(rows, 0), gains.take(rows, 0), chunks.take(rows), sums)


def frame_table(directions: Ints32, gains: Floats, weights: Floats | None) -> FrameTable:
    """Frames that share the `weights` (rows, columns), or have equal tiles."""
    sums = None if weights is None else running_sums(weights[None])
    return FrameTable(directions, gains, np.zeros(len(gains), np.int32), sums)


def on_grid(weights: Floats, rows: int, columns: int) -> Floats:
    """(..., rows, columns): the mean by area of the weights that each tile overlaps, rounded."""
    down, across = _overlaps(rows, weights.shape[-2]), _overlaps(columns, weights.shape[-1])
    steps: Floats = np.maximum(np.rint(down @ weights @ across.T / WEIGHT_STEP), 1)
    return steps * WEIGHT_STEP


def _overlaps(parts: int, others: int) -> Floats:
    """(parts, others): the share of each part of a line that lies in each of the other parts."""
    own, other = np.arange(parts)[:, None] * others, np.arange(others) * parts
    shared: Floats = np.minimum(own + others, other + parts) - np.maximum(own, other)
    return np.maximum(shared / others, 0)


def running_sums(weights: Floats) -> Floats | None:
    """(chunks, a mask's bits + 1): the weight of all tiles before each. None if all weigh 1."""
    if (weights == 1).all():
        return None
    by_tile = weights.reshape(len(weights), -1)
    return np.pad(by_tile, [(0, 0), (1, -by_tile.shape[1] % 64)]).cumsum(axis=1)


@inlined
def size_of(bits: np.uint64, word: int, sums: Floats | None, chunk: int) -> float:
    """The size of the tiles in `bits`, which is that `word` of a mask."""
    if sums is None:
        return count_bits(bits)  # type: ignore[no-any-return]
    size, row, first = 0.0, np.uint64(chunk), np.uint64(64 * word)
    while bits:
        for _ in range(3):  # an empty run adds 0, and costs less than a mispredicted branch
            after_run = (bits | (bits - np.uint64(1))) + np.uint64(1)
            size += sums[row, first + lowest_bit(after_run)] - sums[row, first + lowest_bit(bits)]
            bits &= after_run
    return size


@inlined
def weight_of(tile: int | np.int64, sums: Floats | None, chunk: int) -> float:
    if sums is None:
        return 1
    return float(sums[chunk, tile + 1] - sums[chunk, tile])


@inlined
def lowest_bit(bits: np.uint64) -> np.uint64:
    """The index of the lowest bit that is set, or 64."""
    return np.uint64(count_bits((bits - np.uint64(1)) & ~bits))
