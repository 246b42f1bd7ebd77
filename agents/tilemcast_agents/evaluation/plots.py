"""The plots of a benchmark and of the paper's figures."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from tilemcast_agents.evaluation.tables import CEILING_NAME, rows_of, score_text
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.render.style import COLOURS, GREY, MARKERS, new_figure

_LOWEST_SCORE_SHOWN = -0.5
_LONGEST_NAME = 40


def plain_label(name: str) -> str:
    """A user's text, which matplotlib would otherwise read as mathematics or hide."""
    short = name if len(name) <= _LONGEST_NAME else "..." + name[3 - _LONGEST_NAME :]
    return short.replace("$", r"\$")


def score_plot(report: Mapping[str, Any]) -> Figure:
    rows, profile = rows_of(report), PROFILES[report["task"]]
    figure = new_figure(8.5, 1.5 + 0.42 * len(rows))
    axes = figure.add_subplot()
    for place, (name, row) in enumerate(rows.items()):
        score, text = row["score"], score_text(row["score"])
        if score is None:
            text = "no score" if row[profile.measure.key] is not None else "overflows"
        else:
            is_reference = name in (*profile.references, "random")
            colour = (
                COLOURS[2]
                if name in ("oracle", CEILING_NAME)
                else GREY
                if is_reference
                else COLOURS[0]
            )
            off_scale = score < _LOWEST_SCORE_SHOWN
            shown = max(score, _LOWEST_SCORE_SHOWN)
            axes.barh(place, shown, 0.62, color=colour, hatch="//" * off_scale, edgecolor="w")
            text += " (off scale)" * off_scale
            if row["score_ci95"] and not off_scale:
                axes.plot(row["score_ci95"], [place] * 2, "k|-", linewidth=1)
        axes.text(1.06, place, text, va="center", size=9)
    axes.axvline(0, color="k", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [plain_label(name) for name in rows])
    axes.set(
        xlim=(_LOWEST_SCORE_SHOWN, 1.45), ylim=(len(rows) - 0.4, -0.6), xticks=[-0.5, 0, 0.5, 1]
    )
    axes.set_xlabel(f"score, with its 95% interval (0: {profile.baseline}, 1: oracle)")
    viewers = report["scenario"]["viewers"]
    axes.set_title(f"{report['env_id']}: {viewers} viewers, the same {report['episodes']} episodes")
    axes.spines[["top", "right"]].set_visible(False)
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
