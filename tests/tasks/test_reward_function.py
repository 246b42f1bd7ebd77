"""`reward_function` against the env's own kernels, finite differences and the oracle."""

import itertools
import pickle

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import ENERGY, ENV_IDS, MIXED_SUITE, SIZES, FixedGains, run_python

PLACES = {
    "paper": {"scenario": "paper"},
    "cell": {"scenario": "cell"},
    "stadium": {"scenario": "stadium"},
    "video": {"scenario": "cell", "tile_sizes": SIZES},
    "scaled": {"scenario": "cell", "action_scale": 1.7, "frame_s": 0.04, "noise_w": 1e-11},
    "suite": {"suite": MIXED_SUITE, "max_viewers": 7},
}
in_each_place = pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
with_each_reward = pytest.mark.parametrize("kind", ["saving", "energy"])


def in_torch(reward, observations, actions):
    torch = pytest.importorskip("torch")
    arrays = [torch.tensor(one, requires_grad=True) for one in (observations, actions)]
    rewards = reward(*arrays)
    assert torch.equal(rewards, reward(observations, arrays[1]))
    rewards.sum().backward()
    return rewards.detach().numpy(), *(one.grad.numpy() for one in arrays)


def in_jax(reward, observations, actions):
    import jax

    with jax.enable_x64(actions.dtype == np.float64):
        gradients = jax.jit(jax.grad(lambda *arrays: reward(*arrays).sum(), (0, 1)))
        rewards = jax.jit(lambda actions: reward(observations, actions))(actions)
        return np.asarray(rewards), *map(np.asarray, gradients(observations, actions))


in_each_library = pytest.mark.parametrize(
    "differentiate", [in_torch, pytest.param(in_jax, marks=pytest.mark.interop)]
)


def started(**options):
    envs = gym.make_vec(ENERGY, 24, **options)
    return envs, tm.reward_function(envs), envs.reset(seed=3)[0]


def random_actions(envs, most, seed=0):
    return np.random.default_rng(seed).uniform(-most, most, envs.action_space.shape)


@in_each_place
@with_each_reward
def test_it_is_the_envs_reward(place, kind):
    envs, reward, observations = started(**place, reward=kind)
    for step, most in enumerate([0.1, 0.5, 1, 3]):  # the last is clipped
        actions = random_actions(envs, most, step)
        computed = reward(observations, actions)
        observations, rewards, *_ = envs.step(actions)
        assert computed.dtype == np.float64
        atol = 1e-6 if kind == "saving" else 0
        np.testing.assert_allclose(computed, rewards, rtol=1e-5, atol=atol)


def test_a_single_env_of_a_suite_needs_one_function_and_ignores_absent_viewers():
    env = gym.make(ENERGY, suite=MIXED_SUITE)
    reward = pickle.loads(pickle.dumps(tm.reward_function(env)))
    for name in MIXED_SUITE:
        observation, _ = env.reset(seed=0, options={"scenario": name})
        present = env.unwrapped.observation_layout.split(observation)["present"]
        action = np.where(present, random_actions(env, 0.3), np.nan)
        assert reward(observation, action) == pytest.approx(env.step(action)[1], abs=1e-6)


def test_leading_axes_broadcast():
    envs, reward, observations = started(scenario="cell")
    actions = random_actions(envs, 0.3)
    table = reward(observations.reshape(4, 6, 1, -1), actions[:5])
    assert table.shape == (4, 6, 5)
    assert table[2, 1, 3] == pytest.approx(reward(observations[13], actions[3]), rel=1e-12)


@in_each_library
@in_each_place
@with_each_reward
def test_gradients_match_differences_and_vanish_at_the_oracle(differentiate, place, kind):
    envs, reward, observations = started(**place, reward=kind)
    observations, actions = observations.astype(float), random_actions(envs, 0.3)
    rewards, _, gradients = differentiate(reward, observations, actions)
    np.testing.assert_allclose(rewards, reward(observations, actions), rtol=1e-9)
    nudges = 1e-6 * np.eye(actions.shape[1])[:, None]
    above, below = (reward(observations, actions + sign * nudges).T for sign in (1, -1))
    size = abs(rewards + (kind == "saving"))[:, None]
    np.testing.assert_allclose(gradients / size, (above - below) / 2e-6 / size, 1e-5, 1e-7)

    best, _, gradients = differentiate(reward, observations, envs.oracle_action().astype(float))
    size = abs(best + (kind == "saving"))[:, None]
    assert abs(gradients / size).max() < 1e-5
    assert abs(differentiate(reward, observations, 0 * actions)[2] / size).max() > 1e-3


def heaviest_rate_bps(**options):
    low, high = 1e3, 1e12
    for _ in range(30):
        middle = (low * high) ** 0.5
        try:
            gym.make(ENERGY, rate_bps=middle, **options)
            low = middle
        except ValueError:
            high = middle
    return low


@in_each_library
@with_each_reward
@pytest.mark.parametrize("case", ["heaviest", "lightest", "far apart", "widest scale", "absent"])
def test_all_is_finite_in_the_corners(differentiate, kind, case):
    cell = {"scenario": "cell", "viewers": 5}
    options = {
        "heaviest": lambda: cell | {"rate_bps": heaviest_rate_bps(**cell)},
        "lightest": lambda: cell | {"rate_bps": 1e-80},
        "far apart": lambda: cell | {"channel_model": FixedGains(np.logspace(-49, 49, 5))},
        "widest scale": lambda: cell | {"action_scale": 100},
        "absent": lambda: {"suite": MIXED_SUITE},
    }[case]()
    envs, reward, observations = started(**options, reward=kind)
    assert (envs.observation_layout.split(observations)["load"] == 0).any()
    corners = np.array([*itertools.product((-1, 1), repeat=5), [0] * 5])[:, None]
    actions = np.broadcast_to(corners, (33, 24, 5))
    for dtype in (np.float32, np.float64):
        arrays = observations.astype(dtype), actions.astype(dtype)
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            results = [reward(*arrays), *differentiate(reward, *arrays)]
        assert all(one.dtype == dtype and np.isfinite(one).all() for one in results)
    np.testing.assert_allclose(results[0][9], envs.step(actions[9])[1], rtol=1e-3, atol=1e-6)


def test_what_observations_do_not_decide_is_refused():
    for env_id in set(ENV_IDS) - {ENERGY}:
        with pytest.raises(ValueError, match="expected an Energy env"):
            tm.reward_function(gym.make(env_id))
    with pytest.raises(ValueError, match="action='viewer'"):
        tm.reward_function(gym.make(ENERGY, action="group"))
    suite = [{"base": "cell", "frame_s": frame_s} for frame_s in (0.1, 0.05)]
    with pytest.raises(ValueError, match="differ in frame_s"):
        tm.reward_function(gym.make(ENERGY, suite=suite, reward="energy"))
    for wrapper in (tm.DictObservation, gym.wrappers.NormalizeObservation):
        with pytest.raises(ValueError, match="a wrapper changes"):
            tm.reward_function(wrapper(gym.make(ENERGY)))
    _, reward, observations = started(suite=suite)
    with pytest.raises(ValueError, match=r"axes of 42 and 8, .* \(24, 42\) and \(24, 1\)"):
        reward(observations, np.zeros((24, 1)))


def test_it_imports_no_torch():
    program = f"""
import sys, gymnasium as gym, tilemcast_env as tm
env = gym.make({ENERGY!r})
assert tm.reward_function(env)(env.reset(seed=0)[0], 0 * env.action_space.sample()) == 0
assert not {{"torch", "jax"}} & set(sys.modules)
"""
    run_python("-c", program)
