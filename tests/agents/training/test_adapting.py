"""Training that starts from a shipped agent or a run."""

import json
import shutil
import signal
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy.special import softmax

import tilemcast_env as tm
from support import ROOT, needs_agents, needs_posix
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.policies.trained import SHIPPED, find_run
from tilemcast_agents.runs import load_run, save_run
from tilemcast_agents.sweeps.plan import plan_sweep
from tilemcast_agents.tasks.table import PROFILES

pytestmark = needs_agents
STORED = ROOT / "tests/agents/stored/format_1"
SMALL = tm.load_scenario("cell", viewers=2, frames=5)
OTHER = tm.load_scenario(SMALL, bandwidth_hz=8e6)
ON_POLICY = {"envs": 8, "batch_size": 16}
OFF_POLICY = ON_POLICY | {"learning_starts": 0, "buffer_size": 64}


def train(out, settings=ON_POLICY, **options):
    import tilemcast_agents

    place = {} if "suite" in options else {"scenario": SMALL}
    return tilemcast_agents.train(out, settings=settings, **place | {"steps": 16} | options)


def assert_acts_alike(child, parent):
    record = load_run(child).record
    modes = {"action": record.action}
    modes |= {"action_scale": record.action_scale} if record.action_scale else {}
    env = gym.make(record.env_id, scenario=record.scenario, **modes)
    ours, theirs = load_policy(child, env), load_policy(parent, env)
    observation, ended = env.reset(seed=0)[0], False
    while not ended:
        np.testing.assert_array_equal(action := ours(observation), theirs(observation))
        observation, _, *ends, _ = env.step(action)
        ended = any(ends)


def assert_same_weights(one, other):
    np.testing.assert_equal(one.weights, other.weights)


def stop_at_half(done, steps, score):
    if 2 * done >= steps:
        raise KeyboardInterrupt


@pytest.mark.parametrize("parent", SHIPPED)
@pytest.mark.parametrize("task", PROFILES)
def test_it_starts_as_the_shipped_agent(task, parent, tmp_path):
    train(tmp_path, ON_POLICY | {"learning_rate": 0.0}, task=task, start_from=parent)
    assert_acts_alike(tmp_path, parent)
    assert_same_weights(load_run(tmp_path), find_run(parent, task))


@pytest.mark.parametrize(
    ("task", "algo", "action", "place"),
    [
        ("energy", "sac", "viewer", {}),
        ("energy", "td3", "group", {}),
        ("budget", "dqn", "level", {"suite": [SMALL, OTHER]}),
        ("quality", "stock-ppo", "joint", {}),
        ("multi_quality", "ppo", "levels", {"suite": [SMALL, OTHER]}),
    ],
)
def test_a_run_brings_its_task_algorithm_and_network(task, algo, action, place, tmp_path):
    settings = ON_POLICY | {"n_steps": 2} if "ppo" in algo else OFF_POLICY
    own = {"hidden": 5} if action in ("viewer", "level") else {}
    parent = train(
        tmp_path / "parent", settings | own, task=task, algo=algo, action=action, seed=1, **place
    )
    if action == "levels":
        with pytest.raises(ValueError, match="fixed shape: 2 viewers, not 1"):
            train(tmp_path / "child", start_from=parent, viewers=1)
    child = train(tmp_path / "child", settings | {"learning_rate": 0.0}, start_from=parent)
    assert_acts_alike(child, parent)
    assert_same_weights(load_run(child), load_run(parent))


def test_a_target_network_starts_as_the_parent_too(tmp_path):
    from tilemcast_agents.playing.setup import make_setup
    from tilemcast_agents.training.adapting import adapted_job
    from tilemcast_agents.training.stages import Stages
    from tilemcast_agents.training.torch_networks import to_plain

    parent = load_run(train(tmp_path, OFF_POLICY, task="budget", algo="dqn", seed=1))
    stages = Stages(adapted_job("it", parent, make_setup("budget", SMALL, None, None, {})))
    stages.start_from(parent.weights)
    np.testing.assert_equal(to_plain(stages.models[0].q_net_target.q_net)[1], parent.weights)


@pytest.mark.parametrize("name", ["set", "mlp", "suite"])
def test_a_released_run_is_a_parent(name, tmp_path):
    record = load_run(STORED / name).record
    settings = {"envs": 8, "learning_rate": 0.0} | (ON_POLICY if "ppo" in record.algo else {})
    train(tmp_path, settings, scenario=record.scenario, start_from=STORED / name)
    assert_same_weights(load_run(tmp_path), load_run(STORED / name))
    where = {"task": record.task, "scenario": record.scenario, "episodes": 2}
    rows = benchmark({"new": tmp_path, "old": STORED / name}, **where)
    new, old = (rows["policies"][row]["by_episode"] for row in ("new", "old"))
    np.testing.assert_allclose(new, old, rtol=1e-5)


def test_the_command_adapts_on_a_suite_and_the_weights_move(cli, tmp_path):
    (tmp_path / "two.toml").write_text("[scenarios.a]\nviewers = 2\n[scenarios.b]\nviewers = 3")
    options = ["--suite", "two.toml", "--frames", 5, "--steps", 16, "--setting", "envs=8"]
    options += ["--setting", "keep_parent=false"]
    cli("train", "--from", "generalist", "--out", "run", *options)
    run, parent = load_run(tmp_path / "run"), find_run("generalist", "energy")
    assert run.record.parent.record == parent.record
    assert 0 < max(abs(run.weights[k] - parent.weights[k]).max() for k in run.weights) < 0.05


@pytest.mark.parametrize("is_padded", [False, True])
def test_it_resumes_without_its_parent(is_padded, tmp_path):
    settings = ON_POLICY | {"n_steps": 2, "briefed": False, "keep_parent": False}
    parent = train(tmp_path / "parent", settings, **({"suite": [OTHER]} if is_padded else {}))
    options, out = {"settings": settings, "steps": 64, "start_from": parent}, tmp_path / "child"
    with pytest.raises(KeyboardInterrupt):
        train(out, progress=stop_at_half, **options)
    parent.rename(tmp_path / "moved")
    with pytest.raises(ValueError, match=r"started from .*parent, not pretrained"):
        train(out, resume=True, **options | {"start_from": "pretrained"})

    runs = []
    for n, start in enumerate([None, parent]):
        copy = shutil.copytree(out, tmp_path / str(n))
        runs.append(load_run(train(copy, resume=True, **options | {"start_from": start})))
        assert runs[-1].record.parent.name == str(parent)
        assert runs[-1].record.steps == 64
        assert_same_weights(runs[0], runs[-1])


def test_a_run_without_a_parent_does_not_resume_with_one(tmp_path):
    import tilemcast_agents

    shutil.copytree(STORED / "unfinished", tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="started from new weights, not pretrained"):
        tilemcast_agents.train(tmp_path, resume=True, start_from="pretrained")


@pytest.mark.parametrize(
    ("parent", "options", "reason"),
    [
        ("generalist", {"algo": "sac"}, "with algo='ppo', so it cannot start algo='sac'"),
        ("generalist", {"action": "group"}, "with action='viewer'"),
        ("generalist", {"action_scale": 1.0}, "with action_scale=1.6"),
        ("generalist", {"settings": {"hidden": 8}}, "with hidden=16"),
        ("generalist", {"settings": {"briefed": False}}, "with briefed=True"),
        ("pretrained", {"settings": {"briefed": True}}, "without briefed"),
        ("pretrained", {"suite": [SMALL]}, "reads one scenario's observations"),
        ("generalist", {"task": "quality", "ladder_bps": (1e5, 2e5)}, "ladder of 6 levels"),
        (STORED / "set", {"task": "budget"}, "'energy', not 'budget'. Use it .* --task energy"),
        (STORED / "set", {"scenario": gym.make("TileMcast/Budget-v0")}, "not 'budget'"),
        (STORED / "mlp", {"viewers": 7}, "fixed shape"),
        (STORED / "joint", {}, "two stages"),
        (STORED / "joint_at_once", {}, "two stages"),
        (STORED / "unfinished", {}, "no finished run"),
    ],
)
def test_a_parent_that_does_not_fit_is_refused(parent, options, reason, tmp_path):
    with pytest.raises((ValueError, FileNotFoundError), match=reason):
        train(tmp_path, start_from=parent, **options)
    assert not [path for path in tmp_path.iterdir() if not path.name.startswith(".")]


@pytest.mark.parametrize(("part", "reason"), [("layers", "is damaged"), ("settings", "do not fit")])
def test_a_damaged_parent_is_refused(part, reason, tmp_path):
    save_run(find_run("pretrained", "energy"), tmp_path / "parent")
    fields = json.loads((path := tmp_path / "parent" / "run.json").read_text())
    (fields["layers"][0] if part == "layers" else fields["settings"])["hidden"] = 3
    path.write_text(json.dumps(fields))
    with pytest.raises(ValueError, match=reason):
        train(tmp_path / "child", start_from=path.parent)


def test_what_an_ancestor_saw_is_not_held_out(tmp_path):
    recorded = tm.load_scenario(SMALL, head_traces=str(STORED / "scenario" / "heads.csv"))
    first = train(tmp_path / "first", scenario=recorded)
    second = train(tmp_path / "second", scenario=OTHER, start_from=first)
    third = train(tmp_path / "third", start_from=second)
    shutil.rmtree(first)
    with pytest.warns(
        UserWarning, match="second, which started from .*first, which .* is not held out"
    ):
        notes = benchmark({"m": third}, scenario=recorded, episodes=2)["notes"]
    inherited = [note for note in notes if "started from" in note]
    assert inherited[0].endswith(f"started from {first}, which trained on this scenario")
    assert [note.endswith("not held out") for note in inherited] == [False, True]
    assert "trained on" not in str(benchmark({"m": third}, scenario=SMALL, episodes=2)["notes"])
    pooled = benchmark({"m": [second, third]}, scenario=SMALL, episodes=2)["notes"]
    assert any("differ in scenario, parent" in note for note in pooled)


def test_the_note_away_from_home_gives_a_command_that_works(cli, tmp_path):
    notes = benchmark(["pretrained"], task="budget", scenario=SMALL, episodes=2)["notes"]
    [command] = [note.partition(": tilemcast ")[2] for note in notes if "--from" in note]
    cli(*command.split(), "--viewers", 2, "--frames", 5, "--steps", 16, "--setting", "envs=8")
    record = load_run(tmp_path / "runs" / "mine").record
    assert (record.task, record.parent.name) == ("budget", "generalist")


def test_a_sweep_has_a_row_for_each_parent(cli, tmp_path, threads_for_processes):
    (tmp_path / "small.toml").write_text('base = "cell"\nviewers = 2\nframes = 5')
    (sweep := tmp_path / "sweep.toml").write_text(
        'scenarios = ["small.toml"]\nseeds = [0]\nsteps = 16\nepisodes = 2\n[settings.ppo]\n'
        'envs = 8\nbatch_size = 16\nlearning_rate = 0.0\nstart_from = ["generalist", "mine"]'
    )
    save_run(find_run("pretrained", "energy"), tmp_path / "mine")
    cli("sweep", sweep, "--out", "out")
    [result] = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"].values()
    alone = benchmark(SHIPPED, scenario=SMALL, episodes=2)["policies"]
    for row, parent in {"generalist": "generalist", "mine": "pretrained"}.items():
        assert result["policies"][f"ppo from {row}"]["score"] == pytest.approx(
            alone[parent]["score"]
        )

    before, mine = {cell.name for cell in plan_sweep(sweep)}, load_run(tmp_path / "mine")
    next(iter(mine.weights.values()))[...] += 1
    save_run(mine, tmp_path / "mine")
    [changed] = {cell.name for cell in plan_sweep(sweep)} - before
    assert "ppo_from_mine" in changed


WAITS_AT_HALF = """
import sys
from tilemcast_agents import train

def wait(done, steps, score):
    if 2 * done >= steps:
        print("half", flush=True)
        sys.stdin.read()

settings = {"envs": 8, "batch_size": 16, "n_steps": 2, "keep_parent": False}
small = {"task": "budget", "viewers": 2, "frames": 10, "steps": 64, "settings": settings}
train(sys.argv[1], start_from="generalist", progress=wait, **small)
"""


@needs_posix
def test_it_resumes_after_a_kill_and_keeps_its_parent(tmp_path):
    import tilemcast_agents

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WAITS_AT_HALF, tmp_path], **pipes) as process:
        assert process.stdout.readline() == b"half\n"
        process.kill()
    assert process.returncode == -signal.SIGKILL

    reported = []
    tilemcast_agents.train(tmp_path, resume=True, progress=lambda done, *_: reported.append(done))
    run, parent = load_run(tmp_path), find_run("generalist", "budget")
    assert 0 < reported[0] < reported[-1] == run.record.steps == 64
    assert (run.record.parent.name, run.record.parent.record) == ("generalist", parent.record)
    assert 0 < max(abs(run.weights[k] - parent.weights[k]).max() for k in run.weights) < 0.1


@pytest.mark.parametrize("temperature", [1.0, 4.0])
def test_a_temperature_divides_the_logits_that_training_draws_from(temperature):
    import torch

    from tilemcast_agents.playing.setup import make_setup
    from tilemcast_agents.policies.acting import make_actor
    from tilemcast_agents.training.adapting import adapted_job
    from tilemcast_agents.training.stages import Stages

    parent, setup = find_run("generalist", "quality"), make_setup("quality", SMALL, None, None, {})
    stages = Stages(adapted_job("it", parent, setup, settings={"temperature": temperature}))
    stages.start_from(parent.weights)
    briefings = (model := stages.models[0]).env.reset()
    drawn_from = model.policy.get_distribution(torch.tensor(briefings)).distribution.probs
    logits = make_actor(stages.run([]), SMALL)(briefings)
    np.testing.assert_allclose(drawn_from.detach(), softmax(logits / temperature, 1), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "temperature", "reason"),
    [
        ({"task": "energy"}, 2, "needs ppo or a2c, and a choice of one level"),
        ({"task": "budget", "algo": "dqn"}, 2, "needs ppo or a2c"),
        ({"task": "multi_quality", "action": "levels"}, 2, "a choice of one level"),
        ({"task": "budget"}, 0, "temperature must"),
    ],
)
def test_a_temperature_that_cannot_be_honoured_is_refused(options, temperature, reason, tmp_path):
    with pytest.raises(ValueError, match=reason):
        train(tmp_path, {"temperature": temperature}, **options)


@pytest.mark.parametrize("is_resumed", [False, True])
def test_a_run_that_got_worse_keeps_its_parents_weights(is_resumed, tmp_path):
    settings = ON_POLICY | {"learning_rate": 0.3}
    options = {"task": "delayed", "steps": 64, "start_from": "generalist"}
    free = load_run(train(tmp_path / "free", settings | {"keep_parent": False}, **options))
    assert free.record.curve[-1][1] < free.record.curve[0][1]
    if is_resumed:
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path / "kept", settings, progress=stop_at_half, **options)
    with pytest.warns(UserWarning, match="fell from .* keeps its parent's weights"):
        kept = load_run(train(tmp_path / "kept", settings, resume=is_resumed, **options))
    assert_same_weights(kept, find_run("generalist", "delayed"))
    assert kept.record.curve[-1] == (64, free.record.curve[0][1])
    runs = {name: tmp_path / name for name in ("free", "kept")}
    notes = benchmark(runs, task="delayed", scenario=SMALL, episodes=2)["notes"]
    [note] = [note for note in notes if "the very weights of its parent, generalist" in note]
    assert note.startswith(str(runs["kept"]))


def test_a_run_that_got_better_keeps_its_own_weights(tmp_path):
    settings = {"envs": 64, "batch_size": 64}
    parent = train(tmp_path / "parent", settings, task="delayed")
    child = load_run(train(tmp_path / "child", settings, steps=2000, start_from=parent))
    assert child.record.settings["keep_parent"]
    assert child.record.curve[-1][1] > child.record.curve[0][1]


def test_keep_parent_needs_a_parent(tmp_path):
    with pytest.raises(ValueError, match="keep_parent is for a run that starts from another"):
        train(tmp_path, {"keep_parent": True})


@pytest.mark.parametrize(
    ("parents_place", "childs_place", "remedy"),
    [
        ({"scenario": SMALL}, {}, "--scenario"),
        ({"suite": [SMALL, OTHER]}, {}, "--suite"),
        ({"scenario": SMALL}, {"scenario": "cell"}, None),
        ({"scenario": "cell"}, {"viewers": 3}, None),
        ({"scenario": "cell", "viewers": 3}, {"viewers": 3}, None),
    ],
)
def test_a_forgotten_scenario_is_warned_of(parents_place, childs_place, remedy, tmp_path, recwarn):
    import tilemcast_agents

    parent = train(tmp_path / "parent", **parents_place)
    how = {"steps": 16, "settings": ON_POLICY, "start_from": parent}
    tilemcast_agents.train(tmp_path / "child", **how, **childs_place)
    said = [str(one.message) for one in recwarn if "this trains on cell" in str(one.message)]
    assert [text.endswith(f"({remedy}) to {parent}") for text in said] == [True] * bool(remedy)


def test_steps_among_the_settings_are_not_taken_for_n_steps(tmp_path):
    with pytest.raises(ValueError, match=r"steps is no setting\. Give steps= or --steps"):
        train(tmp_path, {"steps": 100})


def test_a_forgotten_model_is_warned_of(tmp_path):
    class Still:
        def sample(self, rng, scenario):
            return np.zeros((2, scenario.frames, scenario.viewers))

    parent = train(tmp_path / "parent", view_model=Still())
    with pytest.warns(UserWarning, match="trained with your own view_model, and this has none"):
        train(tmp_path / "child", start_from=parent)


@pytest.mark.parametrize(
    ("rates", "choice", "is_kept"),
    [([1e-3, 0.5], "chose learning_rate = 0.001", False), ([0.3, 0.5], "2 of ppo from", True)],
)
def test_a_search_speaks_only_of_the_settings_that_it_shows(
    rates, choice, is_kept, cli, tmp_path, threads_for_processes
):
    (tmp_path / "sweep.toml").write_text(
        'scenarios = ["paper"]\nseeds = [0]\nsteps = 4000\nepisodes = 2\n[settings.ppo]\n'
        f'envs = 16\nbatch_size = 64\nstart_from = "pretrained"\nlearning_rate = {rates}'
    )
    cli("sweep", "sweep.toml", "--out", "out")
    [report] = json.loads((tmp_path / "out" / "sweep.json").read_text())["results"].values()
    notes = " ".join(report["notes"])
    assert choice in notes
    assert ("with seed 0, has the very weights of its parent" in notes) == is_kept
