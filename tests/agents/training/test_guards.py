"""What training finds out early, says as it goes, and asks of Stable-Baselines3."""

import json
import signal
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from support import DELAYED, ENERGY, MULTI_QUALITY, needs_agents
from tilemcast_agents import files, load_policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.training.job import make_job
from tilemcast_env.scenarios.world import make_world

pytestmark = needs_agents
SMALL = {"frames": 5, "steps": 128, "settings": {"envs": 8, "n_steps": 16, "batch_size": 128}}


def never_called(*_):
    raise AssertionError("training began")


def test_numpys_numbers_are_written_as_plain_ones():
    text = files.json_text([np.int64(3), np.float32(0.5), np.True_])
    assert json.loads(text) == [3, 0.5, True]


def test_a_run_that_could_not_be_saved_is_not_trained(tmp_path, monkeypatch, cli):
    from tilemcast_agents import train
    from tilemcast_agents.training import learning, stages

    (tmp_path / "a" / "run.json").mkdir(parents=True)
    with pytest.raises(ValueError, match=r"run\.json is a folder"):
        train(tmp_path / "a", overwrite=True, progress=never_called, **SMALL)
    (tmp_path / "b" / "learning_curve.png").mkdir(parents=True)
    assert "is a folder" in cli("train", "--out", "b", code=2).err
    with pytest.raises(ValueError, match="cannot hold the layer Hardtanh"):
        train(tmp_path / "c", algo="stock-sac", settings={"use_sde": True}, progress=never_called)

    # A sweep's job has no folder.
    layers = [{"kind": "tanh", "note": {1}}]
    monkeypatch.setattr(stages, "actor_of", lambda model: (layers, {}))
    with pytest.raises(ValueError, match="cannot be written as JSON"):
        learning.learn(make_job(Setup("energy", make_world("cell"))), progress=never_called)


@pytest.mark.parametrize(
    ("task", "action", "first_tilt"), [("energy", "group", 0), ("budget", "joint", 1)]
)
def test_two_viewers_get_the_same_shares_at_another_scale(task, action, first_tilt, tmp_path):
    from tilemcast_agents import train

    train(tmp_path, task=task, action=action, action_scale=1, viewers=2, **SMALL)
    envs = [Setup(task, make_world("cell", viewers=2), action, scale).single() for scale in (1, 4)]
    own, other = (load_policy(tmp_path, env)(env.reset(seed=0)[0]) for env in envs)
    assert own.shape == (3,)
    assert own[0] != 0
    np.testing.assert_allclose(other, [*own[:first_tilt], *own[first_tilt:] / 4], rtol=1e-6)


@pytest.mark.parametrize("env_id", [ENERGY, MULTI_QUALITY, DELAYED])
def test_each_attribute_of_a_sub_env_is_the_single_envs(env_id):
    from tilemcast_agents import make_sb3_vec_env

    envs, single = make_sb3_vec_env(env_id, 3, viewers=3), gym.make(env_id, viewers=3).unwrapped
    envs.seed(10), envs.reset(), single.reset(seed=11)
    envs.step(np.array(envs.env_method("oracle_action"))), single.step(single.oracle_action())
    properties = {
        name for name in dir(single) if isinstance(getattr(type(single), name, 0), property)
    }
    for name in properties - {
        "np_random",
        "np_random_seed",
        "unwrapped",
        "world",
        "spec",
        "plain_envs",
    }:
        [ours], theirs = envs.get_attr(name, np.int64(1)), getattr(single, name)
        assert type(ours) is type(theirs), name
        np.testing.assert_equal(
            getattr(ours, "__dict__", ours), getattr(theirs, "__dict__", theirs)
        )
    np.testing.assert_equal(envs.get_attr("oracle_action", 1)[0](), single.oracle_action())
    assert envs.env_method("render") == [None] * 3
    envs.set_attr("weights", np.arange(3))
    assert envs.get_attr("weights", 1)[0].tolist() == [0, 1, 2]


def test_redirected_training_logs_as_it_goes(cli, monkeypatch):
    from tilemcast_agents import progress

    monkeypatch.setattr(progress, "_LINE_EVERY_S", 0)
    small = ("--frames", 5, "--setting", "envs=8", "--setting", "batch_size=128")
    lines = cli("train", "--out", "run", "--steps", 384, *small).err.splitlines()
    assert lines[0] == "working: training 0/384"
    assert any("(score " in line and " 256/384" in line for line in lines)


@pytest.mark.parametrize("name", ["_build", "_build_mlp_extractor", "_get_action_dist_from_latent"])
def test_a_private_name_that_moved_is_named_with_the_supported_versions(name, monkeypatch):
    from stable_baselines3.common.policies import ActorCriticPolicy

    from tilemcast_agents.training.models import make_model

    monkeypatch.delattr(ActorCriticPolicy, name)
    with pytest.raises(ImportError, match=rf"support stable-baselines3 2\.7 to .* no {name}$"):
        make_model(make_job(Setup("energy", make_world("cell"))), 0)


def test_a_hook_that_is_no_longer_called_is_noticed(monkeypatch):
    from tilemcast_agents.training import models, set_policies

    monkeypatch.delattr(set_policies.SetTd3Policy, "make_critic")
    with pytest.raises(ImportError, match="built networks of its own"):
        models.make_model(make_job(Setup("energy", make_world("cell")), "td3"), 0)


def test_seeds_and_options_need_no_private_name(monkeypatch):
    from stable_baselines3.common.vec_env import VecEnv

    from tilemcast_agents import make_sb3_vec_env

    for name in ("_reset_seeds", "_reset_options", "_get_indices"):
        monkeypatch.delattr(VecEnv, name)
    envs = make_sb3_vec_env(ENERGY, 2)
    envs.seed(4)
    del envs._seeds, envs._options
    np.testing.assert_array_equal(envs.reset()[1], gym.make(ENERGY).reset(seed=5)[0])
    assert envs.get_attr("task_name", [1]) == ["energy"]


def test_ctrl_c_in_an_update_keeps_a_checkpoint_and_says_whether_there_is_one(cli, monkeypatch):
    from stable_baselines3 import PPO

    def press(*_, **__):
        signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    small = ("--frames", 5, "--setting", "envs=8", "--setting", "batch_size=128")
    try:
        monkeypatch.setattr(PPO, "train", press)
        assert "--resume" in cli("train", "--out", "run", *small, code=130).err
        monkeypatch.setattr(PPO, "__init__", press)
        assert "before training began" in cli("train", "--out", "other", code=130).err
    finally:
        signal.signal(signal.SIGINT, handler)
    from tilemcast_agents.training.checkpoints import load_checkpoint

    assert load_checkpoint(Path("run")).steps_done == 128
