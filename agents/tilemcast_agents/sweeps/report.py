"""A sweep's report. Scores repeat exactly and times do not, so each has its own CSV file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tilemcast_agents.evaluation import curves, tables
from tilemcast_agents.files import csv_text, write_atomically, write_figure
from tilemcast_agents.sweeps import plots
from tilemcast_agents.sweeps.summary import Leaderboard
from tilemcast_agents.tasks.table import PROFILES

# Every scores.csv has these columns. A task with other figures adds them at the end.
_FIGURES = ["energy_j", "energy_ratio", "frame_ratio_p99", "return"]
_FIGURES += ["mean_rate_bps", "lost_frames", "switches"]


def write_report(boards: Sequence[Leaderboard], folder: Path) -> None:
    rows = [
        {"task": board.report["task"], "scenario": board.title, "policy": name, "seeds": 0} | row
        for board in boards
        for name, row in board.report["policies"].items()
    ]
    names = ["task", "scenario", "policy"]
    figures = dict.fromkeys(
        [*_FIGURES, *(k for row in rows for k in PROFILES[row["task"]].figures)]
    )
    scores = [*names, "seeds", "steps", *tables.with_interval("score"), *figures]
    write_atomically(folder / "scores.csv", tables.rows_csv(scores, rows))
    times = [*names, "decision_s", "training_cpu_s"]
    write_atomically(folder / "times.csv", tables.rows_csv(times, rows))

    lines = ["# Sweep report", ""]
    lines += ["Intervals are 95%: over training seeds for a learner, else over episodes."]
    lines += [tables.HEAVY_TAIL_NOTE, ""]
    for board in boards:
        header, table = tables.report_table(board.report)
        lines += [f"## {board.report['task']} on {_literal(board.title)}", ""]
        for texts in (header, ["---"] + ["--:"] * (len(header) - 1), *table):
            lines.append(f"| {' | '.join([_literal(texts[0]), *texts[1:]])} |")
        lines += ["", *(f"Note: {note}.\n" for note in map(_literal, board.report["notes"]))]
    figures_by_name = {
        "learning_curves": plots.learning_curves(boards),
        "energy_ratio": plots.energy_ratios(boards),
    }
    for name, curve in _curves(boards).items():
        write_atomically(folder / f"{name}.csv", tables.curve_csv(curve))
        figures_by_name[name] = figure = curves.curve_plot(curve)
        write_figure(folder / f"{name}.pdf", figure)
    for name, drawn in figures_by_name.items():
        if drawn is not None:
            write_figure(folder / f"{name}.png", drawn)
            lines += [f"![{name.replace('_', ' ')}]({name}.png)", ""]
    write_atomically(folder / "report.md", "\n".join(lines))
    if tried := [[b.report["task"], b.title, *choice] for b in boards for choice in b.tried]:
        header = [*names, "settings", "tuning_score", "chosen"]
        write_atomically(folder / "search.csv", csv_text(header, tried))


def _curves(boards: Sequence[Leaderboard]) -> dict[str, dict[str, Any]]:
    """One for each task and scenario of a sweep that varies a field, by the name of its files."""
    found: dict[tuple[str, str], dict[str, Any]] = {}
    for board in boards:
        if board.point is not None:
            empty = {"field": board.point[0], "values": [], "reports": []}
            curve = found.setdefault((board.report["task"], board.scenario), empty)
            curve["values"].append(board.point[1])
            curve["reports"].append(board.report)
    if len(found) == 1:
        return {"curve": next(iter(found.values()))}
    named: dict[str, dict[str, Any]] = {}
    for (task, scenario), curve in found.items():
        name = re.sub(r"[^\w-]", "_", f"curve-{task}-{scenario.removesuffix('.toml')}")
        named[f"{name}.{len(named) + 1}" if name in named else name] = curve
    return named


def _literal(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
