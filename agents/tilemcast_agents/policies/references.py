"""The reference policies by name, tuned for a world on seeds that no evaluation uses."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

from tilemcast_agents.episodes import Policy, Setup, play, setup_of
from tilemcast_agents.policies import heuristics
from tilemcast_agents.policies.simple import Fixed
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_env import safe_rate
from tilemcast_env.scenarios.world import World

_HEURISTICS: dict[str, dict[str, type[heuristics.Heuristic]]] = {
    "quality": {"greedy": heuristics.QualityGreedy},
    "budget": {
        "greedy": heuristics.BudgetGreedy,
        "pacing": heuristics.Pacing,
        "lyapunov": heuristics.Lyapunov,
        "mpc": heuristics.ModelPredictive,
    },
}
LEVEL_REFERENCES = {task: ("constant", "robust", *known) for task, known in _HEURISTICS.items()}

# Tuning plays 512 episodes, or fewer where they are long or crowded.
_MOST_EPISODES, _LEAST_EPISODES, _VIEWER_FRAMES = 512, 16, 1_000_000
_MOST_ROUNDS = 4


def reference_policy(name: str, env: Any) -> Policy:
    setup = setup_of(env)
    if setup.action != "level":
        raise ValueError(f"the policy {name!r} needs action='level', not {setup.action!r}")
    return _make(name, setup.task, env, tuned_parameters(name, setup.task, setup.world))


def _make(name: str, task: str, env: Any, parameters: Mapping[str, float]) -> Policy:
    if name in _HEURISTICS[task]:
        return _HEURISTICS[task][name](env, **parameters)
    return Fixed(env, int(parameters["level"]))


@lru_cache(maxsize=16)
def tuned_parameters(name: str, task: str, world: World) -> dict[str, float]:
    scenario = world.scenario
    if name == "robust":
        fair_share_j = scenario.energy_budget_j / scenario.frames if task == "budget" else None
        return {"level": safe_rate(world, fair_share_j).level or 0}
    episodes = _VIEWER_FRAMES // (scenario.viewers * scenario.frames)
    seeds = tuning_seeds(min(max(episodes, _LEAST_EPISODES), _MOST_EPISODES))

    def total_return(parameters: Mapping[str, float]) -> float:
        played = play(Setup(task, world), lambda env: _make(name, task, env, parameters), seeds)
        return float(played["reward"].sum())

    if name == "constant":
        return max(({"level": n} for n in range(len(scenario.ladder_bps))), key=total_return)
    return _climb(_HEURISTICS[task][name].grid, total_return)


def _climb(
    grid: Mapping[str, tuple[float, ...]], merit: Callable[[Mapping[str, float]], float]
) -> dict[str, float]:
    """Coordinate ascent on a grid, until no single parameter's change helps."""

    @cache
    def merit_at(point: tuple[float, ...]) -> float:
        return merit(dict(zip(grid, point, strict=True)))

    best = tuple(values[len(values) // 2] for values in grid.values())
    for _ in range(_MOST_ROUNDS):
        for axis, values in enumerate(grid.values()):
            line = [(*best[:axis], value, *best[axis + 1 :]) for value in values]
            best = max([best, *line], key=merit_at)
    return dict(zip(grid, best, strict=True))
