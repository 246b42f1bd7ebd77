"""The same episodes played again and again, as in tuning. They are drawn and solved only once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Floats32, Ints, Words
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.levels import delivery
from tilemcast_env.tasks.levels.modes import LevelMode
from tilemcast_env.tasks.levels.rules import BudgetTask, LevelTask, QualityTask

Choose = Callable[[Floats32], Ints]
"""From all episodes' observations to their levels. Those that have ended stand still."""


class _SolvedOnce(LevelMode):
    """The feed holds whole episodes, and a step looks its energies up."""

    @staticmethod
    def block(world: World, envs: int, segment_frames: int) -> int:
        return world.scenario.frames

    @cached_property
    def _table_j(self) -> Floats:
        feed = self._feed
        return least_energy_by_rate(feed.loads, feed.gains, self._ladder.nats, *feed.world.link)

    def spend(self, actions: Any, levels: Ints, running: Bools, energy_j: Floats) -> None:
        first = self._feed.state_index[:, None]
        last = (first // self._feed.block + 1) * self._feed.block - 1
        states = np.minimum(first + np.arange(self.frames_a_step), last)
        energy_j[states] = self._table_j[states, levels[:, None]]


class Rehearsal(LevelTask):
    modes: ClassVar = {"level": _SolvedOnce}

    def __init__(self, world: World, keys: Words) -> None:
        super().__init__(world, len(keys), "level", None)
        self._envs = np.arange(len(keys))
        self.restart(self._envs, keys, None)

    def total_return(self, choose: Choose) -> float:
        self.feed.frame[:], self.feed.state_index[:] = 0, self._envs * self.feed.block
        self._clear_progress(self._envs)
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
        self._packed = delivery.pack(self.feed.cursor, self._so_far, endless)
        self.total_return(choose)
        self._packed = packed
        return observations


class QualityRehearsal(Rehearsal, QualityTask):
    pass


class BudgetRehearsal(Rehearsal, BudgetTask):
    pass
