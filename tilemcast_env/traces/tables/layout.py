"""Where a table starts in a text file, what separates its cells, and what its titles are.

A *title* is a cell of the header. A *role* is what a column holds for a reader, such as time or
yaw. A line is *filled* if it holds more than delimiters, and *plain* if it is also no comment.

`find_layout` is the one search. It takes the first of these that applies:

1. The text is JSON. The records' keys are the titles.
2. The user named columns by position alone. The table starts at its first row of numbers.
3. Some line is the header. Each of the first lines is tried with each delimiter, and the greatest
   `_Merit` wins. A comment takes part, as NumPy and ns-3 write their headers as comments, unless
   a plain line of titles stands between it and the rows.
"""

import csv
import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

from tilemcast_env.traces.tables.columns import (
    LABELS,
    QUATERNION,
    Column,
    NamedColumns,
    is_unit,
    match_columns,
)
from tilemcast_env.traces.tables.json_records import record_titles
from tilemcast_env.traces.tables.numbers import is_number

SPACES = " "
JSON = "{}"  # in place of a delimiter
DELIMITERS = ("\t", ";", ",", "|", SPACES)  # of two with equal merit, the earlier wins
_SEARCHED_LINES = 100  # filled ones
_LONGEST_HEADER = 20_000  # in characters
_LETTER = re.compile(r"[^\W\d_eE]")  # any but e, which numbers such as 1e-3 have too
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[]\S*[)\]])?)')  # `Yaw (deg)` is one cell
# A spreadsheet's #N/A or #DIV/0! starts no comment, nor does the ; after an empty cell.
_COMMENT_MARK = re.compile(
    r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|/\*|<!--|!|--\s|REM\s|;(?=[^;]*$))[#%/!\s]*"
)

# Whether a reader can use a table whose columns play these roles, such as time, yaw and pitch.
RolesTest = Callable[[Collection[str]], bool]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    start: int  # the index of the line at which the rows start
    width: int  # in cells
    titles: tuple[str, ...] = ()  # none if there is no header
    named: NamedColumns = field(default_factory=dict)  # the user's `columns=`, by role

    @property
    def roles(self) -> dict[str, list[Column]]:
        """The columns that could play each role, the best first."""
        return match_columns(self.titles or [""] * self.width, self.named)

    @property
    def missing_titles(self) -> list[str]:
        """The titles in `columns=` that the table lacks."""
        roles = self.roles
        return [c.title for role, c in self.named.items() if c.title and role not in roles]

    def suits(self, has_roles: RolesTest) -> bool:
        return has_roles(self.roles) and not (self.named and self.missing_titles)


class _Merit(NamedTuple):
    """How good a header a line makes. A field counts only where all those above it are equal."""

    known_titles: float  # infinite if the line has all that the reader needs
    fits_rows: bool  # the row of numbers below has one cell for each title
    is_plain: bool  # it is no comment
    line_index: int  # the later line wins, as a caption above a header can name the columns too


def find_layout(
    lines: Sequence[str], named: NamedColumns, has_roles: RolesTest = lambda roles: False
) -> Layout | None:
    """The layout that suits a reader; failing that the likeliest, for an error to describe."""
    titles = record_titles(lines)
    if titles is not None:
        return Layout(JSON, 0, len(titles), titles, named)
    return _layout_by_position(lines, named) or _layout_by_header(lines, named, has_roles)


def _layout_by_position(lines: Sequence[str], named: NamedColumns) -> Layout | None:
    """The table from its first row of numbers, if `named` gives only positions such as `2`."""
    positions = {role: column.title for role, column in named.items() if column.title}
    if not all(map(str.isdecimal, positions.values())):
        return None
    # A time may be a date, and a label a name. The other columns must hold numbers.
    numeric = [int(at) - 1 for role, at in positions.items() if role not in ("time", *LABELS)]
    if not numeric:
        return None
    for index, line in _plain_lines(lines):
        for delimiter in DELIMITERS:
            cells = split_line(line, delimiter)
            if len(cells) > max(numeric) and all(is_number(cells[i]) for i in numeric):
                return _extended_upwards(Layout(delimiter, index, len(cells), (), named), lines)
    return None


def _extended_upwards(layout: Layout, lines: Sequence[str]) -> Layout:
    """The layout with what lies above its first whole row: damaged rows, units and a header."""
    for index, line in reversed(list(filled_lines(lines[: layout.start]))):
        cells = split_line(_without_mark(line), layout.delimiter)
        numbers = sum(map(is_number, cells))
        if len(cells) != layout.width and numbers < 2:
            break
        if numbers:
            layout = replace(layout, start=index)
        elif not all(is_unit(cell) or not cell.strip() for cell in cells):
            return _with_unit_row(replace(layout, start=index + 1, titles=tuple(cells)), lines)
    return layout


def _layout_by_header(
    lines: Sequence[str], named: NamedColumns, has_roles: RolesTest
) -> Layout | None:
    candidates = list(_candidates(lines, named, has_roles))
    plain_headers = [
        merit.line_index
        for merit, layout in candidates
        if merit.is_plain and merit.fits_rows and _are_distinct(layout.titles)
    ]
    # A comment is out if a plain header lies among what would be its rows.
    last_plain = max(plain_headers, default=-1)
    layouts: dict[_Merit, Layout] = {}
    for merit, layout in candidates:
        if merit.is_plain or layout.start > last_plain:
            layouts.setdefault(merit, layout)
    return layouts[max(layouts)] if layouts else None


def _candidates(
    lines: Sequence[str], named: NamedColumns, has_roles: RolesTest
) -> Iterator[tuple[_Merit, Layout]]:
    """The possible headers, from the top down to the first row under one that suits the reader."""
    any_suits = False
    for index, line in filled_lines(lines):
        if any_suits and _is_row(line) and not is_comment(line):
            return
        for layout in _as_headers(lines, index, named):
            suits = layout.suits(has_roles)
            any_suits |= suits
            if not suits and any(map(is_number, layout.titles)):
                continue  # it is a row
            layout = _with_row_names(_with_unit_row(layout, lines), lines)
            below = split_line(next_line(lines, layout.start), layout.delimiter)
            has_rows = any(map(is_number, below))
            known_titles = math.inf if suits else _count_known(layout.roles.keys())
            fits_rows = has_rows and _filled_width(below) == _filled_width(layout.titles)
            if known_titles or (has_rows and len(below) >= layout.width):
                yield _Merit(known_titles, fits_rows, not is_comment(line), index), layout


def _count_known(roles: Set[str]) -> int:
    """The number of known roles. The Y of `+Y up` counts only beside a quaternion's other parts."""
    return len(roles if roles >= set(QUATERNION) else roles - set(QUATERNION))


def _as_headers(lines: Sequence[str], index: int, named: NamedColumns) -> Iterator[Layout]:
    """A line as a header, with each delimiter that parts it."""
    line = lines[index]
    if len(line) > _LONGEST_HEADER or not _LETTER.search(line):
        return
    below = next_line(lines, index + 1)
    another_delimiter_fits = False
    for delimiter in DELIMITERS:
        titles = split_line(_without_mark(line) if delimiter == SPACES else line, delimiter)
        if len(titles) < 2:
            continue
        width_below = len(split_line(below, delimiter))
        # The words of `raw yaw, raw pitch` are no titles: they would stand over the wrong cells.
        if delimiter == SPACES and another_delimiter_fits and width_below < len(titles):
            continue
        another_delimiter_fits |= width_below == len(titles)
        of_rows = _delimiter_of_row(below, _filled_width(titles), delimiter)
        yield Layout(of_rows, index + 1, len(titles), tuple(titles), named)


def _delimiter_of_row(line: str, width: int, of_header: str) -> str:
    """The header's delimiter, unless another gives a cell for each title, and more numbers."""
    rows = {delimiter: split_line(line, delimiter) for delimiter in (of_header, *DELIMITERS)}
    fitting = [d for d, cells in rows.items() if d == of_header or _filled_width(cells) == width]
    return max(fitting, key=lambda delimiter: sum(map(is_number, rows[delimiter])))


def _with_row_names(layout: Layout, lines: Sequence[str]) -> Layout:
    """The layout with a title for the row numbers, which R's `write.table` leaves untitled."""
    texts = [line for _, line in islice(_plain_lines(lines, layout.start), 5)]
    for number, text in enumerate(texts, start=1):
        cells = split_line(text, layout.delimiter)
        is_quoted = re.match(r'"\d+"', text) and text.count('"') < 2 * len(cells)
        may_be_decimal = layout.delimiter == "," and "." not in text  # as in 1,5
        has_more = _filled_width(cells) > _filled_width(layout.titles) and not may_be_decimal
        is_counted = has_more and cells[0] == str(number)
        if len(cells) != layout.width + 1 or not (is_quoted or is_counted):
            return layout
    titles = ("row names", *layout.titles)
    return replace(layout, width=len(titles), titles=titles) if texts else layout


def _with_unit_row(layout: Layout, lines: Sequence[str]) -> Layout:
    """The layout with the units in its titles, if they stand in a row of their own below."""
    index, line = next(filled_lines(lines, layout.start), (0, ""))
    cells = split_line(line, layout.delimiter)
    if re.search(r"\d", line) or len(cells) != layout.width or not any(map(is_unit, cells)):
        return layout
    pairs = zip(layout.titles, cells, strict=True)
    titles = tuple(f"{title} ({cell})" if is_unit(cell) else title for title, cell in pairs)
    return replace(layout, start=index + 1, titles=titles)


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
    """The first lines from `start` on that hold more than delimiters, each with its index."""
    numbered = enumerate(islice(lines, start, None), start)
    filled = ((index, line) for index, line in numbered if line.strip(' \t;,|"'))
    return islice(filled, _SEARCHED_LINES)


def next_line(lines: Sequence[str], start: int) -> str:
    """The first line from `start` on that is filled and no comment."""
    return next(_plain_lines(lines, start), (0, ""))[1]


def _plain_lines(lines: Sequence[str], start: int = 0) -> Iterator[tuple[int, str]]:
    return ((index, line) for index, line in filled_lines(lines, start) if not is_comment(line))


def is_comment(line: str) -> bool:
    return _COMMENT_MARK.match(line.removeprefix('"')) is not None


def _without_mark(line: str) -> str:
    mark = _COMMENT_MARK.match(line)
    return line[mark.end() :] if mark else line


def _are_distinct(titles: Sequence[str]) -> bool:
    """Whether there are several titles and all differ, unlike the cells of `nan,nan,nan`."""
    return len(set(titles)) >= _filled_width(titles) > 1


def _is_row(line: str) -> bool:
    """Whether a line's start holds several numbers, whatever its delimiter."""
    return sum(map(is_number, re.split(r'[\t;,|" ]+', line[:999]))) >= 2


def _filled_width(cells: Sequence[str]) -> int:
    """The number of cells, without the empty ones that a spreadsheet adds at the end."""
    return max((count for count, cell in enumerate(cells, start=1) if cell.strip()), default=0)
