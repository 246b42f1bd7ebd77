"""Wu et al. 2017: `Experiment_<n>/<viewer>/video_<v>.csv`, known only from others' readers."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tilemcast_env.traces.angles import quaternion_direction_deg
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.formats.with_header import read_columns
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.columns import QUATERNION, bare_title
from tilemcast_env.traces.tables.layout import Layout, suitable_layout

_TITLES = {"time": "playbacktime", **{role: f"unitquaternion{role[1]}" for role in QUATERNION}}


def _find_header(lines: Sequence[str]) -> Layout | None:
    layout = suitable_layout(lines, {}, lambda roles: all(role in roles for role in _TITLES))
    if layout is None:
        return None
    titles = {role: bare_title(columns[0].title) for role, columns in layout.roles.items()}
    return layout if all(titles[role].startswith(_TITLES[role]) for role in _TITLES) else None


def _recognises(path: Path, lines: Sequence[str], request: Request) -> bool:
    layout = _find_header(lines)
    return layout is not None and not request.named and not {"yaw", "pitch"} <= set(layout.roles)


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
        layout = _find_header(lines)
        if layout is None:
            raise file_error(
                path, "expected the columns PlaybackTime and UnitQuaternion.x to .w", 1
            )
        rows = read_columns(path, lines, layout, QUATERNION, request, extra={})
        numbers = np.column_stack([rows.numbers(role) for role in _TITLES])
        angles_deg = quaternion_direction_deg(numbers[:, 1:], "unity")
        name = path.absolute().parent.name if _video_of(path) else path.stem
        recordings.append(Recording(name, path, rows.lines, numbers[:, 0], angles_deg))
    return recordings


WU = Format(
    "wu",
    _recognises,
    _read,
    published_path=r"Experiment_\d+/[^/]+/video_\d+\.csv",
    video_of=_video_of,
    timing=Timing(untidy_times=True),
)
