"""Measured or simulated channels, from any known format."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.folders import recognise, walk
from tilemcast_env.traces.formats import CHANNEL_FORMATS, HEAD_FORMATS
from tilemcast_env.traces.formats.channel_table import ChannelTable
from tilemcast_env.traces.formats.head_table import HeadTable
from tilemcast_env.traces.formats.refusals import is_about_radio
from tilemcast_env.traces.load import load, new_report
from tilemcast_env.traces.options import (
    ChannelFormat,
    ChannelReading,
    ColumnTitles,
    Decimal,
    Names,
    Options,
    TimeUnit,
    checked_options,
)
from tilemcast_env.traces.report import Report
from tilemcast_env.traces.tables.columns import column_role, named_columns
from tilemcast_env.traces.tables.layout import find_layout
from tilemcast_env.traces.tables.text import peek_lines


@dataclass(frozen=True, eq=False)
class ChannelTraces:
    r"""Measured channels, as `read_channel_traces` returns them. Arrays are read-only.

    Attributes:
        level_db: (frames, recordings), a channel power gain or an SNR in dB, or an RSRP in dBm.
        recorded: (frames, recordings), False where `level_db` only holds the nearest sample.
        recordings: their names.
        reading: which of `gain`, `snr` and `rsrp` the levels are.
        format: the format that was read.
        frame_s: the seconds from one frame to the next. Frame 0 is at time 0.
        sample_rate_hz: samples a second, as recorded.
        notes: all that was assumed or dropped.
        fingerprints: a digest of each recording's samples.

    Example:
        >>> _ = Path("made_up.csv").write_text("time_s,snr_db\n0,10\n0.2,20")
        >>> tm.read_channel_traces("made_up.csv").reading
        'snr'
    """

    level_db: Floats
    recorded: Bools
    recordings: tuple[str, ...]
    reading: ChannelReading
    format: ChannelFormat
    frame_s: float
    sample_rate_hz: float
    notes: tuple[str, ...]
    fingerprints: tuple[str, ...] = ()


def read_channel_traces(
    path: str | os.PathLike[str],
    *,
    reading: ChannelReading | None = None,
    recording_names: Names | None = None,
    columns: ColumnTitles | None = None,
    sample_rate_hz: float | None = None,
    frame_s: float = 0.1,
    time_unit: TimeUnit | None = None,
    encoding: str | None = None,
    decimal: Decimal | None = None,
) -> ChannelTraces:
    r"""Read measured channels, resampled in dB. To play them, give an env `channel_traces=path`.

    Args:
        path: a table such as `time_s,viewer,snr_db`, an ns-3 log, or a folder of tables.
        reading: `gain`, `snr` or `rsrp`; by default the one in `columns`, or else the first of
            those that the file has.
        recording_names: keeps only these recordings.
        columns: a table's titles (or positions from 1) by role, as in `{"snr_db": "quality"}`.
        sample_rate_hz: turns a table's frame numbers into times.
        frame_s: the seconds from one frame of the result to the next.
        time_unit: `s`, `ms`, `us`, `100ns` or `ns`, for a table whose header gives none.
        encoding: for a file that is neither UTF-8, UTF-16 nor Windows-1252, such as `cp1251`.
        decimal: the decimal mark, `.` or `,`, for a table that leaves it open.

    Returns:
        A `ChannelTraces`, with `level_db` as (frames, recordings). Lost data gives one
        `TraceWarning`, and bad input a `ValueError` or a `FileNotFoundError`.

    Example:
        >>> _ = Path("made_up.csv").write_text("time_s,snr_db\n0,10\n0.2,20")
        >>> print(tm.read_channel_traces("made_up.csv").level_db[:, 0].round())
        [10. 15. 20.]
    """
    channels, report = load_channels(path, checked_options(locals()))
    report.emit_warning()
    return channels


def load_channels(path: str | os.PathLike[str], options: Options) -> tuple[ChannelTraces, Report]:
    """As `read_channel_traces`, but the caller raises the report's warning."""
    fmt, frames = load(path, options, CHANNEL_FORMATS, ChannelTable)
    level_db = frames.values[0] + 0.0
    level_db.flags.writeable = frames.recorded.flags.writeable = False
    channels = ChannelTraces(
        level_db=level_db,
        recorded=frames.recorded,
        recordings=tuple(source.name for source in frames.sources),
        reading=cast("ChannelReading", fmt.reading),
        format=cast("ChannelFormat", fmt.name),
        frame_s=float(options.frame_s),
        sample_rate_hz=frames.sample_rate_hz,
        notes=fmt.report.lines(),
        fingerprints=tuple(source.fingerprint() for source in frames.sources),
    )
    return channels, fmt.report


def column_kinds(key: str) -> set[str]:
    """Which of "head" and "channel" traces have the role that a key of `columns=` names."""
    roles = {"head": HeadTable.roles, "channel": ChannelTable.roles}
    return {kind for kind in roles if column_role(key) in roles[kind]}


def holds_channels(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    columns: ColumnTitles | None = None,
) -> bool:
    """Whether the first trace file under a path holds channel readings and no head motion."""
    for key in columns or {}:
        if len(column_kinds(key)) == 1:
            return column_kinds(key) == {"channel"}
    plain = checked_options({"frame_s": 1.0, "encoding": encoding, "columns": columns})
    report, named = new_report(path, plain), named_columns(columns, ChannelTable.roles)
    root = report.root
    files = list(walk(root) if root.is_dir() else filter(Path.is_file, [root]))
    # The second round finds the files that lack only an option, so that their error names it.
    for options in (plain, replace(plain, axes="unity", sample_rate_hz=1.0)):
        formats = [kind(options, named, report) for kind in (*HEAD_FORMATS, *CHANNEL_FORMATS)]
        for file in files:
            if fmt := recognise(file, formats):
                return isinstance(fmt, ChannelTable)
    beginnings = (peek_lines(file, encoding) for file in files)
    return any(is_about_radio(lines, find_layout(lines, {})) for lines in beginnings)
