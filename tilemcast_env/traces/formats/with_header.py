"""A table with a header, split into recordings. Head and channel tables both start here."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Request
from tilemcast_env.traces.recording import DAMAGED, Recording, clean_name
from tilemcast_env.traces.report import file_error, listed, quoted
from tilemcast_env.traces.tables.columns import Column, pick_column
from tilemcast_env.traces.tables.layout import Layout
from tilemcast_env.traces.tables.rows import Rows, read_rows
from tilemcast_env.traces.tables.times import (
    has_timestamps,
    time_numbers,
    timestamps_s,
    units_per_second,
)


def read_columns(
    path: Path, lines: Sequence[str], layout: Layout, roles: Collection[str], request: Request
) -> tuple[Rows, dict[str, Column]]:
    """The cells of those `roles` that the header has."""
    found = layout.roles
    columns = {r: pick_column(r, found[r], path, layout.start) for r in roles if r in found}
    wanted = {role: column.index for role, column in columns.items()}
    return read_rows(path, lines, layout, wanted, request.report), columns


def note_unused_columns(layout: Layout, columns: dict[str, Column], request: Request) -> None:
    used = {column.index for column in columns.values()}
    titles = [quoted(t.strip()) for i, t in enumerate(layout.titles) if i not in used and t.strip()]
    if titles:
        request.report.note(f"columns not used: {listed(titles, 10)}")


def split_recordings(
    rows: Rows, columns: dict[str, Column], values: Floats, name: str, request: Request
) -> list[Recording]:
    """One recording for each viewer of the wanted video; `name` serves if no column gives one."""
    is_dated = has_timestamps(rows)
    times = (
        timestamps_s(rows)
        if is_dated
        else rows.checked("time", time_numbers(rows, request.options))
    )
    whole = Recording(name, rows.path, rows.lines, times, values)
    chosen = np.arange(len(times))
    if "video" in rows.cells:
        videos = _group(rows, "video", chosen, request)
        parts = [indices for video, indices in videos.items() if request.wants(video)]
        chosen = np.sort(np.concatenate([chosen[:0], *parts]))
    if "viewer" in rows.cells and not _numbers_the_rows(columns["viewer"], rows.cells["viewer"]):
        viewers = _group(rows, "viewer", chosen, request)
        recordings = [replace(whole.take(which), name=who) for who, which in viewers.items()]
    else:
        recordings = [whole.take(chosen)] if len(chosen) else []
        _check_single_viewer(whole.take(chosen), rows, columns, request)
    if not len(times):
        return [whole]
    if is_dated or not recordings:
        return recordings
    step = _usual_step(recordings)
    per_second = units_per_second(step, columns["time"], rows, request.options, request.report)
    return [replace(r, time_s=r.time_s / per_second) for r in recordings]


def _numbers_the_rows(column: Column, cells: Sequence[str]) -> bool:
    return column.title.lower() == "id" and len(set(cells)) == len(cells) > 1


def _group(rows: Rows, role: str, chosen: Ints, request: Request) -> dict[str, Ints]:
    """The chosen rows of each name in a column. Rows without a name are dropped."""
    cells = rows.cells[role]
    by_cell: dict[str, list[int]] = {}
    for index in chosen.tolist():
        by_cell.setdefault(cells[index], []).append(index)
        if len(by_cell) > limits.MAX_RECORDINGS:
            problem = f"over the limit of {limits.MAX_RECORDINGS:,} {role}s"
            raise file_error(rows.path, problem, rows.lines[index])
    by_name: dict[str, list[int]] = {}
    for cell, indices in by_cell.items():
        by_name.setdefault(clean_name(cell), []).extend(indices)
    nameless = sorted(by_name.pop("", []))
    if 2 * len(nameless) > len(chosen):
        problem = f"most rows have no {role}; fill in the column on every row"
        raise file_error(rows.path, problem, rows.lines[nameless[0]])
    request.report.note_rows(DAMAGED, rows.path, rows.lines[nameless].tolist(), warn=True)
    return {name: np.array(indices, dtype=np.int64) for name, indices in by_name.items()}


def _check_single_viewer(
    recording: Recording, rows: Rows, columns: dict[str, Column], request: Request
) -> None:
    """Times that start again beside an unused column suggest viewers under an unknown title."""
    steps = np.diff(recording.time_s)
    if rows.layout.width > len(columns) and (steps < 0).any() and (steps > 0).any():
        kind = "rows out of order were all taken as one recording, as no column is named viewer"
        request.report.warn(kind, request.report.name(rows.path))


def _usual_step(recordings: Sequence[Recording]) -> float:
    steps = np.concatenate([[], *(np.diff(np.unique(r.time_s)) for r in recordings)])
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else 0.0


def file_names(files: Sequence[Path]) -> list[str]:
    """A name for each file's viewer: the file's, or the folder's if all files are named alike."""
    if len(files) > 1 and len({path.name for path in files}) == 1:
        return [path.absolute().parent.name for path in files]
    return [path.stem for path in files]
