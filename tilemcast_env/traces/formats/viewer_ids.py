"""Signs that the rows which were taken as one recording are those of several."""

import re

import numpy as np

from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.traces.options import how_to_name
from tilemcast_env.traces.recording import Recording
from tilemcast_env.traces.report import Report, file_error, quoted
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
    return bool(_USER_ID.fullmatch(bare_title(title[:80])) or _ANY_ID.fullmatch(bare_title(title)))


def check_single_viewer(rows: Rows, indices: Ints, times: Floats, report: Report) -> None:
    """Refuse one recording in which users' ids take turns. Warn if the signs are weaker."""
    for title in filter(may_be_id, rows.extra_cells):
        cells, in_time = rows.extra_cells[title], indices[np.argsort(times, kind="stable")].tolist()
        ids = [cell for index in in_time if (cell := cells[index].strip())]
        count, changes = len(set(ids)), sum(map(str.__ne__, ids, ids[1:]))
        take_turns = changes >= count and changes > _OFTEN * len(ids)
        problem = (
            f"{quoted(title)} has {count} values and may tell viewers apart; if it does, say "
            f"{how_to_name(viewer=title)}, or {how_to_name(viewer='')} if all rows are one viewer's"
        )
        is_user_id = _USER_ID.fullmatch(bare_title(title[:80]))
        if take_turns and is_user_id:
            raise rows.error(problem)
        if take_turns or (count > 1 and is_user_id):
            report.warn(f"all rows were taken as one recording: {problem}")


def check_single_run(recording: Recording, report: Report) -> None:
    """Refuse a clock that starts again, as sorting would weave the runs' samples together."""
    recording = recording.take(np.isfinite(recording.time_s))
    steps = np.diff(recording.time_s)
    if (steps >= 0).all():
        return
    step = np.median(steps[steps != 0])  # negative if the newest row comes first
    restarts = steps * np.sign(step) < -2.5 * abs(step)
    order = np.argsort(recording.time_s, kind="stable")
    runs, gaps = np.append(0, restarts.cumsum())[order], np.diff(recording.time_s[order])
    # A row that is merely out of place fills a hole, or is a copy. Another run's crowds in.
    is_new = (gaps > 0) | (np.abs(np.diff(recording.values[order], axis=0)) > 0).any(axis=1)
    crowded = (np.diff(runs) != 0) & (gaps < 0.75 * abs(step)) & is_new
    if crowded.sum() <= 3 * restarts.sum() or (_are_even(gaps) and not _are_even(steps)):
        return  # sorting restores a steady clock
    later_run = np.maximum(runs[:-1], runs[1:])[crowded].min()
    line = recording.lines[np.flatnonzero(restarts)[later_run - 1] + 1]
    if crowded.mean() < 0.02:
        kind = "the time steps back, so some rows were sorted in among earlier ones"
        report.note_rows(kind, recording.path, [line], recording.row_word)
        return
    problem = (
        f"the time of {quoted(recording.name)} starts again; name each trial or viewer in a column "
        f"named viewer, or name the column that tells them apart with {how_to_name(viewer='TITLE')}"
    )
    raise file_error(recording.path, problem, line, recording.row_word)


def _are_even(steps: Floats) -> bool:
    return bool(np.ptp(np.percentile(steps, [25, 75])) < 0.25 * abs(np.median(steps)))
