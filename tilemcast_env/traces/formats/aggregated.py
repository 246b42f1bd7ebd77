"""Dharmasiri et al. 2021: `<video>.txt`, a line of times, then pitch and yaw for each viewer.

E3PO's motion traces have the same layout, with milliseconds since 1970 for times.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Format
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import check_limit, file_error
from tilemcast_env.traces.tables.layout import SPACES, filled_lines, next_line, split_line
from tilemcast_env.traces.tables.numbers import parse_numbers
from tilemcast_env.traces.tables.times import PER_SECOND, unit_of_dates

_LO_VIDEOS, _PANO_VIDEOS, _NASRABADI_VIDEOS = range(7, 17), range(42, 60), range(60, 88)
_NASRABADI_END_S = 60 - 1e-6
_STEEPEST_PITCH_RAD = 2.2  # the published files reach 2.04
_MANY_TIMES = 10  # a shorter line could be any table's first row


class _Line(NamedTuple):
    number: int
    values: Floats


class Aggregated(Format):
    name = "aggregated"
    published_path = r"\d{1,2}\.txt"
    options_used = ("pitch_positive", "time_unit")
    timing = Timing(routine_length=0.8)  # videos 0 to 6 last 60 s for some viewers, 70 s for others

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        start, delimiter = _find_time_line(lines)
        times = _numbers(next_line(lines, start), delimiter, 50)
        if len(times) < 3 or not _is_time_line(times):
            return False
        return _is_as_published(times) or unit_of_dates(times) is not None

    def video_of(self, path: Path) -> str:
        return path.stem

    def read(self, files: Sequence[Path]) -> list[Recording]:
        return [recording for path in files for recording in self._read_file(path)]

    def _read_file(self, path: Path) -> list[Recording]:
        texts = self.read_lines(path)
        start, delimiter = _find_time_line(texts)
        if "".join(texts[:start]).strip():
            self.report.note("text above the numbers was skipped", path)
        lines = [
            _Line(number, _numbers(text, delimiter))
            for number, text in enumerate(texts[start:], start + 1)
            if text.strip(delimiter + " \t")
        ]
        if len(lines) < 3 or len(lines) % 2 == 0:
            problem = "expected a line of times, then a pitch line and a yaw line for each viewer"
            raise file_error(path, f"{problem}, but there are {len(lines)} lines")
        check_limit(path, len(lines) // 2, limits.MAX_RECORDINGS, "viewers")
        time_s = self._in_seconds(path, lines[0])
        viewers = enumerate(zip(lines[1::2], lines[2::2], strict=True), start=1)
        recordings = [self._read_viewer(path, str(name), time_s, *pair) for name, pair in viewers]
        video = int(path.stem) if path.stem.isdecimal() else -1
        if video in _PANO_VIDEOS and self.options.pitch_positive is None:
            self.report.note(
                "in videos 42 to 59 yaw is probably 90 degrees larger than in the others, and "
                "pitch probably grows downwards; both are as written, "
                f"see {how_to_set('pitch_positive', 'down')}"
            )
        if video in _LO_VIDEOS:
            self.report.note("the signs of yaw and pitch are unverified for videos 7 to 16")
        is_extrapolated = video in _NASRABADI_VIDEOS or _leaves_range_at_the_end(recordings)
        recordings = [self._over_the_pole(recording) for recording in recordings]
        if not _NASRABADI_END_S < time_s[-1] < 62:
            return recordings
        cut = [r.take(r.time_s < _NASRABADI_END_S) for r in recordings]
        if is_extrapolated:
            self.report.note("values from 60 s on were dropped, as the recordings end there")
            return cut
        # This may be a renamed copy of a file that is cut, and must be known as the same data.
        pairs = zip(recordings, cut, strict=True)
        return [replace(whole, known_fingerprint=part.fingerprint()) for whole, part in pairs]

    def _in_seconds(self, path: Path, line: _Line) -> Floats:
        times, given = line.values, self.options.time_unit
        if not _is_time_line(times):
            raise file_error(path, "the times do not rise in even steps", line.number)
        unit = "s" if _is_as_published(times) else given or unit_of_dates(times)
        if unit is None and (step := times[1] - times[0]) > 2:
            problem = f"the times have steps of {step:g}, which could be s, ms or less"
            advice = how_to_set("time_unit", "s", "ms")
            raise file_error(path, f"{problem}; see {advice}", line.number)
        self.report.settle("time_unit", given, unit, "the times are plainly seconds")
        if given is None and unit_of_dates(times):
            self.report.note(f"the times are dates, in {unit} since 1970")
        return times / PER_SECOND[unit or "s"]

    def _read_viewer(
        self, path: Path, name: str, time_s: Floats, pitch: _Line, yaw: _Line
    ) -> Recording:
        pitch_rad, yaw_rad = pitch.values, yaw.values
        counts = f"{len(pitch_rad)} pitches and {len(yaw_rad)} yaws"
        if max(len(pitch_rad), len(yaw_rad)) > len(time_s):
            problem = f"viewer {name} has {counts} for {len(time_s)} times"
            raise file_error(path, problem, pitch.number)
        if (np.abs(pitch_rad) > _STEEPEST_PITCH_RAD).mean() > 0.1:
            problem = "these are no pitches in radians; is a line missing above?"
            raise file_error(path, problem, pitch.number)
        if len(pitch_rad) != len(yaw_rad):
            place = f"{self.report.name(path)} line {pitch.number} ({counts})"
            kind = "lines of unequal length were cut to the shorter"
            self.report.warn(f"{kind}; a lost value shifts all after it", place)
        count = min(len(pitch_rad), len(yaw_rad))
        angles_rad = np.column_stack([yaw_rad[:count], pitch_rad[:count]])
        angles_rad[(np.abs(angles_rad) > [2 * np.pi, _STEEPEST_PITCH_RAD]).any(axis=1)] = np.nan
        if self.options.pitch_positive == "down":
            angles_rad[:, 1] *= -1
        places, row_word = np.arange(count) + 1, f"lines {pitch.number} and {yaw.number}, value"
        return Recording(name, path, places, time_s[:count], np.degrees(angles_rad), row_word)

    def _over_the_pole(self, recording: Recording) -> Recording:
        """The recording within the poles: a pitch of -100 degrees is -80, facing the other way."""
        yaw_deg, pitch_deg = recording.values.T
        over = np.abs(pitch_deg) > 90.01  # not 1.5708, which is the pole itself
        if over.any():
            self.report.note("pitch beyond a pole was carried over it for viewers", recording.name)
            yaw_deg[over] += 180
            pitch_deg[over] = np.copysign(180, pitch_deg[over]) - pitch_deg[over]
        return recording


def _numbers(line: str, delimiter: str, most: int | None = None) -> Floats:
    return parse_numbers(split_line(line.rstrip(delimiter + " "), delimiter)[:most])


def _find_time_line(lines: Sequence[str]) -> tuple[int, str]:
    """The index and the delimiter of the line of times: the first, unless that is a title."""
    for index, line in filled_lines(lines[:20]):
        for delimiter in (SPACES, ";", ",", "|"):
            count = np.isfinite(_numbers(line[:2000], delimiter, 50)).sum()
            if count >= _MANY_TIMES:
                return index, delimiter
    return 0, SPACES


def _is_time_line(times: Floats) -> bool:
    steps = np.diff(times)
    if unit_of_dates(times):
        return bool((steps >= 0).all())  # a real clock does not tick evenly
    return bool(len(steps) > 0 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3))


def _is_as_published(times: Floats) -> bool:
    return bool(times[0] == 0 and times[1] < 1)


def _leaves_range_at_the_end(recordings: Sequence[Recording]) -> bool:
    """Whether yaw leaves its range only after 60 s, as in a file whose end is extrapolated."""
    outside_s = np.concatenate([r.time_s[np.abs(r.values[:, 0]) > 180.5] for r in recordings])
    return len(outside_s) > 0 and bool(outside_s.min() > _NASRABADI_END_S)
