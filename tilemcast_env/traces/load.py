"""The steps that head and channel traces share: choose the files, read them, name the results."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.traces import limits
from tilemcast_env.traces.folders import check_total_size
from tilemcast_env.traces.options import Options
from tilemcast_env.traces.recording import Recording, clean_name, name_order
from tilemcast_env.traces.report import Report, refusal
from tilemcast_env.traces.source import Format, Source


def open_source(path: str | os.PathLike[str], options: Options) -> Source:
    if not os.fspath(path):
        raise ValueError("the path of the traces is empty")
    root = Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib raises on "~name.csv")
    return Source(root, options, Report(root))


def load_recordings(source: Source, form: Format, files: Sequence[Path]) -> list[Recording]:
    """The chosen video's usable recordings, with distinct names and in order of name."""
    files = _of_chosen_video(source, form, files)
    check_total_size(source.root, files)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # these become NaN
        recordings = [r.without_damage(source.report) for r in form.read(files, source)]
    if source.chosen_video() is None and source.options.video is not None:
        source.report.lose("video is not used, as nothing here names a video")
    for option in ("angle_unit", "pitch_positive", "time_unit", "decimal"):
        if option not in form.uses and getattr(source.options, option) is not None:
            # The last two may be meant for a scenario's other file.
            loss = option in ("angle_unit", "pitch_positive")
            source.report.note(f"{option} is not used, as {form.name} fixes it", loss=loss)
    if len(recordings) > limits.MAX_RECORDINGS:
        problem = f"{len(recordings):,} recordings is over the limit of {limits.MAX_RECORDINGS:,}"
        raise refusal(source.root, problem)

    usable = []
    for recording in _named_apart(source, recordings):
        if len(recording.time_s):
            usable.append(recording)
        else:
            kind = f"left out for having no usable {source.reading or 'sample'}"
            source.report.lose(kind, recording.name)
    if not usable:
        reasons = source.report.lines(losses_only=True)
        hint = ["channel_reading (--channel-reading) picks another column"] * bool(source.reading)
        raise refusal(source.root, "; ".join(["no usable row was found", *reasons, *hint]))
    return sorted(usable, key=lambda recording: name_order(recording.name))


def _of_chosen_video(source: Source, form: Format, files: Sequence[Path]) -> list[Path]:
    videos = {path: form.video_of(path.absolute()) for path in files}
    named = {video for video in videos.values() if video is not None}
    if not named:
        return list(files)
    if source.options.video is None and len(named) == 2 and "Intro" in named:
        named.remove("Intro")
        source.report.note("the introduction's files were skipped")
    source.videos |= named
    chosen = source.chosen_video()
    for path, video in videos.items():
        if video is None:
            source.report.lose("skipped, as the name gives no video", source.report.name(path))
    return [path for path, video in videos.items() if video == chosen]


def _named_apart(source: Source, recordings: Sequence[Recording]) -> list[Recording]:
    """A name that occurs in several files gets each file's path added."""
    names = [clean_name(r.name) or clean_name(r.path.name) for r in recordings]
    counts = Counter(names)
    spellings = Counter(name.casefold() for name in counts)
    taken: Counter[str] = Counter()
    renamed = []
    for name, recording in zip(names, recordings, strict=True):
        if spellings[name.casefold()] > 1:
            source.report.lose("names that differ only in letter case were kept apart", name)
        if counts[name] > 1:
            name = clean_name(f"{name} ({source.report.name(recording.path)})")
            source.report.lose("recordings of the same name were kept apart", name)
        taken[name] += 1
        renamed.append(replace(recording, name=name + f" {taken[name]}" * (taken[name] > 1)))
    return renamed
