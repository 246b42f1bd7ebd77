"""The two action modes of Quality and Budget. Both have the methods that `LevelMode` explains."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.scenarios.feed import Feed, even_block
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.ladder import Ladder
from tilemcast_env.tasks.levels.delivery import list_segments
from tilemcast_env.tasks.shares import Shares
from tilemcast_env.tasks.viewer_energy import transmissions

_SEGMENT_WORK = 2000  # viewer-frames that take less to draw than a call from Python does


class LevelMode:
    """An action is the level of a whole segment, whose frames are sent with optimal times."""

    scale = shares = None

    def __init__(self, feed: Feed, ladder: Ladder, scale: float | None) -> None:
        if scale is not None:
            raise ValueError("action_scale applies to action='joint'; 'level' has no time shares")
        self.space, self.frames_a_step = Discrete(len(ladder.nats)), ladder.segment_frames
        self._feed, self._ladder, self._cursor = feed, ladder, tuple(feed.cursor)
        self._states = np.empty(feed.envs * self.frames_a_step, np.int64)
        self._nats = np.empty(len(self._states))

    @staticmethod
    def block(world: World, envs: int, segment_frames: int) -> int:
        """The frames to draw at a time: few whole segments, since an episode may end early."""
        affordable = _SEGMENT_WORK // (envs * world.scenario.viewers * segment_frames)
        return segment_frames * max(min(affordable, -(-world.scenario.frames // segment_frames)), 1)

    def levels(self, actions: Any, frame: Ints, in_force: Ints) -> Ints:
        """The level at which each action serves its `frame`."""
        return np.asarray(actions)

    def spend(self, actions: Any, levels: Ints, running: Bools, energy_j: Floats) -> None:
        """Write what each frame of this step needs into `energy_j`, at its row in the feed."""
        feed, states, nats = self._feed, self._states, self._nats
        count = list_segments(
            states, nats, levels, running, self._cursor, self._ladder.nats, self.frames_a_step
        )
        shared = (feed.loads, feed.gains, *feed.world.link, energy_j)
        run_in_parts(
            write_least_energy, (states[:count], nats[:count]), shared, feed.gains.shape[1]
        )

    def sent(self, actions: Any, levels: Ints, envs: Ints, states: Ints) -> Floats:
        """(3, frames, viewers): the `transmissions` of frames that `spend` has just met.

        `envs` and `states` (frames,) give each one's env, and its row in the feed.
        """
        feed, nats = self._feed, self._ladder.nats[levels[envs]]
        tables = feed.loads[states], feed.gains[states]
        return transmissions(*tables, nats, feed.world.link, None)

    def best_actions(self, levels: Ints) -> Ints:
        """Those that serve the present frames at these levels with the least energy."""
        return levels

    def schedule(
        self, action: Any, optimal: Schedule, gains: Floats, weights: Floats, rate_bps: float
    ) -> Schedule:
        """What one action sends in a frame whose best schedule at this rate is `optimal`."""
        return optimal


class JointMode:
    """An action serves one frame. Entry 0 picks the level, and the rest divide the time."""

    frames_a_step = 1

    def __init__(self, feed: Feed, ladder: Ladder, scale: float | None) -> None:
        self._feed, self._ladder = feed, ladder
        self.shares = Shares(feed, by_group=False, scale=scale, least_nats=ladder.nats[0])
        self.space, self.scale = (
            Box(-1, 1, (1 + self.shares.size,), np.float32),
            self.shares.scale,
        )

    @staticmethod
    def block(world: World, envs: int, segment_frames: int) -> int:
        return even_block(world, envs)

    def levels(self, actions: Floats, frame: Ints, in_force: Ints) -> Ints:
        """Each level has an equal part of [-1, 1]. It counts only on a segment's first frame."""
        count = len(self._ladder.nats)
        picked = np.minimum((actions[..., 0].clip(-1, 1) + 1) * (count / 2), count - 1)
        return np.where(frame % self._ladder.segment_frames == 0, picked.astype(np.int64), in_force)

    def spend(self, actions: Floats, levels: Ints, running: Bools, energy_j: Floats) -> None:
        by_env_j = np.empty(len(levels))
        self.shares.spend(actions[:, 1:].copy(), self._ladder.nats[levels], by_env_j)
        energy_j[self._feed.state_index] = by_env_j

    def sent(self, actions: Floats, levels: Ints, envs: Ints, states: Ints) -> Floats:
        feed, nats = self._feed, self._ladder.nats[levels[envs]]
        tables = feed.loads[states], feed.gains[states]
        return self.shares.sent_in(*tables, nats, actions[envs, 1:])

    def best_actions(self, levels: Ints) -> Floats32:
        tilts = self.shares.best(self._ladder.nats[levels], stacklevel=5)
        return joint_actions(levels, len(self._ladder.nats), tilts)

    def schedule(
        self, action: Any, optimal: Schedule, gains: Floats, weights: Floats, rate_bps: float
    ) -> Schedule:
        return self.shares.schedule(optimal.groups, gains, weights, action[1:], rate_bps)


def joint_actions(levels: Ints | Floats, ladder_size: int | Ints, tilts: Floats) -> Floats32:
    """Actions of `JointMode`, whose first entries lie in the middle of these levels' parts."""
    return np.column_stack([(2 * levels + 1) / ladder_size - 1, tilts]).astype(np.float32)
