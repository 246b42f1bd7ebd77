"""The quality ladder: the rates at which a tile can be sent, and what each earns."""

import math
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.world import World

# A frame that needs exactly the limit fits, however its energy was rounded.
_ROUNDING = 1 + 1e-9


class Ladder(NamedTuple):
    """Attributes:
    rates_bps: (levels,), the rate of one tile.
    nats: (levels,), the load of one tile.
    utility: (levels,), what a delivered frame earns.
    switch_cost: (levels + 1, levels), from row to column. Row -1, before any level, is free.
    allowance_j: the most that a frame may spend, or if `has_budget`, an episode.
    """

    rates_bps: Floats
    nats: Floats
    utility: Floats
    switch_cost: Floats
    segment_frames: int
    outage_penalty: float
    has_budget: bool
    allowance_j: float


class Utility:
    """What a rate earns: 0 at half the lowest level's, and from there linear in its logarithm.

    It is one straight line up to 1, unless the scenario's `utility` sets a corner at each level.
    """

    def __init__(self, scenario: Scenario) -> None:
        rates_bps, table = scenario.ladder_bps, scenario.utility
        doublings = 1 + np.log2(np.array(rates_bps) / rates_bps[0])
        self.by_level: Floats = doublings / doublings[-1] if table is None else np.array(table)
        self._top_doublings = 1 + math.log2(rates_bps[-1] / rates_bps[0])
        self._corners = table and (np.append(0, doublings) - doublings[-1], np.append(0, table))

    def between_levels(self, share_of_top: Floats) -> Floats:
        """Of any rate up to the top level's. It counts down from there, and so rounds otherwise."""
        doublings: Floats = np.log2(share_of_top)
        if self._corners:
            return np.asarray(np.interp(doublings, *self._corners))
        return np.maximum(1 + doublings / self._top_doublings, 0)


def make_ladder(scenario: Scenario, has_budget: bool = False) -> Ladder:
    utility = Utility(scenario).by_level
    switch_cost = scenario.switch_penalty * np.abs(utility[:, None] - utility)
    return Ladder(
        np.array(scenario.ladder_bps),
        np.array([nats_per_tile(rate, scenario.bandwidth_hz) for rate in scenario.ladder_bps]),
        utility,
        np.vstack([switch_cost, np.zeros(len(utility))]),
        min(scenario.segment_frames, scenario.frames),
        scenario.outage_penalty,
        has_budget,
        (scenario.energy_budget_j if has_budget else scenario.energy_limit_j) * _ROUNDING,
    )


def must_hold_ladder(world: World) -> None:
    """Refuse a ladder whose energies in this world no float holds."""
    for rate_bps in (world.scenario.ladder_bps[0], world.scenario.ladder_bps[-1]):
        world.must_hold_energies("ladder_bps", rate_bps, world.gain_range.low)
