"""Lemma 2: the times that minimise a frame's energy.

With the notation of `power`, the optimum has one price of time, lambda, for all groups:

    (n0 / h_i) ((x_i - 1) e^x_i + 1) = lambda,    sum_i S_i c / x_i = 1.

The paper inverts the left side with Lambert's W, which loses all precision at light load. This
solver works on x itself. It starts at equal time per tile. Each round takes the logarithm of
every group's price, moves each x towards the weighted mean of those (a Newton step with a
second-order term), and rescales so that the times fill the frame.

States are solved `_LANES` at a time, with the state as the innermost axis, which is what lets the
compiler use vector instructions. A lane stops changing once it has converged, so a result never
depends on its neighbours.
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import exp, exp_remainder, log
from tilemcast_env.physics.power import MAX_ENERGY_J, least_power_w

_LANES, _VECTOR = 64, 8
_STATES_SORTED = 1024
_MOST_ROUNDS = 200
# After a step, the times are off by about a twentieth of its square, and the energy by the square
# of that again. These leave both well within 1e-10.
_LAST_STEP_FOR_TIMES, _LAST_STEP_FOR_ENERGY = 1e-5, 1e-3
# The rows of a block's tables. `slots` is (5, groups, lanes), and `lanes` is (7, lanes).
_DEMAND, _COST, _X, _PRICE, _GIVE = range(5)
_LEVEL, _WEIGHT, _WEIGHTED, _SUM, _STEP, _LIVE, _ENERGY = range(7)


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

    Results go to the same rows of the last four arrays. What is None is not even compiled.
    """
    slots = np.empty((5, tiles.shape[1] + 1, _LANES))
    lanes = np.empty((7, _LANES))
    order, block = np.empty(_STATES_SORTED, np.int64), np.empty(_LANES, np.int64)
    sizes, starts = np.empty(_STATES_SORTED, np.int64), np.empty(_LANES + 2, np.int64)
    last_step = _LAST_STEP_FOR_ENERGY if time_s is None else _LAST_STEP_FOR_TIMES
    for first in range(0, len(states), _STATES_SORTED):
        some = states[first : first + _STATES_SORTED]
        _sort_by_size(some, tiles, sizes, starts, order)
        for start in range(0, len(some), _LANES):
            count = min(len(some) - start, _LANES)
            for lane in range(count):
                block[lane] = some[order[start + lane]]
                lanes[_SUM, lane] = nats[first + order[start + lane]]
            used = _gather(block[:count], tiles, gains, slots, lanes)
            width = _pad(slots, lanes, used, count)
            _converge(slots, lanes, used, width, noise_w, last_step)
            _settle(slots, lanes, used, width, frame_s)
            for lane in range(count):
                energy_j[np.uint64(block[lane])] = min(lanes[_ENERGY, lane], MAX_ENERGY_J)
            if multiplier is not None:
                _write_multipliers(block[:count], lanes, multiplier)
            if time_s is not None:
                _scatter(block[:count], tiles, slots[_DEMAND], time_s)
            if power_w is not None:
                _scatter(block[:count], tiles, slots[_COST], power_w)


@inlined
def _sort_by_size(states: Ints, tiles: Floats, sizes: Ints, starts: Ints, order: Ints) -> None:
    """A block works on as many groups as its fullest state has, so like should lie with like."""
    if tiles.shape[1] <= 4 or len(states) <= _LANES:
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
def _gather(block: Ints, tiles: Floats, gains: Floats, slots: Floats, lanes: Floats) -> int:
    """Pack each state's groups with tiles into the first slots. Returns the slots in use.

    `lanes[_SUM]` holds the load of one tile before, and of all tiles after.
    """
    used = np.uint64(0)
    for lane in range(len(block)):
        state, nats = np.uint64(block[lane]), lanes[_SUM, lane]
        slot, total = np.uint64(0), 0.0
        for group in range(tiles.shape[1]):
            demand = tiles[state, group] * nats
            slots[_DEMAND, slot, lane] = demand
            slots[_COST, slot, lane] = gains[state, group]
            slot += np.uint64(demand > 0)
            total += demand
        slots[_DEMAND, slot, lane] = 0.0
        lanes[_SUM, lane] = total
        used = max(used, slot)
    return int(used)


@inlined
def _pad(slots: Floats, lanes: Floats, used: int, count: int) -> int:
    """Fill up to whole vectors with empty states. Returns the lanes to work on."""
    width = (count + _VECTOR - 1) // _VECTOR * _VECTOR
    for lane in range(count, width):
        slots[_DEMAND, 0, lane] = lanes[_SUM, lane] = 0.0
    # A slot is empty from a lane's first zero on; empty slots add exactly 0 to every sum.
    for later in range(1, used):
        before, demands = slots[_DEMAND, later - 1], slots[_DEMAND, later]
        for lane in range(width):
            demands[lane] = demands[lane] if before[lane] > 0 else 0.0
    return width


@inlined
def _converge(
    slots: Floats, lanes: Floats, used: int, count: int, noise_w: float, last_step: float
) -> None:
    for lane in range(count):
        lanes[_LIVE, lane], lanes[_LEVEL, lane] = 1.0 if lanes[_SUM, lane] > 0 else 0.0, 0.0
    for slot in range(used):
        for lane in range(count):
            filled = slots[_DEMAND, slot, lane] > 0
            slots[_COST, slot, lane] = noise_w / slots[_COST, slot, lane] if filled else 1.0
            slots[_X, slot, lane] = lanes[_SUM, lane] if filled else 1.0
    for _ in range(_MOST_ROUNDS):
        _price(slots, lanes, used, count)
        if _move(slots, lanes, used, count, last_step) == 0:
            return
    raise ArithmeticError("the KKT solver did not converge")


@inlined
def _price(slots: Floats, lanes: Floats, used: int, count: int) -> None:
    """Each group's log price, and the level at which moving to it keeps the total time."""
    for lane in range(count):
        lanes[_WEIGHT, lane] = lanes[_WEIGHTED, lane] = 0.0
    for slot in range(used):
        for lane in range(count):
            slots[_GIVE, slot, lane] = exp_remainder(-slots[_X, slot, lane])
        for lane in range(count):
            x, remainder = slots[_X, slot, lane], slots[_GIVE, slot, lane]
            slots[_PRICE, slot, lane] = x + log(remainder * slots[_COST, slot, lane])
        for lane in range(count):
            inverse = 1.0 / slots[_X, slot, lane]
            give = slots[_GIVE, slot, lane] * inverse * inverse  # d log x / d log price
            weight = slots[_DEMAND, slot, lane] * inverse * give
            slots[_GIVE, slot, lane] = give
            lanes[_WEIGHT, lane] += weight
            lanes[_WEIGHTED, lane] += weight * slots[_PRICE, slot, lane]
    for lane in range(count):
        level = lanes[_WEIGHTED, lane] / lanes[_WEIGHT, lane]
        lanes[_LEVEL, lane] = level if lanes[_LIVE, lane] > 0 else lanes[_LEVEL, lane]


@inlined
def _move(slots: Floats, lanes: Floats, used: int, count: int, last_step: float) -> int:
    """Step every x towards the level and refill the frame. Returns the lanes still moving."""
    for lane in range(count):
        lanes[_SUM, lane] = lanes[_STEP, lane] = 0.0
    for slot in range(used):
        for lane in range(count):
            x, give = slots[_X, slot, lane], slots[_GIVE, slot, lane]
            demand = slots[_DEMAND, slot, lane]
            step = (lanes[_LEVEL, lane] - slots[_PRICE, slot, lane]) * give
            step = step if (demand > 0) & (lanes[_LIVE, lane] > 0) else 0.0
            # x grows like e^step at light load (bend 1/2) and like 1 + step at heavy load (0).
            bend = 0.5 * (1.0 / give - x - 1.0)
            size = abs(step)
            factor = 1.0 + size * (1.0 + size * (bend if step > 0 else 1.0 - bend))
            x = x * factor if step > 0 else x / factor
            slots[_X, slot, lane] = x
            lanes[_SUM, lane] += demand / x
            lanes[_STEP, lane] = max(lanes[_STEP, lane], size)
    for slot in range(used):
        for lane in range(count):
            moved = (slots[_DEMAND, slot, lane] > 0) & (lanes[_LIVE, lane] > 0)
            slots[_X, slot, lane] *= lanes[_SUM, lane] if moved else 1.0
    moving = 0
    for lane in range(count):
        live = lanes[_STEP, lane] > last_step
        lanes[_LIVE, lane] = 1.0 if live else 0.0
        moving += live
    return moving


@inlined
def _settle(slots: Floats, lanes: Floats, used: int, count: int, frame_s: float) -> None:
    """Turn demands into times and costs into powers, and sum the energy."""
    for lane in range(count):
        lanes[_ENERGY, lane] = 0.0
    for slot in range(used):
        for lane in range(count):
            x = slots[_X, slot, lane]
            time_s = frame_s * (slots[_DEMAND, slot, lane] / x)
            power_w = least_power_w(slots[_COST, slot, lane], x)
            slots[_DEMAND, slot, lane], slots[_COST, slot, lane] = time_s, power_w
            lanes[_ENERGY, lane] += time_s * power_w


@inlined
def _write_multipliers(block: Ints, lanes: Floats, multiplier: Floats) -> None:
    for lane in range(len(block)):
        level = lanes[_LEVEL, lane]
        price = exp(level) if level < 700 else np.inf
        lanes[_LEVEL, lane] = price if lanes[_SUM, lane] > 0 else 0.0
    for lane in range(len(block)):
        multiplier[np.uint64(block[lane])] = lanes[_LEVEL, lane]


@inlined
def _scatter(block: Ints, tiles: Floats, by_slot: Floats, by_group: Floats) -> None:
    for lane in range(len(block)):
        state, slot = np.uint64(block[lane]), np.uint64(0)
        for group in range(tiles.shape[1]):
            filled = tiles[state, group] > 0
            by_group[state, group] = by_slot[slot, lane] if filled else 0.0
            slot += np.uint64(filled)
