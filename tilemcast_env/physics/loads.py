"""A frame reduced to one number a viewer: the size of the tiles whose weakest viewer it is.

A group's optimal efficiency depends on its weakest gain alone, so groups that share their weakest
viewer merge with no loss. That is why no step costs 2^K.
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import Packed, inlined, kernel
from tilemcast_env.physics.sizes import FrameTable, size_of

# Up to here, counting ranks beats sorting: it has no branch to mispredict.
_MOST_RANKED = 128
_LANES = 64
_WAVE = 32


def loads_of(masks: Words, frames: FrameTable) -> Floats:
    """(frames, viewers): each viewer's load."""
    loads = np.empty(frames.gains.shape)
    write_loads(np.arange(len(loads)), masks, frames, loads)
    return loads


def view_sizes(masks: Words, frames: FrameTable) -> Floats:
    """(frames, viewers): the load that each viewer would have alone."""
    directions, gains, chunks, sums = frames
    alone = directions.reshape(-1, 1), gains.reshape(-1, 1), chunks.repeat(gains.shape[1])
    return loads_of(masks, FrameTable(*alone, sums)).reshape(gains.shape)


def write_loads(states: Ints, masks: Words, frames: FrameTable, loads: Floats) -> None:
    """Fill the rows `states` of `loads`, which is (frames, viewers).

    Viewers take their turn from the weakest, ties in index order, and each is charged the tiles
    that it adds to the union so far.
    """
    charge = _charge_ranked if loads.shape[1] <= _MOST_RANKED else _charge_crowds
    charge(states.view(np.uint64), masks, tuple(frames), loads)


@kernel
def _charge_crowds(rows: Words, masks: Words, frames: Packed, loads: Floats) -> None:
    directions, gains, chunks, sums = frames
    union = np.empty(masks.shape[1], np.uint64)
    scratch = np.empty(gains.shape[1] + _WAVE + 1, np.uint64)
    for state in rows:
        frame = (directions[state], gains[state], chunks[state], sums)
        _charge_crowd(masks, frame, union, scratch, loads[state])


@kernel
def _charge_ranked(rows: Words, masks: Words, frames: Packed, loads: Floats) -> None:
    directions, gains, chunks, sums = frames
    viewers = gains.shape[1]
    union, order = np.empty(masks.shape[1], np.uint64), np.empty(viewers, np.uint64)
    by_lane, ranks = np.empty((viewers, _LANES)), np.empty((viewers, _LANES), np.uint64)
    for start in range(0, len(rows), _LANES):
        block = rows[start : start + _LANES]
        _rank(block, gains, by_lane, ranks)
        for lane, state in enumerate(block):
            for viewer in range(viewers):
                order[ranks[viewer, lane]] = viewer
            union[:], chunk = 0, chunks[state]
            for turn in range(viewers):
                viewer = order[turn]
                direction = np.uint64(directions[state, viewer])
                loads[state, viewer] = _add(masks, direction, union, sums, chunk)


@inlined
def _rank(block: Words, gains: Floats, by_lane: Floats, ranks: Words) -> None:
    """Each viewer's turn. States are the innermost axis, so the comparisons vectorise."""
    for lane, state in enumerate(block):
        for viewer in range(gains.shape[1]):
            by_lane[viewer, lane] = gains[state, viewer]
    ranks[:] = 0
    for viewer in range(gains.shape[1]):
        for earlier in range(viewer):
            for lane in range(len(block)):
                waits = np.uint64(by_lane[earlier, lane] <= by_lane[viewer, lane])
                ranks[viewer, lane] += waits
                ranks[earlier, lane] += np.uint64(1) - waits


@inlined
def _add(
    masks: Words, direction: np.uint64, union: Words, sums: Floats | None, chunk: int
) -> float:
    """Add a view to the union. Returns the size of its tiles that were new."""
    added: float = 0
    for word in range(len(union)):
        added += size_of(masks[direction, word] & ~union[word], word, sums, chunk)
        union[word] |= masks[direction, word]
    return added


@inlined
def _charge_crowd(masks: Words, frame: Packed, union: Words, scratch: Words, loads: Floats) -> None:
    """In a crowd the weakest few cover most tiles. So serve them in waves, and after each wave
    drop, unsorted, every viewer who has nothing left to add."""
    directions, gains, chunk, sums = frame
    loads[:] = 0.0
    union[:] = 0
    left = len(gains)
    waiting, wave = scratch[:left], scratch[left:]
    for viewer in range(left):
        waiting[viewer] = viewer
    while left:
        size = 0
        for viewer in waiting[:left]:  # keep the weakest in order, by insertion
            place = size
            while place and gains[wave[place - 1]] > gains[viewer]:
                wave[place] = wave[place - 1]
                place -= 1
            wave[place] = viewer
            size = min(size + 1, _WAVE)
        for viewer in wave[:size]:
            loads[viewer] = _add(masks, np.uint64(directions[viewer]), union, sums, chunk)
        kept = 0
        for viewer in waiting[:left]:
            direction, missing = np.uint64(directions[viewer]), np.uint64(0)
            for word in range(len(union)):
                missing |= masks[direction, word] & ~union[word]
            waiting[kept] = viewer
            kept += missing != 0
        left = kept
