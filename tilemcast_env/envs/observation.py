"""The layout of an observation: the same features for each viewer, then some for the frame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.kernels.arrays import Floats32


@dataclass(frozen=True)
class ObservationLayout:
    """The names of an observation's entries: viewer 0's, then viewer 1's ..., then the frame's.

    Attributes:
        viewers: how many viewers an observation has room for.
        viewer_features: the names of each viewer's entries, in order.
        frame_features: the names of the last entries, which all viewers share.

    Example:
        >>> gym.make("TileMcast/Energy-v0").unwrapped.observation_layout.viewer_features
        ('yaw', 'pitch', 'gain', 'load')
    """

    viewers: int
    viewer_features: tuple[str, ...]
    frame_features: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of entries in an observation."""
        return self.viewers * len(self.viewer_features) + len(self.frame_features)

    def split(self, observation: ArrayLike) -> dict[str, Floats32]:
        """An observation's features by name. The manual's page of each task gives their scales.

        Args:
            observation: (..., size), one observation or a batch.

        Returns:
            A dict of arrays, (..., viewers) for a viewer's feature and (...) for the frame's.

        Example:
            >>> env = gym.make("TileMcast/Energy-v0", scenario="cell")
            >>> env.unwrapped.observation_layout.split(env.reset(seed=0)[0])["gain"].shape
            (8,)
        """
        flat = np.asarray(observation, np.float32)
        if flat.shape[-1:] != (self.size,):
            expected = f"with {self.viewers} viewers, an observation has {self.size} entries"
            raise ValueError(f"{expected}, not shape {flat.shape}")
        return features_by_name(self, flat)


def features_by_name(layout: ObservationLayout, flat: Any) -> dict[str, Any]:
    """`layout.split` with no conversion and no check, so that it serves torch and JAX too."""
    stride, end = len(layout.viewer_features), layout.size - len(layout.frame_features)
    return {name: flat[..., i:end:stride] for i, name in enumerate(layout.viewer_features)} | {
        name: flat[..., end + i] for i, name in enumerate(layout.frame_features)
    }
