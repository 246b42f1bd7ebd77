"""The benchmark: every policy on the same episodes, beside the oracle and the baselines."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from tilemcast_agents.episodes import Setup, make_setup
from tilemcast_agents.evaluation.judge import Judge
from tilemcast_agents.policies.loading import BASELINES, Player
from tilemcast_agents.policies.references import LEVEL_REFERENCES, tuned_parameters
from tilemcast_agents.runs import library_versions
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_env.envs.registration import ENV_IDS
from tilemcast_env.physics.power import MIN_GAIN
from tilemcast_env.scenarios.loading import ScenarioLike

REPORT_FORMAT_VERSION = 1


def benchmark(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]] = (),
    *,
    task: str | None = None,
    scenario: ScenarioLike = "cell",
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    action: str | None = None,
    action_scale: float | None = None,
    **overrides: Any,
) -> dict[str, Any]:
    """Score policies, and return what `tilemcast benchmark --json` prints.

    Args:
        policies: what `load_policy` takes; or a dict from names to that, to functions from an
            observation to an action, or to Stable-Baselines3 models.
        task: `energy` (the default), `quality` or `budget`.
        scenario: anything that `load_scenario` takes. An env brings its task, actions and models.
        episodes: how many episodes every policy plays.
        seed: picks the episodes. No training or tuning draws from the same seeds.
        action: the action mode for your own policies and `random`. A run brings its own.
        action_scale: likewise.
        **overrides: fields of the scenario, `view_model` or `channel_model`.
    """
    setup = make_setup(task, scenario, action, action_scale, overrides)
    return report(Judge(setup, evaluation_seeds(seed, episodes)), _named(policies), seed)


def _named(policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        return dict(policies)
    is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
    items: list[Any] = [policies] if is_one else list(policies)
    if not all(isinstance(policy, str | os.PathLike) for policy in items):
        raise ValueError("give each function or model a name: benchmark({'mine': policy})")
    return {os.fspath(policy): policy for policy in items}


def reference_names(setup: Setup) -> list[str]:
    """`robust` is left out where the channel has no known lowest gain."""
    names = ["oracle", *BASELINES[setup.task], "random"]
    return [name for name in names if name != "robust" or setup.world.gain_range.low > MIN_GAIN]


def report(judge: Judge, policies: Mapping[str, Any], seed: int) -> dict[str, Any]:
    setup = judge.setup
    setup.single()  # a bad action mode is refused before anything is played
    everyone: dict[str, Any] = {name: name for name in reference_names(setup)}
    for name, policy in policies.items():
        if everyone.setdefault(name, policy) != policy:
            raise ValueError(f"the name {name!r} belongs to a reference policy; choose another")
    entrants = {name: judge.entrant(policy) for name, policy in everyone.items()}
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "task": setup.task,
        "env_id": ENV_IDS[setup.task],
        "episodes": len(judge.seeds),
        "seed": int(seed),
        "scenario": setup.world.scenario.model_dump(mode="json"),
        "plugins": setup.world.plugins,
        "versions": library_versions(),
        "policies": {name: result_row(judge, name, who) for name, who in entrants.items()},
    }


def result_row(judge: Judge, name: str, entrant: Player | str) -> dict[str, Any]:
    result, setup = judge.result(entrant), judge.setup
    row = judge.summary(result)
    if isinstance(entrant, Player):
        env = entrant.setup.single()
        row |= {"action": env.action_mode, "action_scale": env.action_scale}
    if name in LEVEL_REFERENCES.get(setup.task, ()):
        row["parameters"] = dict(tuned_parameters(name, setup.task, setup.world))
    return row | {"by_episode": result.by_episode.tolist()}
