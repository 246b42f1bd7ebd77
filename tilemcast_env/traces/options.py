"""What a caller can say about a file, and how messages how_to_set it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, TypeAlias, get_args

HeadFormat = Literal[
    "aggregated", "nasrabadi", "avtrack360", "corbillon", "jin2022_mansy", "wu", "sabre360", "table"
]
ChannelFormat = Literal["ucc5g", "ns3", "table"]
ChannelReading = Literal["gain", "snr", "rsrp"]
AngleUnit = Literal["deg", "rad"]
TimeUnit = Literal["s", "ms", "us", "ns"]
PitchPositive = Literal["up", "down"]
Decimal = Literal[".", ","]
Axes = Literal["unity", "openxr"]
Names: TypeAlias = str | int | Iterable[str | int]
ColumnTitles: TypeAlias = Mapping[str, str | int]

_CHOICES = {
    "format": get_args(HeadFormat),
    "reading": get_args(ChannelReading),
    "angle_unit": get_args(AngleUnit),
    "time_unit": get_args(TimeUnit),
    "pitch_positive": get_args(PitchPositive),
    "decimal": get_args(Decimal),
    "axes": get_args(Axes),
}


@dataclass(frozen=True)
class Options:
    """The keywords of both readers, checked."""

    frame_s: float
    format: HeadFormat | None = None
    videos: tuple[str, ...] = ()
    names: tuple[str, ...] = ()  # of the viewers or recordings to keep
    columns: ColumnTitles = field(default_factory=dict)
    axes: Axes | None = None
    sample_rate_hz: float | None = None
    reading: ChannelReading | None = None
    angle_unit: AngleUnit | None = None
    time_unit: TimeUnit | None = None
    pitch_positive: PitchPositive | None = None
    encoding: str | None = None
    decimal: Decimal | None = None

    def __post_init__(self) -> None:
        frame_s: object = self.frame_s
        if not isinstance(frame_s, Real) or not 1e-6 <= float(frame_s) < math.inf:
            raise ValueError(f"frame_s (--frame-s) must be 1e-6 s or more, not {frame_s!r}")
        rate: object = self.sample_rate_hz
        is_number = isinstance(rate, Real) and not isinstance(rate, bool)
        if self.sample_rate_hz is not None and not (is_number and 0 < self.sample_rate_hz < 1e12):
            raise ValueError(f"sample_rate_hz (--sample-rate-hz) must be positive, not {rate!r}")
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{name} must be one of {listed}, not {value!r}")


def as_names(option: str, names: Names | None) -> tuple[str, ...]:
    """One name or number, or several, as distinct texts."""
    if names is None:
        return ()
    if isinstance(names, str) or not isinstance(names, Iterable):
        return (str(names),)
    texts = tuple(dict.fromkeys(map(str, names)))
    if not texts:
        raise ValueError(f"{option} is an empty list; name at least one, or leave it out")
    return texts


def how_to_set(option: str, *values: str | int) -> str:
    """Each value as a keyword and as a flag: `time_unit="ms" (--time-unit ms)`."""
    flag = "--" + option.replace("_", "-")
    literals = [f'"{value}"' if isinstance(value, str) else value for value in values]
    pairs = zip(literals, values, strict=True)
    return " or ".join(f"{option}={literal} ({flag} {value})" for literal, value in pairs)


def how_to_name(**titles: str) -> str:
    """`columns` as a keyword and as flags: `columns={"yaw": "az"} (--column yaw="az")`."""
    pairs = ", ".join(f'"{role}": "{title}"' for role, title in titles.items())
    flags = " ".join(f'--column {role}="{title}"' for role, title in titles.items())
    return f"columns={{{pairs}}} ({flags})"
