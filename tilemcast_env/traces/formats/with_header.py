"""A table with a header, split into recordings. Head and channel tables both start here."""

import re
from abc import abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NoReturn

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import TABLE_OPTIONS, Format
from tilemcast_env.traces.formats.placeholders import may_be_flag, with_unmeasured
from tilemcast_env.traces.formats.viewer_ids import check_single_run, check_single_viewer, may_be_id
from tilemcast_env.traces.recording import DAMAGED, Recording, Timing, clean_name
from tilemcast_env.traces.report import listed, quoted
from tilemcast_env.traces.tables.columns import FRAMES, LABELS, WALL_CLOCK, bare_title, doubt_about
from tilemcast_env.traces.tables.layout import Layout, find_layout
from tilemcast_env.traces.tables.rows import Rows, TableFile
from tilemcast_env.traces.tables.times import TimeColumn

_LINK_DIRECTION = re.compile("(link|tx|channel)?(direction|dir)|link(type)?|channel|mode|dlul|uldl")


class Table(Format):
    name = "table"
    roles: tuple[str, ...]  # that `columns=` can name
    options_used: tuple[str, ...] = TABLE_OPTIONS
    timing = Timing(any_order=True)

    @abstractmethod
    def has_values(self, roles: Collection[str]) -> bool:
        """Whether columns of these roles give all that is needed beside the time."""

    @abstractmethod
    def refuse(self, path: Path, lines: Sequence[str]) -> NoReturn:
        """Say why a file is no such table."""

    def has_time(self, roles: Collection[str]) -> bool:
        """Whether rows have times. Given a sample rate, frame numbers or their order will do."""
        return "time" in roles or self.options.sample_rate_hz is not None

    def find_header(self, lines: Sequence[str]) -> Layout | None:
        def has_roles(roles: Collection[str]) -> bool:
            return self.has_time(roles) and self.has_values(roles)

        layout = find_layout(lines, self.named, has_roles)
        return layout if layout and layout.suits(has_roles) else None

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        return self.find_header(lines) is not None

    def open(self, path: Path) -> TableFile:
        lines = self.read_lines(path)
        return TableFile(path, lines, self.find_header(lines) or self.refuse(path, lines))

    def read_columns(
        self, file: TableFile, roles: Collection[str], extra: dict[str, int] | None = None
    ) -> Rows:
        """The cells of the time, and of those `roles` that the header has."""
        found = file.layout.roles
        if self.options.sample_rate_hz and "time" in found and found["time"][0].rank >= WALL_CLOCK:
            del found["time"]
        if "frame" in found and ("frame" in self.named or "time" not in found):
            found["time"] = [replace(column, unit=FRAMES) for column in found["frame"]]
        columns = {role: found[role][0] for role in ("time", *roles) if role in found}
        for role in columns:
            if problem := doubt_about(role, found[role]):
                raise file.error(problem)
        if unused := set(self.named).intersection(found) - {"frame", *columns}:
            self.report.warn("named in columns (--column), but not used", *sorted(unused))
        wanted = {role: column.index for role, column in columns.items()}
        if extra is None:
            extra = {
                title.strip(): index
                for index, title in enumerate(file.layout.titles)
                if index not in wanted.values()
                and (may_be_id(title) or may_be_flag(title) or is_link_direction(title))
            }
        return replace(file.read(wanted, extra, self.report), columns=columns)

    def review_other_columns(self, rows: Rows, also_used: Collection[str] = ()) -> Rows:
        """Mark the rows that a flag calls unmeasured, and note the columns that are not used."""
        rows = with_unmeasured(rows, self.report)
        used = {column.index for column in rows.columns.values()}
        others = [title.strip() for i, title in enumerate(rows.layout.titles) if i not in used]
        if unused := [title for title in others if title not in ("", *also_used, *rows.unmeasured)]:
            self.report.note(f"columns not used: {listed([*map(quoted, unused)], 10)}")
        return rows

    def split_recordings(self, rows: Rows, values: Floats, name: str) -> list[Recording]:
        """A recording for each viewer of each wanted video, called `name` if none is named."""
        time_column = TimeColumn(rows, self.options, self.report)
        times, is_dated = time_column.read()
        titles = tuple(c.title for role, c in rows.columns.items() if role not in ("time", *LABELS))
        whole = Recording(name, rows.path, rows.lines, times, values, rows.row_word, titles=titles)
        recordings = self._split(whole, rows) if len(times) else [whole]
        if len(times) and recordings and not is_dated:
            if "time" not in rows.columns:
                kind = "there is no time or frame column, so each viewer's rows were counted"
                self.report.guess(kind)
                recordings = [replace(r, time_s=times[: len(r.time_s)]) for r in recordings]
            step = _usual_step(recordings)
            per_second = time_column.units_per_second(times, step)
            time_column.doubt_unit(times, step, is_head=self.reading is None)
            recordings = [replace(r, time_s=r.time_s / per_second) for r in recordings]
        for title, lines in rows.unmeasured.items():
            kind = f"rows dropped, as {quoted(title)} marks them as not measured"
            recordings = [
                r.drop(np.isin(r.lines, lines), kind, self.report, warn=False) for r in recordings
            ]
        return recordings

    def _split(self, whole: Recording, rows: Rows) -> list[Recording]:
        every_row = np.arange(len(whole.time_s))
        videos: dict[str | None, Ints] = {None: every_row}
        if "video" in rows.columns:
            groups = self._group(rows, "video", every_row)
            videos = {video: groups[video] for video in filter(self.wants, groups)}
        is_named = "viewer" in self.named
        has_viewers = "viewer" in rows.columns and (is_named or not _numbers_the_rows(rows))
        recordings = []
        for video, indices in videos.items():
            viewers = self._group(rows, "viewer", indices) if has_viewers else {whole.name: indices}
            for name, own in viewers.items():
                recordings.append(replace(whole.take(own), name=name, video=video))
                if has_viewers or not is_named:
                    check_single_run(recordings[-1], self.report)
            if len(viewers) == 1 and not is_named:
                check_single_viewer(rows, indices, whole.time_s[indices], self.report)
        return recordings

    def _group(self, rows: Rows, role: str, chosen: Ints) -> dict[str, Ints]:
        """The chosen rows of each name in a column. Rows without a name are dropped."""
        cells, name_of = rows.cells[role], cache(clean_name)
        by_name: dict[str, list[int]] = {}
        for index in chosen.tolist():
            by_name.setdefault(name_of(cells[index]), []).append(index)
            if len(by_name) > limits.MAX_RECORDINGS:
                raise rows.error(f"over the limit of {limits.MAX_RECORDINGS:,} {role}s", index)
        nameless = by_name.pop("", [])
        if 2 * len(nameless) > len(chosen):
            problem = f"most rows have no {role}; fill in the column on every row"
            raise rows.error(problem, nameless[0])
        self.report.note_rows(DAMAGED, rows.path, rows.lines[nameless].tolist(), rows.row_word)
        return {name: np.array(indices, dtype=np.int64) for name, indices in by_name.items()}


def is_link_direction(title: str) -> bool:
    """Whether a column of this title may say which rows are the uplink's."""
    return _LINK_DIRECTION.fullmatch(bare_title(title[:80])) is not None


def _numbers_the_rows(rows: Rows) -> bool:
    cells = rows.cells["viewer"]
    return rows.columns["viewer"].title.lower() == "id" and len(set(cells)) == len(cells) > 1


def _usual_step(recordings: Sequence[Recording]) -> float:
    steps = np.concatenate([[], *(np.diff(np.unique(r.time_s)) for r in recordings)])
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if len(steps) else 0.0


def file_names(files: Sequence[Path]) -> list[str]:
    """A name for each file's viewer: the file's, or the folder's if all files are named alike."""
    if len(files) > 1 and len({path.name for path in files}) == 1:
        return [path.absolute().parent.name for path in files]
    return [path.stem for path in files]
