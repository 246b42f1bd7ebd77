"""`benchmark`, which joins the rooms `scoring` and `reporting`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tilemcast_agents.reporting import notes, outputs, tables, text
from tilemcast_agents.scoring.benchmark import score_policies
from tilemcast_agents.seeds import DEFAULT_EPISODES
from tilemcast_env import checks
from tilemcast_env.toolkit import ScenarioLike, SuiteLike


def benchmark(
    policies: Mapping[str, Any] | Iterable[str | os.PathLike[str]] = (),
    *,
    task: str | None = None,
    scenario: "ScenarioLike | Any" = None,
    suite: "SuiteLike | Any" = None,
    max_viewers: int | None = None,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    action: str | None = None,
    action_scale: float | None = None,
    versus: str | None = None,
    measures: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    out: str | os.PathLike[str] | None = None,
    per_step: bool = False,
    show: bool = False,
    **overrides: Any,
) -> dict[str, Any]:
    """Score policies on the same episodes as the task's oracle and its heuristic baselines.

    Args:
        policies: a list of what `load_policy` takes; or a dict from names to that, to functions
            from an observation to an action, to a `PolicyFactory` or to Stable-Baselines3 models.
            A list of them under one name is one learner's training seeds.
        task: `energy` (the default), `quality`, `budget`, `multi_quality` or `delayed`.
        scenario: anything that `load_scenario` takes, a run's folder, or a Stable-Baselines3
            `VecEnv`. A run or an env brings its task and actions. Your own policies play that very
            env, with its wrappers, and all others a plain copy. By default `cell`.
        suite: in place of a scenario, anything that `load_suite` takes, or a run's folder.
        max_viewers: with a suite, your own functions play envs that are padded to this many
            viewers. Otherwise they play each scenario's plain env.
        episodes: how many episodes every policy plays.
        seed: picks the episodes. No training or tuning draws from the same seeds.
        action: the env's `action` for your own policies and `random`. A run or model has its own.
        action_scale: the env's `action_scale`, likewise.
        versus: a policy's name. Each row then has its paired difference from that one.
        measures: your own metrics by name, which are reported and not scored. Each is a function
            to a number from one episode's `reward` and `info`, as a dict of arrays by step.
        vary: one scenario field and its values, as in `{"viewers": [2, 4, 8]}`, for a curve.
        out: a folder for the result as JSON, CSV, a LaTeX table and figures.
        per_step: also write `steps.csv` there, with a row for every step.
        show: also show the result as a table, in a notebook or on standard output.
        **overrides: fields of the scenario such as `viewers`, `view_model` or `channel_model`.

    Returns:
        The report that `tilemcast benchmark --json` prints. `report["policies"][name]` holds a
        `score` (0 is the task's baseline, 1 its oracle, and None that they are too close), its 95%
        interval `score_ci95`, and means such as `energy_j` or `return`. Read `report["notes"]` for
        caveats. With `vary` the result holds `field`, `values` and a list of `reports`; with
        `suite`, a `summary` and `reports` by scenario. docs/reference/files.md gives every key.

    Example:
        >>> report = benchmark({"equal_time": lambda observation: np.zeros(8)}, episodes=20)
        >>> [round(report["policies"][name]["score"]) for name in ("equal_time", "oracle")]
        [0, 1]
    """
    folder, show = outputs.checked_folder(out, per_step), checks.flag("show", show)
    result, steps = score_policies(
        policies,
        task=task,
        scenario=scenario,
        suite=suite,
        max_viewers=max_viewers,
        episodes=episodes,
        seed=seed,
        modes=(action, action_scale),
        versus=versus,
        measures=measures,
        vary=vary,
        keeps_steps=per_step,
        overrides=overrides,
    )
    notes.log_notes(result, as_flags=False)
    if show:
        is_named = isinstance(scenario, str | os.PathLike | None)
        name = str(scenario or "cell") if is_named else "your scenario"
        text.show_tables(tables.benchmark_tables(result, name))
    try:
        if folder is not None:
            outputs.write_outputs(folder, result, steps)
    except OSError as error:
        error.add_note("Nothing is lost: this error holds the benchmark's result as `result`.")
        vars(error)["result"] = result.to_json()
        raise
    return result.to_json()
