"""A table's time column of numbers: its decimal mark and its unit."""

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

PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
GIVE_RATE = f"give the frames a second, such as {how_to_set('sample_rate_hz', 30)}"
_NOT_SMALL_NUMBERS = ("time", "viewer", "video")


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
    unit = options.time_unit if column.unit in (None, UNKNOWN) else column.unit
    report.settle("time_unit", options.time_unit, unit, f"the header {title} gives the unit")
    if unit is not None:
        return PER_SECOND[unit]
    if column.unit == UNKNOWN:
        raise rows.error(unknown_unit("time", column))
    choices = how_to_set("time_unit", "s", "ms")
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
