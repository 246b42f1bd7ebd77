"""Where a table starts in a text file, and what separates its cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.tables.columns import Column, is_unit, match_columns
from tilemcast_env.traces.tables.numbers import parse_number

SPACES = " "
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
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

    @property
    def roles(self) -> dict[str, list[Column]]:
        return match_columns(self.titles)


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        if '"' not in line and "(" not in line and "[" not in line:
            return line.split()
        return [in_quotes or bare for in_quotes, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _filled_lines(lines: Sequence[str], start: int = 0) -> Iterator[tuple[int, str]]:
    numbered = enumerate(islice(lines, start, None), start)
    filled = ((index, line) for index, line in numbered if line.strip(' \t;,|"'))
    return islice(filled, _SEARCHED_LINES)


def find_header(lines: Sequence[str], is_wanted: HeaderTest) -> Layout | None:
    """The header whose roles pass the test, below any title."""
    found = None
    for index, line in _filled_lines(lines):
        if len(line) > _LONGEST_HEADER or not re.search(r"[^\W\d_eE]", line):
            continue
        layout = _as_header(line, index, is_wanted)
        # A title can name the columns too, so the last header above the numbers counts.
        if layout:
            found = layout
        elif found and _holds_numbers(line, found.delimiter):
            break
        _, next_line = next(_filled_lines(lines, index + 1), (0, ""))
        if found and _holds_numbers(next_line, None):
            break
    return found and _with_unit_row(found, lines)


def _as_header(line: str, index: int, is_wanted: HeaderTest) -> Layout | None:
    for delimiter in _DELIMITERS:
        titles = split_line(line.lstrip("#% ") if delimiter == SPACES else line, delimiter)
        if len(titles) > 1 and is_wanted(match_columns(titles)):
            return Layout(delimiter, index + 1, len(titles), tuple(titles))
    return None


def _holds_numbers(line: str, delimiter: str | None) -> bool:
    cells = split_line(line, delimiter) if delimiter else re.split(r'[\t;,|" ]+', line[:999])
    return sum(np.isfinite(parse_number(cell)) for cell in cells) >= 2


def _with_unit_row(layout: Layout, lines: Sequence[str]) -> Layout:
    """Loggers often put the units in a row of their own, under the names."""
    index, line = next(_filled_lines(lines, layout.start), (0, ""))
    cells = split_line(line, layout.delimiter)
    if len(cells) != layout.width or not any(map(is_unit, cells)) or re.search(r"\d", line):
        return layout
    titles = [f"{t} ({c})" if is_unit(c) else t for t, c in zip(layout.titles, cells, strict=True)]
    return Layout(layout.delimiter, index + 1, layout.width, tuple(titles))


def find_numbers(lines: Sequence[str], width: int) -> tuple[Layout, Floats] | None:
    """The layout and first rows of a headerless table that is `width` numbers wide."""
    top = [(index, line) for index, line in islice(_filled_lines(lines), 30) if len(line) < 999]
    for delimiter in _DELIMITERS:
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


def describe_header(lines: Sequence[str], needed: Sequence[str]) -> tuple[str, int | None]:
    """What the line that is most like a header lacks, and its number."""
    best: tuple[str, int | None] = ("no header was found", None)
    most = 0
    for index, line in _filled_lines(lines):
        for delimiter in _DELIMITERS:
            roles = match_columns(split_line(line[:_LONGEST_HEADER], delimiter))
            lacking = [need for need in needed if not any(r in roles for r in need.split("/"))]
            if lacking and len(needed) - len(lacking) > most:
                most = len(needed) - len(lacking)
                best = (f"the header has no {' or '.join(lacking)} column", index + 1)
    return best
