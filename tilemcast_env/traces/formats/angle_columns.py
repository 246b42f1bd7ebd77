"""A table's yaw and pitch columns: their unit, their range, and which way pitch grows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.formats.base import Format
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.recording import Recording
from tilemcast_env.traces.report import file_error, quoted
from tilemcast_env.traces.tables.numbers import parse_numbers
from tilemcast_env.traces.tables.rows import Rows

_ROUNDING_DEG = 0.5
_POLE_DEG = 90 + _ROUNDING_DEG
_TURN_RAD = 2 * np.pi + 0.01
_STRAY_SHARE = 0.1  # up to this share of odd values is damage; more is another convention


def read_angles(rows: Rows, fmt: Format) -> tuple[Floats, bool]:
    """Yaw and pitch, in degrees if anything gives their unit; and whether anything does."""
    option = fmt.options.angle_unit
    stated = rows.columns["yaw"].unit or rows.columns["pitch"].unit
    angles = []
    for role in ("yaw", "pitch"):
        column = rows.columns[role]
        if option and column.unit not in (None, option):
            problem = f"{quoted(column.title)} contradicts {how_to_set('angle_unit', option)}"
            raise rows.error(f"{problem}; change one of them")
        unit = column.unit or option or stated
        if stated and not (column.unit or option):
            fmt.report.guess(f"{quoted(column.title)} has no unit and was taken as {unit} too")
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


def _check_evidently_degrees(recordings: Sequence[Recording], fmt: Format) -> None:
    yaw, pitch = _pooled(recordings)
    if not len(yaw):
        return
    if _may_be_radians(np.abs(yaw), pitch):
        raise file_error(
            recordings[0].path,
            "yaw and pitch have no unit, and are small enough to be radians or degrees; say which "
            f"with {how_to_set('angle_unit', 'rad', 'deg')}",
        )
    fmt.report.note("yaw and pitch have no unit; they are too large for radians, so degrees")


def _may_be_radians(yaw: Floats, pitch: Floats) -> bool:
    # Yaw that is not wrapped can run a few turns in radians; whole numbers are never radians.
    is_whole = (pitch == pitch.round()).all()
    few_turns = yaw <= (1 if is_whole else 4) * _TURN_RAD
    readings = [few_turns & (np.abs(pitch) <= np.pi)]
    if not is_whole or (yaw != yaw.round()).any():
        # Both may run from 0 to 2 pi, where a pitch just below the horizon is near 2 pi.
        in_turn = (pitch >= -0.01) & (pitch <= _TURN_RAD)
        readings.append(in_turn & (yaw <= _TURN_RAD))
        if (pitch < np.pi / 2).any():
            readings.append(in_turn & few_turns & (np.cos(pitch) > 0))
    return any((~fits).mean() <= _STRAY_SHARE for fits in readings)


def in_our_convention(
    with_unit: list[Recording], unitless: list[Recording], fmt: Format
) -> list[Recording]:
    _check_evidently_degrees(unitless, fmt)
    recordings = with_unit + unitless
    yaw_deg, pitch_deg = _pooled(recordings)
    if not len(yaw_deg):
        return recordings
    direction = fmt.options.pitch_positive
    all_run_to_360 = _runs_to_360(pitch_deg, 0 if direction else 0.01)
    signed = []
    for recording in recordings:
        yaw, pitch = recording.values.T
        is_wrapped = _is_below_360(pitch) & (all_run_to_360 or _runs_to_360(pitch, _STRAY_SHARE))
        if is_wrapped.any() and direction is None:
            problem = "runs from 0 to 360, as in Unity, where it grows downwards; say which way it"
            choice = how_to_set("pitch_positive", "down", "up")
            raise _refuse_pitch(recording, is_wrapped, f"{problem} grows with {choice}")
        signed.append(replace(recording, values=np.column_stack([yaw, pitch - 360 * is_wrapped])))
    beyond_pole = [np.abs(recording.values[:, 1]) > _POLE_DEG for recording in signed]
    if sum(map(np.sum, beyond_pole)) > _STRAY_SHARE * len(pitch_deg):
        worst = np.argmax([*map(np.sum, beyond_pole)])
        problem = "lies beyond a pole, as do many more; pitch must be 0 at the horizon"
        question = "Are yaw and pitch swapped, or is the unit (angle_unit, --angle-unit) wrong?"
        raise _refuse_pitch(signed[worst], beyond_pole[worst], f"{problem}. {question}")
    if direction is None:
        fmt.report.note(
            f"pitch is taken to grow upwards; see {how_to_set('pitch_positive', 'down')}"
        )
    if yaw_deg.max() > 180.5:
        fmt.report.note("yaw above 180 degrees was wrapped: 0 is the centre and 350 is -10")
    # A filler such as -999 is no angle, unless the yaw runs on for turn after turn anyway.
    unwrapped = ((np.abs(yaw_deg) > 361) & (np.abs(yaw_deg) < 720)).any()
    for angles_deg in (recording.values for recording in signed):
        angles_deg[:, 1] *= -1 if direction == "down" else 1
        angles_deg[(np.abs(angles_deg) > [1e6 if unwrapped else 720, _POLE_DEG]).any(1)] = np.nan
    if unwrapped:
        fmt.report.warn("yaw beyond a full turn was wrapped; check that it is an angle")
    _doubt_degrees(yaw_deg, pitch_deg, fmt)
    return signed


def _is_below_360(pitch_deg: Floats) -> Bools:
    return (pitch_deg >= 360 - _POLE_DEG) & (pitch_deg <= 360 + _ROUNDING_DEG)


def _runs_to_360(pitch_deg: Floats, least_share: float) -> bool:
    """Whether pitches just below 360 take the place of negative ones, but for a few strays."""
    high = _is_below_360(pitch_deg).sum()
    negative = ((pitch_deg < -_ROUNDING_DEG) & (pitch_deg >= -_POLE_DEG)).sum()
    return bool(high > least_share * len(pitch_deg) and negative <= _STRAY_SHARE * high)


def _refuse_pitch(recording: Recording, is_odd: Bools, problem: str) -> ValueError:
    index = is_odd.argmax()
    problem = f"the pitch, here {recording.values[index, 1]:g} degrees, {problem}"
    return file_error(recording.path, problem, recording.lines[index], recording.row_word)


def _doubt_degrees(yaw_deg: Floats, pitch_deg: Floats, fmt: Format) -> None:
    tiny = 1 < np.abs(yaw_deg).max() < 6.3 and 0 < np.abs(pitch_deg).max() < 1.6
    if tiny and len(yaw_deg) >= 100 and fmt.options.angle_unit is None:
        fmt.report.warn("no one turns more than 6.3 degrees; are these radians after all?")
