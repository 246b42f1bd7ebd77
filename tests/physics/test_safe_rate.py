from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize

import tilemcast_env as tm
from support import BUDGET, QUALITY, FixedGains, FixedViews, close, play, reference
from tilemcast_agents import load_policy
from tilemcast_env.physics import coverage

PAPER = reference("paper")


@pytest.mark.parametrize(("viewers", "tiles"), PAPER["largest_union_by_viewers"].items())
def test_largest_unions(viewers, tiles):
    safe = tm.safe_rate(tm.load_scenario(viewers=int(viewers)))
    assert (safe.tiles, safe.exact) == (tiles, True)
    assert tm.needed_tiles("paper", safe.yaw_deg, safe.pitch_deg).any(axis=0).sum() == tiles


@pytest.mark.parametrize("viewport", ["rectangle", "sphere"])
def test_the_largest_union_equals_brute_force(viewport):
    scenario = tm.load_scenario(yaw_directions=9, pitch_directions=3, viewport=viewport)
    yaw_deg, pitch_deg = np.meshgrid(np.arange(-160, 180, 40), [60, 0, -60])
    needs = tm.needed_tiles(scenario, yaw_deg.ravel(), pitch_deg.ravel())
    assert tm.safe_rate(scenario).tiles == max(
        (a | b | c).sum() for a, b, c in combinations(needs, 3)
    )


@pytest.mark.parametrize("row", PAPER["figure_2b_rate_bps"])
@pytest.mark.parametrize("scheme", ["optimal", "equal_per_tile", "unicast"])
def test_lemma_5_spends_exactly_the_limit_in_the_worst_state(row, scheme):
    scenario = tm.load_scenario(viewers=4, channel={"gains": [0.5 * row["d"], 1.5 * row["d"]]})
    rate_bps = tm.max_rate(scenario, energy_limit_j=0.1, scheme=scheme)
    close(rate_bps, row[scheme])
    worst = tm.safe_rate(scenario, scheme=scheme)
    state = worst.yaw_deg, worst.pitch_deg, worst.gains
    close(tm.solve_frame(scenario, *state, scheme=scheme, rate_bps=rate_bps).energy_j, 0.1)


def worst_case_env(env_id, scenario, **changes):
    worst = tm.safe_rate(scenario)
    channel = FixedGains(worst.gains)
    channel.min_gain = worst.gains[0]
    views = FixedViews(worst.yaw_deg, worst.pitch_deg)
    return gym.make(env_id, scenario=scenario, view_model=views, channel_model=channel, **changes)


@pytest.mark.parametrize("scenario", ["paper", "cell", "stadium"])
@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
def test_robust_loses_no_frame_in_the_worst_state(env_id, scenario):
    env = worst_case_env(env_id, scenario)
    assert sum(s[4]["delivered_frames"] for s in play(env, load_policy("robust", env))) == 100


@pytest.mark.parametrize("scenario", ["paper", "cell"])
def test_a_rate_just_above_the_highest_loses_the_worst_state(scenario):
    rate_bps = tm.max_rate(scenario)
    env = worst_case_env(QUALITY, scenario, ladder_bps=[rate_bps / 2, rate_bps, rate_bps * 1.001])
    assert tm.safe_rate(env).level == load_policy("robust", env)(None) == 1
    assert [sum(s[4]["lost_frames"] for s in play(env, lambda _, n=n: n)) for n in (1, 2)] == [
        0,
        100,
    ]


def test_a_grid_too_fine_gives_a_safe_bound_and_says_so():
    scenario = tm.load_scenario("cell", viewers=3, viewport="sphere")
    with pytest.warns(UserWarning, match="proven upper bound"):
        rate_bps = tm.max_rate(scenario)
    safe = tm.safe_rate(scenario)
    assert not safe.exact
    state = safe.yaw_deg, safe.pitch_deg, safe.gains
    assert tm.solve_frame(scenario, *state, rate_bps=rate_bps).energy_j < scenario.energy_limit_j


def test_the_default_search_is_bounded_by_a_count_and_never_by_the_clock(monkeypatch):
    limits, milp = [], optimize.milp

    def spy(*arguments, options, **more):
        limits.append(set(options) - {"mip_rel_gap"})
        return milp(*arguments, options=options, **more)

    monkeypatch.setattr(optimize, "milp", spy)
    monkeypatch.setattr(coverage, "_MOST_MILP_NODES", 1)
    coverage.largest_union.cache_clear()
    cut_short = tm.safe_rate(tm.load_scenario("cell", viewers=5))
    tm.safe_rate("paper", time_limit_s=1e6)
    coverage.largest_union.cache_clear()
    assert limits == [{"node_limit"}, {"time_limit"}]
    assert (cut_short.exact, cut_short.tiles >= 432) == (False, True)


def test_no_level_and_no_lowest_gain():
    assert tm.safe_rate("paper", 1e-9).level is None
    with pytest.raises(ValueError, match="energy_limit_j must be positive"):
        tm.max_rate("paper", -1)
    with pytest.raises(ValueError, match="min_gain"):
        tm.max_rate(gym.make(QUALITY, channel_model=FixedGains(1e-6)))
