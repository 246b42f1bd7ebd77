"""Why a file is no table of traces, and what its owner can do about it."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NoReturn

from tilemcast_env.traces.formats.with_header import Table
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.report import file_error, listed, quoted
from tilemcast_env.traces.tables.columns import LABELS, LOSS_WORDS, stated_unit, title_words
from tilemcast_env.traces.tables.json_records import parse_json, refuse_nested_records
from tilemcast_env.traces.tables.layout import JSON, Layout, filled_lines, find_layout
from tilemcast_env.traces.tables.times import GIVE_RATE

# A vector's or a scalar's declaration, a run's attribute, or the header of scavetool's export.
_OMNET_LINE = re.compile(
    r"\W*(vector\W+\d+\W+\w+\.|scalar\W+\w+\.|attr\W+configname|run\W.*\Wvectime\W)", re.IGNORECASE
)
# These are for titles as `title_words` gives them. A reading comes with its usual unit.
_LIKE_READINGS = {
    ("gain", "db"): rf"\bgain\b|pathgain|{LOSS_WORDS}",
    ("snr", "db"): "si?nr|cinr",
    ("rsrp", "dbm"): r"rsrp|rssi|(rx|received) ?(power|lev)|signal",
}
_RADIO_WORDS = "|".join(
    [*_LIKE_READINGS.values(), r"rsrq|\b(dbm?|cqi|mcs|rnti|imsi|cell ?id|network ?(tech|mode))\b"]
)
_HEAD_WORDS = r"\b(yaw|pitch|head|hmd|gaze|euler|q[xw])\b|\b(quat|rot|orient)"


def likeliest_layout(path: Path, lines: Sequence[str], table: Table) -> Layout | None:
    """The layout for an error to describe. A file that no option makes a table is refused here."""
    if not any(map(str.strip, lines)):
        raise file_error(path, "the file is empty")
    if _is_omnet(lines):
        raise file_error(
            path,
            "this is an OMNeT++ vector or scalar file, which mixes many quantities; export one "
            "vector for each user, as a table of time_s,viewer,snr_db",
        )
    layout = find_layout(lines, table.named)
    if layout and layout.delimiter == JSON:
        has_samples = not layout.roles.keys() <= set(LABELS)
        refuse_nested_records(path, parse_json(path, lines), has_samples=has_samples)
    return layout


def _is_omnet(lines: Sequence[str]) -> bool:
    return any(_OMNET_LINE.match(line[:200]) for _, line in filled_lines(lines))


def is_about_radio(lines: Sequence[str], layout: Layout | None) -> bool:
    """Whether a file that no format reads is more likely to hold channels than head motion."""
    titles = layout.titles if layout else [line for _, line in islice(filled_lines(lines), 3)]
    words = ", ".join(map(title_words, titles))
    return _is_omnet(lines) or bool(
        re.search(_RADIO_WORDS, words) and not re.search(_HEAD_WORDS, words)
    )


def likely_readings(titles: Sequence[str]) -> list[str]:
    """How to name each column whose title suggests a gain, an SNR or an RSRP."""
    return [
        how_to_name(**{f"{reading}_{stated_unit(title, reading) or unit}": title.strip()})
        for title in titles
        for (reading, unit), words in _LIKE_READINGS.items()
        if re.search(words, title_words(title))
    ]


def refuse_header(
    path: Path, layout: Layout | None, table: Table, needed: Sequence[str], advice: str
) -> NoReturn:
    """Say why a layout is no table with a time and the `needed` roles. `a/b` is a or b."""
    if layout is None:
        raise file_error(path, f"no header was found. {advice}")
    if layout.delimiter == JSON and not layout.titles:
        raise file_error(path, f"this JSON holds no list of records. {advice}")
    roles = layout.roles
    lacking = [need for need in needed if not any(role in roles for role in need.split("/"))]
    if not table.has_time(roles) and "frame" not in roles:
        lacking.insert(0, "time")
    if layout.missing_titles:
        problem = f"there is no column {listed([*map(quoted, layout.missing_titles)])}"
    elif lacking:
        problem = f"the header has no {' or '.join(lacking)} column"
    else:
        raise file_error(path, f"there are frame numbers and no time; {GIVE_RATE}", layout.start)
    titles = [quoted(title.strip()) for title in layout.titles]
    problem += f"; the columns are {listed(titles, 40) or f'1 to {layout.width}'}. {advice}"
    if lacking == ["time"]:
        problem += f". If each row is a frame, {GIVE_RATE}"
    raise file_error(path, problem, layout.start)
