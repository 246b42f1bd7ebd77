"""What a release wrote, under stored/. It must open in every later one: never edit a sample."""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

import tilemcast_env as tm
from support import ENERGY, close, needs_agents
from tilemcast_agents import benchmark, load_policy, plot
from tilemcast_agents.reporting.csv_files import result_csv
from tilemcast_agents.results.reading import read_result
from tilemcast_agents.runs import load_run

STORED = Path(__file__).parent / "stored" / "format_1"


def stored_json(name):
    return json.loads((STORED / name).read_text())


def assert_still_holds(new, old):
    """`new` may have more keys, and its numbers may differ by a network's rounding.

    The samples have 3 or 4 episodes, so every interval but an exact one must be marked.
    """
    if isinstance(old, dict):
        for key in old:
            if key != "heavy_tailed":
                assert_still_holds(new[key], old[key])
            elif old["score_ci95"] not in ([0, 0], [1, 1]):
                assert new[key] is (old["score_ci95"] is not None)
    elif isinstance(old, float | list):
        assert new == pytest.approx(old, rel=1e-6, abs=1e-12)
    else:
        assert new == old


@pytest.mark.parametrize("name", ["set", "mlp"])
def test_a_run_still_acts_the_same(name):
    env = gym.make(ENERGY, scenario=load_run(STORED / name).record.scenario)
    action = load_policy(STORED / name, env)(env.reset(seed=0)[0])
    close(action, stored_json("actions.json")[name], 1e-4)


@pytest.mark.parametrize("name", ["joint_at_once", "joint", "suite"])
def test_a_run_still_plays_the_same_episode(name):
    record = load_run(STORED / name).record
    env = gym.make(record.env_id, scenario=record.scenario, action=record.action)
    policy, observation = load_policy(STORED / name, env), env.reset(seed=0)[0]
    for action in stored_json(f"{name}/actions.json"):
        assert policy(observation) == pytest.approx(action, abs=1e-5)
        observation = env.step(action)[0]


@needs_agents
@pytest.mark.filterwarnings("error:the setting")
@pytest.mark.parametrize(
    ("name", "steps"), [("", 512), ("_joint_at_once", 1280), ("_joint", 1280), ("_suite", 1280)]
)
def test_a_checkpoint_still_resumes(tmp_path, name, steps):
    from tilemcast_agents import train

    shutil.copytree(STORED / f"unfinished{name}", tmp_path, dirs_exist_ok=True)
    with pytest.raises(FileNotFoundError, match="--resume"):
        load_run(tmp_path)
    record = load_run(train(tmp_path, resume=True)).record
    assert record.curve[-1][0] == steps
    assert bool(record.share_layers) == (name == "_joint")


@pytest.mark.parametrize(
    ("name", "out", "cells"),
    [
        ("sweep", ".", 2),
        pytest.param("scenario", "sweep", 8, marks=needs_agents),
        pytest.param("suite_sweep", ".", 2, marks=needs_agents),
    ],
)
def test_a_sweep_is_still_kept_and_reported(cli, tmp_path, name, out, cells):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    assert f"{cells} kept, 0 to run" in cli("sweep", "sweep.toml", "--out", out).err
    scores = Path(out, "scores.csv")
    assert (tmp_path / scores).read_text() == (STORED / name / scores).read_text()


def test_a_scenario_file_still_means_the_same():
    fields = tm.load_scenario(STORED / "scenario" / "hall.toml").model_dump(mode="json")
    expected = stored_json("scenario/hall.json") | {
        "head_traces": str(STORED / "scenario" / "heads.csv")
    }
    assert {name: fields[name] for name in expected} == expected


@pytest.mark.parametrize("task", ["energy", "quality", "budget"])
def test_a_benchmarks_json_is_still_made_and_shown(task):
    old = stored_json(f"benchmarks/{task}.json")
    protocol = {name: old[name] for name in ("task", "scenario", "episodes", "seed")}
    del old["versions"]
    assert_still_holds(benchmark(["pretrained"], **protocol), old)
    assert len(result_csv(read_result(old)).splitlines()) == 1 + len(old["policies"])
    assert plot(old).axes


def test_a_suites_json_is_still_made():
    old, suite = stored_json("benchmarks/suite.json"), STORED / "suite_sweep" / "tiny.toml"
    new = benchmark(["generalist"], suite=suite, episodes=3)
    for report in old["reports"].values():
        del report["versions"]
    for report in new["reports"].values():  # the sample is older than this note
        assert report["notes"].pop().startswith("generalist is scored outside")
    for key in ("best_references", "summary", "reports"):
        assert_still_holds(new[key], old[key])


@pytest.mark.parametrize(
    ("name", "row"), [("benchmarks/suite.json", "generalist"), ("suite_sweep/sweep.json", "ppo")]
)
def test_a_suites_json_is_still_shown(tmp_path, name, row):
    plot(STORED / name, out=tmp_path / "table.tex")
    assert row in (tmp_path / "table.tex").read_text()


@pytest.mark.parametrize("case", stored_json("env_specs.json"))
def test_an_env_spec_as_minari_stores_it_still_makes_its_env(case):
    spec = EnvSpec.from_json(case["env_spec"])
    env, envs = gym.make(spec), gym.make_vec(spec, 2)
    close(env.reset(seed=3)[0], case["first_observation"], 1e-6)
    close(envs.reset(seed=2)[0][1], case["first_observation"], 1e-6)
    close(env.step(env.unwrapped.oracle_action())[1], case["oracle_reward"])
