"""What a format must provide, and what it is given."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path

from tilemcast_env.traces import limits
from tilemcast_env.traces.options import Options, how_to_set
from tilemcast_env.traces.recording import Recording, Timing, name_order
from tilemcast_env.traces.report import Report, check_limit, listed
from tilemcast_env.traces.tables.columns import NamedColumns
from tilemcast_env.traces.tables.text import check_size, codec_family, read_text

TABLE_OPTIONS = ("sample_rate_hz", "decimal", "columns", "time_unit")  # that any table follows
DIRECTION_OPTIONS = ("angle_unit", "pitch_positive", "axes")


class Format(ABC):
    """A kind of file: how to tell it, how to read it, and which of its faults are routine.

    An instance serves one call of a reader. `named` is that call's `columns=`, by role.
    """

    name: str
    published_path: str | None = None  # matches the end of a path in the data set as downloaded
    options_used: tuple[str, ...] = ()
    timing = Timing()
    reading: str | None = None  # of a channel, once its first file is read

    def __init__(self, options: Options, named: NamedColumns, report: Report) -> None:
        self.options, self.named, self.report = options, named, report
        self.videos: set[str] = set()  # that have been met so far

    @abstractmethod
    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        """Whether a file is of this format, judged by its first lines."""

    @abstractmethod
    def read(self, files: Sequence[Path]) -> Iterable[Recording]:
        """The files' recordings. It is called for each video that `video_of` finds, or once."""

    def video_of(self, path: Path) -> str | None:
        return None

    def data_set_folder(self, path: Path) -> str | None:
        """Where the data set would start, if the path ends as a published file's does."""
        pattern, text = self.published_path, path.absolute().as_posix()
        match = re.search(f"/(?:{pattern})$", text) if pattern else None
        return text[: match.start()] if match else None

    def has_published_name(self, path: Path) -> bool:
        return self.data_set_folder(path) is not None

    def read_lines(self, path: Path) -> list[str]:
        check_size(path, [path])
        decoded = read_text(path, encoding=self.options.encoding)
        given, followed = codec_family(self.options.encoding), codec_family(decoded.codec)
        self.report.settle("encoding", given, followed, f"a byte-order mark says {followed}")
        for note in decoded.notes:
            self.report.note(note, path)
        check_limit(path, decoded.text.count("\n"), limits.MAX_LINES, "lines a file")
        return decoded.text.split("\n")

    def wants(self, video: str) -> bool:
        """Whether to read this video. It is remembered, for the list in an error."""
        self.videos.add(video)
        asked = self.options.video
        return not asked or video in asked or any(is_video(name, video) for name in asked)

    def chosen_videos(self) -> list[str]:
        """The videos that are wanted of those met so far, in order of name."""
        known = sorted(self.videos, key=name_order)
        asked = self.options.video or (None,)
        chosen = {self._one_video(name, known) for name in asked} if known else set()
        return [video for video in known if video in chosen]

    def _one_video(self, asked: str | None, videos: list[str]) -> str:
        if asked is not None and asked in videos:
            return asked
        matches = [video for video in videos if asked is None or is_video(asked, video)]
        if len(matches) == 1:
            return matches[0]
        problem = f"there are {len(matches)} videos" if matches else f"there is no video {asked!r}"
        choices = matches or videos
        advice = f"choose one of {listed(choices, 100)}, such as {how_to_set('video', choices[0])}"
        raise self.report.error(f"{problem}; {advice}")


def is_video(asked: str, video: str) -> bool:
    with_youtube_id = asked.startswith(video) and re.fullmatch(r"-[\w-]{11}", asked[len(video) :])
    keys = (video_key(video), video_key(video.rpartition("/")[2]))
    return bool(with_youtube_id) or video_key(asked) in keys


def video_key(name: str) -> str:
    """`4`, `04`, `4.mp4` and `video_4` are one video."""
    name = re.sub(r"\.(mp4|mkv|webm|txt|csv)$", "", name.strip().casefold())
    return re.sub(r"^(video[_ ]?)?0*(?=\d+$)", "", name)
