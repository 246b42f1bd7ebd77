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
    """Measured levels. Arrays are read-only, (frames, recordings); frame n is at n * frame_s.

    `level_db` is a power gain or an SNR in dB, or an RSRP in dBm, as `reading` says. Where
    `recorded` is False it holds the nearest sample. `notes` lists all that was assumed or dropped.
    `fingerprints` gives a digest of each recording's samples.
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
    """Read measured channels from a file or a folder tree, interpolating in dB.

    `reading` picks the column; by default it is the one in `columns`, or else the first of gain,
    SNR and RSRP that there is. `recording_names` keeps only those recordings. The other keywords,
    errors and warnings are those of `read_head_traces`.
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
