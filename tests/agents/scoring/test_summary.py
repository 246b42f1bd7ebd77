"""The benchmark and sweeps on a suite, and learners' rows over training seeds."""

import csv
import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import tilemcast_env as tm
from support import DELAYED, ENERGY, MULTI_QUALITY, ROOT, close, needs_agents, play, total
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.scoring import statistics
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.sweeps import executors
from tilemcast_agents.tasks import tuning

SEEDS = evaluation_seeds(0, 4)
SUITE = {
    f"={viewers}": tm.load_scenario("cell", viewers=viewers, frames=10, bandwidth_hz=bandwidth_hz)
    for viewers, bandwidth_hz in ((2, 5e6), (3, 2e7), (4, 1e7), (5, 8e6), (1, 1e7))
}
SUITE_FILE = 'base = "cell"\nframes = 5\n[scenarios.a]\nviewers = 2\n[scenarios.b]\nviewers = 4'
QUICK = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "learning_rate": 0.02, "seed": 0}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)


def tilt(slope):
    return lambda observation: slope * observation[2:-2:4]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def energies(env, policy, name=None):
    """A plain loop over one scenario of a suite's env."""
    measures = []
    for seed in SEEDS:
        observation, _ = env.reset(seed=seed, options=name and {"scenario": name})
        spent, ended = [], False
        while not ended:
            observation, _, _, ended, info = env.step(policy(observation))
            spent.append(info["energy_j"])
        measures.append(np.mean(spent))
    return measures


def acting(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


def test_a_suite_is_each_scenarios_benchmark_and_a_summary(tmp_path):
    policies = {"m": tilt(-0.3), "best": "oracle"}
    result = benchmark(policies, suite=SUITE, episodes=30, out=tmp_path, per_step=True)
    for name, scenario in SUITE.items():
        assert result["reports"][name] == benchmark(policies, scenario=scenario, episodes=30)
    scored = {name: report["policies"] for name, report in list(result["reports"].items())[:4]}
    for policy, row in result["summary"].items():
        scores = {name: rows[policy]["score"] for name, rows in scored.items()}
        close(row["score"], np.mean(sorted(scores.values())[1:3]))
        assert row["score_ci95"][0] <= row["score"] <= row["score_ci95"][1]
        assert row["worst_score"] == scores[row["worst_scenario"]] == min(scores.values())
        leads = [scores[name] - rows["first_order"]["score"] for name, rows in scored.items()]
        close([row["lead"], row["worst_lead"]], [np.mean(leads), min(leads)])
        assert (row["ahead"] + row["level"] + row["behind"], row["left_out"]) == (4, 1)
    standings = {k: (v["ahead"], v["level"], v["behind"]) for k, v in result["summary"].items()}
    assert [standings[k] for k in ("best", "first_order", "unicast")] == [
        (4, 0, 0),
        (0, 4, 0),
        (0, 0, 4),
    ]

    assert json.loads((tmp_path / "suite.json").read_text()) == result
    assert float(table(tmp_path / "summary.csv")[-2]["score"]) == result["summary"]["m"]["score"]
    for file in ("suite.csv", "steps.csv"):
        assert {row["scenario"] for row in table(tmp_path / file)} == {f"'{k}" for k in SUITE}


def test_an_overflow_counts_as_the_worst_and_is_not_left_out():
    suite = {"few": SUITE["=2"], "many": tm.load_scenario("cell", viewers=1000, frames=2)}
    row = benchmark(suite=suite, episodes=2)["summary"]["unicast"]
    assert (row["score"], row["worst_scenario"], row["behind"], row["left_out"]) == (
        None,
        "many",
        2,
        0,
    )


def test_the_summarys_interval_covers_the_true_score(monkeypatch):
    monkeypatch.setattr(statistics, "_RESAMPLES", 200)
    rng, true, covered = np.random.default_rng(0), np.linspace(0, 0.7, 8)[:, None], []
    for _ in range(150):
        baseline = np.broadcast_to(rng.normal(size=40), (8, 40))
        luck = (
            rng.normal(0, 0.2, 40) + rng.normal(0, 0.05, (20, 1)) + rng.normal(0, 0.1, (8, 20, 40))
        )
        low, high = statistics.suite_interval(
            (baseline + true)[:, None] + luck, baseline, baseline + 1
        )
        covered.append(low < 0.35 < high)
    assert 0.88 < np.mean(covered) < 0.99


@pytest.mark.parametrize("env_id", [ENERGY, MULTI_QUALITY, DELAYED])
def test_a_suites_env_is_played_with_its_padding_and_wrappers(env_id):
    env = gym.make(env_id, suite=SUITE, max_viewers=6)
    env = gym.wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)

    def mine(observation):
        assert observation.shape == env.observation_space.shape
        wave = np.sin(100 * observation.sum() + np.zeros(env.action_space.shape))
        return 0.1 * wave if wave.ndim else int(2 + 2 * wave)

    reports = benchmark({"m": mine}, suite=env, episodes=len(SEEDS))["reports"]
    for name in SUITE:
        one = gym.make(env_id, suite={name: SUITE[name]}, max_viewers=6, **scale_of(env))
        halved = lambda observation: mine(observation / 2)  # noqa: E731
        right = [total(play(one, halved, seed)) for seed in SEEDS]
        close(
            reports[name]["policies"]["m"]["by_episode"],
            energies(one, halved) if env_id == ENERGY else right,
        )


def scale_of(env):
    scale = env.unwrapped.action_scale
    return {} if scale is None else {"action_scale": scale}


def test_own_functions_are_padded_on_request_and_a_wrapped_vector_env_is_refused():
    def mine(observation):
        return -0.3 * observation[2:-2:5]

    env, envs = gym.make(ENERGY, suite=SUITE, max_viewers=7), gym.make_vec(ENERGY, 5, suite=SUITE)
    for options in ({"suite": SUITE, "max_viewers": 7}, {"scenario": envs}):
        reports = benchmark({"m": mine}, episodes=len(SEEDS), **options)["reports"]
        for name in SUITE:
            close(reports[name]["policies"]["m"]["by_episode"], energies(env, mine, name))
    with pytest.raises(ValueError, match="cannot be kept to one scenario"):
        benchmark({"m": mine}, suite=tm.VectorDictObservation(envs))
    with pytest.raises(ValueError, match="made for one scenario"):
        load_policy("first_order", env)


@needs_agents
@pytest.mark.parametrize("as_dict", [False, True])
def test_a_stock_model_of_one_suite_is_scored_on_another(tmp_path, as_dict):
    from stable_baselines3 import PPO

    from tilemcast_agents import make_sb3_vec_env

    other = {
        "new": tm.load_scenario("cell", viewers=3, frames=10, rate_bps=5e4),
        "old": SUITE["=2"],
    }
    envs = make_sb3_vec_env(ENERGY, 5, suite=SUITE)
    [scale] = envs.get_attr("action_scale", 0)
    env = gym.make(ENERGY, suite=other, max_viewers=5, action_scale=scale)
    if as_dict:
        envs, env = tm.DictObservation(gym.make(ENERGY, suite=SUITE)), tm.DictObservation(env)
    model = PPO("MultiInputPolicy" if as_dict else "MlpPolicy", envs, **QUICK).learn(32)
    model.save(tmp_path / "model")
    policies = {"m": model, "loaded": PPO.load(tmp_path / "model")}
    reports = benchmark(policies, suite=env if as_dict else other, episodes=len(SEEDS))["reports"]
    for name, report in reports.items():
        for policy in policies:
            close(
                report["policies"][policy]["by_episode"], energies(env, acting(model), name), 1e-5
            )
        assert ("m trained on this scenario" in report["notes"]) == (name == "old")
    if not as_dict:
        with pytest.raises(ValueError, match=r"scenario 'stadium'.*more than max_viewers=5"):
            benchmark({"m": model}, suite=["stadium"])


@needs_agents
@pytest.mark.parametrize("on_suite", [False, True])
def test_a_model_with_the_set_policy_plays_other_crowds(on_suite):
    import torch
    from stable_baselines3 import PPO

    from tilemcast_agents import SetPolicy

    def place(scenario):
        return {"suite": [scenario]} if on_suite else {"scenario": scenario}

    env = gym.make(ENERGY, **place(SUITE["=3"]))
    options = {"layout": env.unwrapped.observation_layout}
    model = PPO(SetPolicy, env, policy_kwargs=options, **QUICK).learn(32)
    before = torch.get_rng_state()
    curve = benchmark({"m": model}, scenario=SUITE["=3"], vary={"viewers": [2, 7]}, episodes=4)
    assert torch.equal(before, torch.get_rng_state())

    def by_its_network(observation):
        with torch.no_grad():
            return model.policy.mlp_extractor.policy_net(torch.tensor(observation)[None])[0].numpy()

    for viewers, report in zip((2, 7), curve["reports"], strict=True):
        other = gym.make(ENERGY, **place(SUITE["=3"]), viewers=viewers, **scale_of(env))
        close(report["policies"]["m"]["by_episode"], energies(other, by_its_network), 1e-5)


def test_a_list_is_a_learners_training_seeds():
    seeds = [tilt(-0.1), tilt(-0.2), tilt(-0.3)]
    policies = {"learner": seeds} | dict(zip("abc", seeds, strict=True))
    report = benchmark(policies, scenario=SUITE["=4"], episodes=20, versus="b")
    rows = report["policies"]
    for key in ("score", "energy_j"):
        values = [rows[name][key] for name in "abc"]
        close(rows["learner"][key], np.mean(values))
        close(rows["learner"][f"{key}_ci95"], stats.ttest_1samp(values, 0).confidence_interval())
    assert [one["score"] for one in rows["learner"]["by_seed"]] == [rows[k]["score"] for k in "abc"]
    assert (rows["learner"]["seeds"], report["notes"]) == (3, [])
    close(rows["learner"]["score_difference"], rows["learner"]["score"] - rows["b"]["score"])
    over_seeds = np.ptp(rows["learner"]["score_ci95"])
    assert over_seeds < np.ptp(rows["learner"]["score_difference_ci95"]) < 1.5 * over_seeds
    assert "play alike" in benchmark({"l": ["first_order"] * 2}, episodes=2)["notes"][0]
    with pytest.raises(ValueError, match="empty list"):
        benchmark({"l": []})


def test_the_command_line_names_rows_and_gives_them_runs(cli, tmp_path):
    for name, kind in (("seed0", "set"), ("seed1", "set"), ("a=b,c", "set")):
        shutil.copytree(ROOT / "tests/agents/stored/format_1" / kind, tmp_path / name)
    given = ["one=seed0", "list=seed0,seed1", "glob=seed*", "twice=seed0", "twice=a=b,c", "a=b,c"]
    (tmp_path / "two.toml").write_text(SUITE_FILE)
    command = ["benchmark", "--suite", "two.toml", "--episodes", 2]
    command += [part for one in given for part in ("--policy", one)]
    summary = json.loads(cli(*command, "--json").out)["summary"]
    seeds = {name: row.get("seeds") for name, row in list(summary.items())[6:]}
    assert seeds == {"one": None, "list": 2, "glob": 2, "twice": 2, "a=b,c": None}
    assert "worst lead" in cli(*command).out
    assert "give neither" in cli(*command, "--scenario", "cell", code=2).err


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"task": "multi_quality"}, "give viewers=16, episodes=1000"),
        ({"task": "multi_quality", "viewers": 16, "seed": 1}, "give episodes=1000, seed=0"),
        ({"suite": "unseen"}, "give episodes=200"),
        ({"scenario": "paper", "episodes": 1000}, None),
        ({"suite": SUITE}, None),
        ({"viewers": 5}, None),
    ],
)
def test_the_protocol_is_named_only_at_the_leaderboards_places(caplog, options, remedy):
    benchmark(**{"episodes": 2} | options)
    lines = [line for line in caplog.messages if "protocol" in line]
    assert [line.endswith(remedy) for line in lines] == ([True] if remedy else [])


def test_the_command_line_is_told_the_protocol_in_its_flags(cli, caplog):
    cli("benchmark", "--episodes", 2, "--seed", 1, "--policy", "l=random,first_order")
    assert "give --episodes 1000 --seed 0 and 5 runs for each learner" in caplog.text


OWN_LEARNER = """
def train(env, seed, slope=-0.3, steps=None):
    assert steps == 64
    env.reset(seed=seed)
    stride = len(env.unwrapped.observation_layout.viewer_features)
    size = env.observation_space.shape
    return lambda seen: (slope - 0.01 * seed) * seen.reshape(size)[2:-2:stride]

def forgets(env, seed):
    pass
"""


def test_a_sweep_trains_a_users_own_learner_on_a_suite(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_learner.py").write_text(OWN_LEARNER)
    (tmp_path / "scored.toml").write_text(SUITE_FILE)
    (tmp_path / "drawn.toml").write_text(
        'base = "cell"\nframes = 5\ncount = 2\n[ranges]\nviewers = [2, 3]'
    )
    (tmp_path / "sweep.toml").write_text(
        'algorithms = ["own_learner:train"]\nsuites = ["scored.toml"]\ntrain_on = ["drawn.toml"]\n'
        "seeds = [0, 1]\nsteps = 64\nepisodes = 4\n"
        '[settings."own_learner:train"]\nslope = [0.3, -0.2]'
    )
    assert "chose slope = -0.2" in cli("sweep", "sweep.toml", "--out", "out").out
    assert "5 kept, 0 to run" in cli("sweep", "sweep.toml", "--out", "out").err
    swept = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"][
        "energy on scored.toml"
    ]

    env = gym.make(ENERGY, suite="drawn.toml", max_viewers=4)
    runs = [sys.modules["own_learner"].train(env, seed, -0.2, 64) for seed in (0, 1)]
    direct = benchmark({"l": runs}, suite="scored.toml", max_viewers=4, episodes=4, **scale_of(env))
    name = "own_learner:train trained on drawn.toml"
    assert swept["summary"][name] == direct["summary"]["l"] | {"steps": 64}
    [row] = [row for row in table(tmp_path / "out" / "summary.csv") if row["policy"] == name]
    assert float(row["score"]) == direct["summary"]["l"]["score"]

    (tmp_path / "sweep.toml").write_text(
        'algorithms = ["own_learner:forgets"]\nseeds = [0]\nepisodes = 1'
    )
    assert "must return a policy" in cli("sweep", "sweep.toml", "--out", "out", code=1).err
    (tmp_path / "sweep.toml").write_text('algorithms = ["math:sqrt"]')
    assert "must take (env, seed)" in cli("sweep", "sweep.toml", code=2).err


OWN_MODEL = """
import gymnasium as gym
from stable_baselines3 import PPO

def train(env, seed):
    env = gym.wrappers.FrameStackObservation(env, 2)
    return PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=seed).learn(16)
"""


@needs_agents
def test_own_learners_and_suites_run_on_dask(cli, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_model.py").write_text(OWN_MODEL)
    (tmp_path / "two.toml").write_text(SUITE_FILE)
    (tmp_path / "sweep.toml").write_text(
        'algorithms = ["a2c", "own_model:train"]\nsuites = ["two.toml"]\nseeds = [0]\n'
        "episodes = 2\nsteps = 64\n[settings.a2c]\nenvs = 8"
    )
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, scheduler_kwargs=scheduler, **loopback) as cluster:
        printed = cli(
            "sweep", "sweep.toml", "--out", "dask", "--scheduler", cluster.scheduler_address
        )
    assert "steps changes nothing in own_model:train" in printed.err
    assert "a2c trained on this scenario" in printed.out
    cli("sweep", "sweep.toml", "--out", "here")
    assert table(tmp_path / "here" / "summary.csv") == table(tmp_path / "dask" / "summary.csv")
    assert {"a2c", "own_model:train"} < {
        row["policy"] for row in table(tmp_path / "here" / "summary.csv")
    }
