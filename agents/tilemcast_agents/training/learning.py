"""The training loop: learn, score against the oracle on tuning seeds, and keep checkpoints."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from tilemcast_agents.evaluation.evaluator import Evaluator
from tilemcast_agents.evaluation.tables import score_text
from tilemcast_agents.files import must_be_writable, write_error
from tilemcast_agents.playing.rollouts import play_copies
from tilemcast_agents.policies.acting import TrainedPolicy
from tilemcast_agents.progress import Stage
from tilemcast_agents.runs import (
    CHECKPOINT_FILE,
    RUN_FILE,
    SHARE_PREFIX,
    Run,
    RunRecord,
    library_versions,
    record_text,
)
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.checkpoints import (
    Checkpoint,
    parameters_of,
    restore,
    save_checkpoint,
)
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.models import actor_of, make_model
from tilemcast_agents.training.segment_env import env_steps, segment_env_of
from tilemcast_env.toolkit import TASKS

Progress = Callable[[int, int, float | None], None]
"""Takes the steps done, the steps in all, and the latest score."""

_CURVE_POINTS, _SUITE_CURVE_POINTS, _SUITE_CURVE_SCENARIOS = 20, 10, 3
_CURVE_VIEWER_STEPS = 40_000
_CHECKPOINT_EVERY_S = 30.0


def learn(
    job: Job,
    folder: Path | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
) -> Run:
    """Train. With a `folder`, keep TensorBoard logs and a checkpoint there."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the weights would otherwise depend on the number of cores
    try:
        return _learn(job, folder, checkpoint, progress)
    except OSError as error:  # those of TensorBoard's logs name no path
        if folder and error.errno and not error.filename:
            raise write_error(folder, error) from None
        raise
    finally:
        torch.set_num_threads(threads)


def _learn(
    job: Job, folder: Path | None, checkpoint: Checkpoint | None, progress: Progress | None
) -> Run:
    model = make_model(job, checkpoint.steps_done if checkpoint else 0)
    if checkpoint:
        restore(model, checkpoint)
    # A run that could not be saved fails now, and not after its training.
    record_text(run_of(job, model, []).record)
    if folder:
        must_be_writable(folder / RUN_FILE)
    callback = _ScoreAndSave(job, model, folder, checkpoint, progress)
    model.set_logger(Logger(None, [_tensorboard(folder, checkpoint is None)] if folder else []))
    try:
        with callback.stage:
            if job.shares and (env := segment_env_of(model)):
                env.share_model.set_logger(Logger(None, []))
                _learn_up_to(job.shares.steps, env.share_model, callback)
            _learn_up_to(job.model_steps, model, callback)
            callback.record_score()
    except KeyboardInterrupt:
        callback.keep_checkpoint()
        raise
    finally:
        model.logger.close()
    return run_of(job, model, callback.curve)


def _learn_up_to(steps: int, model: BaseAlgorithm, callback: BaseCallback) -> None:
    model.learn(steps - model.num_timesteps, callback, reset_num_timesteps=False)


def run_of(job: Job, model: BaseAlgorithm, curve: list[tuple[int, float | None]]) -> Run:
    (layers, weights), share_layers = actor_of(model), None
    if env := segment_env_of(model):
        share_layers, of_shares = actor_of(env.share_model)
        weights |= {SHARE_PREFIX + name: array for name, array in of_shares.items()}
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("training diverged: the weights are no longer finite")
    record = RunRecord(
        **job.description(),
        env_id=TASKS[job.setup.task].env_id,
        fingerprints=job.fingerprints(),
        versions=library_versions(),
        viewers=job.viewers,
        levels=len(job.setup.world.scenario.ladder_bps),
        layers=layers,
        share_layers=share_layers,
        curve=curve,
    )
    return Run(record.with_steps_taken(), weights)


def _tensorboard(folder: Path, is_fresh: bool) -> TensorBoardOutputFormat:
    logs = folder / "tensorboard"
    if is_fresh and any((folder / name).exists() for name in (RUN_FILE, CHECKPOINT_FILE)):
        for old in logs.glob("events.out.tfevents.*"):  # of the run that this one replaces
            old.unlink()
    return TensorBoardOutputFormat(str(logs))


def _curve_evaluators(job: Job) -> list[Evaluator]:
    """For its scenario, or for a few from all along its suite."""
    count, evaluators = min(len(job.worlds), _SUITE_CURVE_SCENARIOS), []
    for index in range(count):
        setup = replace(job.setup, world=job.worlds[index * len(job.worlds) // count])
        steps = PROFILES[setup.task].steps_an_episode(setup)
        episodes = int(_CURVE_VIEWER_STEPS / (setup.world.scenario.viewers * steps))
        evaluators.append(Evaluator(setup, tuning_seeds(max(min(episodes, 128) // count, 4))))
    return evaluators


class _ScoreAndSave(BaseCallback):
    """Watches the job's `model`, even while it is that model's shares that learn."""

    def __init__(
        self,
        job: Job,
        model: BaseAlgorithm,
        folder: Path | None,
        checkpoint: Checkpoint | None,
        progress: Progress | None,
    ) -> None:
        super().__init__()
        self._job, self._model, self._folder, self._progress = job, model, folder, progress
        self.curve = list(checkpoint.curve) if checkpoint else []
        self._evaluators = _curve_evaluators(job)
        self._points = _SUITE_CURVE_POINTS if job.suite else _CURVE_POINTS
        self._kept_at_s = time.monotonic()
        self._reported = checkpoint.steps_done if checkpoint else 0
        self.stage = Stage("training", job.steps, self._reported)

    def _on_step(self) -> bool:
        return True

    def on_rollout_start(self) -> None:
        done = env_steps(self._model)
        if not self.curve or done - self.curve[-1][0] >= self._job.steps / self._points:
            self.record_score()
            self.keep_checkpoint()
        elif time.monotonic() - self._kept_at_s > _CHECKPOINT_EVERY_S:
            self.keep_checkpoint()
        self._report()

    def _report(self) -> None:
        done, score = min(env_steps(self._model), self._job.steps), self.curve[-1][1]
        self.stage.advance(done - self._reported, f"training (score {score_text(score)})")
        self._reported = done
        if self._progress:
            self._progress(done, self._job.steps, score)

    def record_score(self) -> None:
        done = env_steps(self._model)
        bind = partial(TrainedPolicy, run_of(self._job, self._model, []))
        scores = (one.score(play_copies(one.setup, bind, one.seeds)) for one in self._evaluators)
        defined = [score for score in scores if score is not None]
        score = statistics.median(defined) if defined else None
        self.curve.append((done, score))
        if score is not None:
            self._model.logger.record("eval/score", max(score, -1e30))  # TensorBoard keeps 32 bits
            self._model.logger.dump(done)
        self._report()

    def keep_checkpoint(self) -> None:
        if self._folder is not None:
            state = (env_steps(self._model), self.curve, parameters_of(self._model))
            checkpoint = Checkpoint(self._job.description(), *state, self._job.inputs)
            save_checkpoint(checkpoint, self._folder)
        self._kept_at_s = time.monotonic()
