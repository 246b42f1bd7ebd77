"""The network that turns each viewer's reports into its aim, margins and assumed gain."""

from collections.abc import Sequence

import numpy as np

from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.networks.network import Backend, Dense, Network, Tensor, without_absent
from tilemcast_agents.tasks.delayed.briefing import ReportBriefing
from tilemcast_env import ObservationLayout
from tilemcast_env.tasks.delayed import ENTRIES
from tilemcast_env.toolkit import Floats32

# Without directions a policy cannot depend on where its training viewers looked. `feedback` holds
# nothing that the reports lack, but for the policy's own exploration.
_UNUSED = ("yaw", "pitch", "feedback", "present")
_SCALES = {"snr": 2.0, "mean_snr": 2.0, "load": 3.0, "yaw_turn": 4.0, "pitch_turn": 8.0}
_USUAL_SNR = 1.0


class ReportNetwork(Network):
    """A Deep Sets network: the same layers for every viewer, with context pooled over them."""

    kind = "reports"

    def __init__(
        self, viewer_features: Sequence[str], hidden: int, is_actor: bool, known: int = 0
    ) -> None:
        """`known` counts the frame features that a suite adds."""
        self.arguments = {
            "viewer_features": list(viewer_features),
            "hidden": hidden,
            "is_actor": is_actor,
        } | ({"known": known} if known else {})
        self._known = known
        self._hidden, self._is_actor, self._stride = hidden, is_actor, len(viewer_features)
        self._used = [i for i, name in enumerate(viewer_features) if name not in _UNUSED]
        self._stems = [viewer_features[i].rstrip("_0123456789") for i in self._used]
        self._snr, self._load = map(viewer_features.index, ("snr", "load"))

    def layers(self) -> dict[str, Dense]:
        hidden = self._hidden
        if not self._is_actor:
            return {"pooled": Dense(len(self._used), hidden), "value": Dense(hidden, 1, quiet=True)}
        return {
            "viewer_in": Dense(len(self._used) + 2 + self._known, hidden),
            "context": Dense(2 * hidden + 1, hidden),
            "viewer": Dense(hidden, hidden),
            "action": Dense(hidden, len(ENTRIES), quiet=True),
        }

    def constants(self, frame_means: Floats32 | None = None) -> dict[str, Floats32]:
        centre = [_USUAL_SNR if stem.endswith("snr") else 0.0 for stem in self._stems]
        scale = [_SCALES.get(stem, 1.0) for stem in self._stems]
        return {"centre": np.array(centre, np.float32), "scale": np.array(scale, np.float32)}

    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        end = inputs.shape[1] - 1 - self._known
        viewers, frame = inputs[:, :end].reshape(len(inputs), -1, self._stride), inputs[:, end:]
        present = viewers[..., -1:] if self._known else None
        own = (viewers[..., self._used] - net.constant("centre")) * net.constant("scale")
        snr, load = viewers[..., self._snr, None], viewers[..., self._load, None]
        if not self._is_actor:
            return net.dense("value", net.silu(net.dense("pooled", (load * own).sum(axis=1))))

        over_weakest = snr + net.largest(without_absent(-snr, present))[:, None]
        over_mean = snr - (load * snr).sum(axis=1)[:, None]
        relative = [_SCALES["snr"] * over_weakest, _SCALES["snr"] * over_mean]
        if present is not None:
            relative.append(present * frame[:, None, 1:])
        encoded = net.silu(net.dense("viewer_in", net.join([own, *relative])))
        by_load = (load * encoded).sum(axis=1)
        if present is None:
            mean = encoded.mean(axis=1)
        else:
            mean = (present * encoded).sum(axis=1) / present.sum(axis=1)
        context = net.dense("context", net.join([by_load, mean, frame[:, :1]]))
        informed = net.silu(net.dense("viewer", encoded) + context[:, None])
        actions = net.dense("action", informed)
        return (actions if present is None else actions * present).reshape(len(inputs), -1)


class ReportArchitecture(Architecture):
    network_type = ReportNetwork
    briefing_type = ReportBriefing

    @staticmethod
    def reads(layout: ObservationLayout) -> bool:
        return "feedback" in layout.viewer_features

    def actor(self, for_policy_gradient: bool) -> Network:
        return self._network(is_actor=True)

    def state_value(self) -> Network:
        return self._network(is_actor=False)

    def _network(self, is_actor: bool) -> ReportNetwork:
        known = len(self.layout.frame_features) - 1
        return ReportNetwork(self.layout.viewer_features, self.hidden, is_actor, known)

    def log_stds(self, start: float) -> tuple[list[float], list[int]]:
        return [start] * len(ENTRIES), list(range(len(ENTRIES))) * self.layout.viewers
