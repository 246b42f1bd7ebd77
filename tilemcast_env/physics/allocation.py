"""The optimum of Lemma 2 for arrays that users pass in, and for the environments' own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.threads import pieces, run_in_parts
from tilemcast_env.physics import power
from tilemcast_env.physics.kkt import solve_states

# Past this total load in nats even the lowest cost gives a power that no float holds.
_HOPELESS_NATS = 1e4
_ENTRIES_AT_ONCE = 50_000


@dataclass(frozen=True)
class Allocation:
    """The TDMA times and transmit powers that `solve` returns. Leading axes are a batch of frames.

    Attributes:
        time_s: (..., groups), each group's time in seconds; 0 if it has no tiles.
        power_w: (..., groups), each group's transmit power in watts; 0 if it has no tiles.
        energy_j: (...), the frame's energy in joules.
        multiplier: (...), the paper's lambda, in joules saved by one more second of frame.

    Example:
        >>> link = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 2e-13}
        >>> print(tm.solve([90, 40], [1e-12, 1e-10], rate_bps=1.5e5, **link).time_s.round(3))
        [0.089 0.011]
    """

    time_s: Floats
    power_w: Floats
    energy_j: Floats
    multiplier: Floats


def solve(
    tiles: ArrayLike,
    gains: ArrayLike,
    *,
    rate_bps: float,
    bandwidth_hz: float,
    frame_s: float,
    noise_w: float,
) -> Allocation:
    """The TDMA times and powers that send every multicast group's tiles with the least energy.

    This is the paper's Lemma 2. To start from where viewers look, use `solve_frame`.

    Args:
        tiles: (..., groups), the number of tiles in each group. It may be a fraction.
        gains: (..., groups), the linear channel power gain of each group's weakest viewer. The
            leading axes of `tiles` and `gains` are a batch, and broadcast against each other.
        rate_bps: the encoding rate of one tile, in bit/s.
        bandwidth_hz: the bandwidth, in hertz.
        frame_s: the length of the frame that the groups share, in seconds.
        noise_w: the noise power at a receiver, in watts.

    Returns:
        An `Allocation`, with `time_s`, `power_w`, `energy_j` and `multiplier`.

    Raises:
        ValueError: an input is negative, NaN or mismatched, or the energy overflows a float.

    Example:
        >>> link = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 2e-13}
        >>> print(tm.solve([90, 40], [1e-12, 1e-10], rate_bps=1.5e5, **link).energy_j.round(4))
        0.0341
    """
    tile_counts, weakest, shape = paired_states(tiles, gains)
    nats = power.nats_per_tile(
        checks.positive_number("rate_bps", rate_bps),
        checks.positive_number("bandwidth_hz", bandwidth_hz),
    )
    link = checked_link(noise_w, frame_s)
    best = Allocation(
        np.empty(weakest.shape), np.empty(weakest.shape), *np.empty((2, len(weakest)))
    )
    run_in_parts(
        _check_and_solve, (tile_counts, weakest, *vars(best).values()), (nats, link), shape[-1]
    )
    return Allocation(
        best.time_s.reshape(shape),
        best.power_w.reshape(shape),
        best.energy_j.reshape(shape[:-1])[()],
        best.multiplier.reshape(shape[:-1])[()],
    )


def _check_and_solve(
    tiles: Floats,
    gains: Floats,
    time_s: Floats,
    power_w: Floats,
    energy_j: Floats,
    multiplier: Floats,
    nats: float,
    link: tuple[float, float],
) -> None:
    """Piece by piece, so that the checks and the solver find the same states in the cache."""
    size = max(min(_ENTRIES_AT_ONCE // tiles.shape[1], len(tiles)), 1)
    states, each_nats = np.arange(size), np.full(size, nats)
    for piece in (slice(start, start + size) for start in range(0, len(tiles), size)):
        counts, weakest, prices = tiles[piece], gains[piece], multiplier[piece]
        check_states(counts, weakest)
        least_tiles = power.MIN_NATS / max(nats, 1e-300)
        if counts.min() < least_tiles and np.any((counts > 0) & (counts < least_tiles)):
            raise ValueError("the load underflows: tiles x rate_bps / bandwidth_hz is below 1e-90")
        if not float(counts.max()) * nats < _HOPELESS_NATS:
            raise _overflow(counts, nats)
        results = (energy_j[piece], prices, time_s[piece], power_w[piece])
        solve_states(states[: len(counts)], each_nats, counts, weakest, *link, *results)
        if energy_j[piece].max() >= power.MAX_ENERGY_J or prices.max() == np.inf:
            raise _overflow(counts, nats)


def paired_states(tiles: ArrayLike, gains: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    """Both as (states, groups) tables, and the shape that they broadcast to."""
    tiles, gains = checks.real_array("tiles", tiles), checks.real_array("gains", gains)
    mismatch = f"tiles has shape {tiles.shape} and gains has shape {gains.shape}"
    if not tiles.ndim or tiles.shape[-1:] != gains.shape[-1:] or not tiles.shape[-1]:
        raise ValueError(f"{mismatch}: both need a last axis with one entry for each group")
    try:
        shape = np.broadcast_shapes(tiles.shape, gains.shape)
    except ValueError:
        raise ValueError(f"{mismatch}: their leading axes do not broadcast") from None
    pair = (a if a.shape == shape else np.broadcast_to(a, shape) for a in (tiles, gains))
    tile_counts, weakest = (np.require(a.reshape(-1, shape[-1]), None, ["C", "W"]) for a in pair)
    return tile_counts, weakest, shape


def check_states(tiles: Floats, gains: Floats) -> None:
    checks.within("tiles", tiles, 0)
    checks.within("gains", gains, power.MIN_GAIN, power.MAX_GAIN)


def checked_link(noise_w: float, frame_s: float) -> tuple[float, float]:
    noise_w = checks.positive_number("noise_w", noise_w)
    checks.within("noise_w", noise_w, power.MIN_NOISE_W, power.MAX_NOISE_W)
    return noise_w, checks.positive_number("frame_s", frame_s, 1e-50)


def _overflow(tiles: Floats, nats: float) -> ValueError:
    with np.errstate(over="ignore", invalid="ignore"):
        bits = np.nanmax(tiles.sum(axis=1) * nats, initial=0) / np.log(2)
    return ValueError(
        f"the energy overflows a float: the load reaches {bits:.4g} bit/s/Hz. "
        "Lower rate_bps or tiles, or raise bandwidth_hz"
    )


def allocate(
    tiles: Floats, gains: Floats, nats: Floats, noise_w: float, frame_s: float
) -> Allocation:
    """`solve` with no checks, for (states, groups) arrays and `nats` (states,) a tile."""
    count, groups = tiles.shape
    best = Allocation(np.empty(tiles.shape), np.empty(tiles.shape), *np.empty((2, count)))
    results = (best.energy_j, best.multiplier, best.time_s, best.power_w)
    shared = (tiles, gains, noise_w, frame_s, *results)
    run_in_parts(solve_states, (np.arange(count), nats[:count]), shared, groups)
    return best


def write_least_energy(
    states: Ints,
    nats: Floats,
    tiles: Floats,
    gains: Floats,
    noise_w: float,
    frame_s: float,
    energy_j: Floats,
) -> None:
    """`allocate` on one thread for the rows `states` alone, keeping only `energy_j[states]`."""
    solve_states(states, nats, tiles, gains, noise_w, frame_s, energy_j, None, None, None)


def least_energy_by_rate(
    tiles: Floats, gains: Floats, nats: Floats, noise_w: float, frame_s: float
) -> Floats:
    """(states, rates): every state's least energy at each of `nats` (rates,) a tile."""
    energy_j = np.empty((len(nats), len(tiles)))
    for start, stop in pieces(0, len(tiles), tiles.shape[1]):
        states = np.arange(start, stop)
        for one, out in zip(nats, energy_j, strict=True):
            each_nats = np.full(len(states), one)
            write_least_energy(states, each_nats, tiles, gains, noise_w, frame_s, out)
    return energy_j.T
