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

HEAVY_TAIL_NOTE = (
    "(!) The episodes are few, or a few dominate this mean: the interval is too narrow."
)
CEILING_NOTE = f"{CEILING_NAME} bounds the expected score of any policy that cannot see the future."
MEASURES_NOTE = "Your own measures are not scored, since no oracle optimises them."
# Shown where some row has them.
_FURTHER_FIGURES = {"frame_ratio_p99": "p99 E/E*", "seeds": "seeds", "steps": "steps"}
_SUMMARY_FIGURES = {"worst_score": "worst", "worst_scenario": "where"}
_SUMMARY_FIGURES |= {"lead": "mean lead", "worst_lead": "worst lead"}
_SUMMARY_FIGURES |= {key: key.replace("_", " ") for key in ("ahead", "level", "behind", "left_out")}
SUMMARY_NOTE = (
    "The score is the interquartile mean over scenarios. A lead is the score less that of a "
    "scenario's best reference, and ahead, level and behind count scenarios by its paired interval."
)


def with_interval(*keys: str) -> list[str]:
    """The CSV columns of figures that have an interval."""
    return [key + ending for key in keys for ending in ("", "_ci95_low", "_ci95_high")]


def rows_csv(columns: Sequence[str], rows: Iterable[Row], has_measures: bool = True) -> str:
    """A figure that a row lacks is left empty. The user's own measures follow `columns`."""
    rows = list(map(_flat, rows))
    columns = [*columns, *with_interval(*_own_figures(rows))] if has_measures else columns

    def cell(row: Row, column: str) -> object:
        key, _, end = column.rpartition("_ci95_")
        interval = row.get(f"{key}_ci95")
        return interval[end == "high"] if key and interval else row.get(column)

    return csv_text(columns, ([cell(row, column) for column in columns] for row in rows))


def _flat(row: Row) -> Row:
    """With the user's own measures as figures like the others."""
    flat = dict(row)
    for name, own in (row.get("measures") or {}).items():
        for key, value in (own or {}).items():
            flat[f"measure_{name}" + ("" if key == "mean" else f"_{key}")] = value
    return flat


def _own_figures(rows: Iterable[Row]) -> dict[str, str]:
    """The keys that `_flat` gives them, each with its title."""
    titles = {}
    for name, own in (item for row in rows for item in (row.get("measures") or {}).items()):
        titles[f"measure_{name}"] = f"{name} (not scored)"
        if "difference" in (own or {}):
            titles[f"measure_{name}_difference"] = f"{name}, difference"
    return titles


def _columns(report: Report) -> list[str]:
    columns = ["policy", *with_interval("score"), *PROFILES[report["task"]].figures, "heavy_tailed"]
    if report.get("versus"):
        columns += with_interval("difference", "score_difference")
        columns += ["difference_heavy_tailed", "score_difference_heavy_tailed"]
    return columns + _further_figures(report["policies"].values())


def _further_figures(rows: Iterable[Row]) -> list[str]:
    present = {key for row in rows for key in row}
    return [key for key in _FURTHER_FIGURES if key in present]


def report_csv(report: Report) -> str:
    rows = ({"policy": name, **row} for name, row in report["policies"].items())
    return rows_csv(_columns(report), rows)


def suite_csv(suite: Mapping[str, Any]) -> str:
    rows = (
        {"scenario": scenario, "policy": name, **row}
        for scenario, report in suite["reports"].items()
        for name, row in report["policies"].items()
    )
    return rows_csv(["scenario", *_columns(next(iter(suite["reports"].values())))], rows)


def summary_csv(suite: Mapping[str, Any]) -> str:
    columns = ["policy", *with_interval("score"), *_SUMMARY_FIGURES, "heavy_tailed"]
    rows = [{"policy": name, **row} for name, row in suite["summary"].items()]
    return rows_csv(columns + _further_figures(rows), rows)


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


def report_table(report: Report, names: Iterable[str] | None = None) -> Table:
    profile, rows = PROFILES[report["task"]], _only(rows_of(report), names)
    shown = _figure_columns(rows, profile.figures)
    if versus := report.get("versus"):
        title = f"{profile.measure.key} - {versus}"
        shown += _with_interval(title, rows.values(), "difference")
    shown += _own_columns(rows)
    if any("decision_s" in row for row in rows.values()):
        times_us = (row.get("decision_s") and 1e6 * row["decision_s"] for row in rows.values())
        shown.append(("decision (us)", [number_text(time_us, 2) for time_us in times_us]))
    return _table(shown)


def summary_table(suite: Mapping[str, Any], names: Iterable[str] | None = None) -> Table:
    rows = _only(suite["summary"], names)
    return _table(_figure_columns(rows, _SUMMARY_FIGURES) + _own_columns(rows))


def _only(rows: Mapping[str, Row], names: Iterable[str] | None) -> Mapping[str, Row]:
    return rows if names is None else {name: rows[name] for name in names if name in rows}


def scores_by_scenario(suite: Mapping[str, Any]) -> Table:
    by_report, lines = list(map(rows_of, suite["reports"].values())), []
    for name in dict.fromkeys(name for rows in by_report for name in rows):
        own = [rows.get(name, {}) for rows in by_report]
        texts = (
            marked(score_text(row.get("score")), row.get("heavy_tailed", False)) for row in own
        )
        lines.append([name, *texts])
    return ["score on", *suite["reports"]], lines


def _table(columns: Sequence[tuple[str, list[str]]]) -> Table:
    header, texts = zip(*columns, strict=True)
    return list(header), list(map(list, zip(*texts, strict=True)))


def _figure_columns(
    rows: Mapping[str, Row], titles: Mapping[str, str]
) -> list[tuple[str, list[str]]]:
    def text(key: str, row: Row) -> str:
        if isinstance(value := row.get(key), str):
            return value
        return score_text(value) if key.endswith(("score", "lead")) else number_text(value)

    titles = {**titles, **{key: _FURTHER_FIGURES[key] for key in _further_figures(rows.values())}}
    intervals = [interval_text(row["score_ci95"], row["heavy_tailed"]) for row in rows.values()]
    return [
        ("policy", list(rows)),
        ("score", [text("score", row) for row in rows.values()]),
        ("95% interval", intervals),
        *((titles[key], [text(key, row) for row in rows.values()]) for key in titles),
    ]


def _own_columns(rows: Mapping[str, Row]) -> list[tuple[str, list[str]]]:
    flat, titles = list(map(_flat, rows.values())), _own_figures(rows.values())
    return [column for key in titles for column in _with_interval(titles[key], flat, key)]


def _with_interval(title: str, rows: Iterable[Row], key: str) -> list[tuple[str, list[str]]]:
    means, intervals = [], []
    for row in rows:
        means.append(number_text(row.get(key)))
        ends = " to ".join(map(number_text, row.get(f"{key}_ci95") or [None]))
        intervals.append(marked(ends, row.get(f"{key}_heavy_tailed", False)))
    return [(title, means), ("95% interval", intervals)]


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
