"""Briefings: engineered features that an agent for many scenarios reads in place of observations.

They come from the episode's observations so far and from the settings that a base station knows of
its own link. Their units mean the same in any scenario, and nothing in them is learned. Each task's
module gives the formulas before a last shift and scale, which is mostly `softened`.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import Bools, Floats32, Ints

Features = Mapping[str, Any]
ROLES = {"present": 1, "weight": 1, "prior": 0, "scale": 1, "loss_cost": 0, "loss_logit": 0}
"""An item's first features, with their defaults. They are the terms of `ItemNetwork`'s formula."""


class Briefing(ABC):
    """Computes the features for one env, given a scenario for each sub-env or one for all.

    It describes *items*, which are viewers or levels, and then the frame. Runs depend on every
    feature's formula, so none may change.
    """

    item_features: ClassVar[tuple[str, ...]]
    frame_features: ClassVar[tuple[str, ...]]

    def __init__(self, layout: ObservationLayout, scenarios: Sequence[Scenario]) -> None:
        self._env_layout, self._scenarios = layout, scenarios
        self.layout = ObservationLayout(
            self._items(), (*ROLES, *self.item_features), self.frame_features
        )
        self._memory: dict[str, Any] = {}
        self._is_first: Bools = np.empty((0, 1), bool)

    def __call__(self, observations: Floats32) -> Floats32:
        """The features (envs, `layout.size`) of a step's observations. Call it once a step."""
        rows = len(observations)
        seen = {k: v.reshape(rows, -1) for k, v in self._env_layout.split(observations).items()}
        seen.setdefault("present", np.ones((rows, self._env_layout.viewers), np.float32))
        if rows != len(self._is_first):
            self._memory = {}
        self._is_first = self._is_episode_start(seen) | (not self._memory)
        features = {**ROLES, **self._features(seen)}
        briefings = np.empty((rows, self.layout.size), np.float32)
        for name, place in self.layout.split(briefings).items():
            place.reshape(rows, -1)[:] = features[name]
        return briefings

    def branch(self) -> Self:
        """A copy with its own memory of the episode so far."""
        other = copy.copy(self)
        other._memory = copy.deepcopy(self._memory)
        return other

    def _items(self) -> int:
        return self._env_layout.viewers

    def _is_episode_start(self, seen: Features) -> Any:
        """(envs, 1): which observations are their episodes' first."""
        return np.ones((len(seen["present"]), 1), bool)

    @abstractmethod
    def _features(self, seen: Features) -> Features:
        """The features of `layout` by name. All arrays have two axes, or broadcast to them."""

    def _by_env(self, of: Callable[[Scenario], Any]) -> Floats32:
        """(envs or 1, values): `of` applied to each sub-env's scenario."""
        return np.array(list(map(of, self._scenarios)), np.float32).reshape(
            len(self._scenarios), -1
        )

    def _grouped_by(
        self, key: Callable[[Scenario], Hashable]
    ) -> list[tuple[Scenario, Ints | slice]]:
        """A scenario for each value of `key`, with the sub-envs that have that value."""
        rows: dict[Hashable, list[int]] = {}
        for row, scenario in enumerate(self._scenarios):
            rows.setdefault(key(scenario), []).append(row)
        if len(rows) == 1:
            return [(self._scenarios[0], slice(None))]
        return [(self._scenarios[own[0]], np.array(own)) for own in rows.values()]

    def _previous(self, name: str, now: Any) -> Any:
        """What `now` was a step ago, or itself at an episode's start."""
        before = np.where(self._is_first, now, self._memory.get(name, now))
        self._memory[name] = now.copy()
        return before

    def _total(self, name: str, now: Any, add: np.ufunc = np.add) -> Any:
        """The sum of `now` over the episode so far, or its reduction by another `add`."""
        self._memory[name] = np.where(self._is_first, now, add(self._memory.get(name, now), now))
        return self._memory[name]


def over_viewers(values: Any) -> Any:
    return values.sum(axis=1, keepdims=True)


def least(values: Any, counted: Any) -> Any:
    return np.where(counted > 0, values, np.inf).min(axis=1, keepdims=True)


def softened(values: Any, knee: float) -> Any:
    """A soft clip of `values` / `knee` to the range from -3 to 3."""
    return 3 * values / (3 * knee + np.abs(values))
