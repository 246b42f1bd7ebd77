"""The plots of the paper's figures."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from tilemcast_env.render.style import COLOURS, MARKERS, new_figure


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
