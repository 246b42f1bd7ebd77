"""Jin et al. 2022 as MANSY processed it: `video<v>/user<u>.csv` with `t, x, y` in fractions."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.formats.headerless import NumberLog
from tilemcast_env.traces.recording import Recording, Timing


def _in_picture(numbers: Floats) -> Bools:
    return np.asarray((np.abs(numbers[:, 1:] - 0.5) <= 0.501).all(axis=1))


class Jin2022(NumberLog):
    name = "jin2022_mansy"
    published_path = r"video\d+/user\d+\.csv"
    timing = Timing(separate_starts=True)
    width = 3

    def fits(self, path: Path, rows: Floats) -> bool:
        if _in_picture(rows).mean() < 0.9:
            return False
        # Small angles in radians look the same, so the data set's names or its 120 Hz must show.
        at_120_hz = len(rows) > 1 and 0.008 < np.median(np.abs(np.diff(rows[:, 0]))) < 0.0087
        return bool(at_120_hz or self.has_published_name(path))

    def video_of(self, path: Path) -> str | None:
        match = re.fullmatch(r"video(\d+)", path.parent.name)
        return match[1] if match else None

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        self.report.note("x and y are fractions of the picture; y is assumed to count from the top")
        for path in files:
            lines, numbers = self.read_log(path)
            time_s, x, y = numbers.T
            angles_deg = np.column_stack([360 * x - 180, 90 - 180 * y])
            angles_deg[~_in_picture(numbers)] = np.nan
            yield Recording(path.stem, path, lines, time_s, angles_deg)
