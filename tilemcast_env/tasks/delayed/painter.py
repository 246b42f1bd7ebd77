"""Delayed's picture, in which a colour is what becomes of a tile."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.render.picture import Painter
from tilemcast_env.render.style import COLOURS
from tilemcast_env.render.tile_map import draw_tiles, draw_views
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.tasks.delayed.scene import LOST_TO_FADING, SEEN, DelayedScene

_FATES = {
    "only sent": "#c4e1f2",
    "seen": COLOURS[4],
    "faded": COLOURS[1],
    "not sent": "#a50f15",
}
_COLOURS = to_rgba_array(list(_FATES.values()))[:, :3]


class FatePainter(Painter[DelayedScene]):
    def draw_map(self, axes: Axes) -> None:
        scene = self.scene
        draw_tiles(axes, scene.fates, _COLOURS, scene.tile_weights)
        draw_views(axes, scene)
        if scene.aim_deg is not None:
            true = np.column_stack([scene.yaw_deg, scene.pitch_deg])
            error = (scene.aim_deg.T - true + 180) % 360 - 180
            lines = [np.stack([true, true + error], axis=1) + [turn, 0] for turn in (-360, 0, 360)]  # noqa: RUF005
            axes.add_collection(LineCollection(list(np.concatenate(lines)), colors="k", lw=0.8))
            axes.plot(*scene.aim_deg, "k+", ms=7, zorder=2.9)
        keys = [Patch(color=colour, label=fate) for fate, colour in _FATES.items()]
        aim = Line2D([], [], color="k", marker="+", ls="", label="aim")
        view = Line2D([], [], color="k", marker="o", mfc="w", ls="--", lw=1, label="true view")
        axes.legend(
            handles=[*keys, aim, view],
            loc="lower left",
            bbox_to_anchor=(-0.01, 1.0),
            ncols=3 if scene.for_print else 6,
            frameon=False,
            handlelength=1.3,
            handletextpad=0.4,
            columnspacing=1.1,
            borderpad=0,
        )

    def draw_channels(self, axes: Axes) -> None:
        gains, assumed = self.scene.gains, self.scene.assumed_gains
        too_weak = gains < (0 if assumed is None else assumed)
        self.draw_gains(axes, _COLOURS[np.where(too_weak, LOST_TO_FADING, SEEN)], assumed)
        if assumed is not None:
            viewers = np.arange(len(gains))
            axes.hlines(10 * np.log10(assumed), viewers - 0.4, viewers + 0.4, "k", linewidth=2)
        axes.set_title("True gains; black lines: assumed", loc="left", size=11)

    def bar_colours(self, schedule: Schedule) -> Floats:
        return np.tile(_COLOURS[SEEN], (len(schedule.groups), 1))
