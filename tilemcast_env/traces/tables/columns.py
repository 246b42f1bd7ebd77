"""What a header cell means: `Yaw (deg)`, `yaw_rad` and `HeadYaw` are all the yaw."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from tilemcast_env.traces.report import file_error, quoted

# For each role, its names from the most to the least telling.
_NAMES = {
    "time": "playbacktime videotime time t elapsedtime elapsed timestamp ts datetime",
    "viewer": "viewer user participant subject person recording ue device phone uid name id",
    "video": "video clip movie",
    "yaw": "yaw headyaw hmdyaw yawangle azimuth",
    "pitch": "pitch headpitch hmdpitch pitchangle elevation",
    "gain": "gain channelgain pathgain powergain",
    "snr": "snr sinr",
    "rsrp": "rsrp",
    **{f"q{axis}": f"unitquaternion{axis}" for axis in "xyzw"},
}
_TIME_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "ns": "ns nsec nanos nanosecond nanoseconds",
}
_ANGLE_UNITS = {"deg": "deg degs degree degrees", "rad": "rad rads radian radians"}
_RATIO_UNITS = {"db": "db", "linear": "linear lin"}
_UNITS = {
    "time": _TIME_UNITS,
    "yaw": _ANGLE_UNITS,
    "pitch": _ANGLE_UNITS,
    "gain": _RATIO_UNITS,
    "snr": _RATIO_UNITS,
    "rsrp": {"dbm": "dbm", "w": "w", "mw": "mw"},
}
_LABEL_ENDINGS = ("id", "name", "no", "nr", "number", "index")


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    unit: str | None  # "?" for a unit that is stated but unknown
    rank: int


def _spellings() -> dict[str, tuple[str, str | None, int]]:
    known: dict[str, tuple[str, str | None, int]] = {}
    for role, names in _NAMES.items():
        for rank, name in enumerate(names.split()):
            for unit, words in _UNITS.get(role, {}).items():
                for word in words.split():
                    known[name + word] = known[f"{name}in{word}"] = (role, unit, rank)
            if role in ("viewer", "video"):
                for place, ending in enumerate(_LABEL_ENDINGS, start=1):
                    known[name + ending] = (role, None, 10 * rank + place)
                rank *= 10
            known[name] = (role, None, rank)
    for unit, words in _TIME_UNITS.items():
        known |= {word: ("time", unit, 99) for word in words.split() if len(word) > 2}
    return known


_SPELLINGS = _spellings()
_UNIT_WORDS = {w for units in _UNITS.values() for words in units.values() for w in words.split()}


def bare_title(title: str) -> str:
    title = unicodedata.normalize("NFKC", title.replace("°", "deg").replace("º", "deg"))
    return re.sub(r"[\W_]", "", title.casefold())


def is_unit(cell: str) -> bool:
    return bare_title(cell) in _UNIT_WORDS


def match_columns(titles: Sequence[str]) -> dict[str, list[Column]]:
    """The columns that could play each role, the best first."""
    roles: dict[str, list[Column]] = {}
    for index, title in enumerate(titles):
        if len(title) > 80 or not any(map(str.isalpha, title)):
            continue
        if meaning := _SPELLINGS.get(bare_title(title)) or _without_brackets(title):
            role, unit, rank = meaning
            roles.setdefault(role, []).append(Column(index, title.strip(), unit, rank))
    for columns in roles.values():
        columns.sort(key=lambda c: (c.unit in (None, "?"), c.rank, c.unit or ""))
    return roles


def _without_brackets(title: str) -> tuple[str, str | None, int] | None:
    """`yaw_deg (head)` is in degrees; the units of `yaw (grad)` and `yaw_deg (rad)` are unknown."""
    name, *remark = re.split(r"[(\[]", title, maxsplit=1)
    meaning = _SPELLINGS.get(bare_title(name))
    if not remark or not meaning:
        return None
    role, unit, rank = meaning
    if unit and is_unit(remark[0]) and bare_title(remark[0]) not in _UNITS[role][unit].split():
        unit = None
    return role, unit or "?", rank


def pick_column(role: str, columns: Sequence[Column], path: Path, line: int) -> Column:
    """The best of a role's columns, unless two are as good or its unit is unknown."""
    best = columns[0]
    if len(columns) > 1 and (columns[1].rank, columns[1].unit) == (best.rank, best.unit):
        problem = f"columns {best.index + 1} and {columns[1].index + 1} both hold the {role}"
        raise file_error(path, f"{problem}; remove or rename one", line)
    if best.unit == "?" and role in _UNITS and role != "time":
        raise unknown_unit(role, best, path, line)
    return best


def unknown_unit(role: str, column: Column, path: Path, line: int) -> ValueError:
    known = ", ".join(_UNITS[role])
    return file_error(
        path, f"the unit of {quoted(column.title)} is not plainly one of {known}", line
    )
