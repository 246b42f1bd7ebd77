"""The plots of a benchmark, of a run and of the paper's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tilemcast_agents.evaluation.rows import CEILING_NAME, rows_of
from tilemcast_agents.evaluation.statistics import ratio_interval
from tilemcast_agents.evaluation.tables import (
    HEAVY_TAIL_NOTE,
    marked,
    number_text,
    score_text,
)
from tilemcast_agents.runs import RunRecord
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.render.style import COLOURS, GREY, MARKERS, new_figure

_LOWEST_SCORE_SHOWN = -0.5
_EXCESS_SHOWN, _EXCESS_WITH_ROOM = (3e-6, 2e3), 20
_LONGEST_NAME = 40


def plain_label(name: str) -> str:
    """A user's text, which matplotlib would otherwise read as mathematics or hide."""
    short = name if len(name) <= _LONGEST_NAME else "..." + name[3 - _LONGEST_NAME :]
    return short.replace("$", r"\$")


def score_plot(report: Mapping[str, Any]) -> Figure:
    """A row for each policy. Where less is better, it shows how far above the optimum each lies."""
    rows, profile = rows_of(report), PROFILES[report["task"]]
    figure = new_figure(8.5, 1.7 + 0.4 * len(rows))
    axes = figure.add_subplot(ylim=(len(rows) - 0.4, -0.6))
    kinds = dict.fromkeys([*profile.references, "random"], GREY)
    kinds |= dict.fromkeys(["oracle", CEILING_NAME], COLOURS[2])
    colours = [kinds.get(name, COLOURS[0]) for name in rows]
    if profile.measure.lower_is_better:
        _draw_excess(axes, list(rows.values()), colours, profile.measure.key)
    else:
        _draw_scores(axes, list(rows.values()), colours)
        axes.set_xlabel(f"score, with its 95% interval (0: {profile.baseline}, 1: oracle)")
    if ceiling := report.get("causal_ceiling"):
        axes.axvline(ceiling["score"] or 0, color=COLOURS[2], linestyle="--", linewidth=1)

    axes.set_yticks(range(len(rows)), [plain_label(name) for name in rows])
    scores = axes.secondary_yaxis("right", ylabel="score")
    texts = [_score_label(row, profile.measure.key) for row in rows.values()]
    scores.set_yticks(range(len(rows)), texts)
    scores.tick_params(length=0)
    scores.spines["right"].set_visible(False)
    axes.spines[["top", "right"]].set_visible(False)
    viewers = report["scenario"]["viewers"]
    axes.set_title(f"{report['env_id']}: {viewers} viewers, the same {report['episodes']} episodes")
    if any(row["heavy_tailed"] for row in rows.values()):
        figure.supxlabel(HEAVY_TAIL_NOTE, size=9)
    return figure


def _score_label(row: Mapping[str, Any], measure: str) -> str:
    if row["score"] is None:
        return "overflows" if row[measure] is None else "no score"
    return marked(score_text(row["score"]), row["heavy_tailed"])


def _draw_scores(axes: Axes, rows: Sequence[Mapping[str, Any]], colours: Sequence[str]) -> None:
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        if row["score"] is None:
            continue
        axes.barh(place, max(row["score"], _LOWEST_SCORE_SHOWN), 0.62, color=colour)
        if row["score"] < _LOWEST_SCORE_SHOWN:
            axes.text(_LOWEST_SCORE_SHOWN, place, " < off scale", va="center", size=9, color="w")
        elif row["score_ci95"]:
            axes.plot(row["score_ci95"], [place] * 2, "k|-", linewidth=1)
    axes.axvline(0, color="k", linewidth=0.8)
    highest = max(row["score"] or 0 for row in rows)
    axes.set(xlim=(_LOWEST_SCORE_SHOWN, max(highest, 1) + 0.03))


def _draw_excess(
    axes: Axes, rows: Sequence[Mapping[str, Any]], colours: Sequence[str], measure: str
) -> None:
    least, most = _EXCESS_SHOWN
    optimum = np.array(rows[0]["by_episode"])
    for place, (row, colour) in enumerate(zip(rows, colours, strict=True)):
        if row[measure] is None:
            continue
        excess = row[measure] / rows[0][measure] - 1
        axes.barh(place, np.clip(excess, least, most) - least, 0.62, left=least, color=colour)
        ratios = ratio_interval(np.array(row["by_episode"]), optimum)
        if ratios and least < excess < most:
            axes.plot(np.clip(np.subtract(ratios, 1), least, most), [place] * 2, "k|-", linewidth=1)
        text = f"{_excess_text(excess)} (off scale)" if excess > most else _excess_text(excess)
        is_long = excess > _EXCESS_WITH_ROOM
        end = least if is_long or not ratios else max(ratios[1] - 1, least)
        axes.text(1.3 * end, place, text, va="center", size=9, color="w" if is_long else "k")
    axes.set(xscale="log", xlim=_EXCESS_SHOWN)
    ticks = [1e-4, 1e-3, 1e-2, 0.1, 1, 9, 99, 999]
    axes.set_xticks(ticks, list(map(_excess_text, ticks)))
    axes.minorticks_off()
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)
    axes.set_xlabel("mean energy beside the optimum's, with its 95% interval")


def _excess_text(excess: float) -> str:
    if excess < _EXCESS_SHOWN[0]:
        return "optimal" if excess < 1e-12 else f"under +{100 * _EXCESS_SHOWN[0]:g}%"
    return f"+{100 * excess:.2g}%" if excess < 0.99 else f"{number_text(1 + excess)}x"


def learning_curve_plot(record: RunRecord) -> Figure:
    steps, scores = np.array(record.curve, float).T
    figure = new_figure(6.4, 3.8)
    axes = figure.add_subplot(xlabel="env steps", ylabel="score on tuning seeds")
    axes.plot(steps, np.maximum(scores, 10 * _LOWEST_SCORE_SHOWN), "o-", color=COLOURS[0], ms=4)
    for score in (0, 1):
        axes.axhline(score, color=GREY, linestyle="--", linewidth=1, zorder=1)
    ends = axes.secondary_yaxis("right")
    ends.set_yticks([0, 1], [PROFILES[record.task].baseline, "oracle"])
    lowest = max(np.nanmin([0, *scores]), _LOWEST_SCORE_SHOWN)
    axes.set(ylim=(lowest - 0.05, 1.05), title=f"{record.algo} on {record.env_id}")
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def figure_2a_plot(table: Mapping[str, list[float]]) -> Figure:
    labels = {"xlabel": "Zipf exponent", "ylabel": "mean energy a frame (mJ)"}
    return _scheme_plot(table, 1e3, title="Figure 2(a): 3 viewers, d = 1e-6", **labels)


def figure_2b_plot(table: Mapping[str, list[float]]) -> Figure:
    labels = {"xlabel": "path gain d", "ylabel": "highest safe rate of a tile (kbit/s)"}
    title = "Figure 2(b): 4 viewers, 0.1 J a frame\nequal_per_tile ties with optimal"
    return _scheme_plot(table, 1e-3, title=title, xscale="log", **labels)


def _scheme_plot(table: Mapping[str, list[float]], factor: float, **looks: str) -> Figure:
    (_, across), *schemes = table.items()
    figure = new_figure(6.4, 4.4)
    axes = figure.add_subplot(**looks)
    for (scheme, values), colour, marker in zip(schemes, COLOURS, MARKERS, strict=False):
        # The optimum is drawn large and hollow, so that a curve on top of it leaves it visible.
        style = {"ms": 10, "mfc": "none"} if scheme == "optimal" else {"ms": 5, "ls": "--"}
        scaled = [factor * value for value in values]
        axes.plot(across, scaled, color=colour, marker=marker, label=scheme, **style)  # type: ignore[arg-type]
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
