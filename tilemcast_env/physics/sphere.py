"""What a pinhole view sees of the sphere, exactly and without sampling.

The view is a convex spherical polygon, and a column of tiles is a wedge between two meridians.
Their overlap is convex too, so within a column the view covers one unbroken range of pitch. That
range ends at a corner of the overlap, or where one of its edges bulges towards a pole.

Vectors are (x, y, z): to the right, upwards, and ahead at the view's own yaw.
"""

import math

import numpy as np

from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.kernels.compiled import inlined, kernel

# Wedges are narrowed by this, so that a view which only touches a meridian does not cross it.
_BORDER_RAD = 1e-11


@kernel
def seen_pitch_range(
    centres_deg: Floats, column_deg: float, pitch_deg: Floats, width_deg: float, height_deg: float
) -> Floats:
    """(2, pitches, columns): the lowest and the highest pitch seen; low > high where none is.

    `centres_deg` holds the yaw of each column's centre less the view's yaw.
    """
    seen = np.full((2, len(pitch_deg), len(centres_deg)), np.inf)
    low, high = seen[0], seen[1]
    high[:] = -np.inf
    view, half_cut, overlap = np.empty((3, 8, 3))
    half_rad = math.radians(column_deg / 2) - _BORDER_RAD
    for p in range(len(pitch_deg)):
        _corners(math.radians(pitch_deg[p]), width_deg, height_deg, view)
        for c in range(len(centres_deg)):
            # A single column is no convex wedge, so it is taken as two halves.
            for half in range(2 if column_deg > 180 else 1):
                centre_rad = math.radians(centres_deg[c]) + half * math.pi
                left = centre_rad - min(half_rad, math.pi / 2)
                right = centre_rad + min(half_rad, math.pi / 2)
                corners = _cut(view, 4, math.cos(left), -math.sin(left), half_cut)
                corners = _cut(half_cut, corners, -math.cos(right), math.sin(right), overlap)
                if _has_area(overlap, corners):
                    for i in range(corners):
                        lowest, highest = _edge_range(overlap[i], overlap[(i + 1) % corners])
                        low[p, c] = min(low[p, c], lowest)
                        high[p, c] = max(high[p, c], highest)
    return seen


@inlined
def _corners(pitch_rad: float, width_deg: float, height_deg: float, view: Floats) -> None:
    right, up = math.tan(math.radians(width_deg / 2)), math.tan(math.radians(height_deg / 2))
    for i, (x, y) in enumerate(((-right, up), (right, up), (right, -up), (-right, -up))):
        view[i, 0] = x
        view[i, 1] = y * math.cos(pitch_rad) + math.sin(pitch_rad)
        view[i, 2] = math.cos(pitch_rad) - y * math.sin(pitch_rad)


@inlined
def _cut(polygon: Floats, corners: int, normal_x: float, normal_z: float, kept: Floats) -> int:
    """Keep the part of a polygon on one side of a meridian's plane. Returns its corners."""
    count = 0
    for i in range(corners):
        j = (i + 1) % corners
        here = polygon[i, 0] * normal_x + polygon[i, 2] * normal_z
        there = polygon[j, 0] * normal_x + polygon[j, 2] * normal_z
        if here > 0:
            for axis in range(3):
                kept[count, axis] = polygon[i, axis]
            count += 1
        if (here > 0) != (there > 0):
            for axis in range(3):
                change = polygon[j, axis] - polygon[i, axis]
                kept[count, axis] = polygon[i, axis] + change * here / (here - there)
            count += 1
    return count


@inlined
def _has_area(polygon: Floats, corners: int) -> bool:
    """False where the overlap is one point, as when the view's edge runs through a pole."""
    for i in range(1, corners):
        for axis in range(3):
            if abs(polygon[i, axis] - polygon[0, axis]) > _BORDER_RAD:
                return True
    return False


@inlined
def _edge_range(a: Floats, b: Floats) -> tuple[float, float]:
    """The range of pitch along the great circle from `a` to `b`, leaving `b` to the next edge."""
    lowest = highest = math.degrees(math.atan2(a[1], math.hypot(a[0], a[2])))
    normal_x = a[1] * b[2] - a[2] * b[1]
    normal_y = a[2] * b[0] - a[0] * b[2]
    normal_z = a[0] * b[1] - a[1] * b[0]
    climb_at_a = normal_z * a[0] - normal_x * a[2]
    climb_at_b = normal_z * b[0] - normal_x * b[2]
    level = math.hypot(normal_x, normal_z)
    if climb_at_a * climb_at_b < 0 and level > _BORDER_RAD:
        apex = math.degrees(math.atan2(level, abs(normal_y)))
        if climb_at_a > 0:
            highest = apex
        else:
            lowest = -apex
    return lowest, highest
