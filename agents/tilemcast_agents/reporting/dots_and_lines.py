"""Rows on an axis with their intervals: a dot for each in a report, and a line in a curve."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.ticker import LogLocator, NullFormatter

from tilemcast_agents.reporting import paper_style
from tilemcast_agents.reporting.paper_style import LINE_IN, plain_label
from tilemcast_agents.reporting.quantities import RATIO
from tilemcast_agents.reporting.selection import Selection, Series
from tilemcast_agents.reporting.units import field_texts
from tilemcast_agents.results.records import CEILING_NAME, Curve, Estimate
from tilemcast_env.checks import is_number
from tilemcast_env.toolkit import Bools, Floats

Drawn = tuple[float, list[str]]
"""The height that a panel needs, in inches, and the sentences of its note."""

OFF_SCALE = "Off the scale, not drawn"
_LOG_SPAN = 8
_LEAST_EXCESS = 1e-6  # actions have 32 bits


def draw_report(panel: FigureBase, selection: Selection) -> Drawn:
    shown, on_scale, notes = _on_scale(selection)
    axes = panel.add_subplot(xlabel=plain_label(selection.title, 45))
    for place, (one, looks) in enumerate(zip(shown, _looks(selection, shown), strict=True)):
        axes.plot(one.points[1:, 0], [place] * 2, "|-", color=looks["color"], lw=0.8, ms=5, mew=0.8)
        axes.plot(one.mean, [place], label=one.label, **looks)
    labels = [plain_label(one.label, 24) for one in shown]
    axes.set_yticks(range(len(shown)), labels)
    axes.set_ylim(max(len(shown), 1) - 0.5, -0.5)
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(range(len(shown)), [_y_text(selection, one.cells[0]) for one in shown])
    beside.spines["right"].set_visible(False)
    beside.tick_params(length=0)
    axes.tick_params(axis="y", length=0)
    room_in = paper_style.room_in(panel) - paper_style.text_size_in(panel, labels)[0] - 0.5
    _lay_out_y(axes, "x", selection, shown, on_scale, most_ticks=int(room_in / 0.42))
    lines = max((label.count("\n") + 1 for label in labels), default=1)
    return 0.45 + len(shown) * (lines * LINE_IN + 0.04), notes


def draw_curve(panel: FigureBase, selection: Selection, curve: Curve) -> Drawn:
    shown, on_scale, notes = _on_scale(selection)
    room_in, axes = paper_style.room_in(panel), panel.add_subplot()
    axes.set_ylabel(plain_label(selection.title, 36))
    places = np.array(_lay_out_values(axes, curve, room_in - 0.6), float)
    order, lines = np.argsort(places), []
    for one, looks in zip(shown, _looks(selection, shown), strict=True):
        ends = np.column_stack([*one.points[1:], np.full(len(places), np.nan)])[order]
        bars = np.repeat(places[order], 3), ends.ravel()
        axes.plot(*bars, "_-", color=looks["color"], lw=0.6, ms=3.5, mew=0.6)
        lines += axes.plot(places[order], one.mean[order], label=one.label, zorder=3, **looks)
    _lay_out_y(axes, "y", selection, shown, on_scale, most_ticks=9)
    legend_in = paper_style.add_legend(panel, lines, [plain_label(one.label) for one in shown])
    return 1.6 + 0.18 * room_in + legend_in, notes


def _looks(selection: Selection, shown: Sequence[Series]) -> list[dict[str, Any]]:
    names = [one.name for one in shown]
    looks = paper_style.looks_of(names, selection.reports[0].profile.references)
    return [looks[name] for name in names]


def _on_scale(selection: Selection) -> tuple[list[Series], dict[str, Bools], list[str]]:
    """The rows to draw, their points that the axis holds, and what a reader must know."""
    on_scale, shown = selection.on_scale(), []
    far, cut, lacking, key = [], [], [], selection.reports[0].profile.measure.key
    for one in selection.series:
        means, held = one.mean[~np.isnan(one.mean)], on_scale[one.name].sum()
        if len(means) < len(one.mean):
            overflows = any(row and row.value(key) is None for row in one.rows)
            lacking.append(one.label + " (overflows)" * overflows + " in places" * bool(len(means)))
        if 2 * held <= len(means) > 0:
            extremes = (one.cells[np.nanargmin(one.mean)], one.cells[np.nanargmax(one.mean)])
            ends = dict.fromkeys(_y_text(selection, cell) for cell in extremes)
            far.append(f"{one.label} ({'between ' * (len(ends) > 1)}{' and '.join(ends)})")
        elif len(means):
            shown.append(one)
            cut += [one.label] if held < len(means) else []
    notes = _interval_notes(selection, shown) + heavy_tail_note(shown)
    notes += named(OFF_SCALE, far) + named("Partly off the scale", cut)
    return shown, on_scale, notes + named("No value", lacking)


def _interval_notes(selection: Selection, shown: Sequence[Series]) -> list[str]:
    learners = [f"{one.seeds} seeds of {one.label}" for one in shown if one.seeds > 1]
    over = [", ".join(learners)] if learners else []
    if any(not one.seeds and np.isfinite(one.points[1]).any() for one in shown):
        over.insert(0, f"{selection.reports[0].episodes or 'the'} episodes")
    bare = [one for one in shown if (np.isnan(one.points[1]) & ~np.isnan(one.mean)).any()]
    notes = [f"Bars: 95% intervals over {', or over '.join(over)}."] if over else []
    notes += ["Those over seeds leave out the episodes' luck."] if learners else []
    return notes + named("No interval", [one.label for one in bare if one.name != CEILING_NAME])


def named(what: str, labels: Sequence[str]) -> list[str]:
    return [f"{what}: {', '.join(labels)}."] if labels else []


def heavy_tail_note(shown: Sequence[Series]) -> list[str]:
    labels = [one.label for one in shown if any(cell.heavy_tailed for cell in one.cells)]
    return named("The episodes are few, or a few dominate, so the interval is too narrow", labels)


def _y_text(selection: Selection, cell: Estimate) -> str:
    if selection.y is RATIO and selection.is_cost and cell.mean is not None and cell.mean < 1000:
        return ratio_text(cell.mean)
    return with_minus(selection.unit.texts(cell)[0])


def with_minus(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def ratio_text(ratio: float, _place: object = None) -> str:
    """A ratio as text: near 1, as an excess in per cent."""
    if abs(ratio - 1) < 1e-12:
        return "optimal"
    if ratio < 1.995:
        return with_minus(f"{100 * (ratio - 1):+.2g}%")
    return format(ratio, ",.0f" if 100 <= ratio < 1e5 else ".3g") + "\N{MULTIPLICATION SIGN}"


def _lay_out_y(
    axes: Axes,
    side: str,
    selection: Selection,
    shown: Sequence[Series],
    on_scale: Mapping[str, Bools],
    most_ticks: int,
) -> None:
    """Pick the scale and the range of y, which a report has on the `side` x."""
    axis = axes.xaxis if side == "x" else axes.yaxis
    axis.grid(True)
    if not shown:
        return
    points = np.hstack([one.points[:, on_scale[one.name]] for one in shown])
    means, low, high = points[0], np.nanmin(points), np.nanmax(points)
    if selection.is_cost and selection.y is RATIO:
        least = means[means > 1 + 1e-12].min(initial=2) - 1
        lay_out_ratios(axes, side, least, high, most_ticks)
        return
    if selection.is_cost and means.max() >= _LOG_SPAN * means.min() > 0:
        low = np.nanmin(points[points > 0])
        axes.set(**{f"{side}scale": "log"})
        if high < 100 * low:
            axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_minor_formatter(NullFormatter())
    else:
        axes.locator_params(side, nbins=max(most_ticks + 1, 2))  # type: ignore[arg-type]
    # The data stay in SI units. No exponent is raised, since its type would be too small.
    axis.set_major_formatter(lambda y, _: with_minus(f"{y / selection.unit.size + 0.0:,.10g}"))
    scale = axis.get_transform()
    ends = scale.transform(np.array([low, high]))
    margin = 0.05 * (np.ptp(ends) or abs(ends[1]) or 1)
    axes.set(**{f"{side}lim": scale.inverted().transform(ends + np.array([-margin, margin]))})


def _stretched(unit: float, ratios: Floats) -> Floats:
    return np.arcsinh((np.asarray(ratios) - 1) / unit)


def _unstretched(unit: float, places: Floats) -> Floats:
    return 1 + unit * np.sinh(np.clip(places, -700, 700))


def lay_out_ratios(axes: Axes, side: str, least: float, most: float, most_ticks: int) -> None:
    """An axis of ratios that is logarithmic in their excess over 1, and yet holds 1 itself.

    `least` is the smallest excess to tell from 0, and `most` the highest ratio.
    """
    axis = axes.xaxis if side == "x" else axes.yaxis
    first = int(np.floor(np.log10(max(least, _LEAST_EXCESS)) + 0.5))
    unit = 10.0**first / 3
    forward, back = partial(_stretched, unit), partial(_unstretched, unit)
    (axes.set_xscale if side == "x" else axes.set_yscale)("function", functions=(forward, back))
    top = float(forward(np.array(max(most, 1 + 10.0**first))))
    axes.set(**{f"{side}lim": back(np.array([-0.04, 1.04]) * top)})
    decades = range(first, int(np.log10(max(most, 2))) + 1)
    steps = (1, 3) if 2 * len(decades) < most_ticks else (1,)
    excesses = [step * 10.0**n for n in decades for step in steps]
    ticks = np.array([1, *(excess if excess > 1 else 1 + excess for excess in excesses)])
    ticks = ticks[forward(ticks) <= 1.04 * top]
    axis.set_ticks(ticks[_apart(forward(ticks), 1.08 * top / max(most_ticks, 2))])
    axis.set_major_formatter(ratio_text)


def _apart(places: Floats, gap: float) -> list[int]:
    """The indices of rising places whose labels have room."""
    kept = [0]
    for index, place in enumerate(places):
        kept += [index] if place - places[kept[-1]] >= gap else []
    return kept


def _lay_out_values(axes: Axes, curve: Curve, room_in: float) -> Sequence[float]:
    """Lay out x, and return each value's place. What is no number is placed in the order given."""
    values = curve.values
    title, unit, texts = field_texts(curve.field, values)
    axes.set_xlabel(plain_label(unit.titled(title), 50))
    if not all(map(is_number, values)):
        letters = max(int(16 * room_in / len(values)), 4)
        axes.set_xticks(range(len(values)), [plain_label(text, letters) for text in texts])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return range(len(values))
    places = rising = np.sort(values)
    if rising[0] > 0 and rising[-1] >= _LOG_SPAN * rising[0]:
        linear, log = (np.diff(each).max() / np.ptp(each) for each in (rising, np.log(rising)))
        if log < linear:
            axes.set_xscale("log")
            places = np.log(rising)
    texts = [with_minus(texts[index]) for index in np.argsort(values)]
    gap = (np.ptp(places) or 1) * 0.06 * (max(map(len, texts)) + 1) / room_in
    kept = _apart(places, gap)
    axes.set_xticks(rising[kept], [texts[index] for index in kept])
    axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return values
