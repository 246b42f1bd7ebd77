"""The pose traces of Sabre360: JSON records of `time_ms` and a `quaternion` list, x, y, z, w."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tilemcast_env.traces.formats.base import Request
from tilemcast_env.traces.formats.head_table import HEAD_TABLE
from tilemcast_env.traces.recording import Recording, Timing
from tilemcast_env.traces.tables.columns import QUATERNION, NamedColumn
from tilemcast_env.traces.tables.json_records import record_titles

_COLUMNS = {role: NamedColumn(f"quaternion[{i}]", None) for i, role in enumerate(QUATERNION)}
_TITLES = {"time_ms", *(column.title for column in _COLUMNS.values())}


def _recognises(path: Path, lines: Sequence[str], request: Request) -> bool:
    if request.options.axes is None and path != request.root:
        return False  # as for any table of quaternions, which may lie beside tables of angles
    return _TITLES.issubset(title.lower() for title in record_titles(lines) or ())


def _read(files: Sequence[Path], request: Request) -> list[Recording]:
    if not _COLUMNS.keys() & request.named.keys():
        request.report.note("the quaternion is x, y, z, w, as Sabre360 writes it")
    return HEAD_TABLE.read(files, replace(request, named={**_COLUMNS, **request.named}))


# The times are those of playback, which stands still for several samples.
SABRE360 = replace(
    HEAD_TABLE,
    name="sabre360",
    recognises=_recognises,
    read=_read,
    timing=Timing(untidy_times=True),
)
