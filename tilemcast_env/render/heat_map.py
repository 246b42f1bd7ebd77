"""Where the viewers of a video looked, over the equirectangular picture."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.render.style import new_figure
from tilemcast_env.traces import HeadTraces

_CELL_DEG = 5


def viewing_share(heads: HeadTraces) -> Floats:
    """The share of recorded frames with the view's centre in each cell, top row first."""
    counts, _, _ = np.histogram2d(
        -heads.pitch_deg[heads.recorded],
        heads.yaw_deg[heads.recorded],
        bins=(180 // _CELL_DEG, 360 // _CELL_DEG),
        range=((-90, 90), (-180, 180)),
    )
    return counts / float(heads.recorded.sum())


def heat_map(heads: HeadTraces) -> Figure:
    percent = np.ma.masked_equal(100 * viewing_share(heads), 0)
    figure = new_figure(9, 4.5, layout="compressed")
    axes = figure.add_subplot()
    # A log scale, since most time goes to a few cells and would hide the rest.
    image = axes.imshow(
        percent,
        extent=(-180, 180, -90, 90),
        cmap=colormaps["viridis"].with_extremes(bad="0.93"),
        norm=LogNorm(min(percent.min(), percent.max() / 10), percent.max()),
        interpolation="nearest",
    )
    axes.set(xticks=range(-180, 181, 60), yticks=range(-90, 91, 30))
    axes.set(xlabel="yaw (degrees, to the right)", ylabel="pitch (degrees, upwards)")
    viewers = f"{len(heads.viewers)} viewers" if len(heads.viewers) > 1 else "1 viewer"
    video = "" if heads.video is None else f" in video {heads.video[:40]}"
    if len(set(heads.videos)) > 1:
        video = f" in {len(set(heads.videos))} videos"
    duration_s = (len(heads.recorded) - 1) * heads.frame_s
    axes.set_title(f"Where {viewers} looked{video} ({duration_s:g} s)", parse_math=False)
    label = f"% of recorded time in a {_CELL_DEG}° cell (grey: none)"
    figure.colorbar(image, label=label, format="{x:g}", pad=0.02)
    return figure
