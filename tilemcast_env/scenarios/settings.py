"""The scenario: every setting of the system and of its tasks."""

import math
import os
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics import power
from tilemcast_env.physics.tiles import Geometry, tile_counts, tile_masks
from tilemcast_env.scenarios.channels import CellChannel, DiscreteChannel, gain_range
from tilemcast_env.scenarios.fields import Count, Gain, NonNegative, Positive, Real, Settings, Whole
from tilemcast_env.scenarios.views import CrowdViews, ZipfViews
from tilemcast_env.traces import (
    AngleUnit,
    Axes,
    ChannelReading,
    Decimal,
    HeadFormat,
    PitchPositive,
    TimeUnit,
    column_kinds,
)
from tilemcast_env.traces.recording import name_order

PATH_FIELDS = ("head_traces", "channel_traces", "tile_sizes")
MOST_VIEWERS = 100_000
MOST_FRAMES = 10_000_000
MOST_TILES = 65_536
MOST_DIRECTIONS = 1_100_000
MOST_DIRECTION_TILE_PAIRS = 2_000_000_000
MOST_LEVELS = 64
MOST_DELAY_FRAMES = 10_000
MOST_HISTORY_FRAMES = 64
# The oracles take returns within 1e-11 of each other for equal, which must be small beside a table.
LEAST_TOP_UTILITY = 1e-6


def _path_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _name_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | np.integer) else value


def _name_list(value: Any) -> tuple[str, ...]:
    """One name or number, or several."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    names = [_name_text(name) for name in (value if is_several else [value])]
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"must be a name or a number, or a list of them, not {value!r:.60}")
    return tuple(sorted(set(names), key=name_order))


def _one_or_more_names(value: Any) -> str | tuple[str, ...]:
    names = _name_list(value)
    return names[0] if len(names) == 1 else names


class _Titles(dict[str, str]):
    """Column titles by role, which leave a scenario hashable."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


_Names = Annotated[tuple[str, ...], BeforeValidator(_name_list)]
_Columns = Annotated[
    dict[str, Annotated[str, BeforeValidator(_name_text)]], AfterValidator(_Titles)
]
_Path = Annotated[str, BeforeValidator(_path_text), Field(min_length=1)]
_Views = Annotated[ZipfViews | CrowdViews, Field(discriminator="kind")]
_Channel = Annotated[DiscreteChannel | CellChannel, Field(discriminator="kind")]
_Ladder = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MOST_LEVELS)]
_Energy = Annotated[Positive, Field(ge=1e-100, le=1e290)]
_Penalty = Annotated[NonNegative, Field(le=1e6)]
_Delay = Annotated[Whole, Field(ge=0, le=MOST_DELAY_FRAMES)]


class Scenario(Settings):
    """All parameters of the simulated system, validated and frozen. The defaults are the paper's.

    Make one with `load_scenario`. Each field is also a keyword of `gym.make`. The manual's page
    "Scenario fields" (docs/reference/scenario-fields.md) gives them all. They describe:

    - the episode, as `viewers`, `frames` and `frame_s`;
    - the link, as `bandwidth_hz`, `noise_w` or `noise_dbm_per_hz`, and the model `channel`;
    - the tiles and viewports, as `rows`, `columns`, `fov_width_deg`, and the model `views`;
    - the video, as `rate_bps`, the quality levels `ladder_bps` and their QoE `utility`;
    - the tasks, as `energy_limit_j`, `energy_budget_j`, `outage_penalty` and `view_delay_frames`;
    - recordings, as `head_traces`, `channel_traces` and `tile_sizes`, and how to read them.

    Example:
        >>> tm.load_scenario("cell").bandwidth_hz
        10000000.0
    """

    viewers: Annotated[Count, Field(le=MOST_VIEWERS)] = 3
    frames: Annotated[Count, Field(le=MOST_FRAMES)] = 100
    frame_s: Annotated[Positive, Field(ge=1e-9, le=1e6)] = 0.1
    rate_bps: Positive = 30561.0
    bandwidth_hz: Positive = 1e7
    noise_w: Annotated[Positive, Field(ge=power.MIN_NOISE_W, le=power.MAX_NOISE_W)] = 1e-9
    noise_dbm_per_hz: Annotated[Real, Field(ge=-300, le=100)] | None = None

    columns: Count = 30
    rows: Count = 15
    yaw_directions: Count = 36
    pitch_directions: Count = 2
    fov_width_deg: Annotated[Real, Field(ge=0.01, le=360)] = 100.0
    fov_height_deg: Annotated[Real, Field(ge=0.01, le=180)] = 100.0
    margin_deg: Annotated[NonNegative, Field(le=180)] = 15.0
    viewport: Literal["rectangle", "sphere"] = "rectangle"

    views: _Views = Field(default_factory=ZipfViews)
    channel: _Channel = Field(default_factory=DiscreteChannel)

    head_traces: _Path | None = None
    format: HeadFormat | None = None
    video: Annotated[str | tuple[str, ...], BeforeValidator(_one_or_more_names)] | None = None
    viewer_names: _Names | None = None
    head_columns: _Columns | None = None
    axes: Axes | None = None
    angle_unit: AngleUnit | None = None
    pitch_positive: PitchPositive | None = None
    channel_traces: _Path | None = None
    channel_reading: ChannelReading | None = None
    recording_names: _Names | None = None
    channel_columns: _Columns | None = None
    channel_median_gain: Gain | None = None
    channel_fading: bool = False
    time_unit: TimeUnit | None = None
    sample_rate_hz: Positive | None = None
    encoding: str | None = None
    decimal: Decimal | None = None
    tile_sizes: _Path | None = None

    ladder_bps: _Ladder = (30561.0, 75e3, 150e3, 250e3, 325e3, 400e3)
    utility: tuple[Annotated[Positive, Field(le=1)], ...] | None = None
    segment_frames: Count = 5
    energy_limit_j: _Energy = 0.1
    energy_budget_j: _Energy = 5.0
    switch_penalty: _Penalty = 1.0
    outage_penalty: _Penalty = 1.0

    view_delay_frames: _Delay = 5
    channel_delay_frames: _Delay = 1
    history_frames: Annotated[Count, Field(le=MOST_HISTORY_FRAMES)] = 4

    @classmethod
    def _names_to_suggest(cls) -> tuple[str, ...]:
        return FIELD_NAMES

    @model_validator(mode="before")
    @classmethod
    def _with_noise_of_band(cls, fields: dict[str, Any]) -> dict[str, Any]:
        """With the `noise_w` that `noise_dbm_per_hz` sets. A saved scenario holds both."""
        try:
            bandwidth_hz = fields.get("bandwidth_hz", cls.model_fields["bandwidth_hz"].default)
            noise_w = 10 ** (float(fields["noise_dbm_per_hz"]) / 10 - 3) * float(bandwidth_hz)
            stated_w = float(fields.get("noise_w", noise_w))
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            return fields  # it is not set, or a field's own check will name the cause
        if abs(stated_w - noise_w) > 1e-12 * abs(noise_w):
            raise ValueError(
                "give noise_w or noise_dbm_per_hz, not both: over this bandwidth, "
                f"{fields['noise_dbm_per_hz']} dBm/Hz is {noise_w:g} W, but noise_w is {stated_w:g}"
            )
        return {"noise_w": noise_w, **fields}

    @field_validator("ladder_bps", "utility")
    @classmethod
    def _rises(cls, by_level: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if by_level and any(low >= high for low, high in pairwise(by_level)):
            raise ValueError(f"must rise from level to level, but is {list(by_level)}")
        return by_level

    @model_validator(mode="after")
    def _utility_fits_the_ladder(self) -> Self:
        if self.utility is not None and len(self.utility) != len(self.ladder_bps):
            raise ValueError(
                f"utility needs a value for each of the {len(self.ladder_bps)} levels of "
                f"ladder_bps, but has {len(self.utility)}"
            )
        if self.utility and self.utility[-1] < LEAST_TOP_UTILITY:
            raise ValueError(
                f"utility must reach at least {LEAST_TOP_UTILITY:g}, or the oracles cannot tell "
                "its levels apart. Scale it up, and outage_penalty with it"
            )
        return self

    @field_validator("columns", mode="before")
    @classmethod
    def _counts_tiles(cls, columns: Any) -> Any:
        if isinstance(columns, Mapping):
            raise ValueError("counts tiles; for a trace file, say head_columns or channel_columns")
        return columns

    @field_validator("head_columns", "channel_columns")
    @classmethod
    def _roles_exist(cls, titles: _Titles | None, info: ValidationInfo) -> _Titles | None:
        kind = str(info.field_name).removesuffix("_columns")
        for key in titles or ():
            if kind not in column_kinds(key):
                raise ValueError(f"{key} is no column of {kind} traces")
        return titles or None

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        geometry = self._geometry
        for what, size, limit in (
            ("columns x rows", geometry.tiles, MOST_TILES),
            ("yaw_directions x pitch_directions", geometry.directions, MOST_DIRECTIONS),
            ("directions x tiles", geometry.directions * geometry.tiles, MOST_DIRECTION_TILE_PAIRS),
        ):
            if size > limit:
                raise ValueError(f"{what} is {size:,}, and the limit is {limit:,}")
        if self.viewport == "sphere" and max(geometry.width_deg, geometry.height_deg) >= 180:
            raise ValueError(
                "a sphere viewport must be under 180 degrees, but the field of view with "
                f"margin_deg is {geometry.width_deg:g} x {geometry.height_deg:g}"
            )
        must_hold_energies(self, "rate_bps", self.rate_bps, gain_range(self.channel).low)
        return self

    @property
    def _geometry(self) -> Geometry:
        return Geometry(
            self.columns,
            self.rows,
            self.yaw_directions,
            self.pitch_directions,
            self.fov_width_deg + 2 * self.margin_deg,
            self.fov_height_deg + 2 * self.margin_deg,
            self.viewport,
        )


# For suggestions: the fields, and those inside them as `channel.radius_m`.
FIELD_NAMES = tuple(Scenario.model_fields) + tuple(
    f"{part}.{field}"
    for part in ("views", "channel")
    for kind in get_args(Scenario.model_fields[part].annotation)
    for field in kind.model_fields
)


def must_hold_energies(
    scenario: Scenario, field: str, rate_bps: float, min_gain: float, weights: Floats | None = None
) -> None:
    """Refuse a rate at which the worst frame's energy, or the lightest load, leaves the floats."""
    nats = power.nats_per_tile(rate_bps, scenario.bandwidth_hz)
    weights = np.ones((1, scenario.rows, scenario.columns)) if weights is None else weights
    if nats * weights.min() < power.MIN_NATS:
        raise ValueError(f"{field} {rate_bps:g} is too small: its load underflows a float")
    scale = max(scenario.frame_s, 1.0) * scenario.noise_w / min_gain
    most_nats = math.log(power.MAX_ENERGY_J / 1e4) - math.log(max(scale, 1.0))
    tiles = float(weights.sum(axis=(1, 2)).max())
    if nats * tiles > most_nats:  # only now is the closer bound worth building the masks for
        largest_view = int(tile_counts(tile_masks(scenario._geometry)).max())
        tiles = min(tiles, scenario.viewers * largest_view * float(weights.max()))
    if nats * tiles > most_nats:
        raise ValueError(
            f"{field} {rate_bps:g} overflows: {tiles:g} tiles need {nats * tiles / math.log(2):.4g}"
            " bit/s/Hz, and no float holds that energy. Lower the rate or raise bandwidth_hz"
        )
