"""Large batches split over threads.

These are plain Python threads that run kernels without the GIL. Unlike OpenMP they survive a
fork and share no runtime with torch. Items are independent, so the split changes no result.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

import numpy as np

_MOST_THREADS = 64
_DEFAULT_MOST_THREADS = 8
# Below this many viewer-frames, waking a thread costs more than it saves.
_WORK_PER_THREAD = 12_000


def thread_count() -> int:
    """`TILEMCAST_THREADS`, or else the usable cores, up to 8."""
    setting = os.environ.get("TILEMCAST_THREADS")
    if setting:
        if not setting.isdecimal() or int(setting) < 1:
            raise ValueError(f"TILEMCAST_THREADS must be a whole number from 1, not {setting!r}")
        return min(int(setting), _MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _DEFAULT_MOST_THREADS)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="tilemcast")


if hasattr(os, "register_at_fork"):  # a child inherits the pool but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def run_in_parts(
    function: Callable[..., object],
    per_item: tuple[np.ndarray, ...],
    shared: tuple[object, ...],
    work_per_item: int,
) -> None:
    """Call `function(*per_item, *shared)`, splitting `per_item` by rows if that pays."""
    items = len(per_item[0])
    worthwhile = items * work_per_item // _WORK_PER_THREAD
    if worthwhile < 2 or (parts := min(worthwhile, items, thread_count())) == 1:
        function(*per_item, *shared)
        return
    edges = [items * part // parts for part in range(parts + 1)]
    own, *others = ([array[start:stop] for array in per_item] for start, stop in pairwise(edges))
    futures = [_pool().submit(function, *part, *shared) for part in others]
    try:
        function(*own, *shared)
    finally:
        wait(futures)
    for future in futures:
        future.result()
