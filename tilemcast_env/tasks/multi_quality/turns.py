"""The turns of many frames at once: what each level would cost, and taking one."""

from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints, Ints32, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.tasks.multi_quality.frame import (
    UNSERVED,
    Rules,
    least_energies_j,
    new_tiles,
    send,
)

INFO_TYPES: dict[str, type] = {
    "energy_j": float,
    "mean_rate_bps": float,
    "level": int,
    "unserved": int,
}
ENERGY, MEAN_RATE, LEVEL, UNSERVED_COUNT = range(4)
_FEW_VIEWERS = 32


class Turns(NamedTuple):
    """Each array has a leading axis of envs, and holds viewers in the order of their turns.

    Attributes:
        viewer: (turns,), whose turn each is.
        views: (turns, words), tile masks.
        gains: (turns,), rising.
        chunks: the frame's row of `sums`, which alone has no axis of envs; as in `FrameTable`.
        turn: the next one. It is the number of viewers once the episode has ended.
        plan: (turns,), the levels given, and `UNSERVED` where none is yet.
        loads: (turns,), in nats.
        senders: (turns,), of which the first `sender_count` are the turns that have a load.
        sent: (levels, words), the tiles on the air.
        options_j: (levels,), the least energy if the next viewer took each level.
        info: (keys,), of the turns so far.
    """

    viewer: Ints
    views: Words
    gains: Floats
    chunks: Ints32
    sums: Floats | None
    turn: Ints
    plan: Ints
    loads: Floats
    senders: Ints
    sender_count: Ints
    sent: Words
    options_j: Floats
    info: Floats


def make_turns(table: FrameTable, levels: int, words: int) -> Turns:
    """For a table with a frame for each env, whose `chunks` it shares."""
    envs, viewers = table.gains.shape
    return Turns(
        viewer=np.tile(np.arange(viewers), (envs, 1)),
        views=np.zeros((envs, viewers, words), np.uint64),
        gains=np.ones((envs, viewers)),
        chunks=table.chunks,
        sums=table.sums,
        turn=np.full(envs, viewers),
        plan=np.full((envs, viewers), UNSERVED),
        loads=np.zeros((envs, viewers)),
        senders=np.zeros((envs, viewers), np.int64),
        sender_count=np.zeros(envs, np.int64),
        sent=np.zeros((envs, levels, words), np.uint64),
        options_j=np.zeros((envs, levels)),
        info=np.zeros((envs, len(INFO_TYPES))),
    )


def weigh_options(envs: Ints, turns: Turns, rules: Rules) -> None:
    """Fill `options_j` for these envs, which must all have a turn left."""
    levels, viewers = len(rules.nats), turns.gains.shape[1]
    # In a crowd most turns add no tile. Leaving them out keeps an episode's work linear.
    columns = viewers if viewers <= _FEW_VIEWERS else int(turns.sender_count.max()) + 1
    loads, gains = np.empty((len(envs) * levels, columns)), np.empty((len(envs) * levels, columns))
    _list_options(envs, turns, rules.nats, loads, gains)
    turns.options_j[envs] = least_energies_j(loads, gains, rules).reshape(-1, levels)


@kernel
def _list_options(envs: Ints, turns: Turns, nats: Floats, loads: Floats, gains: Floats) -> None:
    for index, env in enumerate(envs):
        turn, senders = turns.turn[env], turns.sender_count[env]
        view, chunk = turns.views[env, turn], turns.chunks[env]
        for level in range(len(nats)):
            row = index * len(nats) + level
            for column in range(loads.shape[1]):
                loads[row, column], gains[row, column] = 0.0, turns.gains[env, turn]
            for column in range(senders):
                sender = np.uint64(turns.senders[env, column])
                loads[row, column] = turns.loads[env, sender]
                gains[row, column] = turns.gains[env, sender]
            tiles = new_tiles(view, turns.sent[env, level], turns.sums, chunk)
            loads[row, senders] = nats[level] * tiles


@kernel
def take_turn(
    reward: Floats, running: Bools, asked: Ints, turns: Turns, rules: Rules, rates_bps: Floats
) -> None:
    """Give the next viewer of each running env its level, and add what it earns to `reward`."""
    viewers = turns.gains.shape[1]
    for env in range(len(running)):
        if not running[env]:
            continue
        turn, level, info = turns.turn[env], asked[env], turns.info[env]
        if turns.options_j[env, level] > rules.allowance_j:
            level = len(rules.nats) - 1
            while level != UNSERVED and turns.options_j[env, level] > rules.allowance_j:
                level -= 1
        if level == UNSERVED:
            info[UNSERVED_COUNT] += 1
        else:
            view, sent = turns.views[env, turn], turns.sent[env, level]
            tiles = send(view, sent, turns.sums, turns.chunks[env])
            turns.loads[env, turn] = rules.nats[level] * tiles
            turns.senders[env, turns.sender_count[env]] = turn
            turns.sender_count[env] += tiles > 0
            info[ENERGY] = turns.options_j[env, level]
            info[MEAN_RATE] += rates_bps[level] / viewers
        turns.plan[env, turn], info[LEVEL] = level, level
        reward[env] += rules.worth[level] / viewers
        turns.turn[env] += 1
        running[env] = turn + 1 < viewers
