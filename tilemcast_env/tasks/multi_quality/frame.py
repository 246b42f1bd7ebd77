"""One frame with its viewers in the order of their turns, and what a plan comes to in it.

A *plan* is a level for each turn. -1 stands for a viewer who is not served.
"""

import math
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.threads import stop_if_abandoned
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.physics.sizes import FrameTable, size_of
from tilemcast_env.physics.tiles import tile_masks
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.tasks.ladder import make_ladder

UNSERVED = -1


class Rules(NamedTuple):
    """What is the same in every frame of a scenario.

    Attributes:
        nats: (levels,), the load of one tile.
        worth: (levels + 1,), what a viewer earns before the mean is taken. The last entry, which
            `UNSERVED` picks, is the penalty.
        log_snr_offset: ln(power / noise) when a frame spends its whole allowance.
    """

    nats: Floats
    worth: Floats
    allowance_j: float
    noise_w: float
    frame_s: float
    log_snr_offset: float


class Frame(NamedTuple):
    """`views` is (turns, words) of tile masks, and `gains` (turns,) rises. See `FrameTable`."""

    views: Words
    gains: Floats
    sums: Floats | None
    chunk: int


def make_rules(scenario: Scenario) -> Rules:
    ladder, noise_w, frame_s = make_ladder(scenario), scenario.noise_w, scenario.frame_s
    worth = np.append(ladder.utility, -ladder.outage_penalty)
    log_snr_offset = math.log(ladder.allowance_j) - math.log(noise_w * frame_s)
    return Rules(ladder.nats, worth, ladder.allowance_j, noise_w, frame_s, log_snr_offset)


def in_turn_order(scenario: Scenario, table: FrameTable, row: int = 0) -> tuple[Frame, Ints]:
    """The frame in that row of the table, and the viewer of each turn."""
    order = table.gains[row].argsort(kind="stable")
    views = tile_masks(scenario._geometry).take(table.directions[row, order], axis=0)
    return Frame(views, table.gains[row, order], table.sums, int(table.chunks[row])), order


@inlined
def new_tiles(view: Words, sent: Words, sums: Floats | None, chunk: int) -> float:
    """The size of the tiles of a view that are not sent yet."""
    size: float = 0
    for word in range(len(view)):
        size += size_of(view[word] & ~sent[word], word, sums, chunk)
    return size


@inlined
def send(view: Words, sent: Words, sums: Floats | None, chunk: int) -> float:
    """Add a view to the tiles that are sent. Returns the size of those that were new."""
    size = new_tiles(view, sent, sums, chunk)
    for word in range(len(view)):
        sent[word] |= view[word]
    return size


def least_energies_j(loads: Floats, gains: Floats, rules: Rules) -> Floats:
    """Lemma 2 for each row of `loads`, in nats, and of `gains`."""
    energy_j, link = np.empty(len(loads)), (rules.noise_w, rules.frame_s)
    write_least_energy(np.arange(len(loads)), np.ones(len(loads)), loads, gains, *link, energy_j)
    return energy_j


@kernel
def plan_loads(frame: Frame, rules: Rules, plans: Ints) -> Floats:
    """(plans, turns): each turn's load in nats."""
    loads = np.zeros(plans.shape)
    sent = np.empty((len(rules.nats), frame.views.shape[1]), np.uint64)
    for index in range(len(plans)):
        sent[:] = 0
        for turn in range(plans.shape[1]):
            level = plans[index, turn]
            if level != UNSERVED:
                tiles = send(frame.views[turn], sent[level], frame.sums, frame.chunk)
                loads[index, turn] = rules.nats[level] * tiles
    return loads


def plan_energies_j(frame: Frame, rules: Rules, plans: Ints) -> Floats:
    """Of `plans` (plans, turns), whether they fit or not."""
    stop_if_abandoned()
    gains = frame.gains[None].repeat(len(plans), axis=0)
    return least_energies_j(plan_loads(frame, rules, plans), gains, rules)


def played(frame: Frame, rules: Rules, asked: Ints, first_turn: int = 0) -> Ints:
    """The plan that asking for these levels gives. Turns before `first_turn` stand as they are."""
    all_fit = plan_energies_j(frame, rules, asked[None])[0] <= rules.allowance_j
    if all_fit and UNSERVED not in asked[first_turn:].tolist():
        return asked
    levels = np.arange(len(rules.nats))
    options = np.full((len(levels), len(asked)), UNSERVED)
    options[:, :first_turn] = asked[:first_turn]
    for turn in range(first_turn, len(asked)):
        options[:, turn] = levels
        fitting = levels[plan_energies_j(frame, rules, options) <= rules.allowance_j]
        options[:, turn] = asked[turn] if asked[turn] in fitting else fitting.max(initial=UNSERVED)
    plan: Ints = options[0]
    return plan
