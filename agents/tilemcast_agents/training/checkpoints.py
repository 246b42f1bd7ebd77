"""An unfinished run, as one archive of plain arrays with a JSON index."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from tilemcast_agents.files import json_text, write_atomically
from tilemcast_agents.runs import CHECKPOINT_FILE, archive_bytes, read_archive, versioned_json
from tilemcast_agents.training.segment_env import segment_env_of

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """`parameters` holds the networks and their optimisers. A replay buffer is not kept.

    `inputs` are the job's. Older checkpoints hold none.
    """

    job: dict[str, Any]
    steps_done: int
    curve: list[tuple[int, float | None]]
    parameters: dict[str, Any]
    inputs: dict[str, Any] | None = None


def parameters_of(model: Any) -> dict[str, Any]:
    log_ent_coef = model.log_ent_coef if isinstance(model, SAC) else None
    parameters = {"modules": model.get_parameters(), "log_ent_coef": log_ent_coef}
    if env := segment_env_of(model):
        parameters["shares"] = parameters_of(env.share_model)
        parameters["share_steps"] = env.share_model.num_timesteps
    return parameters


def restore(model: Any, checkpoint: Checkpoint) -> None:
    parameters, steps = checkpoint.parameters, checkpoint.steps_done
    if env := segment_env_of(model):
        _restore(env.share_model, parameters["shares"], parameters["share_steps"])
        steps = (steps - parameters["share_steps"]) // env.frames
    _restore(model, parameters, steps)


def _restore(model: Any, parameters: dict[str, Any], steps: int) -> None:
    model.set_parameters(parameters["modules"])
    if parameters["log_ent_coef"] is not None:
        model.log_ent_coef.data.copy_(parameters["log_ent_coef"])
    model.num_timesteps = steps
    if isinstance(model, OffPolicyAlgorithm):  # the buffer must fill again
        model.learning_starts += steps


def save_checkpoint(checkpoint: Checkpoint, folder: Path) -> None:
    arrays: dict[str, np.ndarray] = {}

    def plain(node: Any) -> Any:
        if isinstance(node, torch.Tensor):
            arrays[name := str(len(arrays))] = node.detach().numpy()
            return {"array": name}
        if isinstance(node, dict):  # as pairs, because an optimiser's keys are numbers
            return {"items": [[key, plain(value)] for key, value in node.items()]}
        return node if not isinstance(node, list | tuple) else [plain(item) for item in node]

    index = vars(checkpoint) | {"parameters": plain(checkpoint.parameters)}
    text = json_text({"format_version": FORMAT_VERSION} | index)
    arrays["index"] = np.frombuffer(text.encode(), np.uint8)
    write_atomically(folder / CHECKPOINT_FILE, archive_bytes(arrays))


def load_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT_FILE
    arrays = read_archive(path, path.read_bytes())

    def revived(node: Any) -> Any:
        if isinstance(node, dict) and "array" in node:
            return torch.tensor(arrays[node["array"]])
        if isinstance(node, dict):
            return {key: revived(value) for key, value in node["items"]}
        return node if not isinstance(node, list) else [revived(item) for item in node]

    try:
        index = versioned_json(path, arrays["index"].tobytes(), FORMAT_VERSION)
        curve = [(steps, score) for steps, score in index["curve"]]
        state = (index["steps_done"], curve, revived(index["parameters"]))
        return Checkpoint(index["job"], *state, index.get("inputs"))
    except (KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: it lacks {error}") from None
