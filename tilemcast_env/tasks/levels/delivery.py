"""The kernels of Quality and Budget: serving frames at a level, and observing the progress."""

from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import Packed, kernel
from tilemcast_env.scenarios.feed import Cursor, next_frame
from tilemcast_env.tasks.ladder import Ladder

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


class Progress(NamedTuple):
    """What each env's episode has come to.

    Attributes:
        running: (envs,), whether it goes on.
        level: (envs,), the level in force; -1 before the first.
        spent_j: (envs,), the energy so far.
        mean_gains: (envs, viewers), over the recent frames.
        budget_j: what an episode starts with, if it has a budget.
    """

    running: Bools
    level: Ints
    spent_j: Floats
    mean_gains: Floats
    budget_j: float


def pack(cursor: Cursor, progress: Progress, ladder: Ladder) -> Packed:
    """For `deliver`. It holds the same arrays, so it stays up to date."""
    return tuple(cursor), tuple(progress), tuple(ladder)


@kernel
def list_segments(
    states: Ints,
    nats: Floats,
    chosen: Ints,
    running: Bools,
    packed_cursor: Packed,
    nats_by_level: Floats,
    segment_frames: int,
) -> int:
    """Write the states of the running envs' next segments, with their loads. Returns how many."""
    cursor, count = Cursor(*packed_cursor), 0
    for env in range(len(chosen)):
        frames = min(segment_frames, cursor.frames - cursor.frame[env]) if running[env] else 0
        for offset in range(frames):
            states[count] = cursor.state_index[env] + offset
            nats[count] = nats_by_level[chosen[env]]
            count += 1
    return count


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
    """Write the last three features, or the last five if `budget_j` is not 0."""
    at = out.shape[1] - (5 if budget_j else 3)
    for env in range(len(out)):
        frames_left = frames - frame[env]
        in_segment = min(segment_frames - frame[env] % segment_frames, frames_left)
        out[env, at] = utility[level[env]] if level[env] >= 0 else 0.0
        out[env, at + 1] = frames_left / frames
        out[env, at + 2] = in_segment / segment_frames
        if budget_j:
            share = 1.0 - spent_j[env] / budget_j
            pace = max(share, _LEAST_BUDGET_SHARE) * frames / max(frames_left, 1)
            out[env, at + 3], out[env, at + 4] = share, np.log(pace)


@kernel
def deliver(
    reward: Floats,
    ended: Bools,
    info: Floats,
    packed: Packed,
    chosen: Ints,
    frames_a_step: int,
    energy_j: Floats,
    gains: Floats,
) -> None:
    """Serve up to `frames_a_step` frames in each running env. `energy_j` is indexed by state."""
    cursor, progress, ladder = Cursor(*packed[0]), Progress(*packed[1]), Ladder(*packed[2])
    running, level, spent_j, mean_gains, budget_j = progress
    for env in range(len(running)):
        if not running[env]:
            continue
        new = chosen[env]
        for _ in range(frames_a_step):
            frame, state = cursor.frame[env], np.uint64(cursor.state_index[env])
            already_j = spent_j[env] if ladder.has_budget else 0.0
            fits = energy_j[state] + already_j <= ladder.allowance_j
            if ladder.has_budget and not fits:
                info[LOST, env], ended[env] = cursor.frames - frame, True
                break
            if level[env] != new:
                reward[env] -= ladder.switch_cost[level[env], new]
                info[SWITCHES, env] = level[env] >= 0
                level[env] = new
            reward[env] += ladder.utility[new] if fits else -ladder.outage_penalty
            info[DELIVERED if fits else LOST, env] += 1
            info[ENERGY, env] += energy_j[state] if fits else 0.0
            spent_j[env] += energy_j[state] if fits else 0.0
            weight = 1.0 / min(frame + 1, _MEAN_GAIN_FRAMES)
            for viewer in range(gains.shape[1]):
                kept = (1.0 - weight) * mean_gains[env, viewer]
                mean_gains[env, viewer] = kept + weight * gains[state, viewer]
            if next_frame(cursor, env):
                ended[env] = True
                break
        running[env] = not ended[env]
        info[LEVEL, env], info[RATE, env] = new, ladder.rates_bps[new]
        if ladder.has_budget:
            info[LEFT, env] = max(budget_j - spent_j[env], 0.0)
