"""Networks as torch modules, to be trained; and back to the plain data of a run."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from tilemcast_agents.networks.network import Network
from tilemcast_env.toolkit import Floats32

_QUIET_STD = 0.01
_ACTIVATIONS: dict[type, str] = {nn.Tanh: "tanh", nn.ReLU: "relu"}


class TorchNetwork(nn.Module):
    """The weights of a `Network`, and the backend that runs it."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.network = network
        self._linears: dict[str, nn.Linear] = {}
        for name, values in network.constants().items():
            self.register_buffer(name, torch.tensor(values))
        for name, layer in network.layers().items():
            linear = self._linears[name] = nn.Linear(layer.inputs, layer.outputs, layer.has_bias)
            if layer.quiet:
                nn.init.normal_(linear.weight, std=_QUIET_STD)
                nn.init.zeros_(linear.bias)
            parent, _, own_name = name.rpartition(".")  # torch allows no dot in one name
            if parent and not hasattr(self, parent):
                self.add_module(parent, nn.Module())
            self.get_submodule(parent).add_module(own_name, linear)

    def fit_constants(self, frame_means: Floats32) -> None:
        for name, values in self.network.constants(frame_means).items():
            self.constant(name).copy_(torch.tensor(values))

    def forward(self, inputs: torch.Tensor) -> Any:
        return self.network.forward(self, inputs)

    def dense(self, name: str, inputs: torch.Tensor) -> torch.Tensor:
        linear = self._linears[name]
        return nn.functional.linear(inputs, linear.weight, linear.bias)

    def constant(self, name: str) -> torch.Tensor:
        return self.get_buffer(name)

    def silu(self, inputs: torch.Tensor) -> torch.Tensor:
        return nn.functional.silu(inputs)

    def sigmoid(self, inputs: torch.Tensor) -> torch.Tensor:
        return inputs.sigmoid()

    def join(self, parts: Sequence[torch.Tensor]) -> torch.Tensor:
        return torch.cat(list(parts), dim=-1)

    def largest(self, inputs: torch.Tensor) -> torch.Tensor:
        return inputs.max(dim=1).values

    def midrange(self, inputs: torch.Tensor, counted: torch.Tensor) -> torch.Tensor:
        high = inputs.masked_fill(~counted, -1e9).amax(dim=1, keepdim=True)
        low = inputs.masked_fill(~counted, 1e9).amin(dim=1, keepdim=True)
        return (high + low) / 2

    def places(self, mask: torch.Tensor) -> torch.Tensor:
        return mask.nonzero()[:, 0]

    def take(self, inputs: torch.Tensor, rows: torch.Tensor) -> torch.Tensor:
        return inputs.index_select(0, rows)

    def add_up(self, inputs: torch.Tensor, rows: torch.Tensor, count: int) -> torch.Tensor:
        return inputs.new_zeros(count, inputs.shape[1]).index_add(0, rows, inputs)


def to_plain(*modules: nn.Module) -> tuple[list[dict[str, Any]], dict[str, np.ndarray]]:
    """A chain of modules as the layers and arrays that `Actor` takes."""
    chain = nn.Sequential(*_leaves(nn.Sequential(*modules)))
    arrays = {name: array.numpy().copy() for name, array in chain.state_dict().items()}
    return [_description(layer) for layer in chain], arrays


def load_plain(arrays: dict[str, np.ndarray], *modules: nn.Module) -> None:
    """Put arrays as `to_plain` gives them back into a chain of modules."""
    chain = nn.Sequential(*_leaves(nn.Sequential(*modules)))
    chain.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


def _leaves(module: nn.Module) -> Iterator[nn.Module]:
    if isinstance(module, nn.Sequential):
        for child in module:
            yield from _leaves(child)
    elif not isinstance(module, nn.Identity):
        yield module


def _description(layer: nn.Module) -> dict[str, Any]:
    if isinstance(layer, TorchNetwork):
        return {"kind": layer.network.kind} | layer.network.arguments
    if isinstance(layer, nn.Linear):
        sizes = {"in_features": layer.in_features, "out_features": layer.out_features}
        return {"kind": "linear"} | {name: int(size) for name, size in sizes.items()}
    if type(layer) not in _ACTIVATIONS:
        raise ValueError(f"a run cannot hold the layer {layer}, which these settings bring")
    return {"kind": _ACTIVATIONS[type(layer)]}
