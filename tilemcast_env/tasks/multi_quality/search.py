"""The best plan of a frame, by branch and bound; and `solve_levels`, which offers it to users."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Ints
from tilemcast_env.scenarios.loading import ScenarioLike, load_scenario
from tilemcast_env.scenarios.one_frame import checked_frame
from tilemcast_env.tasks.multi_quality import bound, heuristics, tree
from tilemcast_env.tasks.multi_quality.frame import (
    Frame,
    Rules,
    in_turn_order,
    make_rules,
    plan_energies_j,
    plan_loads,
    played,
)

MAX_NODES = 2_000_000
BEAM_WIDTH = 16
# Fitting the shares pays only for more turns than this, and the more the longer.
_FEW_TURNS, _ROUNDS_A_TURN, _MOST_ROUNDS = 8, 4, 300
_NO_TURNS = np.empty(0, np.int64)


@dataclass(frozen=True)
class LevelPlan:
    """A level for each viewer of one frame.

    Attributes:
        levels: (viewers,), indices into `ladder_bps`; -1 for a viewer who is not served.
        reward: the return of `TileMcast/MultiQuality-v0` for these levels.
        energy_j: what they spend.
        exact: whether no levels earn more. False if the search stopped at `max_nodes`.
        upper_bound: no levels earn more than this. It is `reward` if `exact`.
    """

    levels: Ints
    reward: float
    energy_j: float
    exact: bool
    upper_bound: float


class Found(NamedTuple):
    """`upper_bound` is on the mean worth of any plan."""

    plan: Ints
    exact: bool
    upper_bound: float


def solve_levels(
    scenario: ScenarioLike,
    yaw_deg: ArrayLike,
    pitch_deg: ArrayLike,
    gains: ArrayLike,
    *,
    max_nodes: int = MAX_NODES,
) -> LevelPlan:
    """The levels that earn the most within the scenario's `energy_limit_j`.

    Args:
        scenario: anything that `load_scenario` takes. Its number of viewers plays no part.
        yaw_deg: (viewers,).
        pitch_deg: (viewers,).
        gains: (viewers,), linear power gains.
        max_nodes: after this many partial plans, give the best so far with a proven bound.
    """
    settings = load_scenario(scenario)
    yaw, pitch, gain = checked_frame(yaw_deg, pitch_deg, gains)
    rules = make_rules(settings)
    frame, order = in_turn_order(settings, settings._geometry.snap(yaw, pitch), gain)
    found = best_plan(frame, rules, max_nodes=checks.whole_number("max_nodes", max_nodes, 1, 2**62))
    levels = np.empty_like(found.plan)
    levels[order] = found.plan
    energy_j = float(plan_energies_j(frame, rules, found.plan[None])[0])
    return LevelPlan(levels, mean_worth(rules, found.plan), energy_j, *found[1:])


def mean_worth(rules: Rules, plan: Ints) -> float:
    return float(rules.worth[plan].sum()) / len(plan)


def best_plan(
    frame: Frame, rules: Rules, first_levels: Ints = _NO_TURNS, max_nodes: int = MAX_NODES
) -> Found:
    """The best plan that begins with `first_levels`."""
    search = _Search(frame, rules, first_levels)
    plan = search.completed(np.zeros(len(frame.gains), np.int64))
    if search.is_large:
        plan = max(plan, search.beam(BEAM_WIDTH), key=lambda each: mean_worth(rules, each))
    nodes = search.nodes(len(frame.gains) + 1)
    arguments = (
        frame.gains[None].copy(),
        plan_loads(frame, rules, plan[None]),
        search.groups,
        rules,
        search.shares,
    )
    if tree.depth_first(nodes, len(first_levels), *arguments, plan, max_nodes) < max_nodes:
        return Found(plan, True, mean_worth(rules, plan))
    highest = tree.root_bound(nodes, len(first_levels), rules, search.shares) + tree.SAME_WORTH
    return Found(plan, False, max(highest / len(plan), mean_worth(rules, plan)))


def beam(frame: Frame, rules: Rules, width: int = BEAM_WIDTH) -> Ints:
    """Keep the `width` partial plans of highest bound from turn to turn, and never go back."""
    return _Search(frame, rules, _NO_TURNS, always_fit=True).beam(width)


class _Search:
    """What the walks of one frame's tree share, below its first levels."""

    def __init__(
        self, frame: Frame, rules: Rules, first_levels: Ints, always_fit: bool = False
    ) -> None:
        turns, levels = len(frame.gains), len(rules.nats)
        tiles = 64 * frame.views.shape[1]
        checks.must_fit_in_memory(
            f"the search over {turns:,} viewers' levels",
            8 * levels * (turns + tiles) * max(turns, 2 * BEAM_WIDTH * levels) + 16 * turns * tiles,
        )
        self._frame, self._rules, self._first_levels = frame, rules, first_levels
        self.groups = bound.make_groups(frame, rules)
        self.shares = bound.Shares(np.zeros((levels, len(self.groups.tiles), turns)), 0, 0.0)
        turns_left = turns - len(first_levels)
        self.is_large = turns_left > _FEW_TURNS
        if self.is_large or always_fit:
            self._fit_shares(min(_ROUNDS_A_TURN * max(turns_left - _FEW_TURNS, 4), _MOST_ROUNDS))

    def _fit_shares(self, rounds: int) -> None:
        # The limit is taken at the price of time that binds a good plan most.
        frame, rules, table = self._frame, self._rules, self.shares.table
        good_loads = plan_loads(frame, rules, heuristics.two_levels(frame, rules)[None])[0]
        price = int((good_loads @ self.groups.usage).argmax())
        root = self.nodes(1)
        start = (len(self._first_levels), root.unsent[0], price, 1 - root.usage[0, price])
        multiplier = bound.fit_shares(self.groups, rules, *start, rounds, table)
        self.shares = bound.Shares(table, price, multiplier)

    def nodes(self, count: int) -> tree.Nodes:
        """Room for `count` nodes, of which the first is where the first levels lead."""
        nodes, table = tree.make_nodes(count, self.groups, self._rules), self.shares.table
        if len(self._first_levels):
            tree.follow(nodes, self._first_levels, self.groups, self._rules, table)
        if self.shares.multiplier:
            nodes.owed[0] = table.sum(axis=1)
        return nodes

    def beam(self, width: int) -> Ints:
        nodes = self.nodes(2 * width * len(self._rules.nats))
        plans = tree.beam_search(
            nodes, len(self._first_levels), self.groups, self._rules, self.shares, width
        )
        fits = plan_energies_j(self._frame, self._rules, plans) <= self._rules.allowance_j
        return self.completed(plans[fits.argmax()])

    def completed(self, asked: Ints) -> Ints:
        """What the env gives for the first levels, and then for the rest of `asked`."""
        asked[: len(self._first_levels)] = self._first_levels
        return played(self._frame, self._rules, asked, len(self._first_levels))
