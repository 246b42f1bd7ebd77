import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers.vector import DictInfoToList

import tilemcast_env as tm
from support import DELAYED, ENERGY, ENV_IDS


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_arrays_hold_the_features_and_the_overlaps_of_what_is_observed(env_id):
    env, plain = (gym.make(env_id, scenario="cell", viewers=4) for _ in range(2))
    env = gym.make(EnvSpec.from_json(tm.DictObservation(env, overlaps=True).spec.to_json()))
    layout, core = plain.unwrapped.observation_layout, env.unwrapped
    env.reset(seed=0)
    plain.reset(seed=0)
    for _ in range(3):
        action = core.oracle_action()
        observation, features = env.step(action)[0], layout.split(plain.step(action)[0])
    assert observation in env.observation_space
    np.testing.assert_array_equal(
        observation["viewers"].T, [features[n] for n in layout.viewer_features]
    )
    np.testing.assert_array_equal(
        observation["frame"], [features[n] for n in layout.frame_features]
    )
    known = core.state.yaw_deg, core.state.pitch_deg
    if env_id == DELAYED:
        known = core.reports.yaw_deg[-1], core.reports.pitch_deg[-1]
    needs = tm.needed_tiles(tm.load_scenario(env, margin_deg=15 * (env_id != DELAYED)), *known)
    expected = [[(one & other).sum() / one.sum() for other in needs] for one in needs]
    np.testing.assert_allclose(observation["overlaps"], expected, 1e-6)


@pytest.mark.parametrize("env_id", [ENERGY, DELAYED])
def test_overlaps_and_loads_count_the_same_tiles(env_id):
    """The stronger of two viewers carries just the tiles that the weaker does not need."""
    env = tm.DictObservation(gym.make(env_id, scenario="cell", viewers=2), overlaps=True)
    frame = {"yaw_deg": [0, 70], "pitch_deg": [0, 10], "gains": [1e-11, 1e-10]}
    observation, _ = env.reset(options=frame)
    load = observation["viewers"][:, env.unwrapped.observation_layout.viewer_features.index("load")]
    shared = observation["overlaps"]
    np.testing.assert_allclose(load[1] / load[0], shared[0, 1] * (1 / shared[1, 0] - 1), 1e-5)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("overlaps", [False, True])
def test_the_vector_wrapper_equals_single_ones(mode, overlaps):
    native = tm.VectorDictObservation(
        gym.make_vec(ENERGY, 3, autoreset_mode=mode, frames=2), overlaps
    )
    makers = [lambda: tm.DictObservation(gym.make(ENERGY, frames=2), overlaps)] * 3
    singles = SyncVectorEnv(makers, autoreset_mode=mode)
    assert native.observation_space == singles.observation_space
    assert ("overlaps" in native.observation_space.spaces) == overlaps
    assert data_equivalence(native.reset(seed=0), singles.reset(seed=0), exact=True)
    for _ in range(2 if mode is AutoresetMode.DISABLED else 5):
        actions = np.zeros((3, 3))
        assert data_equivalence(native.step(actions), singles.step(actions), exact=True)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_infos_may_become_a_list_beneath_or_above(mode):
    def make():
        return gym.make_vec(ENERGY, 3, autoreset_mode=mode, frames=2)

    beneath = tm.VectorDictObservation(DictInfoToList(make()), overlaps=True)
    above = DictInfoToList(tm.VectorDictObservation(make(), overlaps=True))
    assert data_equivalence(beneath.reset(seed=0), above.reset(seed=0), exact=True)
    for _ in range(5):
        actions = np.zeros((3, 3))
        assert data_equivalence(beneath.step(actions), above.step(actions), exact=True)


def test_what_it_would_misread_is_refused():
    with pytest.raises(ValueError, match="put it on first"):
        tm.DictObservation(gym.wrappers.NormalizeObservation(gym.make(ENERGY)))
    with pytest.raises(ValueError, match="takes VectorDictObservation"):
        tm.DictObservation(gym.make_vec(ENERGY, 2))
    with pytest.raises(ValueError, match="expected a TileMcast env"):
        tm.DictObservation(gym.make("CartPole-v1"))
