"""A scene as a picture: the tiles, the gains, and the agent's timeline above the oracle's."""

from abc import ABC, abstractmethod
from textwrap import fill
from typing import Generic, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.groups import Group
from tilemcast_env.render.scene import Picture, Scene, si_prefix
from tilemcast_env.render.style import COLOURS, new_figure
from tilemcast_env.scenarios.one_frame import Schedule

SceneType = TypeVar("SceneType", bound=Scene)
_TALLEST_BAR = 20  # times the oracle's, which would otherwise shrink to nothing


class Painter(ABC, Generic[SceneType]):
    """Lays out the picture. A subclass draws its two upper panels, and colours its bars."""

    def __init__(self, scene: SceneType) -> None:
        self.scene = scene

    @abstractmethod
    def draw_map(self, axes: Axes) -> None: ...

    @abstractmethod
    def draw_channels(self, axes: Axes) -> None: ...

    @abstractmethod
    def bar_colours(self, schedule: Schedule) -> Floats:
        """(groups, 3)."""

    def bar_label(self, group: Group) -> str:
        """It is left out where it does not fit."""
        return "+".join(map(str, group.viewers))

    def picture(self) -> Picture:
        if self.scene.for_print:
            return self._column_picture()
        figure = new_figure(11.2, 7.2, dpi=100, layout=None)
        figure.text(0.07, 0.955, self.scene.heading(), size=14, weight="bold")
        self.draw_map(figure.add_axes((0.07, 0.49, 0.55, 0.41)))
        self.draw_channels(figure.add_axes((0.70, 0.49, 0.28, 0.41)))
        self._draw_timelines([figure.add_axes((0.07, y, 0.91, 0.125)) for y in (0.255, 0.07)])
        if (share_left := self.scene.budget_share_left()) is not None:
            _draw_budget(figure, share_left)
        return figure

    def _column_picture(self) -> Figure:
        """The panels stacked, 3.5 inches wide as an IEEE column is, with all type at 8 points."""
        figure = new_figure(3.5, 6.2, dpi=320)
        figure.suptitle(self.scene.heading(), weight="bold")
        tiles, channels, *timelines = figure.subplots(4, height_ratios=(2.1, 1, 1, 1))
        self.draw_map(tiles)
        self.draw_channels(channels)
        self._draw_timelines(timelines)
        for text in figure.findobj(Text):
            text.set(size=8, text=fill(text.get_text(), 45), wrap=len(text.get_text()) > 20)
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for axes in figure.axes:  # the layout's last digits vary, and would change an SVG's ids
            axes.set_position(tuple(np.round(axes.get_position(original=True).bounds, 4)))
        return figure

    def draw_gains(self, axes: Axes, colours: Floats, also_shown: Floats | None = None) -> None:
        """A bar for each viewer, on an axis that holds the gains `also_shown` too."""
        gains_db, viewers = 10 * np.log10(self.scene.gains), len(self.scene.gains)
        shown_db = gains_db if also_shown is None else [gains_db, 10 * np.log10(also_shown)]
        low = 10 * np.floor(np.min(shown_db) / 10 - 0.2)
        high = 10 * np.ceil(np.max(shown_db) / 10 + 0.01)
        bars = _bars(np.arange(viewers, dtype=float) - 0.4, np.full(viewers, 0.8), low, gains_db)
        axes.add_collection(PolyCollection(bars, facecolors=list(colours)))
        axes.set(xlim=(-0.7, viewers - 0.3), ylim=(low, high), xlabel="viewer", ylabel="gain (dB)")
        ticks = MaxNLocator(12 if viewers <= 12 else 6, integer=True, min_n_ticks=1)
        axes.xaxis.set_major_locator(ticks)
        axes.spines[["top", "right"]].set_visible(False)

    def _draw_timelines(self, panels: list[Axes]) -> None:
        scene = self.scene
        peak_w = scene.oracle.power_w.max() if scene.oracle.groups else 1.0
        if scene.played is not None:
            peak_w = min(scene.played.power_w.max(initial=peak_w), _TALLEST_BAR * peak_w)
        factor, prefix = si_prefix(peak_w)
        schedules = (scene.played, scene.oracle)
        for axes, schedule, caption in zip(panels, schedules, scene.captions(), strict=True):
            axes.set_ylabel(f"power ({prefix}W)")
            axes.set(xlim=(0, 1e3 * scene.scenario.frame_s), ylim=(0, 1.08 * peak_w))
            is_cut = schedule is not None and (schedule.power_w > peak_w).any()
            title = f"{caption}; bars are cut off" if is_cut else caption
            axes.set_title(title, loc="left", size=11)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(labelbottom=schedule is scene.oracle)
            axes.yaxis.set_major_formatter(lambda power_w, _: f"{power_w / factor:.3g}")
            axes.yaxis.set_major_locator(MaxNLocator(3))
            if schedule is not None and schedule.groups:
                self._draw_timeline(axes, schedule, peak_w)
        axes.set_xlabel("air time (ms): a bar's width is its group's time, and its area is energy")

    def _draw_timeline(self, axes: Axes, schedule: Schedule, peak_w: float) -> None:
        groups, rank = schedule.groups, self.scene.rank
        order = sorted(range(len(groups)), key=lambda i: min(map(rank, groups[i].viewers)))
        width_ms = 1e3 * schedule.time_s[order]
        left_ms = np.cumsum(width_ms) - width_ms
        bars = _bars(left_ms, width_ms, 0, np.minimum(schedule.power_w[order], 2 * peak_w))
        colours, edge = self.bar_colours(schedule)[order], 0.8 if len(groups) < 50 else 0.25
        axes.add_collection(PolyCollection(bars, facecolors=colours, edgecolors="w", lw=edge))
        box = {"boxstyle": "round,pad=0.2", "facecolor": "w", "linewidth": 0, "alpha": 0.85}
        letter_ms = (0.03 if self.scene.for_print else 0.009) * width_ms.sum()
        for index, left, width in zip(order, left_ms, width_ms, strict=True):
            label = self.bar_label(groups[index])
            if label and width > (len(label) + 1) * letter_ms:
                axes.text(left + width / 2, 0.12 * peak_w, label, ha="center", size=9, bbox=box)


def _bars(left: Floats, width: Floats, bottom: float, top: Floats) -> list[Floats]:
    right, base = left + width, np.full(len(left), bottom)
    corners = np.array([[left, base], [left, top], [right, top], [right, base]])
    return list(corners.transpose(2, 0, 1))


def _draw_budget(figure: Figure, share_left: float) -> None:
    axes = figure.add_axes((0.70, 0.953, 0.28, 0.022), xlim=(0, 1), xticks=[], yticks=[])
    axes.axvspan(0, max(share_left, 0), color=COLOURS[0])
    axes.text(-0.02, 0.45, "budget", ha="right", va="center", transform=axes.transAxes)
