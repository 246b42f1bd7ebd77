"""A Dask cluster as an `Executor` whose calls fail, and never hang, when the cluster is lost."""

import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any

from distributed import Client

_CONNECT_TIMEOUT_S = 20
_CHECK_EVERY_S = 0.5
_DAEMON_ADVICE = (
    "Dask's workers are daemons, which cannot start processes. Start them with the setting "
    "distributed.worker.daemon off, as by DASK_DISTRIBUTED__WORKER__DAEMON=False"
)


class ClusterExecutor(Executor):
    def __init__(self, address: str, worker_wait_s: float) -> None:
        client_type: Any = Client
        try:
            self._client = client_type(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except OSError as error:
            raise OSError(f"no Dask scheduler answers at {address}: {error}") from None
        self._lost_scheduler = f"the Dask scheduler at {address} was lost"
        self._dask = self._client.get_executor(pure=False)
        self._futures: list[Future[Any]] = []
        self._trouble: str | None = None
        self._closing = threading.Event()
        threading.Thread(target=self._watch, args=[worker_wait_s], daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        ours: Future[Any] = Future()
        self._futures.append(ours)
        try:
            theirs = self._dask.submit(function, *args, **kwargs)
            theirs.add_done_callback(partial(self._pass_on, ours))
        except Exception:
            if self._client.status == "running":
                raise
            self._trouble = self._lost_scheduler
        if self._trouble:
            self._fail_all(self._trouble)
        return ours

    def _pass_on(self, ours: Future[Any], theirs: Future[Any]) -> None:
        with suppress(InvalidStateError):  # it has been given up already
            if theirs.cancelled():
                ours.set_exception(ConnectionError(self._lost_scheduler))
            elif (error := theirs.exception()) is not None:
                is_of_daemon = "daemonic processes are not allowed" in str(error)
                ours.set_exception(RuntimeError(_DAEMON_ADVICE) if is_of_daemon else error)
            else:
                ours.set_result(theirs.result())

    def _watch(self, worker_wait_s: float) -> None:
        empty_since_s = None
        while not self._closing.wait(_CHECK_EVERY_S):
            try:
                has_workers = bool(self._client.nthreads())
            except Exception:  # Dask has many ways to say that its connection is gone
                return self._fail_all(self._lost_scheduler)
            if has_workers:
                empty_since_s = None
            elif empty_since_s is None:
                empty_since_s = time.monotonic()
                logging.getLogger(__name__).warning(
                    "The cluster has no workers. Waiting %g s for one (--worker-wait-s).",
                    worker_wait_s,
                )
            elif time.monotonic() - empty_since_s > worker_wait_s:
                return self._fail_all(f"the cluster has had no workers for {worker_wait_s:g} s")

    def _fail_all(self, trouble: str) -> None:
        self._trouble = trouble
        for future in list(self._futures):
            with suppress(InvalidStateError):  # it is done
                future.set_exception(ConnectionError(trouble))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closing.set()
        with suppress(OSError):
            self._client.close()
