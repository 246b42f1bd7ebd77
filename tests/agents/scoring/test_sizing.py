"""Where there is little to gain, the note says why, and a value that it gives does help."""

import json
import re
import tomllib

import numpy as np
import pytest

from support import ROOT, SIZES, FixedGains, FixedViews
from tilemcast_agents import benchmark
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_env.toolkit import make_world

pytestmark = pytest.mark.filterwarnings("ignore:frames changes nothing")
BASELINES = {"quality": "constant", "budget": "constant", "multi_quality": "common"}
BASELINES["delayed"] = "fixed"
SMALL = {"viewers": 3, "frames": 10}
ROOM = SMALL | {"bandwidth_hz": 1e8, "channel": {"inner_radius_m": 1, "radius_m": 8}}
ROOM_TOML = (
    'base = "cell"\nviewers = 3\nframes = 10\nbandwidth_hz = 1e8\nnoise_dbm_per_hz = -167\n'
    "channel = { inner_radius_m = 1, radius_m = 8 }\n"
)
WIDE = ROOM | {"viewers": 8, "frames": 100}
HEADS = str(ROOT / "tests/agents/stored/format_1/scenario/heads.csv")


class Strong:
    def sample(self, rng, scenario):
        return 1e-7 * rng.lognormal(0, 1, (scenario.frames, scenario.viewers))


def advised(notes):
    """The one field and value that these notes give."""
    [(field, text)] = re.findall(r"(energy_\w+_j)=(\S+)", "\n".join(notes))
    assert tomllib.loads(f"value = {text}")["value"] == float(text)
    assert len(text) <= 8
    return {field: float(text)}


def evaluator(task, fields, episodes=100):
    return Evaluator(Setup(task, make_world("cell", **fields)), evaluation_seeds(0, episodes))


@pytest.mark.parametrize("task", BASELINES)
def test_the_value_of_the_note_gives_a_small_room_a_score(task):
    fields = ROOM | {"view_delay_frames": 1} if task == "delayed" else ROOM
    before = benchmark(task=task, episodes=70, **fields)
    assert before["policies"]["oracle"]["score"] is None
    assert re.search(r"top level fits energy_\w+_j in 100%", before["notes"][0])
    advice = advised(before["notes"])
    assert list(advice) == ["energy_budget_j" if task == "budget" else "energy_limit_j"]
    after = benchmark(task=task, episodes=70, **fields, **advice)
    rows = after["policies"]
    assert rows["oracle"]["score"] == 1
    assert rows[BASELINES[task]]["return"] < 0.95 * rows["oracle"]["return"]
    assert not any("the oracle" in note and "since" in note for note in after["notes"])


@pytest.mark.parametrize(
    ("tasks", "fields"),
    [
        ("quality budget", ROOM | {"viewers": 1, "frames": 37}),
        ("quality budget multi_quality delayed", ROOM | {"viewers": 30}),
        ("quality budget multi_quality", SMALL | {"channel": {"kind": "discrete"}}),
        ("quality budget multi_quality delayed", ROOM | {"tile_sizes": SIZES}),
        ("quality budget multi_quality delayed", ROOM | {"head_traces": HEADS, "viewers": 2}),
        ("quality budget multi_quality", SMALL | {"channel_model": Strong()}),
        ("quality multi_quality delayed", SMALL | {"energy_limit_j": 1e-12}),
        ("budget", SMALL | {"energy_budget_j": 1e-12}),
        ("quality multi_quality", SMALL | {"ladder_bps": [1e4, 2e6], "energy_limit_j": 0.5}),
    ],
)
def test_the_value_gives_a_clear_lead_in_other_episodes(tasks, fields):
    for task in tasks.split():
        advice = advised(evaluator(task, fields).notes())
        baseline, oracle = evaluator(task, fields | advice).ends_of_scale
        assert np.mean(oracle - baseline) > 0.03 * abs(oracle.mean()), (task, advice)


@pytest.mark.parametrize(
    ("task", "fields", "cause"),
    [
        ("delayed", {"view_delay_frames": 0, "channel_delay_frames": 0}, "both delays 0"),
        ("quality", {"ladder_bps": [1e5]}, "one level"),
        ("budget", {"ladder_bps": [1e5]}, "one level"),
        ("multi_quality", {"viewers": 1}, "one viewer"),
        ("energy", {"viewers": 1}, "one viewer"),
        ("energy", {"channel_model": FixedGains(1e-9)}, "equal gains"),
        (
            "quality",
            {"channel_model": FixedGains(1e-9), "view_model": FixedViews(0, 0)},
            "All frames cost the same",
        ),
    ],
)
def test_no_value_is_given_where_none_would_help(task, fields, cause):
    [note] = evaluator(task, SMALL | fields).notes()
    assert note.startswith("there is no score")
    assert cause in note
    assert "_j=" not in note


def test_a_score_on_a_small_lead_has_the_note_too():
    scored = evaluator("delayed", WIDE)
    assert scored.has_scale
    assert scored.notes()[0].startswith("scores say little")
    assert evaluator("delayed", WIDE | advised(scored.notes())).notes() == []


def test_unlucky_episodes_are_not_blamed_on_the_scenario():
    notes = (
        Evaluator(Setup("multi_quality", make_world("cell")), evaluation_seeds(seed, 1)).notes()
        for seed in range(30)
    )
    assert next(filter(None, notes))[0].endswith("so play more")


def test_the_command_a_suite_and_a_sweep_give_the_same_value(cli, tmp_path, threads_for_processes):
    (tmp_path / "room.toml").write_text(ROOM_TOML)
    common = ["benchmark", "--task", "quality", "--scenario", "room.toml", "--episodes", 70]
    [(field, value)] = advised(_notes(cli, common)).items()
    assert _notes(cli, [*common, "--set", f"{field}={value}"]) == []
    suite = benchmark(task="quality", suite={"room": "room.toml"}, episodes=5)
    assert advised(suite["reports"]["room"]["notes"]) == {field: value}
    sweep = 'tasks = ["quality"]\nscenarios = ["room.toml"]\nalgorithms = []\nepisodes = 5\n'
    (tmp_path / "sweep.toml").write_text(sweep + 'policies = ["generalist"]')
    assert advised([cli("sweep", "sweep.toml", "--out", "out").out]) == {field: value}


def _notes(cli, arguments):
    notes = json.loads(cli(*arguments, "--json").out)["notes"]
    return [note for note in notes if "ceiling" not in note]


@pytest.mark.parametrize(("task", "span_s"), [("quality", 0.1), ("budget", 1.0)])
def test_the_value_comes_with_its_power(task, span_s):
    notes = evaluator(task, ROOM).notes()
    [energy_j], [dbm] = advised(notes).values(), re.findall(r"(-?\d+) dBm", notes[-1])
    assert 10 ** (int(dbm) / 10) / 1000 == pytest.approx(energy_j / span_s, rel=0.13)
