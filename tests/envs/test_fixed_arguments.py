"""An env reads its arguments once, so a later change is refused and never stored in vain."""

import gymnasium as gym
import pytest

from support import BUDGET, ENERGY, ENV_IDS, needs_agents

changes = pytest.mark.parametrize(
    ("name", "value"), [("frames", 50), ("viewers", 2), ("scenario", "cell"), ("by_viewer", True)]
)


@pytest.mark.parametrize("env_id", ENV_IDS)
@changes
def test_gymnasiums_ways_to_set_one(env_id, name, value):
    env, native = gym.make(env_id), gym.make_vec(env_id, 2)
    for change in (
        env.set_wrapper_attr,
        native.set_wrapper_attr,
        gym.make_vec(env_id, 2, vectorization_mode="sync").set_attr,
    ):
        with pytest.raises(ValueError, match=f"make a new env with {name}="):
            change(name, value)


@pytest.mark.parametrize("name", ["frames", "action", "reward", "video"])
def test_a_program_may_keep_its_own_value_under_such_a_name(name):
    for env in (gym.make(ENERGY).unwrapped, gym.make_vec(ENERGY, 2)):
        with pytest.warns(UserWarning, match=f"ignores this value.* new env with {name}="):
            setattr(env, name, ["mine"])
        assert getattr(env, name) == ["mine"]


def test_other_attributes_are_the_users():
    class Recorder(type(gym.make(ENERGY).unwrapped)):
        pass

    own, wrapped = Recorder(), gym.Wrapper(gym.make(ENERGY))
    own.frames, wrapped.frames = [], []
    assert wrapped.set_wrapper_attr("frames", [1])
    assert not wrapped.set_wrapper_attr("weights", 1, force=False)
    assert wrapped.unwrapped.set_wrapper_attr("weights", 2)
    assert (own.frames, wrapped.frames, wrapped.get_wrapper_attr("weights")) == ([], [1], 2)


@needs_agents
@changes
def test_stable_baselines_ways_to_set_one(name, value):
    from tilemcast_agents import make_sb3_vec_env

    envs = make_sb3_vec_env(BUDGET, 2)
    with pytest.raises(ValueError, match=f"make a new env with {name}="):
        envs.set_attr(name, value)
    with pytest.raises(ValueError, match="env_method serves"):
        envs.env_method("set_wrapper_attr", name, value)
    envs.set_options({"frames": 50})
    with pytest.warns(UserWarning, match="ignores .* make a new env with frames="):
        envs.reset()


@needs_agents
def test_stable_baselines_gets_the_native_vector_env_alone():
    from tilemcast_agents import make_sb3_vec_env

    for mode in ("sync", gym.VectorizeMode.ASYNC):
        with pytest.raises(ValueError, match=r"leave out vectorization_mode=.*make_vec_env"):
            make_sb3_vec_env(ENERGY, 2, vectorization_mode=mode)
    for mode in (None, "vector_entry_point"):
        assert make_sb3_vec_env(ENERGY, 2, vectorization_mode=mode).reset().shape[0] == 2
