"""Tuning a reference policy's parameters, on seeds that no evaluation uses."""

import sys
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any

from tilemcast_agents.progress import Stage
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.tasks.cache import Parameters, remembered
from tilemcast_env.toolkit import World

Grid = Mapping[str, tuple[float, ...]]
"""The values to try for each parameter. Tuning starts from the middle ones."""

_MOST_EPISODES, _LEAST_EPISODES, _VIEWER_FRAMES = 512, 16, 1_000_000
_MOST_ROUNDS = 4


def seeds_for(world: World) -> range:
    """The seeds of 512 tuning episodes, or of fewer where they are long or crowded."""
    episodes = _VIEWER_FRAMES // (world.scenario.viewers * world.scenario.frames)
    return tuning_seeds(min(max(episodes, _LEAST_EPISODES), _MOST_EPISODES))


def cached(tune: Callable[..., Parameters]) -> Callable[..., Parameters]:
    """Cache the results of `tune`, which takes classes and plain values, and last the world."""

    @wraps(tune)
    def tuned(*arguments: Any) -> Parameters:
        *others, world = arguments
        classes = [each for each in others if isinstance(each, type)]
        # Grids and constants count as they are now, and not only as the source has them.
        grids = [getattr(each, "grid", None) for each in classes]
        modules = [__name__, *(each.__module__ for each in (tune, *classes))]
        facts = (tune.__qualname__, others, grids, list(map(_constants, modules)))
        return remembered(world, facts, lambda: tune(*arguments))

    return tuned


def _constants(module: str) -> object:
    names = vars(sys.modules[module]).items()
    return module, {k: v for k, v in names if k.isupper() and isinstance(v, int | float | tuple)}


def climb(
    grid: Grid,
    objective: Callable[[Mapping[str, float]], float],
    at_least: Mapping[str, float] | None = None,
) -> Parameters:
    """The best parameters that coordinate ascent of `objective` finds on a grid.

    If it gets stuck below the point `at_least`, it climbs again from there.
    """

    @cache
    def value_at(point: tuple[float, ...]) -> float:
        return objective(dict(zip(grid, point, strict=True)))

    def climbed_from(best: tuple[float, ...]) -> tuple[float, ...]:
        with Stage("tuning", _MOST_ROUNDS * len(grid)) as stage:
            for _ in range(_MOST_ROUNDS):
                for axis, values in enumerate(grid.values()):
                    line = [(*best[:axis], value, *best[axis + 1 :]) for value in values]
                    best = max([best, *line], key=value_at)
                    stage.advance()
        return best

    best = climbed_from(tuple(values[len(values) // 2] for values in grid.values()))
    known = tuple(at_least[name] for name in grid) if at_least else best
    if value_at(known) > value_at(best):
        best = climbed_from(known)
    return dict(zip(grid, best, strict=True))
