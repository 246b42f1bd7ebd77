"""The steps that head and channel traces share: from a path to named recordings on the clock."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from tilemcast_env.traces import limits
from tilemcast_env.traces.clock.resample import Frames, resample, side_by_side
from tilemcast_env.traces.folders import find_files
from tilemcast_env.traces.formats.base import DIRECTION_OPTIONS, TABLE_OPTIONS, Format
from tilemcast_env.traces.formats.placeholders import doubt_placeholders
from tilemcast_env.traces.formats.with_header import Table
from tilemcast_env.traces.options import Options
from tilemcast_env.traces.recording import Recording, clean_name, name_order
from tilemcast_env.traces.report import Report, check_limit, listed, quoted
from tilemcast_env.traces.tables.columns import named_columns
from tilemcast_env.traces.tables.text import check_encoding, check_size

_Path = str | os.PathLike[str]
_ByVideo = dict[str | None, list[Recording]]


def new_report(path: _Path, options: Options | None = None) -> Report:
    if not os.fspath(path):
        raise ValueError("the path of the traces is empty")
    check_encoding(options.encoding if options else None)
    return Report(Path(os.path.expanduser(path)))  # noqa: PTH111 (pathlib raises on "~name.csv")


def load(
    path: _Path, options: Options, formats: Sequence[type[Format]], table: type[Table]
) -> tuple[Format, Frames]:
    """The format under a path, and its recordings on the frame clock.

    Each video has its own clock, so that it gives the same frames as when it is read alone.
    """
    report, named = new_report(path, options), named_columns(options.columns, table.roles)
    candidates = [kind(options, named, report) for kind in formats]
    fmt, files = find_files(candidates, table(options, named, report))
    by_video = _read_by_video(fmt, files)
    _note_overruled_options(fmt)
    by_video = {video: _with_distinct_names(found, report) for video, found in by_video.items()}
    if names := options.viewer_names or options.recording_names:
        by_video = _chosen_by_name(fmt, by_video, names)
    timing = fmt.timing
    if "viewer" in named and not named["viewer"].title:
        timing = replace(timing, untidy_times=True)  # the user says that all rows are one viewer's

    parts = []
    for video, recordings in by_video.items():
        prefix = f"{video}/" if len(by_video) > 1 else ""
        usable = _usable(fmt, [replace(r, name=prefix + r.name, video=video) for r in recordings])
        doubt_placeholders(usable, report)
        parts.append(resample(usable, timing, options.frame_s, report))
    return fmt, side_by_side(parts, report)


def _read_by_video(fmt: Format, files: Sequence[Path]) -> _ByVideo:
    """The recordings of each chosen video, which a file's name or else its content gives."""
    files_by_video = _files_by_video(fmt, files)
    check_size(fmt.report.root, [*chain(*files_by_video.values())])
    found: _ByVideo = {}
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # these become NaN
        for video, paths in files_by_video.items():
            for recording in list(fmt.read(paths)):  # so that notes on reading come first
                whole = recording.without_damage(fmt.report)
                found.setdefault(video or recording.video, []).append(whole)
    check_limit(fmt.report.root, sum(map(len, found.values())), limits.MAX_RECORDINGS, "recordings")
    videos = fmt.chosen_videos()
    of_any_video = found.get(None, [])
    if videos:
        return {video: found.get(video, []) + of_any_video for video in videos}
    if fmt.options.video:
        fmt.report.warn("video is not used, as nothing here names a video")
    return {None: of_any_video}


def _files_by_video(fmt: Format, files: Sequence[Path]) -> dict[str | None, list[Path]]:
    videos = {path: fmt.video_of(path.absolute()) for path in files}
    named = {video for video in videos.values() if video is not None}
    if not named:
        return {None: list(files)}
    if not fmt.options.video and len(named) == 2 and "Intro" in named:
        named.remove("Intro")
        fmt.report.note("the introduction's files were skipped")
    fmt.videos |= named
    chosen: dict[str | None, list[Path]] = {video: [] for video in fmt.chosen_videos()}
    for path, video in videos.items():
        if video is None:
            fmt.report.warn("skipped, as the name gives no video", path)
        elif video in chosen:
            chosen[video].append(path)
    return chosen


def _note_overruled_options(fmt: Format) -> None:
    for option in (*DIRECTION_OPTIONS, *TABLE_OPTIONS):
        if option not in fmt.options_used:
            given = getattr(fmt.options, option) or None
            fixed_value = "s" if option == "time_unit" else None
            fmt.report.settle(option, given, fixed_value, f"{fmt.name} fixes it")


def _with_distinct_names(recordings: Sequence[Recording], report: Report) -> list[Recording]:
    """The recordings, with the file's path added to a name that occurs in several files."""
    names = [clean_name(r.name) or clean_name(r.path.name) for r in recordings]
    counts = Counter(names)
    spellings = Counter(name.casefold() for name in counts)
    taken: Counter[str] = Counter()
    renamed = []
    for name, recording in zip(names, recordings, strict=True):
        if spellings[name.casefold()] > 1:
            report.warn("names that differ only in letter case were kept apart", name)
        if counts[name] > 1:
            name = clean_name(f"{name} ({report.name(recording.path)})")
            report.warn("recordings of the same name were kept apart", name)
        taken[name] += 1
        if taken[name] > 1:
            name = f"{name} {taken[name]}"
        renamed.append(replace(recording, name=name))
    return renamed


def _chosen_by_name(fmt: Format, by_video: _ByVideo, names: Sequence[str]) -> _ByVideo:
    """The recordings of these names. `ana` is that viewer in every video, and `sea/ana` in one."""
    wanted = {clean_name(name) for name in names}
    unknown = set(wanted)
    chosen: _ByVideo = {video: [] for video in by_video}
    for video, recordings in by_video.items():
        for recording in recordings:
            if matches := wanted & {recording.name, f"{video}/{recording.name}"}:
                unknown -= matches
                chosen[video].append(recording)
    noun = "recording" if fmt.reading else "viewer"
    lacking = [video for video, recordings in chosen.items() if not recordings]
    if unknown:
        problem = f"there is no {noun} {listed([*map(quoted, sorted(unknown, key=name_order))])}"
        known = {recording.name for recordings in by_video.values() for recording in recordings}
    elif lacking:
        problem = f"video {lacking[0]} has none of the chosen {noun}s"
        known = {recording.name for recording in by_video[lacking[0]]}
    else:
        return chosen
    choices = listed(sorted(known, key=name_order), 100)
    raise fmt.report.error(f"{problem}; {noun}_names (--{noun}-name) takes {choices}")


def _usable(fmt: Format, recordings: Sequence[Recording]) -> list[Recording]:
    """The recordings that have samples, in order of name."""
    usable = []
    for recording in recordings:
        if len(recording.time_s):
            usable.append(recording)
        else:
            kind = f"left out for having no usable {fmt.reading or 'sample'}"
            fmt.report.warn(kind, recording.name)
    if not usable:
        reasons = ["no usable row was found", *fmt.report.lines(warnings_only=True)]
        if fmt.reading:
            reasons.append("channel_reading (--channel-reading) picks another column")
        raise fmt.report.error("; ".join(reasons))
    return sorted(usable, key=lambda recording: name_order(recording.name))
