"""`joint` actions, learned in two parts. Plain envs on the same seeds say what is right."""

import json
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from support import BUDGET, ENERGY, QUALITY, ROOT, close, needs_agents
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.runs import load_run
from tilemcast_agents.tasks.levels.joint import JointActions, ladder_suite
from tilemcast_agents.training.job import make_job
from tilemcast_env.toolkit import make_world, suite_worlds

SUITE = {
    "few": {"base": "cell", "viewers": 2, "frames": 10, "segment_frames": 4},
    "more": {"base": "cell", "viewers": 5, "frames": 15, "segment_frames": 6},
}
QUICK = {"envs": 8, "n_steps": 4, "batch_size": 32}
SMALL = {"task": "quality", "action": "joint", "viewers": 3, "frames": 10}
SMALL |= {"settings": QUICK | {"shares": {"part": 0.5, "envs": 32, "batch_size": 64}}}


@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"segment_frames": 1},
        {"segment_frames": 50},
        {"ladder_bps": [2e4, 5e4, 9e4], "utility": [0.1, 0.8, 0.81]},
    ],
)
def test_the_shares_see_what_energy_shows_at_the_level_that_is_sent(env_id, fields):
    fields = {"frames": 13} | fields  # the last segment is short
    fields |= {"energy_budget_j": 100} if env_id == BUDGET else {}
    env = gym.make(env_id, scenario="cell", action="joint", **fields).unwrapped
    seen, rng = [], np.random.default_rng(0)

    def no_tilts(observations):
        seen.append(observations[0])
        return np.zeros((1, 8))

    joint = JointActions(env.observation_layout, [env.scenario], no_tilts, is_briefed=False)
    observation, rates_bps, ended = env.reset(seed=4)[0], [], False
    while not ended:
        action = joint(observation[None], rng.integers(joint.levels, size=1))[0]
        observation, _, ended, _, info = env.step(action)
        rates_bps.append(info["rate_bps"])

    assert len(rates_bps) == 13
    for frame, rate_bps in enumerate(rates_bps):
        energy = gym.make(ENERGY, suite=["cell"], frames=13, rate_bps=rate_bps)
        shown = energy.reset(seed=4)[0]
        for _ in range(frame):
            shown = energy.step(np.zeros(8))[0]
        np.testing.assert_allclose(seen[frame][:-1], shown[:-1], atol=1e-6)  # all but `snr`


def test_a_number_picks_the_level_that_the_env_would():
    envs = gym.make_vec(QUALITY, 41, action="joint", viewers=1)
    envs.reset(seed=0)
    numbers = np.linspace(-1.2, 1.2, 41, dtype=np.float32)[:, None]
    joint = JointActions(envs.observation_layout, [envs.scenario], np.asarray, is_briefed=False)
    levels = envs.step(np.hstack([numbers, numbers]))[4]["level"]
    np.testing.assert_array_equal(joint.chosen(numbers), levels)


@pytest.mark.parametrize("count", [1, 3, 9])
def test_the_shares_are_learned_in_every_world_and_at_every_rate(count):
    worlds = [make_world("cell", viewers=viewers + 1) for viewers in range(count)]
    scenarios = [world.scenario for world in ladder_suite(worlds).values()]
    assert {one.viewers for one in scenarios} == set(range(1, count + 1))
    assert {one.rate_bps for one in scenarios} == set(worlds[0].scenario.ladder_bps)


@pytest.mark.parametrize("algo", ["ppo", "a2c", "sac", "td3"])
def test_the_stages_are_ordinary_jobs_that_divide_the_steps_and_the_settings(algo):
    job = make_job(Setup("quality", make_world("cell"), "joint"), algo, steps=60_000)
    shares, level = job.stages
    assert (shares.setup.task, shares.setup.action) == ("energy", "viewer")
    assert (level.setup, level.frames_a_step) == (job.setup, 5)
    assert not shares.stages + level.stages
    part = job.settings["shares.part"]
    assert (shares.steps, level.steps) == (60_000 * part, 60_000 - 60_000 * part)
    prefixed = {f"shares.{name}": value for name, value in shares.settings.items()}
    assert job.settings == level.settings | prefixed | {"shares.part": part}


@needs_agents
def test_time_shares_that_would_never_learn_are_warned_of():
    settings = {"shares.learning_starts": 10_000}
    with pytest.warns(UserWarning, match="takes 9000 steps, and learning_starts is 10000"):
        make_job(Setup("quality", make_world("cell")), "td3", 60_000, settings=settings)


@needs_agents
def test_a_sweeps_joint_cells_keep_their_names(tmp_path):
    from tilemcast_agents.sweeps.plan import plan_sweep

    (tmp_path / "sweep.toml").write_text(
        'tasks = ["quality"]\nalgorithms = ["ppo", "td3", "stock-ppo"]\nseeds = [0]\n'
        'steps = 60000\n[settings]\nppo.action = "joint"\nstock-ppo.action = "joint"\n'
        "ppo.action_scale = 2\ntd3.action_scale = 2\nstock-ppo.action_scale = 2"
    )
    names = [cell.name for cell in plan_sweep(tmp_path / "sweep.toml") if cell.job]
    assert names == [
        "quality-cell-ppo-seed0-0b16a51d08",
        "quality-cell-td3-seed0-95570b9dd5",
        "quality-cell-stock-ppo-seed0-0d20c6d103",
    ]


def shaken_stages(job):
    import torch

    from tilemcast_agents.training.stages import Stages

    stages = Stages(pickle.loads(pickle.dumps(job)))
    with torch.no_grad():
        for model in reversed(stages.models):
            for parameter in model.policy.parameters():
                parameter += 0.2 * torch.randn_like(parameter)
    return stages


@needs_agents
@pytest.mark.parametrize("algo", ["ppo", "sac", "td3"])
@pytest.mark.parametrize("on_suite", [False, True])
def test_the_learner_earns_what_its_run_does_in_a_plain_env(algo, on_suite):
    from tilemcast_agents.policies.acting import TrainedPolicy

    worlds = suite_worlds(SUITE, energy_budget_j=0.03)  # which often runs out within a segment
    setups = {name: Setup("budget", world, "joint") for name, world in worlds.items()}
    job = make_job(
        setups if on_suite else setups["more"], algo, settings={"envs": 16, "batch_size": 64}
    )
    stages = shaken_stages(job)
    model = stages.models[-1]
    seeds, observations = model.env.seed(0), model.env.reset()
    layout = model.env.get_attr("observation_layout", 0)[0]
    returns, running = np.zeros(16), np.ones(16, bool)
    while running.any():
        chosen = model.predict(observations, deterministic=True)[0]
        observations, rewards, ended, _ = model.env.step(chosen)
        returns += running * rewards / job.settings["reward_scale"]
        running &= ~ended
        assert (layout.split(observations)["time_left"][ended] == 1).all()

    run, lengths = stages.run([]), set()
    for world, seed, earned in zip(model.env.get_attr("world"), seeds, returns, strict=True):
        env = replace(job.setup, world=world).single()
        policy, observation, rewards = TrainedPolicy(run, env), env.reset(seed=seed)[0], []
        ended = False
        while not ended:
            observation, reward, ended, _, _ = env.step(policy(observation))
            rewards.append(reward)
        close(earned, sum(rewards), 1e-5)
        lengths.add(len(rewards) % job.stages[-1].frames_a_step)
    assert lengths - {0}


@needs_agents
def test_a_short_training_learns_both_parts(tmp_path):
    from tilemcast_agents import train

    settings = {"envs": 64, "n_steps": 16, "shares": {"part": 0.3}}
    train(tmp_path, task="quality", action="joint", steps=300_000, settings=settings)
    rows = benchmark([tmp_path], task="quality", episodes=100)["policies"]
    assert rows[str(tmp_path)]["score"] > -0.5  # an untrained agent scores about -2

    envs = gym.make_vec(QUALITY, 200, scenario="cell", action="joint")
    actions = load_policy(tmp_path, envs)(envs.reset(seed=0)[0])
    energy_j = envs.step(actions)[4]["energy_j"]
    levels = gym.make_vec(QUALITY, 200, scenario="cell", segment_frames=1)
    levels.reset(seed=0)
    least_j = levels.step(((actions[:, 0] + 1) * 3).astype(int))[4]["energy_j"]
    assert np.median(energy_j[energy_j > 0] / least_j[energy_j > 0]) < 1.02


@needs_agents
def test_steps_count_the_frames_of_both_parts(tmp_path, monkeypatch):
    from tilemcast_agents import train
    from tilemcast_agents.training import learning
    from tilemcast_env.toolkit import NativeVectorEnv

    frames, step = [], NativeVectorEnv.step

    def counted(envs, actions):
        frames.append(envs.num_envs)
        return step(envs, actions)

    monkeypatch.setattr(NativeVectorEnv, "step", counted)
    monkeypatch.setattr(learning.CurveScorer, "score", lambda *_: None)
    record = load_run(train(tmp_path, steps=1280, **SMALL)).record
    assert sum(frames) == record.steps == record.curve[-1][0] == 1280


@needs_agents
@pytest.mark.parametrize("stop", [320, 960])
def test_a_run_resumes_in_either_part(tmp_path, stop):
    from tilemcast_agents import train
    from tilemcast_agents.training.checkpoints import load_checkpoint

    def press(done, *_):
        if done >= stop:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, steps=1280, progress=press, **SMALL)
    kept = load_checkpoint(tmp_path).parameters["shares"]["modules"]["policy"]
    with pytest.raises(ValueError, match=r"has shares\.part=0\.5, not 0\.25"):
        train(tmp_path, resume=True, settings={"shares": {"part": 0.25}})

    seen = []
    train(tmp_path, resume=True, progress=lambda done, *_: seen.append(done), **SMALL)
    assert (seen[0], seen[-1]) == (stop, 1280)
    final = load_run(tmp_path).weights["shares.0.item.weight"]
    were_finished = np.array_equal(final, kept["mlp_extractor.policy_net.0.item.weight"])
    assert were_finished == (stop > 640)


@needs_agents
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settings": {"shares": 0.1}}, "shares is a table, as in shares.part"),
        ({"settings": {"shares": {"part": 1}}}, "shares.part must lie between 0 and 1"),
        ({"settings": {"shares": {"part": "half"}}}, "shares.part must be"),
        ({"settings": {"shares": {"n_epoch": 1}}}, "Did you mean 'n_epochs' inside 'shares'"),
        ({"settings": {"shares.prat": 0.1}}, "Did you mean 'part' inside 'shares'"),
        (
            {"settings": {"shares.envs": 6, "shares.twins": 1, "shares.twin_advantages": True}},
            "shares: .*needs",
        ),
        ({"settings": {"twins": 4}}, "the time shares have shares.twins"),
        (
            {"suite": {"six": "cell", "two": {"ladder_bps": [2e4, 9e4]}}},
            "'six' has 6 and 'two' has 2",
        ),
        ({"action": "level"}, "shares need action='joint'"),
        ({"algo": "stock-ppo"}, "no stock- algorithm"),
    ],
)
def test_a_bad_setting_of_the_shares_is_named(tmp_path, changes, message):
    from tilemcast_agents import train

    with pytest.raises(ValueError, match=message):
        train(tmp_path, **SMALL | changes)


@needs_agents
def test_a_spread_for_a_discrete_level_is_said_to_change_nothing():
    with pytest.warns(UserWarning, match="the time shares have shares.log_std"):
        make_job(Setup("quality", make_world("cell"), "joint"), settings={"log_std": -2})


@needs_agents
@pytest.mark.parametrize(
    "damage",
    [
        lambda fields: fields.pop("share_layers"),
        lambda fields: fields["share_layers"][0].pop("kind"),
        lambda fields: fields["share_layers"][0].update(hidden=3),
        lambda fields: fields.update(action="level", action_scale=None),
    ],
)
def test_a_damaged_run_is_refused(tmp_path, damage):
    from tilemcast_agents import train

    path = train(tmp_path, steps=1, **SMALL) / "run.json"
    damage(fields := json.loads(path.read_text()))
    path.write_text(json.dumps(fields))
    with pytest.raises(ValueError, match="is damaged"):
        benchmark([tmp_path], task="quality", episodes=1)


@needs_agents
def test_a_sweep_sets_a_built_in_algorithms_action(cli, tmp_path):
    (tmp_path / "short.toml").write_text('base = "cell"\nviewers = 2\nframes = 5')
    (tmp_path / "sweep.toml").write_text(
        'tasks = ["quality"]\nscenarios = ["short.toml"]\nseeds = [0]\nsteps = 8\nepisodes = 2\n'
        '[settings.ppo]\naction = "joint"\naction_scale = 2\nn_steps = 2\nshares.n_epochs = [1]'
    )
    cli("sweep", "sweep.toml", "--out", "out", "--workers", 1)
    [record] = (load_run(path).record for path in tmp_path.glob("out/cells/*/run.json"))
    assert (record.action, record.action_scale) == ("joint", 2)
    assert record.settings["shares.n_epochs"] == 1


@needs_agents
def test_a_short_run_learns_its_level_or_says_that_it_cannot():
    setup = Setup("quality", make_world("cell"))
    with warnings.catch_warnings(action="error"):
        job = make_job(setup, "td3", steps=60_000)
    assert job.settings["learning_starts"] < job.stages[-1].model_steps / 2
    with pytest.warns(UserWarning, match="takes 10200 steps, and learning_starts is 20000"):
        make_job(setup, "td3", steps=60_000, settings={"learning_starts": 20_000})


def test_render_says_that_a_run_brings_its_own_actions(cli):
    draw = ("render", "--out", "a.png", "--task", "quality", "--frames", 2, "--viewers", 2)
    draw += ("--policy", ROOT / "tests" / "agents" / "stored" / "format_1" / "joint")
    assert "changes nothing" not in cli(*draw, "--action", "joint").err
    assert "--action changes nothing" in cli(*draw, "--action", "level").err
    assert "--action-scale changes nothing" in cli(*draw, "--action-scale", 0.05).err


def test_render_names_no_flag_that_was_not_given(cli):
    run = ROOT / "tests" / "agents" / "stored" / "format_1" / "joint"
    assert "changes nothing" not in cli("render", "--out", "a.png", "--scenario", run).err
