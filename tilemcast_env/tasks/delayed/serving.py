"""What a plan comes to in the true frame: its rate, and the tiles that the viewers decode."""

from typing import NamedTuple

import numpy as np

from tilemcast_env.envs.task import COMMON_VIEWER_KEYS, TIME_AND_POWER_KEYS
from tilemcast_env.kernels.arrays import Floats, Ints, Words
from tilemcast_env.kernels.compiled import Packed, inlined, kernel
from tilemcast_env.kernels.vector_math import count_bits
from tilemcast_env.physics.power import nats_per_tile
from tilemcast_env.physics.rate import write_best_nats
from tilemcast_env.physics.sizes import FrameTable, size_of
from tilemcast_env.physics.tiles import tile_masks
from tilemcast_env.scenarios.settings import Scenario
from tilemcast_env.tasks.delayed.actions import Plan
from tilemcast_env.tasks.delayed.regions import bare_geometry, region_masks
from tilemcast_env.tasks.ladder import Utility
from tilemcast_env.tasks.viewer_energy import transmissions

VIEWER_KEYS = (*COMMON_VIEWER_KEYS, "viewer_reward", "viewer_seen", *TIME_AND_POWER_KEYS)
_MOST_RANKED = 32  # up to here, counting ranks beats sorting


class Served(NamedTuple):
    """Each is (envs,). The three shares are of the true views' tiles, and sum to 1."""

    reward: Floats
    energy_j: Floats
    rate_bps: Floats
    seen: Floats
    lost_to_view: Floats
    lost_to_fading: Floats


class Server:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self.bare = scenario, bare_geometry(scenario)
        self.view_masks = tile_masks(self.bare)
        self._top_nats = nats_per_tile(scenario.ladder_bps[-1], scenario.bandwidth_hz)
        self._utility = Utility(scenario)

    def serve(self, plan: Plan, truth: FrameTable, by_viewer: Floats | None = None) -> Served:
        """What the plan comes to in `truth`, which has a frame for each env.

        If there is a `by_viewer` (envs, `VIEWER_KEYS`, viewers), it is filled too.
        """
        scenario, gains, loads = self._scenario, truth.gains, np.empty(truth.gains.shape)
        nats, energy_j, seen, covered = np.empty((4, len(gains)))
        regions = region_masks(self.bare, plan)
        is_few = gains.shape[1] <= _MOST_RANKED
        order = np.empty(gains.shape, np.int64) if is_few else plan.gains.argsort(kind="stable")
        each_seen = None if by_viewer is None else np.empty(gains.shape)
        _cover(
            regions,
            order,
            plan.gains,
            self.view_masks,
            tuple(truth),
            loads,
            seen,
            covered,
            each_seen,
        )
        limits = (scenario.energy_limit_j, self._top_nats, scenario.noise_w, scenario.frame_s)
        write_best_nats(loads, plan.gains, nats, energy_j, *limits)

        share_of_top = nats / self._top_nats
        utility = self._utility.between_levels(share_of_top)
        reward = seen * utility - scenario.outage_penalty * (1 - seen)
        rate_bps = share_of_top * scenario.ladder_bps[-1]
        if by_viewer is not None and each_seen is not None:
            fractions = transmissions(loads, plan.gains, nats, limits[2:], None)[0]
            # Times and powers are those of `rate_bps` as it is reported, to the last digit.
            sent_nats = rate_bps * nats_per_tile(1, scenario.bandwidth_hz)
            sent = transmissions(loads, plan.gains, sent_nats, limits[2:], None)[1:]
            earned = each_seen * utility[:, None] - scenario.outage_penalty * (1 - each_seen)
            each = (fractions * energy_j[:, None], each_seen * rate_bps[:, None])
            np.stack([*each, earned / gains.shape[1], each_seen, *sent], axis=1, out=by_viewer)
        return Served(reward, energy_j, rate_bps, seen, 1 - covered, covered - seen)


@kernel
def _cover(
    regions: Words,
    order: Ints,
    assumed: Floats,
    view_masks: Words,
    truth: Packed,
    loads: Floats,
    seen: Floats,
    covered: Floats,
    each_seen: Floats | None,
) -> None:
    """Write each viewer's load, and the mean shares of the true views that are decoded and sent.

    In the `order` of assumed gains, each viewer adds its region to those before it. A true gain
    then decodes all that has been added for the assumed gains up to it. Shares of a view are shares
    of the picture, so they count tiles whatever their size.
    """
    (_, viewers, words), (directions, gains, chunks, sums) = regions.shape, truth
    unions, rising = np.zeros((viewers + 1, words), np.uint64), np.empty(viewers)
    for env in range(len(regions)):
        if viewers <= _MOST_RANKED:
            _write_order(assumed[env], order[env])
        for turn in range(viewers):
            owner = np.uint64(order[env, turn])
            added: float = 0
            for word in range(words):
                new = regions[env, owner, word] & ~unions[turn, word]
                added += size_of(new, word, sums, chunks[env])
                unions[turn + 1, word] = unions[turn, word] | regions[env, owner, word]
            loads[env, owner], rising[turn] = added, assumed[env, owner]
        seen_sum, covered_sum = 0.0, 0.0
        for viewer in range(viewers):
            reached = _count_up_to(rising, gains[env, viewer])
            view, needed, decoded, sent = view_masks[np.uint64(directions[env, viewer])], 0, 0, 0
            for word in range(words):
                needed += count_bits(view[word])
                decoded += count_bits(view[word] & unions[np.uint64(reached), word])
                sent += count_bits(view[word] & unions[viewers, word])
            seen_sum, covered_sum = seen_sum + decoded / needed, covered_sum + sent / needed
            if each_seen is not None:  # else this is not even compiled
                each_seen[env, viewer] = decoded / needed
        seen[env], covered[env] = seen_sum / viewers, covered_sum / viewers


@inlined
def _write_order(values: Floats, order: Ints) -> None:
    for index in range(len(values)):
        rank = 0
        for other in range(len(values)):
            is_tied_before = (values[other] == values[index]) & (other < index)
            rank += (values[other] < values[index]) | is_tied_before
        order[np.uint64(rank)] = index


@inlined
def _count_up_to(rising: Floats, value: float) -> int:
    """By bisection, with no branch to mispredict."""
    count, span = 0, len(rising)
    while span > 1:
        half = span // 2
        count += half if rising[np.uint64(count + half - 1)] <= value else 0
        span -= half
    return count + (1 if rising[np.uint64(count)] <= value else 0)
