"""What a caller can say about a file, and how messages how_to_set it."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal, get_args

HeadFormat = Literal[
    "aggregated", "nasrabadi", "avtrack360", "corbillon", "jin2022_mansy", "wu", "table"
]
ChannelFormat = Literal["ucc5g", "table"]
ChannelReading = Literal["gain", "snr", "rsrp"]
AngleUnit = Literal["deg", "rad"]
TimeUnit = Literal["s", "ms", "us", "ns"]
PitchPositive = Literal["up", "down"]
Decimal = Literal[".", ","]

_CHOICES = {
    "format": get_args(HeadFormat),
    "reading": get_args(ChannelReading),
    "angle_unit": get_args(AngleUnit),
    "time_unit": get_args(TimeUnit),
    "pitch_positive": get_args(PitchPositive),
    "decimal": get_args(Decimal),
}


@dataclass(frozen=True)
class Options:
    """The keywords of both readers, checked."""

    frame_s: float
    format: HeadFormat | None = None
    video: str | None = None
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
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise ValueError(f"{name} must be one of {listed}, not {value!r}")


def how_to_set(option: str, *values: str) -> str:
    """Each value as a keyword and as a flag: `time_unit="ms" (--time-unit ms)`."""
    flag = "--" + option.replace("_", "-")
    return " or ".join(f'{option}="{value}" ({flag} {value})' for value in values)
