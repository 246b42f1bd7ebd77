"""A bound on the mean return of every causal policy in Quality.

At each segment's first frame, take the models' whole hidden state, draw many ways in which the
segment could go on, and average each level's reward over them. Then plan in hindsight on those
expected rewards. A causal choice earns its level's expected reward on average, so no causal policy
does better on average than that plan. Averaging over few continuations only raises the bound.
"""

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.scenarios.draws import CONTINUATIONS, derived_keys
from tilemcast_env.scenarios.feed import Feed
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.ladder import Ladder, make_ladder
from tilemcast_env.tasks.levels.planning import best_paths, quality_rewards

_MOST_CONTINUATIONS, _LEAST_CONTINUATIONS = 64, 8
_CONTINUED_VIEWERS = 4096  # past this many in all, a crowd gets fewer continuations
_VIEWER_FRAMES_AT_ONCE = 250_000


def causal_ceiling(world: World, keys: Words) -> Floats:
    """(episodes,): values whose mean bounds that of any causal policy's returns.

    The world must be synthetic, since recordings and users' models cannot be continued. Tile
    sizes are known in advance, so each continuation plays the same video from the same moment.
    """
    ladder, viewers = make_ladder(world.scenario), world.scenario.viewers
    count = min(max(_CONTINUED_VIEWERS // viewers, _LEAST_CONTINUATIONS), _MOST_CONTINUATIONS)
    size = max(_VIEWER_FRAMES_AT_ONCE // (count * viewers * ladder.segment_frames), 1)
    return np.array(
        [
            best_paths(by_segment, ladder).value
            for start in range(0, len(keys), size)
            for by_segment in _expected_rewards(world, ladder, keys[start : start + size], count)
        ]
    )


def _expected_rewards(world: World, ladder: Ladder, keys: Words, count: int) -> Floats:
    """(episodes, segments, levels)."""
    frames, length = world.scenario.frames, ladder.segment_frames
    truth = Feed(world, len(keys), 1)  # one frame at a time, so that its memory is the present's
    truth.restart(np.arange(len(keys)), keys)
    futures = Feed(world, len(keys) * count, max(length - 1, 1))
    # Later segments draw at later counters, so one key serves a continuation for them all.
    futures.keys[:] = derived_keys(keys, CONTINUATIONS, count)

    by_segment = []
    for frame in range(frames):
        _draw_from(truth, frame)
        if frame % length:
            continue
        expected = _rewards(truth, ladder)[:, 0]
        if later_frames := min(length, frames - frame) - 1:
            for continued, present in zip(futures.hidden_state, truth.hidden_state, strict=True):
                continued[:] = present.repeat(count, axis=0)
            _draw_from(futures, frame + 1)
            sums = _rewards(futures, ladder)[:, :later_frames].sum(axis=1)
            expected = expected + sums.reshape(len(keys), count, -1).mean(axis=1)
        by_segment.append(expected)
    return np.stack(by_segment, axis=1)


def _draw_from(feed: Feed, frame: int) -> None:
    feed.frame[:], feed.stale[:] = frame, True
    feed.refill()


def _rewards(feed: Feed, ladder: Ladder) -> Floats:
    """(envs, block, levels)."""
    rewards = np.empty((len(feed.gains), len(ladder.nats)))

    def write(loads: Floats, gains: Floats, out: Floats) -> None:
        energy_j = least_energy_by_rate(loads, gains, ladder.nats, *feed.world.link)
        out[:] = quality_rewards(energy_j, ladder)

    run_in_parts(write, (feed.loads, feed.gains, rewards), (), feed.gains.shape[1])
    return rewards.reshape(feed.envs, feed.block, -1)
