"""The one kind of row, for the benchmark, curves and sweeps: a policy's entry in a report.

docs/benchmark.md lists its keys. A figure's interval stands under the figure's key and `_ci95`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from tilemcast_agents.evaluation import statistics
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import Floats

Row: TypeAlias = Mapping[str, Any]
Report: TypeAlias = Mapping[str, Any]
"""The benchmark on one scenario. Its rows are under `policies`."""

CEILING_NAME = "(causal ceiling)"


def rows_of(report: Report) -> dict[str, Row]:
    """The policies' rows, and below the first that of the causal ceiling, if there is one."""
    rows = list(report["policies"].items())
    if ceiling := report.get("causal_ceiling"):
        rows.insert(1, (CEILING_NAME, {"heavy_tailed": False} | ceiling))
    return dict(rows)


def moved_name(reference: str) -> str:
    """Of a reference whose own name a user's policy has."""
    return f"{reference} (reference)"


def ends_of_scale(report: Report) -> tuple[Floats, Floats] | None:
    """Each episode's measures that score 0 and 1. None where there is no score."""
    rows = report["policies"]
    baseline = rows.get(PROFILES[report["task"]].baseline)
    if baseline is None or baseline["score"] is None:
        return None
    top = rows["oracle"].get("bound_by_episode", rows["oracle"]["by_episode"])
    return np.array(baseline["by_episode"]), np.array(top)


def differences(report: Report, row: Row, other: Row) -> dict[str, Any]:
    """One row less another, paired by episode: in the task's measure, and in score.

    A learner's spread over its training seeds widens the intervals.
    """
    key, ends = PROFILES[report["task"]].measure.key, ends_of_scale(report)
    found: dict[str, Any] = {}
    for name in ("difference", "score_difference"):
        found |= {name: None, f"{name}_ci95": None, f"{name}_heavy_tailed": False}
    if row[key] is None or other[key] is None:
        return found
    gap = np.subtract(row["by_episode"], other["by_episode"])
    found["difference"] = float(gap.mean())
    found["difference_ci95"] = statistics.bootstrap_interval(gap)
    sizes = np.abs([row["by_episode"], other["by_episode"]])
    found["difference_heavy_tailed"] = row is not other and statistics.has_heavy_tail(gap, sizes)
    if ends is not None:
        # The score is linear, so the baseline moved by the gap scores the difference of scores.
        moved = (ends[0] + gap, *ends)
        found["score_difference"] = statistics.score(*moved)
        found["score_difference_ci95"] = statistics.score_interval(*moved)
        is_marked = row is not other and statistics.is_heavy_tailed(*moved)
        found["score_difference_heavy_tailed"] = is_marked
    for name, figure in (("difference", key), ("score_difference", "score")):
        spreads = (learner[f"{figure}_ci95"] for learner in _learners(row, other))
        found[f"{name}_ci95"] = statistics.widened(found[name], found[f"{name}_ci95"], spreads)
    return found


def add_measure_differences(row: Row, other: Row) -> None:
    """As `differences`, in each of the user's own measures."""
    for name, own in row.get("measures", {}).items():
        if own is None:
            continue
        own["difference"] = own["difference_ci95"] = None
        if (theirs := other["measures"][name]) is not None:
            gap = np.subtract(own["by_episode"], theirs["by_episode"])
            own["difference"], interval = float(gap.mean()), statistics.bootstrap_interval(gap)
            own["difference_heavy_tailed"] = row is not other and statistics.has_heavy_tail(gap)
            spreads = (learner["measures"][name]["ci95"] for learner in _learners(row, other))
            own["difference_ci95"] = statistics.widened(own["difference"], interval, spreads)


def _learners(row: Row, other: Row) -> list[Row]:
    """Those whose training seeds add to the error of their difference."""
    return [one for one in (row, other) if "by_seed" in one and row is not other]


def with_measure_interval(task: str, row: Row) -> Row:
    """A fixed policy's row holds none, since only some tables and figures need it."""
    key = PROFILES[task].measure.key
    if row.get(key) is None or "by_episode" not in row or f"{key}_ci95" in row:
        return row
    return {**row, f"{key}_ci95": statistics.bootstrap_interval(np.array(row["by_episode"]))}


def learner_row(task: str, by_seed: Sequence[Row]) -> dict[str, Any]:
    """The means over a learner's training seeds, with Student's intervals over them."""
    row = _pooled(by_seed, ("score", PROFILES[task].measure.key))
    for name, own in row.get("measures", {}).items():
        if own is not None:
            means = [one["measures"][name]["mean"] for one in by_seed]
            own |= {"ci95": statistics.mean_interval(np.array(means)), "heavy_tailed": False}
    return row | {"heavy_tailed": False, "seeds": len(by_seed), "by_seed": list(by_seed)}


def _pooled(rows: Sequence[Row], with_intervals: Sequence[str] = ()) -> dict[str, Any]:
    pooled: dict[str, Any] = {}
    for key in rows[0]:
        values = [row.get(key) for row in rows]
        if None in values:
            pooled[key] = None
        elif isinstance(values[0], Mapping):
            pooled[key] = _pooled([row[key] for row in rows])
        elif isinstance(values[0], str):
            pooled[key] = values[0] if len(set(values)) == 1 else None
        elif key != "curve":  # each seed's has steps of its own
            pooled[key] = np.mean(np.array(values), axis=0).tolist()
    for key in with_intervals:
        by_seed = np.array([row[key] for row in rows])
        pooled[f"{key}_ci95"] = None if pooled[key] is None else statistics.mean_interval(by_seed)
    return pooled


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
