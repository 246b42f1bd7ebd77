"""`reset(options=)`, against users' models that give the same views and gains."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from support import BUDGET, ENERGY, MODES, FixedGains, FixedViews, needs_agents

FRAMES, VIEWERS = 12, 3
OPTIONS = {"scenario": "cell", "frames": FRAMES, "viewers": VIEWERS}


def frames(*leading):
    rng, shape = np.random.default_rng(0), (*leading, FRAMES, VIEWERS)
    return {
        "yaw_deg": rng.uniform(-180, 180, shape),
        "pitch_deg": rng.uniform(-30, 30, shape),
        "gains": 10 ** rng.uniform(-12, -10, shape),
    }


def oracle_steps(env, **reset):
    steps = [env.reset(**reset)]
    while len(steps) == 1 or not np.any(steps[-1][2:4]):
        steps.append(env.step(env.unwrapped.oracle_action()))
    return steps


@pytest.mark.parametrize("keys", [["yaw_deg", "pitch_deg"], ["gains"], list(frames())])
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_given_frames_are_played_and_known_to_the_oracle(env_id, action, keys):
    given, env = frames(), gym.make(env_id, action=action, **OPTIONS)
    models = {}
    if "yaw_deg" in keys:
        models["view_model"] = FixedViews(given["yaw_deg"], given["pitch_deg"])
    if "gains" in keys:
        models["channel_model"] = channel = FixedGains(given["gains"])
        channel.min_gain, channel.max_gain = env.unwrapped.world.gain_range
    modelled = gym.make(env_id, action=action, **OPTIONS, **models)

    drawn = oracle_steps(env, seed=4)  # the oracle now holds a plan for this very seed
    replayed = oracle_steps(env, seed=4, options={key: given[key] for key in keys})
    assert data_equivalence(replayed, oracle_steps(modelled, seed=4), exact=True)
    assert not data_equivalence(replayed, drawn)
    assert data_equivalence(oracle_steps(env, seed=4), drawn, exact=True)


def test_a_vector_env_takes_frames_for_all_or_for_each_until_its_episode_ends():
    envs, each = gym.make_vec(ENERGY, 2, autoreset_mode="SameStep", **OPTIONS), frames(2)
    envs.reset(seed=0, options=frames())
    np.testing.assert_array_equal(envs.state.gains, [frames()["gains"][0]] * 2)
    envs.reset(options=each | {"reset_mask": np.array([False, True])})
    for frame in range(FRAMES):
        expected = [frames()["gains"][frame], each["gains"][1, frame]]
        np.testing.assert_array_equal(envs.state.gains, expected)
        envs.step(np.zeros((2, VIEWERS)))
    assert not np.isin(envs.state.gains, [frames()["gains"], each["gains"][1]]).any()


@needs_agents
def test_stable_baselines_options_and_attributes_are_each_sub_envs_own():
    from tilemcast_agents import make_sb3_vec_env

    envs, gains = make_sb3_vec_env(BUDGET, 2, **OPTIONS), frames(2)["gains"]
    envs.set_options([{"gains": own} for own in gains])
    envs.reset()
    [second] = envs.get_attr("state", 1)
    np.testing.assert_array_equal(second.gains, gains[1, 0])
    assert second.frame.shape == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gains": np.ones((FRAMES - 1, VIEWERS))}, r"\(frames, viewers\) = \(12, 3\)"),
        ({"gains": [1e-9, -1, 1e-9]}, "gains must be positive"),
        ({"yaw_deg": [0, 0, 0]}, "yaw_deg and pitch_deg together"),
        ({"yaw_deg": [0, 0, 0], "pitch_deg": [0, 0, 91]}, "pitch_deg must lie between"),
        ([1, 2], "options must be a dict"),
    ],
)
def test_bad_options_are_named_and_change_nothing(options, message):
    env = gym.make(ENERGY, **OPTIONS).unwrapped
    env.reset(seed=0)
    before = env.state
    with pytest.raises(ValueError, match=message):
        env.reset(seed=1, options=options)
    assert data_equivalence(vars(env.state), vars(before), exact=True)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_option_warns(make):
    with pytest.warns(UserWarning, match="unknown option 'gain'. Did you mean 'gains'"):
        make(ENERGY).reset(options={"gain": 1})


def test_an_env_has_a_state_attribute_before_its_first_reset():
    env = gym.make(ENERGY)
    assert env.has_wrapper_attr("state")
    assert not env.has_wrapper_attr("estate")
    with pytest.raises(gym.error.ResetNeeded):
        env.unwrapped.state  # noqa: B018
