"""What a header cell means: `Yaw (deg)`, `yaw_rad` and `HeadYaw` are all the yaw."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from tilemcast_env.traces.options import ColumnTitles, how_to_name
from tilemcast_env.traces.report import quoted

QUATERNION = ("qx", "qy", "qz", "qw")
LABELS = ("viewer", "video")
UNKNOWN = "?"  # the unit of a title such as `yaw (grad)`
FRAMES = "frames"  # the unit of a time that counts frames
LOSS_WORDS = r"(path|coupling|propagation) ?loss|attenuation|\b(loss db|pl)\b"  # see `title_words`

_ROTATIONS = "unitquaternion q quat quaternion rot rotation orientation ori orient"
# For each role, its names from the most to the least telling.
_NAMES = {
    "time": "playbacktime videotime time t elapsedtime elapsed timestamp ts datetime",
    "frame": "frame frames frameno framenumber frameindex frameid framecount noframes",
    "viewer": "viewer user participant subject person recording ue device phone uid name id",
    "video": "video clip movie",
    "yaw": "yaw headyaw hmdyaw yawangle azimuth",
    "pitch": "pitch headpitch hmdpitch pitchangle elevation",
    "gain": "gain channelgain pathgain powergain",
    "snr": "snr sinr",
    "rsrp": "rsrp",
    **{f"q{axis}": " ".join(name + axis for name in _ROTATIONS.split()) for axis in "xyzw"},
}
# Words that engines put around a name, as in `HeadRotX` and `t_unity`.
_ENGINE_WORD = "(headset|head|hmd|maincamera|camera|centereye|pose|unity|openxr)"
_ENGINE_WORDS = re.compile(f"^{_ENGINE_WORD}+|{_ENGINE_WORD}$")
_ENGINE_ROLES = ("time", "frame", "yaw", "pitch", *QUATERNION)
_LAST_RESORT = 1000  # a rank from which a column counts only if the role has no other
# The time of day counts only where neither another time nor `sample_rate_hz` is given.
WALL_CLOCK = 3 * _LAST_RESORT
_WALL_CLOCK_NAME = re.compile("(?:unix|epoch|utc|system|file)(time.*)|(?:time|timestamp|utc)?ticks")
_TIME_UNITS = {
    "s": "s sec secs second seconds",
    "ms": "ms msec millis millisecond milliseconds",
    "us": "us μs usec micros microsecond microseconds",
    "100ns": "100ns",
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
    unit: str | None
    rank: int


class NamedColumn(NamedTuple):
    """What `columns=` says of one role. The title may be a position, or empty for "none"."""

    title: str
    unit: str | None


NamedColumns = Mapping[str, NamedColumn]


def _spellings() -> dict[str, tuple[str, str | None, int]]:
    known: dict[str, tuple[str, str | None, int]] = {}
    for role, names in _NAMES.items():
        for rank, name in enumerate(names.split()):
            for unit, words in _UNITS.get(role, {}).items():
                for word in words.split():
                    known[name + word] = known[f"{name}in{word}"] = (role, unit, rank)
            if role in LABELS:
                for place, ending in enumerate(_LABEL_ENDINGS, start=1):
                    known[name + ending] = (role, None, 10 * rank + place)
                rank *= 10
            known[name] = (role, None, rank)
    for unit, words in _TIME_UNITS.items():
        known |= {word: ("time", unit, 99) for word in words.split() if len(word) > 2}
    return known | {axis: (f"q{axis}", None, 2 * _LAST_RESORT) for axis in "xyzw"}


_SPELLINGS = _spellings()
_UNIT_WORDS = {w for units in _UNITS.values() for words in units.values() for w in words.split()}


def bare_title(title: str) -> str:
    """A title's letters and digits alone, in lower case."""
    title = unicodedata.normalize("NFKC", title.replace("°", "deg").replace("º", "deg"))
    return re.sub(r"[\W_]", "", title.casefold())


def title_words(title: str) -> str:
    """A title as words in lower case: `pathLoss(dB)` is `path loss db`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title[:200].replace("dB", " db"))
    return " ".join(re.findall("[a-z]+", spaced.lower()))


def is_unit(cell: str) -> bool:
    return bare_title(cell) in _UNIT_WORDS


def column_role(key: str) -> str:
    """The role that a key of `columns=` stands for: `yaw_rad` is the yaw."""
    meaning = _SPELLINGS.get(bare_title(key)) if isinstance(key, str) else None
    if meaning is None:
        raise ValueError(
            f"columns (--column) has no role {key!r}; the roles are {', '.join(_NAMES)}, "
            "and a unit may follow, as in yaw_rad or time_ms"
        )
    return meaning[0]


def named_columns(columns: ColumnTitles | None, roles: Collection[str]) -> dict[str, NamedColumn]:
    """`columns=` by role, checked against the `roles` that this kind of trace has."""
    if not isinstance(columns, Mapping | None):
        raise ValueError(f"columns must map roles to titles, as in {how_to_name(time_ms='TITLE')}")
    named: dict[str, NamedColumn] = {}
    for key, value in (columns or {}).items():
        role, title = column_role(key), "" if value is None else str(value).strip()
        problem = None
        if role not in roles:
            problem = f"these traces have no {role}; their roles are {', '.join(roles)}"
        elif role in named or {role, *named} >= {"time", "frame"}:
            problem = f"{key} is the second entry for the {'time' if role == 'frame' else role}"
        elif not title and role not in LABELS:
            problem = f"{key} needs a title"
        elif title.isdecimal() and int(title) == 0:
            problem = f"{key} is column 0, but columns are counted from 1"
        if problem:
            raise ValueError(f"columns (--column): {problem}")
        named[role] = NamedColumn(title, _SPELLINGS[bare_title(key)][1])
    return named


def match_columns(titles: Sequence[str], named: NamedColumns) -> dict[str, list[Column]]:
    """The columns that could play each role, the best first. A named column plays no other."""
    chosen = {role: _find_named(titles, role, column) for role, column in named.items()}
    taken = {column.index for columns in chosen.values() for column in columns}
    roles: dict[str, list[Column]] = {}
    for index, title in enumerate(titles):
        meaning = _meaning(title)
        if meaning and index not in taken and meaning[0] not in named:
            role, unit, rank = meaning
            roles.setdefault(role, []).append(Column(index, title.strip(), unit, rank))
    for columns in roles.values():
        columns.sort(key=_preference)
    return roles | {role: columns for role, columns in chosen.items() if columns}


def _preference(column: Column) -> tuple[bool, bool, int, str]:
    has_no_unit = column.unit in (None, UNKNOWN)
    return column.rank >= _LAST_RESORT, has_no_unit, column.rank, column.unit or ""


def _find_named(titles: Sequence[str], role: str, named: NamedColumn) -> list[Column]:
    """The columns that the user means: by position, by exact title, or else by a similar one."""
    wanted = bare_title(named.title)
    if named.title.isdecimal():
        indices = [int(named.title) - 1] if int(named.title) <= len(titles) else []
    else:
        indices = (
            [i for i, title in enumerate(titles) if title.strip() == named.title != ""]
            or [i for i, title in enumerate(titles) if bare_title(title) == wanted != ""]
            or [i for i, t in enumerate(titles) if bare_title(t.split("(")[0]) == wanted != ""]
        )
    shown = {i: titles[i].strip() or f"column {i + 1}" for i in indices}
    return [Column(i, shown[i], named.unit or stated_unit(titles[i], role), 0) for i in indices]


def stated_unit(title: str, role: str) -> str | None:
    """The unit that any title states: `Gier [rad]`, `stampMs`."""
    meaning = _meaning(title)
    if meaning and _UNITS.get(meaning[0]) == _UNITS.get(role):
        return meaning[1]
    if meaning and (meaning[0], role) == ("frame", "time"):
        return FRAMES
    last_word = re.split(r"[\W_]+", title.replace("°", " deg").strip(" )]"))[-1]
    after_capital = re.search(r"(?<=[a-z])[A-Z]([a-z]+|[A-Z]+)$", last_word)
    units = {word: unit for unit, words in _UNITS.get(role, {}).items() for word in words.split()}
    unit = units.get(bare_title(last_word))
    return unit or (units.get(after_capital[0].lower()) if after_capital else None)


@lru_cache(maxsize=4096)  # each format asks about the same cells
def _meaning(title: str) -> tuple[str, str | None, int] | None:
    """A title's role, unit and rank."""
    if len(title) > 80 or not any(map(str.isalpha, title)):
        return None
    bare = bare_title(title)
    if meaning := _SPELLINGS.get(bare) or _without_brackets(title):
        return meaning
    if (clock := _WALL_CLOCK_NAME.fullmatch(bare)) and (time := _SPELLINGS.get(clock[1] or "time")):
        return "time", time[1], WALL_CLOCK + time[2]
    role, unit, rank = _SPELLINGS.get(_ENGINE_WORDS.sub("", bare), ("", None, 0))
    return (role, unit, rank + _LAST_RESORT) if role in _ENGINE_ROLES else None


def _without_brackets(title: str) -> tuple[str, str | None, int] | None:
    """The meaning of `yaw_deg (head)`. In `yaw (grad)` or `yaw_deg (rad)` the unit is unknown."""
    name, *remark = re.split(r"[(\[]", title, maxsplit=1)
    meaning = _SPELLINGS.get(bare_title(name))
    if not remark or not meaning:
        return None
    role, unit, rank = meaning
    if unit and is_unit(remark[0]) and bare_title(remark[0]) not in _UNITS[role][unit].split():
        unit = None
    return role, unit or UNKNOWN, rank


def doubt_about(role: str, columns: Sequence[Column]) -> str | None:
    """Why the first of a role's columns will not do: another is as good, or its unit is unknown."""
    best = columns[0]
    if len(columns) > 1 and (columns[1].rank, columns[1].unit) == (best.rank, best.unit):
        problem = f"columns {best.index + 1} and {columns[1].index + 1} both hold the {role}"
        return f"{problem}; choose one, as in {how_to_name(**{role: str(best.index + 1)})}"
    if best.unit == UNKNOWN and role in _UNITS and role != "time":
        return unknown_unit(role, best)
    return None


def unknown_unit(role: str, column: Column) -> str:
    units = list(_UNITS[role])
    return (
        f"the unit of {quoted(column.title)} is not plainly one of {', '.join(units)}; "
        f"if it is one, say which, as in {how_to_name(**{f'{role}_{units[0]}': column.title})}"
    )
