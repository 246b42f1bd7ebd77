import os
import pickle
import sys
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from support import BUDGET, ENERGY, MODES, WITH_VIDEO, needs_agents, quick, run_python


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "action", "scenario"), WITH_VIDEO)
def test_it_equals_single_envs_across_episode_ends(env_id, action, scenario, mode):
    options = {"action": action, "frames": 7, "segment_frames": 3} | quick(env_id, scenario)
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **options)
    singles = SyncVectorEnv([lambda: gym.make(env_id, **options)] * 4, autoreset_mode=mode)
    assert type(native).__module__.startswith("tilemcast_env")
    assert native.metadata["autoreset_mode"] is mode
    assert (native.observation_space, native.action_space) == (
        singles.observation_space,
        singles.action_space,
    )

    def both(call):
        ours, theirs = call(native), call(singles)
        assert data_equivalence(ours, theirs, exact=True), (ours, theirs)
        return ours

    both(lambda envs: envs.reset(seed=11))
    native.action_space.seed(0)
    ends = 0
    for step in range(41):
        actions = native.action_space.sample()
        if step % 4 == 1 and mode is not AutoresetMode.NEXT_STEP:
            actions = native.oracle_action()
            np.testing.assert_array_equal(actions, singles.call("oracle_action"))
        _, _, terminated, truncated, _ = both(lambda envs, a=actions: envs.step(a))
        ended = terminated | truncated
        ends += ended.sum()
        np.testing.assert_array_equal(
            native.state.gains, [s.gains for s in singles.get_attr("state")]
        )
        if mode is AutoresetMode.DISABLED and ended.any():
            both(lambda envs, mask=ended: envs.reset(options={"reset_mask": mask}))
    assert ends >= 8
    both(lambda envs: envs.reset(seed=[5, None, 5, 2**65]))
    both(lambda envs: envs.reset(seed=3, options={"reset_mask": np.array([0, 1, 0, 1], bool)}))
    native = pickle.loads(pickle.dumps(native))
    both(lambda envs: envs.reset())


def rollout(env_id, action):
    envs = gym.make_vec(env_id, 3100, action=action, scenario="cell", frames=10)
    envs.action_space.seed(0)
    return [envs.reset(seed=0), *(envs.step(envs.action_space.sample()) for _ in range(6))]


@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_the_thread_count_changes_nothing(env_id, action, monkeypatch):
    runs = []
    for threads in ("1", "3"):
        monkeypatch.setenv("TILEMCAST_THREADS", threads)
        runs.append(rollout(env_id, action))
    assert data_equivalence(*runs, exact=True)


FORK = """
import importlib.util, multiprocessing, threading
import gymnasium as gym, tilemcast_env

def work():
    if importlib.util.find_spec("torch"):
        import torch
        torch.ones(8, 8) @ torch.ones(8, 8)
    total = gym.make_vec("TileMcast/Energy-v0", 512, scenario="stadium").reset(seed=0)[0].sum()
    assert any(thread.name.startswith("tilemcast") for thread in threading.enumerate())
    return total

here = work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(work).get() == here
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_after_a_fork_and_beside_torch():
    run_python("-c", FORK, env=os.environ | {"TILEMCAST_THREADS": "2"})


@pytest.mark.parametrize("env_id", dict(MODES))
def test_memory_does_not_grow_with_steps_or_frames(env_id):
    envs = gym.make_vec(env_id, 32, scenario="cell", frames=10)
    envs.reset(seed=0)
    actions, used = np.zeros(envs.action_space.shape), []
    envs.step(actions)
    tracemalloc.start()
    for steps in (50, 1000):
        for _ in range(steps):
            envs.step(actions)
        # Python's attribute cache keeps up to 4,096 of the names that Numba looks up in a call.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        used.append(tracemalloc.get_traced_memory()[0])
    gym.make_vec(env_id, 1024, scenario="stadium", frames=1_000_000).reset(seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used[1] < used[0] + 20_000
    assert peak < 200e6


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"would need about .* GB of memory"):
        gym.make_vec(ENERGY, 10**8, scenario="stadium")
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec(ENERGY, 0)
    with pytest.raises(ValueError, match="Did you mean 'SameStep'"):
        gym.make_vec(ENERGY, 2, autoreset_mode="same_step")
    envs = gym.make_vec(BUDGET, 2, frames=1, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    with pytest.raises(ValueError, match="2 envs need as many seeds"):
        envs.reset(seed=[1])
    envs.reset(seed=0)
    with pytest.raises(ValueError, match=r"shape \(2,\)"):
        envs.step([0])
    envs.step([0, 0])
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.step([0, 0])


@needs_agents
@pytest.mark.parametrize(("env_id", "action", "scenario"), WITH_VIDEO)
def test_the_sb3_vec_env_equals_a_dummy_vec_env(env_id, action, scenario):
    from stable_baselines3.common.vec_env import DummyVecEnv

    from tilemcast_agents import make_sb3_vec_env

    options = {"action": action, "frames": 7} | quick(env_id, scenario)
    ours = make_sb3_vec_env(env_id, 3, **options)
    theirs = DummyVecEnv([lambda: gym.make(env_id, **options)] * 3)
    assert ours.seed(4) == theirs.seed(4)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    earlier = np.zeros(3)
    for _ in range(16):
        actions = np.array(ours.env_method("oracle_action"))
        step = ours.step(actions)
        assert data_equivalence(step, theirs.step(actions), exact=True)
        assert data_equivalence(ours.reset_infos, theirs.reset_infos, exact=True)
        assert not np.shares_memory(step[1], earlier)
        earlier = step[1]
