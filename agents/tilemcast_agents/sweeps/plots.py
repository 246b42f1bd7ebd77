"""A sweep's plots: a panel for each task and scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tilemcast_agents.evaluation.plots import plain_label
from tilemcast_agents.evaluation.rows import Row
from tilemcast_agents.sweeps.summary import Leaderboard
from tilemcast_env.render.style import COLOURS, GREY, MARKERS, new_figure

_LOWEST_SCORE_SHOWN = -0.3
_EXCESS_SHOWN = (1e-6, 1e3)


def _rows_with(board: Leaderboard, key: str) -> dict[str, Row]:
    return {name: row for name, row in board.report["policies"].items() if row.get(key)}


def _with_curves(board: Leaderboard) -> dict[str, Row]:
    """A user's own learner has no curve."""
    learners = _rows_with(board, "by_seed")
    return {name: row for name, row in learners.items() if len(row["by_seed"][0]["curve"]) > 1}


def _panels(boards: Sequence[Leaderboard]) -> tuple[Figure, list[Axes]]:
    columns = min(len(boards), 3)
    rows = -(-len(boards) // columns)
    figure = new_figure(4.2 * columns + 2, 3.9 * rows)
    panels = [figure.add_subplot(rows, columns, n + 1) for n in range(len(boards))]
    for axes, board in zip(panels, boards, strict=True):
        axes.set_title(f"{board.report['task']} on {plain_label(board.title)}")
        axes.grid(alpha=0.3)
    return figure, panels


def learning_curves(boards: Sequence[Leaderboard]) -> Figure | None:
    """The mean score on tuning seeds, in a band from the worst training seed to the best."""
    by_place = {(b.report["task"], b.place, repr(b.point)): b for b in boards if _with_curves(b)}
    boards = [
        replace(board, member=None) for board in by_place.values()
    ]  # a suite has one training
    if not boards:
        return None
    names = sorted({name for board in boards for name in _with_curves(board)})
    figure, panels = _panels(boards)
    lines = {}
    for axes, board in zip(panels, boards, strict=True):
        for name, row in _with_curves(board).items():
            curves = [np.array(training["curve"], float) for training in row["by_seed"]]
            steps = curves[0][1:, 0]
            scores = np.array([np.interp(steps, *curve.T) for curve in curves])
            scores = np.maximum(scores, 10 * _LOWEST_SCORE_SHOWN)
            n = names.index(name) % len(COLOURS)
            [lines[name]] = axes.plot(
                steps, scores.mean(axis=0), color=COLOURS[n], marker=MARKERS[n], ms=4, markevery=3
            )
            axes.fill_between(
                steps, scores.min(0), scores.max(0), color=COLOURS[n], alpha=0.15, lw=0
            )
        axes.set(xscale="log", xlabel="env steps", ylim=(_LOWEST_SCORE_SHOWN, 1.05))
    panels[0].set_ylabel("score on tuning seeds (band: all seeds)")
    figure.legend(
        [lines[name] for name in names], list(map(plain_label, names)), loc="outside right center"
    )
    return figure


def energy_ratios(boards: Sequence[Leaderboard]) -> Figure | None:
    """How far single frames lie above their optimum."""
    boards = [board for board in boards if _rows_with(board, "frame_ratio_p99")]
    if not boards:
        return None
    figure, panels = _panels(boards)
    for axes, board in zip(panels, boards, strict=True):
        entries = {k: v for k, v in _rows_with(board, "frame_ratio_p99").items() if k != "oracle"}
        for place, row in enumerate(entries.values()):
            by_rank = row["frame_ratio_percentiles"]
            ratios = np.array([by_rank[str(rank)] for rank in (5, 25, 50, 75, 95, 99)])
            p5, p25, p50, p75, p95, p99 = np.clip(ratios - 1, *_EXCESS_SHOWN)
            colour = COLOURS[0] if "by_seed" in row else GREY
            axes.plot([p5, p95], [place] * 2, color=colour, linewidth=1.2)
            axes.plot([p25, p75], [place] * 2, color=colour, linewidth=8, solid_capstyle="butt")
            axes.plot(p50, place, "k|", p99, place, "kx", clip_on=False)
        axes.set_yticks(range(len(entries)), list(map(plain_label, entries)))
        axes.set(xscale="log", xlim=_EXCESS_SHOWN, ylim=(len(entries) - 0.5, -0.5))
        axes.set_xlabel(
            "E / E* - 1 of a frame, held within the axis\nbox: 25 to 75%, line: 5 to 95%"
        )
    figure.legend(
        [Line2D([], [], color="k", marker=marker, ls="") for marker in "|x"],
        ["median", "99th percentile"],
        loc="outside right upper",
    )
    return figure
