"""Nasrabadi et al. 2019: `<viewer>_<video>.csv` with `t, qx, qy, qz, qw, vx, vy, vz`."""

import re
from collections.abc import Sequence
from pathlib import Path

from tilemcast_env.traces.angles import direction_deg, is_unit_length, normalised
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.headerless import first_rows, read_log
from tilemcast_env.traces.recording import Recording

_NAME = re.compile(r"(.+)_(\d+|Intro) *")
_PLAYED_TURNED_DEG = {"10": -95, "17": 180, "27": 63, "28": 81}


def _recognises(path: Path, lines: Sequence[str], request: Request) -> bool:
    rows = first_rows(lines, 8)
    if rows is None:
        return False
    return bool((is_unit_length(rows[:, 1:5]) & is_unit_length(rows[:, 5:])).mean() >= 0.5)


def _video_of(path: Path) -> str | None:
    match = _NAME.fullmatch(path.stem)
    return match[2] if match else None


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    request.report.note("angles follow the view vector; the quaternion has pitch the other way")
    if turn_deg := _PLAYED_TURNED_DEG.get(_video_of(files[0]) or ""):
        request.report.note(f"this video was played turned by {turn_deg} degrees; yaw is as logged")
    recordings = []
    for path in files:
        lines, numbers = read_log(path, 8, request)
        match = _NAME.fullmatch(path.stem)
        angles_deg = direction_deg(*normalised(numbers[:, 5:]).T)
        name = match[1] if match else path.stem
        recordings.append(Recording(name, path, lines, numbers[:, 0], angles_deg))
    return recordings


NASRABADI = Format(
    "nasrabadi",
    _recognises,
    _read,
    published_path=r"([^/]+)/\1_(\d+|Intro) ?\.csv|[A-Z\d]{6}_(\d+|Intro) ?\.csv",
    video_of=_video_of,
)
