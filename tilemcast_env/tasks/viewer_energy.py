"""How a frame's energy divides among its transmissions, for the outcomes by viewer.

These give fractions, and a task multiplies them by the energy that it reports. So the parts add up
to that even where it saturates.
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.power import MIN_NATS


def energy_fractions(tiles: Floats, gains: Floats, nats: Floats, times: Floats) -> Floats:
    """(states, groups), at `nats` (states,) a tile. `times` may have any unit."""
    with np.errstate(divide="ignore", invalid="ignore"):  # for groups and states with no tiles
        efficiency = tiles / times * (nats * times.sum(axis=1))[:, None]
        log_energy = np.log(times / gains * -np.expm1(-efficiency)) + efficiency
        log_energy[tiles == 0] = -np.inf
        weights = np.exp(log_energy - log_energy.max(axis=1, keepdims=True))
        return np.where(tiles > 0, weights / weights.sum(axis=1, keepdims=True), 0.0)


def least_energy_fractions(
    tiles: Floats, gains: Floats, nats: Floats, noise_w: float, frame_s: float
) -> Floats:
    """`energy_fractions` with Lemma 2's times."""
    nats = np.maximum(nats, MIN_NATS)  # so light a load no longer changes them
    times = allocate(tiles, gains, nats, noise_w, frame_s).time_s
    return energy_fractions(tiles, gains, nats, times)
