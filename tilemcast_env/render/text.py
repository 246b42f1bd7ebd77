"""A scene as plain text."""

from math import ceil

import numpy as np

from tilemcast_env.render.scene import Scene

_MOST_VIEWERS, _MOST_COLUMNS, _MOST_ROWS = 16, 90, 45


def describe(scene: Scene) -> str:
    scenario, (grid, key) = scene.scenario, scene.tile_marks()
    grid = grid[:: ceil(scenario.rows / _MOST_ROWS), :: ceil(scenario.columns / _MOST_COLUMNS)]

    lines = [scene.heading(), *("".join(row) for row in grid), key, "viewer    yaw  pitch  gain dB"]
    for viewer, gain in enumerate(scene.gains[:_MOST_VIEWERS]):
        angles = f"{scene.yaw_deg[viewer]:6.0f} {scene.pitch_deg[viewer]:6.0f}"
        lines.append(f"{viewer:6} {angles} {10 * np.log10(gain):8.1f}")
    if len(scene.gains) > _MOST_VIEWERS:
        lines.append(f"and {len(scene.gains) - _MOST_VIEWERS} more")
    return "\n".join([*lines, *scene.captions()]) + "\n"
