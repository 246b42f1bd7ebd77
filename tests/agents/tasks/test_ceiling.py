import json
import re
from itertools import product

import numpy as np
import pytest

import tilemcast_env as tm
from support import FixedGains, close
from tilemcast_agents import benchmark
from tilemcast_env.tasks.levels import causal_ceiling
from tilemcast_env.toolkit import frame_table, least_energy_by_rate, loads_of, make_world


def exact_causal_optimum(world):
    """For independent frames: backwards over segments, seeing each one's first frame."""
    scenario, count = world.scenario, world.geometry.directions
    directions = np.array(list(product(range(count), repeat=scenario.viewers)), np.int32)
    zipf = np.arange(1, count + 1) ** -scenario.views.zipf_exponent
    rates = np.array(scenario.ladder_bps)
    utility = (1 + np.log2(rates / rates[0])) / (1 + np.log2(rates[-1] / rates[0]))

    chance_of = {}  # of each number of levels that fit in a frame
    for gains in product(scenario.channel.gains, repeat=scenario.viewers):
        gains = np.tile(gains, (len(directions), 1))
        loads = loads_of(world.masks, frame_table(directions, gains, None))
        nats = rates * np.log(2) / scenario.bandwidth_hz
        fitting = (least_energy_by_rate(loads, gains, nats, *world.link) <= 0.1).sum(axis=1)
        chances = (zipf / zipf.sum())[directions].prod(axis=1) / 2**scenario.viewers
        for levels, chance in enumerate(np.bincount(fitting, chances)):
            chance_of[levels] = chance_of.get(levels, 0) + chance
    chances = np.array(list(chance_of.values()))
    first = np.where(np.arange(6) < np.array(list(chance_of))[:, None], utility, -1)
    segment = first + 4 * (chances @ first)

    to_go = np.zeros(6)
    for _ in range(19):
        switching = np.abs(utility[:, None] - utility)[:, None]
        to_go = (segment + to_go - switching).max(axis=2) @ chances
    return (segment + to_go).max(axis=1) @ chances


def test_on_independent_frames_the_ceiling_is_just_above_the_exact_causal_optimum():
    world = make_world("paper")
    bounds = causal_ceiling(world, np.arange(2000, dtype=np.uint64))
    exact, error = exact_causal_optimum(world), bounds.std() / len(bounds) ** 0.5
    assert exact + 2 * error < bounds.mean() < 1.03 * exact


def test_on_cell_the_ceiling_is_above_every_causal_row(cli, tmp_path):
    options = ["--task", "quality", "--policy", "pretrained", "--episodes", 400]
    table = cli("benchmark", *options, "--out", ".").out
    report = json.loads((tmp_path / "benchmark.json").read_text())
    ceiling, (_, *causal) = report["causal_ceiling"], report["policies"].values()
    assert ceiling["score_ci95"][0] < 0.37 < ceiling["score_ci95"][1]
    assert ceiling["score"] == pytest.approx(0.37, abs=0.03)
    assert all(row["return"] < ceiling["return"] for row in causal)
    assert re.search(rf"\(causal ceiling\) +{ceiling['score']:.3f} ", table)


@pytest.mark.parametrize(
    "certain",
    [
        {"segment_frames": 1},
        {
            "views": {"yaw_speed_deg_s": 0, "pitch_speed_deg_s": 0, "drift_deg_s": 40},
            "channel": {"shadowing_time_s": 1e300, "fading_time_s": 1e300},
        },
    ],
)
def test_where_a_segments_start_tells_all_the_ceiling_is_the_oracle(certain):
    report = benchmark(task="quality", episodes=20, frames=23, **certain)
    close(report["causal_ceiling"]["return"], report["policies"]["oracle"]["return"])


@pytest.mark.parametrize(
    "options", [{"task": "budget"}, {"task": "quality", "channel_model": FixedGains(1e-11)}, {}]
)
def test_there_is_no_ceiling_where_none_is_proven(options):
    scenario = tm.load_scenario("cell", frames=5)
    assert benchmark(scenario=scenario, episodes=2, **options)["causal_ceiling"] is None
