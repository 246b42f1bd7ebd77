"""A bound on the mean return of every causal policy in Budget, as in docs/reference/score.md.

Let Y be a segment's reward plus a fitted value V of what follows. Each choice is charged its Y on
the true frames, less the mean of Y over fresh continuations of the segment's hidden state. A causal
policy pays 0 on average, so none beats the best return less those charges in hindsight. Any V gives
a valid bound, and a better one a tighter bound.

Energies are rounded down to whole *units*, which can only help a policy.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numba
import numpy as np

from tilemcast_agents import benchmark
from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_agents.results.reading import read_result
from tilemcast_agents.scoring import statistics
from tilemcast_agents.seeds import evaluation_seeds, tuning_seeds
from tilemcast_env.scenarios.draws import CONTINUATIONS, derived_keys
from tilemcast_env.toolkit import Feed, least_energy_by_rate, loads_of, make_ladder, make_world

UNITS = 4000  # in a whole budget
KNOTS = np.unique(np.rint(UNITS * np.linspace(0, 1, 24) ** 2).astype(np.int64))  # where V is fitted
USUAL_LOG = -1.5  # of the hidden features
EPISODES_AT_ONCE = 50


class Segment(NamedTuple):
    """Of some episodes. Path 0 is the truth, and the others continue its first frame afresh."""

    spent: np.ndarray  # (episodes, paths, frames, levels): units, from the segment's start on
    features: np.ndarray  # (episodes, features): of the hidden state at its first frame
    next_features: np.ndarray  # (episodes, paths, features): likewise, for the next segment


def draw_segments(world, keys, continuations):
    """Random numbers depend only on a key and a counter, so the true key gives the true frames."""
    ladder, paths = make_ladder(world.scenario, has_budget=True), 1 + continuations
    length, frames, episodes = ladder.segment_frames, world.scenario.frames, len(keys)
    feed = Feed(world, episodes, 1)
    feed.restart(np.arange(episodes), keys)
    feed.refill()
    first_j, features = energies_j(feed, ladder), hidden_features(feed, ladder)
    memories = feed.hidden_state

    feed = Feed(world, episodes * paths, length)
    fresh = derived_keys(keys, CONTINUATIONS, continuations).reshape(episodes, -1)
    feed.keys[:] = np.column_stack([keys, fresh]).ravel()
    for start in range(0, frames, length):
        for continued, present in zip(feed.hidden_state, memories, strict=True):
            continued[:] = present.repeat(paths, axis=0)
        feed.frame[:], feed.stale[:] = start + 1, True
        feed.refill()
        later_j = energies_j(feed, ladder)
        each_j = np.hstack([first_j.repeat(paths, axis=0), later_j])[
            :, : min(length, frames - start)
        ]
        units = np.minimum(each_j.cumsum(axis=1) / ladder.allowance_j, 2) * UNITS
        spent = units.astype(np.int64).reshape(episodes, paths, *units.shape[1:])
        next_features = hidden_features(feed, ladder).reshape(episodes, paths, -1)
        yield Segment(spent, features, next_features)
        first_j, features = later_j[::paths, -1:], next_features[:, 0]
        memories = [each[::paths].copy() for each in feed.hidden_state]


def energies_j(feed, ladder):
    """(envs, block, levels)."""
    by_state = least_energy_by_rate(feed.loads, feed.gains, ladder.nats, *feed.world.link)
    return by_state.reshape(feed.envs, feed.block, -1)


def hidden_features(feed, ladder):
    """(envs, features), of each block's last frame: logarithms of its tiles, and of its energy at
    the present gains and, in a cell, at those that the gains tend to in turn."""
    last, world = np.arange(1, feed.envs + 1) * feed.block - 1, feed.world
    table, present = feed.table.take(last), feed.gains[last]
    all_gains = [present]
    if world.scenario.channel.kind == "cell":
        shadowing, log_path_gain = feed.channel_memory[:, 0], feed.channel_memory[:, 1]
        path = np.exp(log_path_gain)
        slow = path * 10 ** (world.scenario.channel.shadowing_db * shadowing / 10)
        all_gains += [(present + slow) / 2, slow, path]
    columns = [feed.loads[last].sum(axis=1) / 1500]
    for gains in all_gains:
        loads = loads_of(world.masks, table._replace(gains=gains))
        [energy_j] = least_energy_by_rate(loads, gains, ladder.nats[-2:-1], *world.link).T
        columns.append(energy_j * world.scenario.frames / ladder.allowance_j)
    return np.log(np.column_stack(columns))


def cubic_basis(features):
    """In squashed features, since a value levels off at both ends."""
    squashed = np.tanh((features - USUAL_LOG) / 2)
    padded = np.concatenate([np.ones((*features.shape[:-1], 1)), squashed], axis=-1)
    triples = np.array(list(combinations_with_replacement(range(padded.shape[-1]), 3))).T
    return padded[..., triples[0]] * padded[..., triples[1]] * padded[..., triples[2]]


def values(weights, features, ladder):
    """V, as (..., previous level, knots). After the last segment it is 0, and has no weights."""
    shape = (*features.shape[:-1], len(ladder.utility), len(KNOTS))
    return np.zeros(shape) if weights is None else (cubic_basis(features) @ weights).reshape(shape)


@numba.njit
def mean_worth(spent, later, utility, budgets):
    """(levels, budgets): the mean of Y over one segment's paths, switching aside.

    `spent` is (paths, frames, levels), `later` V as (paths, levels, knots), and `budgets` rise.
    """
    paths, frames, levels = spent.shape
    total = np.zeros((levels, len(budgets)))
    for level in range(levels):
        for path in range(paths):
            fitting, knot, cost = 0, 0, spent[path, -1, level]
            worth = later[path, level]
            slopes = np.diff(worth) / np.diff(KNOTS)
            for index, budget in enumerate(budgets):
                while fitting < frames and spent[path, fitting, level] <= budget:
                    fitting += 1
                total[level, index] += fitting * utility[level]
                if fitting == frames:
                    while KNOTS[knot + 1] < budget - cost:
                        knot += 1
                    beyond = budget - cost - KNOTS[knot]
                    total[level, index] += worth[knot] + beyond * slopes[knot]
    return total / paths


def fit(world, keys, continuations):
    """For each segment, the weights of the V that follows it: backwards, by least squares."""
    ladder, following = make_ladder(world.scenario, has_budget=True), [None]
    for segment in reversed(list(draw_segments(world, keys, continuations))[1:]):
        later = values(following[0], segment.next_features, ladder)
        paths = zip(segment.spent, later, strict=True)
        worth = np.array([mean_worth(*each, ladder.utility, KNOTS) for each in paths])
        best = np.hstack([(worth - cost[:, None]).max(axis=1) for cost in ladder.switch_cost[:-1]])
        following.insert(0, np.linalg.lstsq(cubic_basis(segment.features), best, rcond=1e-8)[0])
    return following


def bounds(world, keys, following, continuations):
    """(episodes,): values whose mean bounds that of any causal policy's returns."""
    ladder, found = make_ladder(world.scenario, has_budget=True), []
    for start in range(0, len(keys), EPISODES_AT_ONCE):
        segments = list(draw_segments(world, keys[start : start + EPISODES_AT_ONCE], continuations))
        later = [
            values(weights, segment.next_features, ladder)
            for weights, segment in zip(following, segments, strict=True)
        ]
        for episode in range(len(later[0])):
            spent = [segment.spent[episode] for segment in segments]
            found.append(best_in_hindsight(spent, [each[episode] for each in later], ladder))
    return np.array(found)


def best_in_hindsight(spent_by_segment, later_by_segment, ladder):
    """The most that one episode's return less its charges can be, by dynamic programming."""
    budgets = np.arange(UNITS + 1)
    to_go = np.zeros((len(ladder.switch_cost), len(budgets)))  # by previous level and budget left
    for spent, later in zip(spent_by_segment[::-1], later_by_segment[::-1], strict=True):
        # The true reward is in the return and in the charge, and so drops out.
        worth = mean_worth(spent[1:], later[1:], ladder.utility, budgets)
        for level, cost in enumerate(spent[0, -1]):
            left = budgets[: max(len(budgets) - cost, 0)]
            worth[level, cost:] += to_go[level, left] - np.interp(left, KNOTS, later[0, level])
        can_begin = spent[0, 0, :, None] <= budgets  # else the episode ends, and nothing is paid
        to_go = np.where(can_begin, worth - ladder.switch_cost[..., None], 0).max(axis=1)
    return to_go[-1, -1]


if __name__ == "__main__":
    EPISODES, cell = 1000, make_world("cell")
    following = fit(cell, keys_of(tuning_seeds(8000)), continuations=8)
    ceiling = bounds(cell, keys_of(evaluation_seeds(0, EPISODES)), following, continuations=64)
    samples = (ceiling, *read_result(benchmark(task="budget", episodes=EPISODES)).ends_of_scale)
    low, high = statistics.score_interval(*samples)
    print(
        f"| (causal ceiling) | {statistics.score(*samples):.4f} | {low:.4f} to {high:.4f} |", end=""
    )
    print(f" {ceiling.mean():.4g} |")
