"""The set network: one small network shared by all viewers, with pooled context."""

from collections.abc import Sequence

import torch
from torch import nn

# Loads already say what directions mean for a frame, and without directions a policy cannot
# depend on how its training viewers moved.
_UNUSED = ("yaw", "pitch")
_CONTEXT = 64
# The choice of a level turns on small changes in the frame's logarithms.
_MAGNIFIED, _MAGNIFICATION = ("efficiency", "snr"), 4.0


class SetNetwork(nn.Module):
    """Maps (batch, observation) to `frame_outputs` numbers, then one a viewer if `per_viewer`.

    Reordering viewers reorders their outputs and changes nothing else. A critic passes
    `action_inputs`: the observation is then followed by an action with that many entries for the
    frame, and one for each viewer.

    Adding one number to all tilts changes no time share. Under policy gradients that number drifts
    until every tilt is clipped and learning stops, which `centred` prevents.
    """

    def __init__(
        self,
        viewer_features: Sequence[str],
        frame_features: Sequence[str],
        hidden: int,
        frame_outputs: int,
        per_viewer: bool,
        action_inputs: int | None = None,
        centred: bool = False,
    ) -> None:
        super().__init__()
        self.arguments = {
            "viewer_features": list(viewer_features),
            "frame_features": list(frame_features),
            "hidden": hidden,
            "frame_outputs": frame_outputs,
            "per_viewer": per_viewer,
            "centred": centred,
        }
        self._centred = centred
        self._stride, self._frame_size = len(viewer_features), len(frame_features)
        self._used = [i for i, name in enumerate(viewer_features) if name not in _UNUSED]
        self._load = viewer_features.index("load")
        # Energy does not look ahead: there, idle viewers and the overall SNR change no decision.
        self._looks_ahead = "time_left" in frame_features
        self._frame_used = self._frame_size if self._looks_ahead else 1
        self._action_inputs = action_inputs
        frame_inputs = self._frame_used + (action_inputs or 0)
        viewer_inputs = len(self._used) + (action_inputs is not None)

        magnified = [self._looks_ahead and name in _MAGNIFIED for name in frame_features]
        self.frame_centre: torch.Tensor
        self.frame_scale: torch.Tensor
        self.register_buffer("frame_centre", torch.zeros(self._frame_size))
        self.register_buffer("frame_scale", torch.tensor([_MAGNIFICATION**m for m in magnified]))
        self.viewer_in = nn.Linear(viewer_inputs, hidden)
        self.frame_in = nn.Linear(frame_inputs, hidden, bias=False)
        self.encode = nn.Sequential(nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU())
        pooled = hidden * (1 + self._looks_ahead) + frame_inputs
        self.context = nn.Sequential(nn.Linear(pooled, _CONTEXT), nn.SiLU())
        self.frame_out = self.viewer_out = self.context_to_viewer = None
        if frame_outputs:
            self.frame_out = nn.Sequential(
                nn.Linear(_CONTEXT, _CONTEXT), nn.SiLU(), _quiet(_CONTEXT, frame_outputs)
            )
        if per_viewer:
            self.context_to_viewer = nn.Linear(_CONTEXT, hidden)
            self.viewer_out = nn.Sequential(nn.SiLU(), _quiet(hidden, 1))

    def centre_on(self, observations: torch.Tensor) -> None:
        """Centre the magnified features on a sample, once and before training."""
        means = observations[:, -self._frame_size :].mean(dim=0)
        self.frame_centre.copy_(means * (self.frame_scale != 1))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        is_critic = self._action_inputs is not None
        count = inputs.shape[1] - self._frame_size - (self._action_inputs or 0)
        count //= self._stride + is_critic
        end = count * self._stride
        viewers = inputs[:, :end].reshape(len(inputs), count, self._stride)
        frame = (inputs[:, end : end + self._frame_size] - self.frame_centre) * self.frame_scale
        own, frame = viewers[..., self._used], frame[:, : self._frame_used]
        has_load = viewers[..., self._load] > 0
        if is_critic:
            own = torch.cat([own, (inputs[:, -count:] * has_load)[..., None]], dim=2)
            frame = torch.cat([frame, inputs[:, end + self._frame_size : -count]], dim=1)

        encoded = self.encode(self.viewer_in(own) + self.frame_in(frame)[:, None])
        pools = [(viewers[..., self._load, None] * encoded).sum(dim=1)]
        if self._looks_ahead:
            pools.append(encoded.max(dim=1).values)
        context = self.context(torch.cat([*pools, frame], dim=1))

        outputs = [] if self.frame_out is None else [self.frame_out(context)]
        if self.viewer_out is not None and self.context_to_viewer is not None:
            tilts = self.viewer_out(encoded + self.context_to_viewer(context)[:, None])[..., 0]
            if self._centred:
                high = tilts.masked_fill(~has_load, -1e9).amax(dim=1, keepdim=True)
                low = tilts.masked_fill(~has_load, 1e9).amin(dim=1, keepdim=True)
                tilts = tilts - (high + low) / 2
            outputs.append(tilts * has_load)  # an idle entry would only add gradient noise
        return torch.cat(outputs, dim=1)


def _quiet(inputs: int, outputs: int) -> nn.Linear:
    """A last layer that starts near zero, so that training starts at the baseline."""
    layer = nn.Linear(inputs, outputs)
    nn.init.normal_(layer.weight, std=0.01)
    nn.init.zeros_(layer.bias)
    return layer
