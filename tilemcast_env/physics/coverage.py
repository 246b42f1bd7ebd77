"""The largest union of K views, which Lemma 5 divides by. It is a maximum-coverage problem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.threads import run_aside
from tilemcast_env.physics.loads import loads_of
from tilemcast_env.physics.sizes import WEIGHT_STEP, frame_table
from tilemcast_env.physics.tiles import Geometry, tile_counts, tile_masks, unpack

# The work is bounded by counts, so that no result depends on how busy the machine is.
_MOST_MILP_ENTRIES = 1_000_000
_MOST_MILP_NODES = 200
_GREEDY_STARTS = 16


@dataclass(frozen=True)
class LargestUnion:
    """`tiles` is a proven upper bound on its size. Where `exact`, the `directions` attain it."""

    tiles: float
    exact: bool
    directions: tuple[int, ...]


@lru_cache(maxsize=64)
def largest_union(
    geometry: Geometry, viewers: int, time_limit_s: float | None, weight_bytes: bytes
) -> LargestUnion:
    """The tiles' weights come as bytes, for the cache. A `time_limit_s` replaces that on nodes."""
    views, directions = _distinct_views(tile_masks(geometry))
    weights = np.frombuffer(weight_bytes)
    sizes_of = partial(_sizes, weights)

    def covered(picks: Ints | slice) -> float:
        return float(sizes_of(np.bitwise_or.reduce(views[picks], axis=0)[None])[0])

    sizes, best = sizes_of(views), np.empty(0, np.int64)
    bound = min(viewers * float(sizes.max()), covered(slice(None)))
    for first in np.argsort(-sizes, kind="stable")[:: max(len(views) // _GREEDY_STARTS, 1)]:
        best = max(best, _greedy(views, viewers, first, sizes_of), key=covered)
        if covered(best) == bound:
            break
    if covered(best) < bound and tile_counts(views).sum() <= _MOST_MILP_ENTRIES:
        found, proven = _integer_program(views, weights, viewers, time_limit_s)
        best = max(best, found, key=covered)
        bound = max(min(bound, proven), covered(best))
    chosen = np.resize(directions[best], viewers)
    return LargestUnion(bound, covered(best) == bound, tuple(chosen.tolist()))


def _distinct_views(masks: Words) -> tuple[Words, Ints]:
    """Sorted, with the first direction of each. Dropping like neighbours keeps the sort short."""
    changes = np.flatnonzero(np.append(True, (masks[1:] != masks[:-1]).any(axis=1)))
    views, first = np.unique(masks[changes], axis=0, return_index=True)
    return views, changes[first]


def _sizes(weights: Floats, masks: Words) -> Floats:
    """The size of each mask, which is the load of a lone viewer who needs it."""
    each = np.arange(len(masks), dtype=np.int32)[:, None]
    return loads_of(masks, frame_table(each, np.ones(each.shape), weights))[:, 0]


def _greedy(views: Words, viewers: int, first: int, sizes_of: Callable[[Words], Floats]) -> Ints:
    picks, union = [first], views[first]
    while len(picks) < viewers and (added := sizes_of(views & ~union)).any():
        picks.append(int(added.argmax()))
        union = union | views[picks[-1]]
    return np.array(picks)


def _integer_program(
    views: Words, weights: Floats, viewers: int, time_limit_s: float | None
) -> tuple[Ints, float]:
    """The best views found within the limit, and a proven bound on any union."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    # In this unit every size is whole, so the solver's bound can be rounded down.
    unit = WEIGHT_STEP * np.gcd.reduce((weights / WEIGHT_STEP).astype(np.int64))
    # Variables: whether each view is taken, then whether each class of like tiles is covered.
    seen_by, classes = np.unique(unpack(views, len(weights)).T, axis=0, return_inverse=True)
    class_sizes = np.bincount(classes.ravel(), weights / unit)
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
    return found, float(unit * np.floor(1e-4 - dual)) if dual and np.isfinite(dual) else np.inf
