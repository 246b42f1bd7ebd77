"""Forecasts of each level's energy at the start of a segment, from the observation alone.

Energies are in *fair frames*: 1 is the limit of a frame (Quality), or the budget divided by the
number of frames (Budget).
"""

from typing import Any, NamedTuple

import numpy as np

from tilemcast_env import ObservationLayout
from tilemcast_env.toolkit import (
    EFFICIENCY_NATS,
    MAX_GAIN,
    MIN_GAIN,
    SNR_NATS,
    Floats,
    World,
    frame_table,
    least_energy_by_rate,
    loads_of,
    make_ladder,
    unsquashed,
)


class Outlook(NamedTuple):
    """What a policy knows at a segment's start. Arrays are (envs, levels) or (envs, 1)."""

    present: Floats  # the energy of the present frame
    usual: Floats  # its energy if every viewer had its recent mean gain
    switch_cost: Floats
    frames: Floats  # in this segment
    frames_left: Floats
    energy_left: Floats  # infinite without a budget

    def segment(self, trust: float) -> Floats:
        """A forecast of this segment's energy a frame, with the weight `trust` on the present."""
        return self.present**trust * self.usual ** (1 - trust)


Energies = tuple[Floats, Floats]
"""An outlook's `present` and `usual`. No action changes them."""


class Forecaster:
    def __init__(self, world: World, layout: ObservationLayout) -> None:
        self._world, self._layout = world, layout
        self.ladder, self.frames = make_ladder(world.scenario), world.scenario.frames

    def energies(self, observations: Any) -> Energies:
        """Each level's energy in the present frame, at the present gains and at the usual ones."""
        names = ("yaw", "pitch", "snr", "gain", "mean_gain", "load", "efficiency")
        seen, world = self._features(observations, *names), self._world
        directions = world.geometry.snap(360 * seen["yaw"], 180 * seen["pitch"])
        now, usual = (
            _gains(SNR_NATS * seen["snr"] + unsquashed(seen[k])) for k in ("gain", "mean_gain")
        )
        loads, usual_loads = (
            loads_of(world.masks, frame_table(directions, g, None)) for g in (now, usual)
        )
        if world.sums is not None:  # directions tell how many tiles, and only loads how heavy
            total = np.exp(EFFICIENCY_NATS * seen["efficiency"]) / self.ladder.nats[-1]
            loads = total * seen["load"]
            usual_loads *= total / usual_loads.sum(axis=1, keepdims=True)
        return self._energies(loads, now), self._energies(usual_loads, usual)

    def outlook(self, observations: Any, energies: Energies | None = None) -> Outlook:
        seen, scenario = (
            self._features(observations, *self._layout.frame_features),
            self._world.scenario,
        )
        switch_size = np.abs(self.ladder.utility - seen["utility"]) * (seen["utility"] > 0)
        return Outlook(
            *energies or self.energies(observations),
            scenario.switch_penalty * switch_size,
            np.rint(seen["segment_left"] * self.ladder.segment_frames),
            np.rint(seen["time_left"] * scenario.frames),
            seen.get("budget_left", np.full_like(seen["snr"], np.inf)) * scenario.frames,
        )

    def _features(self, observations: Any, *names: str) -> dict[str, Floats]:
        seen = self._layout.split(np.atleast_2d(observations))
        return {name: seen[name].astype(float).reshape(len(seen[name]), -1) for name in names}

    def _energies(self, loads: Floats, gains: Floats) -> Floats:
        return np.minimum(least_energy_by_rate(loads, gains, self.ladder.nats, 1.0, 1.0), 1e30)


def _gains(log_snr: Floats) -> Floats:
    return np.asarray(np.exp(np.clip(log_snr, np.log(MIN_GAIN), np.log(MAX_GAIN))))
