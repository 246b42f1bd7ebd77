"""Random numbers as a pure function of an episode's key and a counter (SplitMix64).

No generator has a position. An episode is therefore the same whichever sub-env, thread or block
size draws it, an oracle can draw it again whole, and NumPy's version plays no part.
"""

import math
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import log, polynomial, square_root

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_STIR_1, _STIR_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_LOW_HALF = np.uint64(2**32 - 1)
# Taylor series in the squared angle, highest power first; good to 1e-9 up to a right angle.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(6, -1, -1))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(7, -1, -1))

# What an episode draws numbers for. Each purpose has a stream of its own.
VIEWS, VIEW_STARTS, GAINS, PLACES, FADING, CONTINUATIONS, CLIPS = range(7)


@inlined
def random_bits(key: np.uint64, counter: int) -> np.uint64:
    bits = key + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _STIR_1
    bits = (bits ^ (bits >> np.uint64(27))) * _STIR_2
    return bits ^ (bits >> np.uint64(31))


@kernel
def derived_keys(keys: Words, purpose: int, count: int) -> Words:
    """`count` new keys from each of `keys`, end to end."""
    derived = np.empty(len(keys) * count, np.uint64)
    for i in range(len(derived)):
        derived[i] = random_bits(random_bits(keys[i // count], purpose), i % count)
    return derived


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """In [0, 1)."""
    return float(np.int64(random_bits(key, counter) >> np.uint64(11))) * 2.0**-53


@inlined
def normal_pair(key: np.uint64, counter: int) -> tuple[float, float]:
    """Two independent standard normals (Box and Muller)."""
    bits = random_bits(key, counter)
    radius: float = square_root(-2.0 * log((np.int64(bits >> np.uint64(32)) + 0.5) * 2.0**-32))
    half_angle = ((np.int64(bits & _LOW_HALF) + 0.5) * 2.0**-32 - 0.5) * math.pi
    sine = half_angle * polynomial(half_angle * half_angle, _SINE)
    cosine = polynomial(half_angle * half_angle, _COSINE)
    return radius * (cosine * cosine - sine * sine), radius * 2.0 * sine * cosine


@inlined
def write_normal_pairs(key: np.uint64, first_counter: int, one: Floats, other: Floats) -> None:
    """Give `one` and `other` allocations of their own, or the loop will not vectorise."""
    for i in range(len(one)):
        one[i], other[i] = normal_pair(key, first_counter + i)


@inlined
def write_normals(key: np.uint64, first_counter: int, one: Floats) -> None:
    """The first of each pair alone."""
    for i in range(len(one)):
        one[i] = normal_pair(key, first_counter + i)[0]


@inlined
def gauss_markov(values: Floats, kept: float, last: Floats, is_first: bool) -> None:
    """Turn independent normals (frames x viewers,) into a stationary AR(1) process for each viewer.

    `kept` is the correlation between frames. `last` (viewers,) carries the process between calls.
    """
    viewers, fresh = len(last), math.sqrt(1.0 - kept * kept)
    for viewer in range(viewers):
        value = values[viewer] if is_first else kept * last[viewer] + fresh * values[viewer]
        values[viewer] = last[viewer] = value
    lag = np.uint64(viewers)
    for at in range(lag, np.uint64(len(values))):
        values[at] = kept * values[at - lag] + fresh * values[at]
    for viewer in range(viewers):
        last[viewer] = values[np.uint64(len(values) - viewers + viewer)]


class AliasTable(NamedTuple):
    """Walker's table. Cell i gives `values[i, 0]` below its threshold, and else `values[i, 1]`."""

    thresholds: Words
    values: np.ndarray


def alias_table(values: np.ndarray, weights: Floats) -> AliasTable:
    """A table that draws one of `values` in constant time."""
    share = (weights * len(weights) / weights.sum()).tolist()
    alias = list(range(len(share)))
    small = [i for i in alias if share[i] < 1]
    large = [i for i in alias if share[i] >= 1]
    while small and large:
        short, donor = small.pop(), large.pop()
        alias[short] = donor
        share[donor] -= 1 - share[short]
        (small if share[donor] < 1 else large).append(donor)
    thresholds = np.rint(np.clip(share, 0, 1) * 2**32).astype(np.uint64)
    return AliasTable(thresholds, np.stack([values, values[alias]], axis=1))


@inlined
def alias_draw(key: np.uint64, counter: int, thresholds: Words, values: np.ndarray) -> float:
    bits = random_bits(key, counter)
    cell = ((bits >> np.uint64(32)) * np.uint64(len(thresholds))) >> np.uint64(32)
    value: float = values[cell, np.uint64((bits & _LOW_HALF) >= thresholds[cell])]
    return value
