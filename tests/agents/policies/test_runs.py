"""Saved runs: damaged ones, ones that do not fit, and the shipped agents."""

import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from support import BUDGET, ENERGY, ROOT, close
from tilemcast_agents import benchmark, files, load_policy
from tilemcast_agents.policies.trained import SHIPPED, find_run
from tilemcast_agents.runs import archive_bytes, load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import load_suite

STORED = ROOT / "tests" / "agents" / "stored" / "format_1"


@pytest.fixture
def run(tmp_path):
    return Path(shutil.copytree(STORED / "set", tmp_path / "run"))


def edit(run, **changes):
    fields = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(fields | changes))


@pytest.mark.parametrize("pattern", ["run.json", "weights-*"])
def test_a_truncated_run_says_so(run, pattern):
    [path] = run.glob(pattern)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match=f"{path.name} is truncated"):
        load_run(run)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "newer format 2.*Upgrade"),
        ({"format_version": None}, "no format_version"),
        ({"action_scale": None}, "damaged: action_scale None"),
        ({"viewers": "many"}, "damaged: viewers"),
        ({"weights": "../elsewhere.npz"}, "weights, elsewhere.npz, are missing"),
        ({"task": "budget"}, "trained for the task 'budget', not 'energy'"),
        pytest.param({"layers": [{"kind": "os.system"}]}, "fixed shape|do not match"),
    ],
)
def test_a_run_that_cannot_serve_says_why(run, changes, message):
    edit(run, **changes)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        load_policy(run, gym.make(ENERGY))


def test_a_run_for_another_shape_says_which():
    with pytest.raises(ValueError, match="for 3 viewers, and the scenario has 4"):
        load_policy(STORED / "mlp", gym.make(ENERGY, viewers=4))
    with pytest.raises(ValueError, match="ladder of 6 levels, and the scenario has 2"):
        load_policy("pretrained", gym.make(BUDGET, ladder_bps=[1e4, 2e4]))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_loading_never_unpickles(run, tmp_path):
    np.savez(buffer := io.BytesIO(), weight=np.array([Trap(tmp_path / "sprung")]))
    name = f"weights-{hashlib.sha256(buffer.getvalue()).hexdigest()[:12]}.npz"
    (run / name).write_bytes(buffer.getvalue())
    edit(run, weights=name)
    with pytest.raises(ValueError, match="damaged"):
        load_run(run)
    assert not (tmp_path / "sprung").exists()


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def full(_):
        raise OSError("disk full")

    files.write_atomically(tmp_path / "a.txt", "old")
    monkeypatch.setattr(files.os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        files.write_atomically(tmp_path / "a.txt", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", SHIPPED)
def test_the_shipped_agents_are_small_and_trained_on_synthetic_data(name):
    folder = ROOT / "agents" / "tilemcast_agents" / "policies" / name
    assert sum(path.stat().st_size for path in folder.rglob("*.*")) < 1e6
    for task in PROFILES:
        record = find_run(name, task).record
        assert record.scenario["head_traces"] is record.scenario["channel_traces"] is None
        assert not record.fingerprints
        assert '"/' not in (folder / task / "run.json").read_text()
        if name == "generalist":
            assert load_suite(record.suite_fields()) == load_suite("varied")


def test_pretrained_points_to_the_generalist_on_another_scenario():
    with warnings.catch_warnings(action="ignore"):
        report = benchmark(SHIPPED, viewers=3, frames=5, episodes=2)
    [note] = [note for note in report["notes"] if "another scenario" in note]
    assert note.startswith("pretrained ")
    assert "generalist" in note


@pytest.mark.parametrize(("viewers", "least"), [(2, 0.99), (8, 0.998), (256, 0.99)])
def test_the_shipped_energy_agent_serves_any_crowd(viewers, least):
    report = benchmark(["pretrained"], viewers=viewers, episodes=20, frames=30)
    assert report["policies"]["pretrained"]["score"] >= least


def test_a_run_means_the_same_times_under_another_action_scale():
    energies = []
    for scale in (1.5, 3):
        env = gym.make(ENERGY, scenario="cell", action_scale=scale)
        energies.append(
            env.step(load_policy("pretrained", env)(env.reset(seed=0)[0]))[4]["energy_j"]
        )
    close(*energies, 1e-6)
    with pytest.raises(ValueError, match="trained with action='viewer', not 'group'"):
        load_policy("pretrained", gym.make(ENERGY, action="group"))


def test_an_archive_holds_just_its_arrays_and_never_a_pickle():
    with np.load(io.BytesIO(archive_bytes({"weight": np.eye(2)}))) as archive:
        assert {name: archive[name].tolist() for name in archive} == {"weight": [[1, 0], [0, 1]]}
    with pytest.raises(ValueError, match="Object arrays"):
        archive_bytes({"weight": np.array([{}])})


KILLED_WRITE = """
import os, pathlib, sys
from tilemcast_agents import files

os.fsync = lambda _: os._exit(9)
files.write_atomically(pathlib.Path(sys.argv[1]), "half")
"""


def test_what_a_killed_writer_left_is_removed(tmp_path):
    subprocess.run([sys.executable, "-c", KILLED_WRITE, tmp_path / "checkpoint.npz"])
    [partial] = tmp_path.iterdir()
    (tmp_path / ".mine.partial").write_text("a user's")
    files.write_atomically(tmp_path / "table.csv", "")
    assert partial.exists()  # its writer might be at work
    with files.locked(tmp_path):
        assert not partial.exists()
    partial.touch()
    os.utime(partial, (1e9, 1e9))
    files.write_atomically(tmp_path / "table.csv", "")
    assert {path.name for path in tmp_path.iterdir()} == {".mine.partial", "table.csv"}
