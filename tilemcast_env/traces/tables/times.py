"""A table's time column of numbers: its decimal mark and its unit."""

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.options import Options, how_to_set
from tilemcast_env.traces.report import Report, quoted
from tilemcast_env.traces.tables.columns import FRAMES, UNKNOWN, Column, unknown_unit
from tilemcast_env.traces.tables.numbers import (
    decimal_marks,
    parse_grouped_numbers,
    reads_either_way,
)
from tilemcast_env.traces.tables.rows import Rows

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "100ns": 1e7, "ns": 1e9}
GIVE_RATE = f"give the frames a second, such as {how_to_set('sample_rate_hz', 30)}"
_NOT_SMALL_NUMBERS = ("time", "viewer", "video")
_YEARS_2001_TO_2096_S = (1e9, 4e9)
# Clocks that count 100 ns ticks from the years 1 and 1601, and what they showed as 1970 began.
_TICKS_IN_1970 = {".NET": 621_355_968_000_000_000, "FILETIME": 116_444_736_000_000_000}
_FASTEST_HEAD_HZ, _FASTEST_CHANNEL_HZ = 1500, 9000  # trackers reach 1 kHz, and 5G's slots 8 kHz


def time_numbers(rows: Rows, options: Options, report: Report) -> Floats:
    """The time column as written. Its `1,234` follows the decimal mark of the other cells."""
    cells = rows.cells["time"]
    others = [column for role, column in rows.cells.items() if role not in _NOT_SMALL_NUMBERS]
    marks = decimal_marks(cells, others)
    if len(marks) == 1:
        [mark] = marks
        report.settle("decimal", options.decimal, mark, "the cells show another decimal mark")
        return parse_grouped_numbers(cells, mark)
    report.use("decimal")
    if options.decimal is None:
        for index, cell in enumerate(cells):
            if reads_either_way(cell) and ("," in cell or marks or rows.layout.delimiter == ";"):
                problem = (
                    f"the time {quoted(cell)} could hold a decimal mark or a thousands separator; "
                    f"give the decimal mark with {how_to_set('decimal', '.', ',')}"
                )
                raise rows.error(problem, index)
    return parse_grouped_numbers(cells, options.decimal or ".")


def tick_dates_s(times: Floats, rows: Rows, options: Options, report: Report) -> Floats | None:
    """Seconds since 1970, if the times are dates in the ticks of .NET or Windows."""
    column = rows.columns["time"]
    known, title = times[np.isfinite(times)], quoted(column.title)
    if not len(known) or column.unit == FRAMES or (options.sample_rate_hz and not column.unit):
        return None
    for clock, origin in _TICKS_IN_1970.items():
        if not 0 < (np.median(known) - origin) / 1e7 < _YEARS_2001_TO_2096_S[1]:
            continue
        if (unit := _given_unit(column, options)) not in (None, "100ns"):
            advice = f"{how_to_set('time_unit', '100ns')}, or time_100ns in columns (--column)"
            report.warn(f"{title} was read in {unit}, but looks like {clock} ticks; see {advice}")
            return None
        report.note(f"{title} was read as {clock} dates, in ticks of 100 ns")
        # A float holds such a count only to 13 microseconds, so subtract from the digits.
        pairs = zip(map(str.strip, rows.cells["time"]), times.tolist(), strict=True)
        ticks = [int(cell) if cell.isdecimal() and time < 1e19 else time for cell, time in pairs]
        return np.array([(count - origin) / 10**7 for count in ticks])
    return None


def unit_of_dates(times: Floats) -> str | None:
    """The one unit in which the times are dates of this century, if there is one."""
    low_s, high_s = _YEARS_2001_TO_2096_S
    for unit, per_second in PER_SECOND.items():
        if len(times) and low_s < times[0] / per_second < times[-1] / per_second < high_s:
            return unit
    return None


def _given_unit(column: Column, options: Options) -> str | None:
    return options.time_unit if column.unit in (None, UNKNOWN) else column.unit


def doubt_time_unit(
    column: Column, times: Floats, step: float, is_head: bool, options: Options, report: Report
) -> None:
    """Warn of a unit that makes the samples implausibly fast, or that dates contradict."""
    unit = _given_unit(column, options)
    if unit not in PER_SECOND or column.unit == options.time_unit or not step:
        return  # nothing was said, or it was said twice
    times = np.sort(times[np.isfinite(times)])
    rate_hz, span_s = PER_SECOND[unit] / step, (times[-1] - times[0]) / PER_SECOND[unit]
    fastest_hz = _FASTEST_HEAD_HZ if is_head else _FASTEST_CHANNEL_HZ
    is_fast = rate_hz > fastest_hz
    is_brief = len(times) >= 10 and span_s < min(options.frame_s, 0.1)
    # A clock that counts from power-on passes through the range of dates too, but in wide steps.
    dated = unit_of_dates(times) or unit
    is_dated_otherwise = dated != unit and 0.5 < PER_SECOND[dated] / step < fastest_hz
    # No unit is coarser than seconds, and a simulator may log a channel for every symbol.
    is_absurd = (is_fast and (is_head or is_brief)) if unit == "s" else (is_fast or is_brief)
    if is_absurd or is_dated_otherwise:
        dates = f", and look like dates in {dated}" if is_dated_otherwise else ""
        report.warn(
            f"in {unit}, the times of {quoted(column.title)} give {rate_hz:.6g} samples a second "
            f"for {span_s:.3g} s{dates}; is the time unit right? To confirm it, give it both as "
            f"time_{unit} in columns (--column) and as {how_to_set('time_unit', unit)}"
        )


def units_per_second(
    column: Column, step: float, is_whole: bool, rows: Rows, options: Options, report: Report
) -> float:
    """By the unit of the header, else by the options, else by the only unit that suits `step`."""
    title = quoted(column.title)
    may_count_frames = column.unit is None and options.time_unit is None and is_whole
    if column.unit == FRAMES or (may_count_frames and options.sample_rate_hz):
        if options.sample_rate_hz is None:
            raise rows.error(f"{title} counts frames; {GIVE_RATE}")
        report.use("sample_rate_hz")
        report.settle("time_unit", options.time_unit, None, f"{title} counts frames")
        return options.sample_rate_hz
    report.settle("sample_rate_hz", options.sample_rate_hz, None, f"{title} gives the times")
    unit = _given_unit(column, options)
    report.settle("time_unit", options.time_unit, unit, f"the header {title} gives the unit")
    if unit is not None:
        return PER_SECOND[unit]
    if column.unit == UNKNOWN:
        raise rows.error(unknown_unit("time", column))
    finer = ("us", "100ns", "ns") if step >= 1000 else ()
    choices = how_to_set("time_unit", "s", "ms", *finer)
    if is_whole:
        choices += f", or if it counts frames, {how_to_set('sample_rate_hz', 30)}"
    if step >= 2:
        problem = f"{title} has no unit, and its steps of {step:g} could be s, ms or less"
        raise rows.error(f"{problem}; say which with {choices}")
    if 0 < step < 9e-4:
        problem = f"{title} has no unit, and its steps of {step:.3g} suggest a sheet's days"
        advice = f"convert it to seconds, or confirm with {how_to_set('time_unit', 's')}"
        raise rows.error(f"{problem}; {advice}")
    # Steps of 1 are seconds as a rule, but could count frames or milliseconds.
    report.guess(f"{title} has no unit and was taken as seconds; see {choices}", warn=step >= 1)
    return 1.0
