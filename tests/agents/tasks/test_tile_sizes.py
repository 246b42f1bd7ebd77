"""References, runs, sweeps and the benchmark know a scenario's tile sizes."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import (
    MULTI_QUALITY,
    QUALITY,
    SIZES,
    FixedGains,
    FixedViews,
    close,
    needs_agents,
    write_sizes,
)
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.sweeps.cell import SweepCell
from tilemcast_agents.tasks import cache
from tilemcast_agents.tasks.levels.forecast import Forecaster
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import make_world

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* changes nothing in the task")


@pytest.mark.parametrize("task", PROFILES)
def test_no_reference_or_shipped_agent_is_blind(task, tmp_path):
    """All look at tiles that weigh 1.5, which is the same as rates that are 1.5 times higher."""

    class RightHalf:
        def sample(self, rng, scenario):
            shape = (scenario.frames, scenario.viewers)
            return rng.uniform(85, 95, shape), rng.uniform(-30, 30, shape)

    ladder_bps = np.array([1e5, 2e5, 4e5, 6e5, 9e5, 15e5])
    options = {"task": task, "viewers": 3, "frames": 10, "episodes": 8, "fov_width_deg": 10}
    options |= {"view_model": RightHalf(), "ladder_bps": [*ladder_bps], "rate_bps": 4e5}
    # Delayed's agents and its broadcast also send the other half, and the safe rate allows for it.
    agents = [] if task == "delayed" else ["pretrained", "generalist"]
    if task == "energy":  # whose default action scale follows the rate, and must clip nothing
        options["channel_model"] = FixedGains([2e-12, 5e-12, 2e-11])
    sizes = write_sizes(tmp_path / "map.csv", [[1, 3]])
    sized = benchmark(agents, tile_sizes=sizes, **options)["policies"]
    faster = benchmark(agents, **options | {"ladder_bps": [*1.5 * ladder_bps], "rate_bps": 6e5})
    plain, key = benchmark(agents, **options)["policies"], PROFILES[task].measure.key
    assert plain["oracle"][key] != pytest.approx(sized["oracle"][key])
    for name in set(sized) - {"broadcast", "random", "robust"}:
        assert sized[name][key] == pytest.approx(faster["policies"][name][key], rel=1e-4), name


def test_the_forecast_of_the_present_frame_is_its_energy():
    env = gym.make(QUALITY, scenario="cell", tile_sizes=SIZES).unwrapped
    forecaster = Forecaster(env.world, env.observation_layout)
    for seed in range(5):
        observation, state = env.reset(seed=seed)[0], env.state
        frame = (env, state.yaw_deg, state.pitch_deg, state.gains)
        top = tm.solve_frame(*frame, rate_bps=240e3, tile_weights=state.tile_weights)
        present, _ = forecaster.energies(observation)
        close(0.05 * present[0, -1], top.energy_j, 1e-4)


def test_a_plan_of_levels_is_made_anew_when_only_the_chunk_differs(tmp_path):
    still = {"view_model": FixedViews([0, 90], 0), "channel_model": FixedGains([2e-12, 3e-12])}
    sizes = write_sizes(tmp_path / "v.csv", [[[1]], [[9]]])
    env = gym.make(MULTI_QUALITY, viewers=2, action="levels", tile_sizes=sizes, **still)
    policy, plans = load_policy("beam", env), set()
    for seed in range(8):
        action = policy(env.reset(seed=seed)[0])
        plans.add(tuple(action))
        np.testing.assert_array_equal(action, load_policy("beam", env)(None))
    assert len(plans) == 2


def test_cells_and_tunings_follow_the_sizes_content(tmp_path):
    def name_and_tuning(file, sizes, chunk_s=1):
        world = make_world(frames=5, tile_sizes=write_sizes(tmp_path / file, sizes, chunk_s))
        tuned = cache.remembered(world, "test", lambda: {"for": sizes[0][0][0] + chunk_s})
        return SweepCell(Setup("energy", world), "s", "references", 9, 0).name, tuned["for"]

    video, other = [[[1, 2]], [[2, 2]]], [[[5, 2]], [[2, 2]]]
    assert name_and_tuning("a.csv", video) == name_and_tuning("moved.csv", video)
    names, tunings = zip(
        *(name_and_tuning("a.csv", *v) for v in ([video], [other], [video, 2])), strict=True
    )
    assert (len(set(names)), tunings) == (3, (2, 6, 3))


@needs_agents
def test_a_run_records_its_videos_and_is_not_held_out_on_them(cli, tmp_path):
    for video in (1, 2):
        write_sizes(tmp_path / "sizes" / f"{video}.csv", [[1, 1 + video]])
    scenario = ("--tile-sizes", "sizes", "--viewers", 2, "--frames", 4)
    cli("train", *scenario, "--video", 1, "--steps", 1, "--out", "run")
    record = json.loads((tmp_path / "run" / "run.json").read_text())
    assert record["scenario"]["tile_sizes"] == str(tmp_path / "sizes")
    assert "on cell, sizes" in cli("benchmark", *scenario, "--episodes", 2).out
    benchmark(["run"], scenario="run", video=2, episodes=2)
    with pytest.warns(UserWarning, match="trained on 1 of the 2 videos in these tile_sizes"):
        benchmark(["run"], scenario="run", video=[1, 2], episodes=2)


@pytest.mark.parametrize("heavy", [1, 4])
def test_the_benchmark_says_when_a_few_chunks_decide_the_mean(heavy, tmp_path):
    sizes = write_sizes(tmp_path / "v.csv", [[[1]]] * 29 + [[[heavy]]])
    notes = benchmark(frames=10, episodes=300, tile_sizes=sizes)["notes"]
    assert any("mean energy: 1 of the 30 played" in note for note in notes) == (heavy > 1)


def test_only_a_large_loss_of_the_clipped_oracle_is_warned_of(tmp_path):
    options = {"tile_sizes": write_sizes(tmp_path / "v.csv", [[[1]], [[30]]]), "frames": 20}
    envs = gym.make_vec("TileMcast/Energy-v0", 50, scenario="cell", **options)
    envs.reset(seed=0)
    with warnings.catch_warnings(action="ignore"):
        assert np.abs(envs.oracle_action()).max() == 1
    benchmark(episodes=50, measures={"reward": lambda episode: episode["reward"].sum()}, **options)
    envs = gym.make_vec("TileMcast/Energy-v0", 50, scenario="cell", action_scale=0.01, **options)
    envs.reset(seed=0)
    with pytest.warns(UserWarning, match="is clipped"):
        envs.oracle_action()


def test_the_generalist_is_near_the_optimum_on_mansys_videos(public_data):
    for file in sorted((public_data / "tile_sizes" / "mansy").glob("*.json")):
        report = benchmark(["generalist"], tile_sizes=file, episodes=50)
        assert report["policies"]["generalist"]["score"] >= 0.99, file.name


def test_delayeds_best_rule_uses_how_heavy_the_chunk_is_and_stays_causal(tmp_path):
    sizes = write_sizes(tmp_path / "video.csv", [[[1]], [[40]]] * 3)
    options = {"scenario": "cell", "viewers": 3, "frames": 20, "tile_sizes": sizes}
    env = gym.make("TileMcast/Delayed-v0", **options)
    report = benchmark(task="delayed", episodes=60, **options)
    row = report["policies"]["predictive"]
    assert row["parameters"]["light_back_off_db"] > 0
    assert "not causal" not in str(report["notes"])

    rule = PROFILES["delayed"].references["predictive"].bind
    blind = rule(env.unwrapped, **row["parameters"] | {"light_back_off_db": 0})
    assert (
        benchmark({"b": blind}, scenario=env, episodes=60)["policies"]["b"]["return"]
        < row["return"]
    )
    env.reset(seed=0)
    np.testing.assert_array_equal(env.unwrapped.tile_weights, env.unwrapped.state.tile_weights)
