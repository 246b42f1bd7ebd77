"""The paper's groups: the sets of tiles that exactly the same viewers need."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import Packed, inlined, kernel
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.sizes import FrameTable, lowest_bit, weight_of


@dataclass(frozen=True)
class Group:
    """A multicast group: the tiles that exactly the same viewers need, and that are sent once.

    Attributes:
        viewers: their indices, from 0 and sorted.
        tiles: the tiles' sorted indices, which count from 0 at the top left, row by row.

    Example:
        >>> tm.partition([[[True, True]], [[False, True]]])
        [Group(viewers=(0,), tiles=(0,)), Group(viewers=(0, 1), tiles=(1,))]
    """

    viewers: tuple[int, ...]
    tiles: tuple[int, ...]


def partition(needs: ArrayLike) -> list[Group]:
    """The multicast groups of one frame, from the tiles that each viewer needs.

    Args:
        needs: bool, (viewers, rows, columns), as `needed_tiles` gives it for lists of angles.

    Returns:
        A list of `Group`, each with `viewers` and `tiles`, ordered by their viewers.

    Example:
        >>> [group.viewers for group in tm.partition(tm.needed_tiles("cell", [0, 60], [0, 10]))]
        [(0,), (0, 1), (1,)]
    """
    table = np.asarray(needs)
    if table.ndim != 3 or not table.size:
        raise ValueError(f"needs must have shape (viewers, rows, columns), not {table.shape}")
    if table.dtype != bool and not np.isin(table, (0, 1)).all():
        raise ValueError("needs must hold only True and False")
    tiles_by_viewers: dict[tuple[int, ...], list[int]] = {}
    for tile, wanted in enumerate(table.reshape(len(table), -1).T):
        if viewers := tuple(np.flatnonzero(wanted).tolist()):
            tiles_by_viewers.setdefault(viewers, []).append(tile)
    return [Group(viewers, tuple(tiles)) for viewers, tiles in sorted(tiles_by_viewers.items())]


def group_sizes(groups: list[Group], weights: Floats) -> Floats:
    """(groups,): the sum of the `weights` (rows, columns) of each group's tiles."""
    return np.array([weights.take(group.tiles).sum() for group in groups])


class GroupTable(NamedTuple):
    """Each (states, places), in no set order. A place with no group has 0 tiles."""

    tiles: Floats
    gains: Floats
    members: Ints  # a bit for each of the first 63 viewers


def group_table(masks: Words, frames: FrameTable) -> GroupTable:
    """The sizes and weakest gains of the groups of many frames."""
    count, viewers = frames.gains.shape
    shape = (count, min(2 ** min(viewers, 32), 64 * masks.shape[1] + 1))
    table = GroupTable(np.zeros(shape), np.ones(shape), np.zeros(shape, np.int64))
    work = 16 * viewers  # a viewer costs about 16 times what it does elsewhere
    run_in_parts(_refine, (np.arange(count),), (masks, tuple(frames), *table), work)
    return table


@kernel
def _refine(
    states: Ints, masks: Words, frames: Packed, tiles: Floats, weakest: Floats, members: Ints
) -> None:
    """Partition refinement: each viewer splits the groups that its view cuts through."""
    directions, gains, chunks, sums = frames
    every_tile = 64 * masks.shape[1]
    place_of, seen = np.empty((2, every_tile), np.int64)
    moved_to = np.zeros(tiles.shape[1], np.int64)
    hits = np.full(tiles.shape[1], 0 * weight_of(0, sums, 0))  # integers, for equal tiles
    for state in states.view(np.uint64):
        place_of[:] = 0  # place 0 holds the tiles that nobody needs
        weakest[state, 0] = np.inf
        places = 1
        for viewer in range(gains.shape[1]):
            view = seen[: _list_tiles(masks[directions[state, viewer]], seen)]
            for tile in view:
                hits[place_of[tile]] += weight_of(tile, sums, chunks[state])
            for tile in view:
                old = place_of[tile]
                if hits[old]:
                    new = old
                    if old == 0 or hits[old] < tiles[state, old]:
                        new, places = places, places + 1
                        tiles[state, old] -= hits[old]
                        tiles[state, new] = hits[old]
                    weakest[state, new] = min(weakest[state, old], gains[state, viewer])
                    members[state, new] = members[state, old] | (1 << viewer if viewer < 63 else 0)
                    moved_to[old], hits[old] = new, 0
                place_of[tile] = moved_to[old]
        tiles[state, 0], weakest[state, 0] = 0.0, 1.0


@inlined
def _list_tiles(mask: Words, tiles: Ints) -> int:
    count = 0
    for word in range(len(mask)):
        bits = mask[word]
        while bits:
            tiles[count] = 64 * word + np.int64(lowest_bit(bits))
            bits &= bits - np.uint64(1)
            count += 1
    return count
