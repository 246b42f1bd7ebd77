"""Training into a run's folder, without ever replacing another run unasked."""

import os
import reprlib
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from tilemcast_agents.files import locked
from tilemcast_agents.playing.layers import is_env
from tilemcast_agents.playing.setup import DEFAULT_TASK, CoreEnv, Setup, make_setup, suite_setups
from tilemcast_agents.playing.user_env import UserEnv
from tilemcast_agents.policies.trained import SHIPPED, find_run
from tilemcast_agents.progress import showing_progress
from tilemcast_agents.runs import (
    CHECKPOINT_FILE,
    RUN_FILE,
    Parent,
    RunRecord,
    save_run,
    whole_scenarios,
)
from tilemcast_agents.training.adapting import adapted_job
from tilemcast_agents.training.checkpoints import Checkpoint, load_checkpoint
from tilemcast_agents.training.job import Job, make_job, portable
from tilemcast_agents.training.learning import Progress, learn
from tilemcast_agents.training.settings import dotted
from tilemcast_env import load_scenario
from tilemcast_env.toolkit import ScenarioLike, SuiteLike


def train(
    out: str | os.PathLike[str],
    *,
    task: str | None = None,
    scenario: "ScenarioLike | None" = None,
    suite: "SuiteLike | None" = None,
    algo: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    action: str | None = None,
    action_scale: float | None = None,
    settings: Mapping[str, Any] | None = None,
    start_from: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **overrides: Any,
) -> Path:
    """Train an agent with Stable-Baselines3, and save it in a folder, which is called a run.

    Args:
        out: the run's folder.
        task: `energy` (the default), `quality`, `budget`, `multi_quality` or `delayed`.
        scenario: anything that `benchmark` takes; by default `cell`. A run is always trained on a
            plain env with the default reward, so an env that differs from that is refused.
        suite: in place of a scenario, anything that `load_suite` takes, or a run's folder.
        algo: `ppo` (the default), `a2c`, `sac`, `td3` or `dqn`, with tuned settings (a preset) and
            a Deep Sets network; or `stock-ppo` and so on, with Stable-Baselines3's defaults.
        steps: env steps, rounded up to a whole rollout; by default the preset's.
        seed: by default 0. The same seed gives the same weights on one machine.
        action: the env's `action`; by default the first that the algorithm can learn.
        action_scale: the env's `action_scale`, if not its default.
        settings: replaces entries of the preset, such as `{"learning_rate": 1e-3}`. For
            `joint` actions, those of the time shares have names such as `"shares.part"`.
        start_from: `generalist`, `pretrained` or a run's folder, whose actor is fine-tuned. It
            brings its task, algorithm, network, `action` and `action_scale`.
        resume: go on from the checkpoint in `out`. Arguments that are given must match it.
        overwrite: replace the run in `out`. It stays until the new one is finished.
        progress: in place of the bar, a function of the steps done, the steps in all, and the
            latest score or None.
        **overrides: fields of the scenario such as `viewers`, `view_model` or `channel_model`.

    Returns:
        The run's folder, which `benchmark`, `load_policy` and `plot` take.

    Example:
        >>> run = train("runs/mine", task="energy", viewers=4, steps=2000)
        >>> report = benchmark({"mine": run}, scenario=run, episodes=20)
    """
    if scenario is not None and suite is not None:
        raise ValueError("give either scenario or suite, not both")
    folder = Path(out).expanduser()
    stated: dict[str, Any] = {
        "task": task,
        "scenario": scenario,
        "suite": suite,
        "algo": algo,
        "steps": steps,
        "seed": seed,
        "action": action,
        "action_scale": action_scale,
        "settings": settings,
        "start_from": None if start_from is None else os.fspath(start_from),
    }
    if is_env(source := scenario if suite is None else suite):
        core = _plain_core(UserEnv(source))
        is_plain = suite is None and core.suite is None
        stated |= {"scenario": Setup.of(core)} if is_plain else {"scenario": None, "suite": core}
    given = {name: value for name, value in stated.items() if value is not None}
    with locked(folder), nullcontext() if progress else showing_progress():
        checkpoint = _claim(folder, resume, overwrite)
        job = _job(given, overrides, checkpoint, folder)
        save_run(learn(job, folder, checkpoint, progress), folder)
        (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
    return folder


def _plain_core(given: UserEnv) -> CoreEnv:
    """The env inside the user's wrappers, which must change nothing."""
    change = given.changes()
    if not given.core.has_default_reward:
        change = "the env's reward is not the default one"
    suite, max_viewers = given.core.suite, given.core.max_viewers
    if suite and max_viewers != max(scenario.viewers for scenario in suite.values()):
        change = f"the env has max_viewers={max_viewers}, and not its suite's most"
    if change:
        raise ValueError(
            f"{change}, which train cannot honour. Train on that env with Stable-Baselines3 "
            "itself, and pass the model and the env to benchmark"
        )
    return given.core


def _job(
    given: Mapping[str, Any],
    overrides: Mapping[str, Any],
    checkpoint: Checkpoint | None,
    folder: Path,
) -> Job:
    """The job for the `given` arguments. A checkpoint supplies the rest, and must match them."""
    stored = dict(checkpoint.job) if checkpoint else {}
    if (suite := stored.pop("suite", None)) and "scenario" not in given:
        stored["suite"] = whole_scenarios(stored["scenario"], suite)
    wanted: dict[str, Any] = {"scenario": "cell", **stored, **given}
    changes = dotted(given.get("settings", {}))
    if checkpoint:
        wanted["settings"] = {**checkpoint.job["settings"], **changes}
    start, place = given.get("start_from"), wanted.get("suite", wanted["scenario"])
    brings_task = "task" in wanted or isinstance(place, Setup) or is_env(place)
    if start is not None and start not in SHIPPED and not brings_task:
        wanted["task"] = find_run(start, DEFAULT_TASK).record.task
    modes = (wanted.get("action"), wanted.get("action_scale"))
    setup: Setup | dict[str, Setup]
    if "suite" in wanted:
        setup = suite_setups(wanted.get("task"), wanted["suite"], *modes, overrides)
    else:
        setup = make_setup(wanted.get("task"), wanted["scenario"], *modes, overrides)
    how = {name: wanted[name] for name in ("algo", "steps", "seed", "settings") if name in wanted}
    if start is not None and not checkpoint:
        task = (setup if isinstance(setup, Setup) else next(iter(setup.values()))).task
        job = adapted_job(start, run := find_run(start, task), setup, **how)
        _warn_of_what_is_left_behind(start, run.record, job, given)
        return job
    parent = Parent.model_validate(stored["parent"]) if "parent" in stored else None
    if start not in (None, was := parent and parent.name):
        raise ValueError(f"the run in {folder} started from {was or 'new weights'}, not {start}")
    job = make_job(setup, **how, preset=stored.get("settings"), parent=parent)
    if checkpoint:
        _must_match(job, checkpoint, changes, folder)
        _must_have_same_inputs(job, checkpoint, folder)
    return job


def _warn_of_what_is_left_behind(
    name: str, parent: RunRecord, job: Job, given: Mapping[str, Any]
) -> None:
    """A run inherits neither its parent's scenario nor the user's own models in it."""
    if name not in SHIPPED and not given.keys() & {"scenario", "suite"}:
        here = [portable(load_scenario("cell")), portable(job.setup.world.scenario)]
        if parent.suite or portable(load_scenario(parent.scenario)) not in here:
            key = "suite" if parent.suite else "scenario"
            remedy = f"To go on where it trained, set {key} (--{key}) to {name}"
            warnings.warn(f"this trains on cell, and {name} did not. {remedy}", stacklevel=4)
    for model in sorted(parent.plugins.keys() - job.setup.world.plugins.keys()):
        warnings.warn(f"{name} trained with your own {model}, and this has none", stacklevel=4)


def _claim(folder: Path, resume: bool, overwrite: bool) -> Checkpoint | None:
    """The checkpoint to resume, or None. A run in the folder is never replaced unasked."""
    unfinished, finished = (folder / CHECKPOINT_FILE).exists(), (folder / RUN_FILE).exists()
    if resume and overwrite:
        raise ValueError("give either --resume or --overwrite, not both")
    if resume and not unfinished:
        reason = "its run is finished" if finished else f"it has no {CHECKPOINT_FILE}"
        raise FileNotFoundError(f"there is nothing to resume in {folder}: {reason}")
    if (unfinished or finished) and not (resume or overwrite):
        ways = "--overwrite to replace it"
        ways = f"--resume to go on with it, {ways}" if unfinished else ways
        raise ValueError(f"{folder} already holds a run. Pass {ways}, or another --out")
    return load_checkpoint(folder) if resume else None


def _must_match(job: Job, checkpoint: Checkpoint, stated: Mapping[str, Any], folder: Path) -> None:
    """Refuse to resume with a job that differs from the checkpoint's."""

    def flat(description: dict[str, Any]) -> dict[str, Any]:
        rest = {k: v for k, v in description.items() if k not in ("scenario", "suite", "settings")}
        rest.pop("parent", None)  # the job has the checkpoint's
        rest["suite"] = list(description.get("suite", ())) or None
        scenarios = whole_scenarios(description["scenario"], description.get("suite", {"": {}}))
        for name, stored in scenarios.items():
            fields = portable(load_scenario(stored))  # with newer ones
            rest |= {f"{name and name + '.'}{field}": value for field, value in fields.items()}
        return {"suite": None, **rest, **description["settings"]}

    before, now = flat(checkpoint.job), flat(job.description())
    for name in (*before, *stated, "plugins"):
        if now.get(name) != before.get(name):
            was, wanted = (
                reprlib.repr(values.get(name)) if name == "suite" else repr(values.get(name))
                for values in (before, now)
            )
            raise ValueError(f"the run in {folder} has {name}={was}, not {wanted}")


def _must_have_same_inputs(job: Job, checkpoint: Checkpoint, folder: Path) -> None:
    """Refuse to resume if the traces or the user's models have changed."""
    if checkpoint.inputs is None and job.inputs:
        problem = f"the checkpoint in {folder} holds no record of its {' or '.join(job.inputs)}"
        warnings.warn(f"{problem}, so a change since then goes unnoticed", stacklevel=2)
    for name, before in (checkpoint.inputs or {}).items():
        now, is_model = job.inputs.get(name, []), name in job.setup.world.plugins
        if now != before and not (is_model and now and np.allclose(now, before, 1e-6, 0)):
            what = f"draws of its {name}" if is_model else f"recordings in its {name}"
            raise ValueError(
                f"the run in {folder} began with other {what}. "
                "Restore them, or pass --overwrite to train anew"
            )
