"""A network as a list of dense layers, and a forward pass that any backend can run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from tilemcast_env import Scenario
from tilemcast_env.toolkit import Floats32

Tensor: TypeAlias = Any
"""A NumPy array or a torch tensor. A forward pass uses only what the two have in common."""


class Dense(NamedTuple):
    """A linear layer's shape. A `quiet` one starts near 0, so training starts at the baseline."""

    inputs: int
    outputs: int
    has_bias: bool = True
    quiet: bool = False


def without_absent(values: Tensor, present: Tensor | None) -> Tensor:
    """`values`, lowered by 10,000 for padded viewers so that max pooling ignores them."""
    return values if present is None else values - 1e4 * (1 - present)


class Backend(Protocol):
    """Holds a network's weights, and the operations that NumPy and torch spell differently."""

    def dense(self, name: str, inputs: Tensor) -> Tensor: ...

    def constant(self, name: str) -> Tensor: ...

    def silu(self, inputs: Tensor) -> Tensor: ...

    def sigmoid(self, inputs: Tensor) -> Tensor: ...

    def join(self, parts: Sequence[Tensor]) -> Tensor:
        """The parts concatenated along the last axis."""

    def largest(self, inputs: Tensor) -> Tensor:
        """The maximum over axis 1."""

    def midrange(self, inputs: Tensor, counted: Tensor) -> Tensor:
        """(batch, 1): halfway between the least and the largest of the entries that count."""

    def places(self, mask: Tensor) -> Tensor:
        """The indices at which a mask with one axis is true."""

    def take(self, inputs: Tensor, rows: Tensor) -> Tensor: ...

    def add_up(self, inputs: Tensor, rows: Tensor, count: int) -> Tensor:
        """`count` rows, where row r sums the inputs with `rows` == r. `rows` is sorted."""


class Network(ABC):
    """A network's structure, without weights. A run rebuilds it from `kind` and `arguments`."""

    kind: ClassVar[str]
    arguments: dict[str, Any]

    @staticmethod
    def arguments_for(scenarios: Sequence[Scenario]) -> dict[str, Any]:
        """The constructor's arguments that depend on the scenarios played, not on training."""
        return {}

    @abstractmethod
    def layers(self) -> dict[str, Dense]:
        """The linear layers by name. Saved runs and checkpoints depend on names and order."""

    def constants(self, frame_means: Floats32 | None = None) -> dict[str, Floats32]:
        """Arrays that are saved but not learned: set once, from the frame features' means."""
        return {}

    @abstractmethod
    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        """The outputs (batch, outputs) for `inputs` (batch, size), with the weights of `net`."""
