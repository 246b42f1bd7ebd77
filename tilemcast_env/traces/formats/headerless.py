"""Logs that are a fixed number of numbers a line, with the time first."""

import re
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces.formats.base import Format
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.layout import DELIMITERS, Layout, filled_lines, split_line
from tilemcast_env.traces.tables.numbers import parse_number
from tilemcast_env.traces.tables.rows import TableFile


class NumberLog(Format):
    width: int
    often_cut = False  # whether a last line that stops midway is routine

    @abstractmethod
    def fits(self, path: Path, rows: Floats) -> bool:
        """Whether a file's first rows of numbers, (rows, width), are of this format."""

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        found = _find_numbers(lines, self.width)
        # Under a header the columns could mean anything.
        return found is not None and not found[0].titles and self.fits(path, found[1])

    def read_log(self, path: Path) -> tuple[Ints, Floats]:
        """Line numbers, and numbers as (rows, width) with NaN for an unreadable cell."""
        lines, width = self.read_lines(path), self.width
        if not any(map(str.strip, lines)):
            return np.empty(0, dtype=np.int64), np.empty((0, width))
        found = _find_numbers(lines, width)
        if not found:
            raise file_error(path, f"expected {width} numbers on each line", 1)
        layout = found[0]
        if layout.titles:
            self.report.warn("a header was ignored", path)
        if above := "".join(lines[: layout.start]).strip():
            could_be_rows = re.search(r"\d[.,]\d", above) is not None
            self.report.note("text above the numbers was skipped", path, warn=could_be_rows)
        wanted = {"time": 0} | {str(index): index for index in range(1, width)}
        rows = TableFile(path, lines, layout).read(wanted, {}, self.report, self.often_cut)
        return rows.lines, np.column_stack([rows.numbers(role) for role in wanted])


def _find_numbers(lines: Sequence[str], width: int) -> tuple[Layout, Floats] | None:
    """The layout and first rows of a table that is `width` numbers wide."""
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
