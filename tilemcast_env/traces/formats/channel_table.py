"""Tables of gain, SNR or RSRP: a user's own, and those of Raca et al. 2020 (UCC 5G)."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.columns import Column
from tilemcast_env.traces.formats.table import (
    file_names,
    note_unused_columns,
    read_columns,
    split_recordings,
)
from tilemcast_env.traces.layout import Layout, find_header
from tilemcast_env.traces.options import spell
from tilemcast_env.traces.recording import Recording
from tilemcast_env.traces.report import quoted, refusal
from tilemcast_env.traces.rows import Rows
from tilemcast_env.traces.source import Format, Source
from tilemcast_env.traces.times import clock_times_s

# Outside these lie only fillers, such as -200, -999 or 2147483647. The order is the preference.
_POSSIBLE_DB = {"gain": (-300, 100), "snr": (-90, 120), "rsrp": (-190, -1)}
_LINEAR_OFFSET_DB = {"linear": 0, "mw": 0, "w": 30}


def _is_header(roles: Collection[str]) -> bool:
    return "time" in roles and any(reading in roles for reading in _POSSIBLE_DB)


def _is_ucc(path: Path, lines: Sequence[str]) -> bool:
    layout = find_header(lines, _is_header)
    if layout is None or "viewer" in layout.roles:
        return False
    titles = {"".join(filter(str.isalpha, title.lower())) for title in layout.titles}
    return {"timestamp", "networkmode", "rsrp", "snr"} <= titles


def _open(path: Path, extra: Collection[str], source: Source) -> tuple[Rows, dict[str, Column]]:
    lines = source.lines(path)
    if not (layout := find_header(lines, _is_header)):
        raise refusal(path, "expected a header with a time and a gain, SNR or RSRP", 1)
    reading = _choose_reading(path, layout, source)
    return read_columns(path, lines, layout, ("time", reading, *extra), source)


def _choose_reading(path: Path, layout: Layout, source: Source) -> str:
    """The first file's choice holds for all, since levels of different kinds do not mix."""
    offered = [reading for reading in _POSSIBLE_DB if reading in layout.roles]
    if source.reading is None:
        source.reading = source.options.reading or offered[0]
        if source.options.reading is None and len(offered) > 1:
            other = spell("channel_reading", offered[1])
            source.report.note(f"the {source.reading} column is used; see {other}")
    if source.reading not in offered:
        problem = f"there is no {source.reading} column; see {spell('channel_reading', offered[0])}"
        raise refusal(path, problem, layout.start)
    return source.reading


def _levels_db(rows: Rows, columns: dict[str, Column], source: Source) -> Floats:
    """The reading as (rows, 1), with NaN where it is missing or impossible."""
    reading = str(source.reading)
    column, numbers = columns[reading], rows.numbers(reading)
    unit = column.unit or _evident_unit(reading, column, numbers, rows, source)
    if unit in _LINEAR_OFFSET_DB:
        numbers = 10 * np.log10(numbers) + _LINEAR_OFFSET_DB[unit]
    low, high = _POSSIBLE_DB[reading]
    return np.where((numbers >= low) & (numbers <= high), numbers, np.nan)[:, None]


def _evident_unit(reading: str, column: Column, numbers: Floats, rows: Rows, source: Source) -> str:
    unit = {"snr": "dB", "rsrp": "dBm", "gain": "dB"}[reading]
    known = numbers[np.isfinite(numbers)]
    if reading == "gain" and len(known) and (known < 0).mean() < 0.9:
        if not 0 < np.median(known) <= 1 or (known < 0).mean() > 0.1:
            problem = f"{quoted(column.title)} could be linear or in dB"
            raise refusal(
                rows.path, f"{problem}; name it gain_linear or gain_db", rows.layout.start
            )
        unit = "linear"
    source.report.note(f"{quoted(column.title)} has no unit and was taken as {unit}")
    return unit.lower()


def _read_tables(files: Sequence[Path], source: Source) -> list[Recording]:
    recordings = []
    for path, name in zip(files, file_names(files), strict=True):
        rows, columns = _open(path, ["viewer"], source)
        note_unused_columns(rows.layout, columns, source)
        levels_db = _levels_db(rows, columns, source)
        recordings += split_recordings(rows, columns, levels_db, name, source)
    return recordings


def _read_ucc(files: Sequence[Path], source: Source) -> list[Recording]:
    recordings = []
    for path in files:
        rows, columns = _open(path, [], source)
        levels_db = _levels_db(rows, columns, source)
        recording = Recording(path.stem, path, rows.lines, clock_times_s(rows), levels_db)
        cells = rows.cells[str(source.reading)]
        absent = np.array([cell.strip() in ("-", "-200") for cell in cells], dtype=np.bool_)
        kind = f"rows without {str(source.reading).upper()} (- or -200) dropped"
        recordings.append(recording.drop(absent, kind, source.report, loss=False))
    return recordings


UCC5G = Format(
    "ucc5g",
    _is_ucc,
    _read_ucc,
    published_path=r"[A-Z]_\d{4}\.\d\d\.\d\d_\d\d\.\d\d\.\d\d\.csv",
    own_clocks=True,
    untidy_times=True,
    routine_length=0,
)
CHANNEL_TABLE = Format(
    "table",
    lambda path, lines: find_header(lines, _is_header) is not None,
    _read_tables,
    uses=("time_unit", "decimal"),
    any_order=True,
)
