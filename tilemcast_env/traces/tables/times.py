"""A table's time column, in seconds: numbers in any unit, or timestamps."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.options import Options, how_to_set
from tilemcast_env.traces.report import Report, file_error, quoted
from tilemcast_env.traces.tables.columns import Column, unknown_unit
from tilemcast_env.traces.tables.numbers import (
    decimal_marks,
    parse_grouped_numbers,
    reads_either_way,
)
from tilemcast_env.traces.tables.rows import Rows

_NOT_SMALL_NUMBERS = ("time", "viewer", "video")
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEAR_FIRST = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]+(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?)"
    r" ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)
_ELAPSED = re.compile(r"(?:(\d{1,4}):(?=\d\d:)|(?=\d+:\d\d[.,]))(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")


def has_timestamps(rows: Rows) -> bool:
    sample = [cell.strip() for cell in rows.cells["time"][:50] if cell.strip()]
    return 2 * sum(":" in cell or bool(_YEAR_FIRST.match(cell)) for cell in sample) > len(sample)


def timestamps_s(rows: Rows) -> Floats:
    """Seconds since 1970 for `2024-01-31 12:00:00.1`, or since 0 for `0:01:02.5`."""
    cells = rows.cells["time"]
    time_s = np.array([_timestamp_s(cell.strip()) for cell in cells], dtype=np.float64)
    if 2 * np.isnan(time_s).sum() > len(cells):
        first = int(np.isnan(time_s).argmax())
        problem = (
            f"the time {quoted(cells[first])} could be read in several ways; write seconds, "
            "hh:mm:ss or year-month-day hh:mm:ss"
        )
        raise file_error(rows.path, problem, rows.lines[first])
    return time_s


def _timestamp_s(cell: str) -> float:
    if match := _ELAPSED.fullmatch(cell):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    match = _YEAR_FIRST.fullmatch(cell)
    if not match:
        return math.nan
    year, month, day, hour, minute = map(int, match.groups()[:5])
    second = float(match[6].replace(",", "."))
    zone = (match[7] or "Z").replace("UTC", "Z")
    try:
        start = datetime(year, month, day, hour, minute, tzinfo=UTC)
        if zone != "Z":
            start = start.replace(tzinfo=datetime.fromisoformat(f"2000-01-01T00:00{zone}").tzinfo)
    except ValueError:
        return math.nan
    return start.timestamp() + second if second < 61 else math.nan


def time_numbers(rows: Rows, options: Options) -> Floats:
    """The time column as written. Its `1,234` follows the decimal mark of the other cells."""
    cells = rows.cells["time"]
    others = [column for role, column in rows.cells.items() if role not in _NOT_SMALL_NUMBERS]
    marks = decimal_marks(cells, others)
    if len(marks) == 1:
        return parse_grouped_numbers(cells, marks.pop())
    if options.decimal is None:
        for cell, line in zip(cells, rows.lines, strict=True):
            if reads_either_way(cell) and ("," in cell or marks or rows.layout.delimiter == ";"):
                problem = (
                    f"the time {quoted(cell)} could hold a decimal mark or a thousands separator; "
                    f"give the decimal mark with {how_to_set('decimal', '.', ',')}"
                )
                raise file_error(rows.path, problem, line)
    return parse_grouped_numbers(cells, options.decimal or ".")


def units_per_second(
    step: float, column: Column, rows: Rows, options: Options, report: Report
) -> float:
    """By the unit of the header, else of the option, else the only one that suits `step`."""
    unit = options.time_unit if column.unit in (None, "?") else column.unit
    title = quoted(column.title)
    if options.time_unit not in (None, unit):
        report.note(f"time_unit is not used, as the header {title} gives the unit")
    if unit is None and column.unit == "?":
        raise unknown_unit("time", column, rows.path, rows.layout.start)
    if unit is None:
        settle = f"{how_to_set('time_unit', 's', 'ms')}"
        if step >= 2:
            problem = f"{title} has no unit, and its steps of {step:g} could be s, ms or less"
            raise file_error(rows.path, f"{problem}; say which with {settle}", rows.layout.start)
        if 0 < step < 9e-4:
            problem = f"{title} has no unit, and its steps of {step:.3g} suggest a sheet's days"
            advice = f"convert it to seconds, or confirm with {how_to_set('time_unit', 's')}"
            raise file_error(rows.path, f"{problem}; {advice}", rows.layout.start)
        # Steps of 1 are seconds as a rule, but could count frames or milliseconds.
        report.note(f"{title} has no unit and was taken as seconds; see {settle}", warn=step >= 1)
    return _PER_SECOND[unit or "s"]
