"""MultiQuality's observation. docs/tasks/multi-quality.md gives each feature's formula.

*Usage* is the share of the energy limit that some loads take, on a scale that is linear in them:
twice the rate has twice the usage, and 1 is the limit. See `physics/prices.py`.
"""

from typing import NamedTuple

import numpy as np

from tilemcast_env.envs.observation import ObservationLayout
from tilemcast_env.kernels.arrays import Floats, Floats32, Ints
from tilemcast_env.kernels.compiled import inlined, kernel
from tilemcast_env.kernels.vector_math import log
from tilemcast_env.physics.prices import write_usage_per_nat
from tilemcast_env.physics.sizes import lowest_bit, size_of, weight_of
from tilemcast_env.tasks.features import ANGLE_BOUNDS, SQUASHED_BOUNDS, squashed
from tilemcast_env.tasks.multi_quality.frame import Rules, new_tiles, send
from tilemcast_env.tasks.multi_quality.turns import Turns

_VIEWER_FEATURES = ("yaw", "pitch", "snr", "waiting", "next", "later", "utility")
_YAW, _PITCH, _SNR, _WAITING, _NEXT, _LATER, _UTILITY, _SPARE = range(8)
LEVEL_FEATURES = ("allowed", "previous", "worth", "new_tiles", "energy", "usage", "usage_of_all")
_ALLOWED, _PREVIOUS, _WORTH, _NEW_TILES, _ENERGY, _USAGE, _USAGE_OF_ALL = range(7)
_FRAME_FEATURES = ("waiting_share",)
FEATURE_BOUNDS = dict.fromkeys(("yaw", "pitch"), ANGLE_BOUNDS) | dict.fromkeys(
    ("snr", "spare", "energy", "usage", "usage_of_all"), SQUASHED_BOUNDS
)
_PRICES = 12
_LEAST_USAGE = 1e-3


def make_layout(viewers: int, levels: int) -> ObservationLayout:
    """A feature that each level has is named with the level's number, as in `allowed_0`."""
    spares = (f"spare_{level}" for level in range(levels))
    by_level = (f"{name}_{level}" for level in range(levels) for name in LEVEL_FEATURES)
    return ObservationLayout(viewers, (*_VIEWER_FEATURES, *spares), (*_FRAME_FEATURES, *by_level))


class Costs(NamedTuple):
    """What stays the same through an episode. Each array has a leading axis of envs.

    Attributes:
        usage: (turns, prices), of one nat.
        later_rate: (turns, prices), the share of the top rate that the stronger viewers could have
            in common, for each share of the limit that is left to them.
        fixed: (turns, features), the viewer features that no action changes.
    """

    usage: Floats
    later_rate: Floats
    fixed: Floats32


def make_costs(envs: int, viewers: int) -> Costs:
    fixed = np.zeros((envs, viewers, len(_VIEWER_FEATURES)), np.float32)
    usage, later_rate = np.zeros((2, envs, viewers, _PRICES))
    return Costs(usage, later_rate, fixed)


def write_directions(costs: Costs, envs: Ints, yaw_deg: Floats, pitch_deg: Floats) -> None:
    costs.fixed[envs, :, _YAW], costs.fixed[envs, :, _PITCH] = yaw_deg / 360, pitch_deg / 180


@kernel
def work_out_costs(envs: Ints, turns: Turns, rules: Rules, costs: Costs) -> None:
    _, viewers, words = turns.views.shape
    later_usage, weakest = np.empty(_PRICES), np.empty(64 * words, np.uint64)
    # A payer is the weakest viewer of some tiles. There are few, in a list that is linked by turn.
    held, taken_from = np.empty(viewers), np.zeros(viewers + 1)
    next_payer = np.empty(viewers, np.int64)
    for env in envs:
        usage, fixed, chunk = costs.usage[env], costs.fixed[env], turns.chunks[env]
        write_usage_per_nat(turns.gains[env], rules.log_snr_offset, usage)
        # From the strongest down: each viewer becomes the weakest of every tile in its view.
        later_usage[:], weakest[:] = 0.0, viewers
        for turn in range(viewers - 1, -1, -1):
            fixed[turn, _SNR] = squashed(log(turns.gains[env, turn]) + rules.log_snr_offset)
            fixed[turn, _LATER] = (viewers - 1 - turn) / viewers
            for price in range(_PRICES):
                top_usage = later_usage[price] * rules.nats[-1]
                costs.later_rate[env, turn, price] = 1.0 / max(top_usage, _LEAST_USAGE)
            tiles: float = 0
            for word in range(words):
                bits = turns.views[env, turn, word]
                tiles += size_of(bits, word, turns.sums, chunk)
                while bits:
                    tile = np.uint64(64 * word) + lowest_bit(bits)
                    taken_from[weakest[tile]] += weight_of(np.int64(tile), turns.sums, chunk)
                    weakest[tile] = turn
                    bits &= bits - np.uint64(1)
            _add_usage(later_usage, tiles, usage[turn])
            held[turn], next_payer[turn] = tiles, turn + 1
            before, payer = turn, turn + 1
            while payer < viewers:
                _add_usage(later_usage, -taken_from[payer], usage[payer])
                held[payer] -= taken_from[payer]
                taken_from[payer] = 0.0
                if held[payer]:  # sums of weights are exact
                    before = payer
                payer = next_payer[before] = next_payer[payer]


@kernel
def observe(out: Floats32, envs: Ints, turns: Turns, rules: Rules, costs: Costs) -> None:
    """Write a row of `out`, which holds zeros, for each of `envs`."""
    (_, viewers, words), levels = turns.views.shape, len(rules.nats)
    stride = len(_VIEWER_FEATURES) + levels
    union, spares = np.empty(words, np.uint64), np.empty(viewers)
    so_far, total = np.empty(_PRICES), np.empty(_PRICES)
    for index, env in enumerate(envs):
        row, now, usage = out[index], turns.turn[env], costs.usage[env]
        so_far[:] = 0.0
        for turn in range(viewers):
            own = row[turns.viewer[env, turn] * stride :]
            for feature in range(len(_VIEWER_FEATURES)):
                own[feature] = costs.fixed[env, turn, feature]
            own[_WAITING], own[_NEXT] = turn >= now, turn == now
            own[_UTILITY] = max(rules.worth[turns.plan[env, turn]], 0.0)
            _add_usage(so_far, turns.loads[env, turn], usage[turn])
        frame = row[viewers * stride :]
        frame[0] = (viewers - now) / viewers
        if now == viewers:
            continue

        union[:], sums, chunk = 0, turns.sums, turns.chunks[env]
        view_tiles, nothing_fits = new_tiles(turns.views[env, now], union, sums, chunk), True
        for level in range(levels):
            own = frame[len(_FRAME_FEATURES) + level * len(LEVEL_FEATURES) :]
            energy_j = turns.options_j[env, level]
            nothing_fits &= energy_j > rules.allowance_j
            own[_ALLOWED] = energy_j <= rules.allowance_j
            own[_PREVIOUS] = now > 0 and turns.plan[env, now - 1] == level
            own[_WORTH] = rules.worth[level]
            own[_ENERGY] = _log_feature(energy_j / rules.allowance_j)
            # Let every waiting viewer take this level, one after the other.
            for word in range(words):
                union[word] = turns.sent[env, level, word]
            for price in range(_PRICES):
                total[price] = so_far[price]
            for turn in range(now, viewers):
                tiles = send(turns.views[env, turn], union, sums, chunk)
                _add_usage(total, tiles * rules.nats[level], usage[turn])
                spare = np.inf
                for price in range(_PRICES):
                    spare = min(spare, (1.0 - total[price]) * costs.later_rate[env, turn, price])
                spares[turn] = spare
                if turn == now:
                    own[_NEW_TILES], own[_USAGE] = tiles / view_tiles, _log_feature(_most(total))
            own[_USAGE_OF_ALL] = _log_feature(_most(total))
            for turn in range(now, viewers):
                spares[np.uint64(turn)] = _log_feature(spares[np.uint64(turn)])
            for turn in range(now, viewers):
                row[turns.viewer[env, turn] * stride + _SPARE + level] = spares[turn]
        if nothing_fits:
            frame[len(_FRAME_FEATURES) + _ALLOWED] = 1.0


@inlined
def _add_usage(total: Floats, nats: float, usage_per_nat: Floats) -> None:
    for price in range(_PRICES):
        total[price] += nats * usage_per_nat[price]


@inlined
def _most(total: Floats) -> float:
    most = 0.0
    for value in total:
        most = max(most, value)
    return most


@inlined
def _log_feature(share_of_limit: float) -> float:
    return squashed(log(min(max(share_of_limit, _LEAST_USAGE), 1e300)))
