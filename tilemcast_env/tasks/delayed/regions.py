"""The tiles of a viewport that is widened by any pair of margins."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Words
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.physics.tiles import Geometry, build_tile_masks
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.tasks.delayed.actions import MARGIN_STEP_DEG, MARGINS, Plan

_WIDEST_PINHOLE_DEG = 179.0


def bare_geometry(scenario: Scenario) -> Geometry:
    """Of the true view, with no margin."""
    size = {"width_deg": scenario.fov_width_deg, "height_deg": scenario.fov_height_deg}
    return replace(scenario._geometry, **size)  # type: ignore[arg-type]


def region_masks(bare: Geometry, plan: Plan) -> Words:
    """(envs, viewers, words)."""
    if bare.viewport == "sphere":
        return _sphere_tables(bare).masks(plan)
    columns, rows = _rectangle_tables(bare)
    masks = np.empty((*plan.aims.shape, rows.shape[-1]), np.uint64)
    _cross(plan, columns, rows, masks)
    return masks


@lru_cache(maxsize=4)
def _rectangle_tables(bare: Geometry) -> tuple[Words, Words]:
    """Each (margins, angles, words): columns depend on yaw alone, and rows on pitch."""
    added_deg = 2 * MARGIN_STEP_DEG * np.arange(MARGINS)
    strips = replace(bare, pitch_directions=1, height_deg=360)
    bands = replace(bare, yaw_directions=1, width_deg=720)
    columns = [build_tile_masks(replace(strips, width_deg=bare.width_deg + d)) for d in added_deg]
    rows = [build_tile_masks(replace(bands, height_deg=bare.height_deg + d)) for d in added_deg]
    return np.array(columns), np.array(rows)


@kernel
def _cross(plan: Plan, columns: Words, rows: Words, masks: Words) -> None:
    down = np.uint32(rows.shape[1])
    for env in range(len(masks)):
        for viewer in range(masks.shape[1]):
            aim = np.uint32(plan.aims[env, viewer])
            strip = columns[np.uint64(plan.yaw_margins[env, viewer]), aim // down]
            band = rows[np.uint64(plan.pitch_margins[env, viewer]), aim % down]
            for word in range(len(band)):
                masks[env, viewer, word] = strip[word] & band[word]


class _SphereTables:
    """A table for each pair of margins, built when a plan first uses it."""

    def __init__(self, bare: Geometry) -> None:
        shape = (MARGINS, MARGINS, bare.directions, -(-bare.tiles // 64))
        checks.must_fit_in_memory("the sphere viewport's margins", 8 * float(np.prod(shape)))
        self._bare, self._tables = bare, np.zeros(shape, np.uint64)
        self._is_built = np.zeros(shape[:2], bool)

    def masks(self, plan: Plan) -> Words:
        margins = (plan.yaw_margins, plan.pitch_margins)
        missing = ~self._is_built[margins]
        for pair in set(zip(*(steps[missing].tolist() for steps in margins), strict=True)):
            sizes_deg = (self._bare.width_deg, self._bare.height_deg)
            width_deg, height_deg = (
                max(min(size + 2 * MARGIN_STEP_DEG * steps, _WIDEST_PINHOLE_DEG), size)
                for size, steps in zip(sizes_deg, pair, strict=True)
            )
            widened = replace(self._bare, width_deg=width_deg, height_deg=height_deg)
            self._tables[pair], self._is_built[pair] = build_tile_masks(widened), True
        masks: Words = self._tables[(*margins, plan.aims)]
        return masks


_sphere_tables = lru_cache(maxsize=2)(_SphereTables)
