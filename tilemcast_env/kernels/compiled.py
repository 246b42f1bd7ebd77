"""How kernels are compiled: cached on disk, free of the GIL, and with IEEE arithmetic."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar, cast

import numba

from tilemcast_env.kernels.cache import give_cache, note_source

_Function = TypeVar("_Function", bound=Callable[..., Any])

# No fastmath: reordered sums would make a result depend on its place in a batch.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


Packed: TypeAlias = tuple[Any, ...]
"""A named record as a plain tuple, for kernels that a single env calls at every step.

Numba takes 1.5 microseconds longer to accept a named one. The kernel puts the names back.
"""


def _if_known(**options: bool) -> dict[str, bool]:
    """Those of these undocumented options that this Numba has. They only save time."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        return {name: on for name, on in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


_KERNEL_OPTIONS = _OPTIONS | _if_known(no_cfunc_wrapper=True)
_HELPER_OPTIONS = _KERNEL_OPTIONS | _if_known(forceinline=True, no_cpython_wrapper=True, _nrt=False)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls.

    It must not return a tuple of arrays or a named tuple. While it builds one, Numba turns a
    Ctrl-C into a SystemError.
    """
    dispatcher = numba.njit(**_KERNEL_OPTIONS)(function)
    give_cache(dispatcher)
    note_source(function)  # after Numba has stamped the file
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it, so that their loops still vectorise.

    A helper cannot allocate. In return, passing it an array costs no reference counting.
    Python must never call one.
    """
    note_source(function)
    return cast(_Function, numba.njit(**_HELPER_OPTIONS)(function))
