"""The best plan of a frame, by branch and bound; and `solve_levels`, which offers it to users."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Ints
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.scenarios.loading import ScenarioLike, load_scenario
from tilemcast_env.scenarios.one_frame import checked_frame, checked_weights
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
# Time and memory grow with the square of the viewers.
MOST_VIEWERS = 10_000
BEAM_WIDTH = 16
# Fitting the shares pays only for more turns than this, and the more the longer.
_FEW_TURNS, _ROUNDS_A_TURN, _MOST_ROUNDS = 8, 4, 300
_NO_TURNS = np.empty(0, np.int64)


@dataclass(frozen=True)
class LevelPlan:
    """A quality level for each viewer of one frame, as `solve_levels` returns it.

    Attributes:
        levels: (viewers,), indices into `ladder_bps`; -1 for a viewer who is not served.
        reward: the viewers' mean QoE, which is the return of `TileMcast/MultiQuality-v0`.
        energy_j: the frame's energy in joules.
        exact: whether no levels earn more. False if the search stopped at `max_nodes`.
        upper_bound: no levels earn more than this. It is `reward` if `exact`.

    Example:
        >>> tm.solve_levels("cell", [0, 60], [0, 10], [2e-13, 1e-10]).exact
        True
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
    tile_weights: ArrayLike | None = None,
) -> LevelPlan:
    """Each viewer's quality level for the best mean QoE, within the scenario's `energy_limit_j`.

    Args:
        scenario: anything that `load_scenario` takes. Its number of viewers plays no part.
        yaw_deg: (viewers,), in degrees to the right of the picture's centre.
        pitch_deg: (viewers,), in degrees upwards, from -90 to 90.
        gains: (viewers,), linear channel power gains.
        max_nodes: after this many nodes of branch and bound, give the best so far and a bound.
        tile_weights: (rows, columns), each tile's rate over the level's, as for `solve_frame`.

    Returns:
        A `LevelPlan`, with `levels`, `reward`, `energy_j`, `exact` and `upper_bound`.

    Example:
        >>> print(tm.solve_levels("cell", [0, 60], [0, 10], [2e-13, 1e-10]).levels)
        [1 5]
    """
    settings = load_scenario(scenario)
    yaw, pitch, gain = checked_frame(yaw_deg, pitch_deg, gains)
    rules, weights = make_rules(settings), checked_weights(settings, scenario, tile_weights)
    table = frame_table(settings._geometry.snap(yaw, pitch)[None], gain[None], weights)
    frame, order = in_turn_order(settings, table)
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
    problem, turns = _problem(frame, rules, first_levels), len(frame.gains)
    plan = _played(problem, np.zeros(turns, np.int64))
    if turns - len(first_levels) > _FEW_TURNS:
        problem = _with_shares(problem)
        plan = max(plan, _beam(problem, BEAM_WIDTH), key=lambda each: mean_worth(rules, each))
    if tree.depth_first(problem, plan, max_nodes):
        return Found(plan, True, mean_worth(rules, plan))
    highest = tree.root_bound(problem, tree.make_nodes(problem, 1)) + tree.SAME_WORTH
    return Found(plan, False, max(highest / turns, mean_worth(rules, plan)))


def beam(frame: Frame, rules: Rules, width: int = BEAM_WIDTH) -> Ints:
    """Keep the `width` partial plans of highest bound from turn to turn, and never go back."""
    return _beam(_with_shares(_problem(frame, rules, _NO_TURNS)), width)


def _problem(frame: Frame, rules: Rules, first_levels: Ints) -> tree.Problem:
    """With shares of 0, whose bound is that all who wait get the top level."""
    turns, levels, tiles = len(frame.gains), len(rules.nats), 64 * frame.views.shape[1]
    if turns > MOST_VIEWERS:
        raise ValueError(
            f"the level search takes at most {MOST_VIEWERS:,} viewers, not {turns:,}. "
            "MultiQuality's oracle, benchmark and pictures need it; its steps do not"
        )
    checks.must_fit_in_memory(
        f"the search over {turns:,} viewers' levels",
        8 * levels * (turns + tiles) * max(turns, 2 * BEAM_WIDTH * levels) + 16 * turns * tiles,
    )
    groups = bound.make_groups(frame, rules)
    shares = bound.Shares(np.zeros((levels, len(groups.tiles), turns)), 0, 0.0)
    return tree.Problem(frame, rules, first_levels, groups, shares)


def _with_shares(problem: tree.Problem) -> tree.Problem:
    frame, rules, first_levels, groups, _ = problem
    turns_left = len(frame.gains) - len(first_levels)
    rounds = min(_ROUNDS_A_TURN * max(turns_left - _FEW_TURNS, 4), _MOST_ROUNDS)
    # The limit is taken at the price of time that binds a good plan most.
    good_loads = plan_loads(frame, rules, heuristics.two_levels(frame, rules)[None])[0]
    price = int((good_loads @ groups.usage).argmax())
    root = tree.make_nodes(problem, 1)
    unsent, room = root.unsent[0], 1 - float(root.usage[0, price])
    shares = bound.fit_shares(groups, rules, len(first_levels), unsent, price, room, rounds)
    return problem._replace(shares=shares)


def _beam(problem: tree.Problem, width: int) -> Ints:
    plans = tree.beam_search(problem, width)
    fits = plan_energies_j(problem.frame, problem.rules, plans) <= problem.rules.allowance_j
    return _played(problem, plans[fits.argmax()])


def _played(problem: tree.Problem, asked: Ints) -> Ints:
    """What the env gives for the first levels, and then for the rest of `asked`."""
    asked[: len(problem.first_levels)] = problem.first_levels
    return played(problem.frame, problem.rules, asked, len(problem.first_levels))
