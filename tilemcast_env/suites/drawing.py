"""Scenarios drawn at random from ranges of their fields."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from tilemcast_env import checks
from tilemcast_env.scenarios.loading import ScenarioLike, load_scenario
from tilemcast_env.scenarios.settings import FIELD_NAMES, Scenario

MOST_SCENARIOS = 10_000


def draw_suite(
    base: ScenarioLike, ranges: Mapping[str, Any], count: int = 64, seed: int = 0
) -> dict[str, Scenario]:
    """A suite of random scenarios, each of them `base` with some fields drawn from ranges.

    Args:
        base: anything that `load_scenario` takes.
        ranges: (low, high) for each field to draw, such as `viewers` or `channel.radius_m`. A draw
            is uniform in its logarithm, or plainly uniform if low is not above 0.
        count: how many scenarios to draw. A larger count begins with the same ones.
        seed: the seed of the draws.

    Returns:
        A dict from names to `Scenario` objects, to pass as `suite=`.

    Example:
        >>> list(tm.draw_suite("cell", {"viewers": (2, 16), "channel.radius_m": (30, 80)}, count=2))
        ['draw-00', 'draw-01']
    """
    suite = {}
    for name, changes in draw_changes(load_scenario(base), ranges, count, seed).items():
        with naming(f"scenario {name!r}"):
            suite[name] = load_scenario(base, **changes)
    return suite


def draw_changes(
    base: Scenario, ranges: object, count: object, seed: object
) -> dict[str, dict[str, Any]]:
    """What each draw changes in `base`, by its name."""
    count = checks.whole_number("count", count, 1, MOST_SCENARIOS)
    seed = checks.whole_number("seed", seed, 0)
    if not isinstance(ranges, Mapping) or not ranges:
        raise ValueError(f"ranges must give a field its (low, high), but is {ranges!r:.80}")
    draws: list[dict[str, Any]] = [{} for _ in range(count)]
    for field, span in _flattened(ranges):
        table, _, key = checks.one_of("field to draw", field, FIELD_NAMES).rpartition(".")
        is_whole = type(getattr(getattr(base, table, base), key, None)) is int
        # A stream for each field, so that adding or moving a range changes no other.
        shares = np.random.default_rng([seed, *field.encode()]).random(count).tolist()
        low, high = _ends(field, span, is_whole)
        for draw, share in zip(draws, shares, strict=True):
            fields = draw.setdefault(table, {}) if table else draw
            fields[key] = _value_at(share, low, high, is_whole)
    return {f"draw-{index:02}": draw for index, draw in enumerate(draws)}


def _flattened(ranges: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each dotted field with its range. TOML reads `channel.radius_m` as nested tables."""
    for field, span in ranges.items():
        if isinstance(span, Mapping) and field in ("views", "channel"):
            yield from ((f"{field}.{key}", inner) for key, inner in span.items())
        elif field in ("views", "channel"):
            raise ValueError(f"{field} is a table, so give a range to one of its fields")
        else:
            yield field, span


def _ends(field: str, span: Any, is_whole: bool) -> tuple[float, float]:
    ends = checks.within(f"the range of {field}", span)
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise ValueError(f"the range of {field} must be (low, high), not {span!r:.80}")
    if is_whole and (ends % 1).any():
        raise ValueError(f"the range of {field} must have whole ends, not {span!r}")
    return float(ends[0]), float(ends[1])


def _value_at(share: float, low: float, high: float, is_whole: bool) -> float:
    end = high + 1 if is_whole else high  # a whole number n stands for all from n to n + 1
    value = low ** (1 - share) * end**share if low > 0 else low + share * (end - low)
    value = min(max(value, low), high)
    return math.floor(value) if is_whole else value


@contextmanager
def naming(place: object) -> Iterator[None]:
    """A context that starts an error's message with the file or scenario that it is about."""
    try:
        yield
    except ValueError as error:
        text = str(error).removeprefix(f"{place}: ")
        raise ValueError(f"{place}: {text}") from None
    except OSError as error:
        raise type(error)(f"{place}: {error}") from None
