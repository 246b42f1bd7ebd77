"""The frames of many episodes at once, drawn a block ahead. No action ever changes them."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Bools, Floats, Ints, Words
from tilemcast_env.kernels.compiled import inlined
from tilemcast_env.kernels.threads import pieces, run_in_parts
from tilemcast_env.physics.loads import write_loads
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.scenarios.given import GivenFrames
from tilemcast_env.scenarios.sources import Source
from tilemcast_env.scenarios.world import World

# Viewer-frames drawn at once over all envs: enough to share among threads, few enough to cache.
_BLOCK_WORK = 82_000
_LEAST_BLOCK, _MOST_BLOCK = 4, 256


class Episode(NamedTuple):
    """All that it takes to draw an episode again."""

    key: int
    given: GivenFrames | None = None


class Cursor(NamedTuple):
    """Where each env of a feed stands. The arrays are (envs,).

    Attributes:
        frame: the frame that the next action serves.
        state_index: that frame's row in the feed's tables. It stays on an episode's last frame.
        stale: whether the block that holds that frame is still to be drawn.
        block: how many frames of each episode the feed holds at a time.
        frames: the length of an episode.
    """

    frame: Ints
    state_index: Ints
    stale: Bools
    block: int
    frames: int


@inlined
def next_frame(cursor: Cursor, env: int) -> bool:
    """Move an env on by one frame. Returns whether that ended its episode."""
    cursor.frame[env] += 1
    if cursor.frame[env] == cursor.frames:
        return True
    cursor.state_index[env] += 1
    if cursor.state_index[env] == (env + 1) * cursor.block:
        cursor.state_index[env], cursor.stale[env] = env * cursor.block, True
    return False


def even_block(world: World, envs: int) -> int:
    """A block length that suits this many envs, and cuts an episode into nearly equal parts."""
    frames = world.scenario.frames
    longest = _BLOCK_WORK // (envs * world.scenario.viewers)
    blocks = -(-frames // min(max(longest, _LEAST_BLOCK), _MOST_BLOCK))
    return -(-frames // blocks)


class Feed:
    """One episode for each env, of which `block` frames are held at a time.

    `directions`, `gains` and `loads` are (envs x block, viewers). A row of them is a *state*, in
    the paper's sense. Frame f of env e is the state with the index `e * block + f % block`.
    `table` is the same frames as one record, with the chunk of the video that each lies in.
    """

    def __init__(
        self, world: World, envs: int, block: int, extra_bytes_per_env: int = 0, frames: int = 0
    ) -> None:
        """`frames` is how many an episode plays, if not the scenario's."""
        viewers, frames = world.scenario.viewers, frames or world.scenario.frames
        memory_rows = world.views.memory_rows + world.channel.memory_rows
        checks.must_fit_in_memory(
            f"{envs:,} envs of {viewers:,} viewers and {frames:,} frames",
            envs * (viewers * (20 * block + 8 * memory_rows) + 52 * block + extra_bytes_per_env),
        )
        self.world, self.envs, self.block = world, envs, block
        self.keys = np.zeros(envs, np.uint64)
        self.frame = np.zeros(envs, np.int64)
        self.state_index = np.arange(envs) * block
        self.stale = np.zeros(envs, bool)
        self.cursor = Cursor(self.frame, self.state_index, self.stale, block, frames)
        self.directions = np.zeros((envs * block, viewers), np.int32)
        self.gains = np.ones((envs * block, viewers))
        self.chunks = np.zeros(envs * block, np.int32)
        self.table = FrameTable(self.directions, self.gains, self.chunks, world.sums)
        self.loads = np.ones((envs * block, viewers))
        self.view_memory = np.zeros((envs, world.views.memory_rows, viewers))
        self.channel_memory = np.zeros((envs, world.channel.memory_rows, viewers))
        self.clip = np.zeros(envs, np.int64)
        # All that an episode's later frames depend on, beside its key.
        self.hidden_state: tuple[np.ndarray, ...] = self.view_memory, self.channel_memory, self.clip
        self._clips = world.videos.clips(frames) if world.videos else None
        self._views = (self._clips and self._clips.heads) or world.views
        self._given: dict[int, GivenFrames] = {}
        self._states = np.arange(envs * block).reshape(envs, block)
        self._spans = list(pieces(0, block, viewers))

    def restart(self, envs: Ints, keys: Words, given: Sequence[GivenFrames] | None = None) -> None:
        """Start new episodes in these envs. `given` has an entry for every env of the feed."""
        self.keys[envs] = keys
        self.frame[envs] = 0
        self.state_index[envs] = envs * self.block
        self.stale[envs] = True
        if given is not None:
            self._given |= {env: given[env] for env in envs.tolist()}
        elif self._given:
            for env in envs.tolist():
                self._given.pop(env, None)

    def episode(self, env: int) -> Episode:
        return Episode(int(self.keys[env]), self._given.get(env))

    def states_of(self, envs: Ints) -> Ints:
        """The index of every state in these envs' blocks."""
        return self._states.take(envs, axis=0).ravel()

    def refill(self, then: Callable[[Ints], None] | None = None) -> None:
        """Draw the stale blocks, and pass their states to `then` while they are in the cache."""
        envs = self.stale.nonzero()[0]
        if not len(envs):
            return
        # A user's model may not be safe to call from two threads.
        work = 0 if self.world.plugins else self.block * self.gains.shape[1]
        run_in_parts(self._draw, (envs,), (then,), work)
        self.stale[:] = False

    def _draw(self, envs: Ints, then: Callable[[Ints], None] | None) -> None:
        world, shape = self.world, (self.envs, self.block, -1)
        directions, gains = self.directions.reshape(shape), self.gains.reshape(shape)
        self._fill(self._views, envs, self.view_memory, directions)
        self._fill(world.channel, envs, self.channel_memory, gains)
        if self._clips is not None:
            new = envs[self.frame[envs] == 0]
            self.clip[new] = self._clips.drawn(self.keys[new], self.view_memory[new])
            frames = np.minimum(
                self.frame[envs, None] + np.arange(self.block), self.cursor.frames - 1
            )
            self.chunks.reshape(shape[:2])[envs] = self._clips.chunks(self.clip[envs], frames)
        if self._given:
            for env in self._given.keys() & envs.tolist():
                self._overwrite(env, self._given[env].directions, directions)
                self._overwrite(env, self._given[env].gains, gains)
        states = self.states_of(envs)
        for start, stop in pieces(0, len(states), self.gains.shape[1]):
            write_loads(states[start:stop], world.masks, self.table, self.loads)
        if then is not None:
            then(states)

    def _fill(self, source: Source, envs: Ints, memory: Floats, blocks: np.ndarray) -> None:
        """A very long block is drawn in spans, between which Ctrl-C is answered."""
        if len(self._spans) == 1:
            source.draw(envs, self.keys, self.frame, memory, blocks)
            return
        only_row = np.zeros(1, np.int64)
        for env, (start, stop) in product(envs.tolist(), self._spans):
            one = slice(env, env + 1)
            frame, span = self.frame[one] + start, blocks[one, start:stop]
            source.draw(only_row, self.keys[one], frame, memory[one], span)

    def _overwrite(self, env: int, given: np.ndarray | None, blocks: np.ndarray) -> None:
        if given is not None:
            blocks[env] = given.take(self.frame[env] + np.arange(self.block), axis=0, mode="clip")


def whole_episodes(world: World, keys: Words, given: Sequence[GivenFrames] | None = None) -> Feed:
    """A feed that holds every frame of the episodes with these keys."""
    feed = Feed(world, len(keys), world.scenario.frames)
    feed.restart(np.arange(len(keys)), keys, given)
    feed.refill()
    return feed
