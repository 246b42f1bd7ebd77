"""What a worker does with one cell. It writes no file."""

import inspect
import random
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tilemcast_agents.extras import require_extra
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.provenance import Provenance
from tilemcast_agents.results.records import CellResult, Scores
from tilemcast_agents.runs import Run, library_versions
from tilemcast_agents.scoring.comparison import Comparison
from tilemcast_agents.scoring.evaluator import CurveScorer, Evaluator
from tilemcast_agents.scoring.timing import decision_s
from tilemcast_agents.seeds import evaluation_seeds, tuning_seeds
from tilemcast_agents.sweeps.cell import SweepCell
from tilemcast_agents.sweeps.own_code import OwnJob

_SEARCH_EPISODES = 128
# Stable-Baselines3 draws from global generators, so two cells in one process would mix theirs.
_ONE_AT_A_TIME = threading.Lock()


def work_on(cell: SweepCell) -> tuple[CellResult, Run | None]:
    """The cell's result, and the run if it trained one."""
    with _ONE_AT_A_TIME:
        _must_have_current_code(cell)
        policy, training = _trained(cell) if cell.job else (cell.run or _loaded(cell), {})
        if cell.suite:
            scores = {"reports": {k: _scored(cell, policy, one) for k, one in cell.suite.items()}}
        else:
            scores = dict(_scored(cell, policy, cell.setup))
        _must_have_current_code(cell)  # a function or a subprocess may have imported it late
    place = {"task": cell.setup.task, "scenario": cell.scenario_name}
    result = CellResult.model_validate(place | {"versions": library_versions()} | scores | training)
    return result, policy if training and isinstance(policy, Run) else None


def _must_have_current_code(cell: SweepCell) -> None:
    learner = cell.job.code if isinstance(cell.job, OwnJob) else None
    for code in filter(None, [learner, cell.code, *cell.measures.values()]):
        code.must_be_current()


def _loaded(cell: SweepCell) -> Any:
    return cell.code.load() if cell.code else None


def _trained(cell: SweepCell) -> tuple[Any, dict[str, Any]]:
    """The policy, and the facts of its training."""
    job, started_s = cell.job, time.process_time()
    if isinstance(job, OwnJob):
        if inspect.isgenerator(policy := job.learn()):
            return _with_curve(job, policy, started_s)
        facts: dict[str, Any] = {"training_cpu_s": time.process_time() - started_s}
        steps = getattr(policy, "num_timesteps", job.settings.get("steps"))
        facts["steps"] = int(steps) if isinstance(steps, int | float | np.number) else None
        score = _tuning_score(job, policy) if cell.searched else None
        return policy, facts | {"seed": job.seed, "curve": [[facts["steps"], score]]}
    require_extra("agents", "a sweep's worker")
    from tilemcast_agents.training.learning import learn

    assert job is not None
    run = learn(job)
    record = run.record.model_dump(mode="json", include={"seed", "steps", "curve"})
    return run, record | {"training_cpu_s": time.process_time() - started_s}


def _with_curve(job: OwnJob, learning: Any, started_s: float) -> tuple[Any, dict[str, Any]]:
    """`_trained` for a generator. Each policy is scored at once, since learning changes it."""
    scorer, curve, scoring_s = None, {}, 0.0
    for steps, policy in job.points(learning):
        paused_s = time.process_time()
        with _random_states_kept():
            scorer = scorer or CurveScorer(job.setup, job.worlds)
            curve[steps] = scorer.score(partial(job.play, policy))
        scoring_s += time.process_time() - paused_s
    facts = {"seed": job.seed, "steps": steps, "curve": list(map(list, curve.items()))}
    return policy, facts | {"training_cpu_s": time.process_time() - started_s - scoring_s}


def _random_states_kept() -> ExitStack:
    """A context that puts back the global generators, from which a policy may draw."""
    afterwards = ExitStack()
    afterwards.callback(random.setstate, random.getstate())
    afterwards.callback(np.random.set_state, np.random.get_state(legacy=False))  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else []
        afterwards.enter_context(torch.random.fork_rng(gpus))
    return afterwards


def _tuning_score(job: OwnJob, policy: Any) -> float | None:
    seeds, scores = tuning_seeds(max(_SEARCH_EPISODES // len(job.worlds), 4)), []
    for world in job.worlds:
        evaluator = Evaluator(job.setup_for(policy, Setup(job.setup.task, world)), seeds)
        if evaluator.has_scale:
            scores.append(evaluator.score(evaluator.play(evaluator.find(job.code.name, policy))))
    return float(np.mean(np.array(scores))) if scores and None not in scores else None


def _scored(cell: SweepCell, policy: Any, setup: Setup) -> Scores:
    """The scores of this policy, or without one those of the references."""
    if isinstance(cell.job, OwnJob):
        setup = cell.job.setup_for(policy, setup)
    seeds = evaluation_seeds(cell.evaluation_seed, cell.episodes)
    evaluator = Evaluator(setup, seeds, is_in_suite=cell.suite is not None)
    own = {} if policy is None else {cell.entry: policy}
    measures = {name: code.load() for name, code in cell.measures.items()}
    comparison = Comparison(evaluator, own, measures=measures, has_references=not own)
    if isinstance(job := cell.job, OwnJob) and not comparison.specs[cell.entry].provenance:
        known = Provenance.of_worlds(cell.entry, setup.task, job.worlds, job.suite is not None)
        comparison.specs[cell.entry] = replace(comparison.specs[cell.entry], provenance=known)
    scores, timed = comparison.scores(), {}
    for name, spec in comparison.specs.items():
        is_timed = spec.can_play and spec.user_env is None
        time_s = decision_s(spec, evaluator.seeds) if is_timed else None
        timed[name] = scores.policies[name].but(decision_s=time_s)
    return scores.but(policies=timed)
