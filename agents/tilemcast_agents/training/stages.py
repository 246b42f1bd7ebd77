"""The models that a job trains, one for each stage, and how runs and checkpoints hold them.

Most jobs are one stage. A `joint` job is two: the time shares, and then the level. Stored files
hold the last stage as they do any model, and the time shares beside it under their own names.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from tilemcast_agents.policies.provenance import fingerprints_of
from tilemcast_agents.runs import SHARE_PREFIX, Run, RunRecord, library_versions
from tilemcast_agents.training.job import Job
from tilemcast_agents.training.models import actor_copies, actor_of, make_model
from tilemcast_agents.training.segment_env import SegmentEnv
from tilemcast_agents.training.torch_networks import load_plain
from tilemcast_env.toolkit import TASKS


class Stages:
    """A job's stages as `jobs`, and their `models`, which learn in that order."""

    def __init__(self, job: Job, steps_done: int = 0) -> None:
        self._job, self.jobs = job, job.stages or (job,)
        self.parent_weights: dict[str, np.ndarray] = {}
        # All are made before any learns: making one seeds the generators from which all draw.
        self.models = [make_model(self.jobs[0], steps_done)]
        for level in self.jobs[1:]:
            self.models.append(make_model(level, steps_done, SegmentEnv(level, self.models[0])))

    def env_steps(self) -> int:
        """The env steps that all stages have taken so far."""
        stages = zip(self.jobs, self.models, strict=True)
        return sum(job.frames_a_step * model.num_timesteps for job, model in stages)

    def run(self, curve: list[tuple[int, float | None]]) -> Run:
        """The run that holds the actors as they are at present."""
        job, (layers, weights), share_layers = self._job, actor_of(self.models[-1]), None
        if job.stages:
            share_layers, of_shares = actor_of(self.models[0])
            weights |= {SHARE_PREFIX + name: array for name, array in of_shares.items()}
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise ValueError("training diverged: the weights are no longer finite")
        record = RunRecord(
            **job.description(),
            env_id=TASKS[job.setup.task].env_id,
            fingerprints=fingerprints_of(job.worlds, bool(job.suite)),
            versions=library_versions(),
            viewers=job.viewers,
            levels=len(job.setup.world.scenario.ladder_bps),
            layers=layers,
            share_layers=share_layers,
            curve=curve,
        )
        return Run(record.with_steps_taken(), weights)

    def parameters(self) -> dict[str, Any]:
        """The networks and their optimisers, for a checkpoint."""
        parameters, first = _parameters_of(self.models[-1]), self.models[0]
        if self._job.stages:
            parameters |= {"shares": _parameters_of(first), "share_steps": first.num_timesteps}
        if self.parent_weights:
            parameters["parent"] = {k: torch.tensor(v) for k, v in self.parent_weights.items()}
        return parameters

    def start_from(self, weights: dict[str, np.ndarray]) -> None:
        """Load a run's actor. The critic, the optimisers and the exploration stay new."""
        self.parent_weights = weights
        try:
            for modules in actor_copies(self.models[0]):
                load_plain(weights, *modules)
        except RuntimeError as error:
            raise ValueError(f"the parent's weights do not fit its settings: {error}") from None

    def restore(self, parameters: dict[str, Any], env_steps: int) -> None:
        """Load a checkpoint's `parameters`, which were kept after so many env steps."""
        self.parent_weights = {k: v.numpy() for k, v in parameters.get("parent", {}).items()}
        if self._job.stages:
            _restore(self.models[0], parameters["shares"], parameters["share_steps"])
            env_steps -= parameters["share_steps"]
        _restore(self.models[-1], parameters, env_steps // self.jobs[-1].frames_a_step)


def _parameters_of(model: Any) -> dict[str, Any]:
    log_ent_coef = model.log_ent_coef if isinstance(model, SAC) else None
    return {"modules": model.get_parameters(), "log_ent_coef": log_ent_coef}


def _restore(model: Any, parameters: dict[str, Any], steps: int) -> None:
    model.set_parameters(parameters["modules"])
    if parameters["log_ent_coef"] is not None:
        model.log_ent_coef.data.copy_(parameters["log_ent_coef"])
    model.num_timesteps = steps
    if isinstance(model, OffPolicyAlgorithm):  # the buffer must fill again
        model.learning_starts += steps
