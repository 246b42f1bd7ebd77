"""A trained actor, run by NumPy from the layers and arrays that a run holds."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from tilemcast_agents.networks.network import Dense, Network
from tilemcast_env.toolkit import Floats32, Ints

_ACTIVATIONS: dict[str, Callable[[Floats32], Floats32]] = {
    "tanh": np.tanh,
    "relu": partial(np.maximum, np.float32(0)),
}


class Actor:
    """A policy network as a chain of layers. Layer n's arrays have names that start with `n.`."""

    def __init__(
        self,
        layers: Sequence[Mapping[str, Any]],
        weights: Mapping[str, np.ndarray],
        network_types: Mapping[str, type[Network]],
    ) -> None:
        self._steps: list[Callable[[Floats32], Floats32]] = []
        unused = dict(weights)
        try:
            for index, layer in enumerate(layers):
                arguments = dict(layer)
                kind, net = arguments.pop("kind"), _NumPyBackend(unused, f"{index}.")
                if kind in _ACTIVATIONS:
                    self._steps.append(_ACTIVATIONS[kind])
                elif kind == "linear":
                    net.adopt({"": Dense(layer["in_features"], layer["out_features"])}, {})
                    self._steps.append(partial(net.dense, ""))
                else:
                    network = network_types[kind](**arguments)
                    net.adopt(network.layers(), network.constants())
                    self._steps.append(partial(network.forward, net))
            if unused:
                raise ValueError(f"no layer uses {min(unused)}")
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(f"its layers and weights do not match: {error}") from None

    def __call__(self, observations: Floats32) -> Floats32:
        """The mean actions or logits (batch, outputs) for observations (batch, size)."""
        for step in self._steps:
            observations = step(observations)
        return observations


class _NumPyBackend:
    def __init__(self, arrays: dict[str, np.ndarray], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix
        self._layers: dict[str, tuple[Floats32, Floats32 | None]] = {}
        self._constants: dict[str, Floats32] = {}

    def adopt(self, layers: Mapping[str, Dense], constants: Mapping[str, Floats32]) -> None:
        """Take these layers' and constants' arrays from the unused ones, checking shapes."""
        for name, layer in layers.items():
            stem = f"{name}." if name else ""
            weight = self._pop(f"{stem}weight", (layer.outputs, layer.inputs))
            bias = self._pop(f"{stem}bias", (layer.outputs,)) if layer.has_bias else None
            self._layers[name] = np.ascontiguousarray(weight.T), bias
        self._constants = {name: self._pop(name, like.shape) for name, like in constants.items()}

    def _pop(self, name: str, shape: tuple[int, ...]) -> Floats32:
        array = self._arrays.pop(self._prefix + name)
        if array.shape != shape:
            raise ValueError(f"{self._prefix}{name} has shape {array.shape}, not {shape}")
        return array.astype(np.float32)

    def dense(self, name: str, inputs: Floats32) -> Floats32:
        weight, bias = self._layers[name]
        outputs: Floats32 = np.dot(inputs.reshape(-1, len(weight)), weight)
        if bias is not None:
            outputs += bias
        return outputs.reshape(*inputs.shape[:-1], weight.shape[1])

    def constant(self, name: str) -> Floats32:
        return self._constants[name]

    def silu(self, inputs: Floats32) -> Floats32:
        half = inputs * np.float32(0.5)  # x sigmoid(x), in a form that cannot overflow
        outputs: Floats32 = half + half * np.tanh(half)
        return outputs

    def sigmoid(self, inputs: Floats32) -> Floats32:
        outputs: Floats32 = (1 + np.tanh(inputs / 2)) / 2
        return outputs

    def join(self, parts: Sequence[Floats32]) -> Floats32:
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def largest(self, inputs: Floats32) -> Floats32:
        largest: Floats32 = np.maximum.reduce(inputs, axis=1)
        return largest

    def midrange(self, inputs: Floats32, counted: np.ndarray) -> Floats32:
        high = np.maximum.reduce(inputs, axis=1, keepdims=True, where=counted, initial=-np.inf)
        low = np.minimum.reduce(inputs, axis=1, keepdims=True, where=counted, initial=np.inf)
        middle: Floats32 = (high + low) / 2
        return middle

    def places(self, mask: np.ndarray) -> Ints:
        return np.flatnonzero(mask)

    def take(self, inputs: Floats32, rows: Ints) -> Floats32:
        return inputs.take(rows, axis=0)

    def add_up(self, inputs: Floats32, rows: Ints, count: int) -> Floats32:
        sums = np.zeros((count, inputs.shape[1]), np.float32)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        sums[rows[firsts]] = inputs if len(firsts) == len(rows) else np.add.reduceat(inputs, firsts)
        return sums
