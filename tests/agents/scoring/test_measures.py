"""A user's own measures, against a plain loop over an env with `by_viewer=True`."""

import csv
import json
import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import tilemcast_env as tm
from support import ENERGY, ENV_IDS, close, play
from tilemcast_agents import benchmark, load_policy, plot
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.sweeps import executors
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.table import PROFILES

SMALL = tm.load_scenario("cell", viewers=3, frames=10, energy_budget_j=0.1)
MODULE = 'def dearest(episode):\n    return episode["viewer_energy_j"].sum(axis=0).max()\n'


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)


def dearest(episode):
    return episode["viewer_energy_j"].sum(axis=0).max()


MEASURES = {
    "dearest": dearest,
    "worst": lambda episode: episode["viewer_rate_bps"].mean(axis=0).min(),
    "last": lambda episode: episode["reward"][-1] + len(episode["reward"]),
    "peak": lambda episode: episode["energy_j"].max(),
    "watts": lambda episode: episode["viewer_power_w"].max(),
    "seconds": lambda episode: episode["viewer_time_s"].max(axis=1).mean(),
}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_row_has_the_plain_loops_measures(env_id):
    env, plain = gym.make(env_id, scenario=SMALL, by_viewer=True), gym.make(env_id, scenario=SMALL)
    baseline = PROFILES[env.unwrapped.task_name].baseline
    mine = load_policy("pretrained", plain)
    options = {"scenario": gym.Wrapper(plain), "episodes": 3, "versus": baseline}
    policies = {"mine": lambda observation: mine(observation)}
    rows = benchmark(policies, measures=MEASURES, **options)["policies"]
    for name, played in (("oracle", "oracle"), (baseline, baseline), ("mine", "pretrained")):
        records = []
        for seed in evaluation_seeds(0, 3):
            steps = play(env, load_policy(played, env), seed)
            infos = [step[4] | {"reward": step[1]} for step in steps]
            records.append({key: np.array([info[key] for info in infos]) for key in infos[0]})
        for key, measure in MEASURES.items():
            own = rows[name]["measures"][key]
            close(own["by_episode"], list(map(measure, records)), 1e-5)
            assert own["difference"] == pytest.approx(
                own["mean"] - rows[baseline]["measures"][key]["mean"]
            )
    for name, row in benchmark(policies, **options)["policies"].items():
        assert row == {key: value for key, value in rows[name].items() if key != "measures"}


def test_a_scheme_has_the_measures_that_its_outcomes_allow():
    report = benchmark(scenario=SMALL, episodes=200, measures=MEASURES, versus="unicast")
    own = report["policies"]["unicast"]["measures"]
    assert [key for key in own if own[key]] == ["peak"]
    assert "unicast is played in no env, so it has no worst" in report["notes"]
    last = report["policies"]["oracle"]["measures"]["last"]
    students = stats.ttest_1samp(last["by_episode"], 0).confidence_interval()
    close(np.diff(last["ci95"]), np.diff(students), 0.1)
    assert last["difference"] is None


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda episode: 1 / 0, "episode 0 of oracle, raised ZeroDivisionError"),
        (lambda episode: episode["viewer_rate"], "Did you mean 'viewer_rate_bps'"),
        (lambda episode: np.nan, "episode 0 of oracle, must return one finite number, not nan"),
        (lambda episode: episode["reward"], "must return one finite number"),
        (lambda episode: "1", "must return one finite number"),
        (3, "needs a name and a function"),
        ("nowhere", "must be named as module:function"),
    ],
)
def test_a_bad_measure_is_named(measure, message):
    with pytest.raises(ValueError, match=message) as error:
        benchmark(scenario=SMALL, episodes=2, measures={"mine": measure})
    assert "mine" in str(error.value)


def test_a_learner_on_a_padded_suite_is_measured_on_its_present_viewers():
    suite = {"a": SMALL, "b": tm.load_scenario(SMALL, viewers=2)}
    seeds = [lambda seen, k=k: -k * seen[2:-2:5] for k in (0.1, 0.3)]
    measures = {"dearest": dearest, "viewers": lambda episode: episode["viewer_rate_bps"].shape[1]}
    result = benchmark({"l": seeds}, suite=suite, max_viewers=5, episodes=3, measures=measures)
    rows = [report["policies"]["l"] for report in result["reports"].values()]
    assert [row["measures"]["viewers"]["mean"] for row in rows] == [3, 2]
    by_seed = [[one["measures"]["dearest"]["mean"] for one in row["by_seed"]] for row in rows]
    summary = result["summary"]["l"]["measures"]["dearest"]
    for own, means in (
        (rows[0]["measures"]["dearest"], by_seed[0]),
        (summary, np.mean(by_seed, 0)),
    ):
        close(own["mean"], np.mean(means))
        close(own["ci95"], stats.ttest_1samp(means, 0).confidence_interval())


def test_measures_reach_tables_curves_and_sweeps(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_measures.py").write_text(MODULE)
    (tmp_path / "short.toml").write_text('base = "cell"\nframes = 5')
    command = ["benchmark", "--scenario", "short.toml", "--episodes", 2, "--out", "."]
    command += ["--measure", "=cost=own_measures:dearest"]
    printed = cli(*command).out
    assert "=cost (not scored)" in printed
    assert "no oracle optimises them" in printed
    cli(*command, "--vary", "viewers=8")
    sweep = 'algorithms = []\nscenarios = ["short.toml"]\nepisodes = 2\n'
    (tmp_path / "sweep.toml").write_text(sweep + '[measures]\n"=cost" = "own_measures:dearest"')
    assert "=cost (not scored)" in cli("sweep", "sweep.toml", "--out", "out").out

    env = gym.make(ENERGY, scenario="short.toml")
    oracle = benchmark(scenario=env, episodes=2, measures={"=cost": dearest})["policies"]["oracle"]
    assert json.loads((tmp_path / "benchmark.json").read_text())["policies"]["oracle"] == oracle
    for file in ("benchmark.csv", "curve.csv", "out/scores.csv"):
        row = table(tmp_path / file)[0]
        assert float(row["measure_=cost"]) == oracle["measures"]["=cost"]["mean"]
        assert float(row["measure_=cost_ci95_high"]) == oracle["measures"]["=cost"]["ci95"][1]
    (tmp_path / "own_measures.py").write_text(MODULE + "# edited")
    assert "0 kept, 1 to run" in cli("sweep", "sweep.toml", "--out", "out").err


def test_a_table_judges_the_tail_of_what_it_shows_and_says_what_intervals_are_over(tmp_path):
    measures = {"skewed": lambda episode: episode["energy_j"].max() ** 6, "flat": lambda _: 1.0}
    seeds = [lambda seen, k=k: -k * seen[2:-2:4] for k in (0.1, 0.3)]
    report = benchmark({"l": seeds}, scenario=SMALL, episodes=30, measures=measures)
    oracle, file = report["policies"]["oracle"], tmp_path / "table.tex"
    assert 25 * stats.skew(oracle["by_episode"]) ** 2 > 30
    assert report["policies"]["first_order"]["heavy_tailed"]
    for y, row, is_marked in [
        ("score", "oracle", False),
        ("ratio", "oracle", False),
        ("measure", "oracle", True),
        ("skewed", "oracle", True),
        ("flat", "first_order", False),
        ("skewed", "l", False),
    ]:
        plot(report, rows=[row], y=y, out=file)
        assert ("dagger" in file.read_text()) == is_marked
        assert ("training seeds" in file.read_text()) == (row == "l")
