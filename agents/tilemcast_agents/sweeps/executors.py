"""Where sweep cells run. Both places are an `Executor`, so a sweep has one code path."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from tilemcast_agents.extras import require_extra

WORKER_WAIT_S = 60.0


class _ProcessPerCall(ThreadPoolExecutor):
    """In a shared pool, one killed process would fail every call that is still to come."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(_in_own_process, function, *args, **kwargs)


def _in_own_process(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker) as pool:
        return pool.submit(function, *args, **kwargs).result()


def _start_worker() -> None:
    for name in ("TILEMCAST_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


@contextmanager
def open_executor(
    scheduler: str | None, workers: int, worker_wait_s: float = WORKER_WAIT_S
) -> Iterator[Executor]:
    executor: Executor
    if scheduler is None:
        executor = _ProcessPerCall(workers)
    else:
        require_extra("cluster", "--scheduler")
        from tilemcast_agents.sweeps.cluster import ClusterExecutor

        executor = ClusterExecutor(scheduler, worker_wait_s)
    try:
        yield executor
    finally:
        executor.shutdown(cancel_futures=True)
