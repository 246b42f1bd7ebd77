"""The pose traces of Sabre360: JSON records of `time_ms` and a `quaternion` list, x, y, z, w."""

from collections.abc import Sequence
from pathlib import Path

from tilemcast_env.traces.formats.head_table import HeadTable
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.tables.columns import QUATERNION, NamedColumn
from tilemcast_env.traces.tables.json_records import record_titles

_COLUMNS = {role: NamedColumn(f"quaternion[{i}]", None) for i, role in enumerate(QUATERNION)}
_TITLES = {"time_ms", *(column.title for column in _COLUMNS.values())}


class Sabre360(HeadTable):
    name = "sabre360"
    timing = Timing(untidy_times=True)  # of playback, which stands still for several samples

    def recognises(self, path: Path, lines: Sequence[str]) -> bool:
        if self.options.axes is None and path != self.report.root:
            return False  # as for any table of quaternions, which may lie beside tables of angles
        return _TITLES.issubset(title.lower() for title in record_titles(lines) or ())

    def read(self, files: Sequence[Path]) -> list[Recording]:
        if not _COLUMNS.keys() & self.named.keys():
            self.report.note("the quaternion is x, y, z, w, as Sabre360 writes it")
        self.named = {**_COLUMNS, **self.named}
        return super().read(files)
