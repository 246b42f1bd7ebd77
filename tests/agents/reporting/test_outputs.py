"""Curves, paired differences, LaTeX, per-step records and progress."""

import csv
import json
import shutil
import subprocess

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image
from scipy import stats

from support import BUDGET, close, play
from tilemcast_agents import benchmark, progress
from tilemcast_agents.scoring import evaluator
from tilemcast_agents.seeds import evaluation_seeds

NAMES = ["a_b & 50%", r"[x] #1 $y$ \input{z} ~^<>|{--}", "*=1+1", "(a) `é'"]


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    ("task", "vary", "values"),
    [
        ("energy", "viewers=2,16,4", [2, 16, 4]),
        ("energy", "channel.radius_m=30, 8e1", [30, 80]),
        ("energy", "viewport=rectangle,sphere", ["rectangle", "sphere"]),
        ("multi_quality", "ladder_bps=[1e4,1e5],[5e4]", [[1e4, 1e5], [5e4]]),
    ],
)
def test_each_point_of_a_curve_is_the_single_benchmark(cli, tmp_path, task, vary, values):
    common = ["benchmark", "--task", task, "--episodes", 4, "--frames", 5, "--json"]
    common += ["--set", "channel.shadowing_db=3"]
    curve, field = json.loads(cli(*common, "--vary", vary, "--out", ".").out), vary.split("=")[0]
    assert (curve["field"], curve["values"]) == (field, values)
    rows = table(tmp_path / "curve.csv")
    assert list(rows[0])[:3] == [field, "policy", "score"]
    measure = "energy_j" if task == "energy" else "return"
    for value, report in zip(values, curve["reports"], strict=True):
        assert report == json.loads(cli(*common, "--set", f"{field}={value}").out)
        for name, expected in report["policies"].items():
            row = rows.pop(0)
            assert (row["policy"], float(row[measure])) == (name, expected[measure])
            assert float(row[f"{measure}_ci95_low"]) <= expected[measure] * (1 + 1e-12)
    assert np.array(Image.open(tmp_path / "curve.png")).std() > 10
    assert b"/Type3" not in (tmp_path / "curve.pdf").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "viewer=2,3"], "Did you mean 'viewers'"),
        (["--vary", "viewers=2,0"], "viewers: input should be greater"),
        (["--vary", "viewers=2,2"], "twice"),
        (["--vary", "viewers="], "needs a list of values"),
        (["--vary", "viewers"], "FIELD=A,B,C"),
        (["--vary", "viewers=2", "--vary", "frames=2"], "--vary once"),
        (["--vary", "viewers=2,3", "--viewers", 4], "both set and varied"),
        (["--vary", "energy_budget_j=1,2"], "changes nothing in the task 'energy'"),
        (["--task", "delayed", "--policy", "pretrained", "--vary", "history_frames=4,2"], "has 2"),
        (["--versus", "nobody"], "unknown policy for versus"),
        (["--per-step"], "needs out"),
        (["--out", "model.zip/results"], "model.zip is a file"),
        (["--policy", "model.zip"], "model = PPO.load(path)"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_played(
    cli, tmp_path, monkeypatch, arguments, message
):
    (tmp_path / "model.zip").write_bytes(b"PK")
    monkeypatch.setattr(evaluator.Evaluator, "row", None)
    assert message in cli("benchmark", *arguments, code=2).err


def test_versus_gives_paired_differences(tmp_path):
    rows = benchmark(episodes=300, frames=5, versus="first_order", out=tmp_path)["policies"]
    ours, theirs = rows["equal_per_tile"], rows["first_order"]
    close(ours["difference"], ours["energy_j"] - theirs["energy_j"])
    close(ours["score_difference"], -theirs["score"])
    close(ours["score_difference_ci95"], -np.array(theirs["score_ci95"][::-1]))
    students = stats.ttest_rel(ours["by_episode"], theirs["by_episode"]).confidence_interval()
    close(ours["difference_ci95"], students, 0.03)
    assert (theirs["difference"], theirs["difference_ci95"]) == (0, [0, 0])
    assert float(table(tmp_path / "benchmark.csv")[2]["difference"]) == ours["difference"]


def test_every_step_is_a_row(tmp_path):
    options = {"scenario": "paper", "frames": 20, "energy_budget_j": 0.2}
    benchmark(
        {"=top": lambda _: 4}, task="budget", episodes=3, out=tmp_path, per_step=True, **options
    )
    rows = [row for row in table(tmp_path / "steps.csv") if row["policy"] == "'=top"]
    env = gym.make(BUDGET, **options)
    for episode, seed in enumerate(evaluation_seeds(0, 3)):
        for step, (_, reward, _, _, info) in enumerate(play(env, lambda _: 4, seed)):
            expected = {"episode": episode, "step": step, "reward": reward} | info
            assert rows.pop(0) == {"policy": "'=top"} | {k: str(v) for k, v in expected.items()}
    assert rows == []


@pytest.mark.parametrize(("stem", "vary"), [("benchmark", None), ("curve", {"viewers": [2, 3]})])
def test_names_stay_text_in_latex(tmp_path, stem, vary):
    policies = dict.fromkeys(NAMES, "first_order")
    benchmark(policies, episodes=2, frames=2, versus=NAMES[0], vary=vary, out=tmp_path)
    assert r"a\_b \& 50\% & $" in (tmp_path / f"{stem}.tex").read_text(encoding="utf-8")
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("compiling the table needs pdflatex and pdftotext")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\pdfpagewidth=50cm"
        rf"\begin{{document}}\input{{{stem}.tex}}\end{{document}}"
    )
    for command in (["pdflatex", "-halt-on-error", "paper"], ["pdftotext", "-layout", "paper.pdf"]):
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    text = (tmp_path / "paper.txt").read_text(encoding="utf-8")
    assert all(part in text for part in ("b & 50%", r"[x] #1 $y$ \input{z}", "<>|{--}", "*=1+1"))


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_benchmark_that_takes_a_while_shows_its_progress(capsys, monkeypatch, is_terminal):
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(is_terminal)))
    monkeypatch.setenv("TERM", "xterm")
    for waits_s, is_shown in ((1e9, False), (0, True)):
        monkeypatch.setattr(progress, "_QUIET_S", waits_s)
        monkeypatch.setattr(progress, "_LINE_EVERY_S", waits_s)
        benchmark(task="multi_quality", episodes=2)
        printed = capsys.readouterr()
        assert ("policies" in printed.err, printed.out) == (is_shown, "")
    assert is_terminal or "oracle 2/2" in printed.err
