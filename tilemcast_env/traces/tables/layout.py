"""Where a table starts in a text file, and what separates its cells."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.tables.columns import LABELS, Column, NamedColumns, is_unit, match_columns
from tilemcast_env.traces.tables.json_records import record_titles
from tilemcast_env.traces.tables.numbers import parse_number

SPACES = " "
JSON = "{}"  # in place of a delimiter
DELIMITERS = ("\t", ";", ",", "|", SPACES)
_SEARCHED_LINES = 100
_LONGEST_HEADER = 20_000
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[]\S*[)\]])?)')

HeaderTest = Callable[[Collection[str]], bool]


@dataclass(frozen=True)
class Layout:
    """`start` is the index of the first line below the header, if there is a header."""

    delimiter: str
    start: int
    width: int
    titles: tuple[str, ...] = ()
    named: NamedColumns = field(default_factory=dict)

    @property
    def roles(self) -> dict[str, list[Column]]:
        return match_columns(self.titles or [""] * self.width, self.named)

    @property
    def missing_titles(self) -> list[str]:
        """The titles in `columns=` that the table lacks."""
        roles = self.roles
        return [title for role, (title, _) in self.named.items() if title and role not in roles]


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [in_quotes or bare for in_quotes, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def filled_lines(lines: Sequence[str], start: int = 0) -> Iterator[tuple[int, str]]:
    numbered = enumerate(islice(lines, start, None), start)
    filled = ((index, line) for index, line in numbered if line.strip(' \t;,|"'))
    return islice(filled, _SEARCHED_LINES)


def find_header(lines: Sequence[str], is_wanted: HeaderTest, named: NamedColumns) -> Layout | None:
    """The header that has the `named` columns and whose roles pass the test, below any title."""

    def passes(layout: Layout) -> bool:
        return is_wanted(layout.roles) and not (named and layout.missing_titles)

    layout = _json_layout(lines, named) or _layout_by_position(lines, named)
    if layout:
        return layout if passes(layout) else None
    found = None
    for index, line in filled_lines(lines):
        if not _may_be_header(line):
            continue
        layout = next(filter(passes, _as_headers(lines, index, named)), None)
        # A title can name the columns too, so the last header above the numbers counts.
        if layout:
            found = layout
        elif found and _holds_numbers(line, found.delimiter):
            break
        if found and _holds_numbers(_next_line(lines, index + 1), None):
            break
    return found and _with_unit_row(found, lines)


def likeliest_header(lines: Sequence[str], named: NamedColumns) -> Layout | None:
    """The line that is most like a header, for an error to describe."""
    best = _json_layout(lines, named) or _layout_by_position(lines, named)
    if best:
        return best
    best_score = (0, False)
    for index in (index for index, line in filled_lines(lines) if _may_be_header(line)):
        for layout in _as_headers(lines, index, named):
            below = split_line(_next_line(lines, index + 1), layout.delimiter)
            heads_numbers = len(below) >= layout.width and _count_numbers(below) > 0
            score = (len(layout.roles), heads_numbers)
            if score > best_score and not _count_numbers(layout.titles):
                best, best_score = layout, score
    return best


def _json_layout(lines: Sequence[str], named: NamedColumns) -> Layout | None:
    titles = record_titles(lines)
    return None if titles is None else Layout(JSON, 0, len(titles), titles, named)


def _layout_by_position(lines: Sequence[str], named: NamedColumns) -> Layout | None:
    """If columns are named by position alone, the table starts at its first row of numbers."""
    positions = {role: title for role, (title, _) in named.items() if title}
    if not all(map(str.isdecimal, positions.values())):
        return None
    indices = [int(title) - 1 for role, title in positions.items() if role not in ("time", *LABELS)]
    if not indices:
        return None
    for index, line in filled_lines(lines):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            if len(cells) > max(indices) and all(_count_numbers([cells[i]]) for i in indices):
                return _with_rows_above(Layout(delimiter, index, len(cells), (), named), lines)
    return None


def _with_rows_above(layout: Layout, lines: Sequence[str]) -> Layout:
    """Above the first whole row may lie damaged rows, a row of units, and a header."""
    for index, line in reversed(list(filled_lines(lines[: layout.start]))):
        cells = split_line(line.lstrip("#% "), layout.delimiter)
        if len(cells) != layout.width and not _holds_numbers(line, layout.delimiter):
            break
        if _count_numbers(cells):
            layout = replace(layout, start=index)
        elif not all(is_unit(cell) or not cell.strip() for cell in cells):
            return _with_unit_row(replace(layout, start=index + 1, titles=tuple(cells)), lines)
    return layout


def _may_be_header(line: str) -> bool:
    return len(line) <= _LONGEST_HEADER and re.search(r"[^\W\d_eE]", line) is not None


def _as_headers(lines: Sequence[str], index: int, named: NamedColumns) -> Iterator[Layout]:
    """A line as a header, with each delimiter that parts it."""
    line, below = lines[index], _next_line(lines, index + 1)
    is_parted = False
    for delimiter in DELIMITERS:
        titles = split_line(line.lstrip("#% ") if delimiter == SPACES else line, delimiter)
        width_below = len(split_line(below, delimiter))
        # The words of `raw yaw, raw pitch` are no titles: they would stand over the wrong cells.
        if len(titles) > 1 and not (
            delimiter == SPACES and is_parted and width_below < len(titles)
        ):
            is_parted |= width_below == len(titles)
            yield Layout(delimiter, index + 1, len(titles), tuple(titles), named)


def _next_line(lines: Sequence[str], start: int) -> str:
    return next(filled_lines(lines, start), (0, ""))[1]


def _count_numbers(cells: Sequence[str]) -> int:
    return sum(math.isfinite(parse_number(cell)) for cell in cells)


def _holds_numbers(line: str, delimiter: str | None) -> bool:
    cells = split_line(line, delimiter) if delimiter else re.split(r'[\t;,|" ]+', line[:999])
    return _count_numbers(cells) >= 2


def _with_unit_row(layout: Layout, lines: Sequence[str]) -> Layout:
    """Loggers often put the units in a row of their own, under the names."""
    index, line = next(filled_lines(lines, layout.start), (0, ""))
    cells = split_line(line, layout.delimiter)
    if len(cells) != layout.width or not any(map(is_unit, cells)) or re.search(r"\d", line):
        return layout
    titles = [f"{t} ({c})" if is_unit(c) else t for t, c in zip(layout.titles, cells, strict=True)]
    return replace(layout, start=index + 1, titles=tuple(titles))


def find_numbers(lines: Sequence[str], width: int) -> tuple[Layout, Floats] | None:
    """The layout and first rows of a headerless table that is `width` numbers wide."""
    top = [(index, line) for index, line in islice(filled_lines(lines), 30) if len(line) < 999]
    for delimiter in DELIMITERS:
        rows = {i: split_line(line.rstrip(delimiter + " "), delimiter) for i, line in top}
        if not rows or Counter(map(len, rows.values())).most_common(1)[0][0] != width:
            continue
        numbers = np.array(
            [[*map(parse_number, row)] for row in rows.values() if len(row) == width]
        )
        whole = np.isfinite(numbers).all(axis=1)
        if 2 * whole.sum() >= len(whole):
            # Only lines without any number are titles; the rest are rows, perhaps damaged.
            start = next(
                index
                for index, row in rows.items()
                if len(row) == width or np.isfinite([*map(parse_number, row[:1])]).any()
            )
            has_titles = not np.isfinite(numbers[0]).any()
            titles = tuple(rows[start]) if has_titles else ()
            return Layout(delimiter, start, width, titles), numbers[whole]
    return None
