"""The SINR and RSRP logs of ns-3's LTE, mmWave and NR modules."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from tilemcast_env.traces.formats.base import TABLE_OPTIONS, Format, Request
from tilemcast_env.traces.formats.channel_table import (
    choose_reading,
    find_channel_header,
    levels_db,
    one_direction,
    refuse,
)
from tilemcast_env.traces.formats.with_header import (
    is_link_direction,
    read_columns,
    split_recordings,
)
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import Recording, Timing, name_order
from tilemcast_env.traces.report import Report, file_error, quoted
from tilemcast_env.traces.tables.columns import Column, bare_title
from tilemcast_env.traces.tables.layout import JSON, Layout, next_line, split_line
from tilemcast_env.traces.tables.numbers import parse_numbers
from tilemcast_env.traces.tables.rows import Rows

_LTE_TITLES = ["time", "cellid", "imsi", "rnti"]  # how the LTE module's headers start
_NR_TITLES = {"time", "cellid", "rnti", "sinrdb"}  # mmWave has these too
_LTE_UNITS = {"sinr": "linear", "rsrp": "w"}
_EXTRA_COLUMNS = {
    "imsi": "imsi",
    "cellid": "cell",
    "rnti": "rnti",
    **dict.fromkeys(("componentcarrierid", "ccid", "bwpid"), "carrier"),
}
# In other tables these could be the state of a link, or the way that someone walks.
_SHORT_DIRECTIONS = {"u": "UL", "up": "UL", "d": "DL", "down": "DL"}


def _titles(layout: Layout) -> list[str]:
    return [bare_title(title) for title in layout.titles]


def _is_lte(layout: Layout) -> bool:
    titles = [title for title in _titles(layout) if title]
    has_mark = any(title.strip().lower() == "% time" for title in layout.titles)
    return titles[:4] == _LTE_TITLES or (has_mark and set(titles) >= set(_LTE_TITLES))


def _recognises(path: Path, lines: Sequence[str], request: Request) -> bool:
    layout = find_channel_header(lines, request)
    if layout is None or ("viewer" in layout.roles and "viewer" not in request.named):
        return False
    return _is_lte(layout) or _NR_TITLES.issubset(_titles(layout))


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    recordings = []
    headers: dict[Path, list[str]] = {}
    for path in files:
        lines = request.lines(path)
        layout = find_channel_header(lines, request) or refuse(path, lines, request)
        if headers.setdefault(path.parent, _titles(layout)) != _titles(layout):
            problem = "there are several kinds of ns-3 log, which would repeat the same users"
            raise file_error(path.parent, f"{problem}; name one file, such as {path.name}")
        recordings += _read_log(path, lines, _as_wide_as_its_rows(layout, lines), request)
    return recordings


def _as_wide_as_its_rows(layout: Layout, lines: Sequence[str]) -> Layout:
    """Older mmWave modules write a blank cell after the SINR, which the header lacks."""
    line = next_line(lines, layout.start)
    cells = [] if layout.delimiter == JSON else split_line(line, layout.delimiter)
    if len(cells) == layout.width + 1 and not all(map(str.strip, cells[:-1])):
        return replace(layout, width=len(cells))
    return layout


def _read_log(
    path: Path, lines: Sequence[str], layout: Layout, request: Request
) -> list[Recording]:
    titles = _titles(layout)
    extra = {_EXTRA_COLUMNS[title]: i for i, title in enumerate(titles) if title in _EXTRA_COLUMNS}
    for index, title in enumerate(titles):
        if is_link_direction(title) or (index, title) == (0, ""):  # older modules give it no title
            extra.setdefault("direction", index)
    reading = choose_reading(path, layout, request)
    rows = read_columns(path, lines, layout, (reading, "viewer"), request, extra)
    directions = rows.extra_cells.get("direction", [])
    directions = [_SHORT_DIRECTIONS.get(cell.strip().lower(), cell) for cell in directions]
    rows = one_direction(rows, directions, request.report) or rows
    if "viewer" not in request.named:
        rows = _with_users(rows, request.report)
        rows.columns["viewer"] = Column(extra["rnti"], "user", None, 0)
    rows = replace(_on_first_carrier(rows, request.report), extra_cells={})
    if "time" in rows.columns:
        rows.columns["time"] = replace(rows.columns["time"], unit=rows.columns["time"].unit or "s")
    if _is_lte(layout):
        rows.columns[reading] = _with_lte_unit(rows.columns[reading], rows, reading, request.report)
    levels = levels_db(rows, request)
    recordings = split_recordings(rows, levels, path.stem, request)
    if sum(len(np.unique(r.time_s)) for r in recordings) < 0.75 * len(levels):
        request.report.guess("a user has several rows for many times, taken as one channel's")
    # A simulated user who stands still has a constant channel, so only zeros are doubted.
    return [replace(r, titles=()) for r in recordings] if levels.any() else recordings


def _with_users(rows: Rows, report: Report) -> Rows:
    """Users by IMSI, or else by cell and RNTI. An id of 0 is a user that has not attached yet."""
    ids = {name: [cell.strip() for cell in cells] for name, cells in rows.extra_cells.items()}
    if (parse_numbers(ids.get("imsi", [])) > 0).any():
        users = numbers = ids["imsi"]
        report.note("each IMSI is one recording")
    else:
        numbers = ids["rnti"]
        pairs = zip(ids["cell"], numbers, strict=True)
        users = [f"cell {cell} RNTI {rnti}" if cell and rnti else "" for cell, rnti in pairs]
        report.note("each cell and RNTI is one recording, so a handover starts a new one")
    is_attached = parse_numbers(numbers) != 0
    attached = set(compress(users, is_attached))
    if not attached and len(set(rows.cells["time"])) < len(users):
        raise rows.error("no user has attached: every id is 0, so users cannot be told apart")
    if len(attached) <= 1:
        user = attached.pop() if attached else rows.path.stem
        return replace(rows, cells=rows.cells | {"viewer": [user] * len(users)})
    lines = rows.lines[~is_attached].tolist()
    report.note_rows("rows dropped, as the user had not attached", rows.path, lines, warn=False)
    return replace(rows, cells=rows.cells | {"viewer": users}).take(is_attached)


def _on_first_carrier(rows: Rows, report: Report) -> Rows:
    """A user on several carriers has several channels, and only one can be played."""
    carriers = [cell.strip() for cell in rows.extra_cells.get("carrier", ())]
    if len(set(carriers)) < 2:
        return rows
    pairs = list(zip(rows.cells.get("viewer", [""] * len(carriers)), carriers, strict=True))
    first: dict[str, str] = {}
    for user, carrier in sorted(set(pairs), key=lambda pair: (not pair[1], name_order(pair[1]))):
        first.setdefault(user, carrier)
    kept = np.array([first[user] == carrier for user, carrier in pairs], dtype=np.bool_)
    if not kept.all():
        report.warn("of a user's several carriers, only the lowest-numbered is used")
    return rows.take(kept)


def _with_lte_unit(column: Column, rows: Rows, reading: str, report: Report) -> Column:
    unit = _LTE_UNITS.get(bare_title(column.title))
    if column.unit or not unit:
        return column
    title = quoted(column.title)
    if (rows.numbers(reading) < 0).any():
        unit = "db" if unit == "linear" else "dbm"
        confirm = how_to_name(**{f"{reading}_{unit}": column.title})
        report.warn(f"ns-3 writes {title} linear, but it has negative values; see {confirm}")
        return column
    report.note(f"{title} is linear, as the LTE module of ns-3 writes it")
    return replace(column, unit=unit)


NS3 = Format(
    "ns3",
    _recognises,
    _read,
    options_used=TABLE_OPTIONS,
    # MIMO streams and packets share times.
    timing=Timing(any_order=True, untidy_times=True),
)
