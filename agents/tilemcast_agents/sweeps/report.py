"""A sweep's report. Scores repeat exactly and times do not, so each has its own CSV file."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from tilemcast_agents.evaluation import tables
from tilemcast_agents.evaluation.figures import plot
from tilemcast_agents.files import csv_text, json_text, write_atomically, write_figure
from tilemcast_agents.sweeps import plots
from tilemcast_agents.sweeps.cell import file_name
from tilemcast_agents.sweeps.summary import Leaderboard, benchmarks
from tilemcast_agents.tasks.table import PROFILES

STEMS = "scores|times|sweep|report|search|learning_curves|energy_ratio|(summary|curve|suite)(-.*)?"
"""Matches the name, but for its ending, of each file of a report."""
# Every scores.csv has these columns. A task with other figures adds them at the end.
_FIGURES = ["energy_j", "energy_ratio", "frame_ratio_p99", "return"]
_FIGURES += ["mean_rate_bps", "lost_frames", "switches"]
_Results = Mapping[tuple[str, str], Mapping[str, Any]]
_Section = tuple[str, tables.Table, list[str]]  # with its title and notes


def write_report(boards: Sequence[Leaderboard], folder: Path) -> list[_Section]:
    """Returns its tables."""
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
    write_atomically(folder / "times.csv", tables.rows_csv(times, rows, has_measures=False))

    lines = ["# Sweep report", ""]
    lines += ["Intervals are 95%: over training seeds for a learner, else over episodes."]
    lines += [tables.HEAVY_TAIL_NOTE, ""]
    results = benchmarks(boards)
    sections = list(_sections(boards, results))
    lines += [line for section in sections for line in _markdown(*section)]
    titled = {f"{task} on {place}": result for (task, place), result in results.items()}
    write_atomically(folder / "sweep.json", json_text({"format_version": 1, "results": titled}))
    for name, suite in _by_file_name("summary", results, "summary").items():
        write_atomically(folder / f"{name}.csv", tables.summary_csv(suite))
    drawn = {
        "learning_curves": plots.learning_curves(boards),
        "energy_ratio": plots.energy_ratios(boards),
    }
    for name, curve in _by_file_name("curve", results, "field").items():
        write_atomically(folder / f"{name}.csv", tables.curve_csv(curve))
        drawn[name] = plot(curve)
    drawn |= {name: plot(one) for name, one in _by_file_name("suite", results, "summary").items()}
    for name, figure in drawn.items():
        if figure is not None:
            write_figure(folder / f"{name}.png", figure)
            write_figure(folder / f"{name}.pdf", figure)
            lines += [f"![{name.replace('_', ' ')}]({name}.png)", ""]
    write_atomically(folder / "report.md", "\n".join(lines))
    if tried := [[b.report["task"], b.title, *choice] for b in boards for choice in b.tried]:
        header = [*names, "settings", "tuning_score", "chosen"]
        write_atomically(folder / "search.csv", csv_text(header, tried))
    return sections


def _by_file_name(kind: str, results: _Results, has_key: str) -> dict[str, Mapping[str, Any]]:
    """The results of one kind. Where there are several, a name also says which it is."""
    found = {key: result for key, result in results.items() if has_key in result}
    named: dict[str, Mapping[str, Any]] = {}
    for (task, place), result in found.items():
        name = file_name(re.sub(r"[^\w-]", "_", f"{kind}-{task}-{place.removesuffix('.toml')}"))
        name = kind if len(found) == 1 else f"{name}.{len(named) + 1}" if name in named else name
        named[name] = result
    return named


def _markdown(title: str, table: tables.Table, notes: Sequence[str]) -> list[str]:
    header, rows = table
    lines = [f"## {_literal(title)}", ""]
    for texts in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        cells = (text if text == "p99 E/E*" else _literal(text) for text in texts)
        lines.append(f"| {' | '.join(cells)} |")
    return [*lines, "", *(f"Note: {note}.\n" for note in map(_literal, notes))]


def _sections(boards: Sequence[Leaderboard], results: _Results) -> Iterator[_Section]:
    """First those of the scenarios, then suites' summaries."""
    for board in boards:
        title = f"{board.report['task']} on {board.title}"
        yield title, tables.report_table(board.report), board.report["notes"]
    for (task, place), result in results.items():
        if "summary" in result:
            yield f"{task} on {place}", tables.summary_table(result), [tables.SUMMARY_NOTE[:-1]]


def _literal(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
