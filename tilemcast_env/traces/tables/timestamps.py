"""Dates and stopwatch times, as seconds."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.traces.report import quoted
from tilemcast_env.traces.tables.rows import Rows

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}
_SECONDS = r"\d\d(?:[.,]\d+)?"
_ZONE = r"(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?"
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})[-./](?P<month>\d\d?)[-./](?P<day>\d\d?)[T_ ]+"
    rf"(?P<hour>\d\d?)[:.](?P<minute>\d\d)[:.](?P<second>{_SECONDS}) ?{_ZONE}",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(
    rf"(?<!\d)(?P<hour>\d\d?):(?P<minute>\d\d):(?P<second>{_SECONDS})\s?(?P<half>[AP]M)? ?{_ZONE}",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_ELAPSED = re.compile(r"(?:(\d{1,4}):(?=\d\d:)|(?=\d+:\d\d[.,]))(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")
_HOUR_S, _DAY_S = 3600, 86_400
_ADVICE = "write seconds, hh:mm:ss or year-month-day hh:mm:ss"


def has_timestamps(rows: Rows) -> bool:
    sample = [cell.strip() for cell in rows.cells["time"][:50] if cell.strip()]
    return 2 * sum(":" in cell or bool(_YEAR_FIRST.match(cell)) for cell in sample) > len(sample)


def timestamps_s(rows: Rows) -> Floats:
    """Seconds since 1970 for `2024-01-31 12:00:00.1`, or since 0 for `0:01:02.5`."""
    cells = [cell.strip() for cell in rows.cells["time"]]
    time_s = np.array([_timestamp_s(cell, day_first=True) for cell in cells], dtype=np.float64)
    if not all(_YEAR_FIRST.match(cell) or _ELAPSED.fullmatch(cell) for cell in cells):
        time_s = _in_evident_order(time_s, cells, rows)
    if 2 * np.isnan(time_s).sum() > len(cells):
        first = int(np.isnan(time_s).argmax())
        problem = "is no date or time in a known form"
        if re.fullmatch(r"\d+:\d\d", cells[first]):
            problem = "could be read in several ways, as hh:mm or as mm:ss"
        raise rows.error(f"the time {quoted(cells[first])} {problem}; {_ADVICE}", first)
    if all(cell.count(":") < 2 for cell in cells):  # mm:ss.0, as a spreadsheet saves a time of day
        return _unwrapped(time_s, _HOUR_S, least_pause_s=_HOUR_S / 2)
    return _unwrapped(time_s, _DAY_S, least_pause_s=_HOUR_S)


def _unwrapped(time_s: Floats, period_s: int, least_pause_s: float) -> Floats:
    """A clock's times, with its period added once it has run over. The longest pause shows when."""
    known_s = time_s[np.isfinite(time_s)]
    if (known_s > period_s).any() or not (np.abs(np.diff(known_s)) > period_s * 23 / 24).any():
        return time_s
    known_s.sort()
    pauses_s = np.diff(known_s)
    has_run_over = (time_s <= known_s[pauses_s.argmax()]) & (pauses_s.max() > least_pause_s)
    return np.where(has_run_over, time_s + period_s, time_s)


def _in_evident_order(day_first_s: Floats, cells: list[str], rows: Rows) -> Floats:
    """The times with the day or the month first, as a date such as 25/03/2024 shows for all."""
    month_first_s = np.array([_timestamp_s(cell, day_first=False) for cell in cells])
    if lead := np.isfinite(day_first_s).sum() - np.isfinite(month_first_s).sum():
        return day_first_s if lead > 0 else month_first_s
    offsets_s = day_first_s - month_first_s
    if np.isfinite(offsets_s).any() and np.nanmax(offsets_s) - np.nanmin(offsets_s) > 1:
        first = int((np.abs(offsets_s) > 0).argmax())
        problem = "could be read in several ways: the day or the month first give different steps"
        raise rows.error(f"the time {quoted(cells[first])} {problem}; {_ADVICE}", first)
    return day_first_s


def _timestamp_s(cell: str, *, day_first: bool) -> float:
    if match := _ELAPSED.fullmatch(cell):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    if match := _YEAR_FIRST.fullmatch(cell):
        return _since_1970_s((int(match["year"]), int(match["month"]), int(match["day"])), match)
    match = _TIME_OF_DAY.search(cell) if len(cell) < 80 else None
    if match is None:
        return math.nan
    date = _date(f"{cell[: match.start()]} {cell[match.end() :]}".lower().strip(), day_first)
    return _since_1970_s(date, match) if date else math.nan


def _date(text: str, day_first: bool) -> tuple[int, int, int] | None:
    """Year, month and day, from `4 mar 2024`, `mon mar 4 2024` or `25/03/24`."""
    if not text:
        return 1970, 1, 1
    if not re.search(r"\d{4}", text):
        text = re.sub(r"\b(\d\d)\W*$", r"20\1", text)
    words = re.findall(r"[a-z]+|[0-9]+", _WEEKDAY.sub("", text))
    months = [_MONTH_NUMBERS[word] for word in words if word in _MONTH_NUMBERS]
    years = [int(word) for word in words if word.isdecimal() and len(word) == 4]
    numbers = [int(word) for word in words if word.isdecimal() and len(word) <= 2]
    if len(words) != 3 or len(years) != 1 or not numbers or len(months + numbers) != 2:
        return None
    month, day = months + numbers
    if day_first and not months and len(words[0]) != 4:
        month, day = day, month
    return years[0], month, day


def _since_1970_s(date: tuple[int, int, int], time: re.Match[str]) -> float:
    hour, second = int(time["hour"]), float(time["second"].replace(",", "."))
    if half := time.groupdict().get("half"):
        hour = hour % 12 + (12 if half.upper() == "PM" else 0)
    offset = time["zone"] or "Z"
    try:
        zone = UTC if offset.isalpha() else datetime.fromisoformat(f"2000-01-01T00{offset}").tzinfo
        start = datetime(*date, hour, int(time["minute"]), tzinfo=zone)
    except ValueError:
        return math.nan
    return start.timestamp() + second if second < 61 else math.nan
