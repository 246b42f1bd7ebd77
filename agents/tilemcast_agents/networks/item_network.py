"""A Deep Sets network over a briefing's items, which are viewers or levels."""

from dataclasses import dataclass
from typing import ClassVar

from gymnasium import spaces

from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.networks.briefing import ROLES
from tilemcast_agents.networks.network import Backend, Dense, Network, Tensor
from tilemcast_env import ObservationLayout

_PRESENT, _WEIGHT, _PRIOR, _SCALE, _LOSS_COST, _LOSS_LOGIT = range(len(ROLES))
_VALUE_WIDTH = 64


class ItemNetwork(Network):
    """Gives `outputs` numbers for each item: entries of the mean action, or a level's logit.

    With x and y from the layers, an output is prior + scale x, less, if `has_risk`, the expected
    cost of outages: loss_cost sigmoid(loss_logit + y). Items are pooled by `weight`. Absent ones
    are skipped, and get zeros.

    With no `outputs` it is a critic, which values the frame's features alone.
    """

    kind = "items"

    def __init__(
        self, item_size: int, frame_size: int, hidden: int, outputs: int, has_risk: bool
    ) -> None:
        self._stride, self._frame_size = item_size, frame_size
        self._hidden, self._outputs, self._has_risk = hidden, outputs, has_risk
        sizes = {"item_size": item_size, "frame_size": frame_size}
        self.arguments = sizes | {"hidden": hidden, "outputs": outputs, "has_risk": has_risk}

    def layers(self) -> dict[str, Dense]:
        hidden = self._hidden
        if not self._outputs:
            return {
                "frame": Dense(self._frame_size, _VALUE_WIDTH),
                "middle": Dense(_VALUE_WIDTH, _VALUE_WIDTH),
                "value": Dense(_VALUE_WIDTH, 1, quiet=True),
            }
        return {
            "item_in": Dense(self._stride - len(ROLES), hidden),
            "frame_in": Dense(self._frame_size, hidden, has_bias=False),
            "context": Dense(hidden + self._frame_size, hidden),
            "context_to_item": Dense(hidden, hidden, has_bias=False),
            "item": Dense(hidden, hidden),
            "item_out": Dense(
                hidden + self._stride - len(ROLES), self._outputs + int(self._has_risk), quiet=True
            ),
        }

    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        frame = inputs[:, -self._frame_size :]
        if not self._outputs:
            encoded = net.silu(net.dense("middle", net.silu(net.dense("frame", frame))))
            return net.dense("value", encoded)

        every_item = inputs[:, : -self._frame_size].reshape(-1, self._stride)
        places = net.places(every_item[:, _PRESENT] > 0)
        items, rows = net.take(every_item, places), places // (len(every_item) // len(inputs))
        features = items[:, len(ROLES) :]
        own = net.dense("item_in", features)
        encoded = net.silu(own + net.take(net.dense("frame_in", frame), rows))
        pool = net.add_up(items[:, _WEIGHT, None] * encoded, rows, len(inputs))
        context = net.silu(net.dense("context", net.join([pool, frame])))
        context = net.take(net.dense("context_to_item", context), rows)
        informed = net.silu(net.dense("item", encoded) + context)
        learned = net.dense("item_out", net.join([informed, features]))
        outputs = items[:, _PRIOR, None] + items[:, _SCALE, None] * learned[:, : self._outputs]
        if self._has_risk:
            chance = net.sigmoid(items[:, _LOSS_LOGIT, None] + learned[:, -1:])
            outputs = outputs - items[:, _LOSS_COST, None] * chance
        return net.add_up(outputs, places, len(every_item)).reshape(len(inputs), -1)


@dataclass(frozen=True)
class ItemArchitecture(Architecture):
    """The actor and critic for a briefing's `layout`. Each item gets as many outputs."""

    network_type: ClassVar = ItemNetwork

    @staticmethod
    def reads(layout: ObservationLayout) -> bool:
        return layout.viewer_features[:2] == ("present", "weight")  # saved models differ after

    def _network(self, outputs: int) -> ItemNetwork:
        sizes = (len(self.layout.viewer_features), len(self.layout.frame_features))
        return ItemNetwork(
            *sizes, self.hidden, outputs, isinstance(self.action_space, spaces.Discrete)
        )

    def _outputs(self) -> int:
        return spaces.flatdim(self.action_space) // self.layout.viewers

    def actor(self, for_policy_gradient: bool) -> Network:
        return self._network(self._outputs())

    def state_value(self) -> Network:
        return self._network(0)

    def log_stds(self, start: float) -> tuple[list[float], list[int]]:
        return [start] * self._outputs(), list(range(self._outputs())) * self.layout.viewers
