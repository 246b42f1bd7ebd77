"""A network as a list of dense layers, and a forward pass that any backend can run."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

from tilemcast_env import Scenario
from tilemcast_env.toolkit import Floats32

Tensor: TypeAlias = Any
"""A NumPy array or a torch tensor. A forward pass uses only what the two have in common."""


class Dense(NamedTuple):
    """A `quiet` layer starts near zero, so that training starts at the baseline."""

    inputs: int
    outputs: int
    has_bias: bool = True
    quiet: bool = False


def without_absent(values: Tensor, present: Tensor | None) -> Tensor:
    """For `largest`: a suite's absent viewers get values that never are."""
    return values if present is None else values - 1e4 * (1 - present)


class Backend(Protocol):
    """Holds a network's weights, and the operations that NumPy and torch spell differently."""

    def dense(self, name: str, inputs: Tensor) -> Tensor: ...

    def constant(self, name: str) -> Tensor: ...

    def silu(self, inputs: Tensor) -> Tensor: ...

    def sigmoid(self, inputs: Tensor) -> Tensor: ...

    def join(self, parts: Sequence[Tensor]) -> Tensor:
        """Along the last axis."""

    def largest(self, inputs: Tensor) -> Tensor:
        """Over axis 1."""

    def midrange(self, inputs: Tensor, counted: Tensor) -> Tensor:
        """(batch, 1): halfway between the least and the largest of the entries that count."""

    def places(self, mask: Tensor) -> Tensor:
        """Where a mask with one axis is true."""

    def take(self, inputs: Tensor, rows: Tensor) -> Tensor: ...

    def add_up(self, inputs: Tensor, rows: Tensor, count: int) -> Tensor:
        """`count` rows, each the sum of the inputs that name it. `rows` is sorted."""


class Network(ABC):
    """Holds no weights. A saved run holds its `kind` and its `arguments`, which make it again."""

    kind: ClassVar[str]
    arguments: dict[str, Any]

    @staticmethod
    def arguments_for(scenarios: Sequence[Scenario]) -> dict[str, Any]:
        """Those that belong to the scenarios being played, whatever it was trained on."""
        return {}

    @abstractmethod
    def layers(self) -> dict[str, Dense]:
        """By name. Saved runs and checkpoints depend on the names and on their order."""

    def constants(self, frame_means: Floats32 | None = None) -> dict[str, Floats32]:
        """Arrays that are saved but not learned: set once, from the frame features' means."""
        return {}

    @abstractmethod
    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        """From (batch, inputs) to (batch, outputs)."""
