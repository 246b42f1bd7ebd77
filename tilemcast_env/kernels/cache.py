"""Numba's disk cache, with two changes. This is the only use of Numba's internals.

It notices a change in a helper that lives in another file, which Numba's own does not: after a
`git pull`, kernels would silently go on running the old helper. And it loads a kernel without
first importing the whole compiler, which takes longer than all other start-up together.
"""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@cache
def _helpers_digest() -> str:
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@inlined" in text)).hexdigest()


class KernelCache(FunctionCache):  # type: ignore[misc]
    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return (*super()._index_key(signature, codegen), _helpers_digest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, TypeError, OSError):  # a Numba that works differently, or bad disk
            return super().load_overload(signature, context)
