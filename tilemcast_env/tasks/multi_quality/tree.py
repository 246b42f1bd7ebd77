"""The tree of plans, with a node for each way to play the first few turns; and two walks of it."""

from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.physics.kkt import solve_states
from tilemcast_env.tasks.multi_quality.bound import Groups, Shares
from tilemcast_env.tasks.multi_quality.frame import UNSERVED, Rules

# Sums of worth closer than this are the same sum in another order.
SAME_WORTH = 1e-11
# The best multiplier changes from node to node. With 0, all who are left get the top level.
_MULTIPLIER_FACTORS = (1.0, 0.7, 1.5, 0.35, 3.0, 0.0)


class Nodes(NamedTuple):
    """Room for some nodes. Each array has a leading axis of them.

    Attributes:
        plan: (turns,), with `UNSERVED` for the turns that are still to come.
        worth: what the turns so far have earned.
        usage: (prices,), the share of the limit that they take.
        unsent: (levels, groups).
        owed: (levels, turns), each viewer's shares of its unsent groups.
    """

    plan: Ints
    worth: Floats
    usage: Floats
    unsent: Bools
    owed: Floats


def make_nodes(count: int, groups: Groups, rules: Rules) -> Nodes:
    """Node 0 is the root."""
    (turns, prices), levels = groups.usage.shape, len(rules.nats)
    return Nodes(
        np.full((count, turns), UNSERVED),
        np.zeros(count),
        np.zeros((count, prices)),
        np.ones((count, levels, len(groups.tiles)), bool),
        np.zeros((count, levels, turns)),
    )


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def _extend(
    nodes: Nodes,
    parent: int,
    child: int,
    turn: int,
    level: int,
    groups: Groups,
    rules: Rules,
    table: Floats,
) -> float:
    """Make `child` from `parent` by one turn. Returns its load, or infinity if that cannot fit."""
    needed = groups.needed[groups.starts[turn] : groups.starts[turn + 1]]
    load = 0.0
    if level != UNSERVED:
        for group in needed:
            load += groups.tiles[np.uint64(group)] * nodes.unsent[parent, level, np.uint64(group)]
        load *= rules.nats[level]
    may_fit = True
    for price in range(groups.usage.shape[1]):
        nodes.usage[child, price] = nodes.usage[parent, price] + load * groups.usage[turn, price]
        may_fit &= nodes.usage[child, price] <= 1.0
    if not may_fit:
        return np.inf

    nodes.worth[child] = nodes.worth[parent] + rules.worth[level]
    _copy(nodes.plan[parent], nodes.plan[child])
    nodes.plan[child, turn] = level
    for other in range(len(rules.nats)):
        _copy(nodes.unsent[parent, other], nodes.unsent[child, other])
        _copy(nodes.owed[parent, other], nodes.owed[child, other])
    if load > 0:
        unsent, owed = nodes.unsent[child, level], nodes.owed[child, level]
        for group in needed:
            if unsent[np.uint64(group)]:
                unsent[np.uint64(group)] = False
                shares = table[level, np.uint64(group)]
                for later in range(len(owed)):
                    owed[later] -= shares[later]
    return load


@inlined
def _bound(
    nodes: Nodes, node: int, turn: int, rules: Rules, shares: Shares, enough: float, earned: Floats
) -> float:
    """On the worth of every plan below a node whose next turn is `turn`. `earned` is scratch.

    It stops looking for a lower bound once it has one below `enough`.
    """
    room, least = 1.0 - nodes.usage[node, shares.price], np.inf
    for factor in _MULTIPLIER_FACTORS:
        multiplier = factor * shares.multiplier
        earned[:] = rules.worth[UNSERVED]
        for level in range(len(rules.nats)):
            owed = nodes.owed[node, level]
            for later in range(len(owed)):
                earned[later] = max(earned[later], rules.worth[level] - multiplier * owed[later])
        total = nodes.worth[node] + multiplier * room
        for later in range(turn, len(earned)):
            total += earned[np.uint64(later)]
        least = min(least, total)
        if least <= enough:
            break
    return least


@kernel
def follow(nodes: Nodes, first_levels: Ints, groups: Groups, rules: Rules, table: Floats) -> None:
    """Move node 0 down these levels, which must fit."""
    for turn in range(len(first_levels)):
        _extend(nodes, 0, 0, turn, first_levels[turn], groups, rules, table)


@kernel
def root_bound(nodes: Nodes, turn: int, rules: Rules, shares: Shares) -> float:
    return _bound(nodes, 0, turn, rules, shares, -np.inf, np.empty(nodes.plan.shape[1]))


@kernel
def depth_first(
    nodes: Nodes,
    first_turn: int,
    gains: Floats,
    loads: Floats,
    groups: Groups,
    rules: Rules,
    shares: Shares,
    best_plan: Ints,
    most_nodes: int,
) -> int:
    """Improve `best_plan` from the plans below node 0. Returns the nodes visited.

    It has seen them all unless that count is `most_nodes`. Node d holds the path's turn d.
    `gains` and `loads` are (1, turns), and the loads of the turns before `first_turn` are given.
    """
    turns, top = len(best_plan), len(rules.nats) - 1
    best = SAME_WORTH
    for level in best_plan:
        best += rules.worth[level]
    untried, least_load, scratch = (
        np.empty(turns + 1, np.int64),
        np.empty(turns + 1),
        np.empty(turns),
    )
    only_state, one, energy_j = np.zeros(1, np.int64), np.ones(1), np.empty(1)

    def fits(turn: int, load: float) -> bool:
        """By Lemma 2, since the linear limits let a little through that does not."""
        loads[0, turn] = load
        for later in range(turn + 1, turns):
            loads[0, later] = 0.0
        noise_w, frame_s = rules.noise_w, rules.frame_s
        solve_states(only_state, one, loads, gains, noise_w, frame_s, energy_j, None, None, None)
        return bool(energy_j[0] <= rules.allowance_j)

    depth, visited = 0, 0
    untried[0], least_load[0] = top, np.inf
    while depth >= 0 and visited < most_nodes:
        turn, level = first_turn + depth, untried[depth]
        if level < UNSERVED:
            depth -= 1
            continue
        untried[depth] -= 1
        if nodes.worth[depth] + rules.worth[level] + (turns - turn - 1) * rules.worth[top] <= best:
            untried[depth] = UNSERVED - 1  # nor will any lower level do
            continue
        load = _extend(nodes, depth, depth + 1, turn, level, groups, rules, shares.table)
        if load == np.inf:
            continue
        visited += 1
        if level != UNSERVED:
            least_load[depth] = min(least_load[depth], load)
        if _bound(nodes, depth + 1, turn + 1, rules, shares, best, scratch) <= best:
            continue
        if level == UNSERVED and least_load[depth] < np.inf and fits(turn, least_load[depth]):
            continue  # the env leaves no viewer unserved for whom some level fits
        if turn + 1 < turns:
            loads[0, turn] = load
            depth += 1
            untried[depth], least_load[depth] = top, np.inf
        elif fits(turn, load):
            best = nodes.worth[depth + 1] + SAME_WORTH
            _copy(nodes.plan[depth + 1], best_plan)
    return visited


@kernel
def beam_search(
    nodes: Nodes, first_turn: int, groups: Groups, rules: Rules, shares: Shares, width: int
) -> Ints:
    """(plans, turns), best first. After each turn it keeps the `width` nodes of highest bound.

    `nodes` needs room for 2 x `width` x levels. A plan may miss the limit by a hair.
    """
    turns, levels = nodes.plan.shape[1], len(rules.nats)
    kept, kept_bounds = np.zeros(width, np.int64), np.empty(width)
    parents, scratch, count = np.zeros(width, np.int64), np.empty(turns), 1
    for turn in range(first_turn, turns):
        _copy(kept, parents)
        child = width * levels * ((turn - first_turn + 1) % 2)  # in the half that is free
        parent_count, count = count, 0
        for parent in parents[:parent_count]:
            first_child = child
            for level in range(levels - 1, UNSERVED - 1, -1):
                if level == UNSERVED and child > first_child:
                    break
                if (
                    _extend(nodes, parent, child, turn, level, groups, rules, shares.table)
                    == np.inf
                ):
                    continue
                enough = kept_bounds[width - 1] if count == width else -np.inf
                bound = _bound(nodes, child, turn + 1, rules, shares, enough, scratch)
                if count < width or bound > enough:
                    count = min(count + 1, width)
                    place = count - 1
                    while place and kept_bounds[place - 1] < bound:
                        kept[place], kept_bounds[place] = kept[place - 1], kept_bounds[place - 1]
                        place -= 1
                    kept[place], kept_bounds[place] = child, bound
                child += 1
    plans = np.empty((count, turns), np.int64)
    for index in range(count):
        _copy(nodes.plan[kept[index]], plans[index])
    return plans
