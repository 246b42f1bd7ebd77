"""The references of Quality and Budget, and their tuning."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.levels.calibrated import (
    BudgetCalibrated,
    Calibrated,
    QualityCalibrated,
    terms_of,
)
from tilemcast_agents.tasks.levels.forecast import Energies, Forecaster
from tilemcast_agents.tasks.levels.heuristics import Heuristic
from tilemcast_agents.tasks.profile import Reference
from tilemcast_agents.tasks.simple import Constant
from tilemcast_env import safe_rate
from tilemcast_env.tasks.levels import Rehearsal
from tilemcast_env.toolkit import MIN_GAIN, Floats, World, least_energy_by_rate, make_ladder


def references_of(kind: type[Rehearsal], **rules: type[Heuristic]) -> dict[str, Reference]:
    constant = partial(Reference, Constant, reads_observations=False)
    rules["calibrated"] = BudgetCalibrated if kind.has_budget else QualityCalibrated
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


@tuning.cached
def _best_level(kind: type[Rehearsal], world: World) -> dict[str, float]:
    rehearsal = kind(world, keys_of(tuning.seeds_for(world)))

    def total_return(level: int) -> float:
        return rehearsal.total_return(lambda observations: np.full(len(observations), level))

    return {"level": max(range(len(world.scenario.ladder_bps)), key=total_return)}


@tuning.cached
def _tuned(kind: type[Rehearsal], rule: type[Heuristic], world: World) -> dict[str, float]:
    rehearsal = kind(world, keys_of(tuning.seeds_for(world)))
    forecaster = Forecaster(world, rehearsal.layout)
    by_segment: list[Energies] = list(map(forecaster.energies, rehearsal.unlimited_observations()))
    fitted: dict[str, float] = {}
    if issubclass(rule, Calibrated):
        fitted["home"] = _best_level(kind, world)["level"]
        fitted |= rule.fit(*_examples(rehearsal, by_segment))

    def total_return(parameters: Mapping[str, float]) -> float:
        policy, energies = rule(forecaster, **parameters, **fitted), iter(by_segment)
        return rehearsal.total_return(lambda observations: policy(observations, next(energies)))

    return tuning.climb(rule.grid, total_return) | fitted


def _examples(rehearsal: Rehearsal, by_segment: list[Energies]) -> tuple[Floats, Floats]:
    """The regressors at the start of each segment, and the energies of its later frames."""
    feed, world, frames = rehearsal.feed, rehearsal.world, rehearsal.world.scenario.frames
    ladder = make_ladder(world.scenario, rehearsal.has_budget)
    fair_j = ladder.allowance_j / (frames if ladder.has_budget else 1)
    table = least_energy_by_rate(feed.loads, feed.gains, ladder.nats, *world.link) / fair_j
    starts = np.arange(0.0, frames, ladder.segment_frames).repeat(feed.envs)[:, None]
    later = np.minimum(starts + np.arange(1, max(ladder.segment_frames, 2)), frames - 1)
    episodes = np.arange(len(starts))[:, None] % feed.envs
    present, usual = np.concatenate(by_segment, axis=1)
    return terms_of(present, usual, starts), table[episodes * frames + later.astype(int)]
