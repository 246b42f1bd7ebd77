"""What MultiQuality's picture and text show. A schedule has one group for each loaded viewer."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tilemcast_env.kernels.arrays import Ints
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.groups import Group, group_sizes
from tilemcast_env.physics.sizes import FrameTable
from tilemcast_env.render.scene import Picture, Scene, with_prefix
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.multi_quality.frame import UNSERVED, make_rules


@dataclass(frozen=True)
class MultiQualityScene(Scene):
    """Levels are (viewers,), with `UNSERVED` also for those who still wait."""

    levels: Ints
    oracle_levels: Ints
    turns_taken: int
    earned: float
    oracle_earned: float

    def heading(self) -> str:
        limit = with_prefix(self.scenario.energy_limit_j, "J")
        return f"MultiQuality: {self.turns_taken} of {len(self.gains)} turns, limit {limit}"

    def played_summary(self, played: Schedule) -> str:
        unserved = self.turns_taken - int((self.levels != UNSERVED).sum())
        return _summary(self.earned, played, unserved)

    def oracle_summary(self) -> str:
        unserved = int((self.oracle_levels == UNSERVED).sum())
        return _summary(self.oracle_earned, self.oracle, unserved)

    def tile_levels(self) -> tuple[Ints, Ints]:
        """Each (rows, columns): the highest level sent, or -1; and the lowest, where one is."""
        shape = (self.scenario.rows, self.scenario.columns)
        highest, lowest = np.full(shape, UNSERVED), np.full(shape, len(self.scenario.ladder_bps))
        for group in self.played.groups if self.played else ():
            tiles, level = list(group.tiles), self.levels[group.viewers[0]]
            highest.flat[tiles] = np.maximum(highest.flat[tiles], level)
            lowest.flat[tiles] = np.minimum(lowest.flat[tiles], level)
        return highest, lowest

    def tile_marks(self) -> tuple[NDArray[np.str_], str]:
        highest, _ = self.tile_levels()
        digits = np.array([*"0123456789", *"#" * len(self.scenario.ladder_bps), "."])
        given = " ".join("-" if level == UNSERVED else str(level) for level in self.levels[:64])
        return digits[highest], f"a digit is the highest level sent; viewers' levels: {given}"


def _summary(earned: float, schedule: Schedule, unserved: int) -> str:
    summary = f"return {earned:.4f}, {with_prefix(schedule.energy_j, 'J')}"
    return f"{summary}, {unserved} not served" if unserved else summary


def make_scene(
    world: World,
    table: FrameTable,
    plan: Ints | None,
    best: Ints,
    paint: Callable[[MultiQualityScene], Picture],
) -> MultiQualityScene:
    """`plan` holds the turns that have been taken."""
    *_, gains, weights = shown = world.shown(table)
    rules, order = make_rules(world.scenario), np.argsort(gains, kind="stable")
    taken = best[:0] if plan is None else plan
    levels, oracle_levels = np.full((2, len(gains)), UNSERVED)
    levels[order[: len(taken)]], oracle_levels[order] = taken, best
    needs = world.geometry.needs(table.directions[0]).reshape(len(gains), -1)

    def schedule(by_viewer: Ints) -> Schedule:
        groups, unsent = [], np.ones((len(rules.nats), needs.shape[1]), bool)
        for viewer in order[by_viewer[order] != UNSERVED].tolist():
            tiles = np.flatnonzero(needs[viewer] & unsent[by_viewer[viewer]])
            unsent[by_viewer[viewer], tiles] = False
            groups += [Group((viewer,), tuple(tiles.tolist()))] if len(tiles) else []
        payers = [group.viewers[0] for group in groups]
        loads = rules.nats[by_viewer[payers]] * group_sizes(groups, weights)
        sent = allocate(loads[None], gains[None, payers], np.ones(1), *world.link)
        return Schedule(groups, sent.time_s[0], sent.power_w[0], float(sent.energy_j[0]))

    return MultiQualityScene(
        world.scenario,
        0,
        *shown,
        played=None if plan is None else schedule(levels),
        oracle=schedule(oracle_levels),
        levels=levels,
        oracle_levels=oracle_levels,
        turns_taken=len(taken),
        earned=float(rules.worth[taken].sum()) / len(gains),
        oracle_earned=float(rules.worth[best].mean()),
        paint=paint,
    )
