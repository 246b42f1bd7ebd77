"""The paper's Lemma 2: the times that minimise a frame's energy.

examples/paper_in_numpy.py says the same without tuning. A *group* is some tiles that are sent
together. Group i has a load c_i = its tiles x `nats`, with `nats` = a tile's rate ln 2 / bandwidth;
a cost a_i = noise / its weakest viewer's gain; and an efficiency x_i in nats per second per hertz.
In a frame of length T it gets

    time t_i = T c_i / x_i,    power p_i = a_i (e^x_i - 1)                    each (groups,)

and one more second would save it its *price* in joules. At the optimum all prices are one lambda:

    price_i = a_i ((x_i - 1) e^x_i + 1) = lambda,    sum_i c_i / x_i = 1.     lambda is ()

The paper inverts the price with Lambert's W, which loses all precision at light load. This solver
works on x itself. It starts at equal time per tile, x_i = sum c, and repeats `_price` and `_move`.

A *state* is one frame to solve. States are solved in blocks, each in a *lane*. Every inner loop
runs over lanes, which lets the compiler use vector instructions. A lane stops changing once it has
converged, so a result never depends on its neighbours. A state's groups with tiles fill its first
*slots*; an empty slot has a load of 0, and adds exactly 0 to every sum.
"""

from typing import Any, TypeAlias

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import exp, exp_remainder, log
from tilemcast_env.physics.power import MAX_ENERGY_J, least_power_w

_LANES, _LANES_A_VECTOR = 64, 8
_STATES_SORTED = 1024  # at a time, so that they are still in the cache when they are solved
_MOST_ROUNDS = 200
# After a step, the times are off by about a twentieth of its square, and the energy by the square
# of that again. These leave both well within 1e-10.
_LAST_STEP_FOR_TIMES, _LAST_STEP_FOR_ENERGY = 1e-5, 1e-3


def _record(*fields: str) -> np.dtype[np.void]:
    """Each field is (lanes,). Unlike separate arrays, the compiler knows that none overlap."""
    return np.dtype([(name, float, _LANES) for name in fields], align=True)


# `slots` is an array of these. The remainder is e^-x - 1 + x, so that price = a e^x remainder.
# The elasticity is d ln x / d ln price = remainder / x^2.
_SLOT = _record(
    "load", "gain", "cost_w", "x", "remainder", "log_price", "elasticity", "time_s", "power_w"
)
# `block` is one of these: what each state has once. `moving` is 1 until it converges, and then 0.
# The totals are over a round's slots: two of `_price`, and two of `_move`.
_ROUND_TOTALS = ("weight", "weighted_log_price", "frames_filled", "longest_step")
_BLOCK = _record("total_load", "moving", "log_lambda", "multiplier", "energy_j", *_ROUND_TOTALS)
_Records: TypeAlias = Any


@kernel
def solve_states(
    states: Ints,
    nats: Floats,
    tiles: Floats,
    gains: Floats,
    noise_w: float,
    frame_s: float,
    energy_j: Floats,
    multiplier: Floats | None,
    time_s: Floats | None,
    power_w: Floats | None,
) -> None:
    """Solve the rows `states` (n,) of `tiles` and `gains` (any, groups), at `nats` (n,) a tile.

    Results go to the same rows of `energy_j` and `multiplier` (any,), which is lambda, and of
    `time_s` and `power_w` (any, groups), which come both or neither. What is None is not compiled.

    Nothing is checked. Gains and noise must be within the ranges in `power.py`, and the load of a
    group with tiles at least its `MIN_NATS`.
    """
    all_slots, blocks = np.empty(tiles.shape[1] + 1, _SLOT), np.empty(1, _BLOCK)
    order, sizes = np.empty(_STATES_SORTED, np.int64), np.empty(_STATES_SORTED, np.int64)
    lane_rows, starts = np.empty(_LANES, np.int64), np.empty(_LANES + 2, np.int64)
    last_step = _LAST_STEP_FOR_ENERGY if time_s is None else _LAST_STEP_FOR_TIMES
    for first in range(0, len(states), _STATES_SORTED):
        some = states[first : first + _STATES_SORTED]
        _sort_by_size(some, tiles, sizes, starts, order)
        for start in range(0, len(some), _LANES):
            block, rows, slots_used = blocks[0], lane_rows[: min(len(some) - start, _LANES)], 0
            for lane in range(len(rows)):
                index = first + order[start + lane]
                rows[lane] = row = states[index]
                filled = _fill_lane(all_slots, block, lane, tiles[row], gains[row], nats[index])
                slots_used = max(slots_used, filled)
            slots = all_slots[:slots_used]
            lanes = _start(slots, block, len(rows), noise_w)
            for _ in range(_MOST_ROUNDS):
                _price(slots, block, lanes)
                if _move(slots, block, lanes, last_step) == 0:
                    break
            else:
                raise ArithmeticError("the KKT solver did not converge")
            _settle(slots, block, lanes, frame_s)
            for lane in range(len(rows)):
                energy_j[np.uint64(rows[lane])] = min(block.energy_j[lane], MAX_ENERGY_J)
            if multiplier is not None:
                _write_multipliers(block, rows, multiplier)
            if time_s is not None and power_w is not None:
                _write_schedules(slots, rows, tiles, time_s, power_w)


@inlined
def _sort_by_size(states: Ints, tiles: Floats, sizes: Ints, starts: Ints, order: Ints) -> None:
    """A block takes as long as its fullest state, so `order` them by their groups with tiles.

    It is a counting sort, for which `sizes` and `starts` are room to work in.
    """
    if tiles.shape[1] <= 4 or len(states) <= _LANES:  # too alike, or one block: nothing to gain
        for index in range(len(states)):
            order[index] = index
        return
    for size in range(len(starts)):
        starts[size] = 0
    for index in range(len(states)):
        state, size = np.uint64(states[index]), 0
        for group in range(tiles.shape[1]):
            size += tiles[state, group] > 0
        sizes[index] = size = min(size, _LANES)
        starts[size + 1] += 1
    for size in range(1, len(starts)):
        starts[size] += starts[size - 1]
    for index in range(len(states)):
        order[starts[sizes[index]]] = index
        starts[sizes[index]] += 1


@inlined
def _fill_lane(
    slots: _Records, block: _Records, lane: int, tiles: Floats, gains: Floats, nats: float
) -> int:
    """Pack one state's groups with tiles, and end them with a load of 0. Returns their number."""
    filled, total_load = np.uint64(0), 0.0
    for group in range(len(tiles)):  # with no branch: the next group overwrites an empty one
        load = tiles[group] * nats
        slots[filled].load[lane], slots[filled].gain[lane] = load, gains[group]
        filled += np.uint64(load > 0)
        total_load += load
    slots[filled].load[lane], block.total_load[lane] = 0.0, total_load
    return int(np.int64(filled))


@inlined
def _start(slots: _Records, block: _Records, state_count: int, noise_w: float) -> int:
    """Set equal time per tile. Returns the lanes to work on, padded to whole vectors."""
    lanes = (state_count + _LANES_A_VECTOR - 1) // _LANES_A_VECTOR * _LANES_A_VECTOR
    for lane in range(state_count, lanes):
        block.total_load[lane] = 0.0
    for lane in range(lanes):
        block.moving[lane], block.log_lambda[lane] = block.total_load[lane] > 0, 0.0
    load_before = block.total_load
    for slot in slots:
        for lane in range(lanes):
            in_use = (load_before[lane] > 0) & (slot.load[lane] > 0)  # leftovers follow the first 0
            slot.load[lane] = slot.load[lane] if in_use else 0.0
            slot.cost_w[lane] = noise_w / slot.gain[lane] if in_use else 1.0
            slot.x[lane] = block.total_load[lane] if in_use else 1.0
        load_before = slot.load
    return lanes


@inlined
def _price(slots: _Records, block: _Records, lanes: int) -> None:
    """Each group's price, and the lambda that keeps the total time if all move to it:

    ln lambda = sum w_i ln price_i / sum w_i,    w_i = elasticity_i c_i / x_i.
    """
    for lane in range(lanes):
        block.weight[lane] = block.weighted_log_price[lane] = 0.0
    for slot in slots:  # three short loops run faster than one long one
        for lane in range(lanes):
            slot.remainder[lane] = exp_remainder(-slot.x[lane])
        for lane in range(lanes):
            slot.log_price[lane] = slot.x[lane] + log(slot.remainder[lane] * slot.cost_w[lane])
        for lane in range(lanes):
            inverse = 1.0 / slot.x[lane]
            slot.elasticity[lane] = elasticity = slot.remainder[lane] * inverse * inverse
            weight = slot.load[lane] * inverse * elasticity
            block.weight[lane] += weight
            block.weighted_log_price[lane] += weight * slot.log_price[lane]
    for lane in range(lanes):
        mean = block.weighted_log_price[lane] / block.weight[lane]
        block.log_lambda[lane] = mean if block.moving[lane] > 0 else block.log_lambda[lane]


@inlined
def _move(slots: _Records, block: _Records, lanes: int, last_step: float) -> int:
    """Step each x towards lambda, and scale all to fill the frame. Returns the lanes that move on.

    Newton's step in ln x is elasticity (ln lambda - ln price). A second-order term bends it.
    """
    for lane in range(lanes):
        block.frames_filled[lane] = block.longest_step[lane] = 0.0
    for slot in slots:
        for lane in range(lanes):
            x, load, elasticity = slot.x[lane], slot.load[lane], slot.elasticity[lane]
            step = (block.log_lambda[lane] - slot.log_price[lane]) * elasticity
            step = step if (load > 0) & (block.moving[lane] > 0) else 0.0
            # x grows like e^step at light load (bend 1/2) and like 1 + step at heavy load (0).
            bend = 0.5 * (1.0 / elasticity - x - 1.0)
            length = abs(step)
            factor = 1.0 + length * (1.0 + length * (bend if step > 0 else 1.0 - bend))
            slot.x[lane] = x = x * factor if step > 0 else x / factor
            block.frames_filled[lane] += load / x
            block.longest_step[lane] = max(block.longest_step[lane], length)
    for slot in slots:
        for lane in range(lanes):
            moved = (slot.load[lane] > 0) & (block.moving[lane] > 0)
            slot.x[lane] *= block.frames_filled[lane] if moved else 1.0
    still_moving = 0
    for lane in range(lanes):
        block.moving[lane] = moving = block.longest_step[lane] > last_step
        still_moving += moving
    return still_moving


@inlined
def _settle(slots: _Records, block: _Records, lanes: int, frame_s: float) -> None:
    """From each x to its time and power, and the energy = sum t_i p_i."""
    for lane in range(lanes):
        block.energy_j[lane] = 0.0
    for slot in slots:
        for lane in range(lanes):
            slot.time_s[lane] = frame_s * (slot.load[lane] / slot.x[lane])
            slot.power_w[lane] = least_power_w(slot.cost_w[lane], slot.x[lane])
            block.energy_j[lane] += slot.time_s[lane] * slot.power_w[lane]


@inlined
def _write_multipliers(block: _Records, rows: Ints, multiplier: Floats) -> None:
    """Infinite where lambda nears the end of the floats, which is e^709."""
    for lane in range(len(rows)):
        price = exp(block.log_lambda[lane]) if block.log_lambda[lane] < 700 else np.inf
        block.multiplier[lane] = price if block.total_load[lane] > 0 else 0.0
    for lane in range(len(rows)):  # apart, so that the loop above vectorises
        multiplier[np.uint64(rows[lane])] = block.multiplier[lane]


@inlined
def _write_schedules(
    slots: _Records, rows: Ints, tiles: Floats, time_s: Floats, power_w: Floats
) -> None:
    """From slots back to groups."""
    for lane in range(len(rows)):
        row, index = np.uint64(rows[lane]), np.uint64(0)
        for group in range(tiles.shape[1]):
            has_tiles = tiles[row, group] > 0
            time_s[row, group] = slots[index].time_s[lane] if has_tiles else 0.0
            power_w[row, group] = slots[index].power_w[lane] if has_tiles else 0.0
            index += np.uint64(has_tiles)
