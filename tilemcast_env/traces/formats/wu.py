"""Wu et al. 2017: `Experiment_<n>/<viewer>/video_<v>.csv`, known only from others' readers."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from tilemcast_env.traces.angles import quaternion_direction_deg
from tilemcast_env.traces.formats.with_header import Table
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.report import file_error
from tilemcast_env.traces.tables.columns import QUATERNION, bare_title
from tilemcast_env.traces.tables.layout import Layout, find_layout

_TITLES = {"time": "playbacktime", **{role: f"unitquaternion{role[1]}" for role in QUATERNION}}


class Wu(Table):
    name = "wu"
    published_path = r"Experiment_\d+/[^/]+/video_\d+\.csv"
    options_used = ()
    timing = Timing(untidy_times=True)

    def has_values(self, roles: Collection[str]) -> bool:
        return all(role in roles for role in _TITLES)

    def find_header(self, lines: Sequence[str]) -> Layout | None:
        layout = find_layout(lines, {}, self.has_values)
        if layout is None or not layout.suits(self.has_values):
            return None
        titles = {role: bare_title(columns[0].title) for role, columns in layout.roles.items()}
        return layout if all(titles[role].startswith(_TITLES[role]) for role in _TITLES) else None

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        layout = None if self.named else self.find_header(lines)
        return layout is not None and not {"yaw", "pitch"} <= set(layout.roles)

    def refuse(self, path: Path, lines: Sequence[str]) -> NoReturn:
        raise file_error(path, "expected the columns PlaybackTime and UnitQuaternion.x to .w", 1)

    def video_of(self, path: Path) -> str | None:
        match = re.fullmatch(r"video_(\d+)", path.stem)
        if not match:
            return None
        # The two experiments number different videos alike.
        experiment = path.parent.parent.name
        return f"{experiment}/{match[1]}" if experiment.startswith("Experiment_") else match[1]

    def read(self, files: Sequence[Path]) -> Iterator[Recording]:
        self.report.note(
            "this reader has met no original file; the picture's centre may lie at yaw -90"
        )
        for path in files:
            rows = self.read_columns(self.open(path), QUATERNION, extra={})
            numbers = np.column_stack([rows.numbers(role) for role in _TITLES])
            angles_deg = quaternion_direction_deg(numbers[:, 1:], "unity")
            name = path.absolute().parent.name if self.video_of(path) else path.stem
            yield Recording(name, path, rows.lines, numbers[:, 0], angles_deg)
