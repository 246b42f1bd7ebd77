"""Logs that are a fixed number of numbers a line, with the time first."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces.formats.base import Request
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.layout import find_numbers
from tilemcast_env.traces.tables.rows import read_rows


def first_rows(lines: Sequence[str], width: int) -> Floats | None:
    """A log's first rows. Under a header the columns could mean anything, so that gives None."""
    found = find_numbers(lines, width)
    return found[1] if found and not found[0].titles else None


def read_log(
    path: Path, width: int, request: Request, *, often_cut: bool = False
) -> tuple[Ints, Floats]:
    """Line numbers, and numbers as (rows, width) with NaN for an unreadable cell."""
    lines = request.lines(path)
    if not any(map(str.strip, lines)):
        return np.empty(0, dtype=np.int64), np.empty((0, width))
    found = find_numbers(lines, width)
    if not found:
        raise file_error(path, f"expected {width} numbers on each line", 1)
    layout = found[0]
    if layout.titles:
        request.report.warn("a header was ignored", request.report.name(path))
    if above := "".join(lines[: layout.start]).strip():
        could_be_rows = re.search(r"\d[.,]\d", above) is not None
        kind = "text above the numbers was skipped"
        request.report.note(kind, request.report.name(path), warn=could_be_rows)
    wanted = {"time": 0} | {str(index): index for index in range(1, width)}
    rows = read_rows(path, lines, layout, wanted, request.report, often_cut=often_cut)
    return rows.lines, np.column_stack([rows.numbers(role) for role in wanted])
