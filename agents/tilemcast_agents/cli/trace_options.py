"""The options that name recordings and say how to read them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_env import traces


def _traces(help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="Traces", **more)


Format = Annotated[traces.HeadFormat | None, _traces("Overrule the head format that is detected.")]
Video = Annotated[str | None, _traces("Which video, where a data set has several.")]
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
    "angle_unit": AngleUnit,
    "pitch_positive": PitchPositive,
    "channel_traces": Annotated[Path | None, _traces("Measured channels: a file or a folder.")],
    "channel_reading": ChannelReading,
    "channel_fading": Annotated[bool | None, _traces("Add fast fading to measured channels.")],
    "time_unit": TimeUnit,
    "encoding": Encoding,
    "decimal": Decimal,
}


def trace_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The scenario fields that the values of `TRACE_OPTIONS` set."""
    return {name: value for name, value in given.items() if value is not None}
