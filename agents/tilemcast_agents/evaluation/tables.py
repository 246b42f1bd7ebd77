"""A benchmark's report as rows, for the terminal, CSV and LaTeX."""

import json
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
    differences = ("difference", "score_difference") if report.get("versus") else ()
    header = ["policy", *with_interval("score"), *figures]
    header += [column for key in differences for column in with_interval(key)]
    rows = (
        [
            name,
            *ends(row, "score"),
            *(row[key] for key in figures),
            *(v for key in differences for v in ends(row, key)),
        ]
        for name, row in report["policies"].items()
    )
    return csv_text(header, rows)


def with_interval(key: str) -> list[str]:
    """The CSV columns of a figure that has an interval."""
    return [key, f"{key}_ci95_low", f"{key}_ci95_high"]


def ends(row: Mapping[str, Any], key: str) -> list[float | None]:
    """The values of those columns."""
    return [row.get(key), *(row.get(f"{key}_ci95") or [None, None])]


def report_table(report: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows, as text."""
    titles, versus = figure_titles(report["task"]), report.get("versus")
    header, rows = ["policy", "score", "95% interval", *titles.values()], []
    if versus:
        header += [f"{PROFILES[report['task']].measure.key} - {versus}", "95% interval"]
    for name, row in rows_of(report).items():
        texts = [
            name,
            score_text(row["score"]),
            interval_text(row["score_ci95"], row["heavy_tailed"]),
        ]
        texts += [number_text(row[key]) for key in titles]
        if versus:
            difference, low, high = map(number_text, ends(row, "difference"))
            texts += [difference, "-" if low == "-" else f"{low} to {high}"]
        rows.append(texts)
    return header, rows


def value_text(value: Any) -> str:
    """Of a scenario's field."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def value_cell(value: Any) -> object:
    """For CSV, where a negative number must not pass for text."""
    return value if is_number(value) else value_text(value)


def marked(text: str, heavy_tailed: bool) -> str:
    return f"{text} (!)" if heavy_tailed else text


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
    return marked(" to ".join(map(score_text, interval)), heavy_tailed)
