"""Lemma 2 inverted: the highest rate at which a frame's least energy is within a limit."""

import math

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics import power
from tilemcast_env.physics.allocation import check_states, checked_link, paired_states
from tilemcast_env.physics.kkt import solve_states

_MOST_ROUNDS = 200
# The energy's relative error after a step is about the square of that before it.
_LAST_ERROR = 1e-6


def best_rate(
    tiles: ArrayLike,
    gains: ArrayLike,
    *,
    energy_limit_j: float,
    bandwidth_hz: float,
    frame_s: float,
    noise_w: float,
) -> Floats:
    """The highest encoding rate that an energy limit allows in a frame. It inverts `solve`.

    Args:
        tiles: (..., groups), the number of tiles in each multicast group.
        gains: (..., groups), the linear channel power gain of each group's weakest viewer.
        energy_limit_j: the frame's energy, in joules.
        bandwidth_hz: the bandwidth, in hertz.
        frame_s: the length of the frame, in seconds.
        noise_w: the noise power at a receiver, in watts.

    Returns:
        (...), the rate of one tile in bit/s. It is infinite for a frame with no tiles.

    Raises:
        ValueError: an input is negative, NaN or mismatched, or the load underflows a float.

    Example:
        >>> link = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 2e-13}
        >>> round(tm.best_rate([90, 40], [1e-12, 1e-10], energy_limit_j=0.05, **link))
        186149
    """
    tile_counts, weakest, shape = paired_states(tiles, gains)
    check_states(tile_counts, weakest)
    bandwidth_hz = checks.positive_number("bandwidth_hz", bandwidth_hz)
    limit_j = checks.positive_number("energy_limit_j", energy_limit_j)
    checks.within("energy_limit_j", limit_j, 1e-100, 1e290)
    nats, energy_j = np.empty((2, len(weakest)))
    shared = (limit_j, np.inf, *checked_link(noise_w, frame_s))
    run_in_parts(write_best_nats, (tile_counts, weakest, nats, energy_j), shared, shape[-1])
    if np.any((tile_counts > 0) & (tile_counts < power.MIN_NATS / nats[:, None])):
        raise ValueError("the load underflows: at this limit, tiles x rate / bandwidth is tiny")
    rate_bps: Floats = (nats * (bandwidth_hz / math.log(2))).reshape(shape[:-1])[()]
    return rate_bps


@kernel
def write_best_nats(
    tiles: Floats,
    gains: Floats,
    nats: Floats,
    energy_j: Floats,
    limit_j: float,
    most_nats: float,
    noise_w: float,
    frame_s: float,
) -> None:
    """For each state: the highest load of a tile, up to `most_nats`, and the energy that it takes.

    Newton's method on the logarithm of the energy, from the rate of equal time per tile. Its
    slope is known: scaling load and time together scales E, so d ln E / d ln c = 1 + lambda T / E.
    """
    states, left = np.empty(len(tiles), np.int64), 0
    for state in range(len(tiles)):
        total, cost_w, least = 0.0, 0.0, np.inf
        for group in range(tiles.shape[1]):
            total += tiles[state, group]
            cost_w += tiles[state, group] * (noise_w / gains[state, group])
            least = min(least, tiles[state, group]) if tiles[state, group] > 0 else least
        nats[state], energy_j[state] = most_nats, 0.0
        if total > 0:
            log_snr = math.log(limit_j) - math.log(frame_s * cost_w / total)
            efficiency = max(log_snr, 0.0) + math.log1p(math.exp(-abs(log_snr)))
            nats[state] = min(efficiency / total, most_nats)
            # The solver cannot take a load that underflows, and there is nothing to gain on one.
            states[left], energy_j[state] = state, limit_j
            left += nats[state] * least >= power.MIN_NATS

    trial, multiplier = np.empty(left), np.empty(len(tiles))
    for _ in range(_MOST_ROUNDS):
        if left == 0:
            return
        for index in range(left):
            trial[index] = nats[states[index]]
        link = (noise_w, frame_s)
        solve_states(states[:left], trial, tiles, gains, *link, energy_j, multiplier, None, None)
        unfinished, left = states[:left], 0
        for state in unfinished:
            if nats[state] == most_nats and energy_j[state] <= limit_j:
                continue
            error = math.log(limit_j) - math.log(energy_j[state])
            slope = 1.0 + multiplier[state] * frame_s / energy_j[state]
            overflowed = energy_j[state] >= power.MAX_ENERGY_J or slope == np.inf
            factor = 0.99 if overflowed else max(1.0 + error / slope, 0.5)
            nats[state], energy_j[state] = min(nats[state] * factor, most_nats), limit_j
            states[left] = state
            left += abs(error) > _LAST_ERROR or nats[state] == most_nats
    raise ArithmeticError("the search for the best rate did not converge")
