"""The scenario field `utility`, against rules written out here and exhaustive search."""

import json
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import BUDGET, DELAYED, MODES, MULTI_QUALITY, QUALITY, close, oracle, play, total
from tilemcast_agents import benchmark
from tilemcast_env.tasks.levels import causal_ceiling
from tilemcast_env.toolkit import first_keys, make_world

LADDER = [3e4, 7e4, 1.3e5, 2.4e5]
CONCAVE, CONVEX = [0.3, 0.6, 0.8, 0.9, 0.97, 1], [0.01, 0.02, 0.05, 0.15, 0.4, 0.9]


def rising_table(rng, levels=4):
    """Steps that span orders of magnitude, in any order: concave, convex or neither."""
    table = np.cumsum(10 ** rng.uniform(-2.5, 0, levels))
    return (table / table[-1] * rng.choice([1, rng.uniform(0.2, 1)])).tolist()


def link_of(scenario):
    return scenario.model_dump(include={"bandwidth_hz", "frame_s", "noise_w"})


def energies_j(env, seed):
    """(frames, levels), from the frames of the Energy env."""
    frames, rows = gym.make("TileMcast/Energy-v0", scenario=env.scenario).unwrapped, []
    frames.reset(seed=seed)
    for _ in range(env.scenario.frames):
        state, link = frames.state, link_of(env.scenario)
        rows.append(
            [tm.solve(state.loads, state.gains, rate_bps=r, **link).energy_j for r in LADDER]
        )
        frames.step(np.zeros(env.scenario.viewers))
    return rows


def return_by_the_rules(env_id, scenario, energy_j, levels):
    utility, earned, left_j = scenario.utility, 0.0, scenario.energy_budget_j
    for frame, by_level in enumerate(energy_j):
        level, before = levels[frame // 2], levels[max(frame - 1, 0) // 2]
        left_j -= by_level[level]
        if env_id == BUDGET and left_j < 0:
            break
        is_lost = env_id == QUALITY and by_level[level] > scenario.energy_limit_j
        earned += -scenario.outage_penalty if is_lost else utility[level]
        earned -= scenario.switch_penalty * abs(utility[level] - utility[before])
    return earned


@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
def test_the_hindsight_oracles_equal_exhaustive_search(env_id):
    rng, sequences = np.random.default_rng(0), list(product(range(4), repeat=5))
    for seed in range(25):
        fields = {
            "utility": rising_table(rng),
            "energy_limit_j": 10 ** rng.uniform(-3, -1),
            "energy_budget_j": 10 ** rng.uniform(-2.5, 0),
            "switch_penalty": rng.choice([0, 1, 4]),
            "outage_penalty": rng.choice([0, 0.2, 3]),
        }
        short = {"scenario": "cell", "frames": 9, "segment_frames": 2, "ladder_bps": LADDER}
        env = gym.make(env_id, **short, **fields).unwrapped
        energy_j = energies_j(env, seed)
        best = max(return_by_the_rules(env_id, env.scenario, energy_j, s) for s in sequences)
        assert total(play(env, oracle(env), seed)) == pytest.approx(best, abs=1e-11)
        assert env.oracle_return() == pytest.approx(best, abs=1e-11)


@pytest.mark.parametrize(("viewers", "levels", "frames"), [(5, 4, 40), (9, 3, 6)])
def test_the_level_search_equals_exhaustive_search(viewers, levels, frames):
    """Above 8 viewers the search also starts from a beam, and fits its bound."""
    rng, sequences = (
        np.random.default_rng(1),
        np.array(list(product(range(levels), repeat=viewers))),
    )
    for seed in range(frames):
        table, penalty = rising_table(rng, levels), rng.choice([0, 0.2, 3])
        fields = {"viewers": viewers, "ladder_bps": LADDER[-levels:], "utility": table}
        fields |= {"outage_penalty": penalty, "energy_limit_j": 10 ** rng.uniform(-4, -1.5)}
        envs = gym.make_vec(MULTI_QUALITY, len(sequences), action="levels", **fields).unwrapped
        envs.reset(seed=[seed] * len(sequences))
        rewards = envs.step(sequences)[1]
        returns = np.array([*table, -penalty])[envs.levels].mean(axis=1)
        np.testing.assert_allclose(rewards, returns, atol=1e-12)

        env = gym.make(MULTI_QUALITY, **fields).unwrapped
        assert total(play(env, oracle(env), seed)) == pytest.approx(returns.max(), abs=1e-11)
        found = tm.solve_levels(env, env.state.yaw_deg, env.state.pitch_deg, env.state.gains)
        assert found.exact
        assert found.reward == pytest.approx(returns.max(), abs=1e-11)


def utility_of_rate(table, rate_bps):
    corners = list(zip([LADDER[0] / 2, *LADDER], [0, *table], strict=True))
    for (low_bps, low), (high_bps, high) in zip(corners, corners[1:], strict=False):  # noqa: RUF007
        if low_bps <= rate_bps <= high_bps:
            return low + (high - low) * np.log(rate_bps / low_bps) / np.log(high_bps / low_bps)
    return 0.0 if rate_bps < LADDER[0] else table[-1]


def test_delayeds_oracle_earns_the_best_of_a_fine_grid_of_rates():
    rng, grid_bps = np.random.default_rng(2), np.geomspace(LADDER[0] / 4, LADDER[-1], 4000)
    stretches = set()
    for seed in range(60):
        table, limit_j = rising_table(rng), 10 ** rng.uniform(-4.5, -1)
        fields = {"ladder_bps": LADDER, "utility": table, "energy_limit_j": limit_j}
        env = gym.make(DELAYED, margin_deg=0, **fields).unwrapped
        env.reset(seed=seed)
        loads, gains = np.outer(grid_bps, env.state.loads), env.state.gains
        fits = tm.solve(loads, gains, rate_bps=1, **link_of(env.scenario)).energy_j <= limit_j
        on_grid = [utility_of_rate(table, rate) for rate in grid_bps[: fits.sum() + 1]]
        _, reward, _, _, info = env.step(env.oracle_action())
        assert info["seen"] == 1
        assert max(on_grid[: fits.sum()], default=0) - 1e-5 <= reward <= on_grid[-1] + 1e-12
        stretches.add(np.searchsorted([LADDER[0] / 2, *LADDER], info["rate_bps"], "right"))

        _, reward, _, _, info = env.step(np.zeros(40))
        earned = info["seen"] * utility_of_rate(table, info["rate_bps"])
        assert reward == pytest.approx(earned - 3 * (1 - info["seen"]), abs=1e-12)
    assert stretches == set(range(6))  # below half the lowest rate, at the top, and all between


@pytest.mark.parametrize(("env_id", "action"), MODES[2:])
def test_the_formula_as_a_table_changes_nothing(env_id, action):
    doublings = 1 + np.log2(np.array(LADDER) / LADDER[0])
    played = []
    for table in (None, doublings / doublings[-1]):
        env = gym.make(
            env_id, scenario="cell", action=action, frames=20, ladder_bps=LADDER, utility=table
        )
        env.action_space.seed(0)
        steps = play(env, lambda _, env=env: env.action_space.sample())
        played.append([np.append(*step[:2]) for step in steps])
    np.testing.assert_allclose(*played, atol=1e-14)


@pytest.mark.parametrize("table", [CONCAVE, CONVEX])
def test_the_ceiling_is_the_oracle_where_a_segment_is_one_known_frame(table):
    fields = {"scenario": "cell", "frames": 12, "segment_frames": 1, "utility": table}
    envs = gym.make_vec(QUALITY, 8, **fields).unwrapped
    envs.reset(seed=0)
    keys = first_keys(np.arange(8, dtype=np.uint64))
    close(causal_ceiling(make_world(**fields), keys), envs.oracle_return())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ([0.1, 0.2, 0.2, 1], "must rise"),
        ([0.1, 0.5, 0.3, 1], "must rise"),
        ([0, 0.2, 0.3, 1], "greater than 0"),
        ([-0.1, 0.2, 0.3, 1], "greater than 0"),
        ([30, 35, 38, 40], "less than or equal to 1"),
        ([0.1, 0.2, np.nan, 1], "finite|greater than 0"),
        ([0.1, 0.2, 0.3, True], "must be a number"),
        ([0.1, 0.2, 1], "each of the 4 levels of ladder_bps, but has 3"),
        ([], "but has 0"),
        ([1e-13, 2e-13, 3e-13, 4e-13], "Scale it up"),
        (0.5, "a list"),
        (np.log, "a list"),
    ],
)
def test_a_bad_table_is_refused(table, cause):
    with pytest.raises(ValueError, match=f"utility.*({cause})"):
        gym.make(MULTI_QUALITY, ladder_bps=LADDER, utility=table)


def test_a_table_goes_through_files_and_the_command_line(cli, tmp_path):
    frame = ("--levels", "--yaw", "0,40", "--pitch", "0,10", "--gains", "2e-12,3e-9", "--json")
    (tmp_path / "own.toml").write_text(f'base = "cell"\nutility = {CONVEX}')
    for way in (("--set", f"utility={CONVEX}"), ("--scenario", "own.toml")):
        answer = json.loads(cli("solve", *frame, *way).out)
        close(answer["reward"], np.mean([CONVEX[level] for level in answer["levels"]]))


@pytest.mark.parametrize("task", ["quality", "budget", "multi_quality", "delayed"])
def test_the_benchmark_measures_in_the_tables_units(task):
    """Halving utilities and penalties is exact in floats, so every return must halve."""
    small = {"base": "cell", "viewers": 3, "frames": 10, "energy_limit_j": 0.004}
    small |= {"energy_budget_j": 0.04}
    whole, half = (
        benchmark([], task=task, episodes=8, scenario=small | fields)
        for fields in (
            {"utility": CONVEX, "outage_penalty": 3},
            {"utility": [value / 2 for value in CONVEX], "outage_penalty": 1.5},
        )
    )
    rows, halved = whole["policies"], half["policies"]
    assert len(rows) > 3
    for name, row in rows.items():
        assert halved[name]["return"] == pytest.approx(row["return"] / 2, rel=1e-9), name
