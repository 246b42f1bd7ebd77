"""The oracles of Quality and Budget: the best return for one who sees the whole episode."""

from typing import NamedTuple

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.scenarios.feed import Episode, whole_episodes
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.ladder import Ladder
from tilemcast_env.tasks.levels.planning import Plan, plan_budget, plan_quality

MOST_BUDGET_SEGMENTS = 2000


class Position(NamedTuple):
    """How far play has come in an episode. `level` is the one in force, or -1."""

    episode: Episode
    frame: int
    level: int
    spent_j: float


class _Course(NamedTuple):
    """A plan, and what it expects at the start of each of its segments."""

    episode: Episode
    first_segment: int
    levels: list[int]  # the level before the plan, then the plan's
    spent_j: Floats


class Hindsight:
    """Computes nothing until asked. It keeps each env's plan for as long as the env follows it."""

    def __init__(self, world: World, ladder: Ladder) -> None:
        self._world, self._ladder = world, ladder
        self._courses: dict[int, _Course] = {}

    def best_return(self, episode: Episode) -> float:
        return self._plan(self._energies_j(episode), -1, 0.0).value

    def best_level(self, env: int, now: Position) -> int:
        """The level that earns the most from the start of a segment on, whatever came before."""
        segment = now.frame // self._ladder.segment_frames
        course = self._courses.get(env)
        if course is None or not self._follows(course, segment, now):
            energy_j = self._energies_j(now.episode)[now.frame :]
            levels = self._plan(energy_j, now.level, now.spent_j).levels
            starts = np.arange(0, len(energy_j), self._ladder.segment_frames)
            segment_j = np.add.reduceat(energy_j, starts)[np.arange(len(levels)), levels]
            spent_j = np.cumsum([now.spent_j, *segment_j[:-1]])
            course = _Course(now.episode, segment, [now.level, *levels], spent_j)
            self._courses[env] = course
        return course.levels[segment - course.first_segment + 1]

    def _follows(self, course: _Course, segment: int, now: Position) -> bool:
        step = segment - course.first_segment
        if course.episode != now.episode or not 0 <= step < len(course.spent_j):
            return False
        on_budget = abs(course.spent_j[step] - now.spent_j) <= 1e-11 * self._ladder.allowance_j
        return course.levels[step] == now.level and bool(on_budget or not self._ladder.has_budget)

    def _plan(self, energy_j: Floats, level: int, spent_j: float) -> Plan:
        if self._ladder.has_budget:
            return plan_budget(energy_j, self._ladder, level, self._ladder.allowance_j - spent_j)
        return plan_quality(energy_j, self._ladder, level)

    def _energies_j(self, episode: Episode) -> Floats:
        """(frames, levels): the least energy of every frame at every level."""
        scenario, ladder = self._world.scenario, self._ladder
        segments = -(-scenario.frames // ladder.segment_frames)
        if ladder.has_budget and segments > MOST_BUDGET_SEGMENTS:
            raise ValueError(
                f"the Budget oracle plans up to {MOST_BUDGET_SEGMENTS:,} segments, and this "
                f"episode has {segments:,}. Lower frames or raise segment_frames"
            )
        checks.must_fit_in_memory("the oracle", 40 * scenario.frames * len(ladder.nats))
        given = None if episode.given is None else [episode.given]
        feed = whole_episodes(self._world, np.array([episode.key], np.uint64), given)
        return least_energy_by_rate(feed.loads, feed.gains, ladder.nats, *self._world.link)
