"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE arithmetic."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: reordered sums would make a result depend on its place in a batch.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder can hold a cache, so each process compiles for itself
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, so that their loops still vectorise."""
    return cast(_Function, numba.njit(forceinline=True, **_OPTIONS)(function))
