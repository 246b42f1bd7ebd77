"""A job that starts from another run's actor, and so takes that parent's architecture."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.trained import run_spec
from tilemcast_agents.runs import Parent, Run
from tilemcast_agents.training.job import Job, make_job
from tilemcast_agents.training.presets import TUNED, load_preset

_ARCHITECTURE = ("hidden", "briefed")


def adapted_job(name: str, run: Run, setup: Setup | Mapping[str, Setup], **how: Any) -> Job:
    """`make_job(setup, **how)`, from this run. One that does not fit is refused by its `name`."""
    record, is_suite = run.record, not isinstance(setup, Setup)
    setups = {"": setup} if isinstance(setup, Setup) else setup
    fitted = {scenario: run_spec(name, run, one).setup for scenario, one in setups.items()}
    own = {key: record.settings[key] for key in _ARCHITECTURE if record.settings.get(key)}
    stated = {**how.get("settings", {}), **how, **vars(next(iter(setups.values())))}
    for key in ("algo", "action", "action_scale", *_ARCHITECTURE):
        if stated.get(key) not in (None, was := (vars(record) | own).get(key) or False):
            had = f"with {key}={was!r}" if was else f"without {key}"
            raise ValueError(f"{name} was trained {had}, so it cannot start {key}={stated[key]!r}")
    if record.action == "joint" and record.algo in TUNED:
        raise ValueError(f"{name} has joint actions, whose two stages cannot start from a run")
    if is_suite and not (record.suite or "briefed" in own):
        raise ValueError(f"{name} reads one scenario's observations, and a suite's hold more")

    preset = load_preset(record.algo, record.action, record.task, is_suite, is_adapted=True)
    preset = {key: value for key, value in preset.items() if key not in _ARCHITECTURE} | own
    parent = Parent(name=name, digest=run.digest, record=record)
    how |= {"algo": record.algo, "preset": preset, "parent": parent}
    job = make_job(fitted if is_suite else fitted[""], **how)
    if "hidden" not in own and job.viewers != record.viewers:
        raise ValueError(f"{name} has a fixed shape: {record.viewers} viewers, not {job.viewers}")
    return replace(job, first_weights=run.weights)
