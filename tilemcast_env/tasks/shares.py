"""How an action divides a frame's time.

Each entry of the action is a *tilt*. Its share of the time is in proportion to its tiles, times
exp(scale x tilt).
"""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from tilemcast_env import checks
from tilemcast_env.kernels.arrays import Floats, Ints
from tilemcast_env.kernels.threads import run_in_parts
from tilemcast_env.physics import power
from tilemcast_env.physics.allocation import allocate
from tilemcast_env.physics.groups import Group, group_sizes, group_table
from tilemcast_env.scenarios.feed import Feed
from tilemcast_env.scenarios.one_frame import Schedule, timed_schedule
from tilemcast_env.scenarios.views import smallest_view
from tilemcast_env.scenarios.world import World
from tilemcast_env.tasks.viewer_energy import transmissions

MOST_GROUP_VIEWERS = 10
_MOST_DEFAULT_SCALE, _MOST_SCALE = 3.0, 100.0
_ASSUMED_GAIN_SPREAD = 1e6
# With tile sizes a light frame may need more than the default scale. So small a loss is no news.
_SLIGHT_LOSS = 0.01


def default_action_scale(world: World, nats: float) -> float:
    """The least scale, to two decimals, that reaches the optimum in every possible frame.

    The weakest viewer always carries a whole view. Shares differ most from equal time per tile when
    that view is the smallest, its gain the lowest, and a sliver is left for the highest gain.
    Head traces and tile sizes play no part, so that an agent's actions mean the same on any.
    """
    low, high = world.gain_range
    if low == power.MIN_GAIN or high == power.MAX_GAIN:
        low, high = 1.0, _ASSUMED_GAIN_SPREAD
    slow = nats * smallest_view(world.scenario.views, world.geometry)
    log_ratio = math.log(_sliver_efficiency(slow, high / low) / slow)
    return min(max(math.ceil(50 * log_ratio), 1) / 100, _MOST_DEFAULT_SCALE)


def _sliver_efficiency(efficiency: float, gain_ratio: float) -> float:
    """By Lemma 2, that of a gain `gain_ratio` times higher at the same price of time.

    It is found by bisection in plain Python, so that making an env compiles no solver for it.
    """

    def log_price(x: float) -> float:
        remainder = math.expm1(-x) + x if x > 1e-4 else x * x * (0.5 - x / 6)
        return x + math.log(remainder)

    target = log_price(efficiency) + math.log(gain_ratio)
    low, high = efficiency, efficiency * math.sqrt(gain_ratio)
    for _ in range(60):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if log_price(middle) < target else (low, middle)
    return low


class Shares:
    """One entry for each viewer; or, `by_group`, for each non-empty set of viewers."""

    def __init__(self, feed: Feed, by_group: bool, scale: float | None, least_nats: float) -> None:
        viewers = feed.world.scenario.viewers
        if by_group and viewers > MOST_GROUP_VIEWERS:
            raise ValueError(
                f"action='group' serves up to {MOST_GROUP_VIEWERS} viewers, not {viewers}. "
                "action='viewer' reaches the same optimum for any number"
            )
        if scale is None:
            scale = default_action_scale(feed.world, least_nats)
        self.scale = checks.positive_number("action_scale", scale)
        checks.within("action_scale", scale, 1e-6, _MOST_SCALE)
        self.by_group = by_group
        self.size = 2**viewers - 1 if by_group else viewers
        self._feed = feed
        self._has_warned = False

    def _tables(self) -> tuple[Ints, Floats, Floats]:
        """The present frames: row numbers into tables of tiles and gains, by entry."""
        feed = self._feed
        if not self.by_group:
            return feed.state_index, feed.loads, feed.gains
        groups = group_table(feed.world.masks, feed.table.take(feed.state_index))
        tiles, gains = np.zeros((feed.envs, self.size)), np.ones((feed.envs, self.size))
        rows, places = np.nonzero(groups.tiles)
        entries = groups.members[rows, places] - 1  # see `_entry`
        tiles[rows, entries] = groups.tiles[rows, places]
        gains[rows, entries] = groups.gains[rows, places]
        return np.arange(feed.envs), tiles, gains

    def spend(self, tilts: Floats, nats: Floats, energy_j: Floats) -> None:
        """Write the energy of (envs, size) actions at `nats` (envs,) a tile."""
        states, tiles, gains = self._tables()
        shared = (tiles, gains, self.scale, *self._feed.world.link)
        run_in_parts(power.spend, (states, tilts, nats, energy_j), shared, self.size)

    def sent(self, tilts: Floats, nats: Floats) -> Floats:
        """(3, envs, viewers): the `transmissions` that `spend` makes for each viewer's gain."""
        states, tiles, gains = self._tables()
        by_entry = self.sent_in(tiles[states], gains[states], nats, tilts)
        if not self.by_group:
            return by_entry
        own_gains = self._feed.gains[self._feed.state_index]
        envs, entries = tiles.nonzero()
        is_member = (entries[:, None] + 1) >> np.arange(own_gains.shape[1]) & 1
        weakest = np.where(is_member, own_gains[envs], np.inf).argmin(axis=1)
        by_viewer = np.zeros((3, *own_gains.shape))
        for join, own, each in zip((np.add, np.add, np.maximum), by_viewer, by_entry, strict=True):
            join.at(own, (envs, weakest), each[envs, entries])
        return by_viewer

    def sent_in(self, tiles: Floats, gains: Floats, nats: Floats, tilts: Floats) -> Floats:
        """(3, frames, size): the `transmissions` of each entry, in any frames."""
        times = tiles * np.exp(self.scale * tilts.clip(-1, 1))
        return transmissions(tiles, gains, nats, self._feed.world.link, times)

    def best(self, nats: Floats, stacklevel: int = 4) -> Floats:
        """(envs, size): the actions that give Lemma 2's times, centred in the Box."""
        states, tiles, gains = self._tables()
        tiles = tiles[states]
        optimum = allocate(tiles, gains[states], nats, *self._feed.world.link)
        unclipped = self._centred_tilts(tiles, optimum.time_s)
        needed, tilts = self.scale * float(abs(unclipped).max()), unclipped.clip(-1, 1)
        if needed > self.scale * (1 + 1e-9) and not self._has_warned:
            self.spend(tilts, nats[: len(tilts)], energy_j := np.empty(len(tilts)))
            loss = energy_j.sum() / optimum.energy_j.sum() - 1
            if loss > _SLIGHT_LOSS or not self._feed.world.videos:
                self._has_warned = True
                warnings.warn(
                    f"this frame's optimum needs action_scale={needed:.3g} or more, not "
                    f"{self.scale:g}, so oracle_action() is clipped and falls short of it",
                    stacklevel=stacklevel,
                )
        return tilts

    def tilts_for(self, time_s: ArrayLike) -> Floats:
        """(envs, size): the tilts that divide the present frames in proportion to these times."""
        states, tiles, _ = self._tables()
        tiles, what = tiles[states], "sets of viewers" if self.by_group else "viewers"
        times = checks.for_each(what, "time_s", time_s, tiles.shape, 0)
        for env, entry in np.argwhere((tiles > 0) & (times == 0)):
            raise ValueError(
                f"time_s gives no time to entry {entry}, whose load is {tiles[env, entry]:g} tiles"
            )
        return self._centred_tilts(tiles, times.clip(1e-300, 1e300))

    def _centred_tilts(self, tiles: Floats, times: Floats) -> Floats:
        """The smallest tilts that give these times. An entry with no tiles gets 0."""
        used = tiles > 0
        log_pace = np.log(np.divide(times, tiles, out=np.ones_like(tiles), where=used))
        high = log_pace.max(axis=1, keepdims=True, where=used, initial=-np.inf)
        low = log_pace.min(axis=1, keepdims=True, where=used, initial=np.inf)
        return np.where(used, (log_pace - (high + low) / 2) / self.scale, 0.0)

    def schedule(
        self, groups: list[Group], gains: Floats, weights: Floats, tilts: Floats, rate_bps: float
    ) -> Schedule:
        """What one action sends in one frame whose tiles have these `weights`, group by group."""
        entries = [self._entry(group, gains) for group in groups]
        tiles = group_sizes(groups, weights)
        shares = np.exp(self.scale * np.clip(tilts, -1, 1)[entries]) * tiles
        return timed_schedule(self._feed.world.scenario, groups, gains, tiles, shares, rate_bps)

    def _entry(self, group: Group, gains: Floats) -> int:
        """The entry of an action that sets this group's time."""
        if self.by_group:
            return sum(2**viewer for viewer in group.viewers) - 1
        return min(group.viewers, key=gains.__getitem__)
