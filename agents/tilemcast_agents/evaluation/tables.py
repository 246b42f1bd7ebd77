"""A benchmark's report as rows, for the terminal and for CSV."""

from collections.abc import Mapping
from typing import Any

from tilemcast_agents.files import csv_text
from tilemcast_agents.tasks.table import PROFILES

HEAVY_TAIL_NOTE = "(!) A few episodes dominate this mean, so the interval is too narrow."
CEILING_NAME = "(causal ceiling)"
CEILING_NOTE = f"{CEILING_NAME} is a bound: no policy that cannot see the future scores more."


def figure_titles(task: str) -> Mapping[str, str]:
    """The figures that stand beside a task's score."""
    return PROFILES[task].figures


def rows_of(report: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """The policies' rows, and below the oracle's that of the causal ceiling, if there is one."""
    (first, oracle), *others = report["policies"].items()
    if not report.get("causal_ceiling"):
        return dict(report["policies"])
    blank = dict.fromkeys(figure_titles(report["task"])) | {"heavy_tailed": False}
    return {first: oracle, CEILING_NAME: blank | report["causal_ceiling"], **dict(others)}


def report_csv(report: Mapping[str, Any]) -> str:
    figures = [*figure_titles(report["task"]), "heavy_tailed"]
    rows = (
        [name, row["score"], *(row["score_ci95"] or [None] * 2), *(row[key] for key in figures)]
        for name, row in report["policies"].items()
    )
    return csv_text(["policy", "score", "score_ci95_low", "score_ci95_high", *figures], rows)


def number_text(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e8 else f"{value:.{digits}g}"


def score_text(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{round(value, 4) + 0.0:.4f}" if abs(value) < 10 else f"{value:.3g}"


def interval_text(interval: list[float] | None, heavy_tailed: bool) -> str:
    if interval is None:
        return "-"
    text = " to ".join(map(score_text, interval))
    return f"{text} (!)" if heavy_tailed else text
