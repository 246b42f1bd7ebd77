"""Channel gains: the paper's finite set, and a cell with path loss, shadowing and fading."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.kernels.vector_math import exp, log
from tilemcast_env.physics import power
from tilemcast_env.scenarios import draws
from tilemcast_env.scenarios.draws import (
    gauss_markov,
    random_bits,
    uniform,
    write_normal_pairs,
    write_normals,
)
from tilemcast_env.scenarios.fields import Gain, NonNegative, Positive, Real, Settings
from tilemcast_env.scenarios.sources import GainRange, IndependentDraws, Source

_NATS_PER_DB = math.log(10) / 10
_FADING_CEILING = 10.0  # passed once in 22,000 frames; it gives measured gains an upper bound


class DiscreteChannel(Settings):
    """Every frame, each viewer draws one of `gains`; equally often unless `probabilities` say."""

    kind: Literal["discrete"] = "discrete"
    gains: Annotated[tuple[Gain, ...], Field(min_length=1)] = (0.5e-6, 1.5e-6)
    probabilities: tuple[Positive, ...] | None = None

    @model_validator(mode="after")
    def _probabilities_fit(self) -> Self:
        chances = self.probabilities
        if chances is not None and len(chances) != len(self.gains):
            raise ValueError(f"{len(self.gains)} gains but {len(chances)} probabilities")
        if chances is not None and abs(sum(chances) - 1) > 1e-6:
            raise ValueError(f"probabilities sum to {sum(chances):g}, not 1")
        return self


class CellChannel(Settings):
    """Viewers stand uniformly in a ring; log-normal shadowing and Rayleigh fading vary in time.

    Without a floor the mean energy would be infinite. Fading has one, and the whole gain stays
    between `fade_margin_db` below the cell edge's path gain and `dynamic_range_db` above that.
    """

    kind: Literal["cell"] = "cell"
    inner_radius_m: Annotated[Real, Field(ge=1e-3)] = 10.0
    radius_m: Annotated[Positive, Field(le=1e8)] = 50.0
    path_loss_exponent: Annotated[NonNegative, Field(le=10)] = 3.5
    gain_at_1m_db: Annotated[Real, Field(ge=-500, le=500)] = -40.0
    shadowing_db: Annotated[NonNegative, Field(le=50)] = 6.0
    shadowing_time_s: Positive = 4.0
    fading_time_s: Positive = 0.3
    fading_floor_db: Annotated[Real, Field(ge=-200, le=0)] = -20.0
    fade_margin_db: Annotated[NonNegative, Field(le=200)] = 25.0
    dynamic_range_db: Annotated[NonNegative, Field(le=400)] = 43.0

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.inner_radius_m > self.radius_m:
            raise ValueError(
                f"inner_radius_m {self.inner_radius_m} exceeds radius_m {self.radius_m}; set both"
            )
        low, high = gain_range(self)
        if low < power.MIN_GAIN or high > power.MAX_GAIN:
            raise ValueError(f"gains would span {low:.3g} to {high:.3g}, beyond 1e-50 to 1e50")
        return self


def _path_gain(cell: CellChannel, distance_m: float, extra_db: float = 0.0) -> float:
    at_1m = math.pow(10, (cell.gain_at_1m_db + extra_db) / 10)
    return at_1m / math.pow(distance_m, cell.path_loss_exponent)


def _chances(channel: DiscreteChannel) -> Floats:
    return np.array(channel.probabilities or [1 / len(channel.gains)] * len(channel.gains))


def gain_range(channel: DiscreteChannel | CellChannel) -> GainRange:
    if isinstance(channel, DiscreteChannel):
        return GainRange(min(channel.gains), max(channel.gains))
    low = _path_gain(channel, channel.radius_m, -channel.fade_margin_db)
    return GainRange(low, low * 10 ** (channel.dynamic_range_db / 10))


def median_gain(channel: DiscreteChannel | CellChannel) -> float:
    """The typical gain before fading. Between two middle gains it lies halfway."""
    if isinstance(channel, CellChannel):
        return _path_gain(channel, math.hypot(channel.inner_radius_m, channel.radius_m) / 2**0.5)
    middle = np.quantile(
        channel.gains, [0.5 - 1e-9, 0.5 + 1e-9], weights=_chances(channel), method="inverted_cdf"
    )
    return float(middle.mean())


def channel_source(channel: DiscreteChannel | CellChannel, frame_s: float) -> Source:
    if isinstance(channel, CellChannel):
        return _CellGains(channel, frame_s)
    return IndependentDraws(np.array(channel.gains), _chances(channel), draws.GAINS)


class Fading:
    """Multiplies gains by a cell's floored Rayleigh fading. It uses the last two rows of memory."""

    memory_rows = 2

    def __init__(self, cell: CellChannel, frame_s: float) -> None:
        self._kept = math.exp(-frame_s / cell.fading_time_s)
        self._floor = 10 ** (cell.fading_floor_db / 10)

    def widened(self, bounds: GainRange) -> GainRange:
        return GainRange(bounds.low * self._floor, bounds.high * _FADING_CEILING)

    def apply(
        self, rows: Ints, keys: Words, frame: Ints, memory: Floats, gains: Floats, bounds: GainRange
    ) -> None:
        _fade(rows, keys, frame, memory, gains, self._kept, self._floor, *bounds)


@kernel
def _fade(
    rows: Ints,
    keys: Words,
    frame: Ints,
    memory: Floats,
    gains: Floats,
    kept: float,
    floor: float,
    low: float,
    high: float,
) -> None:
    flat = gains.reshape(len(gains), -1)
    real, imaginary, viewers = np.empty(flat.shape[1]), np.empty(flat.shape[1]), gains.shape[2]
    for row in rows.view(np.uint64):
        key = random_bits(keys[row], draws.FADING)
        write_normal_pairs(key, frame[row] * viewers, real, imaginary)
        gauss_markov(real, kept, memory[row, -2], frame[row] == 0)
        gauss_markov(imaginary, kept, memory[row, -1], frame[row] == 0)
        own = flat[row]
        for i in range(len(real)):
            fading = 0.5 * (real[i] * real[i] + imaginary[i] * imaginary[i])
            gain = own[i] * min(max(fading, floor), _FADING_CEILING)
            own[i] = min(max(gain, low), high)


class _CellGains:
    memory_rows = 2 + Fading.memory_rows  # shadowing, and the log path gain

    def __init__(self, cell: CellChannel, frame_s: float) -> None:
        self._fading = Fading(cell, frame_s)
        self._bounds = gain_range(cell)
        self._constants = (
            (cell.inner_radius_m**2, cell.radius_m**2),
            (cell.gain_at_1m_db * _NATS_PER_DB, cell.path_loss_exponent),
            cell.shadowing_db * _NATS_PER_DB,
            math.exp(-frame_s / cell.shadowing_time_s),
        )

    def draw(self, rows: Ints, keys: Words, frame: Ints, memory: Floats, out: Floats) -> None:
        _draw_slow_gains(rows, keys, frame, memory, out, *self._constants)
        self._fading.apply(rows, keys, frame, memory, out, self._bounds)


@kernel
def _draw_slow_gains(
    rows: Ints,
    keys: Words,
    frame: Ints,
    memory: Floats,
    out: Floats,
    ring_m2: tuple[float, float],
    path: tuple[float, float],
    shadowing: float,
    kept: float,
) -> None:
    _, block, viewers = out.shape
    flat = out.reshape(len(out), -1)
    (inner_m2, outer_m2), (log_gain_at_1m, exponent) = ring_m2, path
    level = np.empty(block * viewers)
    for row in rows.view(np.uint64):
        places = random_bits(keys[row], draws.PLACES)
        for viewer in range(0 if frame[row] else viewers):
            square_m2 = inner_m2 + (outer_m2 - inner_m2) * uniform(places, viewer)
            memory[row, 1, viewer] = log_gain_at_1m - 0.5 * exponent * log(square_m2)
        write_normals(random_bits(keys[row], draws.GAINS), frame[row] * viewers, level)
        gauss_markov(level, kept, memory[row, 0], frame[row] == 0)
        log_path_gains, own = memory[row, 1], flat[row]
        for step in range(block):
            for viewer in range(viewers):
                at = np.uint64(step * viewers + viewer)
                level[at] = log_path_gains[viewer] + shadowing * level[at]
        for i in range(len(level)):
            own[i] = exp(level[i])
