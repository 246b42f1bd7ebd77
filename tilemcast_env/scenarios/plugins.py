"""Users' own view and channel models.

They are passed as objects, beside the scenario and never inside it, so that loading a scenario or
a run imports no code.
"""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.physics.power import MAX_GAIN, MIN_GAIN
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.sources import GainRange


class ViewModel(Protocol):
    """Your own model of where viewers look: any object with `sample`, passed as `view_model=`.

    Example:
        >>> class RandomYaw:
        ...     def sample(self, rng, scenario):
        ...         yaw_deg = rng.uniform(-180, 180, (scenario.frames, scenario.viewers))
        ...         return yaw_deg, 0 * yaw_deg
        >>> observation, info = gym.make("TileMcast/Delayed-v0", view_model=RandomYaw()).reset()
    """

    def sample(self, rng: np.random.Generator, scenario: Scenario) -> tuple[ArrayLike, ArrayLike]:
        """Draw one episode's viewing directions.

        Args:
            rng: the source of all randomness, so that a seed repeats its episode.
            scenario: the env's, with its `frames`, `viewers` and `frame_s`.

        Returns:
            The yaw and the pitch in degrees, each (frames, viewers).
        """


class ChannelModel(Protocol):
    """Your own channel model: any object with `sample`, passed as `channel_model=`.

    It may also have the attributes `min_gain` and `max_gain`, bounds that no gain leaves.
    `safe_rate` needs the first, and both together give the default `action_scale`.

    Example:
        >>> class Rayleigh:
        ...     def sample(self, rng, scenario):
        ...         return rng.exponential(1e-10, (scenario.frames, scenario.viewers))
        >>> observation, info = gym.make("TileMcast/Delayed-v0", channel_model=Rayleigh()).reset()
    """

    def sample(self, rng: np.random.Generator, scenario: Scenario) -> ArrayLike:
        """Draw one episode's channels.

        Args:
            rng: the source of all randomness, so that a seed repeats its episode.
            scenario: the env's, with its `frames`, `viewers` and `frame_s`.

        Returns:
            Linear channel power gains, (frames, viewers).
        """


class _Plugged(ABC):
    """Samples a whole episode at its first frame, and hands it out block by block."""

    def __init__(self, name: str, model: Any, scenario: Scenario, purpose: int) -> None:
        if isinstance(model, type) or not callable(getattr(model, "sample", None)):
            raise ValueError(f"{name} must be an object with sample(rng, scenario), not {model!r}")
        self._model, self._scenario, self._purpose = model, scenario, purpose
        self.memory_rows = scenario.frames

    @abstractmethod
    def _checked(self, sampled: Any) -> np.ndarray:
        """(frames, viewers), from what the model returned."""

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: np.ndarray) -> None:
        for row in rows[frame[rows] == 0]:
            rng = np.random.default_rng([int(keys[row]), self._purpose])
            memory[row] = self._checked(self._model.sample(rng, self._scenario))
        frames = np.minimum(frame[rows, None] + np.arange(out.shape[1]), self.memory_rows - 1)
        out[rows] = memory[rows[:, None], frames]


class PluggedViews(_Plugged):
    def __init__(self, model: ViewModel, scenario: Scenario) -> None:
        super().__init__("view_model", model, scenario, draws.VIEWS)

    def _checked(self, sampled: Any) -> np.ndarray:
        if not isinstance(sampled, tuple | list | np.ndarray) or len(sampled) != 2:
            raise ValueError("view_model.sample must return the pair (yaw_deg, pitch_deg)")
        yaw_deg = _episode_table("view_model's yaw_deg", sampled[0], self._scenario)
        pitch_deg = _episode_table("view_model's pitch_deg", sampled[1], self._scenario)
        return self._scenario._geometry.snap(yaw_deg, pitch_deg)


class PluggedGains(_Plugged):
    def __init__(self, model: ChannelModel, scenario: Scenario) -> None:
        super().__init__("channel_model", model, scenario, draws.GAINS)
        bounds = getattr(model, "min_gain", MIN_GAIN), getattr(model, "max_gain", MAX_GAIN)
        checks.within("channel_model's min_gain and max_gain", bounds, MIN_GAIN, MAX_GAIN)
        self.gain_range = GainRange(*map(float, bounds))

    def _checked(self, sampled: Any) -> Floats:
        name, (low, high) = "channel_model's gains", self.gain_range
        gains = _episode_table(name, sampled, self._scenario)
        return checks.within(name, gains, low * (1 - 1e-12), high * (1 + 1e-12))


def _episode_table(name: str, values: ArrayLike, scenario: Scenario) -> Floats:
    table, shape = checks.real_array(name, values), (scenario.frames, scenario.viewers)
    if table.shape != shape:
        raise ValueError(f"{name} must have shape (frames, viewers) = {shape}, not {table.shape}")
    return table
