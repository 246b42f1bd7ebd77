"""The same episodes played again and again, as in tuning. They are drawn and solved only once."""

from collections.abc import Callable

import numpy as np

from tilemcast_env.kernels.arrays import Floats32, Ints, Words
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.levels import delivery
from tilemcast_env.tasks.levels.rules import BudgetTask, LevelTask, QualityTask

Choose = Callable[[Floats32], Ints]
"""From all episodes' observations to their levels. Those that have ended stand still."""


class Rehearsal(LevelTask):
    def __init__(self, world: World, keys: Words) -> None:
        super().__init__(world, len(keys), "level", None)
        self._envs, feed = np.arange(len(keys)), self.feed
        self.restart(self._envs, keys, None)
        self._table_j = least_energy_by_rate(feed.loads, feed.gains, self._ladder.nats, *world.link)

    def _block(self, world: World, envs: int, action: str) -> int:
        return world.scenario.frames

    def _solve_segments(self, levels: Ints) -> None:
        last_states = (self._envs[:, None] + 1) * self.feed.block - 1
        states = self.feed.state_index[:, None] + np.arange(self.frames_a_step)
        states = np.minimum(states, last_states)
        self._energy_j[states] = self._table_j[states, levels[:, None]]

    def total_return(self, choose: Choose) -> float:
        self.feed.frame[:], self.feed.state_index[:] = 0, self._envs * self.feed.block
        self._begin(self._envs)
        self.running[:], total = True, 0.0
        while self.running.any():
            total += self.step(choose(self.observe())).reward.sum()
        return float(total)

    def unlimited_observations(self) -> list[Floats32]:
        """At the start of each segment, as if nothing ran out, so that no episode is missing."""
        observations: list[Floats32] = []

        def choose(seen: Floats32) -> Ints:
            observations.append(seen)
            return np.zeros(len(seen), np.int64)

        packed, endless = self._packed, self._ladder._replace(allowance_j=np.inf)
        self._packed = delivery.pack(self.feed.cursor, self._progress, endless)
        self.total_return(choose)
        self._packed = packed
        return observations


class QualityRehearsal(Rehearsal, QualityTask):
    pass


class BudgetRehearsal(Rehearsal, BudgetTask):
    pass
