"""The training loop: learn, score against the oracle on tuning seeds, and keep checkpoints."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from tilemcast_agents.evaluation.judge import Judge
from tilemcast_agents.policies.loading import Player
from tilemcast_agents.policies.trained import TrainedPolicy, to_plain
from tilemcast_agents.runs import RUN_FILE, Run, RunRecord, library_versions
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.training.checkpoints import (
    CHECKPOINT_FILE,
    Checkpoint,
    parameters_of,
    restore,
    save_checkpoint,
)
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.models import actor_of, make_model
from tilemcast_env.envs.registration import ENV_IDS

Progress = Callable[[int, int, float | None], None]
"""Takes the steps done, the steps in all, and the latest score."""

_CURVE_POINTS = 20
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
    finally:
        torch.set_num_threads(threads)


def _learn(
    job: Job, folder: Path | None, checkpoint: Checkpoint | None, progress: Progress | None
) -> Run:
    model = make_model(job, checkpoint.steps_done if checkpoint else 0)
    if checkpoint:
        restore(model, checkpoint)
    watch = _Watch(job, folder, list(checkpoint.curve) if checkpoint else [], progress)
    watch.init_callback(model)
    model.set_logger(Logger(None, [_tensorboard(folder, checkpoint is None)] if folder else []))
    try:
        model.learn(job.steps - model.num_timesteps, watch, reset_num_timesteps=False)
        watch.record_score()
    except KeyboardInterrupt:
        watch.keep_checkpoint()
        raise
    finally:
        model.logger.close()

    layers, weights = to_plain(actor_of(model))
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise ValueError("training diverged: the weights are no longer finite")
    scenario = job.setup.world.scenario
    record = RunRecord(
        **job.description(),
        env_id=ENV_IDS[job.setup.task],
        versions=library_versions(),
        viewers=scenario.viewers,
        levels=len(scenario.ladder_bps),
        layers=layers,
        curve=watch.curve,
    )
    return Run(record, weights)


def _tensorboard(folder: Path, is_fresh: bool) -> TensorBoardOutputFormat:
    logs = folder / "tensorboard"
    if is_fresh and any((folder / name).exists() for name in (RUN_FILE, CHECKPOINT_FILE)):
        for old in logs.glob("events.out.tfevents.*"):  # of the run that this one replaces
            old.unlink()
    return TensorBoardOutputFormat(str(logs))


class _Watch(BaseCallback):
    def __init__(
        self,
        job: Job,
        folder: Path | None,
        curve: list[tuple[int, float | None]],
        progress: Progress | None,
    ) -> None:
        super().__init__()
        self._job, self._folder, self.curve, self._progress = job, folder, curve, progress
        scenario = job.setup.world.scenario
        frames_a_step = scenario.segment_frames if job.setup.action == "level" else 1
        episodes = _CURVE_VIEWER_STEPS * frames_a_step // (scenario.viewers * scenario.frames)
        self._judge = Judge(job.setup, tuning_seeds(min(max(episodes, 4), 128)))
        self._kept_at_s = time.monotonic()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done = self.model.num_timesteps
        if not self.curve or done - self.curve[-1][0] >= self._job.steps / _CURVE_POINTS:
            self.record_score()
            self.keep_checkpoint()
        elif time.monotonic() - self._kept_at_s > _CHECKPOINT_EVERY_S:
            self.keep_checkpoint()
        self._report()

    def _report(self) -> None:
        if self._progress:
            done = min(self.model.num_timesteps, self._job.steps)
            self._progress(done, self._job.steps, self.curve[-1][1])

    def record_score(self) -> None:
        setup, actor, done = self._job.setup, actor_of(self.model), self.model.num_timesteps
        player = Player(setup, lambda env: TrainedPolicy(actor, env, setup.action_scale))
        score = self._judge.score(self._judge.result(player))
        self.curve.append((done, score))
        if score is not None:
            self.logger.record("eval/score", max(score, -1e30))  # TensorBoard keeps 32 bits
            self.logger.dump(done)
        self._report()

    def keep_checkpoint(self) -> None:
        if self._folder is not None:
            state = (self.model.num_timesteps, self.curve, parameters_of(self.model))
            save_checkpoint(Checkpoint(self._job.description(), *state), self._folder)
        self._kept_at_s = time.monotonic()
