"""Nasrabadi et al. 2019: `<viewer>_<video>.csv` with `t, qx, qy, qz, qw, vx, vy, vz`."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.angles import direction_deg, is_unit_length, normalised
from tilemcast_env.traces.formats.headerless import NumberLog
from tilemcast_env.traces.recording import Recording

_NAME = re.compile(r"(.+)_(\d+|Intro) *")
_PLAYED_TURNED_DEG = {"10": -95, "17": 180, "27": 63, "28": 81}


class Nasrabadi(NumberLog):
    name = "nasrabadi"
    published_path = r"([^/]+)/\1_(\d+|Intro) ?\.csv|[A-Z\d]{6}_(\d+|Intro) ?\.csv"
    width = 8

    def fits(self, path: Path, rows: Floats) -> bool:
        return bool((is_unit_length(rows[:, 1:5]) & is_unit_length(rows[:, 5:])).mean() >= 0.5)

    def video_of(self, path: Path) -> str | None:
        match = _NAME.fullmatch(path.stem)
        return match[2] if match else None

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        self.report.note("angles follow the view vector; the quaternion has pitch the other way")
        if turn := _PLAYED_TURNED_DEG.get(self.video_of(files[0]) or ""):
            self.report.note(f"this video was played turned by {turn} degrees; yaw is as logged")
        for path in files:
            lines, numbers = self.read_log(path)
            match = _NAME.fullmatch(path.stem)
            angles_deg = direction_deg(*normalised(numbers[:, 5:]).T)
            name = match[1] if match else path.stem
            yield Recording(name, path, lines, numbers[:, 0], angles_deg)
