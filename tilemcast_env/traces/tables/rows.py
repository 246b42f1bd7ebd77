"""The rows of a table, cut down to the wanted columns. A row that does not fit is reported."""

import csv
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, islice
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.traces.report import Report, file_error, quoted
from tilemcast_env.traces.tables.columns import Column, match_columns
from tilemcast_env.traces.tables.json_records import read_records
from tilemcast_env.traces.tables.layout import JSON, SPACES, Layout, is_comment, split_line
from tilemcast_env.traces.tables.numbers import is_number, parse_numbers

_DIGITS = frozenset("0123456789")
_NumberedRows = Iterator[tuple[int, list[str]]]  # the number of its first line, and its cells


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
        """A column's numbers, without thousands separators. A missing or unreadable one is NaN."""
        return self.checked(role, parse_numbers(self.cells[role]))

    def checked(self, role: str, numbers: Floats) -> Floats:
        """Refuse a notation such as `(12.5)`: dropping its rows would bias what is left."""
        cells = self.cells[role]
        odd = [i for i in np.flatnonzero(np.isnan(numbers)).tolist() if _DIGITS & set(cells[i])]
        if len(odd) > max(2, 0.05 * len(cells)):
            problem = f"{quoted(cells[odd[0]])} and {len(odd) - 1} more cells are no plain numbers"
            raise self.error(f"{problem}; write them like -12.5", odd[0])
        return numbers


@dataclass(frozen=True)
class TableFile:
    """A file's lines, and where its table lies in them."""

    path: Path
    lines: Sequence[str]
    layout: Layout

    def error(self, problem: str, line: int | None = None) -> ValueError:
        """The error for a problem in one line, or else in the header."""
        return file_error(self.path, problem, line or self.layout.start)

    def read(
        self, wanted: dict[str, int], extra: dict[str, int], report: Report, often_cut: bool = False
    ) -> Rows:
        """The columns that `wanted` maps from role to index. A row may lack the `extra` ones."""
        columns: dict[int, list[str]] = {index: [] for index in (*wanted.values(), *extra.values())}
        kept: list[int] = []
        if self.layout.delimiter == JSON:
            records = read_records(self.path, self.lines, self.layout.titles)
            rows: _NumberedRows = enumerate(records, start=1)
        else:
            rows = self._data_rows(list(wanted.values()), report, often_cut)
        for line, row in rows:
            kept.append(line)
            for index, column in columns.items():
                column.append(row[index] if index < len(row) else "")
        cells = {role: columns[index] for role, index in wanted.items()}
        extra_cells = {name: columns[index] for name, index in extra.items()}
        return Rows(self.path, self.layout, np.array(kept, dtype=np.int64), cells, extra_cells)

    def _data_rows(self, wanted: list[int], report: Report, often_cut: bool) -> _NumberedRows:
        """The rows that hold the `wanted` columns, of which the first is the time, if any is."""
        sample = list(islice((row for _, row in self._split_rows() if any(row)), 200))
        width, last_line = self.layout.width, len(self.lines)
        widths = self._allowed_widths(sample, max(wanted))
        # Where whole rows end in a value, one that ends in a delimiter has lost no cell before it.
        may_end_early = all(row[width - 1].strip() for row in sample if len(row) >= width)
        kept = 0
        misfits: list[int] = []
        for line, row in self._split_rows():
            fits = len(row) in widths and not any(map(str.strip, row[width:]))
            fits |= may_end_early and max(wanted) + 1 < len(row) < width and not row[-1].strip()
            is_plainly_data = fits and row[wanted[0]][:1] in _DIGITS
            if not is_plainly_data and self._holds_no_data(line, row, is_first=not kept):
                continue
            if fits and line == last_line and len(row) - 1 in wanted:
                fits = not self._is_cut_short(len(row))
                if fits:
                    report.note("the last line has no line end and is taken as whole", self.path)
            if fits:
                kept += 1
                yield line, row
            else:
                misfits.append(line)
        if len(misfits) > kept:
            problem = f"most rows do not have the {width} cells expected"
            if sum(len(row) > width for row in sample) > len(sample) / 2:
                problem += "; each column needs a title, that of R's row names too"
                if self.layout.delimiter == ",":
                    problem += ". With decimal commas, quote the cells or part them by semicolons"
            raise self.error(problem, misfits[0])
        if misfits and misfits[-1] == last_line:
            kind = "last line dropped, as it stops midway"
            report.note_rows(kind, self.path, [misfits.pop()], warn=not often_cut)
        report.note_rows("rows dropped for too few or too many cells", self.path, misfits)

    def _split_rows(self) -> _NumberedRows:
        start, delimiter = self.layout.start, self.layout.delimiter
        body = islice(self.lines, start, None)
        if delimiter == SPACES:
            yield from enumerate((split_line(text, SPACES) for text in body), start + 1)
            return
        reader = csv.reader((t + "\n" for t in body), delimiter=delimiter, skipinitialspace=True)
        end = start
        try:
            for row in reader:
                line, end = end + 1, start + reader.line_num
                # A quoted comment may span lines, but a stray quote would swallow whole rows.
                if end > line and sum(map(self._is_whole_row, self.lines[line - 1 : end])) > 1:
                    raise self.error("a quotation mark opens here and runs over other rows", line)
                yield line, row
        except csv.Error:
            problem = "a cell is too long; is a quotation mark left open?"
            raise self.error(problem, end + 1) from None

    def _is_whole_row(self, text: str) -> bool:
        return text.count(self.layout.delimiter) >= self.layout.width - 1

    def _allowed_widths(self, sample: list[list[str]], last_wanted: int) -> set[int]:
        """The numbers of cells that a row can have without its columns having slipped."""
        whole = self.layout.width
        widths = {whole, *(width for width, _ in Counter(map(len, sample)).most_common(1))}
        if last_wanted == whole - 1:
            widths.update(range(whole, whole + 20))  # trailing delimiters
        # Damage is rare, so many short rows are a logger's habit. Spaces can hide an empty cell.
        short = sum(last_wanted + 1 < len(row) < whole for row in sample)
        if short > max(2, 0.1 * len(sample)) and self.layout.delimiter != SPACES:
            widths.update(range(last_wanted + 2, whole))
        # Empty comments may be left off a row's end, but a missing number could be any column's.
        for width in range(whole - 1, last_wanted, -1):
            if any(is_number(row[width]) for row in sample if len(row) > width):
                break
            widths.add(width)
        return {width for width in widths if width > last_wanted}

    def _holds_no_data(self, line: int, row: list[str], *, is_first: bool) -> bool:
        """Whether a row is empty, a comment, or the header again."""
        layout, cells = self.layout, [cell.strip() for cell in row]
        if not any(cells) or cells == [title.strip() for title in layout.titles]:
            return True
        # A comment as wide as the rows could be one of them, or the header of a second table.
        explains_header = is_first and np.isnan(parse_numbers(row)).all()
        if is_comment(layout.delimiter.join(row)) and (explains_header or len(row) != layout.width):
            return True
        if layout.titles and len(roles := match_columns(row, {})) > 1 and "time" in roles:
            raise self.error("a second, different header; keep one table to a file", line)
        return False

    def _is_cut_short(self, width: int) -> bool:
        """Whether a last line without a line end lacks cells or decimals that all above have."""
        layout = self.layout
        rows = [split_line(text, layout.delimiter) for text in self.lines[layout.start :][-21:]]
        ends = [row[-1].strip() for row in rows if len(row) == width]
        if width < layout.width and len(ends) == 1:
            return True
        if len(ends) < 6 or not all(map(is_number, ends)):
            return False
        *above, last = (len(end.replace(",", ".").partition(".")[2]) for end in ends)
        return len(set(above)) == 1 and last < above[0]
