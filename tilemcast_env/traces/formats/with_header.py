"""A table with a header, split into recordings. Head and channel tables both start here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Request
from tilemcast_env.traces.formats.viewer_ids import check_single_viewer, id_columns
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import DAMAGED, Recording, clean_name
from tilemcast_env.traces.report import file_error, listed, quoted
from tilemcast_env.traces.tables.columns import FRAMES, Column, doubt_about
from tilemcast_env.traces.tables.json_records import parse_json
from tilemcast_env.traces.tables.layout import JSON, Layout, find_layout
from tilemcast_env.traces.tables.rows import Rows, read_rows
from tilemcast_env.traces.tables.times import GIVE_RATE, time_numbers, units_per_second
from tilemcast_env.traces.tables.timestamps import has_timestamps, timestamps_s


def has_time(roles: Collection[str], request: Request) -> bool:
    """With a sample rate, frame numbers or the rows' own order will do."""
    return "time" in roles or request.options.sample_rate_hz is not None


def read_columns(
    path: Path,
    lines: Sequence[str],
    layout: Layout,
    roles: Collection[str],
    request: Request,
    extra: Mapping[str, int] | None = None,
) -> tuple[Rows, dict[str, Column]]:
    """The cells of the time, and of those `roles` that the header has."""
    found = layout.roles
    if "frame" in found and ("frame" in request.named or "time" not in found):
        found["time"] = [replace(column, unit=FRAMES) for column in found["frame"]]
    columns = {role: found[role][0] for role in ("time", *roles) if role in found}
    for role in columns:
        if problem := doubt_about(role, found[role]):
            raise file_error(path, problem, layout.start)
    if unused := set(request.named).intersection(found) - {"frame", *columns}:
        request.report.warn("named in columns (--column), but not used", *sorted(unused))
    wanted = {role: column.index for role, column in columns.items()}
    if extra is None:
        extra = id_columns(layout, wanted.values())
    return read_rows(path, lines, layout, wanted, request.report, extra=extra), columns


def note_unused_columns(layout: Layout, columns: dict[str, Column], request: Request) -> None:
    used = {column.index for column in columns.values()}
    titles = [quoted(t.strip()) for i, t in enumerate(layout.titles) if i not in used and t.strip()]
    if titles:
        request.report.note(f"columns not used: {listed(titles, 10)}")


def split_recordings(
    rows: Rows, columns: dict[str, Column], values: Floats, name: str, request: Request
) -> list[Recording]:
    """One recording for each viewer of each wanted video; `name` serves if no column gives one."""
    options, report = request.options, request.report
    is_dated = "time" in columns and has_timestamps(rows)
    if is_dated:
        times = timestamps_s(rows)
    elif "time" in columns:
        times = rows.checked("time", time_numbers(rows, options, report))
    else:
        times = np.arange(len(values), dtype=np.float64)
    whole = Recording(name, rows.path, rows.lines, times, values, rows.row_word)
    recordings = _split(whole, rows, columns, request) if len(times) else [whole]
    if is_dated:
        report.settle("time_unit", options.time_unit, "s", "the times are dates")
        report.settle("sample_rate_hz", options.sample_rate_hz, None, "the times are dates")
    if is_dated or not len(times) or not recordings:
        return recordings
    if "time" not in columns:
        report.guess("there is no time or frame column, so each viewer's rows were counted")
        recordings = [replace(r, time_s=times[: len(r.time_s)]) for r in recordings]
    column = columns.get("time", Column(0, "the order of rows", FRAMES, 0))
    is_whole = not (times % 1 > 0).any()
    per_second = units_per_second(column, _usual_step(recordings), is_whole, rows, options, report)
    return [replace(r, time_s=r.time_s / per_second) for r in recordings]


def _split(
    whole: Recording, rows: Rows, columns: dict[str, Column], request: Request
) -> list[Recording]:
    every_row = np.arange(len(whole.time_s))
    videos: dict[str | None, Ints] = {None: every_row}
    if "video" in columns:
        groups = _group(rows, "video", every_row, request)
        videos = {video: indices for video, indices in groups.items() if request.wants(video)}
    is_named = "viewer" in request.named
    has_viewers = "viewer" in columns and (is_named or not _numbers_the_rows(rows, columns))
    recordings = []
    for video, indices in videos.items():
        indices = np.sort(indices)
        viewers = _group(rows, "viewer", indices, request) if has_viewers else {whole.name: indices}
        recordings += [replace(whole.take(i), name=who, video=video) for who, i in viewers.items()]
        if len(viewers) == 1 and not is_named:
            check_single_viewer(rows, indices, whole.time_s[indices], request.report)
        if not has_viewers and not is_named:
            _check_order(whole.time_s[indices], rows, columns, request)
    return recordings


def _numbers_the_rows(rows: Rows, columns: dict[str, Column]) -> bool:
    cells = rows.cells["viewer"]
    return columns["viewer"].title.lower() == "id" and len(set(cells)) == len(cells) > 1


def _group(rows: Rows, role: str, chosen: Ints, request: Request) -> dict[str, Ints]:
    """The chosen rows of each name in a column. Rows without a name are dropped."""
    cells = rows.cells[role]
    by_cell: dict[str, list[int]] = {}
    for index in chosen.tolist():
        by_cell.setdefault(cells[index], []).append(index)
        if len(by_cell) > limits.MAX_RECORDINGS:
            raise rows.error(f"over the limit of {limits.MAX_RECORDINGS:,} {role}s", index)
    by_name: dict[str, list[int]] = {}
    for cell, indices in by_cell.items():
        by_name.setdefault(clean_name(cell), []).extend(indices)
    nameless = sorted(by_name.pop("", []))
    if 2 * len(nameless) > len(chosen):
        raise rows.error(f"most rows have no {role}; fill in the column on every row", nameless[0])
    lines = rows.lines[nameless].tolist()
    request.report.note_rows(DAMAGED, rows.path, lines, warn=True, row_word=rows.row_word)
    return {name: np.array(indices, dtype=np.int64) for name, indices in by_name.items()}


def _check_order(times: Floats, rows: Rows, columns: dict[str, Column], request: Request) -> None:
    """Times that start again beside an unused column suggest viewers under an unknown title."""
    steps = np.diff(times)
    if rows.layout.width > len(columns) and (steps < 0).any() and (steps > 0).any():
        kind = (
            "rows out of order were all taken as one recording, as no column is named viewer; "
            f"see {how_to_name(viewer='TITLE')}"
        )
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


def header_error(
    path: Path, lines: Sequence[str], request: Request, needed: Sequence[str], advice: str
) -> ValueError:
    """Why a file is no table with a time and the `needed` roles. `a/b` is a or b."""
    if not any(map(str.strip, lines)):
        return file_error(path, "the file is empty")
    layout = find_layout(lines, request.named)
    if layout is None:
        return file_error(path, f"no header was found. {advice}")
    if layout.delimiter == JSON and not layout.titles:
        parse_json(path, lines)  # bad JSON has an error of its own
        return file_error(path, f"this JSON holds no list of records. {advice}")
    roles = layout.roles
    lacking = [need for need in needed if not any(role in roles for role in need.split("/"))]
    if not has_time(roles, request) and "frame" not in roles:
        lacking.insert(0, "time")
    if layout.missing_titles:
        problem = f"there is no column {listed([*map(quoted, layout.missing_titles)])}"
    elif lacking:
        problem = f"the header has no {' or '.join(lacking)} column"
    else:
        return file_error(path, f"there are frame numbers and no time; {GIVE_RATE}", layout.start)
    titles = [quoted(title.strip()) for title in layout.titles]
    problem += f"; the columns are {listed(titles, 40) or f'1 to {layout.width}'}. {advice}"
    if lacking == ["time"]:
        problem += f". If each row is a frame, {GIVE_RATE}"
    return file_error(path, problem, layout.start)
