"""Tuning a reference policy's parameters, on seeds that no evaluation uses."""

from collections.abc import Callable, Mapping
from functools import cache

from tilemcast_agents.progress import Stage
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_env.toolkit import World

Grid = Mapping[str, tuple[float, ...]]
"""The values to try for each parameter. Tuning starts from the middle ones."""

_MOST_EPISODES, _LEAST_EPISODES, _VIEWER_FRAMES = 512, 16, 1_000_000
_MOST_ROUNDS = 4


def seeds_for(world: World) -> range:
    """512 episodes, or fewer where they are long or crowded."""
    episodes = _VIEWER_FRAMES // (world.scenario.viewers * world.scenario.frames)
    return tuning_seeds(min(max(episodes, _LEAST_EPISODES), _MOST_EPISODES))


def climb(
    grid: Grid,
    merit: Callable[[Mapping[str, float]], float],
    at_least: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Coordinate ascent on a grid, until no single parameter's change helps.

    If it gets stuck below the point `at_least`, it climbs again from there.
    """

    @cache
    def merit_at(point: tuple[float, ...]) -> float:
        return merit(dict(zip(grid, point, strict=True)))

    def climbed_from(best: tuple[float, ...]) -> tuple[float, ...]:
        with Stage("tuning", _MOST_ROUNDS * len(grid)) as stage:
            for _ in range(_MOST_ROUNDS):
                for axis, values in enumerate(grid.values()):
                    line = [(*best[:axis], value, *best[axis + 1 :]) for value in values]
                    best = max([best, *line], key=merit_at)
                    stage.advance()
        return best

    best = climbed_from(tuple(values[len(values) // 2] for values in grid.values()))
    known = tuple(at_least[name] for name in grid) if at_least else best
    if merit_at(known) > merit_at(best):
        best = climbed_from(known)
    return dict(zip(grid, best, strict=True))
