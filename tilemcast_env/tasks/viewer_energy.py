"""The energy, time and power of each of a frame's transmissions, for the outcomes by viewer.

Energies come as fractions, and a task multiplies them by the energy that it reports. So the parts
add up to that even where it saturates.
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.power import MIN_NATS

_MAX_POWER_W = 1e300  # powers saturate as energies do, so that means of them stay finite


def transmissions(
    tiles: Floats, gains: Floats, nats: Floats, link: tuple[float, float], times: Floats | None
) -> Floats:
    """(3, states, groups): each one's fraction of the energy, its time and Lemma 1's power.

    A tile needs `nats` (states,), and `link` is the noise and the frame's length. `times` may have
    any unit, and None stands for Lemma 2's.
    """
    noise_w, frame_s = link
    if times is None:
        nats = np.maximum(nats, MIN_NATS)  # so light a load no longer changes them
        times = allocate(tiles, gains, nats, noise_w, frame_s).time_s
    total = times.sum(axis=1, keepdims=True)
    with np.errstate(all="ignore"):  # for groups and states with no tiles, and powers that saturate
        efficiency = tiles / times * (nats[:, None] * total)
        log_energy = np.log(times / gains * -np.expm1(-efficiency)) + efficiency
        log_energy[tiles == 0] = -np.inf
        weights = np.exp(log_energy - log_energy.max(axis=1, keepdims=True))
        fractions = weights / weights.sum(axis=1, keepdims=True)
        power_w = np.minimum(noise_w / gains * np.expm1(efficiency), _MAX_POWER_W)
        return np.where(tiles > 0, [fractions, times / total * frame_s, power_w], 0.0)
