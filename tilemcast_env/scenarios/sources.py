"""The one shape that every source of views or gains has, and the source of independent draws."""

from typing import NamedTuple, Protocol

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.scenarios.draws import alias_draw, alias_table, random_bits


class Source(Protocol):
    """Fills blocks of frames with direction indices or with gains."""

    memory_rows: int

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        """For each env in `rows`, fill `out` (envs, block, viewers) from its `frame` on.

        Blocks are asked for in order. `memory` (envs, memory_rows, viewers) carries what the
        source needs between them, and holds nothing of use at frame 0. For a built-in model it is
        the whole hidden state: going on from it under another key gives another possible future.
        """


class GainRange(NamedTuple):
    """Bounds that no gain of a channel leaves."""

    low: float
    high: float


class IndependentDraws:
    """A new draw from a finite set for every viewer and frame."""

    memory_rows = 0

    def __init__(self, values: np.ndarray, weights: Floats, purpose: int) -> None:
        self._table = alias_table(values, weights)
        self._purpose = purpose

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        _draw_independently(rows, keys, frame, out, self._purpose, *self._table)


@kernel
def _draw_independently(
    rows: Ints,
    keys: Words,
    frame: Ints,
    out: np.ndarray,
    purpose: int,
    thresholds: Words,
    values: np.ndarray,
) -> None:
    flat = out.reshape(len(out), -1)
    for row in rows.view(np.uint64):
        key, first = random_bits(keys[row], purpose), frame[row] * out.shape[2]
        for i in range(flat.shape[1]):
            flat[row, i] = alias_draw(key, first + i, thresholds, values)
