"""Numbers that a logger writes while it has no measurement."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.recording import Recording
from tilemcast_env.traces.report import Report, quoted
from tilemcast_env.traces.tables.columns import LABELS, bare_title
from tilemcast_env.traces.tables.rows import Rows

# These patterns are for titles and cells in lower case, without spaces, dashes or underscores.
_GOOD = (
    "(attach(ed)?|connected|registered|valid(ity)?|track(ed|ing)|synced|"
    "(in|has)(service|sync|signal|coverage)|link(up|ok))"
)
_BAD = (
    f"((not|un){_GOOD}|invalid|detached|disconnected|deregistered|(tracking|signal)?lost|"
    "(no|outof)(service|sync|signal|coverage|tracking))"
)
_WHOSE = "(is|has|ue|cell|network|head|hmd|pose|orientation|rotation|data|sample|measurement)*"
# A flag that is about the sample itself, unlike `gps_valid` or `left_eye_tracked`.
_OWN_FLAG = re.compile(f"{_WHOSE}({_GOOD}|{_BAD})(flag)?")
_OWN_STATE = re.compile(f"{_WHOSE}({_GOOD}|connection|service)?(state|status)")
_COUNT = "(n|nb|nof|num)?(samples|measurements)|(sample|meas|measurement)count"
# A radio without a signal also reports no received power, and counts nothing.
_ANY_FLAG = re.compile(
    f"{_GOOD}|{_BAD}|connect|state|status|rsrp|rssi|sampl|meas|reports|packets|pkts|count|cnt"
)
_NO, _YES = f"0([.,]0*)?|false|no?|f|off|{_BAD}", "1([.,]0*)?|true|yes|y|t|on"
_NOTHING = f"{_NO}||idle|none|nan?|(200|9{{3,}}|2147483647)([.,]0*)?"
_SPACING = str.maketrans("", "", " \t-_")
_FEWEST_REPEATS, _FEWEST_SAMPLES = 3, 5  # that can show a pattern
_STILL_S = 10.0  # no head or channel stays exactly the same for this long
_STILL_LEVELS = 20  # nor a channel for more readings than this
_USUAL_FILLERS = (0, -1, 99, -99, -140, -141, -156, -157)
_IF_PLACEHOLDER = "if that is a placeholder, empty those cells"


def may_be_flag(title: str) -> bool:
    return _ANY_FLAG.search(bare_title(title[:80])) is not None


def with_unmeasured(rows: Rows, report: Report) -> Rows:
    """Mark the rows that a flag calls unmeasured. They stay, as their count may give the time."""
    readings = {role: cells for role, cells in rows.cells.items() if role not in ("time", *LABELS)}
    titles = {role: bare_title(rows.columns[role].title) for role in readings}
    unmeasured, suspects = {}, {}
    for title in filter(may_be_flag, rows.extra_cells):
        cells, disowning = rows.extra_cells[title], _disowning_cells(bare_title(title), titles)
        if disowning and (is_off := _matches(cells, disowning)).any():
            if is_off.all():
                report.warn(f"{quoted(title)} marks every row as not measured, but all were kept")
            else:
                unmeasured[title] = rows.lines[is_off]
        elif _hold_one_filler(is_off := _matches(cells, _NOTHING), readings.values()):
            suspects[quoted(title)] = is_off.sum()
    if suspects and not unmeasured:
        likeliest = max(suspects, key=suspects.__getitem__)
        kind = f"all rows in which {likeliest} is off or missing hold the same value"
        report.warn(f"{kind}; {_IF_PLACEHOLDER}", rows.path)
    return replace(rows, unmeasured=unmeasured)


def _disowning_cells(title: str, titles_by_role: dict[str, str]) -> str | None:
    """The pattern of the cells by which a column plainly says that a row is no measurement."""
    if _OWN_STATE.fullmatch(title):
        return _BAD  # its numbers are codes, and 0 may mean that all is well
    counted = re.sub(_COUNT, "", title)  # `ul_n_samples` counts those of `ul_sinr`
    if counted not in ("", title) and all(t.startswith(counted) for t in titles_by_role.values()):
        return _NO
    without_role = re.sub("|".join(titles_by_role), "", title.replace("sinr", "snr"))  # `snr_valid`
    if not _OWN_FLAG.fullmatch(without_role):
        return None
    return _YES if re.search(_BAD, title) else _NO


def _matches(cells: Sequence[str], pattern: str) -> Bools:
    fullmatch = re.compile(pattern).fullmatch
    matching = {cell for cell in set(cells) if fullmatch(cell.translate(_SPACING).lower())}
    return np.array([cell in matching for cell in cells], dtype=np.bool_)


def _hold_one_filler(chosen: Bools, columns: Collection[list[str]]) -> bool:
    """Whether the chosen rows are all alike, in a table whose other rows are not."""

    def count_distinct(which: Bools) -> int:
        return len(set(compress(zip(*columns, strict=True), which)))

    is_often = bool(chosen.sum() >= _FEWEST_REPEATS)
    return is_often and count_distinct(chosen) == 1 < count_distinct(~chosen)


def doubt_placeholders(recordings: Sequence[Recording], report: Report) -> None:
    """Point out values that never change, and repeated values that lie far from all others."""
    judged = [r for r in recordings if r.titles and len(r.time_s) >= _FEWEST_SAMPLES]
    still = [bool((r.values == r.values[0]).all()) for r in judged]
    # Viewers who each keep a value of their own were written down on purpose.
    is_by_design = all(still) and len({tuple(r.values[0]) for r in judged}) > 1
    for recording, is_still in zip(judged, still, strict=True):
        values = recording.values
        what = quoted(recording.titles[0]) if values.shape[1] == 1 else "the direction"
        if is_still:
            is_long = np.ptp(recording.time_s) >= _STILL_S
            is_long |= values.shape[1] == 1 and len(values) > _STILL_LEVELS
            is_suspect = bool(is_long or not values.any()) and not is_by_design
            value = _shown(values[0])
            kind = f"{what} never changes from {value}, so it may not have been measured"
            report.note(kind, recording.name, warn=is_suspect)
            continue
        for is_filler in _isolated_values(values):
            kind = f"{what} is often exactly {_shown(values[is_filler][0])}, far from all else"
            recording.note(is_filler, f"{kind}; {_IF_PLACEHOLDER}", report)


def _isolated_values(values: Floats) -> Iterator[Bools]:
    """The samples that hold a repeated value which is reached only by leaps, for each such."""
    for number in sorted({values.min(), 0.0, values.max()} if values.shape[1] == 1 else {0.0}):
        is_it = (values == number).all(axis=1)
        # Any other number needs stronger signs. A gap is in dB or degrees.
        repeats, gap = (_FEWEST_REPEATS, 5) if number in _USUAL_FILLERS else (_FEWEST_SAMPLES, 20)
        if is_it.sum() < repeats:
            continue
        others = values[~is_it]
        steps = np.abs(np.diff(others, axis=0)).max(axis=1)
        if np.count_nonzero(steps) >= _FEWEST_SAMPLES:
            nearest = np.abs(others - number).max(axis=1).min()
            if nearest > max(gap, 3 * np.median(steps[steps > 0])):
                yield is_it


def _shown(value: Floats) -> str:
    return ", ".join(f"{number + 0.0:g}" for number in value)
