"""The largest union of K views, which Lemma 5 divides by. It is a maximum-coverage problem."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tilemcast_env.kernels.arrays import Ints, Words
from tilemcast_env.kernels.threads import run_aside
from tilemcast_env.physics.tiles import Geometry, tile_counts, tile_masks, unpack

# The work is bounded by counts, so that no result depends on how busy the machine is.
_MOST_MILP_ENTRIES = 1_000_000
_MOST_MILP_NODES = 200
_GREEDY_STARTS = 16


@dataclass(frozen=True)
class LargestUnion:
    """`tiles` is a proven upper bound. Where `exact`, the `directions` attain it."""

    tiles: int
    exact: bool
    directions: tuple[int, ...]


@lru_cache(maxsize=64)
def largest_union(geometry: Geometry, viewers: int, time_limit_s: float | None) -> LargestUnion:
    """A `time_limit_s` takes the place of the limit on the search's nodes."""
    views, directions = _distinct_views(tile_masks(geometry))
    sizes = tile_counts(views)
    bound = int(min(viewers * sizes.max(), _covered(views)))

    best = np.empty(0, np.int64)
    for first in np.argsort(-sizes, kind="stable")[:: max(len(views) // _GREEDY_STARTS, 1)]:
        best = max(best, _greedy(views, viewers, first), key=lambda picks: _covered(views[picks]))
        if _covered(views[best]) == bound:
            break
    if _covered(views[best]) < bound and sizes.sum() <= _MOST_MILP_ENTRIES:
        found, proven = _integer_program(views, geometry.tiles, viewers, time_limit_s)
        best = max(best, found, key=lambda picks: _covered(views[picks]))
        bound = min(bound, proven)
    chosen = np.resize(directions[best], viewers)
    return LargestUnion(bound, _covered(views[best]) == bound, tuple(chosen.tolist()))


def _distinct_views(masks: Words) -> tuple[Words, Ints]:
    """Sorted, with the first direction of each. Dropping like neighbours keeps the sort short."""
    changes = np.flatnonzero(np.append(True, (masks[1:] != masks[:-1]).any(axis=1)))
    views, first = np.unique(masks[changes], axis=0, return_index=True)
    return views, changes[first]


def _covered(views: Words) -> int:
    return int(tile_counts(np.bitwise_or.reduce(views, axis=0)))


def _greedy(views: Words, viewers: int, first: int) -> Ints:
    picks, union = [first], views[first]
    while len(picks) < viewers and (added := tile_counts(views & ~union)).any():
        picks.append(int(added.argmax()))
        union = union | views[picks[-1]]
    return np.array(picks)


def _integer_program(
    views: Words, tiles: int, viewers: int, time_limit_s: float | None
) -> tuple[Ints, int]:
    """The best views found within the limit, and a proven bound on any union."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    # Variables: whether each view is taken, then whether each class of like tiles is covered.
    seen_by, class_sizes = np.unique(unpack(views, tiles).T, axis=0, return_counts=True)
    is_view = np.repeat([1, 0], [len(views), len(class_sizes)])
    cover = sparse.hstack([-sparse.csr_array(seen_by, dtype=float), sparse.eye(len(class_sizes))])
    limit: Any = {"time_limit": time_limit_s} if time_limit_s else {"node_limit": _MOST_MILP_NODES}
    search = partial(
        milp,
        np.concatenate([np.zeros(len(views)), -class_sizes]),
        constraints=[LinearConstraint(cover, ub=0), LinearConstraint(is_view, ub=viewers)],
        integrality=np.ones_like(is_view),
        bounds=Bounds(0, 1),
        options=limit | {"mip_rel_gap": 0},
    )
    result = run_aside(search)
    found = np.flatnonzero(result.x[: len(views)] > 0.5) if result.x is not None else np.arange(0)
    dual = result.mip_dual_bound
    return found, math.floor(1e-4 - dual) if dual is not None and math.isfinite(dual) else tiles
