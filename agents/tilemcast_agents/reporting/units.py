"""Units as a paper has them, such as mJ and MHz, and the digits that an interval supports."""

import json
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tilemcast_agents.results.records import Estimate
from tilemcast_env.checks import is_number

RELATIVE, COUNT = "relative", "count"
"""In place of an SI unit: of a score or a ratio, and of a whole number. Neither is ever scaled."""

_BY_ENDING = {"_dbm_per_hz": "dBm/Hz", "_bps": "bit/s", "_hz": "Hz", "_deg_s": "deg/s", "_s": "s"}
_BY_ENDING |= {"_deg": "degrees", "_db": "dB", "_j": "J", "_w": "W", "_m": "m"}
_TAKE_A_PREFIX = ("J", "W", "Hz", "bit/s", "s")
_PREFIXES = dict(zip(range(-15, 15, 3), [*"fpn\N{MICRO SIGN}m", "", *"kMGT"], strict=True))
_MOST_DIGITS = 4
LOWEST_SCORE_SHOWN = -100
"""A policy below it is hopeless. Its values are cut off where they would widen a table."""

_RELATIVE_RANGE, _HOPELESS_RANGE = (LOWEST_SCORE_SHOWN, 1000), (-100_000, 100_000)


class Unit(NamedTuple):
    """A unit to show values in, and its size in the SI unit."""

    symbol: str = ""
    size: float = 1.0

    def titled(self, title: str) -> str:
        return title if self.symbol in ("", RELATIVE, COUNT) else f"{title} ({self.symbol})"

    def texts(self, estimate: Estimate, is_hopeless: bool = False) -> tuple[str, str, bool]:
        """The mean and its interval as text, and whether the mark reaches the digits shown."""
        if estimate.mean is None:
            return "-", "-", False
        mean, ends = estimate.mean / self.size, [end / self.size for end in estimate.ci95 or ()]
        decimals = self._decimals(mean, ends)
        text, *interval = (self._text(value, decimals, is_hopeless) for value in (mean, *ends))
        if not ends or text[0] in "<>":
            return text, "-", False
        last_digits = [round(end * 10**decimals) for end in ends]
        is_doubtful = last_digits[1] - last_digits[0] > 1 or ends[0] == ends[1]
        return text, " to ".join(interval), estimate.heavy_tailed and is_doubtful

    def _decimals(self, mean: float, ends: Sequence[float]) -> int:
        """The Particle Data Group's rule: an error has two digits up to 354, and else one."""
        exponent = math.floor(math.log10(max(map(abs, [mean, *ends])) or 1))
        most, least = _MOST_DIGITS - 1 - exponent, 0
        if not ends:
            most = 0 if self.symbol == COUNT else most - 1
        if self.symbol == RELATIVE and abs(mean) < 10:
            most, least = (
                _MOST_DIGITS if ends or abs(mean - 1) < 0.01 else min(most, _MOST_DIGITS),
                1,
            )
        if ends and (half := (ends[1] - ends[0]) / 2) > 0:
            most = min(most, -math.floor(math.log10(half / 3.55)))
        return min(max(most, least), 2 * _MOST_DIGITS)

    def _text(self, value: float, decimals: int, is_hopeless: bool) -> str:
        lowest, highest = _RELATIVE_RANGE if self.symbol == RELATIVE else _HOPELESS_RANGE
        is_cut = self.symbol == RELATIVE or (is_hopeless and self.symbol != COUNT)
        if is_cut and not lowest <= value <= highest:
            return f"> {highest:,}" if value > 0 else f"< {lowest:,}"
        if abs(value) >= 1e12:
            return f"{value:.2e}"
        return f"{round(value, decimals) + 0.0:,.{decimals}f}"  # and not -0.0


def si_unit(key: str) -> tuple[str, str]:
    """A key's words without its ending, and the unit that the ending names, or ""."""
    ending = next((ending for ending in _BY_ENDING if key.endswith(ending)), "")
    return key.removesuffix(ending).replace("_", " "), _BY_ENDING.get(ending, "")


def unit_for(symbol: str, values: Iterable[float | None]) -> Unit:
    """The multiple of this SI unit that suits the smaller values, since large ones may be wild."""
    if symbol not in ("", *_TAKE_A_PREFIX):
        return Unit(symbol)
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    if not sizes:
        return Unit(symbol)
    exponent = 3 * math.floor(math.log10(np.quantile(sizes, 0.25, method="higher") / 0.3) / 3)
    if symbol and exponent in _PREFIXES:
        return Unit(_PREFIXES[exponent] + symbol, 10.0**exponent)
    if abs(exponent) <= 3:
        return Unit(symbol)
    return Unit(f"in 1e{exponent} {symbol}".strip(), 10.0**exponent)


def score_text(score: float | None) -> str:
    return Unit(RELATIVE).texts(Estimate(score))[0]


def field_texts(field: str, values: Sequence[Any]) -> tuple[str, Unit, list[str]]:
    """A scenario field's title, one unit for its values, and each of them exactly in that unit."""
    title, symbol = si_unit(field.rpartition(".")[2])
    if field.endswith("_frames"):  # here a unit, unlike in the figure lost_frames
        title, symbol = title.removesuffix(" frames"), "frames"
    if all(isinstance(value, dict) for value in values):  # name only the keys that differ
        differing = (
            {k: v for k, v in one.items() if any(v != x.get(k) for x in values)} for one in values
        )
        values = [", ".join(f"{k} = {value_text(v)}" for k, v in one.items()) for one in differing]
    if not all(map(is_number, values)):
        return capitalised(title), Unit(symbol), list(map(value_text, values))
    unit = unit_for(symbol, values) if symbol else Unit()
    exact = {"precision": 12, "fractional": False, "trim": "-"}
    texts = [np.format_float_positional(value / unit.size, **exact) for value in values]  # type: ignore[arg-type]
    return capitalised(title), unit, texts


def value_text(value: Any) -> str:
    """A field's or a setting's value as a file would have it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
