"""Dharmasiri et al. 2021: `<video>.txt`, a line of times, then pitch and yaw for each viewer."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.numbers import parse_numbers

_LO_VIDEOS, _PANO_VIDEOS, _NASRABADI_VIDEOS = range(7, 17), range(42, 60), range(60, 88)
_NASRABADI_END_S = 60 - 1e-6
_STEEPEST_PITCH_RAD = 2.2  # the published files reach 2.04


def _is_time_line(time_s: Floats) -> bool:
    steps_s = np.diff(time_s)
    even = len(steps_s) > 0 and steps_s[0] > 0 and np.allclose(steps_s, steps_s[0], rtol=1e-3)
    return bool(even)


def _recognises(path: Path, lines: Sequence[str]) -> bool:
    first = next((line for line in lines if line.strip()), "")
    time_s = parse_numbers(first.split()[:50])
    return len(time_s) > 2 and time_s[0] == 0 and _is_time_line(time_s) and time_s[1] < 1


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    return [recording for path in files for recording in _read_file(path, request)]


def _read_file(path: Path, request: Request) -> list[Recording]:
    lines = [(n, text) for n, text in enumerate(request.lines(path), start=1) if text.strip()]
    if len(lines) < 3 or len(lines) % 2 == 0:
        problem = "expected a line of times, then a pitch line and a yaw line for each viewer"
        raise file_error(path, f"{problem}, but there are {len(lines)} lines")
    if len(lines) // 2 > limits.MAX_RECORDINGS:
        problem = f"{len(lines) // 2:,} viewers is over the limit of {limits.MAX_RECORDINGS:,}"
        raise file_error(path, problem)
    time_s = parse_numbers(lines[0][1].split())
    if not _is_time_line(time_s):
        raise file_error(path, "the times do not rise in even steps", lines[0][0])
    recordings = [
        _read_viewer(str(viewer), path, time_s, pitch, yaw, request)
        for viewer, (pitch, yaw) in enumerate(zip(lines[1::2], lines[2::2], strict=True), start=1)
    ]
    video = int(path.stem) if path.stem.isdecimal() else -1
    if video in _PANO_VIDEOS and request.options.pitch_positive is None:
        request.report.note(
            "in videos 42 to 59 yaw is probably 90 degrees larger than in the others, and pitch "
            f"probably grows downwards; both are as written, "
            f"see {how_to_set('pitch_positive', 'down')}"
        )
    if video in _LO_VIDEOS:
        request.report.note("the signs of yaw and pitch are unverified for videos 7 to 16")
    if _NASRABADI_END_S < time_s[-1] < 62 and (
        video in _NASRABADI_VIDEOS or _leaves_range_at_the_end(recordings)
    ):
        request.report.note("values from 60 s on were dropped, as the recordings end there")
        recordings = [r.take(r.time_s < _NASRABADI_END_S) for r in recordings]
    return [_over_the_pole(recording, request) for recording in recordings]


def _read_viewer(
    name: str,
    path: Path,
    time_s: Floats,
    pitch: tuple[int, str],
    yaw: tuple[int, str],
    request: Request,
) -> Recording:
    pitch_rad, yaw_rad = parse_numbers(pitch[1].split()), parse_numbers(yaw[1].split())
    counts = f"{len(pitch_rad)} pitches and {len(yaw_rad)} yaws"
    if max(len(pitch_rad), len(yaw_rad)) > len(time_s):
        raise file_error(path, f"viewer {name} has {counts} for {len(time_s)} times", pitch[0])
    if (np.abs(pitch_rad) > _STEEPEST_PITCH_RAD).mean() > 0.1:
        raise file_error(
            path, "these are no pitches in radians; is a line missing above?", pitch[0]
        )
    if len(pitch_rad) != len(yaw_rad):
        kind = "lines of unequal length were cut to the shorter; a lost value shifts all after it"
        request.report.warn(kind, f"{request.report.name(path)} line {pitch[0]} ({counts})")
    count = min(len(pitch_rad), len(yaw_rad))
    angles_rad = np.column_stack([yaw_rad[:count], pitch_rad[:count]])
    angles_rad[(np.abs(angles_rad) > [2 * np.pi, _STEEPEST_PITCH_RAD]).any(axis=1)] = np.nan
    if request.options.pitch_positive == "down":
        angles_rad[:, 1] *= -1
    row = f"lines {pitch[0]} and {yaw[0]}, value"
    return Recording(name, path, np.arange(count) + 1, time_s[:count], np.degrees(angles_rad), row)


def _leaves_range_at_the_end(recordings: Sequence[Recording]) -> bool:
    """The mark of the extrapolated last second, for a file that has been renamed."""
    outside_s = np.concatenate([r.time_s[np.abs(r.values[:, 0]) > 180.5] for r in recordings])
    return len(outside_s) > 0 and bool(outside_s.min() > _NASRABADI_END_S)


def _over_the_pole(recording: Recording, request: Request) -> Recording:
    """A pitch of -100 degrees is one of -80, facing the other way."""
    yaw_deg, pitch_deg = recording.values.T
    over = np.abs(pitch_deg) > 90.01  # not 1.5708, which is the pole itself
    if over.any():
        request.report.note("pitch beyond a pole was carried over it for viewers", recording.name)
        yaw_deg[over] += 180
        pitch_deg[over] = np.copysign(180, pitch_deg[over]) - pitch_deg[over]
    return recording


AGGREGATED = Format(
    "aggregated",
    _recognises,
    _read,
    published_path=r"\d{1,2}\.txt",
    video_of=lambda path: path.stem,
    options_used=("pitch_positive",),
    # Videos 0 to 6 last 60 s for some viewers and 70 s for others.
    timing=Timing(routine_length=0.8),
)
