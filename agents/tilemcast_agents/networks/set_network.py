"""The set network (Deep Sets): one small network shared by all viewers, with pooled context."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces

from tilemcast_agents.networks.architecture import Architecture
from tilemcast_agents.networks.network import Backend, Dense, Network, Tensor, without_absent
from tilemcast_env.toolkit import Floats32

# Loads already say what directions mean for a frame, and without directions a policy cannot
# depend on how its training viewers moved.
_UNUSED = ("yaw", "pitch", "present")
_CONTEXT = 64
# The choice of a level turns on small changes in the frame's logarithms.
_MAGNIFIED, _MAGNIFICATION = ("efficiency", "snr"), 4.0


class SetNetwork(Network):
    """Maps (batch, observation) to `frame_outputs` numbers, then one a viewer if `per_viewer`.

    Reordering viewers reorders their outputs and changes nothing else. A critic passes
    `action_inputs`: the observation is then followed by an action with that many entries for the
    frame, and one or none for each viewer.

    A viewer's output is its *tilt*, which shifts the log of its TDMA time. Adding one number to all
    tilts changes no time share. Under policy gradients that number drifts until every tilt is
    clipped and learning stops, which `centred` prevents.
    """

    kind = "set"

    def __init__(
        self,
        viewer_features: Sequence[str],
        frame_features: Sequence[str],
        hidden: int,
        frame_outputs: int,
        per_viewer: bool,
        action_inputs: tuple[int, int] = (0, 0),
        centred: bool = False,
    ) -> None:
        self.arguments = {
            "viewer_features": list(viewer_features),
            "frame_features": list(frame_features),
            "hidden": hidden,
            "frame_outputs": frame_outputs,
            "per_viewer": per_viewer,
            "centred": centred,
        }
        self._hidden, self._frame_outputs = hidden, frame_outputs
        self._per_viewer, self._centred = per_viewer, centred
        self._frame_actions, self._viewer_actions = action_inputs
        self._stride, self._frame_size = len(viewer_features), len(frame_features)
        self._used = [i for i, name in enumerate(viewer_features) if name not in _UNUSED]
        self._load = viewer_features.index("load")
        self._is_padded = viewer_features[-1] == "present"
        # Energy does not look ahead: there, idle viewers and the overall SNR change no decision.
        self._looks_ahead = "time_left" in frame_features
        self._frame_used = self._frame_size if self._looks_ahead else 1
        self._magnified = [self._looks_ahead and name in _MAGNIFIED for name in frame_features]

    def layers(self) -> dict[str, Dense]:
        hidden, frame_inputs = self._hidden, self._frame_used + self._frame_actions
        pools = 2 if self._looks_ahead else 1
        layers = {
            "viewer_in": Dense(len(self._used) + self._viewer_actions, hidden),
            "frame_in": Dense(frame_inputs, hidden, has_bias=False),
            "encode.1": Dense(hidden, hidden),
            "context.0": Dense(pools * hidden + frame_inputs, _CONTEXT),
        }
        if self._frame_outputs:
            layers["frame_out.0"] = Dense(_CONTEXT, _CONTEXT)
            layers["frame_out.2"] = Dense(_CONTEXT, self._frame_outputs, quiet=True)
        if self._per_viewer:
            layers["context_to_viewer"] = Dense(_CONTEXT, hidden)
            layers["viewer_out.1"] = Dense(hidden, 1, quiet=True)
        return layers

    def constants(self, frame_means: Floats32 | None = None) -> dict[str, Floats32]:
        means = 0 if frame_means is None else frame_means
        return {
            "frame_centre": np.where(self._magnified, means, 0).astype(np.float32),
            "frame_scale": np.where(self._magnified, _MAGNIFICATION, 1).astype(np.float32),
        }

    def forward(self, net: Backend, inputs: Tensor) -> Tensor:
        entries_of_viewers = inputs.shape[1] - self._frame_size - self._frame_actions
        count = entries_of_viewers // (self._stride + self._viewer_actions)
        viewers_end = count * self._stride
        frame_end = viewers_end + self._frame_size
        viewers = inputs[:, :viewers_end].reshape(len(inputs), count, self._stride)
        frame = inputs[:, viewers_end:frame_end] - net.constant("frame_centre")
        frame = (frame * net.constant("frame_scale"))[:, : self._frame_used]
        own, has_load = viewers[..., self._used], viewers[..., self._load] > 0
        if self._viewer_actions:
            own = net.join([own, (inputs[:, -count:] * has_load)[..., None]])
        if self._frame_actions:
            frame = net.join([frame, inputs[:, frame_end : frame_end + self._frame_actions]])

        encoded = net.silu(net.dense("viewer_in", own) + net.dense("frame_in", frame)[:, None])
        encoded = net.silu(net.dense("encode.1", encoded))
        pools = [(viewers[..., self._load, None] * encoded).sum(axis=1)]
        if self._looks_ahead:
            present = viewers[..., -1:] if self._is_padded else None
            pools.append(net.largest(without_absent(encoded, present)))
        context = net.silu(net.dense("context.0", net.join([*pools, frame])))

        outputs = []
        if self._frame_outputs:
            outputs.append(net.dense("frame_out.2", net.silu(net.dense("frame_out.0", context))))
        if self._per_viewer:
            informed = net.silu(encoded + net.dense("context_to_viewer", context)[:, None])
            tilts = net.dense("viewer_out.1", informed)[..., 0]
            if self._centred:
                tilts = tilts - net.midrange(tilts, has_load)
            outputs.append(tilts * has_load)  # an idle entry would only add gradient noise
        return net.join(outputs)


class SetArchitecture(Architecture):
    """Set networks for a level, or a Box of `frame_log_stds` entries and then a tilt a viewer.

    A Box without the tilts is a level alone, for algorithms that take no other space.
    """

    network_type = SetNetwork
    frame_log_stds: ClassVar[tuple[float, ...]]

    def _network(self, frame_outputs: int, per_viewer: bool, **more: Any) -> SetNetwork:
        features = (self.layout.viewer_features, self.layout.frame_features)
        return SetNetwork(*features, self.hidden, frame_outputs, per_viewer, **more)

    def _is_level_alone(self) -> bool:
        return self.action_space.shape == (len(self.frame_log_stds),)

    def actor(self, for_policy_gradient: bool) -> Network:
        if isinstance(self.action_space, spaces.Discrete) or self._is_level_alone():
            return self._network(spaces.flatdim(self.action_space), False)
        frame_actions = len(self.frame_log_stds)
        if self.action_space.shape != (frame_actions + self.layout.viewers,):
            raise ValueError("the set policy has an output for each viewer, not for each group")
        return self._network(frame_actions, True, centred=for_policy_gradient)

    def state_value(self) -> Network:
        return self._network(1, False)

    def action_value(self) -> Network:
        entries = (len(self.frame_log_stds), 0 if self._is_level_alone() else 1)
        return self._network(1, False, action_inputs=entries)

    def log_stds(self, start: float) -> tuple[list[float], list[int]]:
        if self._is_level_alone():
            return super().log_stds(start)
        own, entries = len(self.frame_log_stds), (self.action_space.shape or (0,))[0]
        return [*self.frame_log_stds, start], [min(entry, own) for entry in range(entries)]
