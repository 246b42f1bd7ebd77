"""A sweep's plots: a panel for each task and scenario."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter

from tilemcast_agents.evaluation.curves import lay_out_ratios
from tilemcast_agents.evaluation.paper_style import (
    LINE_IN,
    PaperFigure,
    add_legend,
    add_note,
    line_looks,
    plain_label,
)
from tilemcast_agents.evaluation.rows import Row
from tilemcast_agents.sweeps.summary import Leaderboard
from tilemcast_env.render.style import COLOURS, GREY

_LOWEST_SCORE_SHOWN = -0.3
_LEAST_EXCESS_SHOWN, _HIGHEST_RATIO_SHOWN = 1e-5, 1e3


def _rows_with(board: Leaderboard, key: str) -> dict[str, Row]:
    return {name: row for name, row in board.report["policies"].items() if row.get(key)}


def _with_curves(board: Leaderboard) -> dict[str, Row]:
    """A user's own learner has no curve."""
    learners = _rows_with(board, "by_seed")
    return {name: row for name, row in learners.items() if len(row["by_seed"][0]["curve"]) > 1}


@contextmanager
def _panels(
    boards: Sequence[Leaderboard], most_across: int, height_in: float
) -> Iterator[tuple[Figure, list[Axes]]]:
    across = min(len(boards), most_across)
    down = -(-len(boards) // across)
    figure = PaperFigure(columns=min(across, 2))
    figure.set_figheight(down * height_in)
    with figure.styled():
        panels = [figure.add_subplot(down, across, n + 1) for n in range(len(boards))]
        for axes, board in zip(panels, boards, strict=True):
            axes.set_title(plain_label(f"{board.report['task']} on {board.title}", 36))
        yield figure, panels


def _explain(figure: Figure, lines: Mapping[str, Line2D], note: str) -> None:
    legend_in = add_legend(figure, list(lines.values()), list(map(plain_label, lines)))
    figure.set_figheight(figure.get_figheight() + legend_in + add_note(figure, note))


def learning_curves(boards: Sequence[Leaderboard]) -> Figure | None:
    """The mean score on tuning seeds, in a band from the worst training seed to the best."""
    # The scenarios of a suite share one training.
    by_place = {(b.report["task"], b.place, repr(b.point)): b for b in boards if _with_curves(b)}
    boards = [replace(board, member=None) for board in by_place.values()]
    if not boards:
        return None
    names = sorted({name for board in boards for name in _with_curves(board)})
    lines = {}
    with _panels(boards, most_across=3, height_in=2.1) as (figure, panels):
        for axes, board in zip(panels, boards, strict=True):
            for name, row in _with_curves(board).items():
                lines[name] = _draw_learning(axes, row, line_looks(names.index(name)))
            axes.set(xscale="log", xlabel="Env steps", ylim=(_LOWEST_SCORE_SHOWN, 1.05))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid()
        panels[0].set_ylabel("Score on tuning seeds")
        note = "Bands: from the worst training seed to the best."
        _explain(figure, dict(sorted(lines.items())), note)
    return figure


def _draw_learning(axes: Axes, row: Row, looks: Mapping[str, Any]) -> Line2D:
    curves = [np.array(training["curve"], float) for training in row["by_seed"]]
    steps = curves[0][1:, 0]
    scores = np.array([np.interp(steps, *curve.T) for curve in curves])
    scores = np.maximum(scores, 10 * _LOWEST_SCORE_SHOWN)
    axes.fill_between(steps, scores.min(0), scores.max(0), color=looks["color"], alpha=0.15, lw=0)
    return axes.plot(steps, scores.mean(axis=0), markevery=3, **looks)[0]


def energy_ratios(boards: Sequence[Leaderboard]) -> Figure | None:
    """How far single frames lie above their optimum."""
    boards = [board for board in boards if _rows_with(board, "frame_ratio_p99")]
    if not boards:
        return None
    names = [board.report["policies"] for board in boards]
    lines_a_row = 1 + max(plain_label(name, 24).count("\n") for each in names for name in each)
    height_in = 0.6 + (0.04 + LINE_IN * lines_a_row) * max(map(len, names))
    with _panels(boards, most_across=2, height_in=height_in) as (figure, panels):
        for axes, board in zip(panels, boards, strict=True):
            _draw_ratios(axes, _rows_with(board, "frame_ratio_p99"))
        marks = {"median": "|", "99th percentile": "x"}
        lines = {name: Line2D([], [], c="k", marker=mark, ls="") for name, mark in marks.items()}
        _explain(figure, lines, "Box: 25 to 75%. Line: 5 to 95%. All are held within the axis.")
    return figure


def _draw_ratios(axes: Axes, rows: Mapping[str, Row]) -> None:
    rows = {name: row for name, row in rows.items() if name != "oracle"}
    for place, row in enumerate(rows.values()):
        ratios = [row["frame_ratio_percentiles"][str(rank)] for rank in (5, 25, 50, 75, 95, 99)]
        p5, p25, p50, p75, p95, p99 = np.clip(ratios, 1, _HIGHEST_RATIO_SHOWN)
        colour = COLOURS[0] if "by_seed" in row else GREY
        axes.plot([p5, p95], [place] * 2, color=colour, linewidth=0.8)
        axes.plot([p25, p75], [place] * 2, color=colour, linewidth=5, solid_capstyle="butt")
        axes.plot(p50, place, "k|", p99, place, "kx", ms=5, mew=0.8)
    axes.set_yticks(range(len(rows)), [plain_label(name, 24) for name in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="A frame's energy relative to the oracle")
    lay_out_ratios(axes, "x", _LEAST_EXCESS_SHOWN, _HIGHEST_RATIO_SHOWN, most_ticks=5)
    axes.grid(axis="x")
