"""Numba's disk cache, with three changes.

It notices a change in a helper that lives in another file, which Numba's own does not: after a
`git pull`, kernels would silently go on running the old helper. It loads a kernel without first
importing the whole compiler, which takes longer than all other start-up together. And a damaged
file or a full disk only costs a compilation.

All this rests on Numba's private names. Where they have moved, kernels get no cache at all, since
Numba's own could serve stale code.
"""

import hashlib
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object

_OVERRIDDEN = ("_index_key", "load_overload", "save_overload")


def give_cache(dispatcher: Any) -> None:
    if not (hasattr(dispatcher, "_cache") and all(hasattr(FunctionCache, n) for n in _OVERRIDDEN)):
        _warn_of_no_cache()
        return
    try:
        dispatcher._cache = KernelCache(dispatcher.py_func)
    except RuntimeError:  # no folder can hold a cache, so each process compiles anew
        return
    except (AttributeError, TypeError):
        _warn_of_no_cache()


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"tilemcast_env cannot use the cache of Numba {numba.__version__}, so each process "
        "compiles its kernels anew. Results are the same. Numba 0.68 is known to work",
        stacklevel=1,
    )


@cache
def _helpers_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@inlined" in text)).hexdigest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    has_served = False  # whether any kernel of this process came from the disk
    _key_is_ours = False  # whether Numba asked for `_index_key` when it looked the kernel up

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        self._key_is_ours = True
        return (*super()._index_key(*arguments), _helpers_digest())

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):  # a Numba that works differently, or a damaged file
            from numba.core.runtime import rtsys

            signature, context = arguments
            rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
            KernelCache.has_served |= compiled is not None
            return compiled
        try:
            return super().load_overload(*arguments)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError, AttributeError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        if not self._key_is_ours:
            _warn_of_no_cache()
            return
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)
