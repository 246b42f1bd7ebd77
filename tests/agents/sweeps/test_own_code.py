"""Whatever a sweep keeps under a digest was made by the code that the digest names."""

import hashlib
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import gymnasium as gym
import pytest

from support import ENERGY, needs_agents
from tilemcast_agents import benchmark
from tilemcast_agents.sweeps import executors, plan, runner

SWEEP = 'scenarios = ["small.toml"]\nepisodes = 3\n'
LEARNER = 'algorithms = ["mine:train"]\nseeds = [0]'
POLICY = 'algorithms = []\npolicies = ["mine:act"]'
MEASURE = 'algorithms = []\nmeasures = { slope = "mine:measure" }'
CODE = """
from mine_slope import SLOPE

def act(observation):
    return SLOPE * observation[2:-2:4]

def train(env, seed):
    return act

def measure(episode):
    return SLOPE
"""


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_package(tmp_path, -0.2)
    yield
    for name in [name for name in sys.modules if name.startswith("mine")]:
        del sys.modules[name]


def write_package(folder, slope):
    (folder / "mine").mkdir(parents=True)
    (folder / "mine" / "__init__.py").write_text("from .learner import act, measure, train")
    (folder / "mine" / "learner.py").write_text(CODE)
    (folder / "small.toml").write_text('base = "cell"\nviewers = 3\nframes = 10')
    set_slope(folder, slope)


def set_slope(folder, slope):
    """Every version has one size and one time, so Python's bytecode cannot tell them apart."""
    (folder / "mine_slope.py").write_text(f"SLOPE = {slope:+.1f}")
    os.utime(folder / "mine_slope.py", (1e9, 1e9))


def sweep_file(folder, text):
    (folder / "sweep.toml").write_text(SWEEP + text)
    return folder / "sweep.toml"


def rows(out):
    [report] = json.loads((out / "sweep.json").read_text())["results"].values()
    return report["policies"]


def score_of(slope):
    policies = {"rule": lambda observation: slope * observation[2:-2:4]}
    return benchmark(policies, viewers=3, frames=10, episodes=3)["policies"]["rule"]["score"]


def local_cluster():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(n_workers=1, scheduler_kwargs=scheduler, **loopback)


@pytest.mark.parametrize("text", [LEARNER, POLICY, MEASURE], ids=["learner", "policy", "measure"])
def test_an_edit_of_an_imported_module_runs_anew_in_one_process(cli, tmp_path, monkeypatch, text):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for slope in (-0.2, 0.3):
        set_slope(tmp_path, slope)
        cli("sweep", sweep_file(tmp_path, text), "--out", "out")
        found = rows(tmp_path / "out")
        if text == MEASURE:
            assert found["oracle"]["measures"]["slope"]["mean"] == pytest.approx(slope)
        else:
            assert found["mine:train" if text == LEARNER else "mine:act"]["score"] == score_of(
                slope
            )
    (tmp_path / "mine" / "unused.py").write_text("SLOPE = 1")
    assert " 0 to run" in cli("sweep", "sweep.toml", "--out", "out").err


@pytest.mark.parametrize(
    "start",
    [
        "def act(o):\n    from . import learner\n    return learner.act(o)",
        "import mine.learner as other\nact = other.act",
        "from mine.learner import *",
        "import importlib\ndef __getattr__(name):\n"
        "    return getattr(importlib.import_module('mine.learner'), name)",
    ],
    ids=["in a function", "dotted", "star", "lazy"],
)
def test_each_way_to_import_is_followed(tmp_path, start):
    (tmp_path / "mine" / "__init__.py").write_text(start)
    before = plan.plan_sweep(sweep_file(tmp_path, POLICY))[1]
    runner.work_on(before)
    set_slope(tmp_path, 0.3)
    after = plan.plan_sweep(tmp_path / "sweep.toml")[1]
    assert after.name != before.name
    assert runner.work_on(after)[0].policies["mine:act"].score == score_of(0.3)


def test_a_module_that_imports_only_libraries_has_the_digest_of_its_file(tmp_path):
    source = b"import json, numpy, scipy.special, tilemcast_env\nact = lambda o: o[2:-2:4]"
    (tmp_path / "mine" / "__init__.py").write_text("")
    (tmp_path / "mine" / "alone.py").write_bytes(source)
    cell = plan.plan_sweep(sweep_file(tmp_path, POLICY.replace("mine", "mine.alone")))[1]
    assert cell.code.digest == hashlib.sha256(source).hexdigest()


def test_two_sweeps_in_one_process_each_get_the_module_beside_them(tmp_path):
    for folder, slope in ((tmp_path / "a", -0.2), (tmp_path / "b", 0.3)):
        write_package(folder, slope)
        result, _ = runner.work_on(plan.plan_sweep(sweep_file(folder, POLICY))[1])
        assert result.policies["mine:act"].score == score_of(slope)


@pytest.mark.parametrize("when", ["before", "during"])
def test_a_cell_fails_if_its_code_is_edited_after_the_sweep_began(tmp_path, when):
    edit = f"    open({str(tmp_path / 'mine_slope.py')!r}, 'w').write('SLOPE = 1')\n"
    late = "    from mine.learner import act\n    return act"
    start = "def train(env, seed):\n" + (edit if when == "during" else "") + late
    (tmp_path / "mine" / "__init__.py").write_text(start)
    cell = plan.plan_sweep(sweep_file(tmp_path, LEARNER))[1]
    if when == "before":
        set_slope(tmp_path, 0.3)
    with pytest.raises(ValueError, match="mine:train are not those that the sweep began with"):
        runner.work_on(cell)


def test_a_long_lived_worker_runs_the_edited_code(cli, tmp_path):
    with local_cluster() as cluster:
        for slope in (-0.2, 0.3):
            set_slope(tmp_path, slope)
            with (tmp_path / "mine" / "__init__.py").open("a") as file:
                file.write("\n# edited")
            options = ("--out", "out", "--scheduler", cluster.scheduler_address)
            cli("sweep", sweep_file(tmp_path, LEARNER), *options)
            assert rows(tmp_path / "out")["mine:train"]["score"] == score_of(slope)


WITH_PROCESSES = """
import multiprocessing
from mine.learner import act

def train(env, seed):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(abs, [-1]) == [1]
    return act
"""


def test_a_learner_starts_processes_here_and_with_the_named_setting_on_dask(cli, tmp_path):
    dask = pytest.importorskip("dask")
    (tmp_path / "mine" / "__init__.py").write_text(WITH_PROCESSES)
    sweep = ("sweep", sweep_file(tmp_path, LEARNER), "--out")
    cli(*sweep, "local")
    with local_cluster() as cluster:
        printed = cli(*sweep, "dask", "--scheduler", cluster.scheduler_address, code=1)
    assert "distributed.worker.daemon" in printed.err
    with dask.config.set({"distributed.worker.daemon": False}), local_cluster() as cluster:
        cli(*sweep, "dask", "--scheduler", cluster.scheduler_address)
    assert rows(tmp_path / "dask")["mine:train"]["score"] == score_of(-0.2)
    assert rows(tmp_path / "local")["mine:train"]["score"] == score_of(-0.2)


WRAPPED = """
import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

models = []

def wrap(env):
    return gym.wrappers.FrameStackObservation(env, 2)

def train(env, seed, copies):
    envs = DummyVecEnv([lambda: wrap(gym.make(env.spec))] * copies) if copies > 1 else wrap(env)
    models.append(PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=seed))
    return models[-1].learn(16)
"""


def wrapped_learners_cell(folder, train_on, crowds, copies=1):
    (folder / "mine" / "__init__.py").write_text(WRAPPED)
    for name, counts in {"seen": (2, 3), "scored": crowds}.items():
        tables = (
            f"[scenarios.s{k}]\nviewers = {n}\nchannel.radius_m = {10 * len(name) + k}\n"
            for k, n in enumerate(counts)
        )
        (folder / f"{name}.toml").write_text('base = "cell"\nframes = 5\n' + "".join(tables))
    (folder / "sweep.toml").write_text(
        f'{LEARNER}\nsuites = ["scored.toml"]\ntrain_on = ["{train_on}"]\nepisodes = 3\n'
        f'settings."mine:train".copies = {copies}'
    )
    return plan.plan_sweep(folder / "sweep.toml")[1]


@needs_agents
@pytest.mark.parametrize(
    ("train_on", "crowds", "copies"),
    [("seen.toml", (2, 4), 1), ("seen.toml", (2, 4), 2), ("small.toml", (3, 3), 1)],
)
def test_a_learners_wrappers_are_scored_on_another_suite(tmp_path, train_on, crowds, copies):
    cell = wrapped_learners_cell(tmp_path, train_on, crowds, copies)
    reports = runner.work_on(cell)[0].to_json()["reports"]
    mine = sys.modules["mine"]
    assert list(reports) == ["s0", "s1"]
    for name, report in reports.items():
        options = replace(cell.job.setup, world=cell.suite[name].world).options()
        env = mine.wrap(gym.make(ENERGY, **options))
        rule = {"rule": lambda seen: mine.models[-1].predict(seen, deterministic=True)[0]}
        result = benchmark(rule, scenario=env, episodes=3)  # a padded env is a suite of one
        [by_hand] = [one["policies"]["rule"] for one in result.get("reports", {0: result}).values()]
        assert report["policies"]["mine:train"]["by_episode"] == pytest.approx(
            by_hand["by_episode"], rel=1e-5, abs=0
        )


@needs_agents
def test_wrappers_of_one_crowd_are_told_to_train_on_a_suite(tmp_path):
    with pytest.raises(ValueError, match=r"another number of viewers.* or on a suite"):
        runner.work_on(wrapped_learners_cell(tmp_path, "small.toml", (2, 4)))
