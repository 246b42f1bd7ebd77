"""Lemma 1: the least power that carries a group's tiles in the time that it is given.

    p = (n0 / h) (e^x - 1),    x = S c T / t,    c = D ln 2 / B

S is the group's number of tiles, h its weakest gain and x its spectral efficiency in nats per
second per hertz. Kernels call c `nats_per_tile`, and n0 / h the group's `cost` in watts.
"""

import math

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import exp, expm1

# Energies saturate here, so that sums and means of them stay finite.
MAX_ENERGY_J = 1e300
# The ranges within which no intermediate value of a kernel leaves the normal floats.
MIN_GAIN, MAX_GAIN = 1e-50, 1e50
MIN_NOISE_W, MAX_NOISE_W = 1e-50, 1e50
MIN_NATS = 1e-90


def nats_per_tile(rate_bps: float, bandwidth_hz: float) -> float:
    return rate_bps * math.log(2) / bandwidth_hz


@inlined
def least_power_w(cost_w: float, efficiency_nats: float) -> float:
    return cost_w * expm1(efficiency_nats)


@kernel
def powers_w(
    tiles: Floats, gains: Floats, time_s: Floats, nats: float, noise_w: float, frame_s: float
) -> Floats:
    """The power rule on (states, groups) tables. A group with no tiles gets 0."""
    power_w = np.zeros(tiles.shape)
    for n in range(len(tiles)):
        for group in range(tiles.shape[1]):
            if tiles[n, group] > 0:
                efficiency = tiles[n, group] * nats * frame_s / time_s[n, group]
                power_w[n, group] = least_power_w(noise_w / gains[n, group], efficiency)
    return power_w


@kernel
def spend(
    states: Ints,
    tilts: Floats,
    nats: Floats,
    energy_j: Floats,
    tiles: Floats,
    gains: Floats,
    tilt_scale: float,
    noise_w: float,
    frame_s: float,
) -> None:
    """The energy when time shares are in proportion to tiles x exp(`tilt_scale` x tilt).

    `tiles` and `gains` are (any, groups), and `states` (n,) picks their rows. `tilts` is
    (n, groups) and is clipped to [-1, 1]. `nats` (per tile) and the result `energy_j` are (n,).
    """
    count, groups = tilts.shape
    # Groups with tiles are packed end to end, so that the costly loops skip the empty ones.
    room = count * groups + 1
    size, gain, weight, efficiency = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    ends = np.empty(count + 1, np.uint64)
    ends[0] = packed = np.uint64(0)
    for n in range(count):
        state = np.uint64(states[n])
        for group in range(groups):
            size[packed] = tiles[state, group]
            gain[packed] = gains[state, group]
            weight[packed] = tilts[n, group]
            packed += np.uint64(tiles[state, group] > 0)
        ends[n + 1] = packed

    for i in range(packed):
        weight[i] = exp(tilt_scale * min(max(weight[i], -1.0), 1.0))
    for n in range(count):
        total = 0.0
        for i in range(ends[n], ends[n + 1]):
            total += size[i] * weight[i]
        for i in range(ends[n], ends[n + 1]):
            efficiency[i] = nats[n] * total
            size[i] *= frame_s / total
    for i in range(packed):
        time_s = size[i] * weight[i]
        size[i] = time_s * least_power_w(noise_w / gain[i], efficiency[i] / weight[i])
    for n in range(count):
        total = 0.0
        for i in range(ends[n], ends[n + 1]):
            total += size[i]
        energy_j[n] = min(total, MAX_ENERGY_J)


@kernel
def spend_equal_per_tile(
    states: Ints,
    tiles: Floats,
    gains: Floats,
    nats: float,
    noise_w: float,
    frame_s: float,
    energy_j: Floats,
) -> None:
    """`spend` with no tilt, where all groups share one efficiency. Writes `energy_j[states]`."""
    total_tiles, energy = np.empty(len(states)), np.empty(len(states))
    for n in range(len(states)):
        state = np.uint64(states[n])
        total, weighted = 0.0, 0.0
        for group in range(tiles.shape[1]):
            total += tiles[state, group]
            weighted += tiles[state, group] / gains[state, group]
        total_tiles[n], energy[n] = total, weighted
    for n in range(len(states)):
        mean_cost_w = noise_w * energy[n] / total_tiles[n]
        energy[n] = frame_s * least_power_w(mean_cost_w, nats * total_tiles[n])
    for n in range(len(states)):
        energy_j[states[n]] = min(energy[n], MAX_ENERGY_J)
