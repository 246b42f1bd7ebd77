"""Problem 1: divide each frame's air time so that it costs the least energy."""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box

from tilemcast_env import checks
from tilemcast_env.envs.observation import (
    FRAME_FEATURES,
    VIEWER_FEATURES,
    ObservationLayout,
    Observer,
)
from tilemcast_env.envs.shares import MOST_GROUP_VIEWERS, Shares
from tilemcast_env.envs.task import Outcome, Task, next_frame
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.physics.power import spend_equal_per_tile
from tilemcast_env.scenarios.world import World


class EnergyTask(Task):
    name = "energy"
    info_types: ClassVar[dict[str, type]] = {
        "energy_j": float,
        "optimal_energy_j": float,
        "baseline_energy_j": float,
    }
    terminates = False
    shares: Shares

    def __init__(
        self,
        world: World,
        envs: int,
        action: str = "viewer",
        reward: str = "saving",
        action_scale: float | None = None,
    ) -> None:
        self.action = checks.one_of("action", action, ("viewer", "group"))
        self._rewards_saving = checks.one_of("reward", reward, ("saving", "energy")) == "saving"
        viewers, by_group = world.scenario.viewers, action == "group"
        super().__init__(world, envs, None, 2 ** min(viewers, MOST_GROUP_VIEWERS) * by_group)
        self.shares = Shares(self.feed, by_group, action_scale, world.nats)
        self.action_space = Box(-1, 1, (self.shares.size,), np.float32)
        self.layout = ObservationLayout(viewers, VIEWER_FEATURES, FRAME_FEATURES)
        self._observer = Observer(self.feed, self.layout, world.nats, power_w=1.0)
        self._nats = np.full(len(self.feed.gains), world.nats)
        self._optimal_j = np.zeros(len(self.feed.gains))
        self._baseline_j = np.zeros(len(self.feed.gains))

    def observe(self) -> Floats32:
        self.feed.refill(self._solve)
        return self._observer.observe()

    def _solve(self, states: Ints) -> None:
        world, tables = self.world, (self.feed.loads, self.feed.gains)
        write_least_energy(states, self._nats, *tables, *world.link, self._optimal_j)
        spend_equal_per_tile(states, *tables, world.nats, *world.link, self._baseline_j)

    def step(self, actions: Floats) -> Outcome:
        feed = self.feed
        reward, ended, info = (
            np.empty(feed.envs),
            np.empty(feed.envs, bool),
            np.empty((3, feed.envs)),
        )
        self.shares.spend(actions, self._nats[: feed.envs], info[0])
        _account(
            reward,
            ended,
            info,
            self.running,
            feed.frame,
            feed.state,
            feed.stale,
            feed.block,
            self.world.scenario.frames,
            self._optimal_j,
            self._baseline_j,
            self._rewards_saving,
        )
        return reward, ended, info

    def oracle_action(self) -> Floats32:
        return self.shares.best(self._nats).astype(np.float32)


@kernel
def _account(
    reward: Floats,
    ended: Bools,
    info: Floats,
    running: Bools,
    frame: Ints,
    state: Ints,
    stale: Bools,
    block: int,
    frames: int,
    optimal_j: Floats,
    baseline_j: Floats,
    rewards_saving: bool,
) -> None:
    for row in range(len(running)):
        if not running[row]:
            reward[row], ended[row] = 0.0, False
            info[0, row] = info[1, row] = info[2, row] = 0.0
            continue
        energy_j, at = info[0, row], np.uint64(state[row])
        info[1, row], info[2, row] = optimal_j[at], baseline_j[at]
        reward[row] = baseline_j[at] / energy_j - 1.0 if rewards_saving else -energy_j
        ended[row] = next_frame(row, frame, state, stale, block, frames)
        running[row] = not ended[row]
