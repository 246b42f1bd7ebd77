"""The rows of a table, cut down to the wanted columns. A row that does not fit is reported."""

import csv
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.traces.report import Report, file_error, quoted
from tilemcast_env.traces.tables.columns import Column, match_columns
from tilemcast_env.traces.tables.json_records import read_records
from tilemcast_env.traces.tables.layout import JSON, SPACES, Layout, is_comment, split_line
from tilemcast_env.traces.tables.numbers import parse_number, parse_numbers

_DIGITS = frozenset("0123456789")


@dataclass(frozen=True)
class Rows:
    path: Path
    layout: Layout
    lines: Ints  # counted from 1
    cells: dict[str, list[str]]
    extra_cells: dict[str, list[str]]
    columns: dict[str, Column] = field(default_factory=dict)  # by role, as `cells` are
    unmeasured: dict[str, Ints] = field(default_factory=dict)  # lines, by the title of their flag

    @property
    def row_word(self) -> str:
        """What `lines` counts."""
        return "record" if self.layout.delimiter == JSON else "line"

    def error(self, problem: str, index: int | None = None) -> ValueError:
        """The error for a problem in one row, or else in the header."""
        line = self.layout.start if index is None else self.lines[index]
        return file_error(self.path, problem, line, self.row_word)

    def take(self, kept: Bools) -> "Rows":
        cells, extra_cells = (
            {role: list(compress(column, kept.tolist())) for role, column in columns.items()}
            for columns in (self.cells, self.extra_cells)
        )
        return replace(self, lines=self.lines[kept], cells=cells, extra_cells=extra_cells)

    def numbers(self, role: str) -> Floats:
        """A column of small numbers, with NaN where a cell is missing or unreadable."""
        return self.checked(role, parse_numbers(self.cells[role]))

    def checked(self, role: str, numbers: Floats) -> Floats:
        """Refuse a notation such as `(12.5)`: dropping its rows would bias what is left."""
        cells = self.cells[role]
        odd = [i for i in np.flatnonzero(np.isnan(numbers)).tolist() if _DIGITS & set(cells[i])]
        if len(odd) > max(2, 0.05 * len(cells)):
            problem = f"{quoted(cells[odd[0]])} and {len(odd) - 1} more cells are no plain numbers"
            raise self.error(f"{problem}; write them like -12.5", odd[0])
        return numbers


def read_rows(
    path: Path,
    lines: Sequence[str],
    layout: Layout,
    wanted: Mapping[str, int],
    report: Report,
    *,
    extra: Mapping[str, int] | None = None,
    often_cut: bool = False,
) -> Rows:
    """Read the columns that `wanted` maps from role to index. A row may lack the `extra` ones."""
    extra = extra or {}
    if layout.delimiter == JSON:
        return _json_rows(path, lines, layout, wanted, extra)
    widths = _allowed_widths(path, lines, layout, max(wanted.values()))
    cells: dict[str, list[str]] = {role: [] for role in wanted}
    columns = [(cells[role].append, index) for role, index in wanted.items()]
    extra_cells: dict[str, list[str]] = {name: [] for name in extra}
    kept: list[int] = []
    misfits: list[int] = []
    number_index = next(iter(wanted.values()))  # the time, if there is one
    for line, row in _split_rows(path, lines, layout):
        fits = len(row) in widths and not any(map(str.strip, row[layout.width :]))
        is_plainly_data = fits and row[number_index][:1] in _DIGITS
        if not is_plainly_data and _holds_no_data(path, line, row, layout, is_first=not kept):
            continue
        if fits and line == len(lines) and len(row) - 1 in wanted.values():
            fits = not _is_cut_short(lines, layout, len(row))
            if fits:
                report.note(
                    "the last line has no line end and is taken as whole", report.name(path)
                )
        if not fits:
            misfits.append(line)
        else:
            kept.append(line)
            for append, index in columns:
                append(row[index])
            for name, index in extra.items():
                extra_cells[name].append(row[index] if index < len(row) else "")
    if len(misfits) > len(kept):
        problem = f"most rows do not have the {layout.width} cells expected"
        if layout.delimiter == ",":
            problem += "; with decimal commas, cells must be quoted or separated by semicolons"
        raise file_error(path, problem, misfits[0])
    if misfits and misfits[-1] == len(lines):
        kind = "last line dropped, as it stops midway"
        report.note_rows(kind, path, [misfits.pop()], warn=not often_cut)
    report.note_rows("rows dropped for too few or too many cells", path, misfits, warn=True)
    return Rows(path, layout, np.array(kept, dtype=np.int64), cells, extra_cells)


def _json_rows(
    path: Path,
    lines: Sequence[str],
    layout: Layout,
    wanted: Mapping[str, int],
    extra: Mapping[str, int],
) -> Rows:
    columns: dict[int, list[str]] = {index: [] for index in (*wanted.values(), *extra.values())}
    count = 0
    for record in read_records(path, lines, layout.titles):
        count += 1
        for index, column in columns.items():
            column.append(record.get(layout.titles[index], ""))
    cells, extra_cells = ({name: columns[i] for name, i in m.items()} for m in (wanted, extra))
    return Rows(path, layout, np.arange(count, dtype=np.int64) + 1, cells, extra_cells)


def _split_rows(
    path: Path, lines: Sequence[str], layout: Layout
) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its first line."""
    body = islice(lines, layout.start, None)
    if layout.delimiter == SPACES:
        yield from enumerate((split_line(text, SPACES) for text in body), layout.start + 1)
        return
    reader = csv.reader(
        (text + "\n" for text in body), delimiter=layout.delimiter, skipinitialspace=True
    )
    end = layout.start
    try:
        for row in reader:
            line, end = end + 1, layout.start + reader.line_num
            # A quoted comment may span lines, but a stray quote would swallow whole rows.
            if end > line and _count_whole_rows(lines[line - 1 : end], layout) > 1:
                raise file_error(path, "a quotation mark opens here and runs over other rows", line)
            yield line, row
    except csv.Error:
        raise file_error(
            path, "a cell is too long; is a quotation mark left open?", end + 1
        ) from None


def _count_whole_rows(lines: Sequence[str], layout: Layout) -> int:
    return sum(text.count(layout.delimiter) >= layout.width - 1 for text in lines)


def _allowed_widths(path: Path, lines: Sequence[str], layout: Layout, last_wanted: int) -> set[int]:
    """The numbers of cells that a row can have without its columns having slipped."""
    filled = (row for _, row in _split_rows(path, lines, layout) if any(row))
    sample = list(islice(filled, 200))
    widths = {layout.width}
    widths.update(width for width, _ in Counter(map(len, sample)).most_common(1))
    if last_wanted == layout.width - 1:
        widths.update(range(layout.width, layout.width + 20))  # trailing delimiters
    # Empty comments may be left off a row's end, but a missing number could be any column's.
    for width in range(layout.width - 1, last_wanted, -1):
        if any(math.isfinite(parse_number(row[width])) for row in sample if len(row) > width):
            break
        widths.add(width)
    return {width for width in widths if width > last_wanted}


def _holds_no_data(
    path: Path, line: int, row: list[str], layout: Layout, *, is_first: bool
) -> bool:
    """Whether a row is empty, a comment, or the header again."""
    if not any(map(str.strip, row)):
        return True
    if layout.titles and [c.strip() for c in row] == [t.strip() for t in layout.titles]:
        return True
    # A comment as wide as the rows could be one of them, or the header of a second table.
    explains_header = is_first and np.isnan(parse_numbers(row)).all()
    if is_comment(layout.delimiter.join(row)) and (explains_header or len(row) != layout.width):
        return True
    if layout.titles and len(roles := match_columns(row)) > 1 and "time" in roles:
        raise file_error(path, "a second, different header; keep one table to a file", line)
    return False


def _is_cut_short(lines: Sequence[str], layout: Layout, width: int) -> bool:
    """Whether a last line without a line end lacks cells or decimals that all rows above have."""
    rows = [split_line(text, layout.delimiter) for text in lines[layout.start :][-21:]]
    ends = [row[-1].strip() for row in rows if len(row) == width]
    if width < layout.width and len(ends) == 1:
        return True
    if len(ends) < 6 or not all(math.isfinite(parse_number(end)) for end in ends):
        return False
    *above, last = (len(end.replace(",", ".").partition(".")[2]) for end in ends)
    return len(set(above)) == 1 and last < above[0]
