"""A shipped agent away from home gets a note, whose command trains on the scored scenario."""

import re
import shlex
from pathlib import Path

import pytest

import tilemcast_env as tm
from support import ROOT, SIZES, FixedGains, needs_agents, needs_posix
from tilemcast_agents import benchmark
from tilemcast_agents.policies.provenance import Provenance
from tilemcast_agents.policies.trained import find_run
from tilemcast_agents.runs import load_run
from tilemcast_env.toolkit import TASKS, make_world

pytestmark = pytest.mark.filterwarnings("ignore:.* changes nothing")
HEADS = ROOT / "tests/agents/stored/format_1/scenario/heads.csv"
TINY = {"envs": 8, "n_steps": 4, "batch_size": 32, "n_epochs": 1}


def notes_in(task, scenario, **fields):
    trained = Provenance.of_run("generalist", find_run("generalist", task).record)
    return trained.notes_in(make_world(scenario, **fields))


@pytest.mark.parametrize("task", TASKS)
def test_the_generalist_is_at_home_within_its_ranges(task):
    for scenario in ["cell", *tm.load_suite("unseen").values()]:
        assert notes_in(task, scenario) == []
    assert notes_in(task, "cell", viewers=24, bandwidth_hz=5e6) == []
    assert notes_in(task, tm.load_suite("varied")["varied-07"]) == [
        "generalist trained on this scenario"
    ]


def test_all_of_varied_lies_within_the_ranges():
    from tilemcast_agents.policies.away import is_outside_varied

    for scenario in tm.load_suite("varied").values():
        assert not any(is_outside_varied(task, make_world(scenario)) for task in TASKS)


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        ({"viewers": 25}, "cell --set viewers=25"),
        ({"channel": {"radius_m": 29}}, "cell --set channel.radius_m=29.0"),
        ({"channel": {"shadowing_db": 10}}, "cell --set channel.shadowing_db=10.0"),
        ({"views": {"kind": "zipf"}}, "cell --set views.kind=zipf --set views.zipf_exponent=0.8"),
        ({"tile_sizes": SIZES}, "made_up_sizes.csv"),
        ({"channel_model": FixedGains(1e-9)}, "channel_model=channel_model)"),
    ],
)
def test_the_generalist_is_away_in_all_else(fields, ending):
    [note] = notes_in("quality", "cell", **fields)
    assert note.startswith("generalist is scored outside")
    assert note.rstrip("'\"").endswith(ending)


def test_a_field_that_the_task_ignores_takes_no_agent_away():
    assert notes_in("quality", "cell", rate_bps=1.0) == []
    [note] = notes_in("quality", "cell", rate_bps=1.0, viewers=25)
    assert note.endswith("cell --set viewers=25")


@needs_agents
@needs_posix
@pytest.mark.parametrize(
    ("agent", "task", "fields"),
    [
        ("pretrained", "energy", {"scenario": "paper", "viewers": 2, "viewport": "sphere"}),
        ("pretrained", "budget", {"channel": {"kind": "discrete"}, "energy_budget_j": 5.0}),
        ("generalist", "budget", {"noise_dbm_per_hz": -160, "bandwidth_hz": 3e7}),
        ("generalist", "energy", {"head_traces": "my 'héads'.csv", "tile_sizes": SIZES}),
    ],
)
def test_the_command_trains_on_the_scenario_that_was_scored(cli, tmp_path, agent, task, fields):
    (tmp_path / "my 'héads'.csv").write_bytes(HEADS.read_bytes())
    report = benchmark([agent], task=task, episodes=2, **{"viewers": 2, "frames": 5} | fields)
    [command] = re.findall("tilemcast (train --from generalist .*)", "\n".join(report["notes"]))
    shorter = [f"--setting={name}={value}" for name, value in TINY.items()]
    printed = cli(*shlex.split(command), "--steps", 32, *shorter).out
    assert "and its parent's" in printed or "no score" in printed
    record = load_run(tmp_path / "runs/mine").record
    assert (record.task, record.parent.name) == (task, "generalist")
    if heads := report["scenario"]["head_traces"]:  # a run keeps the absolute path
        report["scenario"]["head_traces"] = str(Path(heads).absolute())
    assert tm.load_scenario(record.scenario) == tm.load_scenario(report["scenario"])


@needs_agents
def test_an_own_model_gets_the_call_in_python(tmp_path, monkeypatch):
    from tilemcast_agents import train

    monkeypatch.chdir(tmp_path)
    model = FixedGains([1e-9, 1e-10])
    report = benchmark(["generalist"], episodes=2, viewers=2, frames=5, channel_model=model)
    [call] = re.findall(r"train\(.*", "\n".join(report["notes"]))
    names = {"report": report, "channel_model": model}
    names["train"] = lambda *out, **options: train(*out, steps=32, settings=TINY, **options)
    record = load_run(eval(call, names)).record
    assert record.plugins == report["plugins"]
    assert tm.load_scenario(record.scenario) == tm.load_scenario(report["scenario"])


def test_a_suite_logs_one_command_and_its_reports_hold_theirs(caplog):
    result = benchmark(["generalist", "pretrained"], suite="unseen", frames=5, episodes=2)
    assert caplog.text.count("tilemcast train") == caplog.text.count("scored outside") == 1
    for report in result["reports"].values():
        assert f"bandwidth_hz={report['scenario']['bandwidth_hz']}" in report["notes"][0]
