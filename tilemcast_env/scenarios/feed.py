"""The frames of many episodes at once, drawn a block ahead. No action ever changes them."""

from collections.abc import Callable

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Ints, Words
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics.loads import write_loads
from tilemcast_env.scenarios.world import World


class Feed:
    """One episode for each env, of which `block` frames are held at a time.

    `directions`, `gains` and `loads` are (envs x block, viewers). A row of them is a *state*: frame
    f of env e is state `e * block + f % block`.

    Attributes:
        keys: (envs,), what each episode is drawn from.
        frame: (envs,), the frame that the next action serves.
        state: (envs,), that frame's row. After the last frame it stays on the last.
        stale: (envs,), whether the block that holds that frame is still to be drawn.
    """

    def __init__(self, world: World, envs: int, block: int, extra_bytes_per_env: int = 0) -> None:
        viewers = world.scenario.viewers
        memory_rows = world.views.memory_rows + world.channel.memory_rows
        checks.must_fit_in_memory(
            f"{envs:,} envs of {viewers:,} viewers and {world.scenario.frames:,} frames",
            envs * (viewers * (20 * block + 8 * memory_rows) + 48 * block + extra_bytes_per_env),
        )
        self.world, self.envs, self.block = world, envs, block
        self.keys = np.zeros(envs, np.uint64)
        self.frame = np.zeros(envs, np.int64)
        self.state = np.arange(envs) * block
        self.stale = np.zeros(envs, bool)
        self.directions = np.zeros((envs * block, viewers), np.int32)
        self.gains = np.ones((envs * block, viewers))
        self.loads = np.ones((envs * block, viewers))
        self._view_memory = np.zeros((envs, world.views.memory_rows, viewers))
        self._channel_memory = np.zeros((envs, world.channel.memory_rows, viewers))
        self._states = np.arange(envs * block).reshape(envs, block)

    def restart(self, rows: Ints, keys: Words) -> None:
        self.keys[rows] = keys
        self.frame[rows] = 0
        self.state[rows] = rows * self.block
        self.stale[rows] = True

    def states_of(self, rows: Ints) -> Ints:
        """Every state of these envs' blocks."""
        return self._states.take(rows, axis=0).ravel()

    def refill(self, then: Callable[[Ints], None] | None = None) -> None:
        """Draw the stale blocks, and pass their states to `then` while they are in the cache."""
        rows = self.stale.nonzero()[0]
        if not len(rows):
            return
        # A user's model may not be safe to call from two threads.
        work = 0 if self.world.plugins else self.block * self.gains.shape[1]
        run_in_parts(self._draw, (rows,), (then,), work)
        self.stale[:] = False

    def _draw(self, rows: Ints, then: Callable[[Ints], None] | None) -> None:
        world, shape = self.world, (self.envs, self.block, -1)
        directions, gains = self.directions.reshape(shape), self.gains.reshape(shape)
        world.views.draw(rows, self.keys, self.frame, self._view_memory, directions)
        world.channel.draw(rows, self.keys, self.frame, self._channel_memory, gains)
        states = self.states_of(rows)
        write_loads(states, world.masks, self.directions, self.gains, self.loads)
        if then is not None:
            then(states)


def whole_episodes(world: World, keys: Words) -> Feed:
    """A feed that holds every frame of the episodes with these keys."""
    feed = Feed(world, len(keys), world.scenario.frames)
    feed.restart(np.arange(len(keys)), keys)
    feed.refill()
    return feed
