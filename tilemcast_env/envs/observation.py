"""The layout of an observation: the same features for each viewer, then some for the frame."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.kernels.arrays import Floats32


@dataclass(frozen=True)
class ObservationLayout:
    """The names and places of an observation's entries."""

    viewers: int
    viewer_features: tuple[str, ...]
    frame_features: tuple[str, ...]

    @property
    def size(self) -> int:
        return self.viewers * len(self.viewer_features) + len(self.frame_features)

    def split(self, observation: ArrayLike) -> dict[str, Floats32]:
        """Each feature by name: (..., viewers) for a viewer's, and (...) for the frame's."""
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self.size,):
            raise ValueError(f"an observation has {self.size} entries, not shape {flat.shape}")
        stride, end = len(self.viewer_features), self.size - len(self.frame_features)
        return {name: flat[..., i:end:stride] for i, name in enumerate(self.viewer_features)} | {
            name: flat[..., end + i] for i, name in enumerate(self.frame_features)
        }
