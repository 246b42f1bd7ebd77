"""Recordings onto the frame clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from tilemcast_env.checks import must_fit_in_memory
from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces import limits
from tilemcast_env.traces.clock.timeline import START_SLACK_S, align, differences
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import Report

_ROUNDING = 1e-4  # of a frame: 0.30000000000000004 s and 0.29999998 s are both frame 3


@dataclass(frozen=True)
class Frames:
    values: Floats  # (quantities, frames, recordings)
    recorded: Bools  # (frames, recordings)
    sources: tuple[Recording, ...]  # as they were read
    sample_rate_hz: float


def resample(
    recordings: Sequence[Recording], timing: Timing, frame_s: float, report: Report
) -> Frames:
    """The recordings' value at each frame: interpolated, or in a long gap the nearest sample."""
    sources, recordings = recordings, align(recordings, timing, frame_s, report)
    steps_s = [np.median(np.diff(r.time_s)) for r in recordings if len(r.time_s) > 1]
    step_s = float(np.median(steps_s)) if steps_s else frame_s
    if step_s > timing.long_gap_s:
        kind = f"samples are {step_s:g} s apart; the frames between are interpolated"
        if step_s > 2 * max(timing.long_gap_s, frame_s):
            report.warn(f"{kind}. Is the time unit (time_unit, --time-unit) right?")
        else:
            report.note(kind)
    long_gap_s = max(timing.long_gap_s, 1.5 * step_s) + _ROUNDING * frame_s

    end_s = max(recording.time_s[-1] for recording in recordings)
    frames = int(end_s / frame_s + _ROUNDING) + 1
    _check_size(frames, len(recordings), report)
    clock_s = np.arange(frames, dtype=np.float64) * frame_s
    values = np.empty((recordings[0].values.shape[1], frames, len(recordings)))
    recorded = np.empty((frames, len(recordings)), dtype=np.bool_)
    for index, recording in enumerate(recordings):
        on_clock, recorded[:, index] = _on_clock(recording, clock_s, frame_s, long_gap_s)
        values[:, :, index] = on_clock.T
        _report_holes(recording, long_gap_s, report)
        missing_s = end_s - recording.time_s[-1]
        if missing_s >= frame_s * (1 - _ROUNDING):
            slight_s = max(min(long_gap_s, 0.1 * end_s), step_s * (1 + _ROUNDING))
            routine = missing_s <= slight_s or recording.time_s[-1] >= timing.routine_length * end_s
            kind = f"ending {'' if routine else 'well '}before the longest recording's {end_s:g} s"
            report.note(kind, f"{recording.name} at {recording.time_s[-1]:g} s", warn=not routine)

    used = np.asarray(recorded.any(axis=0))
    if not used.any():
        raise report.error(f"no recording spans a frame of {frame_s:g} s")
    if not used.all():
        report.warn("left out for spanning no frame", *(r.name for r in compress(sources, ~used)))
        values, recorded = values[:, :, used], recorded[:, used]
    frames = int(np.flatnonzero(recorded.any(axis=1))[-1]) + 1
    rate_hz = float(f"{1 / step_s:.6g}")
    return Frames(values[:, :frames], recorded[:frames], tuple(compress(sources, used)), rate_hz)


def side_by_side(parts: Sequence[Frames], report: Report) -> Frames:
    """Several videos' frames as one table. A shorter video holds its last frame, unrecorded."""
    if len(parts) == 1:
        return parts[0]
    sources = tuple(source for part in parts for source in part.sources)
    frames = max(len(part.recorded) for part in parts)
    _check_size(frames, len(sources), report)
    values, recorded = [], []
    for part in parts:
        missing = (0, frames - len(part.recorded))
        values.append(np.pad(part.values, [(0, 0), missing, (0, 0)], mode="edge"))
        recorded.append(np.pad(part.recorded, [missing, (0, 0)]))
    rate_hz = float(np.median([part.sample_rate_hz for part in parts]))
    return Frames(np.concatenate(values, axis=2), np.hstack(recorded), sources, rate_hz)


def _check_size(frames: int, recordings: int, report: Report) -> None:
    if frames > limits.MAX_FRAMES or frames * recordings > limits.MAX_VALUES:
        raise report.error(
            f"{frames:,} frames of {recordings:,} recordings is over the limit of "
            f"{limits.MAX_FRAMES:,} frames or {limits.MAX_VALUES:,} values; is a time wrong?",
        )
    what = f"{report.root}: {frames:,} frames of {recordings:,} recordings"
    must_fit_in_memory(what, 64 * frames * recordings)  # two angles, in up to four copies


def _on_clock(
    recording: Recording, clock_s: Floats, frame_s: float, long_gap_s: float
) -> tuple[Floats, Bools]:
    time_s, values = recording.time_s, recording.values
    following = np.searchsorted(time_s, clock_s)
    before, after = np.maximum(following - 1, 0), np.minimum(following, len(time_s) - 1)
    nearest = np.where(clock_s - time_s[before] <= time_s[after] - clock_s, before, after)
    distance_s = np.abs(time_s[nearest] - clock_s)
    gap_s = time_s[after] - time_s[before]
    bridged = (gap_s > 0) & (gap_s <= long_gap_s)
    recorded = bridged | (distance_s <= _ROUNDING * frame_s)
    if time_s[0] <= START_SLACK_S:
        recorded |= following == 0

    result = values[nearest]
    between = bridged & (distance_s > 1e-9)  # a sample on a frame is passed on exactly
    before, after = before[between], after[between]
    share = (clock_s[between] - time_s[before]) / gap_s[between]
    result[between] = values[before] + share[:, None] * differences(values[after], values[before])
    return result, recorded


def _report_holes(recording: Recording, long_gap_s: float, report: Report) -> None:
    name, time_s = recording.name, recording.time_s
    for gap in np.flatnonzero(np.diff(time_s) > long_gap_s):
        span = f"{name} from {time_s[gap]:g} to {time_s[gap + 1]:g} s"
        report.warn("long gaps, not counted as recorded", span)
    if time_s[0] > START_SLACK_S:
        report.warn("starting late", f"{name} at {time_s[0]:g} s")
