"""The oracles of Quality and Budget: the best return for one who sees the whole episode."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.physics.allocation import least_energy_by_rate
from tilemcast_env.scenarios.feed import Episode, whole_episodes
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.ladder import Ladder
from tilemcast_env.tasks.levels.planning import Plan, plan_budget, plan_quality

MOST_BUDGET_SEGMENTS = 2000
MOST_BUDGET_SEGMENT_SIZE = 1_000_000  # frames x levels


class Position(NamedTuple):
    """How far play has come in an episode. `level` is the one in force, or -1."""

    episode: Episode
    frame: int
    level: int
    spent_j: float


class Hindsight(ABC):
    """Computes nothing until asked, and keeps an env's plans until it is told to `forget` them."""

    def __init__(self, world: World, ladder: Ladder) -> None:
        self._world, self._ladder = world, ladder
        self._plans: dict[int, Any] = {}

    def forget(self, envs: Ints) -> None:
        if self._plans:
            for env in envs.tolist():
                self._plans.pop(env, None)

    @abstractmethod
    def best_return(self, episode: Episode) -> float: ...

    @abstractmethod
    def best_level(self, env: int, now: Position, for_picture: bool = False) -> int:
        """The level that earns the most from the start of a segment on, whatever came before.

        A call `for_picture` changes the answer to no other kind of call.
        """

    def _energies_j(self, episode: Episode) -> Floats:
        """(frames, levels): the least energy of every frame at every level."""
        world, nats = self._world, self._ladder.nats
        checks.must_fit_in_memory("the oracle", 40 * world.scenario.frames * len(nats))
        given = None if episode.given is None else [episode.given]
        feed = whole_episodes(world, np.array([episode.key], np.uint64), given)
        return least_energy_by_rate(feed.loads, feed.gains, nats, *world.link)


class QualityHindsight(Hindsight):
    """One plan holds the best level after any other in every segment, so play never leaves it."""

    def best_return(self, episode: Episode) -> float:
        return plan_quality(self._energies_j(episode), self._ladder).value

    def best_level(self, env: int, now: Position, for_picture: bool = False) -> int:
        if env not in self._plans:
            self._plans[env] = plan_quality(self._energies_j(now.episode), self._ladder).choices
        return int(self._plans[env][now.frame // self._ladder.segment_frames, now.level])


class _Course(NamedTuple):
    """A plan, and what it expects at the start of each of its segments."""

    first_segment: int
    levels: list[int]  # the level before the plan, then the plan's
    spent_j: Floats


class BudgetHindsight(Hindsight):
    """A plan holds for as long as play follows it. A new one may break ties another way."""

    def best_return(self, episode: Episode) -> float:
        return self._plan(Position(episode, frame=0, level=-1, spent_j=0.0))[0].value

    def best_level(self, env: int, now: Position, for_picture: bool = False) -> int:
        segment = now.frame // self._ladder.segment_frames
        courses: dict[bool, _Course] = self._plans.setdefault(env, {})
        # A picture shows the course that the oracle's actions follow, if play is on it.
        for course in (courses.get(False), courses.get(for_picture)):
            if course is not None and self._follows(course, segment, now):
                return course.levels[segment - course.first_segment + 1]
        plan, energy_j = self._plan(now)
        starts = np.arange(0, len(energy_j), self._ladder.segment_frames)
        segment_j = np.add.reduceat(energy_j, starts)[np.arange(len(plan.levels)), plan.levels]
        spent_j = np.cumsum([now.spent_j, *segment_j[:-1]])
        courses[for_picture] = _Course(segment, [now.level, *plan.levels], spent_j)
        return plan.levels[0]

    def _follows(self, course: _Course, segment: int, now: Position) -> bool:
        step = segment - course.first_segment
        if not 0 <= step < len(course.spent_j) or course.levels[step] != now.level:
            return False
        return bool(abs(course.spent_j[step] - now.spent_j) <= 1e-11 * self._ladder.allowance_j)

    def _plan(self, now: Position) -> tuple[Plan, Floats]:
        """For the frames from `now` on; and their energies."""
        ladder = self._ladder
        segments = -(-self._world.scenario.frames // ladder.segment_frames)
        if segments > MOST_BUDGET_SEGMENTS:
            raise ValueError(
                f"the Budget oracle plans up to {MOST_BUDGET_SEGMENTS:,} segments, and this "
                f"episode has {segments:,}. Lower frames or raise segment_frames"
            )
        if (size := ladder.segment_frames * len(ladder.nats)) > MOST_BUDGET_SEGMENT_SIZE:
            raise ValueError(
                f"the Budget oracle plans segments of up to {MOST_BUDGET_SEGMENT_SIZE:,} frames x "
                f"levels, and these have {size:,}. Lower segment_frames or shorten ladder_bps"
            )
        energy_j = self._energies_j(now.episode)[now.frame :]
        return plan_budget(energy_j, ladder, now.level, ladder.allowance_j - now.spent_j), energy_j
