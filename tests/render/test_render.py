import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from support import BUDGET, ENERGY, MODES, MULTI_QUALITY, WITH_VIDEO, close, quick


@pytest.mark.parametrize(("env_id", "action", "scenario"), WITH_VIDEO)
def test_pictures_are_not_blank_and_change_nothing(env_id, action, scenario):
    env = gym.make(
        env_id, action=action, render_mode="rgb_array", **quick(env_id, scenario)
    ).unwrapped
    env.reset(seed=0)
    ended = env.step(env.oracle_action())[2]
    before = copy.deepcopy(env)
    picture = env.render()
    assert (picture.shape, picture.dtype) == ((720, 1120, 3), np.uint8)
    assert (np.ptp(picture, axis=2) > 40).mean() > 0.05  # that much is coloured
    after = pickle.loads(pickle.dumps(env))
    going_on = [one.reset() if ended else one.step(one.oracle_action()) for one in (after, before)]
    assert data_equivalence(*going_on, exact=True)


@pytest.mark.parametrize(("env_id", "action"), [m for m in MODES if m[0] != MULTI_QUALITY])
def test_the_scene_shows_what_the_step_spent(env_id, action):
    limits = {"energy_limit_j": 1e200, "energy_budget_j": 1e200, "segment_frames": 1}
    env = gym.make(env_id, action=action, viewers=6, render_mode="ansi", **limits).unwrapped
    env.action_space.seed(0)
    env.reset(seed=0)
    assert "no action yet" in env.render()
    for frame in range(1, 6):
        info = env.step(env.action_space.sample())[4]
        close(env.scene().played.energy_j, info["energy_j"])
        assert f"frame {frame} of 100" in env.render()
        assert getattr(env.scene(), "level", None) == info.get("level")


def test_a_lost_frame_and_the_budget_are_shown():
    env = gym.make(BUDGET, energy_budget_j=1e-3, render_mode="ansi")
    env.reset(seed=0)
    env.step(5)
    assert "1 mJ left of 1 mJ" in env.render()
    assert "the frame is lost" in env.render()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", dict(MODES))
def test_gymnasiums_render_checks(env_id):
    check_env(gym.make(env_id, scenario={"base": "cell", "frames": 10}).unwrapped)


def test_a_human_window_does_not_stop_a_pickle():
    env = gym.make(ENERGY, render_mode="human")
    env.reset(seed=0)
    assert env.render() is None
    assert pickle.loads(pickle.dumps(env)).unwrapped.state.frame == 0
    env.close()


def test_a_vector_env_renders_each_sub_env():
    envs, env = gym.make_vec(ENERGY, 2, render_mode="ansi"), gym.make(ENERGY, render_mode="ansi")
    envs.reset(seed=0)
    env.reset(seed=1)
    envs.step(np.zeros((2, 3)))
    env.step(np.zeros(3))
    assert envs.render()[1] == env.render() != envs.render()[0]
