"""Where cells run. Both places are an `Executor`, so a sweep has one code path."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from tilemcast_agents.extras import require_extra

_CONNECT_TIMEOUT_S = 20


class _ProcessPerCall(ThreadPoolExecutor):
    """In a shared pool, one killed process would fail every call that is still to come."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(_in_own_process, function, *args, **kwargs)


def _in_own_process(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use_one_thread) as pool:
        return pool.submit(function, *args, **kwargs).result()


def _use_one_thread() -> None:
    for name in ("TILEMCAST_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")


@contextmanager
def open_executor(scheduler: str | None, workers: int) -> Iterator[Executor]:
    if scheduler is None:
        local = _ProcessPerCall(workers)
        try:
            yield local
        finally:
            local.shutdown(cancel_futures=True)
        return
    require_extra("cluster", "--scheduler")
    from distributed import Client

    try:
        client: Any = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)  # type: ignore[no-untyped-call]
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
