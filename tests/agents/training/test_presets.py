"""Every combination that the manual offers is trained, saved, loaded and scored."""

import re

import numpy as np
import pytest

from support import ROOT, needs_agents
from tilemcast_agents.runs import load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.job import ALGORITHMS, action_modes
from tilemcast_env.scenarios.world import make_world

pytestmark = needs_agents
WORLD = make_world("cell", viewers=2, frames=5)  # one world, so that baselines are tuned once


def offered():
    """{(task, algo): modes}"""
    page = (ROOT / "docs/guides/training.md").read_text(encoding="utf-8")
    table = page[page.index("| `--algo` |") :].split("\n\n")[0]
    titles, _, *rows = (line.strip("|").split("|") for line in table.splitlines())
    return {
        (task.replace("MultiQ", "multi_q").lower(), prefix + algo): re.findall(r"`(\w+)`", cell)
        for algos, *cells in rows
        for title, cell in zip(titles[1:], cells, strict=True)
        for task in title.strip().split(" and ")
        for algo in re.findall(r"`(\w+)`", algos)
        for prefix in ("", "stock-")
    }


def test_the_table_is_what_the_code_offers():
    assert offered() == {(t, a): list(action_modes(a, t)) for t in PROFILES for a in ALGORITHMS}


@pytest.mark.parametrize(
    ("task", "algo", "action"), [(*key, mode) for key, modes in offered().items() for mode in modes]
)
def test_a_run_is_trained_saved_loaded_and_scored(task, algo, action, tmp_path):
    from tilemcast_agents import benchmark, train

    family = algo.removeprefix("stock-")
    settings = {"envs": 8} | {
        "ppo": {"n_steps": 2, "batch_size": 16, "n_epochs": 1},
        "a2c": {"n_steps": 2},
    }.get(family, {"learning_starts": 0, "train_freq": 2, "batch_size": 8, "buffer_size": 64})
    train(
        tmp_path, task=task, scenario=WORLD, algo=algo, action=action, steps=16, settings=settings
    )
    record = load_run(tmp_path).record
    assert (record.task, record.algo, record.action) == (task, algo, action)

    report = benchmark({"run": tmp_path}, task=task, scenario=WORLD, episodes=2)
    assert report["policies"]["run"]["action"] == action
    assert np.isfinite(report["policies"]["run"]["by_episode"]).all()
