"""Lemma 5: the highest rate that no state can push past an energy limit.

D* = B log2(1 + E_limit min H / (n0 T)) / (the largest union of K views)

With tile sizes, each tile counts with its greatest weight in any chunk. That bounds every frame.
"""

import math
import warnings
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats
from tilemcast_env.physics import power
from tilemcast_env.physics.coverage import largest_union
from tilemcast_env.scenarios.loading import ScenarioLike
from tilemcast_env.scenarios.world import World, make_world


@dataclass(frozen=True)
class SafeRate:
    """The highest outage-free rate and the worst frame that sets it, as `safe_rate` returns them.

    Attributes:
        rate_bps: that rate of one tile in bit/s, or a safe rate below it if not `exact`.
        level: the index of the highest rate of `ladder_bps` that it allows; None if it allows none.
        tiles: the most tiles that one frame can send, or a proven upper bound on that. With
            `tile_sizes` it is a sum of weights.
        exact: False if `tiles` is only a bound, since the search reached its limit or no one chunk
            of the video gives the worst frame's tiles their greatest weights.
        yaw_deg: (viewers,), in the worst frame found. It sends `tiles` tiles if `exact`.
        pitch_deg: (viewers,), likewise.
        gains: (viewers,), all the channel's lowest linear power gain.

    Example:
        >>> tm.safe_rate("paper").exact
        True
    """

    rate_bps: float
    level: int | None
    tiles: float
    exact: bool
    yaw_deg: Floats
    pitch_deg: Floats
    gains: Floats


def safe_rate(
    scenario: "ScenarioLike | World",
    energy_limit_j: float | None = None,
    *,
    scheme: str = "optimal",
    time_limit_s: float | None = None,
) -> SafeRate:
    """The highest encoding rate at which no frame can exceed an energy limit, and the worst frame.

    This solves the paper's Problem 3. `solve_frame` gives any frame's times and powers at the rate.

    Args:
        scenario: anything that `load_scenario` takes. An env brings its `channel_model` along.
        energy_limit_j: the most that one frame may spend, in joules; by default the scenario's.
        scheme: `optimal`, `unicast`, or `equal_per_tile`, which ties with `optimal`.
        time_limit_s: seconds to search for the worst frame before settling for a bound. By default
            the search is limited by a count, so that every run gives the same result.

    Returns:
        A `SafeRate`, with `rate_bps`, `level`, `tiles`, `exact`, `yaw_deg`, `pitch_deg`, `gains`.

    Example:
        >>> tm.safe_rate("paper", energy_limit_j=0.1).level
        3
    """
    checks.one_of("scheme", scheme, ("optimal", "unicast", "equal_per_tile"))
    if time_limit_s is not None:
        time_limit_s = checks.positive_number("time_limit_s", time_limit_s)
    world = make_world(scenario)
    settings, min_gain = world.scenario, world.gain_range.low
    if min_gain == power.MIN_GAIN:
        raise ValueError("the highest safe rate needs the channel_model's min_gain attribute")
    limit_j = checks.positive_number(
        "energy_limit_j", settings.energy_limit_j if energy_limit_j is None else energy_limit_j
    )
    greatest = world.tile_weights.max(axis=0)
    copies = settings.viewers if scheme == "unicast" else 1  # each viewer is then served alone
    worst = largest_union(
        world.geometry, settings.viewers // copies, time_limit_s, greatest.tobytes()
    )
    tiles, directions = copies * worst.tiles, np.array(worst.directions * copies)
    is_sent = world.geometry.needs(np.unique(directions)).any(axis=0)
    is_attained = bool((world.tile_weights == greatest)[:, is_sent].all(axis=1).any())

    log_snr = math.log(limit_j) + math.log(min_gain / (settings.noise_w * settings.frame_s))
    bits_per_hz = float(np.logaddexp(0, log_snr)) / math.log(2)
    rate_bps = settings.bandwidth_hz * bits_per_hz / tiles
    allowed = bisect_right(settings.ladder_bps, rate_bps)
    return SafeRate(
        rate_bps,
        allowed - 1 if allowed else None,
        tiles if world.videos else int(tiles),
        worst.exact and is_attained,
        *world.geometry.angles_deg(directions),
        np.full(settings.viewers, min_gain),
    )


def max_rate(
    scenario: ScenarioLike,
    energy_limit_j: float | None = None,
    *,
    scheme: str = "optimal",
    time_limit_s: float | None = None,
) -> float:
    """The highest encoding rate at which no frame can exceed an energy limit (Lemma 5).

    Args:
        scenario: anything that `load_scenario` takes. An env brings its `channel_model` along.
        energy_limit_j: the most that one frame may spend, in joules; by default the scenario's.
        scheme: `optimal`, `unicast`, or `equal_per_tile`, which ties with `optimal`.
        time_limit_s: seconds to search for the worst frame before settling for a bound. By default
            the search is limited by a count, so that every run gives the same result.

    Returns:
        The `rate_bps` of `safe_rate`, for one tile. It warns if that is only a safe lower bound.

    Example:
        >>> round(tm.max_rate("paper", energy_limit_j=0.1))
        271778
    """
    safe = safe_rate(scenario, energy_limit_j, scheme=scheme, time_limit_s=time_limit_s)
    if not safe.exact:
        warnings.warn(
            "the grid is too fine, or tile sizes vary, so the largest union is unknown. The rate "
            f"rests on a proven upper bound of {safe.tiles:g} tiles: it is safe, but may be low",
            stacklevel=2,
        )
    return safe.rate_bps
