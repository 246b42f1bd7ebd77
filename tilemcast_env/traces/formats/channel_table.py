"""Tables of gain, SNR or RSRP: a user's own, and those of Raca et al. 2020 (UCC 5G)."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.with_header import (
    file_names,
    note_unused_columns,
    read_columns,
    split_recordings,
)
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error, quoted
from tilemcast_env.traces.tables.columns import Column
from tilemcast_env.traces.tables.layout import Layout, find_header
from tilemcast_env.traces.tables.rows import Rows
from tilemcast_env.traces.tables.times import timestamps_s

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


def _open(path: Path, extra: Collection[str], request: Request) -> tuple[Rows, dict[str, Column]]:
    lines = request.lines(path)
    layout = find_header(lines, _is_header)
    if not layout:
        raise file_error(path, "expected a header with a time and a gain, SNR or RSRP", 1)
    reading = _choose_reading(path, layout, request)
    return read_columns(path, lines, layout, ("time", reading, *extra), request)


def _choose_reading(path: Path, layout: Layout, request: Request) -> str:
    """The first file's choice holds for all, since levels of different kinds do not mix."""
    offered = [reading for reading in _POSSIBLE_DB if reading in layout.roles]
    if request.reading is None:
        request.reading = request.options.reading or offered[0]
        if request.options.reading is None and len(offered) > 1:
            other = how_to_set("channel_reading", offered[1])
            request.report.note(f"the {request.reading} column is used; see {other}")
    if request.reading not in offered:
        other = how_to_set("channel_reading", offered[0])
        problem = f"there is no {request.reading} column; see {other}"
        raise file_error(path, problem, layout.start)
    return request.reading


def _levels_db(rows: Rows, columns: dict[str, Column], request: Request) -> Floats:
    """The reading as (rows, 1), with NaN where it is missing or impossible."""
    reading = str(request.reading)
    column, numbers = columns[reading], rows.numbers(reading)
    unit = column.unit or _evident_unit(reading, column, numbers, rows, request)
    if unit in _LINEAR_OFFSET_DB:
        numbers = 10 * np.log10(numbers) + _LINEAR_OFFSET_DB[unit]
    low, high = _POSSIBLE_DB[reading]
    return np.where((numbers >= low) & (numbers <= high), numbers, np.nan)[:, None]


def _evident_unit(
    reading: str, column: Column, numbers: Floats, rows: Rows, request: Request
) -> str:
    unit = {"snr": "dB", "rsrp": "dBm", "gain": "dB"}[reading]
    known = numbers[np.isfinite(numbers)]
    if reading == "gain" and len(known) and (known < 0).mean() < 0.9:
        if not 0 < np.median(known) <= 1 or (known < 0).mean() > 0.1:
            problem = f"{quoted(column.title)} could be linear or in dB"
            raise file_error(
                rows.path, f"{problem}; name it gain_linear or gain_db", rows.layout.start
            )
        unit = "linear"
    request.report.note(f"{quoted(column.title)} has no unit and was taken as {unit}")
    return unit.lower()


def _read_tables(files: Sequence[Path], request: Request) -> list[Recording]:
    recordings = []
    for path, name in zip(files, file_names(files), strict=True):
        rows, columns = _open(path, ["viewer"], request)
        note_unused_columns(rows.layout, columns, request)
        levels_db = _levels_db(rows, columns, request)
        recordings += split_recordings(rows, columns, levels_db, name, request)
    return recordings


def _read_ucc(files: Sequence[Path], request: Request) -> list[Recording]:
    recordings = []
    for path in files:
        rows, columns = _open(path, [], request)
        levels_db = _levels_db(rows, columns, request)
        recording = Recording(path.stem, path, rows.lines, timestamps_s(rows), levels_db)
        cells = rows.cells[str(request.reading)]
        absent = np.array([cell.strip() in ("-", "-200") for cell in cells], dtype=np.bool_)
        kind = f"rows without {str(request.reading).upper()} (- or -200) dropped"
        recordings.append(recording.drop(absent, kind, request.report, warn=False))
    return recordings


UCC5G = Format(
    "ucc5g",
    _is_ucc,
    _read_ucc,
    published_path=r"[A-Z]_\d{4}\.\d\d\.\d\d_\d\d\.\d\d\.\d\d\.csv",
    timing=Timing(separate_starts=True, untidy_times=True, routine_length=0),
)
CHANNEL_TABLE = Format(
    "table",
    lambda path, lines: find_header(lines, _is_header) is not None,
    _read_tables,
    options_used=("time_unit", "decimal"),
    timing=Timing(any_order=True),
)
