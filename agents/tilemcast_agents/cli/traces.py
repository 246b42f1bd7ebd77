"""`tilemcast traces`: what a trace file holds, and what reading it assumed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from tilemcast_agents.cli import trace_options
from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.files import csv_text, write_figure
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces import (
    ChannelTraces,
    HeadTraces,
    holds_channels,
    read_channel_traces,
    read_head_traces,
)

_LEVEL_TITLES = {"gain": "gain_db", "snr": "snr_db", "rsrp": "rsrp_dbm"}
_NAMES_SHOWN = 12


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
    format: trace_options.Format = None,
    video: trace_options.Video = None,
    angle_unit: trace_options.AngleUnit = None,
    time_unit: trace_options.TimeUnit = None,
    pitch_positive: trace_options.PitchPositive = None,
    encoding: trace_options.Encoding = None,
    decimal: trace_options.Decimal = None,
    channel_reading: trace_options.ChannelReading = None,
) -> None:
    """Show what is read from head or channel traces, and what was assumed or dropped."""
    for_heads = {
        "--heat-map": heat_map,
        "--format": format,
        "--video": video,
        "--angle-unit": angle_unit,
        "--pitch-positive": pitch_positive,
    }
    head_flags = [flag for flag, value in for_heads.items() if value is not None]
    result: HeadTraces | ChannelTraces
    if channel_reading or (format is None and holds_channels(path, encoding=encoding)):
        if head_flags:
            raise ValueError(f"{head_flags[0]} is for head motion, not for channel traces")
        result = read_channel_traces(
            path,
            reading=channel_reading,
            frame_s=frame_s,
            time_unit=time_unit,
            encoding=encoding,
            decimal=decimal,
        )
    else:
        result = read_head_traces(
            path,
            format=format,
            video=video,
            frame_s=frame_s,
            angle_unit=angle_unit,
            time_unit=time_unit,
            pitch_positive=pitch_positive,
            encoding=encoding,
            decimal=decimal,
        )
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
    shown = ", ".join([*names[:_NAMES_SHOWN], *["..."] * (len(names) > _NAMES_SHOWN)])
    if isinstance(result, HeadTraces):
        yield f"format      {result.format} (head motion)"
        if result.video is not None:
            yield f"video       {result.video}"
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
    yield f"rate        {result.sample_rate_hz:.3g} Hz as recorded"
    yield f"recorded    {result.recorded.sum():,} of {result.recorded.size:,} frames in all"


def _spread(values: Floats) -> str:
    return f"{values.min():.1f} to {values.max():.1f}, median {np.median(values):.1f}"


def _table(result: HeadTraces | ChannelTraces) -> str:
    if isinstance(result, HeadTraces):
        columns = {"yaw_deg": result.yaw_deg, "pitch_deg": result.pitch_deg}
    else:
        columns = {_LEVEL_TITLES[result.reading]: result.level_db}
    names = _names(result)
    frames, owners = np.nonzero(result.recorded)
    rows = zip(
        (frames * result.frame_s).round(10).tolist(),
        (names[owner] for owner in owners.tolist()),
        *(values[result.recorded].tolist() for values in columns.values()),
        strict=True,
    )
    return csv_text(["time_s", "viewer", *columns], rows)
