"""The actions, rewards and oracle of Energy."""

from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box

from tilemcast_env import checks
from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.envs.task import Outcome, Snapshot, Task
from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import Packed, kernel
from tilemcast_env.physics.allocation import write_least_energy
from tilemcast_env.physics.power import spend_equal_per_tile
from tilemcast_env.render import paint_groups
from tilemcast_env.scenarios.feed import Cursor, even_block, next_frame
from tilemcast_env.scenarios.one_frame import solve_frame
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.energy.scene import EnergyScene
from tilemcast_env.tasks.features import FEATURE_BOUNDS, FRAME_FEATURES, VIEWER_FEATURES, Observer
from tilemcast_env.tasks.shares import MOST_GROUP_VIEWERS, Shares

_ENERGY, _OPTIMAL, _BASELINE = range(3)


class EnergyTask(Task):
    name = "energy"
    action_modes = modes_with_shares = ("viewer", "group")
    scenario_fields = ("rate_bps",)
    feature_bounds = FEATURE_BOUNDS
    info_types: ClassVar = dict.fromkeys(
        ("energy_j", "optimal_energy_j", "baseline_energy_j"), float
    )
    terminates = False

    def __init__(
        self, world: World, envs: int, action: str, reward: str, action_scale: float | None
    ) -> None:
        self.has_default_reward = checks.one_of("reward", reward, ("saving", "energy")) == "saving"
        viewers, by_group = world.scenario.viewers, action == "group"
        groups = 2 ** min(viewers, MOST_GROUP_VIEWERS) if by_group else 0
        block = even_block(world, envs)
        super().__init__(world, envs, action, block, groups + viewers * block // 6)
        self.shares: Shares = Shares(self.feed, by_group, action_scale, world.nats)
        self.action_scale, self.top_rate_bps = self.shares.scale, world.scenario.rate_bps
        self.action_space = Box(-1, 1, (self.shares.size,), np.float32)
        self.layout = ObservationLayout(viewers, VIEWER_FEATURES, FRAME_FEATURES)
        self._observer = Observer(self.feed, self.layout.size, world.nats, power_w=1.0)
        self._cursor: Packed = tuple(self.feed.cursor)
        self._nats = np.full(len(self.feed.gains), world.nats)
        self._observations = np.zeros((len(self.feed.gains), self.layout.size), np.float32)
        self._optimal_j = np.zeros(len(self.feed.gains))
        self._baseline_j = np.zeros(len(self.feed.gains))

    def observe(self) -> Floats32:
        self.feed.refill(self._work_ahead)
        return self._observations.take(self.feed.state_index, axis=0)

    def _work_ahead(self, states: Ints) -> None:
        """All that no action changes, for a block of frames at once."""
        world, tables = self.world, (self.feed.loads, self.feed.gains)
        write_least_energy(states, self._nats, *tables, *world.link, self._optimal_j)
        spend_equal_per_tile(states, *tables, world.nats, *world.link, self._baseline_j)
        self._observer.observe_ahead(states, self._observations)

    def step(self, actions: Floats) -> Outcome:
        envs = self.feed.envs
        outcome = Outcome(np.empty(envs), np.empty(envs, bool), np.empty((3, envs)))
        self.shares.spend(actions, self._nats[:envs], outcome.info[_ENERGY])
        references = (self._optimal_j, self._baseline_j)
        _account(*outcome, self.running, self._cursor, *references, self.has_default_reward)
        return outcome

    def step_by_viewer(self, actions: Floats) -> tuple[Outcome, Floats]:
        fractions, time_s, power_w = self.shares.sent(actions, self._nats[: self.feed.envs])
        outcome = self.step(actions)
        energy_j = fractions * outcome.info[_ENERGY, :, None]
        rate_bps = np.full(energy_j.shape, self.top_rate_bps)
        return outcome, np.array([energy_j, rate_bps, time_s, power_w])

    def oracle_action(self) -> Floats32:
        return self.shares.best(self._nats).astype(np.float32)

    def scene(self, env: int, snapshot: Snapshot) -> EnergyScene:
        scenario, action, played = self.world.scenario, snapshot.action, None
        yaw_deg, pitch_deg, gains, weights = shown = self.world.shown(snapshot.table)
        oracle = solve_frame(scenario, yaw_deg, pitch_deg, gains, tile_weights=weights)
        if action is not None:
            played = self.shares.schedule(oracle.groups, gains, weights, action, scenario.rate_bps)
        return EnergyScene(scenario, snapshot.frame, *shown, played, oracle, paint=paint_groups)


@kernel
def _account(
    reward: Floats,
    ended: Bools,
    info: Floats,
    running: Bools,
    packed_cursor: Packed,
    optimal_j: Floats,
    baseline_j: Floats,
    rewards_saving: bool,
) -> None:
    """Reward the energies that `info` holds, and move on to the next frame."""
    cursor = Cursor(*packed_cursor)
    for env in range(len(running)):
        if not running[env]:
            reward[env], ended[env] = 0.0, False
            info[_ENERGY, env] = info[_OPTIMAL, env] = info[_BASELINE, env] = 0.0
            continue
        energy_j, state = info[_ENERGY, env], np.uint64(cursor.state_index[env])
        info[_OPTIMAL, env], info[_BASELINE, env] = optimal_j[state], baseline_j[state]
        reward[env] = baseline_j[state] / energy_j - 1.0 if rewards_saving else -energy_j
        ended[env] = next_frame(cursor, env)
        running[env] = not ended[env]
