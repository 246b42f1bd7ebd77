"""What a worker does with one cell. It writes no file."""

import threading
import time
from typing import Any

from tilemcast_agents.evaluation.evaluator import Evaluator
from tilemcast_agents.evaluation.timing import decision_s
from tilemcast_agents.extras import require_extra
from tilemcast_agents.runs import Run, library_versions
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.sweeps.cell import SweepCell

FORMAT_VERSION = 1
# Stable-Baselines3 draws from global generators, so two cells in one process would mix theirs.
_ONE_AT_A_TIME = threading.Lock()


def work_on(cell: SweepCell) -> tuple[dict[str, Any], Run | None]:
    """The cell's result, and the run if it trained one."""
    with _ONE_AT_A_TIME:
        trained, started_s = None, time.process_time()
        if cell.job:
            require_extra("agents", "a sweep's worker")
            from tilemcast_agents.training.learning import learn

            trained = learn(cell.job)
        training_s = time.process_time() - started_s

        own = trained or cell.run or (cell.code.load() if cell.code else None)
        evaluator = Evaluator(cell.setup, evaluation_seeds(cell.evaluation_seed, cell.episodes))
        references = {name: name for name in evaluator.reference_names()}
        policies = references if own is None else {cell.entry: own}
        rows, notes = {}, evaluator.notes()
        for name, policy in policies.items():
            spec = evaluator.find(name, policy)
            rollouts = evaluator.play(spec)
            notes += evaluator.notes_on(name, spec, rollouts)
            reference = evaluator.profile.references.get(name) if own is None else None
            is_scheme = reference is not None and reference.bind is None
            time_s = None if is_scheme else decision_s(spec, evaluator.seeds)
            rows[name] = evaluator.row(rollouts, spec) | {"decision_s": time_s}
        ceiling = None if own is not None else evaluator.causal_ceiling()
    result = {
        "format_version": FORMAT_VERSION,
        "task": cell.setup.task,
        "scenario": cell.scenario_name,
        "versions": library_versions(),
        "notes": notes,
        "causal_ceiling": ceiling,
        "policies": rows,
    }
    if trained:
        record = trained.record.model_dump(include={"seed", "steps", "curve"})
        result |= record | {"training_cpu_s": training_s}
    return result, trained
