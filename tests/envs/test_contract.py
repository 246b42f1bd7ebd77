"""What Gymnasium and its users expect, for every id, action mode, scenario and suite."""

import copy
import pickle
import random
import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence

from support import (
    DELAYED,
    ENERGY,
    MIXED_SUITE,
    MODES,
    MULTI_QUALITY,
    PADDED_MODES,
    ROOT,
    WITH_VIDEO,
    FixedGains,
    needs_agents,
    needs_posix,
    oracle,
    play,
    quick,
    run_python,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* changes nothing in the task")


@pytest.fixture(params=WITH_VIDEO + [(*mode, "suite") for mode in PADDED_MODES], ids="-".join)
def env(request):
    env_id, action, scenario = request.param
    is_suite = scenario == "suite"
    source = {"suite": MIXED_SUITE, "max_viewers": 7} if is_suite else quick(env_id, scenario)
    made = gym.make(env_id, action=action, frames=12, **source)
    made.action_space.seed(0)
    return made


def test_gymnasiums_checker(env):
    check_env(env.unwrapped, skip_render_check=True)


@needs_agents
def test_stable_baselines_checker(env):
    from stable_baselines3.common.env_checker import check_env

    check_env(env.unwrapped)
    assert not hasattr(env.unwrapped, "compute_reward")


def test_seeds(env):
    untouched = random.getstate(), pickle.dumps(np.random.get_state())  # noqa: NPY002

    def three_episodes(seed):
        return [play(env, oracle(env), s)[0][0].tobytes() for s in (seed, None, None)]

    assert three_episodes(1) == three_episodes(1)
    assert len({*three_episodes(1), *three_episodes(2), *three_episodes(2**70)}) == 9
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == untouched  # noqa: NPY002


def test_a_generator_set_by_the_user_drives_the_episodes(env):
    firsts = []
    for seed in (1, 1, 2):
        env.unwrapped.np_random = np.random.default_rng(seed)
        firsts.append(env.reset()[0].tobytes())
    assert firsts[0] == firsts[1] != firsts[2]


def corner_actions(space):
    if isinstance(space, gym.spaces.Discrete):
        return [0, space.n - 1]
    if isinstance(space, gym.spaces.MultiDiscrete):
        return [0 * space.nvec, space.nvec - 1, np.arange(len(space)) % space.nvec]
    signs = np.resize([1, -1], space.shape).astype(np.float32)
    return [space.low, space.high, 0 * signs, signs, -signs]


def forms(info):
    return {key: (type(v), np.shape(v), np.asarray(v).dtype) for key, v in info.items()}


def assert_sound(env):
    _, first_info = env.reset(seed=0)
    for action in corner_actions(env.action_space):
        for observation, reward, terminated, truncated, info in play(env, lambda _, a=action: a):
            assert observation.dtype == np.float32
            assert observation in env.observation_space
            assert (type(reward), type(terminated), type(truncated)) == (float, bool, bool)
            assert np.isfinite(np.hstack([reward, *info.values()])).all()
            assert forms(info) == forms(first_info)
            assert "episode" not in info


def test_corner_actions_give_sound_steps(env):
    assert_sound(env)


@pytest.mark.parametrize(("env_id", "action"), MODES)
@pytest.mark.parametrize(
    "extreme",
    [
        {"viewers": 1, "frames": 1},
        {"rate_bps": 1e-4, "ladder_bps": [1e-4, 1e-3]},
        {"rate_bps": 1.5e7, "ladder_bps": [1e6, 1.5e7], "energy_budget_j": 1e250},
        {"channel": {"gains": [1e-40, 1e40]}, "energy_limit_j": 1e-90, "noise_w": 1e-50},
        {"channel_model": FixedGains([1e-50, 1.0, 1e50]), "columns": 1, "rows": 1},
        {"segment_frames": 1000, "ladder_bps": [1e5]},
    ],
)
def test_extreme_scenarios_give_sound_steps(env_id, action, extreme):
    assert_sound(gym.make(env_id, action=action, **{"scenario": "paper", "frames": 7} | extreme))
    if action != "group":
        assert_sound(
            gym.make(env_id, action=action, suite=[{"frames": 7}], max_viewers=4, **extreme)
        )


def test_an_episode_ends_by_truncation_or_with_the_time_observed(env):
    observation, _, terminated, truncated, _ = play(env, oracle(env))[-1]
    features = env.unwrapped.observation_layout.split(observation)
    observes_time = "time_left" in features or "waiting_share" in features
    assert (terminated, truncated) == (observes_time, not observes_time)
    assert observes_time == (env.spec.id not in (ENERGY, DELAYED))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())


def test_nothing_handed_out_is_shared_or_changed(env):
    kept = [env.reset(seed=0), env.unwrapped.state, env.step(env.unwrapped.oracle_action())]
    before = copy.deepcopy(kept)
    play(env, oracle(env), seed=1)
    assert data_equivalence(
        [kept[0], vars(kept[1]), kept[2]], [before[0], vars(before[1]), before[2]]
    )
    env.unwrapped.state.gains[:] = -1
    assert (env.unwrapped.state.gains[: env.unwrapped.scenario.viewers] > 0).all()


def test_the_spec_survives_json(env):
    twin = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(play(twin, oracle(twin)), play(env, oracle(env)), exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_taken_mid_episode_goes_on_identically(env, clone):
    env = gym.make(env.spec, render_mode="ansi")
    env.reset(seed=0)
    if env.unwrapped.action_mode != "levels":  # whose one step ends the episode
        env.step(env.unwrapped.oracle_action())
    env.render()

    def go_on(one):
        return [one.step(one.unwrapped.oracle_action()), one.render(), play(one, oracle(one), None)]

    twin = clone(env)
    assert data_equivalence(go_on(twin), go_on(env), exact=True)


def test_bad_actions_are_errors_and_change_nothing(env):
    env.reset(seed=0)
    good = env.unwrapped.oracle_action()
    expected = copy.deepcopy(env).step(good)
    cases = [(np.zeros((2, 2)), "shape"), (good * np.nan, "(?i)nan"), ("up", "real numbers")]
    if not isinstance(env.action_space, gym.spaces.Box):
        cases += [(0 * good + bad, "whole level from 0 to 5") for bad in (-1, 6, 1.5)]
    for action, message in cases:
        with pytest.raises(ValueError, match=message):
            env.unwrapped.step(action)
    assert data_equivalence(env.step(good), expected, exact=True)


@pytest.mark.parametrize(
    ("env_id", "action"), [mode for mode in MODES if mode[1] in ("viewer", "group", "joint")]
)
def test_actions_outside_the_box_are_clipped(env_id, action):
    env = gym.make(env_id, action=action, frames=6)
    signs = np.resize([-1.0, 1.0], env.action_space.shape)
    runs = [play(env, lambda _, size=size: signs * size) for size in (1, 7, np.inf)]
    assert data_equivalence(runs[0], runs[1], exact=True)
    assert data_equivalence(runs[0], runs[2], exact=True)


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (ENERGY, {"viewer": 3}, "unknown argument 'viewer'. Did you mean 'viewers'"),
        (ENERGY, {"action": "level"}, "unknown action 'level'"),
        (ENERGY, {"reward": "joules"}, "unknown reward"),
        (ENERGY, {"action": "group", "viewers": 11}, "up to 10 viewers, not 11"),
        (ENERGY, {"action_scale": 0}, "action_scale must be positive"),
        (MODES[2][0], {"action_scale": 1}, "applies to action='joint'"),
        (MODES[2][0], {"reward": "energy"}, "unknown argument 'reward'"),
        (MODES[4][0], {"ladder_bps": [1e5, 1e9]}, "ladder_bps 1e.09 overflows"),
    ],
)
def test_bad_arguments_are_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make(env_id, **arguments)


@pytest.mark.parametrize("action", ["turn", "levels"])
@pytest.mark.parametrize("make", [gym.make, lambda *a, **k: gym.make_vec(*a, 3, **k)])
def test_the_manuals_recipe_samples_just_the_levels_that_a_mask_allows(action, make):
    manual = (ROOT / "docs/guides/libraries.md").read_text(encoding="utf-8")
    exec(re.search(r"def nested(?s:.*?)(?=```)", manual)[0], names := {"gym": gym})
    env = make(MULTI_QUALITY, action=action, energy_limit_j=1e-4)
    mask, space = env.reset(seed=0)[1]["action_mask"], env.action_space
    drawn = [np.eye(6)[names["sample_allowed"](space, mask)] for _ in range(200)]
    assert 0 < mask.mean() < 1
    np.testing.assert_array_equal(np.max(drawn, axis=0).reshape(mask.shape), mask)


WORKERS = """
import functools, sys
import gymnasium as gym

if __name__ == "__main__":
    makers = [functools.partial(gym.make, "tilemcast_env:" + env_id) for env_id in sys.argv[2:]]
    makers.append(functools.partial(makers[0], suite="unseen"))
    for make in makers:
        envs = gym.vector.AsyncVectorEnv([make], context=sys.argv[1])
        assert (envs.reset(seed=3)[0][0] == make().reset(seed=3)[0]).all()
        envs.step(envs.action_space.sample())
        envs.close()
    assert not {"matplotlib", "torch", "tilemcast_agents"} & set(sys.modules)
"""


@pytest.mark.parametrize("method", ["spawn", pytest.param("forkserver", marks=needs_posix)])
def test_the_ids_work_in_fresh_workers_and_import_nothing_heavy(tmp_path, method):
    (tmp_path / "workers.py").write_text(WORKERS)
    run_python(tmp_path / "workers.py", method, *dict(MODES))
