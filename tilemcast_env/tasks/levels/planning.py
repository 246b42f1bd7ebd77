"""Exact best level sequences, given every frame's energy at every level.

Quality is a shortest path over (segment, level). Budget is a knapsack on top of that: it keeps the
Pareto front of (energy, return) for each (segment, level). Long episodes have huge fronts, so a
quick first pass finds a good plan, and the exact pass drops every point that a Lagrangian bound
proves unable to beat it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.threads import pieces
from tilemcast_env.tasks.ladder import Ladder

MOST_FRONT_POINTS = 20_000_000
_FIRST_PASS_POINTS = 48
# Returns closer than this are the same sum in another order.
_SAME_RETURN = 1e-12
# The bound is tightest at the best price for the start, and at others for points off that course.
_PRICE_FACTORS = np.array([0, 0.3, 0.6, 0.8, 0.9, 0.96, 1, 1.04, 1.1, 1.25, 1.6, 3])


class Plan(NamedTuple):
    """A return, and the levels that earn it. They stop where the budget runs out."""

    value: float
    levels: list[int]


class Paths(NamedTuple):
    """The best return, and `choices` (segments, levels + 1): the best level after each other one.

    Its column -1 is for the start, where no level is in force.
    """

    value: float
    choices: NDArray[np.int8]


def plan_quality(energy_j: Floats, ladder: Ladder) -> Paths:
    """`energy_j` is (frames, levels)."""
    length, by_segment = ladder.segment_frames, []
    for start, stop in pieces(0, -(-len(energy_j) // length), length * len(ladder.nats)):
        earned = quality_rewards(energy_j[start * length : stop * length], ladder)
        by_segment.append(np.add.reduceat(earned, np.arange(0, len(earned), length)))
    return best_paths(np.concatenate(by_segment), ladder)


def quality_rewards(energy_j: Floats, ladder: Ladder) -> Floats:
    """What frames that need `energy_j` (..., levels) earn in Quality, switching aside."""
    return np.where(energy_j <= ladder.allowance_j, ladder.utility, -ladder.outage_penalty)


def best_paths(by_segment: Floats, ladder: Ladder) -> Paths:
    """Switching costs included, if each level earns `by_segment` (segments, levels)."""
    to_go = np.zeros(len(ladder.switch_cost))
    choices = np.empty((len(by_segment), len(to_go)), np.int8)
    for segment in reversed(range(len(by_segment))):
        options = by_segment[segment] + to_go[:-1] - ladder.switch_cost
        choices[segment], to_go = options.argmax(axis=1), options.max(axis=1)
    return Paths(float(to_go[-1]), choices)


def plan_budget(energy_j: Floats, ladder: Ladder, level: int, left_j: float) -> Plan:
    """`energy_j` is (frames, levels), and `level` the one in force before them, or -1."""
    # In units of what is left. A frame that can never fit counts as 2, which keeps sums finite.
    left_j = max(left_j, 1e-200)
    parts = np.split(energy_j, range(ladder.segment_frames, len(energy_j), ladder.segment_frames))
    segments = [(np.minimum(part, 2 * left_j) / left_j).cumsum(axis=0).T for part in parts]

    price = float(len(energy_j))
    for reach in (1e4, 3.2, 1.16):  # close in on the price with the lowest bound
        prices = price * np.geomspace(1 / reach, reach, 17)
        price = prices[(prices + _priced_returns(segments, ladder, prices)[0, level]).argmin()]
    prices = price * _PRICE_FACTORS
    bounds = (prices, _priced_returns(segments, ladder, prices))
    good = _search(segments, ladder, level, bounds, Plan(-np.inf, []), _FIRST_PASS_POINTS)
    return _search(segments, ladder, level, bounds, good, None)


def _priced_returns(segments: list[Floats], ladder: Ladder, prices: Floats) -> Floats:
    """(segments + 1, levels + 1, prices): the best return less price x cost, free to stop at will.

    Adding price x (cost left) bounds from above what any plan can still earn.
    """
    to_go = np.zeros((len(segments) + 1, len(ladder.switch_cost), len(prices)))
    earned = ladder.utility[:, None, None] * np.arange(1, ladder.segment_frames + 1)[:, None]
    for index in reversed(range(len(segments))):
        spent = segments[index]
        net = earned[:, : spent.shape[1]] - spent[..., None] * prices
        net[:, -1] += to_go[index + 1, :-1]
        (net.max(axis=1) - ladder.switch_cost[..., None]).max(axis=1, initial=0, out=to_go[index])
    return to_go


def _search(
    segments: list[Floats],
    ladder: Ladder,
    first_level: int,
    bounds: tuple[Floats, Floats],
    best: Plan,
    most_points: int | None,
) -> Plan:
    """The better of `best` and what this search finds. It is exact unless `most_points` is set."""
    prices, to_go = bounds
    cost, value, level = np.zeros(1), np.zeros(1), np.array([first_level])
    history: list[tuple[Ints, Ints]] = []
    points = 0
    for index, spent in enumerate(segments):
        frames = spent.shape[1]
        # Points are in order of cost, so one is on a level's front if it beats all before it.
        after_switch = value - ladder.switch_cost[level].T
        on_front = np.ones(after_switch.shape, bool)
        so_far = np.maximum.accumulate(after_switch[:, :-1], axis=1)
        on_front[:, 1:] = after_switch[:, 1:] > so_far + _SAME_RETURN
        new, parent = on_front.nonzero()

        fitting = np.full(len(new), frames)
        new_cost = cost[parent] + spent[new, -1]
        short = (new_cost > 1).nonzero()[0]
        fitting[short] = (cost[parent[short], None] + spent[new[short]] <= 1).sum(axis=1)
        earned = after_switch[new, parent] + fitting * ladder.utility[new]
        new_value = np.where(fitting > 0, earned, value[parent])

        goes_on = (fitting == frames) & (index + 1 < len(segments))
        final = np.where(goes_on, -np.inf, new_value)
        if final[winner := final.argmax()] > best.value + _SAME_RETURN:
            best = Plan(float(final[winner]), [*_trace(history, parent[winner]), int(new[winner])])

        reach = new_value + ((1 - new_cost)[:, None] * prices + to_go[index + 1, new]).min(axis=1)
        keep = (goes_on & (reach > best.value - 1e-7)).nonzero()[0]
        if most_points is not None and len(keep) > most_points:
            keep = keep[np.argpartition(-reach[keep], most_points)[:most_points]]
        if not len(keep):
            break
        points += len(keep)
        if points > MOST_FRONT_POINTS:
            raise ValueError(
                f"the Budget oracle needs more than {MOST_FRONT_POINTS:,} partial plans for this "
                "episode. Lower frames, raise segment_frames or shorten ladder_bps"
            )
        keep = keep[new_cost[keep].argsort(kind="stable")]
        cost, value, level = new_cost[keep], new_value[keep], new[keep]
        history.append((parent[keep], level))
    return best


def _trace(history: list[tuple[Ints, Ints]], point: int) -> list[int]:
    levels = []
    for parents, level in reversed(history):
        levels.append(int(level[point]))
        point = parents[point]
    return levels[::-1]
