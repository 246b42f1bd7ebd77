"""Long work, split over threads and cut into pieces between which Ctrl-C is answered.

These are plain Python threads that run kernels without the GIL. Unlike OpenMP they survive a
fork and share no runtime with torch. Items are independent, so the split changes no result.

Python sees a signal only between kernels, so none may run for long. Work is counted in
viewer-frames, of about 50 ns each, and never timed.
"""

import atexit
import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from threading import Event, Thread
from typing import TypeVar

import numpy as np

_Result = TypeVar("_Result")

_MOST_THREADS = 64
_DEFAULT_MOST_THREADS = 8
# Below this many viewer-frames, waking a thread costs more than it saves.
_WORK_PER_THREAD = 12_000
_WORK_PER_PIECE = 1_000_000
_GRACE_AT_EXIT_S = 1.0
_LONGEST_WAIT_S = 0.1

# In a thread of a `stoppable_pool`: whether its owner has stopped waiting.
_abandoned: ContextVar[Event | None] = ContextVar("abandoned", default=None)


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
    if worthwhile < 2:
        function(*per_item, *shared)
        return
    threads = min(worthwhile, thread_count())
    for start, stop in pieces(0, items, work_per_item, threads):
        parts = min(threads, stop - start)
        edges = [start + (stop - start) * part // parts for part in range(parts + 1)]
        arguments = [(*(rows[a:b] for rows in per_item), *shared) for a, b in pairwise(edges)]
        _run_side_by_side(function, *arguments)


def _run_side_by_side(
    function: Callable[..., object], own: tuple[object, ...], *others: tuple[object, ...]
) -> None:
    futures = [_pool().submit(function, *part) for part in others]
    try:
        function(*own)
    finally:
        wait(futures)
    for future in futures:
        future.result()


def pieces(
    first: int, end: int, work_per_item: float, threads: int = 1
) -> Iterator[tuple[int, int]]:
    """`range(first, end)` as the (start, stop) of parts that each take a small part of a second."""
    size = threads * max(int(_WORK_PER_PIECE / work_per_item), 1)
    for start in range(first, end, size):
        stop_if_abandoned()
        yield start, min(start + size, end)


def stop_if_abandoned() -> None:
    """Ctrl-C reaches only the main thread. This passes it on to those of a `stoppable_pool`."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


@contextmanager
def stoppable_pool() -> Iterator[ThreadPoolExecutor]:
    """Threads for long jobs. When the block is left, each job ends before its next piece."""
    abandoned = Event()
    pool = ThreadPoolExecutor(thread_count(), initializer=lambda: _abandoned.set(abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def result_of(job: Future[_Result]) -> _Result:
    """The job's result, in short waits, because on Windows Ctrl-C cannot end a wait."""
    while not job.done():
        wait([job], _LONGEST_WAIT_S)
    return job.result()


def run_aside(call: Callable[[], _Result]) -> _Result:
    """For a library's call that has no pieces. Ctrl-C ends the wait, and the call runs out."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    try:
        return result_of(outcome)
    except KeyboardInterrupt:
        # C++ code that returns while Python shuts down aborts the process, so let it end before.
        atexit.register(thread.join, _GRACE_AT_EXIT_S)
        raise
