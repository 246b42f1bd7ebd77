"""A task's measure against a scenario field: as rows, as CSV, and as a figure fit to print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tilemcast_agents.evaluation import statistics, tables
from tilemcast_agents.evaluation.plots import plain_label
from tilemcast_agents.evaluation.tables import value_text
from tilemcast_agents.files import csv_text
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.render.style import COLOURS, MARKERS, new_figure

_DASHES = ("-", (0, (5, 2)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (3, 1, 1, 1, 1, 1)))
_LINE_COLOURS = COLOURS[:6]  # without yellow, which is lost in grey, and black, the oracle's
# What lies this far from the oracle does not stretch the axis.
_LOWEST_SCORE_SHOWN, _HIGHEST_RATIO_SHOWN = -3.0, 1e3
_LOG_SPAN = 8
_UNITS = {"_bps": "bit/s", "_hz": "Hz", "_deg_s": "deg/s", "_deg": "degrees", "_db": "dB"}
_UNITS |= {"_s": "s", "_j": "J", "_w": "W", "_m": "m", "_frames": "frames"}


class Point(NamedTuple):
    """One policy at one value. `row` is as in a report, with an interval for the measure too."""

    value: Any
    policy: str
    row: Mapping[str, Any]


@dataclass(frozen=True)
class Curve:
    task: str
    field: str
    points: list[Point]

    @classmethod
    def of_benchmark(cls, result: Mapping[str, Any]) -> "Curve":
        task, points = result["reports"][0]["task"], []
        measure = PROFILES[task].measure.key
        keys = ["score", "score_ci95", *PROFILES[task].figures, "heavy_tailed"]
        keys += ["difference", "difference_ci95"] if result["reports"][0]["versus"] else []
        for value, report in zip(result["values"], result["reports"], strict=True):
            for name, row in tables.rows_of(report).items():
                interval = {f"{measure}_ci95": measure_interval(task, row)}
                points.append(Point(value, name, {key: row.get(key) for key in keys} | interval))
        return cls(task, result["field"], points)

    def values(self) -> list[Any]:
        return list({value_text(point.value): point.value for point in self.points}.values())

    def by_policy(self) -> dict[str, list[Point]]:
        names = dict.fromkeys(point.policy for point in self.points)
        return {name: [point for point in self.points if point.policy == name] for name in names}


def measure_interval(task: str, row: Mapping[str, Any]) -> list[float] | None:
    """Over the episodes of a benchmark's row."""
    if row[PROFILES[task].measure.key] is None or "by_episode" not in row:
        return None
    return statistics.bootstrap_interval(np.array(row["by_episode"]))


def curve_csv(curve: Curve) -> str:
    measure = PROFILES[curve.task].measure.key
    others = [
        key for key in curve.points[0].row if key not in (measure, "score") and "_ci95" not in key
    ]
    paired = [key for key in others if f"{key}_ci95" in curve.points[0].row]
    with_intervals, plain = (
        ["score", measure, *paired],
        [key for key in others if key not in paired],
    )
    header = [
        curve.field,
        "policy",
        *(c for key in with_intervals for c in tables.with_interval(key)),
        *plain,
    ]
    rows = (
        [
            tables.value_cell(point.value),
            point.policy,
            *(value for key in with_intervals for value in tables.ends(point.row, key)),
            *map(point.row.get, plain),
        ]
        for point in curve.points
    )
    return csv_text(header, rows)


def curve_table(curve: Curve) -> tuple[list[str], list[list[str]]]:
    """The measure, with a row for each policy and a column for each value."""
    measure, columns = PROFILES[curve.task].measure.key, list(map(value_text, curve.values()))
    rows = []
    for name, points in curve.by_policy().items():
        texts = {
            value_text(p.value): tables.marked(
                tables.number_text(p.row[measure]), p.row["heavy_tailed"]
            )
            for p in points
        }
        rows.append([name, *(texts.get(column, "-") for column in columns)])
    return [curve.field, *columns], rows


def curve_plot(curve: Curve) -> Figure:
    measure = PROFILES[curve.task].measure
    figure = new_figure(6.8, 3.8, dpi=200)
    axes = figure.add_subplot(xlabel=_axis_title(curve.field), ylabel=measure.title)
    places = _lay_out_values(axes, curve.values())
    low, high = _lay_out_measure(axes, curve)
    lines, labels = [], []
    for index, (name, points) in enumerate(curve.by_policy().items()):
        points = sorted(points, key=lambda point: places[value_text(point.value)])
        across = [places[value_text(point.value)] for point in points]
        means = np.array([point.row[measure.key] for point in points], float)
        ends = np.array([point.row[f"{measure.key}_ci95"] or [np.nan] * 2 for point in points]).T
        looks = line_looks(index)
        axes.vlines(across, *ends, color=looks["color"], linewidth=0.8)
        lines += axes.plot(across, means, **looks)
        label = tables.marked(plain_label(name), any(point.row["heavy_tailed"] for point in points))
        labels.append(label if ((low <= means) & (means <= high)).any() else f"{label}, off scale")
    if any(point.row["heavy_tailed"] for point in curve.points):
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


def _lay_out_values(axes: Axes, values: Sequence[Any]) -> dict[str, float]:
    """Returns each value's place. What is no number is placed in the order given."""
    texts = list(map(value_text, values))
    if not all(map(tables.is_number, values)):
        axes.set_xticks(range(len(values)), list(map(plain_label, texts)))
        return {text: place for place, text in enumerate(texts)}
    rising = np.sort(values)
    if rising[0] > 0 and rising[-1] >= _LOG_SPAN * rising[0]:
        widest_gaps = [
            np.diff(places).max() / np.ptp(places) for places in (np.log(rising), rising)
        ]
        axes.set_xscale("log" if widest_gaps[0] < widest_gaps[1] else "linear")
    if len(values) <= 9:
        axes.set_xticks(rising, list(map(_tick_text, rising)))
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return dict(zip(texts, values, strict=True))


def _tick_text(value: float) -> str:
    return f"{value:g}" if abs(value) < 1e4 else EngFormatter(sep="").format_eng(value)


def _lay_out_measure(axes: Axes, curve: Curve) -> tuple[float, float]:
    """Picks the scale, and returns the range to show."""
    measure = PROFILES[curve.task].measure
    best = {value_text(p.value): p.row[measure.key] for p in curve.points if p.policy == "oracle"}
    shown = []
    for point in curve.points:
        mean, oracle = point.row[measure.key], best.get(value_text(point.value))
        if mean is None or oracle is None:
            continue
        is_near = (point.row["score"] or 0) >= _LOWEST_SCORE_SHOWN
        if is_near or (measure.lower_is_better and mean <= _HIGHEST_RATIO_SHOWN * oracle):
            shown += [mean, *(point.row[f"{measure.key}_ci95"] or ())]
    low, high = min(shown, default=0.0), max(shown, default=1.0)
    if measure.lower_is_better and low > 0 and high >= _LOG_SPAN * low:
        axes.set_yscale("log")
        margin = (high / low) ** 0.05
        return low / margin, high * margin
    margin = 0.05 * (high - low or abs(high) or 1)
    return low - margin, high + margin
