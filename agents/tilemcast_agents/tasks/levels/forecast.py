"""What a causal policy knows at the start of a segment, worked out from the observation alone.

Energies are in *fair frames*: 1 is the limit of a frame (Quality), or the budget divided by the
number of frames (Budget).
"""

from typing import Any, NamedTuple

import numpy as np

from tilemcast_agents.playing.setup import CoreEnv
from tilemcast_env.toolkit import (
    MAX_GAIN,
    MIN_GAIN,
    SNR_NATS,
    Floats,
    Ints32,
    least_energy_by_rate,
    make_ladder,
    unsquashed,
    write_loads,
)


class Outlook(NamedTuple):
    """Arrays are (envs, levels) or (envs, 1), so that they broadcast against the ladder."""

    present: Floats  # the energy of the present frame
    usual: Floats  # its energy if every viewer had its recent mean gain
    switch_cost: Floats
    frames: Floats  # in this segment
    frames_left: Floats
    energy_left: Floats  # infinite without a budget

    def segment(self, trust: float) -> Floats:
        """A forecast of this segment's energy a frame, with the weight `trust` on the present."""
        return self.present**trust * self.usual ** (1 - trust)


class Forecaster:
    def __init__(self, env: CoreEnv) -> None:
        self._world, self._layout = env.world, env.observation_layout
        self.ladder = make_ladder(env.scenario)

    def outlook(self, observations: Any) -> Outlook:
        seen = self._layout.split(np.atleast_2d(observations))
        features = {name: v.astype(float).reshape(len(v), -1) for name, v in seen.items()}
        directions = self._world.geometry.snap(360 * features["yaw"], 180 * features["pitch"])
        log_snr, frames = SNR_NATS * features["snr"], self._world.scenario.frames
        switch_size = np.abs(self.ladder.utility - features["utility"]) * (features["utility"] > 0)
        return Outlook(
            self._energies(directions, log_snr + unsquashed(features["gain"])),
            self._energies(directions, log_snr + unsquashed(features["mean_gain"])),
            self._world.scenario.switch_penalty * switch_size,
            np.rint(features["segment_left"] * self.ladder.segment_frames),
            np.rint(features["time_left"] * frames),
            features.get("budget_left", np.full_like(log_snr, np.inf)) * frames,
        )

    def _energies(self, directions: Ints32, log_snr: Floats) -> Floats:
        gains = np.exp(np.clip(log_snr, np.log(MIN_GAIN), np.log(MAX_GAIN)))
        loads = np.empty(gains.shape)
        write_loads(np.arange(len(gains)), self._world.masks, directions, gains, loads)
        return np.minimum(least_energy_by_rate(loads, gains, self.ladder.nats, 1.0, 1.0), 1e30)
