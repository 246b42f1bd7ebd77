"""A table of head motion, as angles or as quaternions: all viewers in one file, or one each."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn, get_args

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.angles import is_unit_length, quaternion_direction_deg
from tilemcast_env.traces.formats.angle_columns import in_our_convention, read_angles
from tilemcast_env.traces.formats.base import DIRECTION_OPTIONS, TABLE_OPTIONS
from tilemcast_env.traces.formats.refusals import is_about_radio, likeliest_layout, refuse_header
from tilemcast_env.traces.formats.with_header import Table, file_names
from tilemcast_env.traces.options import Axes, HeadFormat, how_to_name, how_to_set
from tilemcast_env.traces.recording import Recording
from tilemcast_env.traces.report import file_error, listed, quoted
from tilemcast_env.traces.tables.columns import LABELS, QUATERNION
from tilemcast_env.traces.tables.rows import Rows
from tilemcast_env.traces.tables.text import peek_lines
from tilemcast_env.traces.tables.times import GIVE_RATE

_ANGLES = ("yaw", "pitch")
_GIVE_AXES = how_to_set("axes", *get_args(Axes))


class HeadTable(Table):
    roles = ("time", "frame", *LABELS, *_ANGLES, *QUATERNION)
    options_used = (*DIRECTION_OPTIONS, *TABLE_OPTIONS)

    def has_values(self, roles: Collection[str]) -> bool:
        return bool(self._direction_roles(roles))

    def _direction_roles(self, roles: Collection[str]) -> tuple[str, ...]:
        """The roles that give the direction: the quaternion if it is asked for, else the angles."""
        has_angles = all(role in roles for role in _ANGLES)
        if has_angles and any(role in self.named for role in _ANGLES):
            return _ANGLES
        if self.options.axes and all(role in roles for role in QUATERNION):
            return QUATERNION
        is_quaternion_named = any(role in self.named for role in QUATERNION)
        return _ANGLES if has_angles and not is_quaternion_named else ()

    def read(self, files: Sequence[Path]) -> list[Recording]:
        from_quaternions: list[Recording] = []
        with_unit: list[Recording] = []
        unitless: list[Recording] = []
        for video, paths in self._videos_by_folder(files).items():
            for path, name in zip(paths, file_names(paths), strict=True):
                file = self.open(path)
                rows = self.read_columns(file, (*self._direction_roles(file.layout.roles), *LABELS))
                rows = self.review_other_columns(rows)
                if "yaw" in rows.columns:
                    values, has_unit = read_angles(rows, self)
                    target = with_unit if has_unit else unitless
                else:
                    values, target = self._read_quaternions(rows), from_quaternions
                self._note_direction_options("yaw" in rows.columns)
                found = self.split_recordings(rows, values, name)
                target += [replace(r, video=video or r.video) for r in found]
        self.chosen_videos()  # a missing choice is the first thing to tell
        return in_our_convention(with_unit, unitless, self) + from_quaternions

    def _note_direction_options(self, has_angles: bool) -> None:
        reason = "the table gives yaw and pitch" if has_angles else "the table gives quaternions"
        for option in DIRECTION_OPTIONS:
            given, is_followed = getattr(self.options, option), has_angles != (option == "axes")
            self.report.settle(option, given, given if is_followed else None, reason)

    def _read_quaternions(self, rows: Rows) -> Floats:
        assert self.options.axes is not None
        xyzw = np.column_stack([rows.numbers(role) for role in QUATERNION])
        titles = listed([quoted(rows.columns[role].title) for role in QUATERNION])
        # A headset writes zeros while it has lost tracking.
        logged = xyzw[np.isfinite(xyzw).all(axis=1) & xyzw.any(axis=1)]
        if 2 * is_unit_length(logged).sum() < len(logged):
            choice = how_to_name(qx="TITLE")
            raise rows.error(f"{titles} are no quaternions of length 1; name others as in {choice}")
        self.report.note(f"the quaternion's x, y, z and w are {titles}")
        return quaternion_direction_deg(xyzw, self.options.axes)

    def _videos_by_folder(self, files: Sequence[Path]) -> dict[str | None, list[Path]]:
        """The files of each chosen video. Folders that hold the same viewers' files are videos."""
        names = {path.name for path in files}
        if len(names) == len(files):
            return {None: list(files)}
        if len(names) == 1:
            layout = self.find_header(peek_lines(files[0], self.options.encoding))
            if layout is None or "viewer" not in layout.roles:
                return {None: list(files)}  # a folder for each viewer
        by_folder: dict[str, list[Path]] = {}
        for path in files:
            by_folder.setdefault(self.report.name(path.parent) or ".", []).append(path)
        self.videos.update(by_folder)
        return {video: by_folder[video] for video in self.chosen_videos()}

    def refuse(self, path: Path, lines: Sequence[str]) -> NoReturn:
        layout = likeliest_layout(path, lines, self)
        if self.named.keys() <= {"time", "frame", "viewer"} and is_about_radio(lines, layout):
            advice = "give it as channel_traces= (--channel-traces), or to read_channel_traces"
            raise file_error(path, f"the columns are those of a channel log; {advice}")
        roles = layout.roles if layout else {}
        has_quaternion = all(role in roles for role in QUATERNION)
        if layout and has_quaternion and not self._direction_roles(roles):
            problem = (
                "quaternions mean different directions in different engines; say whose axes these "
                f"are in with {_GIVE_AXES}"
            )
            if "frame" in roles and not self.has_time(roles):
                problem += f". There are frame numbers and no time, so also {GIVE_RATE}"
            raise file_error(path, problem, layout.start)
        four = _list_of_four(layout.titles) if layout and not self.named else None
        if four and not {"yaw", "pitch"} & set(roles):
            order = how_to_name(**{role: f"{four}[{i}]" for i, role in enumerate(QUATERNION)})
            problem = f"{quoted(four)} may be a quaternion, but a list does not say in which order"
            raise file_error(path, f"{problem}; for x, y, z, w say {order}, and {_GIVE_AXES}")
        public = ", ".join(name for name in get_args(HeadFormat) if name != "table")
        advice = (
            "A table of head motion needs a header such as time_s,viewer,yaw_deg,pitch_deg. Other "
            "columns are named by title, or by position from 1, as in "
            f"{how_to_name(time_s='1', yaw_deg='TITLE', pitch_deg='TITLE')}; the roles of a "
            f"quaternion are qx, qy, qz and qw. For a public data set, give format= (--format) one "
            f"of {public}"
        )
        refuse_header(path, layout, self, () if has_quaternion else _ANGLES, advice)


def _list_of_four(titles: Sequence[str]) -> str | None:
    """The key of a JSON list with four entries."""
    keys = [title.removesuffix("[3]") for title in titles if title.endswith("[3]")]
    return next((key for key in keys if f"{key}[4]" not in titles), None)
