"""The options that name recordings and say how to read them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_env import traces

_KINDS = ("head", "channel")


def _traces(help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="Traces", **more)


Format = Annotated[traces.HeadFormat | None, _traces("Overrule the head format that is detected.")]
Video = Annotated[list[str] | None, _traces("Which video, where there are several. Repeatable.")]
ViewerName = Annotated[list[str] | None, _traces("Use only this viewer. Repeatable.")]
RecordingName = Annotated[list[str] | None, _traces("Use only this channel recording. Repeatable.")]
Column = Annotated[
    list[str] | None,
    _traces(
        "A column's title or position, as in yaw_rad=az or time_ms=1. Repeatable.",
        metavar="ROLE=TITLE",
    ),
]
Axes = Annotated[traces.Axes | None, _traces("Whose axes the quaternions are in.")]
SampleRate = Annotated[float | None, _traces("Frames a second, for a table with frame numbers.")]
AngleUnit = Annotated[traces.AngleUnit | None, _traces("For a table that does not name it.")]
TimeUnit = Annotated[traces.TimeUnit | None, _traces("For a table that does not name it.")]
PitchPositive = Annotated[traces.PitchPositive | None, _traces("Which way the file's pitch grows.")]
Encoding = Annotated[str | None, _traces("For text that is not Unicode, as in cp1251.")]
Decimal = Annotated[traces.Decimal | None, _traces("The decimal mark, where it is ambiguous.")]
ChannelReading = Annotated[traces.ChannelReading | None, _traces("Which column becomes the gain.")]

TRACE_OPTIONS = {
    "head_traces": Annotated[Path | None, _traces("Recorded head motion: a file or a folder.")],
    "format": Format,
    "video": Video,
    "viewer_name": ViewerName,
    "axes": Axes,
    "angle_unit": AngleUnit,
    "pitch_positive": PitchPositive,
    "channel_traces": Annotated[Path | None, _traces("Measured channels: a file or a folder.")],
    "channel_reading": ChannelReading,
    "recording_name": RecordingName,
    "channel_fading": Annotated[bool | None, _traces("Add fast fading to measured channels.")],
    "column": Column,
    "time_unit": TimeUnit,
    "sample_rate_hz": SampleRate,
    "encoding": Encoding,
    "decimal": Decimal,
}


def trace_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario fields that the values of `TRACE_OPTIONS` set."""
    fields = {name: value for name, value in given.items() if value not in (None, [], ())}
    for flag in ("viewer_name", "recording_name"):
        if flag in fields:
            fields[f"{flag}s"] = fields.pop(flag)
    given_kinds = {kind for kind in _KINDS if f"{kind}_traces" in fields}
    titles = column_titles(fields.pop("column", None))
    return fields | _columns_by_kind(titles, given_kinds)


def column_titles(flags: Sequence[str] | None) -> dict[str, str]:
    """The values of `--column`, as titles by role."""
    titles: dict[str, str] = {}
    for flag in flags or ():
        role, equals, title = (part.strip() for part in flag.partition("="))
        if not equals or role in titles:
            raise ValueError(f"--column expects ROLE=TITLE, with each role once, not {flag!r}")
        titles[role] = title
    return titles


def _columns_by_kind(titles: Mapping[str, str], given_kinds: set[str]) -> dict[str, dict[str, str]]:
    """Both kinds have a time and a viewer, so a prefix or the other flags must say whose it is."""
    kinds = {}
    for key in titles:
        prefix = key.partition(".")[0]
        kinds[key] = {prefix} if prefix in _KINDS else traces.column_kinds(key)
    named_kinds = {kind for options in kinds.values() if len(options) == 1 for kind in options}
    fields: dict[str, dict[str, str]] = {}
    for key, title in titles.items():
        choices = [k for k in (kinds[key], given_kinds, named_kinds) if len(k) == 1]
        if not choices:
            raise ValueError(
                f"--column {key} could be for head or channel traces; "
                f"write head.{key} or channel.{key}"
            )
        [kind] = choices[0]
        fields.setdefault(f"{kind}_columns", {})[key.removeprefix(f"{kind}.")] = title
    return fields
