"""The steps that head and channel traces share: choose the files, read them, name the results."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.traces import limits
from tilemcast_env.traces.folders import check_total_size
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.options import Options
from tilemcast_env.traces.recording import Recording, clean_name, name_order
from tilemcast_env.traces.report import Report, file_error


def new_request(path: str | os.PathLike[str], options: Options) -> Request:
    if not os.fspath(path):
        raise ValueError("the path of the traces is empty")
    root = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on "~name.csv")
    return Request(root, options, Report(root))


def load_recordings(request: Request, fmt: Format, files: Sequence[Path]) -> list[Recording]:
    """The chosen video's usable recordings, with distinct names and in order of name."""
    files = _of_chosen_video(request, fmt, files)
    check_total_size(request.root, files)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # these become NaN
        recordings = [r.without_damage(request.report) for r in fmt.read(files, request)]
    if request.chosen_video() is None and request.options.video is not None:
        request.report.warn("video is not used, as nothing here names a video")
    for option in ("angle_unit", "pitch_positive", "time_unit", "decimal"):
        if option not in fmt.options_used and getattr(request.options, option) is not None:
            # The last two may be meant for a scenario's other file.
            warn = option in ("angle_unit", "pitch_positive")
            request.report.note(f"{option} is not used, as {fmt.name} fixes it", warn=warn)
    if len(recordings) > limits.MAX_RECORDINGS:
        problem = f"{len(recordings):,} recordings is over the limit of {limits.MAX_RECORDINGS:,}"
        raise file_error(request.root, problem)

    usable = []
    for recording in _with_distinct_names(request, recordings):
        if len(recording.time_s):
            usable.append(recording)
        else:
            kind = f"left out for having no usable {request.reading or 'sample'}"
            request.report.warn(kind, recording.name)
    if not usable:
        reasons = ["no usable row was found", *request.report.lines(warnings_only=True)]
        if request.reading:
            reasons.append("channel_reading (--channel-reading) picks another column")
        raise file_error(request.root, "; ".join(reasons))
    return sorted(usable, key=lambda recording: name_order(recording.name))


def _of_chosen_video(request: Request, fmt: Format, files: Sequence[Path]) -> list[Path]:
    videos = {path: fmt.video_of(path.absolute()) for path in files}
    named = {video for video in videos.values() if video is not None}
    if not named:
        return list(files)
    if request.options.video is None and len(named) == 2 and "Intro" in named:
        named.remove("Intro")
        request.report.note("the introduction's files were skipped")
    request.videos |= named
    chosen = request.chosen_video()
    for path, video in videos.items():
        if video is None:
            request.report.warn("skipped, as the name gives no video", request.report.name(path))
    return [path for path, video in videos.items() if video == chosen]


def _with_distinct_names(request: Request, recordings: Sequence[Recording]) -> list[Recording]:
    """A name that occurs in several files gets each file's path added."""
    names = [clean_name(r.name) or clean_name(r.path.name) for r in recordings]
    counts = Counter(names)
    spellings = Counter(name.casefold() for name in counts)
    taken: Counter[str] = Counter()
    renamed = []
    for name, recording in zip(names, recordings, strict=True):
        if spellings[name.casefold()] > 1:
            request.report.warn("names that differ only in letter case were kept apart", name)
        if counts[name] > 1:
            name = clean_name(f"{name} ({request.report.name(recording.path)})")
            request.report.warn("recordings of the same name were kept apart", name)
        taken[name] += 1
        if taken[name] > 1:
            name = f"{name} {taken[name]}"
        renamed.append(replace(recording, name=name))
    return renamed
