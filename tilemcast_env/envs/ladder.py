"""The rules of the two tasks that pick a level of the quality ladder."""

from dataclasses import dataclass

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.scenarios.settings import Scenario

# A frame that needs exactly the limit fits, however its energy was rounded.
_ROUNDING = 1 + 1e-9


@dataclass(frozen=True)
class Ladder:
    """Attributes:
    nats: (levels,), the load of one tile.
    utility: (levels,), what a delivered frame earns.
    switch_cost: (levels + 1, levels), from row to column. Row -1, before any level, is free.
    allowance_j: the most that a frame (Quality) or an episode (Budget) may spend.
    """

    nats: Floats
    utility: Floats
    switch_cost: Floats
    segment_frames: int
    outage_penalty: float
    has_budget: bool
    allowance_j: float


def make_ladder(scenario: Scenario, has_budget: bool) -> Ladder:
    doublings = np.log2(np.array(scenario.ladder_bps) / scenario.ladder_bps[0])
    utility = (1 + doublings) / (1 + doublings[-1])
    switch_cost = scenario.switch_penalty * np.abs(utility[:, None] - utility)
    return Ladder(
        np.array([nats_per_tile(rate, scenario.bandwidth_hz) for rate in scenario.ladder_bps]),
        utility,
        np.vstack([switch_cost, np.zeros(len(utility))]),
        min(scenario.segment_frames, scenario.frames),
        scenario.outage_penalty,
        has_budget,
        (scenario.energy_budget_j if has_budget else scenario.energy_limit_j) * _ROUNDING,
    )
