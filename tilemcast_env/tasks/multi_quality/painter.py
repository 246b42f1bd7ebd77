"""MultiQuality's picture, in which a colour is a level."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.render.picture import Painter
from tilemcast_env.render.scene import UNNAMED
from tilemcast_env.render.tile_map import draw_tiles, draw_views, tile_centres
from tilemcast_env.scenarios.one_frame import Schedule
from tilemcast_env.tasks.multi_quality.scene import MultiQualityScene


class LevelPainter(Painter[MultiQualityScene]):
    def __init__(self, scene: MultiQualityScene) -> None:
        super().__init__(scene)
        levels = len(scene.scenario.ladder_bps)
        self._colours: Floats = colormaps["viridis"](np.linspace(0.15, 0.97, levels))[:, :3]

    def draw_map(self, axes: Axes) -> None:
        highest, lowest = self.scene.tile_levels()
        draw_tiles(axes, highest, self._colours, self.scene.tile_weights)
        twice = lowest < highest
        size = 5 if self.scene.for_print else 28
        axes.scatter(*tile_centres(twice), size, c=self._colours[lowest[twice]], marker="s", lw=0)
        draw_views(axes, self.scene)
        whose = "The agent" if self.scene.player == UNNAMED else self.scene.player
        title = f"{whose}'s tiles by level; small squares: also sent at a lower level"
        axes.set_title(title, loc="left", size=11)

    def draw_channels(self, axes: Axes) -> None:
        self.draw_gains(axes, np.vstack([self._colours, [0.8] * 3])[self.scene.levels])
        axes.set_title("Channels by level; grey: none", loc="left", size=11)
        steps = BoundaryNorm(np.arange(len(self._colours) + 1) - 0.5, len(self._colours))
        key = ScalarMappable(steps, ListedColormap(self._colours))
        ticks = MaxNLocator(3 if self.scene.for_print else 8, integer=True, min_n_ticks=1)
        axes.figure.colorbar(key, ax=axes, label="level", ticks=ticks).minorticks_off()

    def bar_colours(self, schedule: Schedule) -> Floats:
        scene = self.scene
        levels = scene.oracle_levels if schedule is scene.oracle else scene.levels
        colours: Floats = self._colours[levels[[group.viewers[0] for group in schedule.groups]]]
        return colours
