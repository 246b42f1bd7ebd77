"""Numba's disk cache, with four changes.

It notices a change in a helper that lives in another file, which Numba's own does not: after a
`git pull`, kernels would silently go on running the old helper. It loads a kernel without first
importing the whole compiler, which takes longer than all other start-up together. A damaged
file or a full disk only costs a compilation. And an unwritable folder is given up at once.

All this rests on Numba's private names. Where they have moved, kernels get no cache at all, since
Numba's own could serve stale code.
"""

import hashlib
import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba

from tilemcast_env.source import SOURCES_AT_IMPORT

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object

_OVERRIDDEN = ("_index_key", "load_overload", "save_overload")


def note_source(function: Callable[..., Any]) -> None:
    """End all caching if the file was edited before a late import or a reload.

    The process then holds a mixture of two versions, which no digest names.
    """
    path = Path(function.__code__.co_filename)
    with suppress(OSError):
        if path.read_bytes() == SOURCES_AT_IMPORT.get(path):
            return
    KernelCache.is_source_mixed = True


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


def _is_shared(path: Path, source: bytes) -> bool:
    """Whether kernels of other files may be made from it: helpers, options, or a task's records."""
    room = path.relative_to(Path(__file__).parents[1]).parts[0]
    has_records = room == "tasks" and b"(NamedTuple)" in source
    return b"@inlined" in source or room == "kernels" or has_records


@cache
def _helpers_digest() -> str:
    shared = (source for path, source in SOURCES_AT_IMPORT.items() if _is_shared(path, source))
    return hashlib.sha256(b"".join(shared)).hexdigest()


@cache
def _probe(folder: Path) -> None:
    (probe := folder / uuid.uuid4().hex).touch()
    probe.unlink()


class _ProbingOnce:
    """Numba probes with `tempfile`, which on Windows tries an unwritable folder 2**31 times."""

    def ensure_cache_path(self: Any) -> None:
        (folder := Path(self.get_cache_path())).mkdir(parents=True, exist_ok=True)
        _probe(folder)


def _probing_once(implementation: Any) -> type:
    locators = [type(c.__name__, (_ProbingOnce, c), {}) for c in implementation._locator_classes]
    return type(implementation.__name__, (implementation,), {"_locator_classes": locators})


class KernelCache(FunctionCache):  # type: ignore[misc]
    has_served = False  # whether any kernel of this process came from the disk
    is_source_mixed = False
    _key_is_ours = False  # whether Numba asked for `_index_key` when it looked the kernel up
    with suppress(AttributeError, TypeError):
        _impl_class = _probing_once(FunctionCache._impl_class)

    def _index_key(self, *arguments: Any) -> tuple[Any, ...]:
        self._key_is_ours = True
        return (*super()._index_key(*arguments), _helpers_digest())

    def load_overload(self, *arguments: Any) -> Any:
        if self.is_source_mixed:
            return None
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
        if self.is_source_mixed:
            return
        if not self._key_is_ours:
            _warn_of_no_cache()
            return
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(*arguments)
