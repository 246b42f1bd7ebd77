"""A sweep's report. Scores repeat exactly and times do not, so each has its own CSV file."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tilemcast_agents.evaluation import curves
from tilemcast_agents.evaluation.tables import (
    CEILING_NAME,
    HEAVY_TAIL_NOTE,
    figure_titles,
    interval_text,
    number_text,
    score_text,
)
from tilemcast_agents.files import csv_text, write_atomically, write_figure
from tilemcast_agents.sweeps import plots
from tilemcast_agents.sweeps.summary import Entry, Leaderboard
from tilemcast_agents.tasks.table import PROFILES

# Every scores.csv has these columns. A task with other figures adds them at the end.
_FIGURES = ["energy_j", "energy_ratio", "frame_ratio_p99", "return"]
_FIGURES += ["mean_rate_bps", "lost_frames", "switches"]


def write_report(boards: Sequence[Leaderboard], folder: Path) -> None:
    pairs = [(board, entry) for board in boards for entry in board.entries]
    names = ["task", "scenario", "policy"]
    figures = [*dict.fromkeys([*_FIGURES, *(key for b in boards for key in figure_titles(b.task))])]
    scores = ([b.task, b.title(), e.name, *_scores(b, e, figures)] for b, e in pairs)
    header = [*names, "seeds", "steps", "score", "score_ci95_low", "score_ci95_high", *figures]
    write_atomically(folder / "scores.csv", csv_text(header, scores))
    times = (
        [b.task, b.title(), e.name, e.mean("decision_s"), e.training_mean("training_cpu_s")]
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
        lines += [f"## {board.task} on {_literal(board.title())}", ""]
        for texts in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
            lines.append(f"| {' | '.join([_literal(texts[0]), *texts[1:]])} |")
        lines += ["", *(f"Note: {note}.\n" for note in map(_literal, board.all_notes()))]
    figures_by_name = {
        "learning_curves": plots.learning_curves(boards),
        "energy_ratio": plots.energy_ratios(boards),
    }
    for name, curve in _curves(boards).items():
        write_atomically(folder / f"{name}.csv", curves.curve_csv(curve))
        figures_by_name[name] = figure = curves.curve_plot(curve)
        write_figure(folder / f"{name}.pdf", figure)
    for name, drawn in figures_by_name.items():
        if drawn is not None:
            write_figure(folder / f"{name}.png", drawn)
            lines += [f"![{name.replace('_', ' ')}]({name}.png)", ""]
    write_atomically(folder / "report.md", "\n".join(lines))
    tried = [
        [b.task, b.title(), e.name, e.settings_text(), e.tuning_score(), e in b.entries]
        for b in boards
        for e in b.tried
    ]
    if tried:
        header = [*names, "settings", "tuning_score", "chosen"]
        write_atomically(folder / "search.csv", csv_text(header, tried))


def _curves(boards: Sequence[Leaderboard]) -> dict[str, curves.Curve]:
    """One for each task and scenario of a sweep that varies a field, by the name of its files."""
    found: dict[tuple[str, str], curves.Curve] = {}
    for board in boards:
        if board.point is None:
            continue
        (field, value), measure = board.point, PROFILES[board.task].measure.key
        curve = found.setdefault((board.task, board.scenario), curves.Curve(board.task, field, []))
        for entry in sorted(board.entries, key=lambda entry: entry.name != "oracle"):
            row = {key: entry.mean(key) for key in ("score", *figure_titles(board.task))}
            intervals = {f"{key}_ci95": entry.interval(key) for key in ("score", measure)}
            tail = {"heavy_tailed": entry.is_heavy_tailed()}
            curve.points.append(curves.Point(value, entry.name, row | intervals | tail))
    if len(found) == 1:
        return {"curve": next(iter(found.values()))}
    return {
        re.sub(r"[^\w-]", "_", f"curve-{task}-{scenario.removesuffix('.toml')}"): curve
        for (task, scenario), curve in found.items()
    }


def _scores(board: Leaderboard, entry: Entry, keys: Sequence[str]) -> list[float | None]:
    training = [len(entry.trainings), entry.training_mean("steps")]
    low, high = entry.interval() or (None, None)
    return [*training, entry.mean("score"), low, high, *map(entry.figures(board.task).get, keys)]


def board_table(board: Leaderboard) -> tuple[list[str], list[list[str]]]:
    titles = dict(figure_titles(board.task))
    if board.entries[0].has_frame_ratios():
        titles["frame_ratio_p99"] = "p99 E/E*"
    header = ["policy", "score", "95% interval", *titles.values(), "seeds", "steps"]
    rows = [list(_row_texts(board, entry)) for entry in board.entries]
    if ceiling := board.causal_ceiling:
        scores = [score_text(ceiling["score"]), interval_text(ceiling["score_ci95"], False)]
        figures = [number_text(ceiling.get(key)) for key in titles]
        rows.insert(1, [CEILING_NAME, *scores, *figures, "-", "-", "-"])
    return [*header, "decision (us)"], rows


def _row_texts(board: Leaderboard, entry: Entry) -> Iterator[str]:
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
