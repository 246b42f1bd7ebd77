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

_LANES = 64
_MOST_ROUNDS = 200
# The error after a step is about the square of that step.
_LAST_STEP = 3e-7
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
    multiplier: Floats,
    time_s: Floats,
    power_w: Floats,
) -> None:
    """Solve the rows `states` (n,) of `tiles` and `gains` (any, groups), at `nats` (n,) a tile.

    Results go to the same rows of the last four arrays. Pass the last two, or three, empty to skip.
    """
    groups = tiles.shape[1]
    slots = np.empty((5, groups + 1, _LANES))
    lanes = np.empty((7, _LANES))
    for start in range(0, len(states), _LANES):
        block = states[start : start + _LANES]
        count = len(block)
        used = _gather(block, tiles, gains, nats[start:], slots, lanes)
        _converge(slots, lanes, used, count, noise_w)
        _settle(slots, lanes, used, count, frame_s)
        for lane in range(count):
            energy_j[block[lane]] = min(lanes[_ENERGY, lane], MAX_ENERGY_J)
        if len(multiplier):
            _write_multipliers(block, lanes, multiplier)
        if len(time_s):
            _scatter(block, tiles, slots, time_s, power_w)


@inlined
def _gather(
    block: Ints, tiles: Floats, gains: Floats, nats: Floats, slots: Floats, lanes: Floats
) -> int:
    """Pack each state's groups with tiles into the first slots. Returns the slots in use."""
    used = np.uint64(0)
    for lane in range(len(block)):
        state = np.uint64(block[lane])
        slot, total = np.uint64(0), 0.0
        for group in range(tiles.shape[1]):
            demand = tiles[state, group] * nats[lane]
            slots[_DEMAND, slot, lane] = demand
            slots[_COST, slot, lane] = gains[state, group]
            slot += np.uint64(demand > 0)
            total += demand
        slots[_DEMAND, slot, lane] = 0.0
        lanes[_SUM, lane] = total
        used = max(used, slot)
    # A slot is empty from a lane's first zero on; empty slots add exactly 0 to every sum.
    for later in range(1, int(used)):
        for lane in range(len(block)):
            filled = slots[_DEMAND, later - 1, lane] > 0
            slots[_DEMAND, later, lane] = slots[_DEMAND, later, lane] if filled else 0.0
    return int(used)


@inlined
def _converge(slots: Floats, lanes: Floats, used: int, count: int, noise_w: float) -> None:
    for lane in range(count):
        lanes[_LIVE, lane] = 1.0 if lanes[_SUM, lane] > 0 else 0.0
    for slot in range(used):
        for lane in range(count):
            filled = slots[_DEMAND, slot, lane] > 0
            slots[_COST, slot, lane] = noise_w / slots[_COST, slot, lane] if filled else 1.0
            slots[_X, slot, lane] = lanes[_SUM, lane] if filled else 1.0
    for _ in range(_MOST_ROUNDS):
        _price(slots, lanes, used, count)
        if _move(slots, lanes, used, count) == 0:
            return
    raise ArithmeticError("the KKT solver did not converge")


@inlined
def _price(slots: Floats, lanes: Floats, used: int, count: int) -> None:
    """Each group's log price, and the level at which moving to it keeps the total time."""
    lanes[_WEIGHT : _WEIGHTED + 1] = 0.0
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
def _move(slots: Floats, lanes: Floats, used: int, count: int) -> int:
    """Step every x towards the level and refill the frame. Returns the lanes still moving."""
    lanes[_SUM : _STEP + 1] = 0.0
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
        live = lanes[_STEP, lane] > _LAST_STEP
        lanes[_LIVE, lane] = 1.0 if live else 0.0
        moving += live
    return moving


@inlined
def _settle(slots: Floats, lanes: Floats, used: int, count: int, frame_s: float) -> None:
    """Turn demands into times and costs into powers, and sum the energy."""
    lanes[_ENERGY] = 0.0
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
def _scatter(block: Ints, tiles: Floats, slots: Floats, time_s: Floats, power_w: Floats) -> None:
    for lane in range(len(block)):
        state = np.uint64(block[lane])
        slot = np.uint64(0)
        for group in range(tiles.shape[1]):
            filled = tiles[state, group] > 0
            time_s[state, group] = slots[_DEMAND, slot, lane] if filled else 0.0
            power_w[state, group] = slots[_COST, slot, lane] if filled else 0.0
            slot += np.uint64(filled)
