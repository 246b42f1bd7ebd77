"""The picture's tiles, and every viewer's view on top of them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from tilemcast_env.kernels.arrays import Bools, Floats, Ints
from tilemcast_env.render.scene import Scene

MOST_NUMBERED = 12
_DARKEST_WEIGHT = 4  # and its inverse is white, in every frame alike
_NUMBERS_APART_DEG = 26  # in print, a viewer any closer to a numbered one is only a dot


def draw_tiles(axes: Axes, owners: Ints, colours: Floats, weights: Floats) -> None:
    """`owners` (rows, columns) picks each tile's row of `colours`; -1 is a tile left blank.

    Unequal `weights` lie beneath in grey, which shows around each tile's colour.
    """
    image, label = np.vstack([colours, [0.94] * 3])[owners], "yaw (degrees)"
    if (weights != 1).any():
        grey = (0.65 - 0.35 * np.log(weights) / np.log(_DARKEST_WEIGHT)).clip(0.3, 1)
        is_coloured = np.kron(owners >= 0, np.pad(np.ones((4, 4), bool), 1))[..., None]
        fine = np.kron(np.dstack([image, grey]), np.ones((6, 6, 1)))
        image = np.where(is_coloured, fine[..., :3], fine[..., 3:])
        label += f"; grey: tile weight, {weights.min():.2g} (light) to {weights.max():.2g} (dark)"
    axes.set(xlabel=label, ylabel="pitch (degrees)")
    axes.imshow(image, extent=(-180, 180, -90, 90), interpolation="nearest", aspect="auto")
    if owners.shape[1] <= 90:
        every_tile = np.arange(owners.size).reshape(owners.shape)
        axes.add_collection(LineCollection(_borders(every_tile), colors="w", lw=0.3, alpha=0.5))
    axes.add_collection(LineCollection(_borders(owners), colors="w", lw=1.0))


def tile_centres(chosen: Bools) -> tuple[Floats, Floats]:
    """The yaw and pitch of the tiles that `chosen` (rows, columns) marks."""
    (row, column), (rows, columns) = chosen.nonzero(), chosen.shape
    return -180 + (column + 0.5) * 360 / columns, 90 - (row + 0.5) * 180 / rows


def draw_views(axes: Axes, scene: Scene) -> None:
    viewers = len(scene.gains)
    few = viewers <= MOST_NUMBERED
    outlines = [
        _outline(scene, yaw, pitch) + np.array([turn, 0])
        for yaw, pitch in list(zip(scene.yaw_deg, scene.pitch_deg, strict=True))[:256]
        for turn in (-360, 0, 360)
    ]
    alpha = min(3 / viewers, 0.9) if few else 0.1
    axes.add_collection(LineCollection(outlines, colors="k", lw=1.0, ls="--", alpha=alpha))
    yaws, pitches, numbered = scene.yaw_deg, scene.pitch_deg, np.full(viewers, few)
    for k in range(viewers if few and scene.for_print else 0):
        distances_deg = np.hypot(yaws[:k] - yaws[k], pitches[:k] - pitches[k])
        numbered[k] = (distances_deg[numbered[:k]] > _NUMBERS_APART_DEG).all()
    for shown, size in ((~numbered, 16), (numbered, 130 if scene.for_print else 170)):
        axes.scatter(yaws[shown], pitches[shown], size, "w", ec="k", zorder=3, clip_on=False)
    for k in np.flatnonzero(numbered).tolist():
        axes.text(yaws[k], pitches[k], str(k), ha="center", va="center_baseline", size=9, zorder=4)
    axes.set(xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 90), yticks=(-90, 0, 90))


def _borders(owners: Ints) -> list[Floats]:
    """The edges between tiles that have different owners."""
    rows, columns = owners.shape
    upright = np.argwhere(owners[:, 1:] != owners[:, :-1])[:, None] + [[0, 1], [1, 1]]
    level = np.argwhere(owners[1:] != owners[:-1])[:, None] + [[1, 0], [1, 1]]
    corners = np.concatenate([upright, level])[..., ::-1]
    return list(corners * [360 / columns, -180 / rows] + [-180, 90])


def _outline(scene: Scene, yaw_deg: float, pitch_deg: float) -> Floats:
    """(points, 2): the edge of the field of view, without its margin."""
    scenario = scene.scenario
    along, ones = np.linspace(-1, 1, 24), np.ones(24)
    across = np.concatenate([along, ones, -along, -ones])
    up = np.concatenate([ones, -along, -ones, along])
    half_deg = (scenario.fov_width_deg / 2, scenario.fov_height_deg / 2)
    if scenario.viewport == "rectangle":
        return np.column_stack([yaw_deg + across * half_deg[0], pitch_deg + up * half_deg[1]])
    right, top = np.tan(np.radians(half_deg))
    raised = (1 + 1j * up * top) * np.exp(1j * np.radians(pitch_deg))  # ahead + i upwards
    yaw = np.unwrap(np.arctan2(across * right, raised.real))
    pitch = np.arctan2(raised.imag, np.hypot(across * right, raised.real))
    return np.column_stack([yaw_deg + np.degrees(yaw), np.degrees(pitch)])
