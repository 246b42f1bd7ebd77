"""A trained actor as a policy, and as plain data: a list of layers and their arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Discrete
from torch import nn

from tilemcast_agents.policies.network import SetNetwork

_LAYERS: dict[str, type[nn.Module]] = {
    "set": SetNetwork,
    "linear": nn.Linear,
    "tanh": nn.Tanh,
    "relu": nn.ReLU,
}


class TrainedPolicy:
    """Acts deterministically. `trained_scale` is the `action_scale` that it learned with."""

    batched = True

    def __init__(self, actor: nn.Module, env: Any, trained_scale: float | None) -> None:
        core = env.unwrapped
        self._actor = actor
        self._is_discrete = isinstance(core._task.action_space, Discrete)
        self._first_tilt = int(core.action_mode == "joint")
        self._rescale = trained_scale / core.action_scale if trained_scale else 1.0

    def __call__(self, observation: Any) -> Any:
        with torch.no_grad():
            outputs = self._actor(torch.tensor(np.atleast_2d(observation), dtype=torch.float32))
        if self._is_discrete:
            actions = outputs.argmax(dim=1).numpy()
        else:
            actions = np.clip(outputs.numpy(), -1, 1)
            actions[:, self._first_tilt :] *= self._rescale
            actions = np.clip(actions, -1, 1)
        return actions if np.ndim(observation) == 2 else actions[0]


def flattened(*modules: nn.Module) -> nn.Sequential:
    """The same function as one flat chain of layers, sharing its weights."""

    def leaves(module: nn.Module) -> Iterator[nn.Module]:
        if isinstance(module, nn.Sequential):
            for child in module:
                yield from leaves(child)
        elif not isinstance(module, nn.Identity):
            yield module

    return nn.Sequential(*leaves(nn.Sequential(*modules)))


def to_plain(actor: nn.Sequential) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    kinds = {layer: kind for kind, layer in _LAYERS.items()}
    layers: list[dict[str, Any]] = [{"kind": kinds[type(layer)]} for layer in actor]
    for entry, layer in zip(layers, actor, strict=True):
        if isinstance(layer, SetNetwork):
            entry.update(layer.arguments)
        elif isinstance(layer, nn.Linear):
            entry.update(in_features=layer.in_features, out_features=layer.out_features)
    return layers, {name: array.numpy().copy() for name, array in actor.state_dict().items()}


def from_plain(
    layers: Sequence[Mapping[str, Any]], weights: Mapping[str, np.ndarray]
) -> nn.Sequential:
    try:
        # On the meta device nothing is allocated or drawn until the arrays are known to fit.
        with torch.device("meta"):
            actor = nn.Sequential(*(_layer(**entry) for entry in layers))
        tensors = {name: torch.tensor(a, dtype=torch.float32) for name, a in weights.items()}
        actor.load_state_dict(tensors, assign=True)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"its layers and weights do not match: {error}") from None
    return actor


def _layer(kind: str, **arguments: Any) -> nn.Module:
    return _LAYERS[kind](**arguments)
