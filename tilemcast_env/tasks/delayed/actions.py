"""Delayed's action: five numbers for each viewer, relative to its last report.

Zero aims at the reported direction, with margins of 10 degrees and a gain 10 dB below the report.
The aim and the gain follow a hyperbolic sine, which is fine near zero and reaches far at the ends.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env.kernels.arrays import Floats, Floats32, Ints32
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import exp
from tilemcast_env.physics.tiles import nearest_direction

ENTRIES = ("yaw", "pitch", "yaw_margin", "pitch_margin", "gain")
_YAW, _PITCH, _YAW_MARGIN, _PITCH_MARGIN, _GAIN = range(5)
MARGIN_STEP_DEG, MARGINS = 5.0, 8
MOST_MARGIN_DEG = MARGIN_STEP_DEG * (MARGINS - 1)
USUAL_MARGIN_DEG, USUAL_BACK_OFF_DB = 10.0, 10.0
# How far an entry of 1 reaches, and how much its curve bends.
_YAW_CURVE, _PITCH_CURVE, _GAIN_CURVE = (180.0, 4.0), (180.0, 5.0), (100.0, 4.0)
GAIN_REACH_DB = (-_GAIN_CURVE[0] - USUAL_BACK_OFF_DB, _GAIN_CURVE[0] - USUAL_BACK_OFF_DB)
_NATS_PER_DB = math.log(10) / 10


class Plan(NamedTuple):
    """Each is (envs, viewers). Margins are counted in steps."""

    aims: Ints32
    yaw_margins: Ints32
    pitch_margins: Ints32
    gains: Floats


class Grid(NamedTuple):
    """What a plan is held to: the directions, and the channel's range of gains."""

    yaw_deg: Floats
    pitch_deg: Floats
    yaw_directions: int
    pitch_directions: int
    least_gain: float
    most_gain: float


def empty_plan(envs: int, viewers: int) -> Plan:
    aims, yaw_margins, pitch_margins = np.empty((3, envs, viewers), np.int32)
    return Plan(aims, yaw_margins, pitch_margins, np.empty((envs, viewers)))


def action_from_changes(
    yaw_deg: ArrayLike,
    pitch_deg: ArrayLike,
    yaw_margin_deg: ArrayLike,
    pitch_margin_deg: ArrayLike,
    gain_db: ArrayLike,
    shape: tuple[int, ...],
) -> Floats32:
    """(..., viewers x 5), from the margins and from how far aim and gain lie from the last report.

    All five broadcast to `shape`, which is (..., viewers).
    """
    action = np.empty((*shape, len(ENTRIES)), np.float32)
    action[..., _YAW] = _entry((np.asarray(yaw_deg) + 180) % 360 - 180, _YAW_CURVE)
    action[..., _PITCH] = _entry(pitch_deg, _PITCH_CURVE)
    for index, margin_deg in ((_YAW_MARGIN, yaw_margin_deg), (_PITCH_MARGIN, pitch_margin_deg)):
        nearest_deg = MARGIN_STEP_DEG * np.floor(np.divide(margin_deg, MARGIN_STEP_DEG) + 0.5)
        action[..., index] = np.interp(
            nearest_deg, [0, USUAL_MARGIN_DEG, MOST_MARGIN_DEG], [-1, 0, 1]
        )
    action[..., _GAIN] = _entry(np.add(gain_db, USUAL_BACK_OFF_DB), _GAIN_CURVE)
    return action.clip(-1, 1).reshape(*shape[:-1], -1)


def _entry(change: ArrayLike, curve: tuple[float, float]) -> Floats:
    reach, bend = curve
    entry: Floats = np.arcsinh(np.multiply(change, math.sinh(bend) / reach)) / bend
    return entry


@inlined
def _change(entry: float, curve: tuple[float, float]) -> float:
    reach, bend = curve
    growth = exp(bend * min(max(entry, -1.0), 1.0))
    return (0.5 * reach / math.sinh(bend)) * (growth - 1.0 / growth)


@inlined
def _margin_steps(entry: float) -> int:
    span_deg = USUAL_MARGIN_DEG if entry < 0 else MOST_MARGIN_DEG - USUAL_MARGIN_DEG
    margin_deg = USUAL_MARGIN_DEG + span_deg * min(max(entry, -1.0), 1.0)
    return int(margin_deg / MARGIN_STEP_DEG + 0.5)


@kernel
def decode(actions: Floats, directions: Ints32, gains: Floats, grid: Grid, plan: Plan) -> None:
    """Write the plan of `actions`, after the last reported `directions` and `gains`."""
    entries, count = actions.reshape(-1, len(ENTRIES)), gains.size
    reported, reported_gains = directions.reshape(count), gains.reshape(count)
    aims, assumed = plan.aims.reshape(count), plan.gains.reshape(count)
    yaw_margins, pitch_margins = plan.yaw_margins.reshape(count), plan.pitch_margins.reshape(count)
    # Each entry gets a flat array of its own, so that the costly loops vectorise.
    yaw, pitch, yaw_deg, pitch_deg = (
        np.empty(count),
        np.empty(count),
        np.empty(count),
        np.empty(count),
    )
    for i in range(count):
        yaw[i], pitch[i], assumed[i] = entries[i, _YAW], entries[i, _PITCH], entries[i, _GAIN]
        yaw_margins[i] = _margin_steps(entries[i, _YAW_MARGIN])
        pitch_margins[i] = _margin_steps(entries[i, _PITCH_MARGIN])
        direction = np.uint64(reported[i])
        yaw_deg[i], pitch_deg[i] = grid.yaw_deg[direction], grid.pitch_deg[direction]
    for i in range(count):
        aim = (
            yaw_deg[i] + _change(yaw[i], _YAW_CURVE),
            pitch_deg[i] + _change(pitch[i], _PITCH_CURVE),
        )
        aims[i] = nearest_direction(aim[0], aim[1], grid.yaw_directions, grid.pitch_directions)
    for i in range(count):
        factor = exp(_NATS_PER_DB * (_change(assumed[i], _GAIN_CURVE) - USUAL_BACK_OFF_DB))
        assumed[i] = min(max(reported_gains[i] * factor, grid.least_gain), grid.most_gain)
