"""The references of Quality and Budget, and their tuning."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial

from tilemcast_agents.playing.rollouts import Policy, play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.levels.heuristics import Heuristic
from tilemcast_agents.tasks.profile import Reference
from tilemcast_agents.tasks.simple import Constant
from tilemcast_env import safe_rate
from tilemcast_env.toolkit import MIN_GAIN, World


def references_of(task: str, has_budget: bool, **rules: type[Heuristic]) -> dict[str, Reference]:
    constant = partial(Reference, Constant, reads_observations=False)
    return {
        "constant": constant(tune=partial(_best_level, task)),
        "robust": constant(tune=partial(_safe_level, has_budget), applies_to=_has_lowest_gain),
    } | {name: Reference(rule, tune=partial(_tuned, task, rule)) for name, rule in rules.items()}


def _has_lowest_gain(world: World) -> bool:
    return world.gain_range.low > MIN_GAIN


def _safe_level(has_budget: bool, world: World) -> dict[str, float]:
    scenario = world.scenario
    fair_share_j = scenario.energy_budget_j / scenario.frames if has_budget else None
    return {"level": safe_rate(world, fair_share_j).level or 0}


@lru_cache(maxsize=16)
def _best_level(task: str, world: World) -> dict[str, float]:
    levels: list[dict[str, float]] = [{"level": n} for n in range(len(world.scenario.ladder_bps))]
    return max(levels, key=partial(_total_return, task, world, Constant))


@lru_cache(maxsize=16)
def _tuned(task: str, rule: type[Heuristic], world: World) -> dict[str, float]:
    return tuning.climb(rule.grid, partial(_total_return, task, world, rule))


def _total_return(
    task: str, world: World, bind: Callable[..., Policy], parameters: Mapping[str, float]
) -> float:
    rollouts = play_copies(Setup(task, world), partial(bind, **parameters), tuning.seeds_for(world))
    return float(rollouts["reward"].sum())
