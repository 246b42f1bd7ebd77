"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE arithmetic."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba

from tilemcast_env.kernels.cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: reordered sums would make a result depend on its place in a batch.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


Packed: TypeAlias = tuple[Any, ...]
"""A named record as a plain tuple, for kernels that a single env calls at every step.

Numba takes 1.5 microseconds longer to accept a named one. The kernel puts the names back.
"""


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # where no folder can hold a cache, each process compiles anew
        dispatcher._cache = KernelCache(function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, so that their loops still vectorise.

    A helper cannot allocate. In return, passing it an array costs no reference counting.
    Python must never call one.
    """
    only_inlined = {"forceinline": True, "no_cpython_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(**only_inlined, **_OPTIONS)(function))
