"""Files of tile sizes. Each gives bits, (chunks, levels, rows, columns), and a chunk's seconds."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from tilemcast_env.checks import must_fit_in_memory
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces import limits
from tilemcast_env.traces.report import Report, check_limit, file_error, listed, printable, quoted
from tilemcast_env.traces.tables import numbers
from tilemcast_env.traces.tables.columns import NamedColumn, match_columns, title_words
from tilemcast_env.traces.tables.json_records import parse_json
from tilemcast_env.traces.tables.layout import find_layout
from tilemcast_env.traces.tables.rows import Rows, TableFile
from tilemcast_env.traces.tables.text import check_size, read_text
from tilemcast_env.traces.tables.times import PER_SECOND

SABRE360_GRID = "headset_config.json"
_MANIFEST = re.compile(r'"(Chunks|segment_sizes_bits)"\s*:')
_AXES = ("time", "level", "row", "column")
_GRID = {title: NamedColumn(title, None) for title in ("row", "column")}
_TITLES = _GRID | {title: NamedColumn(title, None) for title in ("level", "bytes", "bits")}
_AS_TABLE = "give a table with the titles time_s, row, column, level and bytes"


def recognises(lines: Sequence[str]) -> bool:
    """Judged by a file's first lines. A table that lacks its grid counts, to be told so."""
    layout = find_layout(lines, _GRID, lambda roles: True)
    if layout and layout.roles.keys() - {"frame", "video", "viewer", *_AXES}:
        return False
    words = set(title_words(" ".join(layout.titles) if layout else "").split())
    is_table = words & {"tile", "row"} and words & {"bytes", "bits", "size"}
    return bool(is_table) or any(map(_MANIFEST.search, lines))


def read_bits(report: Report) -> tuple[Floats, float | None]:
    lines = _read_lines(report.root)
    if not any(map(_MANIFEST.search, lines)):
        return _table(lines, report)
    content = _json_object(report.root, lines)
    return (_mansy if "Chunks" in content else _sabre360)(content, report)


def _read_lines(path: Path) -> list[str]:
    check_size(path, [path])
    return read_text(path, remedy="save it as UTF-8").text.split("\n")


def _mansy(content: dict[str, Any], report: Report) -> tuple[Floats, float]:
    path, chunks = report.root, content["Chunks"]
    if len(chunks or "") != (count := _positive(path, content, "Chunk_Count")):
        raise report.error(f"Chunk_Count is {count:g}, but Chunks has {len(chunks or '')}")
    places = {f'Chunks["{c}"]["size"]': ("Chunks", str(c), "size") for c in range(len(chunks))}
    sizes = _json_sizes(path, {place: _entry(content, *keys) for place, keys in places.items()})
    if sizes.shape[2] != 64:
        raise report.error(f"{sizes.shape[2]} tiles are not MANSY's grid of 8 x 8; {_AS_TABLE}")
    report.note("the tiles are taken as MANSY cuts them: 8 x 8, row by row from the top left")
    return 8 * sizes.reshape(len(sizes), -1, 8, 8), _positive(path, content, "Chunk_Time")


def _sabre360(content: dict[str, Any], report: Report) -> tuple[Floats, float]:
    path, grid_path = report.root, report.root.with_name(SABRE360_GRID)
    chunks = enumerate(content.get("segment_sizes_bits") or [None])
    bits = _json_sizes(path, {f"segment_sizes_bits[{c}]": chunk for c, chunk in chunks})
    if not grid_path.exists():
        raise report.error(f"its grid is in {SABRE360_GRID}, which must lie beside it")
    grid = _json_object(grid_path, _read_lines(grid_path))
    rows, columns = (int(_positive(grid_path, grid, key)) for key in ("tiles_y", "tiles_x"))
    if rows * columns != bits.shape[1]:
        raise report.error(f"{bits.shape[1]} tiles are not the {rows} x {columns} of {grid_path}")
    given = [str(_entry(grid, tile, axis)) for tile in ("tile_0", "tile_1") for axis in "yx"]
    tiles = np.arange(rows * columns)
    for order in (tiles.reshape(rows, columns), tiles.reshape(columns, rows).T):
        for tile_at in (order, order[::-1], order[:, ::-1], order[::-1, ::-1]):
            if len(tiles) == 1 or given == [
                str(i) for t in (0, 1) for [i] in np.where(tile_at == t)
            ]:
                report.note(f"the grid and the order of its tiles are those of {SABRE360_GRID}")
                chunk_s = _positive(path, content, "segment_duration_ms") / 1000
                return bits.swapaxes(1, 2)[:, :, tile_at], chunk_s
    raise file_error(grid_path, "tile_0 must be in a corner, and tile_1 beside it")


def _json_object(path: Path, lines: Sequence[str]) -> dict[str, Any]:
    # Each number becomes an object, where the estimate for a table counts only some cells.
    needed_bytes = sum(4 * len(line) + 70 * line.count(",") for line in lines)
    must_fit_in_memory(printable(f"{path}: reading these sizes"), needed_bytes)
    values = parse_json(path, lines)
    if len(values) != 1 or not isinstance(values[0], dict):
        raise file_error(path, "expected one JSON object")
    return values[0]


def _entry(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _positive(path: Path, content: dict[str, Any], key: str) -> float:
    if not 0 < (number := numbers.parse_number(str(content.get(key)))) < math.inf:
        raise file_error(path, f"{key} is missing, or is no positive number")
    return number


def _json_sizes(path: Path, chunks: dict[str, Any]) -> Floats:
    """The chunks, which come by their place in the file and are lists of lists, as one array."""
    found: list[Floats] = []
    for place, chunk in chunks.items():
        cells = np.array(chunk, dtype=object)
        if cells.ndim != 2 or not cells.size or (found and cells.shape != found[0].shape):
            raise file_error(path, f"{place} is missing, or lacks sizes that other lists have")
        found.append(numbers.parse_numbers([*map(str, cells.flat)]).reshape(cells.shape))
        for i, j in np.argwhere(~(found[-1] > 0)):
            raise file_error(path, f"{place}[{i}][{j}] is {cells[i, j]}, not a positive size")
    return np.stack(found)


def _table(lines: Sequence[str], report: Report) -> tuple[Floats, float | None]:
    rows = _table_rows(lines, report)
    unit = "bytes" if "bytes" in rows.cells else "bits"
    sizes, chunk_s = _numbers(rows, unit), None
    labels, indices = {}, []
    for role in _AXES:
        values = _numbers(rows, role) if role in rows.cells else np.zeros(len(sizes))
        labels[role], first, index = np.unique(values, return_index=True, return_inverse=True)
        indices.append(index)
        if role == "time" and len(first) > 1:
            chunk_s = _chunk_s(labels[role], rows, first.tolist(), report)
        elif role != "time":
            expected = np.arange(len(first)) + (labels[role][0] == 1)
            for at in np.flatnonzero(labels[role] != expected):
                problem = f"there is a {role} {labels[role][at]:g}, but no {role} {expected[at]}"
                raise rows.error(f"{problem}; count them from 0 or 1", first[at])
    shape = [*map(len, labels.values())]
    check_limit(rows.path, math.prod(shape), limits.MAX_VALUES, "chunks x levels x tiles")
    places = np.ravel_multi_index(indices, shape)
    filled, first, index = np.unique(places, return_index=True, return_inverse=True)
    for at in np.flatnonzero(first[index] != np.arange(len(places))):
        problem = f"this tile already has a size, in {rows.row_word} {rows.lines[first[index[at]]]}"
        raise rows.error(f"{problem}; only time_s and level tell a tile's sizes apart", int(at))
    if len(filled) < math.prod(shape):
        gap = np.unravel_index(np.sum(filled == np.arange(len(filled))), shape)
        place = [
            f"{r} {labels[r][i]:g}" for r, i in zip(_AXES, gap, strict=True) if r in rows.cells
        ]
        lost = report.lines(warnings_only=True)
        raise report.error("; ".join([f"there is no size for {', '.join(place)}", *lost]))
    return sizes[first].reshape(shape) * (8 if unit == "bytes" else 1), chunk_s


def _table_rows(lines: Sequence[str], report: Report) -> Rows:
    layout = find_layout(lines, _GRID, lambda roles: True)
    found = match_columns(layout.titles if layout else (), _TITLES)
    roles = ["row", "column", "bits" if "bits" in found and "bytes" not in found else "bytes"]
    if (lacking := [role for role in roles if role not in found]) or not layout:
        problem = f"no file of MANSY or Sabre360, and no header with {listed(lacking)}; {_AS_TABLE}"
        raise file_error(report.root, problem, layout.start if layout else 0)
    file = TableFile(report.root, lines, layout)
    roles = [role for role in ("time", "level") if role in found] + roles
    for best, *others in (found[role] for role in roles):
        if others and others[0].rank == best.rank:
            raise file.error(f"two columns could be {quoted(best.title)}; keep one")
    if "time" in found and found["time"][0].unit not in PER_SECOND:
        raise file.error(f"{quoted(found['time'][0].title)} has no known unit; title it time_s")
    wanted = {role: found[role][0].index for role in roles}
    if unused := [t for i, t in enumerate(layout.titles) if t.strip() and i not in wanted.values()]:
        report.note(f"columns not used: {listed([*map(quoted, unused)], 10)}")
    rows = file.read(wanted, {}, report)
    if not len(rows.lines):
        raise file.error("there are no rows under the header")
    rows.columns.update({role: found[role][0] for role in roles})
    return rows


def _numbers(rows: Rows, role: str) -> Floats:
    """A column's numbers. `1,250` is thousands of bytes or ms, unless a time in s has that mark."""
    cells, is_size = rows.cells[role], role not in _AXES
    seconds = [rows.cells[r] for r in rows.cells if rows.columns[r].unit == "s"]
    if rows.columns[role].unit == "s" or role in _AXES[1:]:
        values = numbers.parse_numbers(cells)
    else:
        groups_by_point = "." in "".join(cells) and rows.layout.delimiter != ","
        mark = max(numbers.decimal_marks(cells, seconds), default="," if groups_by_point else ".")
        values = numbers.parse_grouped_numbers(cells, mark)
    for at in np.flatnonzero(~(values > 0 if is_size else values >= 0)):
        wanted = "a positive number" if is_size else "a number from 0 up"
        raise rows.error(
            f"{rows.columns[role].title} is {quoted(cells[at])}, not {wanted}", int(at)
        )
    return values


def _chunk_s(starts: Floats, rows: Rows, first_rows: list[int], report: Report) -> float:
    starts_s = starts / PER_SECOND[str(rows.columns["time"].unit)]
    steps_s = np.diff(starts_s)
    even_s = np.linspace(starts_s[0], starts_s[-1], len(starts_s))
    mean_s, rounding_s = float(steps_s.mean()), float(np.abs(starts_s - even_s).max())
    if rounding_s > max(0.02 * mean_s, min(1e-3, 0.1 * mean_s)):
        usual_s = np.quantile(steps_s, 0.5, method="lower")
        at = int(np.abs(steps_s - usual_s).argmax())
        problem = f"the chunks are uneven: this one starts {steps_s[at]:g} s after the one before"
        raise rows.error(f"{problem}, and others {usual_s:g} s", first_rows[at + 1])
    if starts_s[0]:
        report.warn(f"the first chunk is at {starts_s[0]:g} s, and is taken as the video's start")
    # Rounded times stand for the simplest fraction that they fit, or chunks would drift off frames.
    fractions = (float(Fraction(mean_s).limit_denominator(most)) for most in (10, 100, 1000))
    fitting = (one for one in fractions if abs(one - mean_s) * len(steps_s) <= 2 * rounding_s)
    return next(fitting, float(f"{mean_s:.12g}"))
