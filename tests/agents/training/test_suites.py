"""Training on a suite, and what such a run plays."""

import json
import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import ENERGY, MULTI_QUALITY, needs_agents, write_nasrabadi_set
from tilemcast_agents import load_policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.policies.acting import SuitePolicy, TrainedPolicy
from tilemcast_agents.policies.trained import find_run, run_spec
from tilemcast_agents.runs import load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.job import make_job
from tilemcast_env.toolkit import make_world, suite_worlds

pytestmark = needs_agents
SUITE = {
    "few": {
        "base": "cell",
        "viewers": 2,
        "frames": 10,
        "bandwidth_hz": 5e6,
        "view_delay_frames": 1,
    },
    "more": {"base": "cell", "viewers": 5, "frames": 15, "view_delay_frames": 3},
}
SMALL = {"steps": 512, "settings": {"envs": 16, "n_steps": 8, "batch_size": 128}}
UNBRIEFED = [
    ("energy", "ppo", "viewer"),
    ("energy", "sac", "viewer"),
    ("quality", "dqn", "level"),
    ("budget", "ppo", "level"),
    ("multi_quality", "ppo", "turn"),
    ("delayed", "ppo", "viewer"),
]
MLPS = [("multi_quality", "ppo", "levels"), ("delayed", "stock-ppo", "viewer")]


def job_for(task, algo="ppo", action=None, **settings):
    setups = {name: Setup(task, world, action) for name, world in suite_worlds(SUITE).items()}
    return make_job(setups, algo, settings={"envs": 16} | settings)


def shaken_stages(job):
    """Well away from the quiet start, where every actor looks alike."""
    import torch

    from tilemcast_agents.training.stages import Stages

    stages = Stages(job)
    [model] = stages.models
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter += 0.2 * torch.randn_like(parameter)
    return stages


@pytest.mark.parametrize(
    ("task", "algo", "action", "briefed"),
    [(*how, False) for how in UNBRIEFED + MLPS] + [(task, "ppo", None, True) for task in PROFILES],
)
def test_a_run_plays_as_it_learned_in_suites_and_plain_envs(task, algo, action, briefed):
    own_seeds = {"twin_advantages": False, "twins": 1} if task == "budget" else {}
    job = pickle.loads(pickle.dumps(job_for(task, algo, action, briefed=briefed, **own_seeds)))
    stages = shaken_stages(job)
    [model] = stages.models
    run, twins = stages.run([]), job.settings.get("twins", 1)
    seeds = model.env.seed(0)
    envs = job.vector(16, twins, autoreset_mode="SameStep", max_viewers=7)
    plain = replace(job.setup, world=job.worlds[0]).single()
    policy, alone = SuitePolicy(run, envs), TrainedPolicy(run, plain)
    learner_sees, sees, plain_sees = (
        model.env.reset(),
        envs.reset(seed=seeds)[0],
        plain.reset(seed=0)[0],
    )
    for _ in range(12):  # past the end of an episode
        expected, actions = model.predict(learner_sees, deterministic=True)[0], policy(sees)
        own = np.ravel(alone(plain_sees))
        np.testing.assert_allclose(own, np.ravel(expected[0])[: len(own)], atol=2e-5)
        full = np.ravel(expected[-1])
        np.testing.assert_allclose(np.ravel(actions[-1])[: len(full)], full, atol=2e-5)

        # All three take the learner's action, so that rounding cannot part their episodes.
        actions.reshape(16, -1)[:, : len(full)] = expected.reshape(16, -1)
        learner_sees, sees = model.env.step(expected)[0], envs.step(actions)[0]
        plain_sees, _, *ends, _ = plain.step(
            np.ravel(expected[0])[: len(own)].reshape(plain.action_space.shape)
        )
        if any(ends):
            plain_sees = plain.reset()[0]


@pytest.mark.parametrize(("task", "algo", "action"), UNBRIEFED)
def test_no_output_of_a_set_policy_depends_on_the_padding(task, algo, action):
    import torch

    from tilemcast_agents.training.torch_networks import TorchNetwork

    job = job_for(task, algo, action, briefed=False)
    networks = [
        m for m in shaken_stages(job).models[0].policy.modules() if isinstance(m, TorchNetwork)
    ]
    outputs = []
    for most in (5, 9):
        envs = job.vector(4, max_viewers=most)
        observations = torch.tensor(envs.reset(seed=0)[0])
        both = torch.cat([observations, torch.ones(4, most)], dim=1)
        critics = [algo == "sac" and index > 0 for index in range(len(networks))]
        inputs = (both if is_critic else observations for is_critic in critics)
        outputs.append([net(x).detach().numpy() for net, x in zip(networks, inputs, strict=True)])
    for narrow, wide in zip(*outputs, strict=True):
        assert narrow.any()
        np.testing.assert_allclose(wide[:, : narrow.shape[1]], narrow, rtol=1e-4, atol=1e-5)
        assert not wide[:, narrow.shape[1] :].any()


@pytest.mark.parametrize("briefed", [False, True])
def test_the_noise_of_absent_entries_reaches_no_gradient(briefed):
    import torch

    [model] = shaken_stages(job_for("delayed", briefed=briefed)).models
    observations, gradients = torch.tensor(model.env.reset()[:1]), []
    for noise in (0.0, 0.7):
        actions = torch.full((1, 25), 0.1)
        actions[:, 10:] = noise
        model.policy.zero_grad()
        model.policy.evaluate_actions(observations, actions)[1].sum().backward()
        own = (weight.grad for weight in model.policy.parameters() if weight.grad is not None)
        gradients.append(torch.cat([gradient.ravel() for gradient in own]))
    assert gradients[0].any()
    assert torch.equal(*gradients)


def test_twins_are_compared_when_their_own_episode_ends():
    from tilemcast_agents.training.models import make_model

    job = job_for("multi_quality", worst_regret=100.0, reward_scale=1.0)
    twins, envs = make_model(job, 0).env, job.vector(16, 8, autoreset_mode="SameStep")
    envs.reset(seed=twins.seed(0)), twins.reset()
    returns, random = np.zeros((2, 8)), np.random.default_rng(0)
    for step in range(1, 11):
        actions = random.integers(0, 6, 16)
        returns += envs.step(actions)[1].reshape(2, 8)
        ended = np.array([step % 2 == 0, step % 5 == 0])
        leads = (returns - returns.mean(axis=1, keepdims=True)) * 8 / 7 * ended[:, None]
        np.testing.assert_allclose(twins.step(actions)[1], leads.ravel(), atol=1e-6)
        returns[ended] = 0


def test_twins_that_spent_their_budget_early_meet_the_others_again():
    from tilemcast_agents.training.models import make_model

    settings = {"envs": 4, "twins": 4, "twin_advantages": True, "n_steps": 128}
    world = make_world("cell", frames=25, ladder_bps=[1e3, 1e6])
    model = make_model(make_job(Setup("budget", world), settings=settings), 0)
    first, ends = model.env.reset(), []
    for _ in range(5):
        observations, _, dones, infos = model.env.step(np.array([0, 0, 1, 1]))
        ends.append(dones.tolist())
    assert [False, False, True, True] in ends
    assert ends[-1] == [True] * 4
    assert (observations == observations[0]).all()
    assert (observations != first).any()
    assert not infos[0]["TimeLimit.truncated"]

    import torch

    buffer = model.rollout_buffer
    buffer.rewards[-1] = [1, 2, 3, 6]
    buffer.compute_returns_and_advantage(torch.zeros(4), np.ones(4))
    np.testing.assert_allclose(buffer.returns[-1], [1, 2, 3, 6])
    np.testing.assert_allclose(buffer.advantages[-1], np.array([-2, -1, 0, 3]) * 4 / 3, atol=1e-6)
    buffer.episode_starts[-2, 3] = 1  # the last twin's episode is now a filler
    buffer.compute_returns_and_advantage(torch.zeros(4), np.ones(4))
    np.testing.assert_allclose(buffer.advantages[-1], [-2 / 3, 2 / 3, 2, 0], atol=1e-6)


def test_each_sub_env_has_its_own_scenario():
    from tilemcast_agents import make_sb3_vec_env

    envs = make_sb3_vec_env(ENERGY, 4, suite=SUITE)
    assert [scenario.viewers for scenario in envs.get_attr("scenario")] == [2, 2, 5, 5]
    assert [world.scenario.viewers for world in envs.get_attr("world")] == [2, 2, 5, 5]


def stop_halfway(done, steps, score):
    if done >= steps / 2:
        raise KeyboardInterrupt


def test_a_run_records_its_suite_and_resumes_on_no_other(tmp_path):
    from tilemcast_agents import train

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, suite=SUITE, progress=stop_halfway, **SMALL)
    for arguments, message in [
        ({"suite": {"few": SUITE["few"]}}, r"has suite=\['few', 'more'\], not \['few'\]"),
        ({"suite": SUITE | {"more": SUITE["more"] | {"viewers": 4}}}, "more.viewers=5, not 4"),
        ({"scenario": SUITE["few"]}, "has suite=.*, not None"),
        ({"frames": 10}, "more.frames=15, not 10"),
        ({"scenario": "cell", "suite": SUITE}, "either scenario or suite"),
    ]:
        with pytest.raises(ValueError, match=message):
            train(tmp_path, resume=True, **arguments)
    run = load_run(train(tmp_path, resume=True))
    assert tm.load_suite(run.record.suite_fields()) == tm.load_suite(SUITE)
    assert run.record.curve[-1][0] == 512

    seen, other = make_world(SUITE["more"], switch_penalty=7), make_world("cell")
    provenance = run_spec("it", run, Setup("energy", seen)).provenance
    assert provenance.notes_in(seen) == ["it trained on this scenario"]
    assert provenance.notes_in(other) == []
    one, two = (Setup("energy", other, None, scale).single() for scale in (3, 6))
    tilts = [
        load_policy(tmp_path, env)(env.reset(seed=0)[0]) * env.action_scale for env in (one, two)
    ]
    assert tilts[0].any()
    np.testing.assert_allclose(*tilts, rtol=1e-6)


def test_a_suites_env_brings_its_task_unless_it_cannot_be_honoured(tmp_path):
    from tilemcast_agents import train

    env = gym.make(MULTI_QUALITY, suite=SUITE)
    record = load_run(train(tmp_path / "run", scenario=env, steps=1, settings={"envs": 16})).record
    assert (record.task, list(record.suite)) == ("multi_quality", list(SUITE))
    with pytest.raises(ValueError, match="reward is not the default one"):
        train(tmp_path, suite=gym.make(ENERGY, suite=SUITE, reward="energy"))
    with pytest.raises(ValueError, match="max_viewers=9"):
        train(tmp_path, suite=gym.make(MULTI_QUALITY, suite=SUITE, max_viewers=9))


def test_every_scenario_gets_as_many_groups_of_twins():
    with pytest.warns(UserWarning, match="envs is raised from 12 to 16"):
        assert job_for("energy", envs=12).settings["envs"] == 16


def test_a_plain_run_names_no_suite():
    assert "suite" not in make_job(Setup("energy", make_world("cell"))).description()


def test_a_run_knows_the_recordings_of_all_its_scenarios(tmp_path):
    from tilemcast_agents import train

    folders = [tmp_path / name for name in ("a", "b", "held_out")]
    for folder in folders:
        folder.mkdir()
    heads = [write_nasrabadi_set(f, speed=0.3 + i / 10) for i, f in enumerate(folders)]
    a, b, held_out = (SUITE["few"] | {"head_traces": path} for path in heads)
    run = load_run(train(tmp_path / "run", suite=[SUITE["few"], a, b], steps=1))
    assert len(run.record.fingerprints["head_traces"]) == 16
    provenance = run_spec("it", run, Setup("energy", make_world(b))).provenance
    of_scenario, of_recordings = provenance.notes_in(make_world(b))
    assert of_scenario == "it trained on this scenario"
    assert "8 of the 8 recordings" in of_recordings
    assert provenance.notes_in(make_world(held_out)) == []


def test_the_command_trains_a_stock_model_on_one_env(cli, tmp_path):
    (tmp_path / "two.toml").write_text(
        'base = "cell"\nframes = 5\n[scenarios]\na = { viewers = 2 }\nb = { viewers = 3 }\n'
    )
    printed = cli(
        "train", "--out", "run", "--suite", "two.toml", "--algo", "stock-a2c", "--steps", 20
    )
    assert "--policy run --suite run" in printed.out
    fields = json.loads((tmp_path / "run" / "run.json").read_text())
    assert (fields["suite"], fields["settings"]) == ({"a": {}, "b": {"viewers": 3}}, {})
    with pytest.raises(ValueError, match="for up to 3 viewers, and the scenario has 8"):
        load_policy("run", Setup("energy", make_world("cell")).single())


def test_a_run_of_one_scenario_plays_a_single_env_of_a_suite():
    env = gym.make(MULTI_QUALITY, suite=SUITE)
    spec = run_spec(
        "it", find_run("pretrained", "multi_quality"), Setup("multi_quality", make_world("cell"))
    )
    policy = spec.bind(env.unwrapped)
    for name, fields in SUITE.items():
        plain = gym.make(MULTI_QUALITY, scenario=fields)
        for seed in range(5):
            expected = load_policy("pretrained", plain)(plain.reset(seed=seed)[0])
            assert policy(env.reset(seed=seed, options={"scenario": name})[0]) == expected


def test_the_look_ahead_reads_rates_from_the_ladder_under_a_table_of_utilities():
    from tilemcast_agents.policies.acting import make_actor

    table = [0.3, 0.6, 0.8, 0.9, 0.97, 1]
    run, ladder = find_run("pretrained", "multi_quality"), tm.load_scenario("cell").ladder_bps
    formula = [(1 + math.log2(rate / ladder[0])) / 5 for rate in ladder]
    observations = gym.make_vec(MULTI_QUALITY, 64).reset(seed=0)[0]
    merits = [
        make_actor(run, tm.load_scenario("cell", utility=u))(observations) for u in (None, formula)
    ]
    np.testing.assert_allclose(*merits, atol=1e-4)

    observations = gym.make_vec(MULTI_QUALITY, 64, utility=table).reset(seed=0)[0]
    wrong, right = (
        make_actor(run, tm.load_scenario("cell", utility=u))(observations) for u in (None, table)
    )
    assert np.abs(wrong - right).max() > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"task": "energy", "action": "group"}, "a suite cannot pad it"),
        ({"task": "budget", "twins": 1}, "twin_advantages needs"),
        ({"task": "budget", "algo": "dqn", "briefed": True}, "briefed is for ppo and a2c"),
    ],
)
def test_a_bad_request_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        job_for(**arguments)


@pytest.mark.parametrize("task", PROFILES)
@pytest.mark.parametrize("count", [3, 7])
def test_a_suite_of_any_size_leaves_no_short_batch(task, count):
    worlds = suite_worlds([{"base": "cell", "viewers": 2 + n} for n in range(count)])
    settings = make_job({name: Setup(task, world) for name, world in worlds.items()}).settings
    assert settings["envs"] % count == 0
    assert settings["envs"] * settings["n_steps"] % settings["batch_size"] == 0
