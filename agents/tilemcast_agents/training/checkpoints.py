"""An unfinished run, as one archive of plain arrays with a JSON index."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from tilemcast_agents.files import json_text, write_atomically
from tilemcast_agents.runs import CHECKPOINT_FILE, archive_bytes, read_archive, versioned_json

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """The state from which a stopped run resumes. A replay buffer is not kept.

    Attributes:
        job: the job's description.
        parameters: the networks and their optimisers.
        inputs: the job's `inputs`. Older checkpoints hold none.
    """

    job: dict[str, Any]
    steps_done: int
    curve: list[tuple[int, float | None]]
    parameters: dict[str, Any]
    inputs: dict[str, Any] | None = None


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
