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
    """Builds a task's actor and critics. No weight's shape may depend on the number of viewers.

    `hidden` is a viewer's width. `briefing_type` makes the features for the setting `briefed`.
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
        """The policy network, which gives the mean action, or a logit or Q-value a level."""

    @abstractmethod
    def state_value(self) -> Network: ...

    def action_value(self) -> Network:
        """The Q-network of SAC and TD3. Its input is an observation and then a Box action."""
        raise ValueError("this task has no critic of actions")

    def log_stds(self, start: float) -> tuple[list[float], list[int]]:
        """The initial log standard deviations, and the index of each action entry's own."""
        return [start], [0] * (self.action_space.shape or (0,))[0]
