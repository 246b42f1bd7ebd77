"""What a caller can say about a file, and how messages name it."""

# ruff: noqa: RUF009 (`_option` makes a dataclass field, not a shared default)

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, Literal, NamedTuple, TypeAlias, get_args, get_origin

HeadFormat = Literal[
    "aggregated", "nasrabadi", "avtrack360", "corbillon", "jin2022_mansy", "wu", "sabre360", "table"
]
ChannelFormat = Literal["ucc5g", "ns3", "table"]
ChannelReading = Literal["gain", "snr", "rsrp"]
AngleUnit = Literal["deg", "rad"]
TimeUnit = Literal["s", "ms", "us", "100ns", "ns"]
PitchPositive = Literal["up", "down"]
Decimal = Literal[".", ","]
Axes = Literal["unity", "openxr", "unreal", "ros"]
Names: TypeAlias = str | int | Iterable[str | int]
ColumnTitles: TypeAlias = Mapping[str, str | int]

KINDS = ("head", "channel")  # of traces


class TraceOption(NamedTuple):
    """One option of the readers, as scenarios and the command line need to know it."""

    keyword: str  # of the readers
    annotation: Any
    kinds: tuple[str, ...]
    help: str
    setting: str  # the field of a scenario, in which {kind} is one of `kinds`

    @property
    def is_names(self) -> bool:
        return get_origin(self.annotation) is tuple

    @property
    def choices(self) -> tuple[str, ...]:
        """All the values that the option takes, if they are few."""
        literals = [part for part in get_args(self.annotation) if get_origin(part) is Literal]
        return get_args(literals[0]) if literals else ()


def _option(kind: str, help: str, setting: str | None = None) -> Any:
    kinds = KINDS if kind == "both" else (kind,)
    return field(metadata={"kinds": kinds, "help": help, "setting": setting})


@dataclass(frozen=True)
class Options:
    """The one table of trace options. Scenarios and the command line pass on what it lists."""

    frame_s: float
    format: HeadFormat | None = _option("head", "The head traces' format, if not as detected.")
    video: tuple[str, ...] = _option("head", "Which video, where there are several. Repeatable.")
    viewer_names: tuple[str, ...] = _option("head", "Use only this viewer. Repeatable.")
    axes: Axes | None = _option("head", "Whose axes the quaternions are in.")
    angle_unit: AngleUnit | None = _option("head", "The angles' unit, if the header has none.")
    pitch_positive: PitchPositive | None = _option("head", "Which way the file's pitch grows.")
    reading: ChannelReading | None = _option(
        "channel", "Which column becomes the gain.", "channel_reading"
    )
    recording_names: tuple[str, ...] = _option(
        "channel", "Use only this channel recording. Repeatable."
    )
    columns: ColumnTitles | None = _option(
        "both",
        "A column's title or position, as in yaw_rad=az or time_ms=1. Repeatable.",
        "{kind}_columns",
    )
    time_unit: TimeUnit | None = _option("both", "The times' unit, if the header has none.")
    sample_rate_hz: float | None = _option(
        "both", "Frames a second, for a table with frame numbers."
    )
    encoding: str | None = _option("both", "A file's encoding if not Unicode, as in cp1251.")
    decimal: Decimal | None = _option("both", "The decimal mark, where it is ambiguous.")


TRACE_OPTIONS = tuple(
    TraceOption(f.name, f.type, about["kinds"], about["help"], about["setting"] or f.name)
    for f in fields(Options)
    if (about := f.metadata)
)


def checked_options(given: Mapping[str, Any]) -> Options:
    """The options among a reader's arguments, which are `given` by keyword."""
    frame_s, rate = given["frame_s"], given.get("sample_rate_hz")
    if not isinstance(frame_s, Real) or not 1e-6 <= float(frame_s) < math.inf:
        raise ValueError(f"frame_s (--frame-s) must be 1e-6 s or more, not {frame_s!r}")
    is_number = isinstance(rate, Real) and not isinstance(rate, bool)
    if rate is not None and not (is_number and 0 < rate < 1e12):
        raise ValueError(f"sample_rate_hz (--sample-rate-hz) must be positive, not {rate!r}")
    values: dict[str, Any] = {"frame_s": frame_s}
    for option in TRACE_OPTIONS:
        keyword, value = option.keyword, given.get(option.keyword)
        if value is not None and option.choices and value not in option.choices:
            listed = ", ".join(map(repr, option.choices))
            raise ValueError(f"{keyword} must be one of {listed}, not {value!r}")
        values[keyword] = _as_names(keyword, value) if option.is_names else value
    return Options(**values)


def _as_names(option: str, names: Names | None) -> tuple[str, ...]:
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
