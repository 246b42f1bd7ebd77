import csv
import errno
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tilemcast_env as tm
from support import close, needs_agents, needs_posix, reference, run_python, write_nasrabadi_set
from tilemcast_agents import extras

COMMANDS = ["train", "benchmark", "solve", "reproduce", "traces", "render", "sweep"]
ONE_VIEWER = ["--yaw=0", "--pitch=0", "--gains=1e-9"]


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_version_and_help(cli):
    assert cli("--version").out == f"tilemcast {tm.__version__}\n"
    overview = cli("--help").out
    for command in COMMANDS:
        assert command in overview
        assert f"tilemcast {command}" in cli(command, "--help").out


def test_benchmark_writes_json_csv_and_a_plot(cli, tmp_path):
    options = ["--episodes", 3, "--viewers", 4, "--set", "channel.radius_m=80", "--out", "out"]
    report = json.loads(cli("benchmark", "--json", *options).out)
    assert (report["scenario"]["viewers"], report["scenario"]["channel"]["radius_m"]) == (4, 80)
    assert json.loads((tmp_path / "out" / "benchmark.json").read_text()) == report
    assert {
        r["policy"]: float(r["energy_j"]) for r in table(tmp_path / "out" / "benchmark.csv")
    } == {name: row["energy_j"] for name, row in report["policies"].items()}
    assert np.array(Image.open(tmp_path / "out" / "benchmark.png")).std() > 10


def test_the_benchmark_needs_no_torch_and_finds_a_policy_beside_it(tmp_path):
    (tmp_path / "mine.py").write_text("def act(observation):\n    return [0] * 8")
    script = (
        "import sys; sys.path.remove('')\n"
        "from tilemcast_agents.cli.app import app; app(standalone_mode=False)\n"
        "assert 'torch' not in sys.modules"
    )
    arguments = ["benchmark", "--episodes", 2, "--policy", "mine:act", "--policy", "pretrained"]
    assert "mine:act" in run_python("-c", script, *arguments, cwd=tmp_path).stdout


@needs_agents
@needs_posix
def test_a_policys_name_stays_text(cli, tmp_path):
    from support import ROOT

    name = "=[bold]$\\x$"
    (tmp_path / name).symlink_to(ROOT / "tests" / "agents" / "stored" / "format_1" / "set")
    assert name in cli("benchmark", "--episodes", 2, "--policy", name, "--out", ".").out
    assert table(tmp_path / "benchmark.csv")[-1]["policy"] == "'" + name


def test_solve_matches_a_reference_frame(cli):
    case = reference("frames")[3]
    flags = [
        f"--{k.removesuffix('_deg')}={','.join(map(str, case[k]))}"
        for k in ("yaw_deg", "pitch_deg", "gains")
    ]
    answer = json.loads(cli("solve", "--scenario", "paper", "--json", *flags).out)
    close(answer["energy_j"], case["energy_j"]["optimal"])
    close([g["power_w"] for g in answer["groups"]], [g["power_w"] for g in case["groups"]])
    assert "Energy: 0.000122352 J" in cli("solve", "--scenario", "paper", *flags).out
    safest = json.loads(cli("solve", "--scenario", "paper", "--json", "--max-rate", *flags).out)
    close(safest["rate_bps"], tm.max_rate("paper"))


def test_reproduce_matches_the_reference(cli, tmp_path):
    cli("reproduce", "--out", ".")
    paper = reference("paper")
    for name, key, axis in [
        ("2a", "figure_2a_mean_energy_j", "zipf"),
        ("2b", "figure_2b_rate_bps", "d"),
    ]:
        rows = {float(row[axis]): row for row in table(tmp_path / f"figure_{name}.csv")}
        for expected in paper[key]:
            close([float(rows[expected[axis]][k]) for k in expected], list(expected.values()))
        assert (tmp_path / f"figure_{name}.png").stat().st_size > 10_000
    assert len(table(tmp_path / "figure_2a.csv")) == 11

    # No sampled state takes equal_per_group past the limit at its rate, and some come close.
    rate_bps, rng = float(rows[1e-6]["equal_per_group"]), np.random.default_rng(0)
    from tilemcast_env.physics.schemes import scheme_energy_j
    from tilemcast_env.physics.sizes import frame_table
    from tilemcast_env.scenarios.world import make_world

    states = rng.integers(72, size=(200_000, 4), dtype=np.int32), np.full((200_000, 4), 5e-7)
    link = rate_bps * np.log(2) / 1e7, 1e-9, 0.1
    assert (
        0.09
        < scheme_energy_j(
            "equal_per_group", make_world().masks, frame_table(*states, None), *link
        ).max()
        <= 0.1 + 1e-9
    )


@pytest.mark.parametrize(
    "options",
    [
        ["--policy", "unicast"],
        ["--task", "budget", "--policy", "random", "--set", "segment_frames=1"],
    ],
)
def test_render_writes_a_gif_and_a_png(cli, tmp_path, options):
    cli("render", "--out", "a.gif", "--frames", 3, "--scenario", "paper", *options)
    cli("render", "--out", "a.png", "--frames", 3, "--scenario", "paper", "--step", 1, *options)
    assert Image.open(tmp_path / "a.gif").n_frames > 1
    assert Image.open(tmp_path / "a.png").size == (1120, 720)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["benchmark", "--scenario", "cel"], "Did you mean 'cell'"),
        (["benchmark", "--episodes", 0], "episodes must be"),
        (["benchmark", "--head-traces", "absent"], "absent"),
        (["benchmark", "--set", "viewers"], "FIELD=VALUE"),
        (["benchmark", "--set", "seed=3"], "unknown field 'seed'"),
        (["benchmark", "--action", "level"], "unknown action 'level'"),
        (["solve", "--yaw", "0,x", "--pitch", "0", "--gains", "1"], "--yaw takes numbers"),
        (["solve", "--yaw", "0", "--pitch", "0", "--gains", "-1"], "gains must be positive"),
        (["render", "--out", "a.mp4"], ".gif or .png"),
        (["render", "--out", "a.png", "--frames", 2, "--step", 2], "no step 2"),
    ],
)
def test_bad_input_is_one_message_and_exit_code_2(cli, arguments, message):
    printed = cli(*arguments, code=2)
    [line] = [line for line in printed.err.splitlines() if not line.startswith("Compiling")]
    assert message in line
    assert not printed.out


def test_a_missing_extra_is_named_with_its_command(cli, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    assert 'pip install ".[agents]"' in cli("train", "--out", "run", code=2).err


WAITS_AFTER_A_CHECKPOINT = """
import time
from tilemcast_agents.cli.app import main
from tilemcast_agents.training import learning

save = learning.save_checkpoint

def save_and_wait(*arguments):
    learning.save_checkpoint = save
    save(*arguments)
    print("saved", flush=True)
    while True:
        time.sleep(0.01)

learning.save_checkpoint = save_and_wait
main()
"""


@needs_agents
@needs_posix
@pytest.mark.parametrize(("stop", "code"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_an_interrupted_or_killed_run_resumes(cli, tmp_path, stop, code):
    arguments = ["train", "--out", "run", "--steps", "2000", "--viewers", "3"]
    with subprocess.Popen(
        [sys.executable, "-c", WAITS_AFTER_A_CHECKPOINT, *arguments, "--setting", "envs=32"],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == b"saved\n"
        for rival in (["train", "--resume"], ["train", "--overwrite"], ["sweep", "empty.toml"]):
            (tmp_path / "empty.toml").write_text("algorithms = []")
            assert "in use by another" in cli(*rival, "--out", "run", code=2).err
        process.send_signal(getattr(signal, stop))
    assert process.returncode == code
    assert "--resume" in cli("train", "--out", "run", code=2).err
    assert "Saved run" in cli("train", "--out", "run", "--resume").out
    assert json.loads((tmp_path / "run" / "run.json").read_text())["viewers"] == 3


@needs_agents
def test_the_next_step_scores_a_run_on_its_own_scenario(cli, tmp_path, monkeypatch, caplog):
    heads = write_nasrabadi_set(tmp_path).name
    changes = ["--set", "rate_bps=6e4", "--frames", 5, "--head-traces", heads, "--action-scale", 2]
    printed = cli("train", "--out", "cell", "--steps", 64, "--setting", "envs=4", *changes).out
    _, *command = shlex.split(printed.partition("Next: ")[2])
    printed = cli(*command, "--episodes", 2, "--json")
    report = json.loads(printed.out)
    assert report["scenario"]["rate_bps"] == 6e4
    assert [note.endswith("its score is not held out") for note in report["notes"]] == [True]
    assert report["policies"]["random"]["action_scale"] == 2
    assert "not held out" in printed.err

    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    cli("render", "--scenario", "../cell", "--out", "a.png")
    cli("benchmark", "--policy", "../cell", "--episodes", 2)
    assert "rate_bps is 150000.0, not 60000.0" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", *ONE_VIEWER, "--set", "viewers=3"], "viewers is overruled by the 1 angles"),
        (["solve", *ONE_VIEWER, "--set", "frames=3"], "frames changes nothing"),
        (["solve", *ONE_VIEWER, "--max-rate", "--set", "rate_bps=3"], "rate_bps changes nothing"),
        (["benchmark", "--episodes", 1, "--set", "energy_budget_j=3"], "nothing in the task"),
        (["benchmark", "--episodes", 1, "--set", "viewers=3", "--viewers", 2], "is overruled"),
        (["benchmark", "--episodes", 1, *["--set", "frames=3"] * 2], "frames is set twice"),
        (["benchmark", "--episodes", 1, "--time-unit", "ms"], "time_unit"),
        (["render", "--out", "a.png", "--fps", 2], "--fps changes nothing"),
        (["render", "--out", "a.gif", "--frames", 1, "--step", 0], "--step changes nothing"),
    ],
)
def test_an_argument_that_does_nothing_is_a_warning(cli, arguments, message):
    assert re.search(f"warning: .*{message}", cli(*arguments).err)


def test_a_damaged_kernel_cache_is_compiled_again(tmp_path):
    command = ["-m", "tilemcast_agents", "solve", *ONE_VIEWER, "--scheme=equal_per_tile"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = run_python(*command, env=env)
    next(tmp_path.rglob("tiles.*.nbi")).write_bytes(b"")
    code = next(tmp_path.rglob("power.*.nbc"))
    code.write_bytes(code.read_bytes()[:100])
    again, cached = (run_python(*command, env=env) for _ in range(2))
    assert first.stdout == again.stdout == cached.stdout
    assert ["Compiling" in run.stderr for run in (first, again, cached)] == [True, True, False]


def test_a_full_disk_is_one_message_with_its_path(cli, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    printed = cli("benchmark", "--episodes", 1, "--out", "out", code=2)
    assert f"No space left on device: '{Path('out', 'benchmark.json')}'" in printed.err
