import warnings

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tilemcast_env as tm
from support import ENERGY, MATRIX, FixedGains, FixedViews, close, oracle, play, reference, seeded

CASES = [(action, scenario) for env_id, action, scenario in MATRIX if env_id == ENERGY]


def column(steps, key):
    return np.array([step[4][key] for step in steps])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("action", "scenario"), CASES)
def test_the_oracle_spends_the_optimum_and_zero_the_baseline(action, scenario):
    envs = gym.make_vec(ENERGY, 40, action=action, scenario=scenario)
    for policy, key in [
        (envs.unwrapped.oracle_action, "optimal_energy_j"),
        (lambda: np.zeros(envs.action_space.shape), "baseline_energy_j"),
    ]:
        envs.reset(seed=0)
        for _ in range(100):
            actions = policy()
            assert actions.astype(np.float32) in envs.action_space
            info = envs.step(actions)[4]
            close(info["energy_j"], info[key])


@pytest.mark.parametrize("case", reference("frames"))
def test_reference_frames_through_the_env(case):
    views, gains = FixedViews(case["yaw_deg"], case["pitch_deg"]), FixedGains(case["gains"])
    env = gym.make(
        ENERGY, viewers=len(case["gains"]), frames=1, view_model=views, channel_model=gains
    )
    [(_, reward, _, _, info)] = play(env, oracle(env))
    best_j, baseline_j = case["energy_j"]["optimal"], case["energy_j"]["equal_per_tile"]
    close(list(info.values()), [best_j, best_j, baseline_j])
    close(1 + reward, baseline_j / best_j)


@pytest.mark.parametrize("viewers", [1, 2, 1000])
def test_state_is_the_frame_that_the_next_action_serves(viewers):
    env = gym.make(ENERGY, scenario="cell", viewers=viewers, reward="energy")
    env.reset(seed=0)
    for frame in range(3):
        state = env.unwrapped.state
        _, reward, _, _, info = env.step(env.unwrapped.oracle_action())
        close(-reward, tm.solve_frame(env, state.yaw_deg, state.pitch_deg, state.gains).energy_j)
        assert (state.frame, -reward) == (frame, info["energy_j"])


@seeded
@given(st.sampled_from(CASES), st.integers(0, 10**6), st.floats(-4, 0.5))
def test_no_action_beats_the_oracle(case, seed, log_noise):
    env = gym.make(ENERGY, action=case[0], scenario=case[1], frames=5)
    rng = np.random.default_rng(seed)
    steps = play(env, lambda _: rng.normal(env.unwrapped.oracle_action(), 10**log_noise), seed)
    assert (column(steps, "energy_j") >= column(steps, "optimal_energy_j") * (1 - 1e-12)).all()


@pytest.mark.parametrize("action", ["viewer", "group"])
def test_shares_follow_the_documented_rule(action):
    env = gym.make(ENERGY, action=action, viewers=5, action_scale=0.7)
    env.action_space.seed(0)
    for seed in range(10):
        env.reset(seed=seed)
        state, tilts = env.unwrapped.state, env.action_space.sample().astype(float)
        groups = tm.partition(tm.needed_tiles(env, state.yaw_deg, state.pitch_deg))
        weakest = [min(g.viewers, key=lambda k, s=state: (s.gains[k], k)) for g in groups]
        entries = (
            weakest if action == "viewer" else [sum(2**k for k in g.viewers) - 1 for g in groups]
        )
        tiles = np.array([len(group.tiles) for group in groups])
        time_s = tiles * np.exp(0.7 * tilts[entries])
        time_s *= 0.1 / time_s.sum()
        power_w = 1e-9 / state.gains[weakest] * (2 ** (tiles * 30561 * 0.1 / (1e7 * time_s)) - 1)
        close(env.step(tilts)[4]["energy_j"], time_s @ power_w)


def test_the_observation_has_the_documented_layout():
    env = gym.make(ENERGY, scenario="cell")
    seen = env.unwrapped.observation_layout.split(env.reset(seed=4)[0])
    state = env.unwrapped.state
    share = state.loads / state.loads.sum()
    centre = share @ np.log(state.gains)
    expected = {
        "yaw": state.yaw_deg / 360,
        "pitch": state.pitch_deg / 180,
        "gain": 3 * (np.log(state.gains) - centre) / (4 + np.abs(np.log(state.gains) - centre)),
        "load": share,
        "efficiency": np.log(state.loads.sum() * 150e3 * np.log(2) / 1e7) / 2,
        "snr": (centre - np.log(2e-13)) / 4,
    }
    assert list(seen) == list(expected)
    for name, value in expected.items():
        np.testing.assert_allclose(seen[name], value, atol=1e-6)


def test_a_scale_too_small_is_said_once_and_info_keeps_the_optimum():
    env = gym.make(ENERGY, scenario="cell", action_scale=0.05)
    with warnings.catch_warnings(record=True, action="always") as caught:
        steps = play(env, oracle(env))
    assert ["action_scale" in str(warning.message) for warning in caught] == [True]
    wide = gym.make(ENERGY, scenario="cell")
    close(column(steps, "optimal_energy_j"), column(play(wide, oracle(wide)), "energy_j"))
