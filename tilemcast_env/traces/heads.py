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
    r"""Recorded head motion, as `read_head_traces` returns it. Arrays are read-only.

    Attributes:
        yaw_deg: (frames, viewers), in [-180, 180) and growing to the right.
        pitch_deg: (frames, viewers), in [-90, 90] and growing upwards.
        recorded: (frames, viewers), False in a long gap, before a late start and after an early
            end. The angles there are the nearest sample's.
        viewers: their names, which are `video/viewer` if there are several videos.
        frame_s: the seconds from one frame to the next. Frame 0 is at time 0.
        format: the format that was read.
        video: the video's name; None if there are several, or it has none.
        sample_rate_hz: samples a second, as recorded.
        notes: all that was assumed or dropped.
        videos: each viewer's video.
        fingerprints: a digest of each viewer's samples.

    Example:
        >>> _ = Path("made_up.csv").write_text("time_s,yaw_deg,pitch_deg\n0,10,0\n0.2,30,0")
        >>> tm.read_head_traces("made_up.csv").viewers
        ('made_up',)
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
    r"""Read recorded head motion, resampled to frames. To play it, give an env `head_traces=path`.

    Args:
        path: a table `time_s,viewer,yaw_deg,pitch_deg`, a folder with one file a viewer, or a
            public data set as downloaded (see docs/reference/data-sets.md).
        format: overrules the format that is recognised from the content.
        video: chooses one video, or a list of them, where there are several.
        viewer_names: keeps only these viewers.
        columns: a table's titles (or positions from 1) by role, as in `{"yaw_rad": "az"}`.
        axes: whose axes a table's quaternions are in (`unity`, `openxr`, `unreal` or `ros`).
        sample_rate_hz: turns a table's frame numbers into times.
        frame_s: the seconds from one frame of the result to the next.
        angle_unit: `deg` or `rad`, for a table whose header gives none.
        time_unit: `s`, `ms`, `us`, `100ns` or `ns`, likewise.
        pitch_positive: whether pitch grows `up` (the default) or `down` in the file.
        encoding: for a file that is neither UTF-8, UTF-16 nor Windows-1252, such as `cp1251`.
        decimal: the decimal mark, `.` or `,`, for a table that leaves it open.

    Returns:
        A `HeadTraces`, with `yaw_deg` and `pitch_deg` as (frames, viewers). Lost data gives one
        `TraceWarning`, and bad input a `ValueError` or a `FileNotFoundError`.

    Example:
        >>> _ = Path("made_up.csv").write_text("time_s,yaw_deg,pitch_deg\n0,10,0\n0.2,30,0")
        >>> print(tm.read_head_traces("made_up.csv").yaw_deg[:, 0].round())
        [10. 20. 30.]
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
