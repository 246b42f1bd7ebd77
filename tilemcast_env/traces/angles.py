"""Yaw in [-180, 180), growing to the right; pitch in [-90, 90], growing upwards."""

import numpy as np

from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.traces.options import Axes

# Which of x, y and z lie across, upright and along the view; and how a turn about the upright
# axis, and one about the axis across, compare in sign with Unity's.
_AXES = {
    "unity": ([0, 1, 2], 1, 1),
    "openxr": ([0, 1, 2], -1, -1),
    "unreal": ([1, 2, 0], 1, 1),
    "ros": ([1, 2, 0], -1, 1),
}


def wrap_deg(angle_deg: Floats) -> Floats:
    """Angles wrapped into [-180, 180). Those already there are unchanged to the last bit."""
    wrapped = (angle_deg + 180) % 360 - 180
    wrapped = np.where(wrapped >= 180, -180.0, wrapped)  # the remainder can round up to 360
    return np.where((angle_deg >= -180) & (angle_deg < 180), angle_deg, wrapped)


def direction_deg(right: Floats, up: Floats, ahead: Floats) -> Floats:
    """Yaw and pitch of view vectors, (samples, 2)."""
    yaw, pitch = np.arctan2(right, ahead), np.arctan2(up, np.hypot(right, ahead))
    return np.column_stack([np.degrees(yaw), np.degrees(pitch)])


def is_unit_length(vectors: Floats) -> Bools:
    """True for rows of length 1, with room for numbers rounded to two decimals."""
    length: Floats = np.hypot.reduce(vectors, axis=1)
    return np.abs(length - 1) < 0.02


def normalised(vectors: Floats) -> Floats:
    """Rows scaled to length 1. A row far from that length is damaged, and becomes NaN."""
    length = np.where(is_unit_length(vectors), np.hypot.reduce(vectors, axis=1), np.nan)
    return vectors / length[:, None]


def quaternion_direction_deg(xyzw: Floats, axes: Axes) -> Floats:
    """Yaw and pitch of a head's rotations, (samples, 2)."""
    order, yaw_sign, pitch_sign = _AXES[axes]
    x, y, z, w = normalised(xyzw).T[[*order, 3]]
    return direction_deg(
        right=yaw_sign * 2 * (x * z + y * w),
        up=pitch_sign * 2 * (y * z - x * w),
        ahead=1 - 2 * (x * x + y * y),
    )
