"""The optimum and the three baselines, for batches of states.

unicast           the paper's Baseline 1: each viewer is sent its own tiles, in optimal times
equal_per_tile    Baseline 2: multicast, with time in proportion to a group's bits
equal_per_group   multicast, with the same time for every group
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Words
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.groups import group_table
from tilemcast_env.physics.loads import loads_of, view_sizes
from tilemcast_env.physics.power import MAX_ENERGY_J, powers_w, spend_equal_per_tile
from tilemcast_env.physics.sizes import FrameTable

SCHEMES = ("optimal", "unicast", "equal_per_tile", "equal_per_group")
_STATES_AT_ONCE = 8192


def scheme_energy_j(
    scheme: str, masks: Words, frames: FrameTable, nats: float, noise_w: float, frame_s: float
) -> Floats:
    """(frames,): each frame's energy, up to `MAX_ENERGY_J`."""
    gains, states = frames.gains, np.arange(len(frames.gains))
    if len(gains) > _STATES_AT_ONCE:
        parts = map(frames.take, np.split(states, states[_STATES_AT_ONCE::_STATES_AT_ONCE]))
        link = (nats, noise_w, frame_s)
        return np.concatenate([scheme_energy_j(scheme, masks, part, *link) for part in parts])
    if scheme == "equal_per_group":
        tiles, weakest, _ = group_table(masks, frames)
        return equal_per_group_energy_j(tiles, weakest, nats, noise_w, frame_s)

    tiles = view_sizes(masks, frames) if scheme == "unicast" else loads_of(masks, frames)
    if scheme == "equal_per_tile":
        energy_j = np.empty(len(gains))
        spend_equal_per_tile(states, tiles, gains, nats, noise_w, frame_s, energy_j)
        return energy_j
    return allocate(tiles, gains, np.full(len(gains), nats), noise_w, frame_s).energy_j


def equal_per_group_energy_j(
    tiles: Floats, gains: Floats, nats: float, noise_w: float, frame_s: float
) -> Floats:
    """From (states, places) tables of groups."""
    time_s = shared_times_s(tiles > 0, frame_s)
    power_w = powers_w(tiles, gains, time_s, nats, noise_w, frame_s)
    with np.errstate(over="ignore"):
        energy_j: Floats = np.minimum((time_s * power_w).sum(axis=1), MAX_ENERGY_J)
    return energy_j


def shared_times_s(weights: np.ndarray, frame_s: float) -> Floats:
    """A frame divided in proportion to `weights`, along the last axis."""
    times_s: Floats = weights * (frame_s / weights.sum(axis=-1, keepdims=True))
    return times_s
