"""A table's time column, in seconds: numbers in any unit, or clock times."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.columns import Column, unknown_unit
from tilemcast_env.traces.numbers import decimal_marks, large_numbers, reads_either_way
from tilemcast_env.traces.options import Options, spell
from tilemcast_env.traces.report import quoted, refusal
from tilemcast_env.traces.rows import Rows
from tilemcast_env.traces.source import Source

_NOT_SMALL_NUMBERS = ("time", "viewer", "video")
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEAR_FIRST = re.compile(
    r"(\d{4})[-./](\d\d?)[-./](\d\d?)[T_ ]+(\d\d?)[:.](\d\d)[:.](\d\d(?:[.,]\d+)?)"
    r" ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)
_ELAPSED = re.compile(r"(?:(\d{1,4}):(?=\d\d:)|(?=\d+:\d\d[.,]))(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")


def has_clock_times(rows: Rows) -> bool:
    sample = [cell.strip() for cell in rows.cells["time"][:50] if cell.strip()]
    return 2 * sum(":" in cell or bool(_YEAR_FIRST.match(cell)) for cell in sample) > len(sample)


def clock_times_s(rows: Rows) -> Floats:
    """Seconds since 1970 for `2024-01-31 12:00:00.1`, or since 0 for `0:01:02.5`."""
    cells = rows.cells["time"]
    time_s = np.array([_clock_time_s(cell.strip()) for cell in cells], dtype=np.float64)
    if 2 * np.isnan(time_s).sum() > len(cells):
        first = int(np.isnan(time_s).argmax())
        problem = (
            f"the time {quoted(cells[first])} could be read in several ways; write seconds, "
            "hh:mm:ss or year-month-day hh:mm:ss"
        )
        raise refusal(rows.path, problem, rows.lines[first])
    return time_s


def _clock_time_s(cell: str) -> float:
    if match := _ELAPSED.fullmatch(cell):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    if not (match := _YEAR_FIRST.fullmatch(cell)):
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
        return large_numbers(cells, marks.pop())
    if options.decimal is None:
        for cell, line in zip(cells, rows.lines, strict=True):
            if reads_either_way(cell) and ("," in cell or marks or rows.layout.delimiter == ";"):
                problem = (
                    f"the time {quoted(cell)} could hold a decimal mark or a thousands separator; "
                    f"give the decimal mark with {spell('decimal', '.')} or {spell('decimal', ',')}"
                )
                raise refusal(rows.path, problem, line)
    return large_numbers(cells, options.decimal or ".")


def in_seconds(times: Floats, step: float, column: Column, rows: Rows, source: Source) -> Floats:
    """Apply the unit of the header, else of the option, else the only one that suits `step`."""
    options, report = source.options, source.report
    unit = options.time_unit if column.unit in (None, "?") else column.unit
    title = quoted(column.title)
    if options.time_unit not in (None, unit):
        report.note(f"time_unit is not used, as the header {title} gives the unit")
    if unit is None and column.unit == "?":
        raise unknown_unit("time", column, rows.path, rows.layout.start)
    if unit is None:
        settle = f"{spell('time_unit', 's')} or {spell('time_unit', 'ms')}"
        if step >= 2:
            problem = f"{title} has no unit, and its steps of {step:g} could be s, ms or less"
            raise refusal(rows.path, f"{problem}; say which with {settle}", rows.layout.start)
        if 0 < step < 9e-4:
            problem = f"{title} has no unit, and its steps of {step:.3g} suggest a sheet's days"
            advice = f"convert it to seconds, or confirm with {spell('time_unit', 's')}"
            raise refusal(rows.path, f"{problem}; {advice}", rows.layout.start)
        # Steps of 1 are seconds as a rule, but could count frames or milliseconds.
        report.note(f"{title} has no unit and was taken as seconds; see {settle}", loss=step >= 1)
    return times / _PER_SECOND[unit or "s"]
