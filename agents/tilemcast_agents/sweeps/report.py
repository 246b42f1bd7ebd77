"""A sweep's report. Scores repeat exactly and times do not, so each has its own CSV file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tilemcast_agents.evaluation.tables import (
    HEAVY_TAIL_NOTE,
    figure_titles,
    interval_text,
    number_text,
    score_text,
)
from tilemcast_agents.files import csv_text, write_atomically, write_figure
from tilemcast_agents.sweeps import plots
from tilemcast_agents.sweeps.summary import Board, Entry

_FIGURES = (*figure_titles("energy"), "frame_ratio_p99", "return")
_FIGURES += ("mean_rate_bps", "lost_frames", "switches")


def write_report(boards: Sequence[Board], folder: Path) -> None:
    pairs = [(board, entry) for board in boards for entry in board.entries]
    names = ["task", "scenario", "policy"]
    scores = (
        [b.task, b.scenario, e.name, len(e.trainings), e.training_mean("steps"), *_scores(b, e)]
        for b, e in pairs
    )
    header = [*names, "seeds", "steps", "score", "score_ci95_low", "score_ci95_high", *_FIGURES]
    write_atomically(folder / "scores.csv", csv_text(header, scores))
    times = (
        [b.task, b.scenario, e.name, e.mean("decision_s"), e.training_mean("training_cpu_s")]
        for b, e in pairs
    )
    write_atomically(
        folder / "times.csv", csv_text([*names, "decision_s", "training_cpu_s"], times)
    )

    lines = ["# Sweep report", ""]
    lines += ["Intervals are 95%: over training seeds for a learner, else over episodes."]
    lines += [HEAVY_TAIL_NOTE, ""]
    for board in boards:
        header, rows = board_table(board)
        lines += [f"## {board.task} on {_literal(board.scenario)}", ""]
        for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
            lines.append(f"| {' | '.join([_literal(cells[0]), *cells[1:]])} |")
        lines.append("")
    for name, figure in (
        ("learning_curves", plots.learning_curves(boards)),
        ("energy_ratio", plots.energy_ratios(boards)),
    ):
        if figure is not None:
            write_figure(folder / f"{name}.png", figure)
            lines += [f"![{name.replace('_', ' ')}]({name}.png)", ""]
    write_atomically(folder / "report.md", "\n".join(lines))


def _scores(board: Board, entry: Entry) -> list[float | None]:
    figures = entry.figures(board.task)
    low, high = entry.interval() or (None, None)
    return [entry.mean("score"), low, high, *map(figures.get, _FIGURES)]


def board_table(board: Board) -> tuple[list[str], list[list[str]]]:
    titles = list(figure_titles(board.task).values()) + ["p99 E/E*"] * (board.task == "energy")
    header = ["policy", "score", "95% interval", *titles, "seeds", "steps", "decision (us)"]
    return header, [list(_cells(board, entry)) for entry in board.entries]


def _cells(board: Board, entry: Entry) -> Iterator[str]:
    yield from (
        entry.name,
        score_text(entry.mean("score")),
        interval_text(entry.interval(), entry.is_heavy_tailed()),
    )
    yield from map(number_text, entry.figures(board.task).values())
    yield from (str(len(entry.trainings) or "-"), number_text(entry.training_mean("steps")))
    decision_s = entry.mean("decision_s")
    yield number_text(None if decision_s is None else 1e6 * decision_s, 2)


def _literal(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
