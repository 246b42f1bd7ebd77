"""A `joint` action in two parts: a level, and then an Energy agent's time shares at that level.

The best shares depend on the level's rate. So a network that gave both at once would have to
guess its own choice.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tilemcast_agents.tasks.energy import Energy
from tilemcast_env import ObservationLayout, Scenario
from tilemcast_env.toolkit import (
    EFFICIENCY_NATS,
    FRAME_FEATURES,
    VIEWER_FEATURES,
    Floats32,
    Ints,
    World,
    make_ladder,
    make_world,
)

SHARE_TASK = Energy.name


def ladder_suite(worlds: Sequence[World]) -> dict[str, World]:
    """The suite on which the time shares are learned: each world, and each level, at least once.

    Its size is a power of two, which divides the presets' `envs`. The high levels, which matter
    most, fill it up.
    """
    levels, suite = len(worlds[0].scenario.ladder_bps), {}
    for index in range(2 ** (max(len(worlds), levels) - 1).bit_length()):
        world, level = worlds[index % len(worlds)], (-1 - index) % levels
        rate_bps = world.scenario.ladder_bps[level]
        suite[f"{index}, at level {level}"] = make_world(world, rate_bps=rate_bps)
    return suite


class JointActions:
    """Makes `joint` actions from chosen levels, by adding an Energy actor's time shares.

    `scenarios` has one for each sub-env, or one for all. `share_actor` is that of a run on the
    `ladder_suite`.
    """

    def __init__(
        self,
        layout: ObservationLayout,
        scenarios: Sequence[Scenario],
        share_actor: Callable[[Floats32], Floats32],
        is_briefed: bool,
    ) -> None:
        self._layout, self._share_actor = layout, share_actor
        self._energy_layout = ObservationLayout(
            layout.viewers, (*VIEWER_FEATURES, "present"), FRAME_FEATURES
        )
        briefing = Energy.architecture.briefing_type(self._energy_layout, scenarios)
        self._inputs: Callable[[Floats32], Floats32] = briefing if is_briefed else np.asarray
        self._frames = np.array([scenario.frames for scenario in scenarios])
        self._segment_frames = np.array([min(s.segment_frames, s.frames) for s in scenarios])
        self._utility = np.array([make_ladder(scenario).utility for scenario in scenarios])
        rates_bps = np.array([scenario.ladder_bps for scenario in scenarios])
        self._below_top = np.log(rates_bps / rates_bps[:, -1:]) / EFFICIENCY_NATS
        self.levels = rates_bps.shape[1]

    def chosen(self, outputs: Floats32) -> Ints:
        """The levels that an actor's outputs pick.

        Those are (envs, levels) logits; or (envs, 1) in [-1, 1], cut into bins as the env cuts it.
        """
        if outputs.shape[1] > 1:
            return np.asarray(outputs.argmax(axis=1))
        bins = (outputs[:, 0] + 1) * (self.levels / 2)
        return np.asarray(bins.clip(0, self.levels - 1), np.int64)

    def __call__(self, observations: Floats32, chosen: Ints) -> Floats32:
        """The actions for a batch. A `chosen` level counts only at the start of a segment."""
        seen: dict[str, Any] = {"present": 1} | self._layout.split(observations)
        frame = self._frames - np.rint(seen["time_left"].astype(float) * self._frames)
        in_force = np.abs(self._utility - seen["utility"][:, None]).argmin(axis=1)
        levels = np.where(frame % self._segment_frames == 0, chosen, in_force)

        below_top = self._below_top[np.arange(len(levels)) % len(self._below_top), levels]
        seen["efficiency"] = seen["efficiency"] + below_top
        as_in_energy = np.empty((len(levels), self._energy_layout.size), np.float32)
        for name, place in self._energy_layout.split(as_in_energy).items():
            place[:] = seen[name]  # `snr` is at another power, but no share depends on it
        tilts = self._share_actor(self._inputs(as_in_energy)).clip(-1, 1)
        return np.column_stack([(2 * levels + 1) / self.levels - 1, tilts]).astype(np.float32)
