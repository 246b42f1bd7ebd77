"""Rows as tables: in full for CSV, and rounded for people."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from tilemcast_agents.evaluation.rows import (
    CEILING_NAME,
    Report,
    Row,
    is_number,
    rows_of,
    with_measure_interval,
)
from tilemcast_agents.files import csv_text
from tilemcast_agents.tasks.table import PROFILES

Table = tuple[list[str], list[list[str]]]
"""The header and the rows, as text."""

HEAVY_TAIL_NOTE = "(!) A few episodes dominate this mean, so the interval is too narrow."
CEILING_NOTE = f"{CEILING_NAME} is a bound: no policy that cannot see the future scores more."
# Shown where some row has them.
_FURTHER_FIGURES = {"frame_ratio_p99": "p99 E/E*", "seeds": "seeds", "steps": "steps"}


def with_interval(*keys: str) -> list[str]:
    """The CSV columns of figures that have an interval."""
    return [key + ending for key in keys for ending in ("", "_ci95_low", "_ci95_high")]


def rows_csv(columns: Sequence[str], rows: Iterable[Row]) -> str:
    """A figure that a row lacks is left empty."""

    def cell(row: Row, column: str) -> object:
        key, _, end = column.rpartition("_ci95_")
        interval = row.get(f"{key}_ci95")
        return interval[end == "high"] if key and interval else row.get(column)

    return csv_text(columns, ([cell(row, column) for column in columns] for row in rows))


def report_csv(report: Report) -> str:
    columns = ["policy", *with_interval("score"), *PROFILES[report["task"]].figures, "heavy_tailed"]
    columns += with_interval("difference", "score_difference") if report.get("versus") else []
    return rows_csv(columns, ({"policy": name, **row} for name, row in report["policies"].items()))


def curve_csv(curve: Mapping[str, Any]) -> str:
    first = curve["reports"][0]
    profile, differences = PROFILES[first["task"]], ["difference"] if first.get("versus") else []
    others = [key for key in profile.figures if key != profile.measure.key]
    figures = [*with_interval("score", profile.measure.key, *differences), *others, "heavy_tailed"]
    rows = (
        {
            **with_measure_interval(profile.name, row),
            curve["field"]: value_cell(value),
            "policy": name,
        }
        for value, report in zip(curve["values"], curve["reports"], strict=True)
        for name, row in rows_of(report).items()
    )
    return rows_csv([curve["field"], "policy", *figures], rows)


def report_table(report: Report) -> Table:
    profile, rows = PROFILES[report["task"]], rows_of(report)
    present = {key for row in rows.values() for key in row}
    titles = {**profile.figures, **{k: v for k, v in _FURTHER_FIGURES.items() if k in present}}
    shown = [
        ("score", [score_text(row["score"]) for row in rows.values()]),
        (
            "95% interval",
            [interval_text(r["score_ci95"], r["heavy_tailed"]) for r in rows.values()],
        ),
        *((titles[key], [number_text(row.get(key)) for row in rows.values()]) for key in titles),
    ]
    if versus := report.get("versus"):
        shown += _with_interval(f"{profile.measure.key} - {versus}", rows.values(), "difference")
    if "decision_s" in present:
        times_us = (row.get("decision_s") and 1e6 * row["decision_s"] for row in rows.values())
        shown.append(("decision (us)", [number_text(time_us, 2) for time_us in times_us]))
    header, texts = zip(("policy", list(rows)), *shown, strict=True)
    return list(header), list(map(list, zip(*texts, strict=True)))


def _with_interval(title: str, rows: Iterable[Row], key: str) -> list[tuple[str, list[str]]]:
    pairs = [(row.get(key), row.get(f"{key}_ci95") or [None]) for row in rows]
    return [
        (title, [number_text(value) for value, _ in pairs]),
        ("95% interval", [" to ".join(map(number_text, interval)) for _, interval in pairs]),
    ]


def curve_table(curve: Mapping[str, Any]) -> Table:
    """The measure, with a row for each policy and a column for each value."""
    measure, by_value = PROFILES[curve["reports"][0]["task"]].measure.key, curve["reports"]

    def text(row: Row) -> str:
        return marked(number_text(row.get(measure)), row.get("heavy_tailed", False))

    names = dict.fromkeys(name for report in by_value for name in rows_of(report))
    rows = [[name, *(text(rows_of(report).get(name, {})) for report in by_value)] for name in names]
    return [curve["field"], *map(value_text, curve["values"])], rows


def value_text(value: Any) -> str:
    """Of a scenario's field."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)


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
