"""A scene as an RGB picture: the tiles, the gains, and the agent's timeline above the oracle's."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.groups import Group
from tilemcast_env.render.scene import Scene, si_prefix
from tilemcast_env.render.style import COLOURS, GREY, new_figure
from tilemcast_env.render.tile_map import MOST_NUMBERED, draw_tile_map
from tilemcast_env.scenarios.one_frame import Schedule

_GROUP_COLOURS = to_rgba_array(COLOURS[:7])[:, :3]
_FEW_VIEWERS = 3  # they form at most seven groups, so each can keep a colour of its own
_TALLEST_BAR = 20  # times the oracle's, which would otherwise shrink to nothing


def draw(scene: Scene) -> NDArray[np.uint8]:
    """(720, 1120, 3)."""
    figure = new_figure(11.2, 7.2, dpi=100, layout=None)
    figure.text(0.07, 0.955, scene.heading(), size=14, weight="bold")
    palette = _Palette(scene)

    tiles = figure.add_axes((0.07, 0.49, 0.55, 0.41))
    draw_tile_map(tiles, scene, palette.of(scene.oracle.groups))
    tiles.set_title(palette.legend, loc="left", size=11)
    _draw_gains(figure.add_axes((0.70, 0.49, 0.28, 0.41)), scene, palette)

    peak_w = scene.oracle.power_w.max()
    if scene.played is not None:
        peak_w = min(max(peak_w, scene.played.power_w.max()), _TALLEST_BAR * peak_w)
    factor, prefix = si_prefix(peak_w)
    for bottom, schedule, caption in zip(
        (0.255, 0.07), (scene.played, scene.oracle), scene.captions(), strict=True
    ):
        axes = figure.add_axes((0.07, bottom, 0.91, 0.125))
        axes.set(
            xlim=(0, 1e3 * scene.scenario.frame_s),
            ylim=(0, 1.08 * peak_w),
            ylabel=f"power ({prefix}W)",
        )
        is_cut = schedule is not None and schedule.power_w.max() > peak_w
        axes.set_title(caption + "; bars are cut off" * bool(is_cut), loc="left", size=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(labelbottom=schedule is scene.oracle)
        axes.yaxis.set_major_formatter(lambda power_w, _: f"{power_w / factor:.3g}")
        axes.yaxis.set_major_locator(MaxNLocator(3))
        if schedule is not None:
            _draw_timeline(axes, schedule, palette, peak_w)
    axes.set_xlabel("air time (ms): a bar's width is its group's time, and its area is energy")
    if (share_left := scene.budget_share_left()) is not None:
        _draw_budget(figure, share_left)

    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[..., :3].copy()  # type: ignore[attr-defined]


class _Palette:
    """In a crowd, groups with one weakest viewer share a colour, as they share a rate."""

    def __init__(self, scene: Scene) -> None:
        self.gains = scene.gains
        self.is_few = len(scene.gains) <= _FEW_VIEWERS
        leaders = sorted({self.weakest(group) for group in scene.oracle.groups}, key=self.rank)
        shades = colormaps["viridis"](np.linspace(0.22, 0.97, len(leaders)))[:, :3]
        self.by_viewer = dict(zip(leaders, shades, strict=True))
        self.legend = f"Tiles in {len(scene.oracle.groups)} multicast group"
        self.legend += "s" * (len(scene.oracle.groups) > 1)
        self.legend += "" if self.is_few else ", coloured by weakest viewer"
        self.legend += "; dashed: views" if len(scene.gains) <= MOST_NUMBERED else "; dots: viewers"

    def rank(self, viewer: int) -> tuple[float, int]:
        return self.gains[viewer], viewer

    def weakest(self, group: Group) -> int:
        return min(group.viewers, key=self.rank)

    def of(self, groups: list[Group]) -> Floats:
        if self.is_few:
            return _GROUP_COLOURS[[sum(1 << k for k in group.viewers) - 1 for group in groups]]
        return np.array([self.by_viewer.get(self.weakest(g), [0.6] * 3) for g in groups])


def _bars(left: Floats, width: Floats, bottom: float, top: Floats) -> list[Floats]:
    right, base = left + width, np.full(len(left), bottom)
    return list(
        np.array([[left, base], [left, top], [right, top], [right, base]]).transpose(2, 0, 1)
    )


def _draw_gains(axes: Axes, scene: Scene, palette: _Palette) -> None:
    gains_db, viewers = 10 * np.log10(scene.gains), len(scene.gains)
    low, high = 10 * np.floor(gains_db.min() / 10 - 0.2), 10 * np.ceil(gains_db.max() / 10 + 0.01)
    colours = [palette.by_viewer.get(viewer, "#cccccc") for viewer in range(viewers)]
    bars = _bars(np.arange(viewers, dtype=float) - 0.4, np.full(viewers, 0.8), low, gains_db)
    axes.add_collection(PolyCollection(bars, facecolors=GREY if palette.is_few else colours))
    axes.set(xlim=(-0.7, viewers - 0.3), ylim=(low, high), xlabel="viewer", ylabel="gain (dB)")
    axes.xaxis.set_major_locator(
        MaxNLocator(12 if viewers <= 12 else 6, integer=True, min_n_ticks=1)
    )
    axes.set_title(
        "Channels" + "; grey: weakest in no group" * (not palette.is_few), loc="left", size=11
    )
    axes.spines[["top", "right"]].set_visible(False)


def _draw_timeline(axes: Axes, schedule: Schedule, palette: _Palette, peak_w: float) -> None:
    groups = schedule.groups
    order = sorted(range(len(groups)), key=lambda i: palette.rank(palette.weakest(groups[i])))
    width_ms, power_w = (
        1e3 * schedule.time_s[order],
        np.minimum(schedule.power_w[order], 2 * peak_w),
    )
    left_ms = np.cumsum(width_ms) - width_ms
    bars, colours = _bars(left_ms, width_ms, 0, power_w), palette.of(groups)[order]
    edge = 0.8 if len(groups) < 50 else 0.25
    axes.add_collection(PolyCollection(bars, facecolors=colours, edgecolors="w", lw=edge))
    for index, left, width in zip(order, left_ms, width_ms, strict=True):
        label = "+".join(map(str, groups[index].viewers))
        if palette.is_few and width > 0.009 * (len(label) + 1) * width_ms.sum():
            box = {"boxstyle": "round,pad=0.2", "facecolor": "w", "linewidth": 0, "alpha": 0.85}
            axes.text(left + width / 2, 0.12 * peak_w, label, ha="center", size=9, bbox=box)


def _draw_budget(figure: Figure, share_left: float) -> None:
    axes = figure.add_axes((0.70, 0.953, 0.28, 0.022), xlim=(0, 1), xticks=[], yticks=[])
    axes.axvspan(0, max(share_left, 0), color=COLOURS[0])
    axes.text(-0.02, 0.45, "budget", ha="right", va="center", transform=axes.transAxes)
