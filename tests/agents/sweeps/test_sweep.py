import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import pytest

from support import ROOT, needs_agents
from tilemcast_agents import benchmark
from tilemcast_agents.sweeps import executors, plan, runner

SWEEP = """
algorithms = ["a2c"]
scenarios = ["small.toml"]
seeds = [0, 1]
steps = 512
episodes = 4
[settings.a2c]
envs = 8
"""


@pytest.fixture
def sweep(tmp_path):
    rows = [f"{t / 10},{k},{40 * k + t},{k}" for t in range(30) for k in range(3)]
    (tmp_path / "heads.csv").write_text("\n".join(["time_s,viewer,yaw_deg,pitch_deg", *rows]))
    (tmp_path / "small.toml").write_text(
        'base = "cell"\nviewers = 3\nframes = 10\nhead_traces = "heads.csv"'
    )
    (path := tmp_path / "sweep.toml").write_text(SWEEP)
    return path


@needs_agents
def test_local_processes_and_dask_give_the_same_table(cli, sweep, tmp_path):
    distributed = pytest.importorskip("distributed")
    assert "3 cells: 0 kept, 3 to run" in cli("sweep", sweep, "--out", "local", "--workers", 2).err
    table = (tmp_path / "local" / "scores.csv").read_text()
    [row] = [row for row in csv.DictReader(table.splitlines()) if row["policy"] == "a2c"]
    results = [json.loads(p.read_text()) for p in tmp_path.glob("local/cells/*a2c*/result.json")]
    scores = [result["policies"]["a2c"]["score"] for result in results]
    assert float(row["score"]) == pytest.approx(sum(scores) / 2)
    half_width = 12.706205 * abs(scores[0] - scores[1]) / 2  # Student's t with one degree
    assert float(row["score_ci95_high"]) - float(row["score"]) == pytest.approx(half_width)
    for name in ("report.md", "times.csv", "learning_curves.png", "energy_ratio.png"):
        assert (tmp_path / "local" / name).stat().st_size > 100

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, scheduler_kwargs=scheduler, **loopback
    ) as cluster:
        # Workers get their data with the cell: the traces are gone once the sweep is planned.
        cells = plan.plan_sweep(sweep)
        (tmp_path / "heads.csv").rename(tmp_path / "hidden")
        with executors.open_executor(cluster.scheduler_address, 1) as executor:
            victim = next(iter(cluster.workers.values())).pid
            killed = []

            def lose_a_worker(cell, error):
                if not killed:
                    killed.append(os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM)))

            assert runner.run_cells(cells[:2], tmp_path / "dask", executor, lose_a_worker) == []
        (tmp_path / "hidden").rename(tmp_path / "heads.csv")
        printed = cli("sweep", sweep, "--out", "dask", "--scheduler", cluster.scheduler_address)
    assert "2 kept, 1 to run" in printed.err
    assert (tmp_path / "dask" / "scores.csv").read_text() == table


@needs_agents
def test_a_failed_cell_loses_no_other_and_is_retried(cli, sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    work_on = runner.work_on

    def fail_seed_0(cell):
        if cell.job and cell.job.seed == 0:
            raise MemoryError("out of luck")
        return work_on(cell)

    monkeypatch.setattr(runner, "work_on", fail_seed_0)
    printed = cli("sweep", sweep, code=1)
    assert "MemoryError: out of luck" in printed.err
    assert "a2c" in printed.out
    monkeypatch.setattr(runner, "work_on", work_on)
    assert "2 kept, 1 to run" in cli("sweep", sweep).err
    assert "3 kept, 0 to run" in cli("sweep", sweep).err

    heads = tmp_path / "heads.csv"
    heads.write_text(heads.read_text().replace(",80,", ",90,"))
    assert len(runner.missing_cells(plan.plan_sweep(sweep), tmp_path / "results" / "sweep")) == 3


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_sweep_scores_own_code_along_an_axis(cli, sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (code := tmp_path / "swept_rule.py").write_text("def act(o):\n    return -0.2 * o[2:-2:4]\n")
    sweep.write_text(
        'algorithms = []\npolicies = ["swept_rule:act"]\nepisodes = 3\n'
        "[vary]\nchannel.radius_m = [30, 60]"
    )
    (tmp_path / "away").mkdir()
    monkeypatch.chdir(tmp_path / "away")
    cli("sweep", sweep, "--out", tmp_path)
    rows = [row for row in rows_of(tmp_path / "curve.csv") if row["policy"] == "swept_rule:act"]
    for row, radius_m in zip(rows, (30, 60), strict=True):
        single = benchmark(["swept_rule:act"], episodes=3, channel={"radius_m": radius_m})
        assert float(row["channel.radius_m"]) == radius_m
        assert float(row["score"]) == single["policies"]["swept_rule:act"]["score"]
    assert (tmp_path / "curve.pdf").exists()
    code.write_text(code.read_text() + "# edited")
    assert "2 kept, 2 to run" in cli("sweep", sweep, "--out", tmp_path).err


@needs_agents
def test_a_search_chooses_on_tuning_seeds_and_is_scored_on_held_out_viewers(
    cli, sweep, tmp_path, monkeypatch
):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    small = (tmp_path / "small.toml").read_text().replace("viewers = 3", "viewers = 2")
    (tmp_path / "seen.toml").write_text(small + "\nviewer_names = [0, 1]")
    more = [f"{t / 10},{k},{-30 * k - t},{k}" for t in range(30) for k in (3, 4)]
    (tmp_path / "heads.csv").write_text("\n".join([(tmp_path / "heads.csv").read_text(), *more]))
    (tmp_path / "small.toml").write_text(small + "\nviewer_names = [3, 4]")
    sweep.write_text('train_on = ["seen.toml"]' + SWEEP + "learning_rate = [1e-9, 1e-2]")
    assert "held out" not in cli("sweep", sweep, "--out", ".").err
    runs = [json.loads(path.read_text()) for path in tmp_path.glob("cells/*/run.json")]
    assert [run["scenario"]["viewer_names"] for run in runs] == [["0", "1"]] * 4
    tried = rows_of(tmp_path / "search.csv")
    assert [row["chosen"] for row in tried] == ["False", "True"]
    assert float(tried[0]["tuning_score"]) < float(tried[1]["tuning_score"])

    # The evaluation's scores play no part in the choice.
    for path in tmp_path.glob("cells/*a2c*/result.json"):
        result = json.loads(path.read_text())
        rate = json.loads(path.with_name("run.json").read_text())["settings"]["learning_rate"]
        result["policies"]["a2c"]["score"] = -rate
        path.write_text(json.dumps(result))
    assert "chose learning_rate = 0.01" in cli("sweep", sweep, "--out", ".").out
    scores = {row["policy"]: row["score"] for row in rows_of(tmp_path / "scores.csv")}
    assert scores["a2c trained on seen.toml"] == "-0.01"


def test_a_cut_off_result_runs_again_and_a_newer_one_is_refused(cli, sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    sweep.write_text('algorithms = []\nscenarios = ["small.toml", "paper"]\nepisodes = 2')
    cli("sweep", sweep, "--out", "out")
    table = (tmp_path / "out" / "scores.csv").read_text()
    result = next(tmp_path.glob("out/cells/*/result.json"))
    for damaged in (result.read_text()[:200], "", '{"format_version": 1}'):
        result.write_text(damaged)
        assert "1 kept, 1 to run" in cli("sweep", sweep, "--out", "out").err
        assert (tmp_path / "out" / "scores.csv").read_text() == table
    result.write_text('{"format_version": 99}')
    assert "newer format" in cli("sweep", sweep, "--out", "out", code=2).err


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_a_lost_cluster_fails_its_cells_and_leaves_a_report(
    cli, sweep, tmp_path, monkeypatch, lost
):
    distributed = pytest.importorskip("distributed")
    sweep.write_text('algorithms = []\nscenarios = ["small.toml"]\nepisodes = 2')
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=scheduler
    ) as cluster:
        wait_s, message = 0.1, "has had no workers for 0.1 s"
        if lost == "scheduler":
            wait_s, message = 1e6, f"the Dask scheduler at {cluster.scheduler_address} was lost"
            as_completed = runner._as_completed
            monkeypatch.setattr(
                runner, "_as_completed", lambda f: cluster.close() or as_completed(f)
            )
        options = ["--scheduler", cluster.scheduler_address, "--worker-wait-s", wait_s]
        assert message in cli("sweep", sweep, "--out", "out", *options, code=1).err
    assert (tmp_path / "out" / "report.md").exists()


ORPHAN = """
import os, sys, time
from tilemcast_agents import benchmark
from tilemcast_agents.sweeps import executors

def linger():
    print("working", flush=True)
    time.sleep(1e6)

if __name__ == "__main__":
    with executors.open_executor(None, 1) as executor:
        executor.submit(linger).result()
"""


def test_a_worker_ends_with_its_killed_sweep(tmp_path):
    (tmp_path / "orphan.py").write_text(ORPHAN)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, tmp_path / "orphan.py"], **pipes) as process:
        assert process.stdout.readline() == "working\n"
        process.kill()
        # The worker holds the pipe, so it closes only when the worker has gone.
        assert process.communicate(timeout=900)[0] == ""


def test_long_names_get_cells_and_files_of_their_own(cli, sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
    scenarios, run = [f"{'景' * 81}{k}.toml" for k in (1, 2)], "跑" * 44
    for name in scenarios:
        shutil.copy(tmp_path / "small.toml", tmp_path / name)
    shutil.copytree(ROOT / "agents/tilemcast_agents/policies/pretrained/energy", tmp_path / run)
    text = f"algorithms = []\nscenarios = {scenarios}\npolicies = ['{run}']\nepisodes = 2\n"
    sweep.write_text(text + "[vary]\nframes = [3]", encoding="utf-8")
    assert "0 kept, 4 to run" in cli("sweep", sweep, "--out", "out").err
    assert len(list(tmp_path.glob("out/cells/*/result.json"))) == 4
    assert len(list(tmp_path.glob("out/curve-*.csv"))) == 2
    assert "4 kept, 0 to run" in cli("sweep", sweep, "--out", "out").err


def test_a_cell_is_found_under_its_whole_name(sweep, tmp_path):
    (tmp_path / "small.toml").rename(tmp_path / f"{'s' * 226}.toml")
    sweep.write_text(f"algorithms = []\nscenarios = ['{'s' * 226}.toml']")
    [cell] = plan.plan_sweep(sweep)
    assert len(cell.name) == 255
    (folder := tmp_path / "cells" / cell.name).mkdir(parents=True)
    rows = {"oracle": {"score": 1.0, "score_ci95": None}}
    result = {"format_version": 1, "task": "energy", "scenario": "s", "policies": rows}
    (folder / "result.json").write_text(json.dumps(result))
    assert runner.stored_result(tmp_path, cell).to_json() == result


# Presses Ctrl-C in the process that imports this module.
PRESS = "import signal\nsignal.raise_signal(signal.SIGINT)\n"
ANSWER_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"


def test_ctrl_c_during_the_commands_imports_gives_no_traceback(tmp_path):
    (tmp_path / "typer.py").write_text(PRESS)
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    module, function = scripts["tilemcast"].split(":")
    start = f"{ANSWER_CTRL_C}from {module} import {function}\n{function}()"
    done = subprocess.run([sys.executable, "-c", start], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")


STARTING_WORKER = f"""{ANSWER_CTRL_C}
from tilemcast_agents.sweeps import executors

if __name__ == "__main__":
    with executors.open_executor(None, 1) as executor:
        print(type(executor.submit(abs, 1).exception()).__name__)
else:
    import press
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot hold a signal back")
def test_ctrl_c_during_a_workers_start_ends_it_with_no_traceback(tmp_path):
    (tmp_path / "press.py").write_text(PRESS)
    (tmp_path / "start.py").write_text(STARTING_WORKER)
    done = subprocess.run([sys.executable, tmp_path / "start.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("BrokenProcessPool\n", "")


def test_a_killed_local_process_fails_only_its_own_call():
    with executors.open_executor(None, 1) as executor:
        killed, later = executor.submit(os._exit, 1), executor.submit(abs, -2)
        assert isinstance(killed.exception(), BrokenProcessPool)
        assert later.result() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("algoritms = []", "sweep.toml: unknown field 'algoritms'. Did you mean 'algorithms'"),
        ('algorithms = ["dqn"]', "dqn can learn none of the tasks"),
        ('scenarios = ["cel"]', "Did you mean 'cell'"),
        ('policies = ["ppo"]', "'ppo' is a built-in name"),
        pytest.param("[settings.ppo]\nenvz = 4", "Did you mean 'envs'", marks=needs_agents),
        ("[vary]\nviewers = [2, 0]", "viewers: input should be greater"),
        ("[vary]\nsegment_frames = [2, 3]", "changes nothing in the task 'energy'"),
        ("[settings.ppo]\nenvs = []", "is an empty list"),
        ('policies = ["absent_module:act"]', "cannot load the policy"),
        ('algorithms = ["stock-ppo"]\ntrain_on = ["paper"]', "fixed shape for 3 viewers"),
        pytest.param(
            f"seeds = {[*range(100)]}\n[vary]\nframes = {[*range(1, 17)]}\n[settings.ppo]\n"
            f"envs = {[*range(100)]}\nhidden = {[*range(100)]}",
            "asks for 16,000,016 cells, and a sweep holds at most 100,000",
            id="too many cells",
        ),
        ("seeds = [-1]", "seed must be a whole number"),
        ("[settings.sac]", "unknown algorithm in settings 'sac'"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(cli, sweep, tmp_path, text, message):
    sweep.write_text(text)
    assert message in cli("sweep", sweep, code=2).err
    assert not (tmp_path / "results").exists()
