"""The references of Quality and Budget, and their tuning."""

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np

from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.levels.forecast import Energies, Forecaster
from tilemcast_agents.tasks.levels.heuristics import Heuristic
from tilemcast_agents.tasks.profile import Reference
from tilemcast_agents.tasks.simple import Constant
from tilemcast_env import safe_rate
from tilemcast_env.tasks.levels import Rehearsal
from tilemcast_env.toolkit import MIN_GAIN, World


def references_of(kind: type[Rehearsal], **rules: type[Heuristic]) -> dict[str, Reference]:
    constant = partial(Reference, Constant, reads_observations=False)
    tuned = {
        name: Reference(rule.bind, tune=partial(_tuned, kind, rule)) for name, rule in rules.items()
    }
    return {
        "constant": constant(tune=partial(_best_level, kind)),
        "robust": constant(tune=partial(_safe_level, kind.has_budget), applies_to=_has_lowest_gain),
    } | tuned


def _has_lowest_gain(world: World) -> bool:
    return world.gain_range.low > MIN_GAIN


def _safe_level(has_budget: bool, world: World) -> dict[str, float]:
    scenario = world.scenario
    fair_share_j = scenario.energy_budget_j / scenario.frames if has_budget else None
    return {"level": safe_rate(world, fair_share_j).level or 0}


@lru_cache(maxsize=16)
def _best_level(kind: type[Rehearsal], world: World) -> dict[str, float]:
    rehearsal = kind(world, keys_of(tuning.seeds_for(world)))

    def total_return(level: int) -> float:
        return rehearsal.total_return(lambda observations: np.full(len(observations), level))

    return {"level": max(range(len(world.scenario.ladder_bps)), key=total_return)}


@lru_cache(maxsize=16)
def _tuned(kind: type[Rehearsal], rule: type[Heuristic], world: World) -> dict[str, float]:
    rehearsal = kind(world, keys_of(tuning.seeds_for(world)))
    forecaster = Forecaster(world, rehearsal.layout)
    by_segment: list[Energies] = list(map(forecaster.energies, rehearsal.unlimited_observations()))

    def total_return(parameters: Mapping[str, float]) -> float:
        policy, energies = rule(forecaster, **parameters), iter(by_segment)
        return rehearsal.total_return(lambda observations: policy(observations, next(energies)))

    return tuning.climb(rule.grid, total_return)
