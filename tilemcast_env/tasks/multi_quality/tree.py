"""The tree of plans, and two walks of it: depth first, which finds the best, and a beam.

Each viewer has a *turn*, in which it gets a *level* of video rate, or stays `UNSERVED`. A *plan* is
a level for each turn, and must keep the frame's energy within a limit. A *node* is one way to play
the first few turns. Its children each add a level for the next turn, and a leaf is a whole plan.

A walk drops a node that breaks the limit in one of its linear forms, of which there is one for each
price of air time (`physics/prices.py`), or whose `_bound` shows that no leaf below is good enough.

`rules.worth[level]` is what a viewer earns; `UNSERVED` is -1, and so picks the last entry.
Precondition: worth rises with the level, and is lowest for `UNSERVED`. Otherwise the walks drop
good plans, and still claim to have found the best.

Kernels cannot recurse cheaply or be interrupted. So a walk's state is a record of arrays, which a
kernel advances a piece at a time.
"""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.threads import pieces
from tilemcast_env.physics.kkt import solve_states
from tilemcast_env.tasks.multi_quality.bound import Groups, Shares
from tilemcast_env.tasks.multi_quality.frame import UNSERVED, Frame, Rules, plan_loads

# Sums of worth closer than this are the same sum in another order.
SAME_WORTH = 1e-11
# For the m of `_bound`, whose best changes from node to node. With 0, all get the top level.
_MULTIPLIER_FACTORS = (1.0, 0.7, 1.5, 0.35, 3.0, 0.0)
_ALL_TRIED = UNSERVED - 1


class Problem(NamedTuple):
    """What no walk changes. The root is the node of `first_levels`, which must fit the limit.

    `groups` are the tiles that the same viewers need. `shares` split each group's cost among them.
    """

    frame: Frame
    rules: Rules
    first_levels: Ints
    groups: Groups
    shares: Shares


class Nodes(NamedTuple):
    """Room for some nodes. Each array has a leading axis of them, and a node is an index into it.

    Attributes:
        turn: the next one.
        plan: (turns,), with `UNSERVED` for the turns that are still to come.
        total_worth: what the turns so far have earned.
        usage: (prices,), the part of each linear limit that they take.
        unsent: (levels, groups), whether no turn so far has sent a group at a level.
        owed: (levels, turns), the sum of each viewer's shares of its unsent groups.
    """

    turn: Ints
    plan: Ints
    total_worth: Floats
    usage: Floats
    unsent: Bools
    owed: Floats


class _Path(NamedTuple):
    """A depth-first walk. It leads from the root through nodes 1, 2, ..., each a child of the last.

    Attributes:
        next_level: (nodes,), of the child to try next: from the top to `UNSERVED`, then none.
        least_load: (nodes,), of the children so far that serve their viewer, or infinity.
        loads: (turns,), in nats, of the turns on the path.
        best_plan: (turns,), the best leaf so far.
    """

    next_level: Ints
    least_load: Floats
    loads: Floats
    best_plan: Ints


def make_nodes(problem: Problem, count: int) -> Nodes:
    """Node 0 is the root."""
    levels, groups, turns = problem.shares.table.shape
    nodes = Nodes(
        turn=np.zeros(count, np.int64),
        plan=np.full((count, turns), UNSERVED),
        total_worth=np.zeros(count),
        usage=np.zeros((count, problem.groups.usage.shape[1])),
        unsent=np.ones((count, levels, groups), bool),
        owed=np.zeros((count, levels, turns)),
    )
    if len(problem.first_levels):
        _play_first_levels(problem, nodes)
    if problem.shares.multiplier:  # else no shares were fitted, and nobody owes anything
        nodes.owed[0] = problem.shares.table.sum(axis=1)
    return nodes


def depth_first(problem: Problem, plan: Ints, max_nodes: int) -> bool:
    """Improve `plan`, a leaf that fits, in place. Returns whether it is now proven the best."""
    rules, count = problem.rules, len(plan) + 1
    nodes, [loads] = make_nodes(problem, count), plan_loads(problem.frame, rules, plan[None])
    path = _Path(np.full(count, len(rules.nats) - 1), np.full(count, np.inf), loads, plan)
    node, to_beat = 0, reduce(add, rules.worth[plan].tolist(), SAME_WORTH)  # in a node's order
    for start, stop in pieces(0, max_nodes, _work_per_node(problem)):
        node, to_beat = _walk(problem, nodes, path, node, to_beat, stop - start)
        if node < 0:
            return True
    return False


def beam_search(problem: Problem, width: int) -> Ints:
    """(plans, turns), best first. After each turn it keeps the `width` nodes of highest bound.

    Only the linear limits are tested, so a plan may miss the true limit by a hair.
    """
    most_children = width * len(problem.rules.nats)
    nodes, kept = make_nodes(problem, 2 * most_children), np.zeros(1, np.int64)
    turns_left = len(problem.frame.gains) - len(problem.first_levels)
    for start, stop in pieces(0, turns_left, most_children * _work_per_node(problem)):
        kept = _advance_beam(problem, nodes, kept, width, stop - start)
    plans: Ints = nodes.plan[kept]
    return plans


def _work_per_node(problem: Problem) -> float:
    """In the unit of `pieces`."""
    return len(problem.rules.nats) * (len(problem.groups.tiles) + len(problem.frame.gains)) / 8


@kernel
def root_bound(problem: Problem, nodes: Nodes) -> float:
    """No plan earns more."""
    return _bound(problem, nodes, 0, -np.inf, np.empty(len(problem.frame.gains)))


@kernel
def _play_first_levels(problem: Problem, nodes: Nodes) -> None:
    for level in problem.first_levels:
        _extend(problem, nodes, 0, 0, level)


@kernel
def _walk(
    problem: Problem, nodes: Nodes, path: _Path, node: int, to_beat: float, visits: int
) -> tuple[int, float]:
    """Go on from `node`, the path's end, for so many visits. A leaf must earn over `to_beat`.

    Returns both as they then stand. The node is -1 once the whole tree has been seen.
    """
    worth, turns, top = problem.rules.worth, len(path.loads), len(problem.rules.nats) - 1
    earned = np.empty(turns)
    while node >= 0 and visits:
        turn, level, child = nodes.turn[node], path.next_level[node], node + 1
        so_far, top_for_the_rest = nodes.total_worth[node], (turns - turn - 1) * worth[top]
        if level == _ALL_TRIED or so_far + worth[level] + top_for_the_rest <= to_beat:
            node -= 1  # worth rises with the level, so no lower one will do either
            continue
        path.next_level[node] -= 1
        load = _extend(problem, nodes, node, child, level)
        if load == np.inf:
            continue
        visits -= 1
        if level != UNSERVED:
            path.least_load[node] = min(path.least_load[node], load)
        if _bound(problem, nodes, child, to_beat, earned) <= to_beat:
            continue
        if level == UNSERVED and path.least_load[node] < np.inf:
            path.loads[turn] = path.least_load[node]
            if _fits(path.loads[: turn + 1], problem.frame.gains, problem.rules):
                continue  # the env leaves no viewer unserved for whom some level fits
        path.loads[turn] = load
        if turn + 1 < turns:
            node, path.next_level[child], path.least_load[child] = child, top, np.inf
        elif _fits(path.loads, problem.frame.gains, problem.rules):
            to_beat = nodes.total_worth[child] + SAME_WORTH
            _copy(nodes.plan[child], path.best_plan)
    return node, to_beat


@kernel
def _fits(loads: Floats, gains: Floats, rules: Rules) -> bool:
    """By Lemma 2, for the first turns. The linear limits let a little through that does not fit."""
    state, energy_j = np.zeros(1, np.int64), np.empty(1)
    nats = np.ones(1)  # the loads stand for tiles, and are in nats already
    link = (rules.noise_w, rules.frame_s)
    # Numba before 0.65 cannot compile a bare [None].
    solve_states(state, nats, loads[None, :], gains[None, :], *link, energy_j, None, None, None)
    return bool(energy_j[0] <= rules.allowance_j)


@kernel
def _advance_beam(problem: Problem, nodes: Nodes, kept: Ints, width: int, steps: int) -> Ints:
    """The nodes that are kept `steps` turns after these, highest bound first."""
    half, earned = len(nodes.turn) // 2, np.empty(len(problem.frame.gains))
    for _ in range(steps):
        children, bounds = np.empty(width, np.int64), np.full(width, -np.inf)
        count, child = 0, half if kept[0] < half else 0  # in the half that holds no parent
        for parent in kept:
            first_child = child
            for level in range(len(problem.rules.nats) - 1, _ALL_TRIED, -1):
                if level == UNSERVED and child > first_child:
                    break  # some level fits, so the viewer is served
                if _extend(problem, nodes, parent, child, level) == np.inf:
                    continue
                bound = _bound(problem, nodes, child, bounds[-1], earned)
                if bound > bounds[-1]:
                    _insert(child, bound, children, bounds)
                    count = min(count + 1, width)
                child += 1
        kept = children[:count]
    return kept


@inlined
def _insert(node: int, bound: float, ranked: Ints, bounds: Floats) -> None:
    """Keep `bounds` falling, and drop the last."""
    place = len(bounds) - 1
    while place and bounds[place - 1] < bound:
        ranked[place], bounds[place] = ranked[place - 1], bounds[place - 1]
        place -= 1
    ranked[place], bounds[place] = node, bound


@inlined
def _extend(problem: Problem, nodes: Nodes, parent: int, child: int, level: int) -> float:
    """Make `child` from `parent`, which it may replace, by giving the next turn this level.

    Returns that turn's load in nats; or infinity, and no child, if it breaks a linear limit.
    """
    groups, rules, turn = problem.groups, problem.rules, nodes.turn[parent]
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

    nodes.turn[child] = turn + 1
    nodes.total_worth[child] = nodes.total_worth[parent] + rules.worth[level]
    _copy(nodes.plan[parent], nodes.plan[child])
    nodes.plan[child, turn] = level
    for other in range(len(rules.nats)):
        _copy(nodes.unsent[parent, other], nodes.unsent[child, other])
        _copy(nodes.owed[parent, other], nodes.owed[child, other])
    if load > 0:  # what is now sent, no later viewer owes
        unsent, owed = nodes.unsent[child, level], nodes.owed[child, level]
        for group in needed:
            if unsent[np.uint64(group)]:
                unsent[np.uint64(group)] = False
                shares = problem.shares.table[level, np.uint64(group)]
                for viewer in range(len(owed)):
                    owed[viewer] -= shares[viewer]
    return load


@inlined
def _bound(problem: Problem, nodes: Nodes, node: int, enough: float, earned: Floats) -> float:
    """No leaf below `node` earns more than this. For any multiplier m >= 0:

        earned = max over levels of (the level's worth - m x owed)              (turns,)
        bound = total_worth + m x (1 - usage) + sum of earned by those who wait

    It tries a few m for the least bound, and stops at one that is at most `enough`.
    `earned` is only room to work in.
    """
    worth, shares = problem.rules.worth, problem.shares
    room, least = 1.0 - nodes.usage[node, shares.price], np.inf
    for factor in _MULTIPLIER_FACTORS:
        multiplier = factor * shares.multiplier
        earned[:] = worth[UNSERVED]
        for level in range(len(problem.rules.nats)):
            owed = nodes.owed[node, level]
            for viewer in range(len(owed)):
                earned[viewer] = max(earned[viewer], worth[level] - multiplier * owed[viewer])
        total = nodes.total_worth[node] + multiplier * room
        for waiting in range(nodes.turn[node], len(earned)):
            total += earned[np.uint64(waiting)]
        least = min(least, total)
        if least <= enough:
            break
    return least


@inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
