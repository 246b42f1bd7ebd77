"""Recorded head motion, from any known format."""

import os
from dataclasses import dataclass
from typing import cast

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.angles import wrap_deg
from tilemcast_env.traces.formats import HEAD_FORMATS
from tilemcast_env.traces.formats.head_table import HeadTable
from tilemcast_env.traces.load import load
from tilemcast_env.traces.options import (
    AngleUnit,
    Axes,
    ColumnTitles,
    Decimal,
    HeadFormat,
    Names,
    Options,
    PitchPositive,
    TimeUnit,
    checked_options,
)
from tilemcast_env.traces.report import Report


@dataclass(frozen=True, eq=False)
class HeadTraces:
    """Where each viewer looked. Arrays are read-only, (frames, viewers); frame n is at n * frame_s.

    Yaw is in [-180, 180) and grows to the right; pitch is in [-90, 90] and grows upwards. The
    arrays are as long as the longest viewer. Where `recorded` is False (a long gap, a late start,
    an early end) they hold the nearest sample. `notes` lists all that was assumed or dropped.

    `videos` gives each viewer's video. If there are several, `video` is None and viewers are
    named `video/viewer`. `fingerprints` gives a digest of each viewer's samples.
    """

    yaw_deg: Floats
    pitch_deg: Floats
    recorded: Bools
    viewers: tuple[str, ...]
    frame_s: float
    format: HeadFormat
    video: str | None
    sample_rate_hz: float
    notes: tuple[str, ...]
    videos: tuple[str | None, ...] = ()
    fingerprints: tuple[str, ...] = ()


def read_head_traces(
    path: str | os.PathLike[str],
    *,
    format: HeadFormat | None = None,
    video: Names | None = None,
    viewer_names: Names | None = None,
    columns: ColumnTitles | None = None,
    axes: Axes | None = None,
    sample_rate_hz: float | None = None,
    frame_s: float = 0.1,
    angle_unit: AngleUnit | None = None,
    time_unit: TimeUnit | None = None,
    pitch_positive: PitchPositive | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> HeadTraces:
    """Read head motion from a file or a folder tree.

    Args:
        path: A table `time_s,viewer,yaw_deg,pitch_deg`, a folder with one file a viewer, or a
            public data set as downloaded.
        format: Overrules what the content suggests.
        video: Chooses one video, or a list of them, where there are several.
        viewer_names: Keeps only these viewers.
        columns: A table's titles (or positions from 1) by role, as in `{"yaw_rad": "az"}`.
        axes: Whose axes a table's quaternions are in.
        sample_rate_hz: Turns a table's frame numbers into times.
        frame_s: The step of the frame clock.
        angle_unit: For a table whose header gives none.
        time_unit: For a table whose header gives none.
        pitch_positive: Which way pitch grows in a table or an aggregated file; up by default.
        encoding: For a file that is neither UTF-8, UTF-16 nor Windows-1252.
        decimal: The decimal mark, for a table that leaves it open.

    Bad input raises `ValueError` or `FileNotFoundError`. Losses raise one `TraceWarning`.
    """
    heads, report = load_heads(path, checked_options(locals()))
    report.emit_warning()
    return heads


def load_heads(path: str | os.PathLike[str], options: Options) -> tuple[HeadTraces, Report]:
    """As `read_head_traces`, but the caller raises the report's warning."""
    fmt, frames = load(path, options, HEAD_FORMATS, HeadTable)
    # Adding 0 turns -0.0 into 0.0.
    yaw_deg, pitch_deg = wrap_deg(frames.values[0]) + 0.0, frames.values[1].clip(-90, 90) + 0.0
    for array in (yaw_deg, pitch_deg, frames.recorded):
        array.flags.writeable = False
    videos = tuple(source.video for source in frames.sources)
    heads = HeadTraces(
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        recorded=frames.recorded,
        viewers=tuple(source.name for source in frames.sources),
        frame_s=float(options.frame_s),
        format=cast("HeadFormat", fmt.name),
        video=videos[0] if len(set(videos)) == 1 else None,
        sample_rate_hz=frames.sample_rate_hz,
        notes=fmt.report.lines(),
        videos=videos,
        fingerprints=tuple(source.fingerprint() for source in frames.sources),
    )
    return heads, fmt.report
