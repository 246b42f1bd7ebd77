"""Recorded head motion, from any known format."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.angles import wrap_deg
from tilemcast_env.traces.clock.resample import resample
from tilemcast_env.traces.folders import find_files
from tilemcast_env.traces.formats import HEAD_FORMATS
from tilemcast_env.traces.load import load_recordings, new_request
from tilemcast_env.traces.options import (
    AngleUnit,
    Decimal,
    HeadFormat,
    Options,
    PitchPositive,
    TimeUnit,
)
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.layout import describe_header

_LONG_GAP_S = 1.0  # a head can turn anywhere in this time


@dataclass(frozen=True, eq=False)
class HeadTraces:
    """Where each viewer looked. Arrays are read-only, (frames, viewers); frame n is at n * frame_s.

    Yaw is in [-180, 180) and grows to the right; pitch is in [-90, 90] and grows upwards. The
    arrays are as long as the longest viewer. Where `recorded` is False (a long gap, a late start,
    an early end) they hold the nearest sample. `notes` lists all that was assumed or dropped.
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


def read_head_traces(
    path: str | os.PathLike[str],
    *,
    format: HeadFormat | None = None,
    video: str | int | None = None,
    frame_s: float = 0.1,
    angle_unit: AngleUnit | None = None,
    time_unit: TimeUnit | None = None,
    pitch_positive: PitchPositive | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> HeadTraces:
    """Read one video's head motion from a file or a folder tree.

    Args:
        path: A table `time_s,viewer,yaw_deg,pitch_deg`, a folder with one file a viewer, or a
            public data set as downloaded.
        format: Overrules what the content suggests.
        video: Chooses among several videos.
        frame_s: The step of the frame clock.
        angle_unit: For a table whose header gives none.
        time_unit: For a table whose header gives none.
        pitch_positive: Which way pitch grows in a table or an aggregated file; up by default.
        encoding: For a file that is neither UTF-8, UTF-16 nor Windows-1252.
        decimal: The decimal mark, for a table that leaves it open.

    Bad input raises `ValueError` or `FileNotFoundError`. Losses raise one `TraceWarning`.
    """
    options = Options(
        frame_s=frame_s,
        format=format,
        video=None if video is None else str(video),
        angle_unit=angle_unit,
        time_unit=time_unit,
        pitch_positive=pitch_positive,
        encoding=encoding,
        decimal=decimal,
    )
    request = new_request(path, options)
    fmt, files = find_files(request, HEAD_FORMATS, _explain)
    recordings = load_recordings(request, fmt, files)
    frames = resample(recordings, fmt.timing, frame_s, request.report, _LONG_GAP_S)
    # Adding 0 turns -0.0 into 0.0.
    yaw_deg, pitch_deg = wrap_deg(frames.values[0]) + 0.0, frames.values[1].clip(-90, 90) + 0.0
    for array in (yaw_deg, pitch_deg, frames.recorded):
        array.flags.writeable = False
    request.report.emit_warning()
    return HeadTraces(
        yaw_deg=yaw_deg,
        pitch_deg=pitch_deg,
        recorded=frames.recorded,
        viewers=frames.names,
        frame_s=float(frame_s),
        format=cast("HeadFormat", fmt.name),
        video=request.chosen_video(),
        sample_rate_hz=frames.sample_rate_hz,
        notes=request.report.lines(),
    )


def _explain(path: Path, lines: Sequence[str]) -> ValueError:
    if not any(map(str.strip, lines)):
        return file_error(path, "the file is empty")
    problem, line = describe_header(lines, ("time", "yaw", "pitch"))
    public = ", ".join(fmt.name for fmt in HEAD_FORMATS if fmt.name != "table")
    return file_error(
        path,
        f"{problem}. A table of head motion needs a header such as time_s,viewer,yaw_deg,"
        f"pitch_deg; for a public data set, give format= (--format) one of {public}",
        line,
    )
