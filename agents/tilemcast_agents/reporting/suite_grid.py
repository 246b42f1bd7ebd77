"""A suite at a glance: a cell for each policy and scenario, darker where the policy does better."""

import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.patches import Patch, Rectangle

from tilemcast_agents.reporting import paper_style
from tilemcast_agents.reporting.dots_and_lines import (
    OFF_SCALE,
    Drawn,
    heavy_tail_note,
    named,
    ratio_text,
    with_minus,
)
from tilemcast_agents.reporting.paper_style import LINE_IN, plain_label, text_size_in
from tilemcast_agents.reporting.quantities import RATIO, SCORE
from tilemcast_agents.reporting.selection import LOWEST_SCORE, Selection, Series
from tilemcast_agents.reporting.units import RELATIVE
from tilemcast_agents.results.records import CEILING_NAME, Report, Suite
from tilemcast_agents.scoring.summary import standing

_FAR = 0.1
# Lightness falls steadily, so the order survives grey print.
SHADES = {
    "far behind": "#fffbe6",
    "behind": "#f3d08a",
    "level": "#aab4ae",
    "ahead": "#3579b1",
    "far ahead": "#10305c",
}


def draw_suite(panel: FigureBase, selection: Selection, suite: Suite) -> Drawn:
    """Draw the grid. Scenarios that do not fit beside each other go on in bands, up to a page."""
    (shown, far), names = _on_scale(selection, suite), list(suite.reports)
    values = np.array([one.mean for one in shown])
    if selection.y is SCORE:
        means = [row and row.score for row in (suite.summary.get(one.name) for one in shown)]
        values = np.column_stack([values, np.array(means, float)])
    decimals = 3 if ((values > 0.995) & (values < 0.9995)).any() else 2
    texts = [[_text(selection, value, decimals) for value in row] for row in values]
    labels = [plain_label(one.label, 24) for one in shown]
    heads = [*(plain_label(name, 90) for name in names), "IQM"][: values.shape[1]]

    cell_in = text_size_in(panel, [text for row in texts for text in row])[0] + 0.02
    head_in = text_size_in(panel, heads)[0]
    room_in = paper_style.room_in(panel) - text_size_in(panel, labels)[0] - 0.05
    bands = -(-len(heads) // max(int(room_in / cell_in), 1))
    across = -(-len(heads) // bands)
    is_upright = head_in + 0.04 > room_in / across
    row_in = max(label.count("\n") + 1 for label in labels) * LINE_IN + 0.03
    band_in = len(shown) * row_in + (head_in if is_upright else LINE_IN) + 0.14
    bands = min(bands, max(int((paper_style.PAGE_HEIGHT_IN - 1) / band_in), 1))
    drawn = list(range(len(heads)))
    del drawn[bands * across - 1 : -1]  # the last may be the summary
    for band in range(bands):
        axes = panel.add_subplot(bands, 1, band + 1, frame_on=False)
        axes.set(xlim=(-0.5, across - 0.5), ylim=(len(shown) - 0.5, -0.5))
        axes.set_yticks(range(len(shown)), labels)
        own = drawn[band * across : (band + 1) * across]
        axes.set_xticks(range(len(own)), [heads[n] for n in own], rotation=90 * is_upright)
        axes.tick_params(length=0, labeltop=True, labelbottom=False)
        for y, x in np.ndindex(len(shown), len(own)):
            scenario = names[own[x]] if own[x] < len(names) else ""
            _draw_cell(axes, (x, y), texts[y][own[x]], suite, shown[y].name, scenario)

    patches = [Patch(facecolor=shade, edgecolor="0.4", lw=0.4) for shade in SHADES.values()]
    looks = {"handlelength": 0.9, "handletextpad": 0.3, "columnspacing": 0.7}
    legend_in = paper_style.add_legend(panel, patches, list(SHADES), **looks)
    notes = [
        f"{selection.title}, shaded by the lead in score over each scenario's best reference "
        f"(boxed). Level: its paired 95% interval holds 0. Far: by over {_FAR}."
    ]
    notes += ["IQM: the interquartile mean."] if selection.y is SCORE else []
    if left_out := len(heads) - len(drawn):
        notes.append(f"{left_out} more scenarios do not fit a page.")
    return bands * band_in + legend_in, notes + heavy_tail_note(shown) + named(OFF_SCALE, far)


def _on_scale(selection: Selection, suite: Suite) -> tuple[list[Series], list[str]]:
    """The rows to draw, and the labels of the hopeless, whose long numbers would widen all."""
    if selection.chosen is not None:
        return selection.series, []
    is_relative = selection.y.unit == RELATIVE
    shown, far = [], []
    for one in selection.series:
        score = (suite.summary[one.name].score or 0) if one.name in suite.summary else 0
        if score < LOWEST_SCORE:
            far.append(f"{one.label} (score {_score_text(score, 2)})")
        elif one.name != CEILING_NAME and not (is_relative and one.name == "oracle"):
            shown.append(one)
    return (shown, far) if shown else (selection.series, [])


def _draw_cell(
    axes: Axes, place: tuple[int, int], text: str, suite: Suite, name: str, scenario: str
) -> None:
    best = suite.best_references.get(scenario)
    side = _standing(suite.reports[scenario], name, best) if best else None
    corner, shade = (place[0] - 0.5, place[1] - 0.5), SHADES.get(side or "", "none")
    edge = {"ec": "k", "zorder": 2} if name == best else {"ec": "w"}
    axes.add_patch(Rectangle(corner, 1, 1, fc=shade, lw=0.7, clip_on=False, **edge))
    colour = "w" if side and side.endswith("ahead") else "k"
    axes.text(*place, text, ha="center", va="center_baseline", color=colour, in_layout=False)


def _standing(report: Report, name: str, best: str) -> str | None:
    if (row := report.policies.get(name)) is None:
        return None
    side = standing(report, row, rival := report.policies[best])
    is_far = row.score is None or abs(row.score - (rival.score or 0)) > _FAR
    return f"far {side}" if is_far and side != "level" else side


def _text(selection: Selection, value: float, decimals: int) -> str:
    """A value in few letters, since the widest sets the width of all cells."""
    if np.isnan(value):
        return "\N{EN DASH}"
    if selection.y is RATIO and selection.is_cost and value < 1000:
        return ratio_text(value)
    is_relative = selection.y.unit == RELATIVE
    return _score_text(value, decimals) if is_relative else _short(value / selection.unit.size, 3)


def _score_text(value: float, decimals: int) -> str:
    if abs(value) >= 1000:
        return _short(value, 1)
    decimals = max(decimals - sum([value <= -1, abs(value) >= 10, abs(value) >= 100]), 0)
    return with_minus(f"{round(value, decimals) + 0.0:.{decimals}f}")


def _short(value: float, digits: int) -> str:
    return with_minus(re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{digits}g}"))
