"""Frames whose tiles have weights, against independent answers."""

from itertools import combinations, product

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import tilemcast_env as tm
from support import (
    DELAYED,
    ENERGY,
    MODES,
    MULTI_QUALITY,
    QUALITY,
    SIZES,
    close,
    oracle,
    play,
    reference,
    total,
    write_sizes,
)
from tilemcast_env.physics.loads import loads_of
from tilemcast_env.physics.schemes import SCHEMES, scheme_energy_j
from tilemcast_env.physics.sizes import frame_table, on_grid
from tilemcast_env.scenarios import videos
from tilemcast_env.scenarios.world import make_world

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* changes nothing in the task")


def random_frame(seed, viewers, grid=(15, 30)):
    """Yaws, pitches and gains of `cell`; and weights."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(-180, 180, viewers), rng.uniform(-60, 60, viewers)
    weights = rng.integers(1, 3 * 2**20, grid) / 2**20
    return (*angles, 10 ** rng.uniform(-12, -10.5, viewers)), weights


@pytest.mark.parametrize("case", reference("tile_sizes")["cases"])
def test_the_reference_frames(case, tmp_path):
    """The tolerance is that of weights in steps of 2^-20."""
    frame = {key: case[key] for key in ("yaw_deg", "pitch_deg", "gains")}
    weights, path = case["bytes"] / np.mean(case["bytes"]), tmp_path / "map.csv"
    cell = tm.load_scenario(
        "cell", viewers=len(case["gains"]), tile_sizes=write_sizes(path, case["bytes"])
    )
    energy, levels, delayed = (gym.make(i, scenario=cell) for i in (ENERGY, MULTI_QUALITY, DELAYED))
    for env in (energy, levels, delayed):
        env.reset(options=frame)
    close(energy.unwrapped.state.loads, case["loads"], 2e-6)
    energies_j = [
        energy.step(energy.action_space.sample())[4]["optimal_energy_j"],
        tm.solve_frame(cell, **frame).energy_j,
        tm.solve_frame("cell", **frame, tile_weights=weights).energy_j,
    ]
    close(energies_j, case["optimal_energy_j"], 1e-5)
    returns = [
        levels.unwrapped.oracle_return(),
        sum(levels.step(levels.unwrapped.oracle_action())[1] for _ in case["gains"]),
        tm.solve_levels("cell", **frame, tile_weights=weights).reward,
    ]
    close(returns, case["multi_quality_return"])
    rate_bps = delayed.step(delayed.unwrapped.oracle_action())[4]["rate_bps"]
    close(rate_bps, case["delayed_oracle_rate_bps"], 1e-5)


@pytest.mark.parametrize(("rows", "columns"), [(15, 30), (8, 8), (2, 128), (1, 1)])
@pytest.mark.parametrize("viewers", [1, 7, 200])
def test_a_load_is_exactly_the_sum_of_its_tiles_weights(viewers, rows, columns):
    world = make_world("cell", rows=rows, columns=columns, fov_width_deg=270)
    (yaw_deg, pitch_deg, gains), weights = random_frame(viewers, viewers, (rows, columns))
    needs = tm.needed_tiles(world.scenario, yaw_deg, pitch_deg)
    weakest, is_sent = np.where(needs, gains[:, None, None], np.inf).argmin(axis=0), needs.any(0)
    table = frame_table(world.geometry.snap([yaw_deg], [pitch_deg]), gains[None], weights)
    expected = np.bincount(weakest[is_sent], weights[is_sent], viewers)
    np.testing.assert_array_equal(loads_of(world.masks, table)[0], expected)


@pytest.mark.parametrize("seed", range(4))
def test_cvxpy_agrees_on_the_unmerged_problem(seed):
    frame, weights = random_frame(seed, 2 + seed)
    groups, gains = tm.partition(tm.needed_tiles("cell", *frame[:2])), frame[2]
    share, energy = cp.Variable(len(groups), nonneg=True), cp.Variable(len(groups), nonneg=True)
    constraints = [cp.sum(share) <= 1] + [
        -cp.rel_entr(share[i], share[i] + energy[i] * gains[k] / gains.min())
        >= sum(weights.flat[tile] for tile in group.tiles) * 5e4 * np.log(2) / 1e7
        for i, group in enumerate(groups)
        for k in group.viewers
    ]
    least = cp.Problem(cp.Minimize(cp.sum(energy)), constraints).solve(solver=cp.CLARABEL)
    ours = tm.solve_frame("cell", *frame, rate_bps=5e4, tile_weights=weights)
    close(ours.energy_j, least * 2e-14 / gains.min(), 1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_batches_of_each_scheme_agree_with_single_frames(scheme):
    world = make_world("cell")
    for seed in range(5):
        (yaw_deg, pitch_deg, gains), weights = random_frame(seed, 2 + seed)
        table = frame_table(world.geometry.snap([yaw_deg], [pitch_deg]), gains[None], weights)
        one = tm.solve_frame("cell", yaw_deg, pitch_deg, gains, scheme=scheme, tile_weights=weights)
        close(scheme_energy_j(scheme, world.masks, table, world.nats, *world.link), one.energy_j)


@pytest.mark.parametrize("seed", range(6))
def test_the_level_search_equals_brute_force(seed):
    ladder_bps, link = (
        np.array([2e4, 8e4, 2e5]),
        {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 2e-13},
    )
    frame, weights = random_frame(seed, 5)
    needs, gains = tm.needed_tiles("cell", *frame[:2]).reshape(5, -1), frame[2]
    plans = np.array(list(product(range(3), repeat=5)))
    bits = np.zeros(plans.shape)
    for index, level in np.ndindex(len(plans), 3):
        takers = needs & (plans[index] == level)[:, None]
        payers = np.where(takers, gains[:, None], np.inf).argmin(axis=0)
        bits[index] += np.bincount(payers, weights.ravel() * takers.any(0) * ladder_bps[level], 5)
    energy_j = tm.solve(bits, gains, rate_bps=1, **link).energy_j
    limit_j = 1.001 * np.quantile(energy_j, 0.4)
    cell = tm.load_scenario(
        "cell", ladder_bps=[*ladder_bps], utility=[0.3, 0.7, 1], energy_limit_j=limit_j
    )
    found = tm.solve_levels(cell, *frame, tile_weights=weights)
    assert found.exact
    close(found.reward, np.take(cell.utility, plans[energy_j <= limit_j]).mean(axis=1).max())
    close(found.energy_j, energy_j[(plans == found.levels).all(axis=1)])


@pytest.mark.parametrize("env_id", [QUALITY, MODES[4][0]])
def test_the_oracles_of_levels_equal_brute_force(env_id):
    options = {"scenario": "cell", "frames": 8, "segment_frames": 2, "tile_sizes": SIZES}
    options |= {"ladder_bps": [4e4, 1e5, 2e5], "switch_penalty": 0.3}
    env, envs = gym.make(env_id, **options), gym.make_vec(env_id, 81, **options)
    for seed in range(5):
        envs.reset(seed=[seed] * 81)
        returns, playing = np.zeros(81), np.ones(81, bool)
        for levels in np.array(list(product(range(3), repeat=4))).T:
            _, rewards, terminated, _, _ = envs.step(levels)
            returns += rewards * playing
            playing &= ~terminated
        played = total(play(env, oracle(env), seed))
        assert [played, env.unwrapped.oracle_return()] == pytest.approx([returns.max()] * 2)


@pytest.mark.parametrize("sums_them", [False, True])
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_weights_of_1_give_exactly_the_results_of_no_sizes(
    env_id, action, sums_them, tmp_path, monkeypatch
):
    if sums_them:  # as if they were any other weights, and not by the shortcut for equal tiles
        sums = np.tile(np.arange(513.0).clip(max=450), (4, 1))
        monkeypatch.setattr(videos, "running_sums", lambda weights: sums)
    path = write_sizes(tmp_path / "even.csv", np.full((4, 7, 9), 1234))
    results = []
    for sizes in (None, path):
        options = {"action": action, "frames": 15, "viewers": 10, "by_viewer": True}
        env = gym.make(env_id, scenario="cell", tile_sizes=sizes, **options)
        env.action_space.seed(0)
        results.append(
            [play(env, oracle(env)), play(env, lambda _, e=env: e.action_space.sample())]
        )
    assert (env.unwrapped.world.sums is not None) == sums_them
    assert data_equivalence(*results, exact=True)


def test_a_tile_takes_the_mean_by_area_and_never_0():
    weights = np.random.default_rng(0).uniform(0.1, 3, (2, 4, 7))
    fine = weights.repeat(15, axis=1).repeat(30, axis=2).reshape(2, 15, 4, 30, 7)
    regridded = on_grid(weights, 15, 30)
    np.testing.assert_allclose(regridded, fine.mean(axis=(2, 4)), rtol=0, atol=2**-21)
    assert not (regridded * 2**20 % 1).any()
    assert on_grid(np.array([[1e-30, 2]]), 1, 2).tolist() == [[2**-20, 2]]


@pytest.mark.parametrize("chunks", [1, 3])
@pytest.mark.parametrize("scheme", ["optimal", "unicast"])
def test_the_safe_rate_bounds_every_chunk_and_is_exact_for_a_fixed_map(chunks, scheme, tmp_path):
    sizes = np.random.default_rng(chunks).integers(100, 999, (chunks, 5, 6))
    path = write_sizes(tmp_path / "v.csv", sizes)
    scenario = tm.load_scenario(yaw_directions=9, pitch_directions=3, frames=1, tile_sizes=path)
    yaw_deg, pitch_deg = np.meshgrid(np.arange(-160, 180, 40), [60, 0, -60])
    needs = tm.needed_tiles(scenario, yaw_deg.ravel(), pitch_deg.ravel())
    sent = [a | b | c for a, b, c in combinations(needs, 3)] if scheme == "optimal" else 3 * needs
    weights, safe = on_grid(sizes / sizes.mean(), 15, 30), tm.safe_rate(scenario, scheme=scheme)
    close(safe.tiles, (sent * weights.max(axis=0)).sum(axis=(1, 2)).max())
    assert safe.exact == (chunks == 1)
    worst = safe.yaw_deg, safe.pitch_deg, safe.gains
    options = {"scheme": scheme, "rate_bps": safe.rate_bps}
    most_j = max(
        tm.solve_frame(scenario, *worst, tile_weights=w, **options).energy_j for w in weights
    )
    assert most_j == pytest.approx(0.1) if safe.exact else most_j < 0.1


@pytest.mark.parametrize("solver", [tm.solve_frame, tm.solve_levels])
@pytest.mark.parametrize(
    ("sizes", "weights", "message"),
    [
        (None, np.ones((30, 15)), r"\(rows, columns\) = \(15, 30\), not \(30, 15\)"),
        (None, np.ones(450), "rows, columns"),
        (None, np.zeros((15, 30)), "tile_weights must be positive"),
        (None, [[np.nan]], "tile_weights must be finite"),
        (SIZES, None, "tile_sizes has 40 chunks.*Give its tile_weights"),
    ],
)
def test_bad_or_missing_weights_are_refused(solver, sizes, weights, message):
    with pytest.raises(ValueError, match=message):
        solver(tm.load_scenario(tile_sizes=sizes), [0], [0], [1e-6], tile_weights=weights)
