"""A plain table of head motion: `time_s,viewer,yaw_deg,pitch_deg`, or one file a viewer."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.with_header import (
    file_names,
    note_unused_columns,
    read_columns,
    split_recordings,
)
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error, quoted
from tilemcast_env.traces.tables.columns import Column
from tilemcast_env.traces.tables.layout import describe_header, find_header
from tilemcast_env.traces.tables.numbers import parse_numbers
from tilemcast_env.traces.tables.rows import Rows
from tilemcast_env.traces.tables.text import peek_lines

_NEEDED = ("time", "yaw", "pitch")
_POLE_DEG = 90.5  # with room for rounding
_STRAY_SHARE = 0.1  # up to this share of odd values is damage; more is another convention


def _is_header(roles: Collection[str]) -> bool:
    return all(role in roles for role in _NEEDED)


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    files = _in_wanted_folder(files, request)
    recordings: list[Recording] = []
    unitless: list[Recording] = []
    for path, name in zip(files, file_names(files), strict=True):
        lines = request.lines(path)
        layout = find_header(lines, _is_header)
        if not layout:
            problem, line = describe_header(lines, _NEEDED)
            raise file_error(path, f"{problem}; expected time_s,viewer,yaw_deg,pitch_deg", line)
        rows, columns = read_columns(path, lines, layout, (*_NEEDED, "viewer", "video"), request)
        del lines
        note_unused_columns(layout, columns, request)
        angles, has_unit = _angles(rows, columns, request)
        found = split_recordings(rows, columns, angles, name, request)
        (recordings if has_unit else unitless).extend(found)
    request.chosen_video()
    _check_evidently_degrees(unitless, request)
    return _in_our_convention(recordings + unitless, request)


def _in_wanted_folder(files: Sequence[Path], request: Request) -> list[Path]:
    """Folders that hold the same viewers' files are videos."""
    folders = {
        path: request.report.name(path.parent) or "." for path in files if path != request.root
    }
    names = {path.name for path in files}
    if len(names) == len(files):
        return list(files)
    if len(names) == 1:
        layout = find_header(peek_lines(files[0], request.options.encoding), _is_header)
        if layout is None or "viewer" not in layout.roles:
            return list(files)  # a folder for each viewer
    request.videos |= set(folders.values())
    chosen = request.chosen_video()
    return [path for path in files if folders[path] == chosen]


def _angles(rows: Rows, columns: dict[str, Column], request: Request) -> tuple[Floats, bool]:
    """Yaw and pitch, in degrees if anything gives their unit; and whether anything does."""
    option = request.options.angle_unit
    stated = columns["yaw"].unit or columns["pitch"].unit
    angles = []
    for role in ("yaw", "pitch"):
        column = columns[role]
        if option and column.unit not in (None, option):
            problem = f"{quoted(column.title)} contradicts {how_to_set('angle_unit', option)}"
            raise file_error(rows.path, f"{problem}; change one of them", rows.layout.start)
        unit = column.unit or option or stated
        if stated and not (column.unit or option):
            request.report.note(f"{quoted(column.title)} has no unit and was taken as {unit} too")
        cells = rows.cells[role]
        if unit != "rad" and "°" in "".join(cells):
            cells = [cell.strip().removesuffix("°") for cell in cells]
        numbers = rows.checked(role, parse_numbers(cells))
        angles.append(np.degrees(numbers) if unit == "rad" else numbers)
    return np.column_stack(angles), bool(option or stated)


def _pooled(recordings: Sequence[Recording]) -> Floats:
    """Every whole sample's yaw and pitch, as (2, samples)."""
    values = np.concatenate([np.empty((0, 2)), *(recording.values for recording in recordings)])
    return values.compress(np.isfinite(values).all(axis=1), axis=0).T


def _check_evidently_degrees(recordings: Sequence[Recording], request: Request) -> None:
    yaw, pitch = np.abs(_pooled(recordings))
    if not len(yaw):
        return
    # Yaw that is not wrapped can run a few turns in radians; whole numbers are never radians.
    turns = 1 if (pitch == pitch.round()).all() else 4
    if ((yaw > turns * 2 * np.pi + 0.01) | (pitch > np.pi)).mean() <= _STRAY_SHARE:
        raise file_error(
            recordings[0].path,
            "yaw and pitch have no unit, and are small enough to be radians or degrees; say which "
            f"with {how_to_set('angle_unit', 'rad', 'deg')}",
        )
    request.report.note("yaw and pitch have no unit; they are too large for radians, so degrees")


def _in_our_convention(recordings: Sequence[Recording], request: Request) -> list[Recording]:
    yaw_deg, pitch_deg = _pooled(recordings)
    if not len(yaw_deg):
        return list(recordings)
    direction = request.options.pitch_positive
    beyond_pole = np.abs(pitch_deg) > _POLE_DEG
    full_circle = _is_below_360(pitch_deg).any() and pitch_deg.min() >= 0
    full_circle &= direction is not None or _is_below_360(pitch_deg).mean() > 0.01
    if full_circle and direction is None:
        raise _refuse_pitch(
            recordings,
            "runs from 0 to 360, as in Unity, where it grows downwards; say which way it grows "
            f"with {how_to_set('pitch_positive', 'down', 'up')}",
        )
    if (beyond_pole & ~(full_circle & _is_below_360(pitch_deg))).mean() > _STRAY_SHARE:
        raise _refuse_pitch(
            recordings,
            "lies beyond a pole, as do many more; pitch must be 0 at the horizon. Are yaw and "
            "pitch swapped, or is the unit (angle_unit, --angle-unit) wrong?",
        )
    if direction is None:
        request.report.note(
            f"pitch is taken to grow upwards; see {how_to_set('pitch_positive', 'down')}"
        )
    if yaw_deg.max() > 180.5:
        request.report.note("yaw above 180 degrees was wrapped: 0 is the centre and 350 is -10")
    # A filler such as -999 is no angle, unless the yaw runs on for turn after turn anyway.
    unwrapped = ((np.abs(yaw_deg) > 361) & (np.abs(yaw_deg) < 720)).any()
    converted = []
    for recording in recordings:
        yaw, pitch = recording.values.T
        pitch = np.where(full_circle & _is_below_360(pitch), pitch - 360, pitch)
        angles_deg = np.column_stack([yaw, -pitch if direction == "down" else pitch])
        angles_deg[(np.abs(angles_deg) > [1e6 if unwrapped else 720, _POLE_DEG]).any(1)] = np.nan
        converted.append(replace(recording, values=angles_deg))
    if unwrapped:
        request.report.warn("yaw beyond a full turn was wrapped; check that it is an angle")
    _doubt_degrees(yaw_deg, pitch_deg, request)
    return converted


def _is_below_360(pitch_deg: Floats) -> Bools:
    return (pitch_deg >= 360 - _POLE_DEG) & (pitch_deg <= 360)


def _refuse_pitch(recordings: Sequence[Recording], problem: str) -> ValueError:
    first = next(r for r in recordings if (np.abs(r.values[:, 1]) > _POLE_DEG).any())
    index = (np.abs(first.values[:, 1]) > _POLE_DEG).argmax()
    value = f"the pitch, here {first.values[index, 1]:g} degrees,"
    return file_error(first.path, f"{value} {problem}", first.lines[index])


def _doubt_degrees(yaw_deg: Floats, pitch_deg: Floats, request: Request) -> None:
    tiny = 1 < np.abs(yaw_deg).max() < 6.3 and 0 < np.abs(pitch_deg).max() < 1.6
    if tiny and len(yaw_deg) >= 100 and request.options.angle_unit is None:
        request.report.warn("no one turns more than 6.3 degrees; are these radians after all?")


HEAD_TABLE = Format(
    "table",
    lambda path, lines: find_header(lines, _is_header) is not None,
    _read,
    options_used=("angle_unit", "pitch_positive", "time_unit", "decimal"),
    timing=Timing(any_order=True),
)
