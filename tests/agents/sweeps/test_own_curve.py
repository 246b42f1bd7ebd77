"""A learner that yields its policies gets a learning curve, which `plot` draws."""

import json
import sys
import types

import pytest

from support import needs_agents
from tilemcast_agents import plot
from tilemcast_agents.sweeps import plan, runner, work

RULE = """
import numpy as np

class Rule:
    batched, slope = True, 0.0

    def __call__(self, seen):
        return self.slope * seen[..., 2:-2:4]

def train(env, seed):
    rule = Rule()
    for steps, rule.slope in [(10, 0.0), (100, 0.3), (100, -0.1), (1000 + seed, -0.3 - seed / 10)]:
        yield np.int64(steps), rule

def plain(env, seed):
    return lambda seen: (-0.3 - seed / 10) * seen[2:-2:4]
"""


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Writes a learner and its sweep, and returns the sweep's file."""
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write(code, text='algorithms = ["curved:train"]\nseeds = [0]', place="scenarios"):
        suite = "[[scenarios]]\n" if place == "suites" else ""
        scenarios = [f'{suite}base = "cell"\nviewers = {n}\nframes = 4' for n in (3, 2, 4, 5)]
        (tmp_path / "small.toml").write_text("\n".join(scenarios) if suite else scenarios[0])
        (tmp_path / "curved.py").write_text(code)
        (tmp_path / "sweep.toml").write_text(f'{place} = ["small.toml"]\nepisodes = 3\n{text}')
        return tmp_path / "sweep.toml"

    yield write
    sys.modules.pop("curved", None)


def cell_of(path):
    return plan.plan_sweep(path)[-1]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_each_policy_is_scored_at_once_and_drawn(sweep, cli, tmp_path, threads_for_processes):
    path = sweep(RULE, 'algorithms = ["curved:train", "curved:plain"]\nseeds = [0, 1]')
    printed = " ".join(cli("sweep", path, "--out", "out").out.split())
    assert "own learner: curved:plain. To get one, let it yield (env steps" in printed
    [report] = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"].values()
    row, plain = (report["policies"][f"curved:{name}"] for name in ("train", "plain"))
    assert row["score"] == plain["score"]
    first, second = (dict(one["curve"]) for one in row["by_seed"])
    assert (list(first), row["by_seed"][1]["steps"]) == ([10, 100, 1000], 1001)
    assert abs(first[10]) < 1e-9
    assert 0.1 < first[100] < first[1000]

    figure = plot("out", y="learning_curve", rows={"curved:train": "$M$"}, math=True, note=False)
    [line] = figure.axes[0].lines
    assert (legend(figure), figure.get_figwidth(), figure.get_supxlabel()) == (["$M$"], 3.5, "")
    assert line.get_xydata()[-1] == pytest.approx([1001, (first[1000] + second[1001]) / 2])
    assert plot("out", y="learning_curve", columns=2).get_figwidth() == 7.16
    cli("plot", "out", "--y", "learning_curve", "--row", "curved:train=Mine", "--out", "a.pdf")
    assert (tmp_path / "a.pdf").exists()
    with pytest.raises(ValueError, match="'oracle' has no learning curve"):
        plot("out", y="learning_curve", rows=["oracle"])
    with pytest.raises(ValueError, match="have no table"):
        plot("out", y="learning_curve", out="a.tex")


@needs_agents
@pytest.mark.parametrize("place", ["scenarios", "suites"])
def test_a_built_in_algorithms_policy_gets_the_score_of_its_own_curve(sweep, tmp_path, place):
    text = 'algorithms = ["ppo"]\nseeds = [0]\nsteps = 64\nsettings.ppo.envs = 8'
    result, run = runner.work_on(cell_of(sweep("", text, place)))
    cell = cell_of(sweep("def train(env, seed):\n    yield 1, RUN", place=place))
    sys.modules["curved"].RUN = run
    assert runner.work_on(cell)[0].curve == [[1, pytest.approx(result.curve[-1][1], rel=1e-6)]]


NOISY = """
import random
import gymnasium as gym, numpy as np, torch
from stable_baselines3 import PPO

def noisy(seen):
    return np.full(3, random.random() + np.random.rand() + torch.rand(1).item()) / 9

def train(env, seed):
    env = gym.wrappers.NormalizeObservation(env)
    model = PPO("MlpPolicy", env, n_steps=6, batch_size=6, n_epochs=1, seed=seed)
    for policy in (model, noisy, model):
        model.learn(6, reset_num_timesteps=False)
        yield model.num_timesteps, policy
    ENDS.append([*model.policy.parameters_to_vector(), *env.obs_rms.mean, *noisy(None)])

ENDS = []
"""


@needs_agents
def test_scoring_leaves_the_learner_as_it_was(sweep, monkeypatch):
    monkeypatch.setattr("tilemcast_agents.scoring.evaluator._CURVE_VIEWER_STEPS", 1)
    cell = cell_of(sweep(NOISY))
    list(cell.job.learn())
    assert [steps for steps, _ in runner.work_on(cell)[0].curve] == [6, 12, 18]
    unscored, scored = sys.modules["curved"].ENDS
    assert unscored == scored


CLOCKED = """
NOW_S = [0]

def policy(seen):
    NOW_S[0] += 100
    return 0 * seen[..., 2:-2:4]

policy.batched = True

def train(env, seed):
    for steps in (1, 2):
        NOW_S[0] += 3
        yield steps, policy
    NOW_S[0] += 1
"""


def test_scoring_is_no_training_time(sweep, monkeypatch):
    cell = cell_of(sweep(CLOCKED))
    clock = types.SimpleNamespace(process_time=lambda: sys.modules["curved"].NOW_S[0])
    monkeypatch.setattr(work, "time", clock)
    assert runner.work_on(cell)[0].training_cpu_s == 7


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("yield from ()", "at least once"),
        ("yield 1, 'random'; return 'oracle'", "return nothing"),
        ("yield 'random'", r"must yield \(env steps so far, policy\), not 'random'"),
        ("yield 1, None", "must yield"),
        ("yield 'random', 1", "steps so far must be a whole number"),
        ("yield 5, 'random'; yield 4, 'random'", "at least 5, not 4"),
    ],
)
def test_a_wrong_yield_is_refused(sweep, body, message):
    with pytest.raises(ValueError, match=message):
        runner.work_on(cell_of(sweep(f"def train(env, seed):\n    {body}")))
