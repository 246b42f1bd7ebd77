"""Users' own view and channel models.

They are passed as objects, beside the scenario and never inside it, so that loading a scenario or
a run imports no code.
"""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.physics import power
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.sources import GainRange


class ViewModel(Protocol):
    """Pass one as `view_model=`."""

    def sample(self, rng: np.random.Generator, scenario: Scenario) -> tuple[ArrayLike, ArrayLike]:
        """One episode's yaw and pitch in degrees, each (frames, viewers). Draw only from `rng`."""


class ChannelModel(Protocol):
    """Pass one as `channel_model=`.

    It may also have the attributes `min_gain` and `max_gain`, bounds that no gain leaves. The
    highest safe rate needs the first, and both together give the default `action_scale`.
    """

    def sample(self, rng: np.random.Generator, scenario: Scenario) -> ArrayLike:
        """One episode's linear power gains, (frames, viewers). Draw only from `rng`."""


class PluggedSource:
    """Samples a whole episode at its first frame, and hands it out block by block."""

    def __init__(
        self, sample: Callable[[np.random.Generator], np.ndarray], frames: int, purpose: int
    ) -> None:
        self._sample = sample
        self._purpose = purpose
        self.memory_rows = frames

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        for row in rows[frame[rows] == 0]:
            memory[row] = self._sample(np.random.default_rng([int(keys[row]), self._purpose]))
        frames = np.minimum(frame[rows, None] + np.arange(out.shape[1]), self.memory_rows - 1)
        out[rows] = memory[rows[:, None], frames]


def plug_views(model: ViewModel, scenario: Scenario) -> PluggedSource:
    _must_sample("view_model", model)
    return PluggedSource(partial(_directions, model, scenario), scenario.frames, draws.VIEWS)


def plug_channel(model: ChannelModel, scenario: Scenario) -> tuple[PluggedSource, GainRange]:
    _must_sample("channel_model", model)
    bounds = getattr(model, "min_gain", power.MIN_GAIN), getattr(model, "max_gain", power.MAX_GAIN)
    checks.within("channel_model's min_gain and max_gain", bounds, power.MIN_GAIN, power.MAX_GAIN)
    gain_range = GainRange(*map(float, bounds))
    sample = partial(_gains, model, scenario, gain_range)
    return PluggedSource(sample, scenario.frames, draws.GAINS), gain_range


def _must_sample(name: str, model: object) -> None:
    if isinstance(model, type) or not callable(getattr(model, "sample", None)):
        raise ValueError(f"{name} must be an object with sample(rng, scenario), not {model!r}")


def _episode_table(name: str, values: ArrayLike, scenario: Scenario) -> Floats:
    table, shape = checks.real_array(name, values), (scenario.frames, scenario.viewers)
    if table.shape != shape:
        raise ValueError(f"{name} must have shape (frames, viewers) = {shape}, not {table.shape}")
    return table


def _directions(model: ViewModel, scenario: Scenario, rng: np.random.Generator) -> np.ndarray:
    angles = model.sample(rng, scenario)
    if not isinstance(angles, tuple | list | np.ndarray) or len(angles) != 2:
        raise ValueError("view_model.sample must return the pair (yaw_deg, pitch_deg)")
    return scenario._geometry.snap(
        _episode_table("view_model's yaw_deg", angles[0], scenario),
        _episode_table("view_model's pitch_deg", angles[1], scenario),
    )


def _gains(
    model: ChannelModel, scenario: Scenario, bounds: GainRange, rng: np.random.Generator
) -> Floats:
    name = "channel_model's gains"
    gains = _episode_table(name, model.sample(rng, scenario), scenario)
    return checks.within(name, gains, bounds.low * (1 - 1e-12), bounds.high * (1 + 1e-12))
