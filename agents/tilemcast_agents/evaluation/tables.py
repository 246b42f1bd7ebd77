"""A benchmark's report as rows, for the terminal and for CSV."""

from collections.abc import Mapping
from typing import Any

from tilemcast_agents.files import csv_text

HEAVY_TAIL_NOTE = "(!) A few episodes dominate this mean, so the interval is too narrow."
_ENERGY_COLUMNS = {"energy_j": "energy (J/frame)", "energy_ratio": "x optimum"}
_LEVEL_COLUMNS = {
    "return": "return",
    "mean_rate_bps": "rate (bit/s)",
    "lost_frames": "lost frames",
    "switches": "switches",
    "energy_j": "energy (J)",
}


def figure_titles(task: str) -> dict[str, str]:
    """The figures that stand beside a task's score."""
    return _ENERGY_COLUMNS if task == "energy" else _LEVEL_COLUMNS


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
    return (
        "-" if interval is None else " to ".join(map(score_text, interval)) + " (!)" * heavy_tailed
    )
