"""The `Executor` that runs a sweep's cells: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from tilemcast_agents.extras import require_extra

WORKER_WAIT_S = 60.0


class _ProcessPerCall(ThreadPoolExecutor):
    """An executor that gives each call a process of its own.

    In a shared pool, one killed process would fail every call that is still to come.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        # Closing this end, on purpose or by dying, ends every worker.
        self._lifeline, self._our_end = multiprocessing.Pipe(duplex=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._in_own_process, partial(function, *args, **kwargs))

    def _in_own_process(self, call: Callable[[], Any]) -> Any:
        spawn = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawn, _start_worker, (self._lifeline,)) as pool:
            if sys.platform != "win32":  # the worker inherits this, so its start is not interrupted
                signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            return pool.submit(call).result()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the workers without waiting for their calls, so that Ctrl-C is answered at once."""
        super().shutdown(wait=False, cancel_futures=cancel_futures)
        self._our_end.close()
        super().shutdown(wait)


def _start_worker(lifeline: Connection) -> None:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    for name in ("TILEMCAST_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    threading.Thread(target=_exit_when_cut, args=[lifeline], daemon=True).start()


def _exit_when_cut(lifeline: Connection) -> None:
    try:
        lifeline.poll(None)
    finally:
        os._exit(1)


@contextmanager
def open_executor(
    scheduler: str | None, workers: int, worker_wait_s: float = WORKER_WAIT_S
) -> Iterator[Executor]:
    """A context with the cluster at `scheduler`, or without one, `workers` local processes."""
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
