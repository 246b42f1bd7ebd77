"""Several reports as one result: a curve, or a suite with its summary.

A summary has each policy over all scenarios, and beside each one's best reference.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tilemcast_agents.evaluation import statistics
from tilemcast_agents.evaluation.evaluator import REPORT_FORMAT_VERSION
from tilemcast_agents.evaluation.rows import Report, Row, differences, ends_of_scale, moved_name
from tilemcast_agents.tasks.table import PROFILES


def curve_result(field: str, values: list[Any], reports: list[Report]) -> dict[str, Any]:
    """From a report at each value of a scenario's field."""
    heading = {"format_version": REPORT_FORMAT_VERSION, "field": field}
    return heading | {"values": values, "reports": reports}


def suite_result(name: str | None, reports: Mapping[str, Report]) -> dict[str, Any]:
    """From the reports of its scenarios, by name."""
    first = next(iter(reports.values()))
    scored = {place: report for place, report in reports.items() if ends_of_scale(report)}
    policies = dict.fromkeys(policy for report in reports.values() for policy in report["policies"])
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "task": first["task"],
        "suite": name,
        "best_references": {place: _best_reference(report) for place, report in scored.items()},
        "summary": {
            policy: _summary(policy, scored, len(reports)) | _own_measures(policy, reports)
            for policy in policies
        },
        "reports": dict(reports),
    }


def _best_reference(report: Report) -> str:
    rows, references = report["policies"], PROFILES[report["task"]].references
    names = (moved_name(name) if moved_name(name) in rows else name for name in references)
    return max((name for name in names if name in rows), key=lambda name: _score(rows[name]))


def _score(row: Row) -> float:
    """In a scenario that has scores, only an energy that overflows has none. It is the worst."""
    return -np.inf if row["score"] is None else float(row["score"])


def standing(report: Report, row: Row, rival: Row) -> str:
    """By the paired interval: ahead, level or behind."""
    low, high = differences(report, row, rival)["score_difference_ci95"] or (0, 0)
    return "behind" if high < 0 or row["score"] is None else "ahead" if low > 0 else "level"


def _summary(policy: str, scored: Mapping[str, Report], scenarios: int) -> dict[str, Any]:
    reports = {place: report for place, report in scored.items() if policy in report["policies"]}
    rows = {place: report["policies"][policy] for place, report in reports.items()}
    scores = {place: _score(row) for place, row in rows.items()}
    leads, standings = [], Counter[str]()
    for place, report in reports.items():
        rival = report["policies"][_best_reference(report)]
        leads.append(scores[place] - _score(rival))
        standings[standing(report, rows[place], rival)] += 1
    values = {
        "score": statistics.interquartile_mean(list(scores.values())) if rows else np.nan,
        "worst_score": min(scores.values(), default=np.nan),
        "lead": np.mean(leads) if rows else np.nan,
        "worst_lead": min(leads, default=np.nan),
    }
    figures = {key: float(value) if np.isfinite(value) else None for key, value in values.items()}
    return figures | {
        "score_ci95": None if figures["score"] is None else _interval(policy, reports),
        "heavy_tailed": any(row["heavy_tailed"] for row in rows.values()),
        "worst_scenario": min(scores, key=scores.__getitem__, default=None),
        **{side: standings[side] for side in ("ahead", "level", "behind")},
        "left_out": scenarios - len(rows),
        **{key: row[key] for row in rows.values() for key in ("seeds", "steps") if key in row},
    }


def _own_measures(policy: str, reports: Mapping[str, Report]) -> dict[str, Any]:
    """Each one's plain mean over the scenarios, those without a score too."""
    rows = [
        report["policies"][policy] for report in reports.values() if policy in report["policies"]
    ]
    means: dict[str, Any] = dict.fromkeys(rows[0].get("measures", ()))
    for name in means:
        if all(row["measures"][name] for row in rows):
            values = [[one["measures"][name]["by_episode"] for one in _seeds(row)] for row in rows]
            by_seed = np.mean(values, axis=0)
            interval = (
                statistics.mean_interval(by_seed.mean(axis=1))
                if "by_seed" in rows[0]
                else statistics.bootstrap_interval(by_seed[0])
            )
            means[name] = {"mean": float(by_seed.mean()), "ci95": interval}
    return {"measures": means} if means else {}


def _seeds(row: Row) -> Sequence[Row]:
    by_seed: Sequence[Row] = row.get("by_seed", [row])
    return by_seed


def _interval(policy: str, reports: Mapping[str, Report]) -> list[float] | None:
    rows = (report["policies"][policy] for report in reports.values())
    by_seed = [[one["by_episode"] for one in _seeds(row)] for row in rows]
    baseline, oracle = np.swapaxes([ends_of_scale(report) for report in reports.values()], 0, 1)
    return statistics.suite_interval(np.array(by_seed), baseline, oracle)
