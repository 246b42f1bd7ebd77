"""A bound on what the viewers who still wait can earn.

At one price of time the energy limit is linear (see `physics/prices.py`), and a group of tiles at a
level costs what it costs the weakest viewer who takes it there. Split that cost into a *share* for
each viewer who needs the group, such that no set of them owes more than its weakest would pay.
Every plan then uses at least the sum of its viewers' shares. So for any multiplier m >= 0, it earns
at most

    m x (the share of the limit that is left) + the sum over viewers of max (worth - m x shares).

Any such shares give a true bound. `fit_shares` looks for those that give the lowest, which is the
bound of the linear relaxation, by Frank and Wolfe's method on a smoothed maximum.
"""

from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.threads import pieces
from tilemcast_env.kernels.vector_math import exp, log
from tilemcast_env.physics.prices import write_usage_per_nat
from tilemcast_env.physics.sizes import weight_of
from tilemcast_env.physics.tiles import unpack
from tilemcast_env.tasks.multi_quality.frame import Frame, Rules

_PRICES = 24
_FIRST_TEMPERATURE = 0.1


class Groups(NamedTuple):
    """A frame's tiles, as the groups that exactly the same viewers need.

    Attributes:
        tiles: (groups,), the size of each.
        needed: the groups of every turn, end to end.
        starts: (turns + 1,), where each turn's begin in `needed`.
        usage: (turns, prices), the share of the limit that a nat takes.
    """

    tiles: Floats
    needed: Ints
    starts: Ints
    usage: Floats


class Shares(NamedTuple):
    """`table` is (levels, groups, turns), as shares of the limit at the price with this index."""

    table: Floats
    price: int
    multiplier: float


def make_groups(frame: Frame, rules: Rules) -> Groups:
    needs = unpack(frame.views, 64 * frame.views.shape[1])
    turns, tiles = needs.shape
    sizes, needed = np.zeros(tiles), np.empty(turns * tiles + 1, np.int64)
    starts, usage = np.zeros(turns + 1, np.int64), np.empty((turns, _PRICES))
    count = _write_groups(needs, frame, sizes, needed, starts)
    write_usage_per_nat(frame.gains, rules.log_snr_offset, usage)
    return Groups(sizes[:count], needed, starts, usage)


@kernel
def _write_groups(needs: Bools, frame: Frame, sizes: Floats, needed: Ints, starts: Ints) -> int:
    """Returns the number of groups."""
    turns, tiles = needs.shape
    group, renamed = np.zeros(tiles, np.int64), np.empty(2 * tiles, np.int64)
    count = 1
    for turn in range(turns):  # each viewer splits the groups that its view cuts through
        renamed[: 2 * count], count = -1, 0
        for tile in range(tiles):
            part = 2 * group[tile] + needs[turn, tile]
            if renamed[part] < 0:
                renamed[part], count = count, count + 1
            group[tile] = renamed[part]
    one_tile = np.empty(count, np.int64)
    for tile in range(tiles):
        sizes[group[tile]] += weight_of(tile, frame.sums, frame.chunk)
        one_tile[group[tile]] = tile

    for turn in range(turns):
        end = starts[turn]
        for index in range(count):
            needed[end] = index
            end += needs[turn, one_tile[index]]
        starts[turn + 1] = end
    return count


class _Fit(NamedTuple):
    """What one round of `fit_shares` hands to the next.

    Attributes:
        table: as in `Shares`.
        keenness: (levels, turns), each viewer's log chance of taking each level.
        queue: (levels, waiting turns), in the order in which they pay.
    """

    table: Floats
    keenness: Floats
    queue: Ints


def fit_shares(
    groups: Groups,
    rules: Rules,
    first_turn: int,
    unsent: Bools,
    price: int,
    room: float,
    rounds: int,
) -> Shares:
    """Shares for the turns from `first_turn` on.

    `unsent` is (levels, groups), and `room` the share of the limit that earlier turns have left.
    """
    levels, turns = len(rules.nats), len(groups.usage)
    queue = np.arange(turns - 1, first_turn - 1, -1)[None].repeat(levels, axis=0)
    fit = _Fit(np.zeros((levels, len(groups.tiles), turns)), np.zeros((levels, turns)), queue)
    multiplier = 0.3 * (turns - first_turn) / max(room, 1e-9)
    for some_rounds in pieces(0, rounds, fit.table.size / 8):
        multiplier = _improve(fit, multiplier, groups, rules, unsent, price, room, some_rounds)
    return Shares(fit.table, price, multiplier)


@kernel
def _improve(
    fit: _Fit,
    multiplier: float,
    groups: Groups,
    rules: Rules,
    unsent: Bools,
    price: int,
    room: float,
    rounds: tuple[int, int],
) -> float:
    """Run the rounds in this range. Returns the multiplier that then suits the table."""
    table, keenness, queue = fit
    levels, turns = keenness.shape
    first_turn = turns - queue.shape[1]
    owed, paid = np.zeros((levels, turns)), np.empty(len(groups.tiles))
    for done in range(*rounds):
        step = 2.0 / (done + 2.0)
        for level in range(levels):
            # The viewers keenest on this level pay first, each for what the others have not.
            _sort_by(keenness[level], queue[level])
            paid[:] = 0.0
            for turn in queue[level]:
                weight, total = rules.nats[level] * groups.usage[turn, price], 0.0
                for at in range(groups.starts[turn], groups.starts[turn + 1]):
                    group = np.uint64(groups.needed[np.uint64(at)])
                    due = max(weight - paid[group], 0.0) * groups.tiles[group]
                    paid[group] = max(paid[group], weight)
                    share = table[level, group, np.uint64(turn)]
                    share += step * (due * unsent[level, group] - share)
                    table[level, group, np.uint64(turn)] = share
                    total += share
                owed[level, turn] = total
        temperature = _FIRST_TEMPERATURE / np.sqrt(done + 1.0)
        for _ in range(2):
            used, spread = _choose_softly(
                owed, rules.worth, first_turn, multiplier, temperature, keenness
            )
            newton = multiplier + (used - room) * temperature / max(spread, 1e-300)
            multiplier = min(max(newton, 0.8 * multiplier), 1.25 * multiplier)
    return multiplier


@inlined
def _sort_by(keenness: Floats, queue: Ints) -> None:
    """Keenest first, by insertion, since the order changes little from round to round."""
    for end in range(1, len(queue)):
        turn, place = queue[end], end
        while place and keenness[queue[place - 1]] < keenness[turn]:
            queue[place] = queue[place - 1]
            place -= 1
        queue[place] = turn


@inlined
def _choose_softly(
    owed: Floats,
    worth: Floats,
    first_turn: int,
    multiplier: float,
    temperature: float,
    keenness: Floats,
) -> tuple[float, float]:
    """Write each viewer's log chance of each level. Returns the mean and variance of all owed."""
    levels, turns = owed.shape
    mean, variance = 0.0, 0.0
    for turn in range(first_turn, turns):
        best = unserved = float(worth[levels])
        for level in range(levels):
            best = max(best, worth[level] - multiplier * owed[level, turn])
        total, first, second = exp((unserved - best) / temperature), 0.0, 0.0
        for level in range(levels):
            debt = owed[level, turn]
            keenness[level, turn] = (worth[level] - multiplier * debt - best) / temperature
            weight = exp(keenness[level, turn])
            total, first, second = total + weight, first + weight * debt, second + weight * debt**2
        log_total = log(total)
        for level in range(levels):
            keenness[level, turn] -= log_total
        mean += first / total
        variance += second / total - (first / total) ** 2
    return mean, variance
