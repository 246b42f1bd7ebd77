"""Every number of these results is the one that release 556fb74 gave. Never edit a pin.

The two exceptions are corrections, and `assert_same_numbers` states each.
"""

import json
import sys

import numpy as np
import pytest

from support import ROOT
from tilemcast_agents import benchmark

PINS = ROOT / "tests" / "reference" / "results"
SMALL = {"episodes": 30, "viewers": 4, "frames": 10}
MEASURES = {"peak": lambda episode: episode["energy_j"].max()}
SUITE = 'base = "cell"\nframes = 10\n[scenarios.a]\nviewers = 2\n[scenarios.b]\nviewers = 4\n'
LEARNER = """
def train(env, seed, slope):
    stride = len(env.unwrapped.observation_layout.viewer_features)
    return lambda seen: (slope - 0.02 * seed) * seen[2:-2:stride]

def peak(episode):
    return episode["energy_j"].max()
"""
SWEEP = """
algorithms = ["pinned_learner:train"]
policies = ["generalist"]
scenarios = ["small.toml"]
suites = ["suite.toml"]
seeds = [0, 1]
episodes = 30
[settings."pinned_learner:train"]
slope = [0.1, -0.2]
[measures]
peak = "pinned_learner:peak"
"""
# What depends on the machine, or is a verdict on the numbers and not one of them.
UNPINNED = ("versions", "decision_s", "training_cpu_s", "notes", "heavy_tailed")
LONGEST_ROLLOUT = 8192


def tilted(slope):
    return lambda observation: np.clip(slope * observation[2:-2:4], -1, 1)


def made(case, cli, folder):
    (folder / "suite.toml").write_text(SUITE)
    learner = {"learner": [tilted(-0.2), tilted(-0.25), tilted(-0.3)], "generalist": "generalist"}
    if case == "curve":
        axis = {"bandwidth_hz": [5e6, 2e7]}
        return benchmark(learner, vary=axis, versus="learner", measures=MEASURES, **SMALL)
    if case == "suite":
        return benchmark(learner, suite="suite.toml", measures=MEASURES, episodes=30)
    if case != "sweep":
        policies = {"learner": ["pretrained", "generalist"], "generalist": "generalist"}
        return benchmark(policies, task=case, versus="generalist", measures=MEASURES, **SMALL)
    (folder / "small.toml").write_text('base = "cell"\nviewers = 3\nframes = 10')
    (folder / "pinned_learner.py").write_text(LEARNER)
    (folder / "sweep.toml").write_text(SWEEP)
    cli("sweep", "sweep.toml", "--out", "out")
    return json.loads((folder / "out" / "sweep.json").read_text())


def assert_same_numbers(new, pinned, place=()):
    if isinstance(pinned, dict):
        for key in pinned:
            if key == "steps" and pinned[key] is not None:  # pinned as asked for, not as taken
                assert pinned[key] <= new[key] < pinned[key] + LONGEST_ROLLOUT, place
            elif (
                key == "causal_ceiling" and pinned[key] and np.ptp(pinned[key]["score_ci95"]) > 0.5
            ):
                assert new[key] is None, place  # too wide to bound anything
            elif key not in UNPINNED:
                assert key in new, (*place, key)
                assert_same_numbers(new[key], pinned[key], (*place, key))
    elif isinstance(pinned, list):
        assert len(new) == len(pinned), place
        for index, pair in enumerate(zip(new, pinned, strict=True)):
            assert_same_numbers(*pair, (*place, index))
    elif isinstance(pinned, float):  # networks round differently from machine to machine
        assert new == pytest.approx(pinned, rel=1e-6, abs=1e-12), place
    else:
        assert (new, type(new)) == (pinned, type(pinned)), place


@pytest.mark.filterwarnings("ignore:frames changes nothing")
@pytest.mark.parametrize(
    "case", ["energy", "quality", "budget", "multi_quality", "delayed", "curve", "suite", "sweep"]
)
def test_a_result_has_the_pinned_numbers(case, cli, tmp_path, monkeypatch, threads_for_processes):
    monkeypatch.setattr(sys, "path", list(sys.path))
    pinned = json.loads((PINS / f"{case}.json").read_text())
    assert_same_numbers(made(case, cli, tmp_path), pinned)
