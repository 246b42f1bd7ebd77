"""The kernels of Quality and Budget: serving frames at a level, and observing the progress."""

import numpy as np

from tilemcast_env.envs.task import next_frame
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import kernel

INFO_TYPES: dict[str, type] = {
    "energy_j": float,
    "rate_bps": float,
    "level": int,
    "delivered_frames": int,
    "lost_frames": int,
    "switches": int,
}
ENERGY, RATE, LEVEL, DELIVERED, LOST, SWITCHES, LEFT = range(7)
_MEAN_GAIN_FRAMES = 10
_LEAST_BUDGET_SHARE = 1e-3


@kernel
def observe_progress(
    out: Floats32,
    frame: Ints,
    level: Ints,
    spent_j: Floats,
    utility: Floats,
    frames: int,
    segment_frames: int,
    budget_j: float,
) -> None:
    """Write the last three features, or the last five if there is a budget."""
    at = out.shape[1] - (5 if budget_j else 3)
    for row in range(len(out)):
        frames_left = frames - frame[row]
        in_segment = min(segment_frames - frame[row] % segment_frames, frames_left)
        out[row, at] = utility[level[row]] if level[row] >= 0 else 0.0
        out[row, at + 1] = frames_left / frames
        out[row, at + 2] = in_segment / segment_frames
        if budget_j:
            share = 1.0 - spent_j[row] / budget_j
            out[row, at + 3] = share
            out[row, at + 4] = np.log(
                max(share, _LEAST_BUDGET_SHARE) * frames / max(frames_left, 1)
            )


@kernel
def deliver(
    reward: Floats,
    ended: Bools,
    info: Floats,
    clock: tuple[Bools, Ints, Ints, Bools, int, int],
    progress: tuple[Ints, Floats, Floats],
    ladder: tuple[Floats, Floats, Floats, float],
    limits: tuple[bool, float, float],
    chosen: Ints,
    frames_a_step: int,
    energy_j: Floats,
    gains: Floats,
) -> None:
    """Serve up to `frames_a_step` frames in each running env. `energy_j` is indexed by state."""
    running, frame, state, stale, block, frames = clock
    level, spent_j, mean_gains = progress
    utility, rates_bps, switch_cost, outage_penalty = ladder
    has_budget, allowance_j, budget_j = limits
    for row in range(len(running)):
        if not running[row]:
            continue
        new = chosen[row]
        for _ in range(frames_a_step):
            at = np.uint64(state[row])
            fits = energy_j[at] + (spent_j[row] if has_budget else 0.0) <= allowance_j
            if has_budget and not fits:
                info[LOST, row], ended[row] = frames - frame[row], True
                break
            if level[row] != new:
                reward[row] -= switch_cost[level[row], new]
                info[SWITCHES, row] = level[row] >= 0
                level[row] = new
            reward[row] += utility[new] if fits else -outage_penalty
            info[DELIVERED if fits else LOST, row] += 1
            info[ENERGY, row] += energy_j[at] if fits else 0.0
            spent_j[row] += energy_j[at] if fits else 0.0
            weight = 1.0 / min(frame[row] + 1, _MEAN_GAIN_FRAMES)
            for viewer in range(gains.shape[1]):
                kept = (1.0 - weight) * mean_gains[row, viewer]
                mean_gains[row, viewer] = kept + weight * gains[at, viewer]
            if next_frame(row, frame, state, stale, block, frames):
                ended[row] = True
                break
        running[row] = not ended[row]
        info[LEVEL, row], info[RATE, row] = new, rates_bps[new]
        if has_budget:
            info[LEFT, row] = max(budget_j - spent_j[row], 0.0)
