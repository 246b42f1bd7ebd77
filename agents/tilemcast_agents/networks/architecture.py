"""The networks with which a task is learned."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from gymnasium import spaces

from tilemcast_agents.networks.briefing import Briefing
from tilemcast_agents.networks.network import Network
from tilemcast_env import ObservationLayout, Scenario


@dataclass(frozen=True)
class Architecture(ABC):
    """No weight's shape may depend on the number of viewers. `hidden` is the width for one.

    `briefing_type` is what the setting `briefed` puts between the env and an `ItemNetwork`.
    """

    network_type: ClassVar[type[Network]]
    briefing_type: ClassVar[type[Briefing]]
    layout: ObservationLayout
    action_space: "spaces.Space[Any]"
    hidden: int
    scenarios: Sequence[Scenario] = ()

    @staticmethod
    @abstractmethod
    def reads(layout: ObservationLayout) -> bool:
        """Whether this is a layout of its task."""

    @abstractmethod
    def actor(self, for_policy_gradient: bool) -> Network:
        """From an observation to the mean action, or to a merit for each level."""

    @abstractmethod
    def state_value(self) -> Network: ...

    def action_value(self) -> Network:
        """From an observation followed by a Box action to its value, for SAC and TD3."""
        raise ValueError("this task has no critic of actions")

    def log_stds(self, start: float) -> tuple[list[float], list[int]]:
        """For a Box: the first values of exploration's parameters, and which serves each entry."""
        return [start], [0] * (self.action_space.shape or (0,))[0]
