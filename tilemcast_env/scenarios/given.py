"""Views and gains that a user gives to `reset(options=)`, in place of drawn ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints32
from tilemcast_env.physics import power
from tilemcast_env.scenarios.world import World

OPTION_KEYS = ("yaw_deg", "pitch_deg", "gains")


@dataclass(frozen=True, eq=False)
class GivenFrames:
    """Each is (frames, viewers), or (1, viewers) if it never changes, or None if it is drawn."""

    directions: Ints32 | None
    gains: Floats | None


def given_frames(
    world: World, options: Mapping[str, Any], envs: int | None, top_rate_bps: float
) -> list[GivenFrames] | None:
    """One for each env, or None if the options give no frames. `envs` is None for a single env."""
    tables = {
        key: _by_env(world, key, options[key], envs)
        for key in OPTION_KEYS
        if options.get(key) is not None
    }
    if not tables:
        return None
    if ("yaw_deg" in tables) != ("pitch_deg" in tables):
        raise ValueError("options must give yaw_deg and pitch_deg together")
    directions = gains = None
    if "yaw_deg" in tables:
        directions = world.geometry.snap(tables["yaw_deg"], tables["pitch_deg"])
    if "gains" in tables:
        gains = checks.within("gains", tables["gains"], power.MIN_GAIN, power.MAX_GAIN).copy()
        world.must_hold_energies("with these gains, the rate", top_rate_bps, gains.min())
    return [
        GivenFrames(
            None if directions is None else directions[env % len(directions)],
            None if gains is None else gains[env % len(gains)],
        )
        for env in range(envs or 1)
    ]


def _by_env(world: World, key: str, values: Any, envs: int | None) -> Floats:
    """(envs or 1, frames or 1, viewers)."""
    table = checks.real_array(key, values)
    frames, viewers = world.scenario.frames, world.scenario.viewers
    shapes: list[tuple[int, ...]] = [(frames, viewers), (1, viewers), (viewers,)]
    wanted = f"(frames, viewers) = {shapes[0]}"
    if envs is not None:
        shapes += [(envs, frames, viewers), (envs, 1, viewers)]
        wanted += f", or {(envs, frames, viewers)} with one for each env"
    if table.shape not in shapes:
        raise ValueError(f"{key} must have shape {wanted}, not {table.shape}")
    return np.array(table, ndmin=3, copy=None)
