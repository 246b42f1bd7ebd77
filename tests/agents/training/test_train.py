import inspect
import json
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from support import BUDGET, ENERGY, QUALITY, FixedGains, needs_agents, write_nasrabadi_set
from tilemcast_agents import benchmark
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.runs import load_run
from tilemcast_agents.sweeps import executors
from tilemcast_agents.training.job import ALGORITHMS, action_modes, make_job
from tilemcast_agents.training.settings import checked_settings
from tilemcast_env.scenarios.world import make_world

pytestmark = needs_agents
SMALL = {"viewers": 3, "frames": 10, "steps": 256, "settings": {"envs": 8, "batch_size": 128}}


@pytest.fixture
def train():
    import tilemcast_agents

    return tilemcast_agents.train


def same_weights(one, other):
    one, other = load_run(one).weights, load_run(other).weights
    return all(np.array_equal(one[name], other[name]) for name in one)


def test_training_really_improves_the_score(train, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train(tmp_path, steps=60_000, settings={"envs": 64})
    curve = load_run(tmp_path).record.curve
    assert abs(curve[0][1]) < 0.1
    assert benchmark([tmp_path], episodes=20)["policies"][str(tmp_path)]["score"] > 0.9
    logged = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("eval/score")
    np.testing.assert_allclose([(point.step, point.value) for point in logged], curve, rtol=1e-6)


def test_the_same_seed_gives_the_same_weights(train, tmp_path):
    first, again, other = (
        train(tmp_path / str(n), seed=s, **SMALL) for n, s in enumerate((1, 1, 2))
    )
    assert same_weights(first, again)
    assert not same_weights(first, other)


@pytest.mark.parametrize(
    ("algo", "task", "action"),
    [
        (algo, task, action)
        for algo in ALGORITHMS
        for task in ("energy", "budget", "multi_quality", "delayed")
        for action in action_modes(algo, task)[: 1 if "stock" in algo else 2]
    ],
)
def test_a_saved_actor_acts_as_the_model_that_learned(algo, task, action, tmp_path):
    import torch

    from tilemcast_agents.policies.acting import TrainedPolicy
    from tilemcast_agents.training import checkpoints
    from tilemcast_agents.training.stages import Stages

    quick = {"n_steps": 6} if algo[-3:] in ("ppo", "a2c") else {"learning_starts": 8}
    quick |= {"envs": 8} | ({"batch_size": 48} if "a2c" not in algo else {})
    job = make_job(
        Setup(task, make_world("cell", viewers=3, frames=10), action), algo, settings=quick
    )
    stages = Stages(job)
    model = stages.models[-1].learn(48)
    with torch.no_grad():  # well away from the quiet start, where every actor looks alike
        for parameter in model.policy.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    envs = job.setup.vector(50)
    observations = envs.reset(seed=0)[0]
    expected = model.predict(observations, deterministic=True)[0]
    actions = TrainedPolicy(stages.run([]), envs)(observations)
    if job.stages:  # the model only picks the level, which the env reads from one of six bins
        picked = expected if expected.ndim == 1 else np.minimum((expected[:, 0] + 1) * 3 // 1, 5)
        np.testing.assert_array_equal(envs.step(actions)[4]["level"], picked)
    else:
        np.testing.assert_allclose(actions, expected, atol=1e-6)

    state = checkpoints.Checkpoint({}, stages.env_steps(), [], stages.parameters())
    checkpoints.save_checkpoint(state, tmp_path)
    loaded, restored = checkpoints.load_checkpoint(tmp_path), Stages(job, 48)
    restored.restore(loaded.parameters, loaded.steps_done)
    resumed = restored.models[-1]
    np.testing.assert_array_equal(resumed.predict(observations, deterministic=True)[0], expected)
    assert resumed.learn(96, reset_num_timesteps=False).num_timesteps == model.num_timesteps + 96


@pytest.mark.parametrize(("env_id", "action"), [(ENERGY, "viewer"), (BUDGET, "joint")])
def test_one_set_of_weights_serves_any_viewers_in_any_order(env_id, action):
    import torch
    from stable_baselines3 import PPO

    from tilemcast_agents import SetPolicy

    def model_for(env):
        return PPO(
            SetPolicy, env, policy_kwargs={"layout": env.unwrapped.observation_layout}, seed=0
        )

    small, large = (gym.make(env_id, scenario="cell", action=action, viewers=k) for k in (2, 30))
    trained, model = model_for(small), model_for(large)
    with torch.no_grad():
        for parameter in trained.policy.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    model.policy.load_state_dict(trained.policy.state_dict())

    observation, order = large.reset(seed=0)[0], np.random.default_rng(0).permutation(30)
    end = 30 * len(large.unwrapped.observation_layout.viewer_features)
    shuffled = np.concatenate([observation[:end].reshape(30, -1)[order].ravel(), observation[end:]])
    one, other = (model.predict(o, deterministic=True)[0] for o in (observation, shuffled))
    assert np.ptp(one[-30:]) > 0.01
    assert one[-30:].max() == pytest.approx(-one[-30:].min(), abs=1e-5)  # so none can drift away
    np.testing.assert_allclose(other, [*one[:-30], *one[-30:][order]], atol=1e-5)


def test_twins_meet_the_same_frames_and_training_seeds_stay_apart():
    from tilemcast_agents.training.models import make_model

    def first_frames(seed):
        job = make_job(Setup("energy", make_world("cell")), seed=seed, settings={"envs": 32})
        return [row.tobytes() for row in make_model(job, 0).env.reset()]

    zero, one = first_frames(0), first_frames(1)
    assert zero == [row for row in zero[::4] for _ in range(4)]
    assert len({*zero, *one}) == 16


@pytest.mark.parametrize(("vf_coef", "has_values"), [(0.0, False), (0.5, True)])
def test_a_critic_runs_only_if_it_learns(vf_coef, has_values):
    from tilemcast_agents.training.models import make_model

    settings = SMALL["settings"] | {"vf_coef": vf_coef}
    model = make_model(make_job(Setup("energy", make_world("cell")), settings=settings), 0)
    assert model.learn(1).rollout_buffer.values.any() == has_values


def test_a_run_of_one_rollout_learns(train, tmp_path):
    curve = load_run(train(tmp_path, **SMALL | {"steps": 100})).record.curve
    assert curve[0][1] != curve[-1][1]


def test_a_run_scored_on_its_own_traces_is_said_to_have_seen_them(train, tmp_path):
    options = {"head_traces": write_nasrabadi_set(tmp_path), "frames": 10}
    run = train(tmp_path / "run", **SMALL | options)
    copy = shutil.copytree(options["head_traces"], tmp_path / "copy")
    fields = json.loads((run / "run.json").read_text())
    for stored in (fields, fields | {"fingerprints": None}):  # the first release stored none
        (run / "run.json").write_text(json.dumps(stored))
        with pytest.warns(UserWarning, match="8 of the 8 recordings.*not held out"):
            benchmark([run], episodes=1, frames=10, head_traces=copy)

    # Other motion under the same path is held out.
    (run / "run.json").write_text(json.dumps(fields))
    shutil.rmtree(options["head_traces"])
    write_nasrabadi_set(tmp_path, speed=0.3)
    with warnings.catch_warnings(action="error"):
        benchmark([run], episodes=1, **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wrappers.TransformReward(gym.make(ENERGY), abs), "rewards .* by TransformReward"),
        (lambda: wrappers.NormalizeObservation(gym.make(ENERGY)), "observations are changed"),
        (lambda: wrappers.RescaleAction(gym.make(ENERGY), 0, 1), "actions are changed"),
        (lambda: gym.make(ENERGY, max_episode_steps=5), "episodes are changed by TimeLimit"),
        (lambda: gym.make(ENERGY, reward="energy"), "reward is not the default one"),
    ],
)
def test_an_env_that_training_cannot_honour_is_refused(train, tmp_path, make, message):
    with pytest.raises(ValueError, match=message):
        train(tmp_path / "run", scenario=make())
    assert not list(tmp_path.iterdir())


def test_wrappers_that_change_nothing_train_the_plain_envs_weights(train, tmp_path):
    from stable_baselines3.common.monitor import Monitor

    env = Monitor(wrappers.ClipAction(gym.make(ENERGY, scenario="cell")))
    wrapped = train(tmp_path / "wrapped", scenario=env, **SMALL)
    assert same_weights(wrapped, train(tmp_path / "plain", **SMALL))
    assert env.get_episode_rewards() == []


def test_the_set_policy_refuses_what_it_would_misread():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    from tilemcast_agents import SetPolicy, make_sb3_vec_env

    envs = make_sb3_vec_env(ENERGY, 4, viewers=7)
    [own] = envs.get_attr("observation_layout", 0)
    as_long = gym.make(QUALITY, viewers=5).unwrapped.observation_layout
    assert as_long.size == own.size

    def learn(env, layout=own, use_sde=False, **options):
        options |= {"layout": layout}
        PPO(SetPolicy, env, n_steps=16, use_sde=use_sde, policy_kwargs=options).learn(64)

    learn(VecNormalize(envs, norm_obs=False))
    for env, arguments, message in [
        (VecNormalize(envs), {}, "outside its space, as under VecNormalize"),
        (VecFrameStack(envs, 2), {}, "not those of this layout"),
        (envs, {"layout": as_long}, "not those of this layout"),
        (wrappers.RescaleAction(gym.make(ENERGY, viewers=7), 0, 1), {}, r"acts in Box\(-1, 1\)"),
        (envs, {"use_sde": True}, "cannot honour use_sde=True"),
        (envs, {"net_arch": [8]}, "cannot honour net_arch"),
    ]:
        with pytest.raises(ValueError, match=message):
            learn(env, **arguments)


def stop_halfway(done, steps, score):
    if done >= steps / 2:
        raise KeyboardInterrupt


def test_a_stopped_run_resumes_and_an_old_one_stays_until_replaced(train, tmp_path):
    train(tmp_path, **SMALL)
    old = (tmp_path / "run.json").read_text()
    with pytest.raises(ValueError, match="already holds a run"):
        train(tmp_path, **SMALL)
    with pytest.raises(FileNotFoundError, match="its run is finished"):
        train(tmp_path, resume=True)

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, overwrite=True, seed=5, progress=stop_halfway, **SMALL | {"steps": 1024})
    assert (tmp_path / "run.json").read_text() == old
    assert load_run(tmp_path).record.seed == 0
    assert any("unfinished run" in note for note in notes_on(tmp_path))
    with pytest.raises(ValueError, match="has seed=5, not 6"):
        train(tmp_path, resume=True, seed=6)
    with pytest.raises(ValueError, match=r"has ent_coef=None, not 0\.5"):
        train(tmp_path, resume=True, settings={"ent_coef": 0.5})
    with pytest.raises(ValueError, match="has plugins=None"):
        train(tmp_path, resume=True, channel_model=FixedGains(1e-9))

    seen = []
    train(tmp_path, resume=True, settings={"envs": 8}, progress=lambda done, *_: seen.append(done))
    assert (seen[0], seen[-1]) == (512, 1024)
    fields = json.loads((tmp_path / "run.json").read_text())
    assert (fields["seed"], fields["scenario"]["viewers"], fields["curve"][0][0]) == (5, 3, 0)
    assert {p.name for p in tmp_path.iterdir()} == {"run.json", fields["weights"], "tensorboard"}
    assert not any("unfinished run" in note for note in notes_on(tmp_path))


def notes_on(run):
    return benchmark([run], scenario=run, episodes=2)["notes"]


def test_the_steps_taken_are_recorded_and_reported(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    (tmp_path / "sweep.toml").write_text(
        "seeds = [0]\nsteps = 100\nepisodes = 2\n[settings.ppo]\nenvs = 8\nbatch_size = 128"
    )

    def assert_reported():  # one rollout is 16 steps of 8 envs
        cli("sweep", "sweep.toml", "--out", "out")
        [report] = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"].values()
        [run] = tmp_path.glob("out/cells/*ppo*")
        assert report["policies"]["ppo"]["steps"] == 128
        assert (load_run(run).record.steps, load_run(run).record.steps_asked) == (128, 100)

    assert_reported()
    for path in tmp_path.glob("out/cells/*ppo*/*.json"):  # as older files hold the steps
        fields = json.loads(path.read_text())
        assert fields["steps"] == 128
        fields.pop("steps_asked", None)
        path.write_text(json.dumps(fields | {"steps": 100}))
    assert_reported()


def test_a_run_resumes_only_on_the_recordings_that_it_began_with(train, tmp_path):
    def write_heads(turn_deg):
        rows = [f"{t / 10},{k},{turn_deg * k + t},{k}" for t in range(30) for k in range(3)]
        (tmp_path / "heads.csv").write_text("\n".join(["time_s,viewer,yaw_deg,pitch_deg", *rows]))

    write_heads(40)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "run", head_traces=tmp_path / "heads.csv", progress=stop_halfway, **SMALL)
    write_heads(50)
    with pytest.raises(ValueError, match="began with other recordings in its head_traces"):
        train(tmp_path / "run", resume=True)

    older = shutil.copytree(tmp_path / "run", tmp_path / "older")
    from tilemcast_agents.training.checkpoints import load_checkpoint, save_checkpoint

    save_checkpoint(replace(load_checkpoint(older), inputs=None), older)
    with pytest.warns(UserWarning, match="holds no record of its head_traces"):
        train(older, resume=True)
    write_heads(40)
    assert load_run(train(tmp_path / "run", resume=True)).record.steps == 256


def test_a_run_resumes_only_with_the_model_that_it_began_with(train, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, channel_model=FixedGains(1e-9), progress=stop_halfway, **SMALL)
    with pytest.raises(ValueError, match="began with other draws of its channel_model"):
        train(tmp_path, resume=True, channel_model=FixedGains(2e-9))
    train(tmp_path, resume=True, channel_model=FixedGains(1e-9 * (1 + 1e-12)))
    assert load_run(tmp_path).record.steps == 256


@pytest.mark.parametrize("family", ["ppo", "a2c", "sac", "td3", "dqn"])
def test_every_numeric_setting_has_a_range_that_holds_its_default(family):
    import stable_baselines3

    parameters = inspect.signature(getattr(stable_baselines3, family.upper())).parameters
    defaults = {k: p.default for k, p in parameters.items() if type(p.default) in (int, float)}
    assert checked_settings(family, defaults) == defaults
    for name in defaults:
        with pytest.raises(ValueError, match=f"the setting {name} must"):
            checked_settings(family, {name: -2})
    if "max_grad_norm" in defaults:
        assert checked_settings(family, {"max_grad_norm": 0.5}) == {"max_grad_norm": 0.5}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algo": "dqn"}, "dqn needs discrete actions"),
        ({"algo": "sac", "task": "budget", "action": "level"}, "takes action joint"),
        ({"algo": "pppo"}, "Did you mean 'ppo'"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"settings": {"learning_rat": 1}}, "Did you mean 'learning_rate'"),
        ({"settings": {"anneal": "False"}}, "anneal must be true or false"),
        ({"settings": {"hidden": [64, 64]}}, "hidden must be a whole number"),
        ({"settings": {"gamma": "0,9"}}, "gamma must be a number"),
        ({"settings": {"reward_scale": np.nan}}, "reward_scale must be a finite"),
        ({"settings": {"clip_range_vf": "abc"}}, "clip_range_vf must be a number"),
        ({"settings": {"rollout_buffer_class": "abc"}}, "takes an object"),
        ({"settings": {"rollout_buffer_kwargs": 1}}, "must be a table"),
        ({"algo": "sac", "settings": {"ent_coef": "abc"}}, "ent_coef must be a number or 'auto'"),
        ({"settings": {"gamma": 1.5}}, "gamma must lie between 0 and 1, but holds 1.5"),
        ({"settings": {"learning_rate": -1e-3}}, "learning_rate must not be negative"),
        ({"settings": {"reward_scale": 0}}, "reward_scale must be positive"),
        ({"algo": "sac", "settings": {"ent_coef": "auto_0"}}, "ent_coef must be positive"),
        ({"algo": "sac", "settings": {"ent_coef": "1e"}}, "ent_coef must be a number or 'auto'"),
        ({"settings": {"shares.gae_lambda": 2}}, "shares.gae_lambda must lie between 0 and 1"),
        ({"settings": {"envs": 6}}, "multiple of twins"),
        (
            {"task": "budget", "settings": {"twins": 4}},
            "twins is for the energy or multi_quality or delayed task",
        ),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(train, tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        train(tmp_path / "run", **arguments)
    assert not list(tmp_path.iterdir())
