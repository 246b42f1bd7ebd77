"""The plots of a sweep or of runs, with a panel for each result, as many as fit a page."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, NullFormatter

from tilemcast_agents.reporting import notes, paper_style
from tilemcast_agents.reporting.dots_and_lines import lay_out_ratios, named
from tilemcast_agents.reporting.paper_style import LINE_IN, looks_of, plain_label
from tilemcast_agents.reporting.tables import places
from tilemcast_agents.results.records import Benchmarked, Report, Row, Suite, Sweep

_LOWEST_SCORE_SHOWN = -0.3
_MOST_LINEAR_RATIO = 4  # of the longest training to the shortest; beyond it, steps go on a log axis
_LEAST_EXCESS_SHOWN, _HIGHEST_RATIO_SHOWN = 1e-5, 1e3

_Panels = Mapping[str, Sequence[Report]]
"""By title: one report, or all of a suite."""


def _by_title(results: Mapping[str, Benchmarked]) -> _Panels:
    found: dict[str, Sequence[Report]] = {}
    for title, result in results.items():
        if isinstance(result, Suite):
            found[title] = result.all_reports
        else:
            found |= {place: [report] for place, report in places(result, title)}
    return found


def _with_curves(report: Report) -> dict[str, Row]:
    """The learners that have a learning curve."""
    return {name: row for name, row in report.policies.items() if len(row.runs[0].curve) > 1}


def missing_curve_notes(results: Mapping[str, Benchmarked]) -> list[str]:
    reports = [report for result in results.values() for report in result.all_reports]
    learners = {name for one in reports for name, row in one.policies.items() if row.seeds}
    missing = sorted(learners - {name for report in reports for name in _with_curves(report)})
    advice = "To get one, let it yield (env steps so far, policy)."
    said = named("No learning curve is recorded of your own learner", missing)
    return [f"{sentence} {advice}" for sentence in said]


@contextmanager
def _figure(
    panels: _Panels,
    most_across: int,
    height_in: float,
    lines: Mapping[str, Line2D],
    note: str,
    columns: int | None = None,
    has_note: bool = True,
) -> Iterator[tuple[Figure, list[tuple[Axes, Sequence[Report]]]]]:
    """A figure, with axes for each panel. Afterwards come the note, and a legend of `lines`."""
    across = 1 if columns == 1 else min(len(panels), most_across)
    down = min(-(-len(panels) // across), max(int((paper_style.PAGE_HEIGHT_IN - 1) / height_in), 1))
    titles = list(panels)[: across * down]
    if left_out := len(panels) - len(titles):
        note += f" {left_out} more panels do not fit a page; sweep.json has their numbers."
    figure = paper_style.PaperFigure(columns or min(across, 2))
    figure.set_figheight(down * height_in)
    with figure.styled():
        axes = [figure.add_subplot(down, across, n + 1) for n in range(len(titles))]
        for one, title in zip(axes, titles, strict=True):
            one.set_title(plain_label(title, 36))
        yield figure, list(zip(axes, panels.values(), strict=False))
        labels = list(map(plain_label, lines))
        added_in = paper_style.add_legend(figure, list(lines.values()), labels)
        if note and has_note:
            added_in += paper_style.add_note(figure, note)
        elif note:
            notes.log([note])
        figure.set_figheight(down * height_in + added_in)
    figure.warn_of_missing_letters()


def learning_curves(
    results: Mapping[str, Benchmarked],
    chosen: Mapping[str, str] | None = None,
    columns: int | None = None,
    has_note: bool = True,
) -> Figure | None:
    """The mean score on tuning seeds, in a band from the worst training seed to the best."""
    panels = _by_title(results)  # the scenarios of a suite share one training
    rows = {name: row for one in panels.values() for name, row in _with_curves(one[0]).items()}
    if not rows:
        return None
    labels = chosen or {name: name for name in sorted(rows)}
    for name in (name for name in labels if name not in rows):
        raise ValueError(f"{name!r} has no learning curve. Choose from: {', '.join(rows)}")
    panels = {title: one for title, one in panels.items() if _with_curves(one[0]).keys() & labels}
    has_bands, looks = any(rows[name].seeds > 1 for name in labels), looks_of(labels, ())
    said = ["Bands: from the worst training seed to the best."] * has_bands
    note = " ".join(said + ([] if chosen else missing_curve_notes(results)))
    lines: dict[str, Line2D] = {}
    learners = [item for one in panels.values() for item in _with_curves(one[0]).items()]
    lengths = [row.runs[0].curve[-1][0] or 0 for name, row in learners if name in labels]
    is_log = max(lengths) > _MOST_LINEAR_RATIO * min(lengths)
    with _figure(panels, 3, 2.1, lines, note, columns, has_note) as (figure, drawn):
        for name, (axes, (report, *_)) in product(labels, drawn):
            if row := _with_curves(report).get(name):
                lines[labels[name]] = _draw_learning(axes, row, looks[name], is_log)
        for axes, _ in drawn:
            ends = (np.asarray(line.get_ydata())[-1] for line in axes.lines)
            lowest = min(_LOWEST_SCORE_SHOWN, *(end - 0.1 for end in ends))
            axes.set(xscale="log" if is_log else "linear", xlabel="Env steps")
            if axes.dataLim.y0 < lowest:  # a poor start would flatten the rest
                axes.set_ylim(lowest, axes.dataLim.y1 + 0.05)
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid()
        drawn[0][0].set_ylabel("Score on tuning seeds")
    return figure


def _draw_learning(axes: Axes, row: Row, looks: Mapping[str, Any], is_log: bool) -> Line2D:
    """From where every seed has a score. A seed that ends early keeps its last."""
    curves = [np.array(run.curve, float) for run in row.runs]
    steps = np.unique(np.concatenate(curves)[:, 0])
    steps = steps[steps >= max(int(is_log), *(curve[0, 0] for curve in curves))]
    scores = np.array([np.interp(steps, *curve.T) for curve in curves])
    scores = np.maximum(scores, 10 * _LOWEST_SCORE_SHOWN)
    axes.fill_between(steps, scores.min(0), scores.max(0), color=looks["color"], alpha=0.15, lw=0)
    return axes.plot(steps, scores.mean(axis=0), markevery=len(steps) // 7 + 1, **looks)[0]


def energy_ratios(sweep: Sweep) -> Figure | None:
    """How far single frames lie above their optimum."""
    panels = {title: one for title, one in _by_title(sweep.results).items() if _percentiles(one)}
    if not panels:
        return None
    names = [_percentiles(reports) for reports in panels.values()]
    lines_a_row = 1 + max(plain_label(name, 24).count("\n") for each in names for name in each)
    height_in = 0.8 + (0.04 + LINE_IN * lines_a_row) * max(map(len, names))
    marks = {"median": "|", "99th percentile": "x"}
    lines = {name: Line2D([], [], c="k", marker=mark, ls="") for name, mark in marks.items()}
    note = "Box: 25 to 75%. Line: 5 to 95%. All are held within the axis."
    if any(len(reports) > 1 for reports in panels.values()):
        note += " A suite's are the medians over its scenarios."
    with _figure(panels, 2, height_in, lines, note) as (figure, drawn):
        for axes, reports in drawn:
            _draw_ratios(axes, reports)
    return figure


def _percentiles(reports: Sequence[Report]) -> dict[str, list[list[float]]]:
    """For each policy but the oracle, those of its frames' ratios in each report."""
    found: dict[str, list[list[float]]] = {}
    for name, row in (item for report in reports for item in report.policies.items()):
        if name != "oracle" and row.value("frame_ratio_p99"):
            ratios = row.value("frame_ratio_percentiles")
            found.setdefault(name, []).append([ratios[str(p)] for p in (5, 25, 50, 75, 95, 99)])
    return found


def _draw_ratios(axes: Axes, reports: Sequence[Report]) -> None:
    rows = _percentiles(reports)
    looks = looks_of(rows, reports[0].profile.references)
    for place, (name, ratios) in enumerate(rows.items()):
        p5, p25, p50, p75, p95, p99 = np.median(ratios, axis=0).clip(1, _HIGHEST_RATIO_SHOWN)
        colour = looks[name]["color"]
        axes.plot([p5, p95], [place] * 2, color=colour, linewidth=0.8)
        axes.plot([p25, p75], [place] * 2, color=colour, linewidth=5, solid_capstyle="butt")
        axes.plot(p50, place, "k|", p99, place, "kx", ms=5, mew=0.8)
    axes.set_yticks(range(len(rows)), [plain_label(name, 24) for name in rows])
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="A frame's energy relative to the oracle")
    lay_out_ratios(axes, "x", _LEAST_EXCESS_SHOWN, _HIGHEST_RATIO_SHOWN, most_ticks=5)
    axes.grid(axis="x")
