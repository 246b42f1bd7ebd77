"""The picture in which a colour is a multicast group."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics.groups import Group
from tilemcast_env.render.picture import Painter
from tilemcast_env.render.scene import Scene
from tilemcast_env.render.style import COLOURS
from tilemcast_env.render.tile_map import MOST_NUMBERED, draw_tiles, draw_views
from tilemcast_env.scenarios.one_frame import Schedule

_GROUP_COLOURS = to_rgba_array(COLOURS[:7])[:, :3]
_FEW_VIEWERS = 3  # they form at most seven groups, so each can keep a colour of its own
_GREY, _LIGHT_GREY = [0.6] * 3, [0.8] * 3


class GroupPainter(Painter[Scene]):
    """In a crowd, groups with one weakest viewer share a colour, as they share a rate."""

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._is_few = len(scene.gains) <= _FEW_VIEWERS
        loaded = sorted({self._weakest(group) for group in scene.oracle.groups}, key=scene.rank)
        shades = colormaps["viridis"](np.linspace(0.22, 0.97, len(loaded)))[:, :3]
        self._by_viewer = dict(zip(loaded, shades, strict=True))

    def _weakest(self, group: Group) -> int:
        return min(group.viewers, key=self.scene.rank)

    def draw_map(self, axes: Axes) -> None:
        scene, groups = self.scene, self.scene.oracle.groups
        draw_tiles(axes, scene.tile_groups(), self.bar_colours(scene.oracle), scene.tile_weights)
        draw_views(axes, scene)
        title = f"Tiles in {len(groups)} multicast {'group' if len(groups) == 1 else 'groups'}"
        title += "" if self._is_few else ", coloured by weakest viewer"
        title += "; dashed: views" if len(scene.gains) <= MOST_NUMBERED else "; dots: viewers"
        axes.set_title(title, loc="left", size=11)

    def draw_channels(self, axes: Axes) -> None:
        viewers = range(len(self.scene.gains))
        colours = [_GREY if self._is_few else self._by_viewer.get(k, _LIGHT_GREY) for k in viewers]
        self.draw_gains(axes, np.array(colours))
        title = "Channels" if self._is_few else "Channels; grey: weakest in no group"
        axes.set_title(title, loc="left", size=11)

    def bar_colours(self, schedule: Schedule) -> Floats:
        groups = schedule.groups
        if self._is_few:
            return _GROUP_COLOURS[[sum(2**k for k in group.viewers) - 1 for group in groups]]
        return np.array([self._by_viewer.get(self._weakest(group), _GREY) for group in groups])

    def bar_label(self, group: Group) -> str:
        return super().bar_label(group) if self._is_few else ""
