"""Wu et al. 2017: `Experiment_<n>/<viewer>/video_<v>.csv`, known only from others' readers."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.traces.angles import direction_deg, normalised
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.with_header import read_columns
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.layout import find_header

_ROLES = ("time", "qx", "qy", "qz", "qw")


def _is_header(roles: Collection[str]) -> bool:
    return all(role in roles for role in _ROLES)


def _video_of(path: Path) -> str | None:
    match = re.fullmatch(r"video_(\d+)", path.stem)
    if not match:
        return None
    # The two experiments number different videos alike.
    experiment = path.parent.parent.name
    return f"{experiment}/{match[1]}" if experiment.startswith("Experiment_") else match[1]


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    request.report.note(
        "this reader has met no original file; the picture's centre may lie at yaw -90"
    )
    recordings = []
    for path in files:
        lines = request.lines(path)
        layout = find_header(lines, _is_header)
        if layout is None or "playback" not in layout.roles["time"][0].title.lower():
            raise file_error(
                path, "expected the columns PlaybackTime and UnitQuaternion.x to .w", 1
            )
        rows, _ = read_columns(path, lines, layout, _ROLES, request)
        numbers = np.column_stack([rows.numbers(role) for role in _ROLES])
        x, y, z, w = normalised(numbers[:, 1:]).T
        angles_deg = direction_deg(
            right=2 * (x * z + y * w), up=2 * (y * z - x * w), ahead=1 - 2 * (x * x + y * y)
        )
        name = path.absolute().parent.name if _video_of(path) else path.stem
        recordings.append(Recording(name, path, rows.lines, numbers[:, 0], angles_deg))
    return recordings


WU = Format(
    "wu",
    lambda path, lines: find_header(lines, _is_header) is not None,
    _read,
    published_path=r"Experiment_\d+/[^/]+/video_\d+\.csv",
    video_of=_video_of,
    timing=Timing(untidy_times=True),
)
