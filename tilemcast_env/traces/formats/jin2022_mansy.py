"""Jin et al. 2022 as MANSY processed it: `video<v>/user<u>.csv` with `t, x, y` in fractions."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.headerless import first_rows, read_log
from tilemcast_env.traces.recording import Recording, Timing


def _in_picture(numbers: Floats) -> Bools:
    return np.asarray((np.abs(numbers[:, 1:] - 0.5) <= 0.501).all(axis=1))


def _recognises(path: Path, lines: Sequence[str], request: Request) -> bool:
    rows = first_rows(lines, 3)
    if rows is None or _in_picture(rows).mean() < 0.9:
        return False
    # Small angles in radians look the same, so the data set's names or its 120 Hz must show too.
    at_120_hz = len(rows) > 1 and 0.008 < np.median(np.abs(np.diff(rows[:, 0]))) < 0.0087
    return bool(at_120_hz or JIN2022_MANSY.has_published_name(path))


def _video_of(path: Path) -> str | None:
    match = re.fullmatch(r"video(\d+)", path.parent.name)
    return match[1] if match else None


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    request.report.note("x and y are fractions of the picture; y is assumed to count from the top")
    recordings = []
    for path in files:
        lines, numbers = read_log(path, 3, request)
        time_s, x, y = numbers.T
        angles_deg = np.column_stack([360 * x - 180, 90 - 180 * y])
        angles_deg[~_in_picture(numbers)] = np.nan
        recordings.append(Recording(path.stem, path, lines, time_s, angles_deg))
    return recordings


JIN2022_MANSY: Format = Format(
    "jin2022_mansy",
    _recognises,
    _read,
    published_path=r"video\d+/user\d+\.csv",
    video_of=_video_of,
    timing=Timing(separate_starts=True),
)
