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
    holds_tile_sizes,
    printable,
    read_channel_traces,
    read_head_traces,
    read_tile_sizes,
    tile_size_files,
)

_LEVEL_TITLES = {"gain": "gain_db", "snr": "snr_db", "rsrp": "rsrp_dbm"}
_NAMES_SHOWN = 12
_FRAME_S = 0.1


@with_reader_flags
def traces(
    path: Annotated[
        Path, typer.Argument(help="A file or folder of head motion, channels or tile sizes.")
    ],
    csv: Annotated[
        bool, typer.Option("--csv", help="Print the resampled frames as CSV, and no summary.")
    ] = False,
    heat_map: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw where people looked (.png, .pdf or .svg)."),
    ] = None,
    frame_s: Annotated[float, typer.Option(help="Seconds from one frame to the next.")] = _FRAME_S,
    **flags: Any,
) -> None:
    """Show what is read from traces or tile sizes, and what was assumed or dropped."""
    has_flags = csv or heat_map or frame_s != _FRAME_S or any(flags.values())
    # A folder may hold traces beside its sizes, and then a flag says which are meant.
    if not (has_flags and path.is_dir()) and holds_tile_sizes(path):
        if has_flags:
            raise ValueError(f"{path} holds tile sizes; the flags are for head or channel traces")
        show("\n\n".join("\n".join(_sizes(*video)) for video in tile_size_files(path).items()))
        return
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


def _sizes(video: str, path: Path) -> Iterator[str]:
    sizes = read_tile_sizes(path)
    (chunks, rows, columns), weights = sizes.weights.shape, sizes.weights
    yield f"video       {printable(video)} (tile sizes)"
    yield f"grid        {columns} columns, {rows} rows"
    yield f"chunks      {chunks} " + (
        f"of {sizes.chunk_s:g} s" if sizes.chunk_s else "(a fixed map)"
    )
    yield f"weights     {weights.min():.3g} to {weights.max():.3g}, median {np.median(weights):.3g}"
    if np.isfinite(sizes.video_bps).all():
        yield f"levels      {', '.join(f'{bps / 1e6:.4g}' for bps in sizes.video_bps)} Mbit/s"
    yield from (f"note: {note}" for note in sizes.notes)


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
