"""Recordings onto one time axis that starts at 0 and only goes forwards."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces import limits
from tilemcast_env.traces.angles import wrap_deg
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import Report, file_error

START_SLACK_S = 0.5  # a first sample this soon after 0 stands for the frames before it
_CALENDAR_S = 1e8  # later times are dates, not positions in a video


def align(
    recordings: Sequence[Recording], timing: Timing, frame_s: float, report: Report
) -> list[Recording]:
    """Each recording with strictly rising times, counted from the start."""
    for recording in recordings:
        _check_span([recording], frame_s)
    if not timing.any_order:
        recordings = [_in_logged_order(r, timing, report) for r in recordings]
    starts_s = [float(recording.time_s.min()) for recording in recordings]
    first_end_s = min(recording.time_s.max() for recording in recordings)
    origin_s = min(starts_s)
    if timing.separate_starts or (origin_s > _CALENDAR_S and max(starts_s) > first_end_s):
        if any(starts_s):
            report.note("each recording's time is counted from its own first sample")
    else:
        _check_span(recordings, frame_s)
        if 0 <= origin_s <= START_SLACK_S:
            origin_s = 0.0
        else:
            report.note(f"time is counted from the first sample, at {origin_s:.15g} s")
        starts_s = [origin_s] * len(recordings)
    if not timing.separate_starts:  # where the format itself says that a file begins at 0
        report.shift_s = max(report.shift_s, *map(abs, starts_s))
    return [
        _without_repeats(_shifted(recording, start_s), timing, report)
        for recording, start_s in zip(recordings, starts_s, strict=True)
    ]


def _shifted(recording: Recording, start_s: float) -> Recording:
    time_s = recording.time_s - start_s
    # A float holds a date to 0.2 microseconds; what lies below is noise.
    return replace(recording, time_s=time_s.round(6 if start_s > _CALENDAR_S else 10))


def _check_span(recordings: Sequence[Recording], frame_s: float) -> None:
    """Refuse a stray time before any memory is spent on its frames."""
    time_s = np.concatenate([recording.time_s for recording in recordings])
    frames = (float(time_s.max()) - float(time_s.min())) / frame_s
    if frames < limits.MAX_FRAMES:
        return
    middle_s = np.sort(time_s)[(len(time_s) - 1) // 2]
    with np.errstate(over="ignore"):
        worst = max(recordings, key=lambda r: float(np.abs(r.time_s - middle_s).max()))
        stray = np.abs(worst.time_s - middle_s).argmax()
    raise file_error(
        worst.path,
        f"the time {worst.time_s[stray]:.15g} s at {worst.row_word} {worst.lines[stray]} implies "
        f"{frames:.3g} frames of {frame_s:g} s, over the limit of "
        f"{limits.MAX_FRAMES:,}; correct that time, or check the unit (time_unit, --time-unit)",
    )


def _in_logged_order(recording: Recording, timing: Timing, report: Report) -> Recording:
    """The log without its rows that are out of order, which sorting would only misplace."""
    if (np.diff(recording.time_s) >= 0).all():
        return recording
    stray = ~_longest_rising(recording.time_s)
    if stray.mean() > 0.25:
        report.warn("rows were far from the order of time and were sorted", recording.name)
        return recording
    routine = timing.untidy_times and stray.mean() <= 0.01
    return recording.drop(stray, "rows dropped for a time out of order", report, warn=not routine)


def _longest_rising(time_s: Floats) -> Bools:
    """Marks a longest subsequence that never falls (patience sorting)."""
    ends: list[float] = []
    lengths = []
    for value in time_s.tolist():
        length = bisect_right(ends, value)
        ends[length : length + 1] = [value]
        lengths.append(length)
    kept = np.zeros(len(time_s), dtype=np.bool_)
    needed = len(ends) - 1
    for index in reversed(range(len(time_s))):
        if lengths[index] == needed:
            kept[index] = True
            needed -= 1
    return kept


def _without_repeats(recording: Recording, timing: Timing, report: Report) -> Recording:
    """The samples in order of time, with those that share a time replaced by their mean."""
    if (np.diff(recording.time_s) > 0).all():
        return recording
    recording = recording.take(np.lexsort((*recording.values.T, recording.time_s)))
    is_first = np.diff(recording.time_s, prepend=-np.inf) > 0
    firsts, group = np.flatnonzero(is_first), is_first.cumsum() - 1
    offsets = differences(recording.values, recording.values[firsts][group])
    differs = (offsets != 0).any(axis=1)
    is_suspect = timing.any_order and not timing.untidy_times
    if is_suspect and differs.mean() > 0.4 and differs.sum() > 1:
        raise file_error(
            recording.path,
            f"{recording.name!r} has several different rows for most times; if they belong to "
            "different viewers or videos, tell them apart in a column named viewer or video, or "
            f"name that column with {how_to_name(viewer='TITLE')}. If they are one viewer's, "
            f"{how_to_name(viewer='')} averages them",
            recording.lines[differs.argmax()],
            recording.row_word,
        )
    averaged = "different rows with the same time were averaged"
    if is_suspect:
        averaged += f" (if they are different viewers', see {how_to_name(viewer='TITLE')})"
    recording.note(~is_first & ~differs, "repeated rows dropped", report, warn=False)
    recording.note(differs, averaged, report, warn=not timing.untidy_times)
    means = np.add.reduceat(offsets, firsts) / np.bincount(group)[:, None]
    return replace(recording.take(firsts), values=recording.values[firsts] + means)


def differences(values: Floats, others: Floats) -> Floats:
    """`values - others`; for yaw and pitch, the short way round the seam."""
    offsets = values - others
    if values.shape[1] == 2:
        offsets[:, 0] = wrap_deg(offsets[:, 0])
    return offsets
