"""Checks on what users pass in. Each error names the argument and the cause."""

import difflib
from collections.abc import Iterable
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import memory
from tilemcast_env.kernels.arrays import Floats


def real_array(name: str, values: ArrayLike) -> Floats:
    """`values` as floats, which may share memory with it."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and values is not None):
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{name} must be real numbers in a regular array, not {values!r:.80}")


def within(name: str, values: ArrayLike, low: float = -np.inf, high: float = np.inf) -> Floats:
    """`values` as finite floats from `low` to `high`."""
    array = real_array(name, values)
    if array.size == 0:
        return array
    least, most = float(array.min()), float(array.max())
    if np.isnan(least):
        raise ValueError(f"{name} must be finite, but holds NaN")
    if np.isinf(least) or np.isinf(most):
        raise ValueError(f"{name} must be finite, but holds an infinity")
    if least <= 0 < low:
        raise ValueError(f"{name} must be positive, but holds {least:g}")
    if least < 0 == low:
        raise ValueError(f"{name} must not be negative, but holds {least:g}")
    if least < low or most > high:
        worst = least if least < low else most
        raise ValueError(f"{name} must lie between {low:g} and {high:g}, but holds {worst:g}")
    return array


def for_each(
    what: str, name: str, values: ArrayLike, shape: tuple[int, ...], low: float = -np.inf
) -> Floats:
    """`values` as finite floats, broadcast to `shape`, whose last axis counts `what`."""
    array = within(name, values, low)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} needs a value for each of {shape[-1]} {what}, but has shape {array.shape}"
        ) from None


def positive_number(name: str, value: ArrayLike, low: float = 1e-300) -> float:
    array = within(name, value, low)
    if array.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def whole_number(name: str, value: object, low: int, high: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high:,}" if np.isfinite(high) else f"of at least {low}"
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r:.80}")
    return bool(value)


def suggestion(given: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them. `a.b` is b inside a."""
    words = list(known)
    text = str(given).lower()
    close = (
        [word for word in words if word.endswith(f".{text}")]
        or difflib.get_close_matches(text, words, n=1)
        or [word for word in words if word.startswith(text)]
    )
    if not close:
        return f"Choose from: {', '.join(word for word in words if '.' not in word)}."
    table, _, inner = close[0].rpartition(".")
    return f"Did you mean {inner!r} inside {table!r}?" if table else f"Did you mean {inner!r}?"


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    words = list(known)
    if not isinstance(value, str) or value not in words:
        raise ValueError(f"unknown {name} {value!r}. {suggestion(value, words)}")
    return value


def must_fit_in_memory(what: str, needed_bytes: float) -> None:
    """Refuse at once what the system would otherwise swap or kill."""
    if needed_bytes < 2**27:
        return
    limit_bytes, source = memory.tightest_limit()
    if needed_bytes > 0.8 * limit_bytes:
        raise ValueError(
            f"{what} would need about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and {source} {limit_bytes / 1e9:,.1f} GB"
        )


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
