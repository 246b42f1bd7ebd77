"""A scene as plain text."""

import string
from math import ceil

import numpy as np

from tilemcast_env.render.scene import Scene

_MOST_VIEWERS, _MOST_COLUMNS, _MOST_ROWS = 16, 90, 45


def _members(viewers: tuple[int, ...]) -> str:
    return "+".join(map(str, viewers)) if len(viewers) <= 8 else f"({len(viewers)} viewers)"


def describe(scene: Scene) -> str:
    scenario, groups = scene.scenario, scene.oracle.groups
    if len(groups) <= len(string.ascii_uppercase):
        marks = list(string.ascii_uppercase[: len(groups)])
        key = "  ".join(f"{m}={_members(g.viewers)}" for m, g in zip(marks, groups, strict=True))
    else:
        marks = [str(n) if (n := len(group.viewers)) < 10 else "#" for group in groups]
        key = f"{len(groups)} groups; a digit counts a tile's viewers, and # is 10 or more"
    grid = np.full((scenario.rows, scenario.columns), ".")
    for mark, group in zip(marks, groups, strict=True):
        grid.flat[list(group.tiles)] = mark
    grid = grid[:: ceil(scenario.rows / _MOST_ROWS), :: ceil(scenario.columns / _MOST_COLUMNS)]

    lines = [scene.heading(), *("".join(row) for row in grid), key, "viewer    yaw  pitch  gain dB"]
    for viewer, gain in enumerate(scene.gains[:_MOST_VIEWERS]):
        angles = f"{scene.yaw_deg[viewer]:6.0f} {scene.pitch_deg[viewer]:6.0f}"
        lines.append(f"{viewer:6} {angles} {10 * np.log10(gain):8.1f}")
    if len(scene.gains) > _MOST_VIEWERS:
        lines.append(f"and {len(scene.gains) - _MOST_VIEWERS} more")
    return "\n".join([*lines, *scene.captions()]) + "\n"
