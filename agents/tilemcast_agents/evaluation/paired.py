"""The benchmark: every policy on the same episodes, beside the oracle and the references."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

from tilemcast_agents.evaluation.evaluator import Evaluator
from tilemcast_agents.playing.layers import is_env
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.playing.user_env import ACTIONS, EPISODES, OBSERVATIONS, UserEnv
from tilemcast_agents.policies.loading import is_built_in
from tilemcast_agents.runs import library_versions
from tilemcast_agents.seeds import DEFAULT_EPISODES, evaluation_seeds
from tilemcast_env.toolkit import TASKS, ScenarioLike

REPORT_FORMAT_VERSION = 1


def benchmark(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]] = (),
    *,
    task: str | None = None,
    scenario: "ScenarioLike | Any" = "cell",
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
        task: as on the command line; by default `energy`.
        scenario: anything that `load_scenario` takes, a run's folder, or a Stable-Baselines3
            `VecEnv`. A run or an env brings its task and actions. Your own policies play that very
            env, with its wrappers, and all others a plain copy.
        episodes: how many episodes every policy plays.
        seed: picks the episodes. No training or tuning draws from the same seeds.
        action: the action mode for your own policies and `random`. A run or a model brings its own.
        action_scale: likewise.
        **overrides: fields of the scenario, `view_model` or `channel_model`.
    """
    given = UserEnv(scenario) if is_env(scenario) else None
    setup = make_setup(task, given.setup if given else scenario, action, action_scale, overrides)
    setup.explicit()  # a bad action mode is refused before anything is played
    evaluator = Evaluator(setup, evaluation_seeds(seed, episodes), given)
    named = _named(policies)
    everyone = _with_references(named, evaluator)
    candidates = {name: evaluator.candidate(policy) for name, policy in everyone.items()}

    notes = [note for _, spec in candidates.values() for note in (spec.notes if spec else ())]
    if plain := [name for name, policy in named.items() if given and is_built_in(policy)]:
        assert given is not None
        if change := given.changes(ACTIONS, OBSERVATIONS, EPISODES):
            notes.append(f"{change}, but {', '.join(plain)} played a plain copy of it")
    rows = {name: evaluator.row(play(), spec) for name, (play, spec) in candidates.items()}
    notes += evaluator.profile.notes(evaluator.oracle_rollouts)
    for note in notes:
        logging.getLogger(__name__).warning("note: %s", note)
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "task": setup.task,
        "env_id": TASKS[setup.task].env_id,
        "episodes": len(evaluator.seeds),
        "seed": int(seed),
        "scenario": setup.world.scenario.model_dump(mode="json"),
        "plugins": setup.world.plugins,
        "versions": library_versions(),
        "notes": notes,
        "causal_ceiling": evaluator.causal_ceiling(),
        "policies": rows,
    }


def _named(policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]]) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        return dict(policies)
    is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
    items: list[Any] = [policies] if is_one else list(policies)
    if not all(isinstance(policy, str | os.PathLike) for policy in items):
        raise ValueError("give each function or model a name: benchmark({'mine': policy})")
    return {os.fspath(policy): policy for policy in items}


def _with_references(policies: Mapping[str, Any], evaluator: Evaluator) -> dict[str, Any]:
    """A user's policy keeps its name even if a reference has it, as a later release's may."""
    everyone = {}
    for name in evaluator.reference_names():
        is_taken = policies.get(name, name) != name
        if is_taken and name in ("oracle", evaluator.profile.baseline):
            raise ValueError(f"the name {name!r} belongs to a reference policy; choose another")
        everyone[f"{name} (reference)" if is_taken else name] = name
    return everyone | dict(policies)
