"""The numbers of the paper's Figure 2, computed over every state and not by sampling."""

from itertools import chain, combinations_with_replacement, product

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.groups import group_table
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.physics.schemes import SCHEMES, equal_per_group_energy_j, scheme_energy_j
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.scenarios.loading import load_scenario
from tilemcast_env.scenarios.safe_rate import max_rate
from tilemcast_env.scenarios.views import zipf_weights
from tilemcast_env.scenarios.world import World, make_world

ZIPF_EXPONENTS = tuple(tenths / 10 for tenths in range(0, 21, 2))
PATH_GAINS = tuple(float(f"{10 ** (quarter / 4 - 7):.4g}") for quarter in range(9))
_RATE_VIEWERS, _RATE_LIMIT_J = 4, 0.1
_STATES_AT_ONCE = 100_000

Table = dict[str, list[float]]


def _gains(path_gain: float) -> tuple[float, float]:
    return 0.5 * path_gain, 1.5 * path_gain


def figure_2a() -> Table:
    """Mean energy in joules over all 72^3 x 2^3 states, against the Zipf exponent."""
    world = make_world("paper")
    scenario, count = world.scenario, world.geometry.directions
    directions = np.indices((count,) * scenario.viewers, np.int32).reshape(scenario.viewers, -1)
    directions = np.ascontiguousarray(directions.T)
    chances = np.array([zipf_weights(count, z)[directions].prod(axis=1) for z in ZIPF_EXPONENTS])
    link = (world.nats, *world.link)

    table: Table = {"zipf": list(ZIPF_EXPONENTS)}
    for scheme in SCHEMES:
        by_gains = product(_gains(1e-6), repeat=scenario.viewers)
        tables = (frame_table(directions, np.full(directions.shape, g), None) for g in by_gains)
        energies_j = [scheme_energy_j(scheme, world.masks, frames, *link) for frames in tables]
        table[scheme] = (chances @ np.mean(energies_j, axis=0)).tolist()
    return table


def figure_2b() -> Table:
    """The highest safe rate in bit/s, against the path gain d."""
    table: Table = {"d": list(PATH_GAINS)} | {scheme: [] for scheme in SCHEMES}
    sizes = _every_group_sizes(make_world("paper", viewers=_RATE_VIEWERS))
    for path_gain in PATH_GAINS:
        channel = {"gains": _gains(path_gain)}
        scenario = load_scenario("paper", viewers=_RATE_VIEWERS, channel=channel)
        for scheme in SCHEMES[:-1]:
            table[scheme].append(max_rate(scenario, _RATE_LIMIT_J, scheme=scheme))
        highest_bps = table["optimal"][-1]
        table["equal_per_group"].append(
            _equal_per_group_rate(make_world(scenario), sizes, highest_bps)
        )
    return table


def _every_group_sizes(world: World) -> Floats:
    """(patterns, places): each different list of group sizes that any directions give."""
    viewers = world.scenario.viewers
    views = np.unique(world.masks, axis=0)
    picks = chain.from_iterable(combinations_with_replacement(range(len(views)), viewers))
    states = np.fromiter(picks, np.int32).reshape(-1, viewers)
    patterns: set[bytes] = set()
    for part in np.array_split(states, len(states) // _STATES_AT_ONCE + 1):
        frames = frame_table(part, np.ones(part.shape), None)
        sizes = np.sort(group_table(views, frames).tiles.astype(np.int16))
        patterns.update(sizes.view(f"V{sizes[0].nbytes}").ravel().tolist())
    return np.array([np.frombuffer(pattern, np.int16) for pattern in patterns], float)


def _equal_per_group_rate(world: World, sizes: Floats, highest_bps: float) -> float:
    """Lemma 5 has no closed form for this scheme: its worst state changes with the rate."""
    from scipy.optimize import brentq

    scenario, gains = world.scenario, np.full(sizes.shape, world.gain_range.low)

    def log_excess(rate_bps: float) -> float:
        link = (nats_per_tile(rate_bps, scenario.bandwidth_hz), *world.link)
        return float(np.log(equal_per_group_energy_j(sizes, gains, *link).max() / _RATE_LIMIT_J))

    return float(brentq(log_excess, highest_bps / 100, highest_bps))
