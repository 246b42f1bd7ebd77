"""A network as a list of dense layers, and a forward pass that any backend can run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from tilemcast_env.toolkit import Floats32

Tensor: TypeAlias = Any
"""A NumPy array or a torch tensor. A forward pass uses only what the two have in common."""


class Dense(NamedTuple):
    """A `quiet` layer starts near zero, so that training starts at the baseline."""

    inputs: int
    outputs: int
    has_bias: bool = True
    quiet: bool = False


class Backend(Protocol):
    """Holds a network's weights, and the operations that NumPy and torch spell differently."""

    def dense(self, name: str, inputs: Tensor) -> Tensor: ...

    def constant(self, name: str) -> Tensor: ...

    def silu(self, inputs: Tensor) -> Tensor: ...

    def join(self, parts: Sequence[Tensor]) -> Tensor:
        """Along the last axis."""

    def largest(self, inputs: Tensor) -> Tensor:
        """Over axis 1."""

    def midrange(self, inputs: Tensor, counted: Tensor) -> Tensor:
        """(batch, 1): halfway between the least and the largest of the entries that count."""


class Network(ABC):
    """Holds no weights. A saved run holds its `kind` and its `arguments`, which make it again."""

    kind: ClassVar[str]
    arguments: dict[str, Any]

    @abstractmethod
    def layers(self) -> dict[str, Dense]:
        """By name. Saved runs and checkpoints depend on the names and on their order."""

    def constants(self, frame_means: Floats32 | None = None) -> dict[str, Floats32]:
        """Arrays that are saved but not learned: set once, from the frame features' means."""
        return {}

    @abstractmethod
    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        """From (batch, inputs) to (batch, outputs)."""
