"""Signs that a table without a viewer column holds several viewers all the same."""

import re

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.report import Report, quoted
from tilemcast_env.traces.tables.columns import bare_title
from tilemcast_env.traces.tables.rows import Rows

_USER = (
    "(viewer|user|participant|subject|person|player|observer|tester|proband|client|session|"
    "ue|node|terminal|station|sta|vehicle|car|device|phone|headset|hmd)"
)
_ENDING = "(id|idx|index|name|no|nr|num|number|code)"
_USER_ID = re.compile(rf"{_USER}|.*{_USER}{_ENDING}|.*(imsi|imei|supi|msisdn|rnti)")
_ANY_ID = re.compile(r".+(?<!val)(id|idx)")
_OFTEN = 0.1  # of the rows; one phone changes its cell or its RNTI far more seldom


def may_be_id(title: str) -> bool:
    return _is_user_id(title) or _ANY_ID.fullmatch(bare_title(title)) is not None


def _is_user_id(title: str) -> bool:
    return _USER_ID.fullmatch(bare_title(title[:80])) is not None


def check_single_viewer(rows: Rows, indices: Ints, times: Floats, report: Report) -> None:
    """Ask if users' ids take turns within one recording. Warn if the signs are weaker."""
    for title in filter(may_be_id, rows.extra_cells):
        cells, in_time = rows.extra_cells[title], indices[np.argsort(times, kind="stable")].tolist()
        ids = [cell for index in in_time if (cell := cells[index].strip())]
        count, changes = len(set(ids)), sum(map(str.__ne__, ids, ids[1:]))
        take_turns = changes >= count and changes > _OFTEN * len(ids)
        problem = (
            f"{quoted(title)} has {count} values and may tell viewers apart, but there is no "
            f"column named viewer for them; say {how_to_name(viewer=title)}, or "
            f"{how_to_name(viewer='')} if all rows are one viewer's"
        )
        if take_turns and _is_user_id(title):
            raise rows.error(problem)
        if take_turns or (count > 1 and _is_user_id(title)):
            report.warn(f"all rows were taken as one recording: {problem}")
