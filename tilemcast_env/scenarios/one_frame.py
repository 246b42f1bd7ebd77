"""One frame of a scenario, from angles and gains."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Bools, Floats
from tilemcast_env.physics import power
from tilemcast_env.physics.allocation import solve
from tilemcast_env.physics.groups import Group, group_sizes, partition
from tilemcast_env.physics.schemes import SCHEMES, shared_times_s
from tilemcast_env.physics.sizes import on_grid
from tilemcast_env.scenarios.loading import ScenarioLike, load_scenario
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.scenarios.videos import Videos


@dataclass(frozen=True)
class Schedule:
    """The multicast transmissions of one frame, as `solve_frame` returns them.

    Attributes:
        groups: a `Group` for each transmission, with its `viewers` and `tiles`.
        time_s: (groups,), each one's TDMA time in seconds.
        power_w: (groups,), each one's transmit power in watts.
        energy_j: the frame's energy in joules.

    Example:
        >>> print(tm.solve_frame("cell", [0, 60], [0, 10], [1e-11, 1e-10]).time_s.round(3))
        [0.033 0.046 0.022]
    """

    groups: list[Group]
    time_s: Floats
    power_w: Floats
    energy_j: float


def needed_tiles(scenario: ScenarioLike, yaw_deg: ArrayLike, pitch_deg: ArrayLike) -> Bools:
    """The tiles that a viewer needs: those that its field of view touches, with the margin.

    Args:
        scenario: anything that `load_scenario` takes. Angles snap to its grid of directions.
        yaw_deg: (...), in degrees to the right of the picture's centre.
        pitch_deg: (...), in degrees upwards, from -90 to 90.

    Returns:
        A bool array (..., rows, columns). Rows count from the top, and columns from yaw -180.

    Example:
        >>> print(tm.needed_tiles("cell", [0, 60], [0, 40]).sum(axis=(1, 2)))
        [132 120]
    """
    geometry = load_scenario(scenario)._geometry
    return geometry.needs(geometry.snap(yaw_deg, pitch_deg))


def solve_frame(
    scenario: ScenarioLike,
    yaw_deg: ArrayLike,
    pitch_deg: ArrayLike,
    gains: ArrayLike,
    *,
    scheme: str = "optimal",
    rate_bps: float | None = None,
    tile_weights: ArrayLike | None = None,
) -> Schedule:
    """The multicast groups, TDMA times, powers and energy of one frame; by default the optimum.

    Args:
        scenario: anything that `load_scenario` takes. Its number of viewers plays no part.
        yaw_deg: (viewers,), in degrees to the right of the picture's centre.
        pitch_deg: (viewers,), in degrees upwards, from -90 to 90.
        gains: (viewers,), linear channel power gains.
        scheme: `optimal`; `unicast`, which sends each viewer its own copy at optimal times; or
            `equal_per_tile` or `equal_per_group`, which give each of those the same time.
        rate_bps: the encoding rate of one tile in bit/s, if not the scenario's.
        tile_weights: (rows, columns), each tile's rate over that rate, as in `state.tile_weights`.
            Weights on another grid are averaged by area. By default they are the scenario's.

    Returns:
        A `Schedule`, with `groups`, `time_s`, `power_w` and `energy_j`.

    Example:
        >>> print(round(tm.solve_frame("cell", [0, 60], [0, 10], [1e-11, 1e-10]).energy_j, 4))
        0.0085
    """
    settings = load_scenario(scenario)
    checks.one_of("scheme", scheme, SCHEMES)
    rate = settings.rate_bps if rate_bps is None else checks.positive_number("rate_bps", rate_bps)
    yaw, pitch, gain = checked_frame(yaw_deg, pitch_deg, gains)
    needs, weights = (
        needed_tiles(settings, yaw, pitch),
        checked_weights(settings, scenario, tile_weights),
    )
    if scheme == "unicast":
        groups = [Group((k,), tuple(np.flatnonzero(n).tolist())) for k, n in enumerate(needs)]
    else:
        groups = partition(needs)
    tiles = group_sizes(groups, weights)
    if scheme in ("optimal", "unicast"):
        link = settings.model_dump(include={"bandwidth_hz", "frame_s", "noise_w"})
        best = solve(tiles, _weakest_gains(groups, gain), rate_bps=rate, **link)
        return Schedule(groups, best.time_s, best.power_w, float(best.energy_j))
    shares = tiles if scheme == "equal_per_tile" else np.ones(len(groups))
    schedule = timed_schedule(settings, groups, gain, tiles, shares, rate)
    if schedule.energy_j >= power.MAX_ENERGY_J:
        raise ValueError(f"the energy of {scheme} overflows a float at rate_bps {rate:g}")
    return schedule


def checked_frame(
    yaw_deg: ArrayLike, pitch_deg: ArrayLike, gains: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    yaw, pitch, gain = np.atleast_1d(
        checks.real_array("yaw_deg", yaw_deg),
        checks.real_array("pitch_deg", pitch_deg),
        checks.within("gains", gains, power.MIN_GAIN, power.MAX_GAIN),
    )
    if not yaw.shape == pitch.shape == gain.shape or gain.ndim != 1 or not gain.size:
        raise ValueError(
            "yaw_deg, pitch_deg and gains need one value for each viewer, but have shapes "
            f"{yaw.shape}, {pitch.shape} and {gain.shape}"
        )
    return yaw, pitch, gain


def checked_weights(settings: Scenario, source: object, tile_weights: ArrayLike | None) -> Floats:
    """(rows, columns): one frame's weights. `source` is what the settings were loaded from."""
    grid = (settings.rows, settings.columns)
    if tile_weights is None:
        by_chunk = np.ones((1, *grid))
        if settings.tile_sizes:  # an env has read them already, and the file may have changed
            world = getattr(getattr(source, "unwrapped", None), "world", None)
            by_chunk = world.tile_weights if world else Videos(settings, None).weights
        if len(by_chunk) > 1:
            raise ValueError(
                f"tile_sizes has {len(by_chunk)} chunks, and a frame lies in one. Give its "
                "tile_weights, such as an env's state.tile_weights, or a file with one chunk"
            )
        return np.asarray(by_chunk[0])
    # Past this, a sum of weights would not be exact.
    weights = checks.within("tile_weights", tile_weights, 1e-300, 2**33 / np.prod(grid))
    if weights.ndim != 2 or not weights.size or weights.shape == grid[::-1] != grid:
        raise ValueError(f"tile_weights must be (rows, columns) = {grid}, not {weights.shape}")
    return on_grid(weights, *grid)


def timed_schedule(
    scenario: Scenario,
    groups: list[Group],
    gains: Floats,
    tiles: Floats,
    shares: Floats,
    rate_bps: float,
) -> Schedule:
    """Times in proportion to `shares`, with Lemma 1's powers. `tiles` are the groups' sizes."""
    weakest, time_s = _weakest_gains(groups, gains), shared_times_s(shares, scenario.frame_s)
    nats = power.nats_per_tile(rate_bps, scenario.bandwidth_hz)
    [power_w] = power.powers_w(
        tiles[None], weakest[None], time_s[None], nats, scenario.noise_w, scenario.frame_s
    )
    with np.errstate(over="ignore"):
        return Schedule(groups, time_s, power_w, min(float(time_s @ power_w), power.MAX_ENERGY_J))


def _weakest_gains(groups: list[Group], gains: Floats) -> Floats:
    return np.array([gains[list(group.viewers)].min() for group in groups])
