"""Corbillon et al. 2017: `uid-*/test<n>/<Video>-<id>/<Video>-<id>_0.txt`, scalar first."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.angles import direction_deg, is_unit_length, normalised
from tilemcast_env.traces.formats.headerless import NumberLog
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.tables.text import read_text

_BEFORE_TRACKING = np.sqrt([0.5, 0, 0, 0.5])
_START_SETTING = re.compile(r"\s*startOffset\w*\s*=\s*(\d{1,6}(?:\.\d+)?)\s*", re.IGNORECASE)


class Corbillon(NumberLog):
    name = "corbillon"
    published_path = r"uid-[^/]+/test\d+/([^/]+)/\1_\d+\.txt"
    timing = Timing(routine_length=0.8)  # one video lasts 60 s for some viewers and 70 s for others
    width = 6
    often_cut = True

    def fits(self, path: Path, rows: Floats) -> bool:
        is_frame_number = rows[:, 1] == rows[:, 1].round()
        return bool((is_unit_length(rows[:, 2:]) & is_frame_number).mean() >= 0.5)

    def video_of(self, path: Path) -> str | None:
        # A YouTube id has 11 characters, dashes among them.
        match = re.fullmatch(r"(.+)-[\w-]{11}_\d+", path.stem)
        match = match or re.fullmatch(r"(.+)-\w+_\d+", path.stem)
        return match[1] if match else None

    def read(self, files: Sequence[Path]) -> list[Recording]:
        self.report.note("yaw follows the authors' heat maps; left and right may be mirrored")
        recordings = [self._read_file(path) for path in files]
        starts_s = [start for path in files if (start := self._start_in_video_s(path)) is not None]
        if len(starts_s) < len(files):
            assumed = (
                "viewers are assumed to start at the same point of the video, as no .ini file says "
                "otherwise for all of them; in Rollercoaster, three start 5 s earlier"
            )
            if len(files) > 1 and self.video_of(files[0]) == "Rollercoaster":
                self.report.guess(assumed)
            else:
                self.report.note(assumed)
            return recordings
        self.report.note(f"by the .ini files, time 0 is {min(starts_s):g} s into the video")
        return [
            replace(recording, time_s=recording.time_s + (start_s - min(starts_s)))
            for recording, start_s in zip(recordings, starts_s, strict=True)
        ]

    def _read_file(self, path: Path) -> Recording:
        lines, numbers = self.read_log(path)
        w, x, y, z = normalised(numbers[:, 2:]).T
        angles_deg = direction_deg(
            right=-2 * (x * y + w * z), up=2 * (w * y - x * z), ahead=2 * (y * y + z * z) - 1
        )
        folders = [part for part in path.absolute().parts[:-1] if part.startswith("uid-")]
        name = folders[-1] if folders else path.stem
        untracked = np.zeros(len(lines), dtype=np.bool_)
        untracked[:1] = (np.abs(np.abs(numbers[:1, 2:]) - _BEFORE_TRACKING) < 1e-4).all()
        recording = Recording(name, path, lines, numbers[:, 0], angles_deg)
        kind = "first row dropped, as logged before tracking began"
        return recording.drop(untracked, kind, self.report, warn=False)

    def _start_in_video_s(self, path: Path) -> float | None:
        """Where in the video a log starts, by the .ini file beside it or beside its folder."""
        folder = path.absolute().parent
        for settings in (*sorted(folder.glob("*.ini")), folder.parent / f"{folder.name}.ini"):
            if settings.is_file():
                text = read_text(settings, encoding=self.options.encoding).text
                for match in filter(None, map(_START_SETTING.fullmatch, text.split("\n"))):
                    return float(match[1])
        return None
