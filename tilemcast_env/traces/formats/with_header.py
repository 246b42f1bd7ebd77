"""A table with a header, split into recordings. Head and channel tables both start here."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Request
from tilemcast_env.traces.formats.placeholders import may_be_flag
from tilemcast_env.traces.formats.viewer_ids import check_single_viewer, may_be_id
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import DAMAGED, Recording, clean_name
from tilemcast_env.traces.report import file_error, listed, quoted
from tilemcast_env.traces.tables.columns import (
    FRAMES,
    LABELS,
    WALL_CLOCK,
    Column,
    bare_title,
    doubt_about,
)
from tilemcast_env.traces.tables.layout import Layout
from tilemcast_env.traces.tables.rows import Rows, read_rows
from tilemcast_env.traces.tables.times import (
    doubt_time_unit,
    tick_dates_s,
    time_numbers,
    units_per_second,
)
from tilemcast_env.traces.tables.timestamps import has_timestamps, timestamps_s

_LINK_DIRECTION = re.compile("(link|tx|channel)?(direction|dir)|link(type)?|channel|mode|dlul|uldl")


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
) -> Rows:
    """The cells of the time, and of those `roles` that the header has."""
    found = layout.roles
    if request.options.sample_rate_hz and "time" in found and found["time"][0].rank >= WALL_CLOCK:
        del found["time"]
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
        extra = {
            title.strip(): index
            for index, title in enumerate(layout.titles)
            if index not in wanted.values()
            and (may_be_id(title) or may_be_flag(title) or is_link_direction(title))
        }
    rows = read_rows(path, lines, layout, wanted, request.report, extra=extra)
    return replace(rows, columns=columns)


def is_link_direction(title: str) -> bool:
    """Whether a column of this title may say which rows are the uplink's."""
    return _LINK_DIRECTION.fullmatch(bare_title(title[:80])) is not None


def note_unused_columns(rows: Rows, request: Request, also_used: Collection[str] = ()) -> None:
    used = {column.index for column in rows.columns.values()}
    others = [title.strip() for i, title in enumerate(rows.layout.titles) if i not in used]
    titles = [quoted(title) for title in others if title not in ("", *also_used, *rows.unmeasured)]
    if titles:
        request.report.note(f"columns not used: {listed(titles, 10)}")


def split_recordings(rows: Rows, values: Floats, name: str, request: Request) -> list[Recording]:
    """One recording for each viewer of each wanted video; `name` serves if no column gives one."""
    times, is_dated = _times(rows, request)
    titles = tuple(c.title for role, c in rows.columns.items() if role not in ("time", *LABELS))
    whole = Recording(name, rows.path, rows.lines, times, values, rows.row_word, titles=titles)
    recordings = _split(whole, rows, request) if len(times) else [whole]
    if len(times) and recordings and not is_dated:
        recordings = _in_seconds(recordings, times, rows, request)
    for title, lines in rows.unmeasured.items():
        kind = f"rows dropped, as {quoted(title)} marks them as not measured"
        recordings = [
            r.drop(np.isin(r.lines, lines), kind, request.report, warn=False) for r in recordings
        ]
    return recordings


def _times(rows: Rows, request: Request) -> tuple[Floats, bool]:
    """Each row's time; and whether these are dates, which come in seconds."""
    options, report = request.options, request.report
    if "time" not in rows.columns:
        return np.arange(len(rows.lines), dtype=np.float64), False
    if has_timestamps(rows):
        dates_s, unit = timestamps_s(rows), "s"
    else:
        numbers = rows.checked("time", time_numbers(rows, options, report))
        from_ticks_s = tick_dates_s(numbers, rows, options, report)
        if from_ticks_s is None:
            return numbers, False
        dates_s, unit = from_ticks_s, "100ns"
    report.settle("time_unit", options.time_unit, unit, "the times are dates")
    report.settle("sample_rate_hz", options.sample_rate_hz, None, "the times are dates")
    return dates_s, True


def _in_seconds(
    recordings: list[Recording], times: Floats, rows: Rows, request: Request
) -> list[Recording]:
    options, report = request.options, request.report
    if "time" not in rows.columns:
        report.guess("there is no time or frame column, so each viewer's rows were counted")
        recordings = [replace(r, time_s=times[: len(r.time_s)]) for r in recordings]
    column = rows.columns.get("time", Column(0, "the order of rows", FRAMES, 0))
    is_whole, step = not (times % 1 > 0).any(), _usual_step(recordings)
    per_second = units_per_second(column, step, is_whole, rows, options, report)
    doubt_time_unit(column, times, step, request.reading is None, options, report)
    return [replace(r, time_s=r.time_s / per_second) for r in recordings]


def _split(whole: Recording, rows: Rows, request: Request) -> list[Recording]:
    every_row = np.arange(len(whole.time_s))
    videos: dict[str | None, Ints] = {None: every_row}
    if "video" in rows.columns:
        groups = _group(rows, "video", every_row, request)
        videos = {video: indices for video, indices in groups.items() if request.wants(video)}
    is_named = "viewer" in request.named
    has_viewers = "viewer" in rows.columns and (is_named or not _numbers_the_rows(rows))
    recordings = []
    for video, indices in videos.items():
        indices = np.sort(indices)
        viewers = _group(rows, "viewer", indices, request) if has_viewers else {whole.name: indices}
        recordings += [replace(whole.take(i), name=who, video=video) for who, i in viewers.items()]
        if len(viewers) == 1 and not is_named:
            check_single_viewer(rows, indices, whole.time_s[indices], request.report)
        if not has_viewers and not is_named:
            _check_order(whole.time_s[indices], rows, request)
    return recordings


def _numbers_the_rows(rows: Rows) -> bool:
    cells = rows.cells["viewer"]
    return rows.columns["viewer"].title.lower() == "id" and len(set(cells)) == len(cells) > 1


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


def _check_order(times: Floats, rows: Rows, request: Request) -> None:
    """Times that start again beside an unused column suggest viewers under an unknown title."""
    steps = np.diff(times)
    if rows.layout.width > len(rows.columns) and (steps < 0).any() and (steps > 0).any():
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
