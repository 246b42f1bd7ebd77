"""Numba's disk cache, with three changes. This is the only use of Numba's internals.

It notices a change in a helper that lives in another file, which Numba's own does not: after a
`git pull`, kernels would silently go on running the old helper. It loads a kernel without first
importing the whole compiler, which takes longer than all other start-up together. And a damaged
file or a full disk only costs a compilation.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@cache
def _helpers_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@inlined" in text)).hexdigest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    has_served = False  # whether any kernel of this process came from the disk

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _helpers_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # a Numba that works differently, or a damaged file
            rtsys.initialize(context)
            compiled = self._load_overload(signature, context)
            KernelCache.has_served |= compiled is not None
            return compiled
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError, EOFError, UnpicklingError):
            super().save_overload(signature, compiled)
