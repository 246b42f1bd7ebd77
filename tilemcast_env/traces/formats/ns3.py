"""The SINR and RSRP logs of ns-3's LTE, mmWave and NR modules."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from tilemcast_env.traces.formats.channel_table import ChannelTable, one_direction
from tilemcast_env.traces.formats.with_header import is_link_direction
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import Recording, name_order
from tilemcast_env.traces.report import Report, file_error, quoted
from tilemcast_env.traces.tables.columns import Column, bare_title
from tilemcast_env.traces.tables.layout import JSON, Layout, next_line, split_line
from tilemcast_env.traces.tables.numbers import parse_numbers
from tilemcast_env.traces.tables.rows import Rows, TableFile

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


class Ns3(ChannelTable):
    name = "ns3"
    timing = replace(ChannelTable.timing, untidy_times=True)  # MIMO streams and packets share times

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        layout = self.find_header(lines)
        if layout is None or ("viewer" in layout.roles and "viewer" not in self.named):
            return False
        return _is_lte(layout) or _NR_TITLES.issubset(_titles(layout))

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        headers: dict[Path, list[str]] = {}
        for path in files:
            file = self.open(path)
            if headers.setdefault(path.parent, _titles(file.layout)) != _titles(file.layout):
                problem = "there are several kinds of ns-3 log, which would repeat the same users"
                raise file_error(path.parent, f"{problem}; name one file, such as {path.name}")
            layout = _as_wide_as_its_rows(file.layout, file.lines)
            yield from self._read_log(replace(file, layout=layout))

    def _read_log(self, file: TableFile) -> list[Recording]:
        titles = _titles(file.layout)
        extra = {_EXTRA_COLUMNS[t]: index for index, t in enumerate(titles) if t in _EXTRA_COLUMNS}
        for index, title in enumerate(titles):
            if is_link_direction(title) or (index, title) == (0, ""):  # untitled in older modules
                extra.setdefault("direction", index)
        reading = self.choose_reading(file)
        rows = self.read_columns(file, (reading, "viewer"), extra)
        directions = rows.extra_cells.get("direction", [])
        directions = [_SHORT_DIRECTIONS.get(cell.strip().lower(), cell) for cell in directions]
        rows = one_direction(rows, directions, self.report) or rows
        if "viewer" not in self.named:
            rows = _with_users(rows, self.report)
            rows.columns["viewer"] = Column(extra["rnti"], "user", None, 0)
        rows = replace(_on_first_carrier(rows, self.report), extra_cells={})
        if time := rows.columns.get("time"):
            rows.columns["time"] = replace(time, unit=time.unit or "s")
        if _is_lte(file.layout):
            rows.columns[reading] = _with_lte_unit(rows, reading, self.report)
        levels = self.levels_db(rows)
        recordings = self.split_recordings(rows, levels, file.path.stem)
        if sum(len(np.unique(r.time_s)) for r in recordings) < 0.75 * len(levels):
            self.report.guess("a user has several rows for many times, taken as one channel's")
        # A simulated user who stands still has a constant channel, so only zeros are doubted.
        return [replace(r, titles=()) for r in recordings] if levels.any() else recordings


def _titles(layout: Layout) -> list[str]:
    return [bare_title(title) for title in layout.titles]


def _is_lte(layout: Layout) -> bool:
    titles = [title for title in _titles(layout) if title]
    has_mark = any(title.strip().lower() == "% time" for title in layout.titles)
    return titles[:4] == _LTE_TITLES or (has_mark and set(titles) >= set(_LTE_TITLES))


def _as_wide_as_its_rows(layout: Layout, lines: Sequence[str]) -> Layout:
    """The layout, widened for the untitled blank cell after the SINR of older mmWave modules."""
    line = next_line(lines, layout.start)
    cells = [] if layout.delimiter == JSON else split_line(line, layout.delimiter)
    if len(cells) == layout.width + 1 and not all(map(str.strip, cells[:-1])):
        return replace(layout, width=len(cells))
    return layout


def _with_users(rows: Rows, report: Report) -> Rows:
    """The rows with a viewer column: the IMSI, or else cell and RNTI. An id of 0 is unattached."""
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
    """The rows of each user's lowest-numbered carrier, as only one channel can be played."""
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


def _with_lte_unit(rows: Rows, reading: str, report: Report) -> Column:
    column = rows.columns[reading]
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
