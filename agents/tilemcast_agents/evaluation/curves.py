"""A task's measure against a scenario field, as a figure fit to print."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tilemcast_agents.evaluation import tables
from tilemcast_agents.evaluation.plots import plain_label
from tilemcast_agents.evaluation.rows import Report, is_number, rows_of, with_measure_interval
from tilemcast_agents.evaluation.tables import value_text
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.render.style import COLOURS, MARKERS, new_figure

_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 1, 1, 1, 1, 1)))
_LINE_COLOURS = COLOURS[:6]  # without yellow, which is lost in grey, and black, the oracle's
# What lies this far from the oracle does not stretch the axis.
_LOWEST_SCORE_SHOWN, _HIGHEST_RATIO_SHOWN = -3.0, 1e3
_LOG_SPAN = 8
_UNITS = {"_bps": "bit/s", "_hz": "Hz", "_deg_s": "deg/s", "_deg": "degrees", "_db": "dB"}
_UNITS |= {"_s": "s", "_j": "J", "_w": "W", "_m": "m", "_frames": "frames"}


def curve_plot(curve: Mapping[str, Any]) -> Figure:
    task = curve["reports"][0]["task"]
    measure = PROFILES[task].measure
    points = [
        {name: with_measure_interval(task, row) for name, row in rows_of(report).items()}
        for report in curve["reports"]
    ]
    figure = new_figure(6.8, 3.8, dpi=200)
    axes = figure.add_subplot(xlabel=_axis_title(curve["field"]), ylabel=measure.title)
    places = _lay_out_values(axes, curve["values"])
    low, high = _lay_out_measure(axes, task, points)
    lines, labels = [], []
    for index, name in enumerate(dict.fromkeys(name for point in points for name in point)):
        order = [n for n in np.argsort(places) if name in points[n]]
        across, rows = [places[n] for n in order], [points[n][name] for n in order]
        means = np.array([row[measure.key] for row in rows], float)
        ends = np.array([row.get(f"{measure.key}_ci95") or [np.nan] * 2 for row in rows]).T
        looks = line_looks(index)
        axes.vlines(across, *ends, color=looks["color"], linewidth=0.8)
        lines += axes.plot(across, means, **looks)
        label = tables.marked(plain_label(name), any(row["heavy_tailed"] for row in rows))
        labels.append(label if ((low <= means) & (means <= high)).any() else f"{label}, off scale")
    if any(row["heavy_tailed"] for point in points for row in point.values()):
        figure.supxlabel(tables.HEAVY_TAIL_NOTE, size=8)
    axes.set_ylim(low, high)
    axes.grid(alpha=0.25, linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        lines, labels, loc="outside right center", frameon=False, handlelength=3, fontsize=9
    )
    return figure


def line_looks(index: int) -> dict[str, Any]:
    """Lines that tell apart in grey too. The first, the oracle's, is black with large marks."""
    if index == 0:
        return {"color": "k", "marker": "o", "ms": 8, "mfc": "none", "lw": 1.2}
    return {
        "color": _LINE_COLOURS[(index - 1) % len(_LINE_COLOURS)],
        "marker": MARKERS[1 + (index - 1) % (len(MARKERS) - 1)],
        "ls": _DASHES[index % len(_DASHES)],
        "ms": 4.5,
        "lw": 1.2,
    }


def _axis_title(field: str) -> str:
    name = field.rpartition(".")[2]
    for ending, unit in _UNITS.items():
        if name.endswith(ending):
            return f"{name.removesuffix(ending).replace('_', ' ')} ({unit})"
    return name.replace("_", " ")


def _lay_out_values(axes: Axes, values: Sequence[Any]) -> Sequence[float]:
    """Returns each value's place. What is no number is placed in the order given."""
    texts = list(map(value_text, values))
    if not all(map(is_number, values)):
        axes.set_xticks(range(len(values)), list(map(plain_label, texts)))
        return range(len(values))
    rising = np.sort(values)
    if rising[0] > 0 and rising[-1] >= _LOG_SPAN * rising[0]:
        widest_gaps = [
            np.diff(places).max() / np.ptp(places) for places in (np.log(rising), rising)
        ]
        axes.set_xscale("log" if widest_gaps[0] < widest_gaps[1] else "linear")
    if len(values) <= 9:
        axes.set_xticks(rising, list(map(_tick_text, rising)))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return values


def _tick_text(value: float) -> str:
    return f"{value:g}" if abs(value) < 1e4 else EngFormatter(sep="").format_eng(value)


def _lay_out_measure(axes: Axes, task: str, points: Sequence[Report]) -> tuple[float, float]:
    """Picks the scale, and returns the range to show."""
    measure, shown = PROFILES[task].measure, []
    for point, row in ((rows, row) for rows in points for row in rows.values()):
        mean, oracle = row[measure.key], point.get("oracle", {}).get(measure.key)
        if mean is None or oracle is None:
            continue
        is_near = (row["score"] or 0) >= _LOWEST_SCORE_SHOWN
        if is_near or (measure.lower_is_better and mean <= _HIGHEST_RATIO_SHOWN * oracle):
            shown += [mean, *(row.get(f"{measure.key}_ci95") or ())]
    low, high = min(shown, default=0.0), max(shown, default=1.0)
    if measure.lower_is_better and low > 0 and high >= _LOG_SPAN * low:
        axes.set_yscale("log")
        margin = (high / low) ** 0.05
        return low / margin, high * margin
    margin = 0.05 * (high - low or abs(high) or 1)
    return low - margin, high + margin
