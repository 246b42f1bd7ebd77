"""The training loop: learn, score against the oracle on tuning seeds, and keep checkpoints."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from tilemcast_agents.files import must_be_writable, write_error
from tilemcast_agents.playing.rollouts import play_copies
from tilemcast_agents.policies.acting import TrainedPolicy
from tilemcast_agents.progress import Stage
from tilemcast_agents.reporting.units import score_text
from tilemcast_agents.runs import CHECKPOINT_FILE, RUN_FILE, Run, record_text
from tilemcast_agents.scoring.evaluator import CurveScorer
from tilemcast_agents.training.checkpoints import Checkpoint, save_checkpoint
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.stages import Stages

Progress = Callable[[int, int, float | None], None]
"""A callback that takes the steps done, the steps in all, and the latest score."""

_CURVE_POINTS, _SUITE_CURVE_POINTS = 20, 10
_CHECKPOINT_EVERY_S = 30.0


def learn(
    job: Job,
    folder: Path | None = None,
    checkpoint: Checkpoint | None = None,
    progress: Progress | None = None,
) -> Run:
    """Train a job and return its run. A `folder` gets TensorBoard logs and a checkpoint."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the weights would otherwise depend on the number of cores
    try:
        return _Training(job, folder, checkpoint, progress).run()
    except OSError as error:  # those of TensorBoard's logs name no path
        if folder and error.errno and not error.filename:
            raise write_error(folder, error) from None
        raise
    finally:
        torch.set_num_threads(threads)


def _tensorboard(folder: Path, is_fresh: bool) -> TensorBoardOutputFormat:
    logs = folder / "tensorboard"
    if is_fresh and any((folder / name).exists() for name in (RUN_FILE, CHECKPOINT_FILE)):
        for old in logs.glob("events.out.tfevents.*"):  # of the run that this one replaces
            old.unlink()
    return TensorBoardOutputFormat(str(logs))


class _Training(BaseCallback):
    """A training in progress, which its models call back before each rollout."""

    def __init__(
        self,
        job: Job,
        folder: Path | None,
        checkpoint: Checkpoint | None,
        progress: Progress | None,
    ) -> None:
        super().__init__()
        self._job, self._folder, self._progress = job, folder, progress
        self._reported = checkpoint.steps_done if checkpoint else 0
        self._curve = list(checkpoint.curve) if checkpoint else []
        self._stages = Stages(job, self._reported)
        if checkpoint:
            self._stages.restore(checkpoint.parameters, checkpoint.steps_done)
        elif job.first_weights:
            self._stages.start_from(job.first_weights)
        # A run that could not be saved fails now, and not after its training.
        record_text(self._stages.run([]).record)
        if folder:
            must_be_writable(folder / RUN_FILE)
        self._scorer = CurveScorer(job.setup, job.worlds)
        self._log = Logger(None, [_tensorboard(folder, checkpoint is None)] if folder else [])
        self._kept_at_s = time.monotonic()
        self._bar = Stage("training", job.steps, self._reported)

    def run(self) -> Run:
        """Train each stage's model in turn. TensorBoard gets the losses of the last."""
        jobs, models = self._stages.jobs, self._stages.models
        try:
            with self._bar:
                for job, model in zip(jobs, models, strict=True):
                    model.set_logger(self._log if model is models[-1] else Logger(None, []))
                    steps_left = job.model_steps - model.num_timesteps
                    model.learn(steps_left, self, reset_num_timesteps=False)
                self._record_score()
        except KeyboardInterrupt:
            self._keep_checkpoint()
            raise
        finally:
            self._log.close()
        if self._job.settings.get("keep_parent"):
            self._keep_parent_if_better()
        return self._stages.run(self._curve)

    def _keep_parent_if_better(self) -> None:
        (_, before), (steps, after) = self._curve[0], self._curve[-1]
        if before is not None and after is not None and after < before:
            self._stages.start_from(self._stages.parent_weights)
            self._curve[-1] = (steps, before)
            fall = f"the score on tuning seeds fell from {before:.6g} to {after:.6g}"
            kept = "the run keeps its parent's weights (the setting keep_parent)"
            warnings.warn(f"{fall}, so {kept}", stacklevel=2)

    def _on_step(self) -> bool:
        return True

    def on_rollout_start(self) -> None:
        spacing = self._job.steps / (_SUITE_CURVE_POINTS if self._job.suite else _CURVE_POINTS)
        if not self._curve or self._stages.env_steps() - self._curve[-1][0] >= spacing:
            self._record_score()
            self._keep_checkpoint()
        elif time.monotonic() - self._kept_at_s > _CHECKPOINT_EVERY_S:
            self._keep_checkpoint()
        self._report()

    def _report(self) -> None:
        done, score = min(self._stages.env_steps(), self._job.steps), self._curve[-1][1]
        self._bar.advance(done - self._reported, f"training (score {score_text(score)})")
        self._reported = done
        if self._progress:
            self._progress(done, self._job.steps, score)

    def _record_score(self) -> None:
        done, bind = self._stages.env_steps(), partial(TrainedPolicy, self._stages.run([]))
        score = self._scorer.score(lambda setup, seeds: play_copies(setup, bind, seeds))
        self._curve.append((done, score))
        if score is not None:
            self._log.record("eval/score", max(score, -1e30))  # TensorBoard keeps 32 bits
            self._log.dump(done)
        self._report()

    def _keep_checkpoint(self) -> None:
        if self._folder is not None:
            state = (self._stages.env_steps(), self._curve, self._stages.parameters())
            checkpoint = Checkpoint(self._job.description(), *state, self._job.inputs)
            save_checkpoint(checkpoint, self._folder)
        self._kept_at_s = time.monotonic()
