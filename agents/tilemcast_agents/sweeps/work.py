"""What a worker does with one cell. It reads and writes no file."""

import statistics
import threading
import time
from typing import Any

from tilemcast_agents.episodes import restart
from tilemcast_agents.evaluation.judge import Judge
from tilemcast_agents.evaluation.paired import reference_names, result_row
from tilemcast_agents.extras import require_extra
from tilemcast_agents.policies.loading import WITHOUT_ACTIONS, find_player
from tilemcast_agents.runs import Run, library_versions
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.sweeps.plan import Cell

FORMAT_VERSION = 1
_TIMED_DECISIONS = 200
# Stable-Baselines3 draws from global generators, so two cells in one process would mix theirs.
_ONE_AT_A_TIME = threading.Lock()


def work_on(cell: Cell) -> tuple[dict[str, Any], Run | None]:
    """The cell's result, and the run if it trained one."""
    with _ONE_AT_A_TIME:
        trained, started_s = None, time.process_time()
        if cell.job:
            require_extra("agents", "a sweep's worker")
            from tilemcast_agents.training.learning import learn

            trained = learn(cell.job)
        training_s = time.process_time() - started_s

        run = trained or cell.run
        policies = {cell.entry: run} if run else {n: n for n in reference_names(cell.setup)}
        judge = Judge(cell.setup, evaluation_seeds(cell.evaluation_seed, cell.episodes))
        rows = {}
        for name, policy in policies.items():
            rows[name] = result_row(judge, name, judge.entrant(policy))
            rows[name]["decision_s"] = (
                None if name in WITHOUT_ACTIONS else _decision_s(judge, policy)
            )
    result = {
        "format_version": FORMAT_VERSION,
        "task": cell.setup.task,
        "scenario": cell.scenario_name,
        "versions": library_versions(),
        "policies": rows,
    }
    if trained:
        record = trained.record.model_dump(include={"seed", "steps", "curve"})
        result |= record | {"training_cpu_s": training_s}
    return result, trained


def _decision_s(judge: Judge, entry: object) -> float:
    """The time of one call on one observation: the median over episodes of its mean."""
    setup, policy_for = find_player(entry, judge.setup)
    env = setup.single()
    policy, means, decisions = policy_for(env), [], 0
    for seed in judge.seeds:
        observation, _ = env.reset(seed=seed)
        restart(policy)
        times_s: list[float] = []
        ended = False
        while not ended and len(times_s) < _TIMED_DECISIONS:
            before_s = time.perf_counter()
            action = policy(observation)
            times_s.append(time.perf_counter() - before_s)
            observation, _, terminated, truncated, _ = env.step(action)
            ended = terminated or truncated
        means.append(statistics.fmean(times_s))
        decisions += len(times_s)
        if decisions >= _TIMED_DECISIONS and len(means) >= 5:
            break
    return statistics.median(means)
