"""Measured channels, from the UCC 5G data set or a plain table."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.clock.resample import resample
from tilemcast_env.traces.folders import find_files, recognise, walk
from tilemcast_env.traces.formats import CHANNEL_FORMATS, HEAD_FORMATS
from tilemcast_env.traces.load import load_recordings, new_request
from tilemcast_env.traces.options import ChannelFormat, ChannelReading, Decimal, Options, TimeUnit
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.layout import describe_header
from tilemcast_env.traces.tables.text import check_encoding

_LONG_GAP_S = 5.0  # phones that log at 1 Hz routinely skip this long


@dataclass(frozen=True, eq=False)
class ChannelTraces:
    """Measured levels. Arrays are read-only, (frames, recordings); frame n is at n * frame_s.

    `level_db` is a power gain or an SNR in dB, or an RSRP in dBm, as `reading` says. Where
    `recorded` is False it holds the nearest sample. `notes` lists all that was assumed or dropped.
    """

    level_db: Floats
    recorded: Bools
    recordings: tuple[str, ...]
    reading: ChannelReading
    format: ChannelFormat
    frame_s: float
    sample_rate_hz: float
    notes: tuple[str, ...]


def read_channel_traces(
    path: str | os.PathLike[str],
    *,
    reading: ChannelReading | None = None,
    frame_s: float = 0.1,
    time_unit: TimeUnit | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> ChannelTraces:
    """Read measured channels from a file or a folder tree, interpolating in dB.

    `reading` picks the column; by default it is the first of gain, SNR and RSRP that there is.
    The other keywords, errors and warnings are those of `read_head_traces`.
    """
    options = Options(
        frame_s=frame_s, reading=reading, time_unit=time_unit, encoding=encoding, decimal=decimal
    )
    request = new_request(path, options)
    fmt, files = find_files(request, CHANNEL_FORMATS, _explain)
    recordings = load_recordings(request, fmt, files)
    frames = resample(recordings, fmt.timing, frame_s, request.report, _LONG_GAP_S)
    level_db = frames.values[0] + 0.0
    level_db.flags.writeable = frames.recorded.flags.writeable = False
    request.report.emit_warning()
    return ChannelTraces(
        level_db=level_db,
        recorded=frames.recorded,
        recordings=frames.names,
        reading=cast("ChannelReading", request.reading),
        format=cast("ChannelFormat", fmt.name),
        frame_s=float(frame_s),
        sample_rate_hz=frames.sample_rate_hz,
        notes=request.report.lines(),
    )


def holds_channels(path: str | os.PathLike[str], *, encoding: str | None = None) -> bool:
    """Whether the first trace file under a path holds channel readings and no head motion."""
    check_encoding(encoding)
    root = new_request(path, Options(frame_s=1.0)).root
    for file in walk(root) if root.is_dir() else filter(Path.is_file, [root]):
        if fmt := recognise(file, (*HEAD_FORMATS, *CHANNEL_FORMATS), encoding):
            return fmt in CHANNEL_FORMATS
    return False


def _explain(path: Path, lines: Sequence[str]) -> ValueError:
    if not any(map(str.strip, lines)):
        return file_error(path, "the file is empty")
    problem, line = describe_header(lines, ("time", "gain/snr/rsrp"))
    example = "time_s,viewer,snr_db (or gain, gain_db, rsrp_dbm)"
    return file_error(
        path, f"{problem}. A table of channels needs a header such as {example}", line
    )
