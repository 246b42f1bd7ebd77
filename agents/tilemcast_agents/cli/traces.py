"""`tilemcast traces`: what a trace file holds, and what reading it assumed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.cli.trace_options import flags_only_for, reader_keywords, with_reader_flags
from tilemcast_agents.files import csv_text, write_figure
from tilemcast_env.traces import (
    ChannelTraces,
    HeadTraces,
    holds_channels,
    read_channel_traces,
    read_head_traces,
)

_LEVEL_TITLES = {"gain": "gain_db", "snr": "snr_db", "rsrp": "rsrp_dbm"}
_NAMES_SHOWN = 12


@with_reader_flags
def traces(
    path: Annotated[Path, typer.Argument(help="A file or folder of head motion or channels.")],
    csv: Annotated[
        bool, typer.Option("--csv", help="Print the recorded frames as a table instead.")
    ] = False,
    heat_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw where people looked (.png, .pdf or .svg)."),
    ] = None,
    frame_s: Annotated[float, typer.Option(help="Seconds from one frame to the next.")] = 0.1,
    **flags: Any,
) -> None:
    """Show what is read from head or channel traces, and what was assumed or dropped."""
    for_heads, for_channels = reader_keywords(flags, "head"), reader_keywords(flags, "channel")
    is_for_channels = bool(flags_only_for("channel", flags))
    if for_heads["format"] is None and not is_for_channels:
        is_for_channels = holds_channels(
            path, encoding=flags["encoding"], columns=for_heads["columns"]
        )
    result: HeadTraces | ChannelTraces
    if is_for_channels:
        if head_flags := ["--heat-map"] if heat_map else flags_only_for("head", flags):
            raise ValueError(f"{head_flags[0]} is for head motion, not for channel traces")
        result = read_channel_traces(path, frame_s=frame_s, **for_channels)
    else:
        result = read_head_traces(path, frame_s=frame_s, **for_heads)
        if heat_map:
            from tilemcast_env.render.heat_map import heat_map as draw_heat_map

            write_figure(heat_map, draw_heat_map(result))
    if csv:
        # As bytes, so that the table is UTF-8 whatever the terminal's code page.
        typer.echo(_table(result).encode(), nl=False)
    else:
        show("\n".join(_summary(result)))
    for note in result.notes:
        (tell if csv else show)(f"note: {note}")


def _names(result: HeadTraces | ChannelTraces) -> Sequence[str]:
    return result.viewers if isinstance(result, HeadTraces) else result.recordings


def _summary(result: HeadTraces | ChannelTraces) -> Iterator[str]:
    names, frames = _names(result), len(result.recorded)
    shown = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
    if isinstance(result, HeadTraces):
        yield f"format      {result.format} (head motion)"
        if videos := [video for video in dict.fromkeys(result.videos) if video is not None]:
            yield f"video       {', '.join(videos)}"
        yield f"viewers     {len(names)}: {shown}"
        yield f"yaw         {_spread(result.yaw_deg[result.recorded])} degrees"
        yield f"pitch       {_spread(result.pitch_deg[result.recorded])} degrees"
    else:
        unit = "dBm" if result.reading == "rsrp" else "dB"
        yield f"format      {result.format} (channels)"
        yield f"recordings  {len(names)}: {shown}"
        yield f"{result.reading:<12}{_spread(result.level_db[result.recorded])} {unit}"
    duration_s = (frames - 1) * result.frame_s
    yield f"duration    {duration_s:g} s: {frames} frames of {result.frame_s:g} s"
    rate_hz = float(f"{result.sample_rate_hz:.3g}")  # and so 1000, not 1e+03
    yield f"rate        {rate_hz:g} Hz as recorded"
    yield f"recorded    {result.recorded.sum():,} of {result.recorded.size:,} frames in all"


def _spread(values: np.ndarray) -> str:
    return f"{values.min():.1f} to {values.max():.1f}, median {np.median(values):.1f}"


def _table(result: HeadTraces | ChannelTraces) -> str:
    if isinstance(result, HeadTraces):
        columns = {"yaw_deg": result.yaw_deg, "pitch_deg": result.pitch_deg}
    else:
        columns = {_LEVEL_TITLES[result.reading]: result.level_db}
    labels = {"viewer": _names(result)}
    if isinstance(result, HeadTraces) and len(set(result.videos)) > 1:
        videos = [str(video) for video in result.videos]
        pairs = zip(videos, result.viewers, strict=True)
        labels = {"viewer": [name.removeprefix(f"{v}/") for v, name in pairs], "video": videos}
    frames, owners = np.nonzero(result.recorded)
    rows = zip(
        (frames * result.frame_s).round(10).tolist(),
        *([names[owner] for owner in owners.tolist()] for names in labels.values()),
        *(values[result.recorded].tolist() for values in columns.values()),
        strict=True,
    )
    return csv_text(["time_s", *labels, *columns], rows)
