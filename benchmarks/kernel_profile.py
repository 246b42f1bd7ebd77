"""Where a job's time goes: to each kernel that Python calls, and to Python itself."""

import os
import sys
import time
from collections import Counter
from contextlib import ExitStack
from unittest import mock

from numba.core.dispatcher import Dispatcher


def profile(job, repeats=5):
    """Shares of the time on one thread, largest first."""
    job()  # compiles, which the kernels' stand-ins would not survive
    spent_s = Counter()

    def timed(kernel):
        name = f"{kernel.__module__.rpartition('.')[2]}.{kernel.__name__}"

        def call(*arguments):
            start_s = time.perf_counter()
            result = kernel(*arguments)
            spent_s[name] += time.perf_counter() - start_s
            return result

        return call

    modules = [module for name, module in sys.modules.items() if name.startswith("tilemcast_env")]
    with ExitStack() as patches:
        patches.enter_context(mock.patch.dict(os.environ, TILEMCAST_THREADS="1"))
        for module in modules:
            for name, value in list(vars(module).items()):
                if isinstance(value, Dispatcher):
                    patches.enter_context(mock.patch.object(module, name, timed(value)))
        start_s = time.perf_counter()
        for _ in range(repeats):
            job()
        total_s = time.perf_counter() - start_s
    spent_s["Python and NumPy"] = total_s - spent_s.total()
    return {name: each_s / total_s for name, each_s in spent_s.most_common()}
