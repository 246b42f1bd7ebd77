"""A table's time column: dates, or numbers with their decimal mark and their unit."""

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.options import Options, how_to_set
from tilemcast_env.traces.report import Report, quoted
from tilemcast_env.traces.tables.columns import FRAMES, LABELS, UNKNOWN, Column, unknown_unit
from tilemcast_env.traces.tables.numbers import (
    decimal_marks,
    parse_grouped_numbers,
    reads_either_way,
)
from tilemcast_env.traces.tables.rows import Rows
from tilemcast_env.traces.tables.timestamps import has_timestamps, timestamps_s

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "100ns": 1e7, "ns": 1e9}
GIVE_RATE = f"give the frames a second, such as {how_to_set('sample_rate_hz', 30)}"
_YEARS_2001_TO_2096_S = (1e9, 4e9)
# Clocks that count 100 ns ticks from the years 1 and 1601, and what they showed as 1970 began.
_TICKS_IN_1970 = {".NET": 621_355_968_000_000_000, "FILETIME": 116_444_736_000_000_000}
_FASTEST_HEAD_HZ, _FASTEST_CHANNEL_HZ = 1500, 9000  # trackers reach 1 kHz, and 5G's slots 8 kHz


class TimeColumn:
    """Reads a table's times and their unit. Without a time column, rows count as frames."""

    def __init__(self, rows: Rows, options: Options, report: Report) -> None:
        self._rows, self._options, self._report = rows, options, report
        self._column = column = rows.columns.get("time", Column(0, "the order of rows", FRAMES, 0))
        self._title = quoted(column.title)
        self._unit = options.time_unit if column.unit in (None, UNKNOWN) else column.unit

    def read(self) -> tuple[Floats, bool]:
        """Each row's time; and whether these are dates, which come in seconds."""
        rows, options, report = self._rows, self._options, self._report
        if "time" not in rows.columns:
            return np.arange(len(rows.lines), dtype=np.float64), False
        if has_timestamps(rows):
            dates_s, unit = timestamps_s(rows), "s"
        else:
            numbers = rows.checked("time", parse_grouped_numbers(rows.cells["time"], self._mark()))
            if (from_ticks_s := self._tick_dates_s(numbers)) is None:
                return numbers, False
            dates_s, unit = from_ticks_s, "100ns"
        report.settle("time_unit", options.time_unit, unit, "the times are dates")
        report.settle("sample_rate_hz", options.sample_rate_hz, None, "the times are dates")
        return dates_s, True

    def _mark(self) -> str:
        """The decimal mark. A time such as `1,234` follows that of the other cells."""
        rows, given = self._rows, self._options.decimal
        others = [column for role, column in rows.cells.items() if role not in ("time", *LABELS)]
        marks = decimal_marks(rows.cells["time"], others)
        if len(marks) == 1:
            [mark] = marks
            self._report.settle("decimal", given, mark, "the cells show another decimal mark")
            return mark
        self._report.use("decimal")
        if given:
            return given
        for index, cell in enumerate(rows.cells["time"]):
            if reads_either_way(cell) and ("," in cell or marks or rows.layout.delimiter == ";"):
                problem = (
                    f"the time {quoted(cell)} could hold a decimal mark or a thousands separator; "
                    f"give the decimal mark with {how_to_set('decimal', '.', ',')}"
                )
                raise rows.error(problem, index)
        return "."

    def _tick_dates_s(self, times: Floats) -> Floats | None:
        """Seconds since 1970, if the times are dates in the ticks of .NET or Windows."""
        known, stated = times[np.isfinite(times)], self._column.unit
        if not len(known) or stated == FRAMES or (self._options.sample_rate_hz and not stated):
            return None
        for clock, origin in _TICKS_IN_1970.items():
            if not 0 < (np.median(known) - origin) / 1e7 < _YEARS_2001_TO_2096_S[1]:
                continue
            if self._unit not in (None, "100ns"):
                problem = f"{self._title} was read in {self._unit}, but looks like {clock} ticks"
                advice = f"{how_to_set('time_unit', '100ns')}, or time_100ns in columns (--column)"
                self._report.warn(f"{problem}; see {advice}")
                return None
            self._report.note(f"{self._title} was read as {clock} dates, in ticks of 100 ns")
            # A float holds such a count only to 13 microseconds, so subtract from the digits.
            pairs = zip(map(str.strip, self._rows.cells["time"]), times.tolist(), strict=True)
            ticks = [int(cell) if cell.isdecimal() and t < 1e19 else t for cell, t in pairs]
            return np.array([(count - origin) / 10**7 for count in ticks])
        return None

    def units_per_second(self, times: Floats, step: float) -> float:
        """The time column's units in a second: by its title, the options, or else its `step`."""
        rows, options, report, title = self._rows, self._options, self._report, self._title
        stated, is_whole = self._column.unit, not (times % 1 > 0).any()
        may_count_frames = stated is None and options.time_unit is None and is_whole
        if stated == FRAMES or (may_count_frames and options.sample_rate_hz):
            if options.sample_rate_hz is None:
                raise rows.error(f"{title} counts frames; {GIVE_RATE}")
            report.use("sample_rate_hz")
            report.settle("time_unit", options.time_unit, None, f"{title} counts frames")
            return options.sample_rate_hz
        report.settle("sample_rate_hz", options.sample_rate_hz, None, f"{title} gives the times")
        reason = f"the header {title} gives the unit"
        report.settle("time_unit", options.time_unit, self._unit, reason)
        if self._unit is not None:
            return PER_SECOND[self._unit]
        if stated == UNKNOWN:
            raise rows.error(unknown_unit("time", self._column))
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

    def doubt_unit(self, times: Floats, step: float, *, is_head: bool) -> None:
        """Warn of a unit that makes the samples implausibly fast, or that dates contradict."""
        unit = self._unit
        if unit not in PER_SECOND or self._column.unit == self._options.time_unit or not step:
            return  # nothing was said, or it was said twice
        times = np.sort(times[np.isfinite(times)])
        rate_hz, span_s = PER_SECOND[unit] / step, (times[-1] - times[0]) / PER_SECOND[unit]
        fastest_hz = _FASTEST_HEAD_HZ if is_head else _FASTEST_CHANNEL_HZ
        is_fast = rate_hz > fastest_hz
        is_brief = len(times) >= 10 and span_s < min(self._options.frame_s, 0.1)
        # A clock that counts from power-on passes through the range of dates, but in wide steps.
        dated = unit_of_dates(times) or unit
        is_dated_otherwise = dated != unit and 0.5 < PER_SECOND[dated] / step < fastest_hz
        # No unit is coarser than seconds, and a simulator may log a channel for every symbol.
        is_absurd = (is_fast and (is_head or is_brief)) if unit == "s" else (is_fast or is_brief)
        if is_absurd or is_dated_otherwise:
            dates = f", and look like dates in {dated}" if is_dated_otherwise else ""
            self._report.warn(
                f"in {unit}, the times of {self._title} give {rate_hz:.6g} samples a second for "
                f"{span_s:.3g} s{dates}; is the time unit right? To confirm it, give it both as "
                f"time_{unit} in columns (--column) and as {how_to_set('time_unit', unit)}"
            )


def unit_of_dates(times: Floats) -> str | None:
    """The one unit in which the times are dates of this century, if there is one."""
    low_s, high_s = _YEARS_2001_TO_2096_S
    for unit, per_second in PER_SECOND.items():
        if len(times) and low_s < times[0] / per_second < times[-1] / per_second < high_s:
            return unit
    return None
