"""Between a plain env's observations and actions, and those of a suite's env."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.kernels.arrays import Floats32
from tilemcast_env.scenarios.settings import MOST_DELAY_FRAMES, Scenario


class KnownFeature(NamedTuple):
    """A setting that the station knows, for a task whose plain observation does not show it."""

    of: Callable[[Scenario], float]
    bounds: tuple[float, float]


def _log_bandwidth(scenario: Scenario) -> float:
    return math.log(scenario.bandwidth_hz) - math.log(100 * scenario.ladder_bps[-1])


_DELAY_BOUNDS = (0, MOST_DELAY_FRAMES / 10)
KNOWN_FEATURES = {
    "bandwidth": KnownFeature(_log_bandwidth, (-120, 120)),
    "view_delay": KnownFeature(lambda scenario: scenario.view_delay_frames / 10, _DELAY_BOUNDS),
    "channel_delay": KnownFeature(
        lambda scenario: scenario.channel_delay_frames / 10, _DELAY_BOUNDS
    ),
}


class Padding:
    """Pads one scenario's arrays to a suite's size. Its viewers come first; leading axes stay.

    Attributes:
        layout: the padded one. Each viewer's last feature is `present`, and the frame's last are
            `known_features`.
        blank: a padded observation, with 0 wherever the plain one goes.
        places: where each entry of the plain observation goes.
        action_size, padded_action_size: None where an action is one level.
    """

    def __init__(
        self,
        layout: ObservationLayout,
        scenario: Scenario,
        max_viewers: int,
        action_entries: tuple[int, int] | None,
        known_features: Sequence[str],
    ) -> None:
        """`action_entries` counts those for all viewers, which come first, and those for each."""
        self.viewers = viewers = layout.viewers
        if viewers > max_viewers:
            raise ValueError(f"viewers is {viewers}, which is more than max_viewers={max_viewers}")
        self.layout = ObservationLayout(
            max_viewers,
            (*layout.viewer_features, "present"),
            (*layout.frame_features, *known_features),
        )
        self.blank = np.zeros(self.layout.size, np.float32)
        features = self.layout.split(self.blank)
        features["present"][:viewers] = 1
        for name in known_features:
            feature = KNOWN_FEATURES[name]
            features[name][...] = np.clip(feature.of(scenario), *feature.bounds)
        stride = len(self.layout.viewer_features)
        by_viewer = np.arange(viewers * stride).reshape(viewers, stride)[:, :-1]
        self.places = np.append(
            by_viewer, max_viewers * stride + np.arange(len(layout.frame_features))
        )
        self.action_size = self.padded_action_size = None
        if action_entries is not None:
            shared, each = action_entries
            self.action_size = shared + each * viewers
            self.padded_action_size = shared + each * max_viewers

    def observations(self, plain: ArrayLike) -> Floats32:
        plain = np.asarray(plain)
        padded = np.tile(self.blank, (*plain.shape[:-1], 1))
        padded[..., self.places] = plain
        return padded

    def plain_actions(self, padded: Any) -> Any:
        return padded if self.action_size is None else np.asarray(padded)[..., : self.action_size]

    def actions(self, plain: Any) -> Any:
        size = self.padded_action_size
        return plain if size is None else _widened(plain, size, 0)

    def action_space(self, plain: "spaces.Space[Any]") -> "spaces.Space[Any]":
        if isinstance(plain, spaces.Discrete):
            return spaces.Discrete(plain.n)
        assert self.padded_action_size is not None
        if isinstance(plain, spaces.MultiDiscrete):
            return spaces.MultiDiscrete(np.resize(plain.nvec, self.padded_action_size))
        return spaces.Box(-1, 1, (self.padded_action_size,), np.float32)

    def masks(self, plain: np.ndarray) -> np.ndarray:
        """Flat masks of levels, padded. Absent viewers have level 0, as no mask may be empty."""
        if self.action_size is None:
            return plain
        size, levels = plain.shape[-1], plain.shape[-1] // self.viewers
        padded = _widened(plain, levels * self.layout.viewers, 0)
        padded[..., size::levels] = 1
        return padded

    def by_viewer(self, plain: np.ndarray, absent: float = 0) -> np.ndarray:
        """An array whose last axis is viewers, with `absent` for those that padding adds."""
        return _widened(plain, self.layout.viewers, absent)


def _widened(array: np.ndarray, size: int, filler: float) -> np.ndarray:
    wide = np.full((*array.shape[:-1], size), filler, array.dtype)
    wide[..., : array.shape[-1]] = array
    return wide
