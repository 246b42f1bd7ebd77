"""Traces and plug-in models, as episodes."""

import json

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import (
    BUDGET,
    DELAYED,
    ENERGY,
    MODES,
    FixedGains,
    FixedViews,
    close,
    oracle,
    play,
    total,
)
from tilemcast_env.scenarios import trace_sources


@pytest.fixture
def heads(tmp_path):
    """Yaw tells the frame and pitch the viewer. Viewer 3 stops after 20 of the 60 frames."""
    rows = [
        f"{frame / 10},{viewer},{2 * frame + 1},{10 * viewer + 1}"
        for viewer in range(4)
        for frame in range(20 if viewer == 3 else 60)
    ]
    (path := tmp_path / "heads.csv").write_text(
        "\n".join(["time_s,viewer,yaw_deg,pitch_deg", *rows])
    )
    with pytest.warns(tm.TraceWarning):
        tm.read_head_traces(path)
    return path


def channel_table(folder, column, recordings):
    """The reading is -30 + 10 x recording + second / 10."""
    rows = [f"{t},{k},{-30 + 10 * k + t / 10}" for k in range(recordings) for t in range(21)]
    (path := folder / "channel.csv").write_text("\n".join([f"time_s,viewer,{column}", *rows]))
    return path


def states(env, seed):
    env.reset(seed=seed)
    seen = []
    for _ in range(env.unwrapped.scenario.frames):
        seen.append(env.unwrapped.state)
        env.step(env.unwrapped.oracle_action())
    return {name: np.array([getattr(s, name) for s in seen]) for name in vars(seen[0])}


pytestmark = pytest.mark.filterwarnings("ignore::tilemcast_env.TraceWarning")


def test_episodes_are_recorded_stretches_of_distinct_viewers(heads):
    env = gym.make(ENERGY, scenario="cell", viewers=3, frames=10, head_traces=heads)
    starts, casts = set(), set()
    for seed in range(400):
        seen = states(env, seed)
        frame, cast = (seen["yaw_deg"] - 1) / 2, tuple((seen["pitch_deg"][0] - 1) / 10)
        np.testing.assert_array_equal(frame, frame[0, 0] + np.arange(10)[:, None] + np.zeros(3))
        assert len(set(cast)) == 3
        assert 3 not in cast or frame.max() < 20
        starts.add(frame[0, 0])
        casts.add(cast)
    assert starts == set(range(51))
    assert len(casts) >= 20


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"viewers": 5}, "needs 5 viewers, but the traces hold 4"),
        ({"frames": 61}, "needs 61 frames, but the longest unbroken recording has 60"),
        ({"viewers": 4, "frames": 21}, "4 viewers for 21 frames, but at most 3"),
        ({"view_model": FixedViews(0, 0)}, "either head_traces or view_model"),
        ({"head_traces": None, "video": 4}, "video is set, but it only applies to head_traces"),
    ],
)
def test_too_little_is_an_error_with_both_numbers(heads, changes, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENERGY, **{"frames": 10, "head_traces": heads} | changes)


def test_a_trace_of_exactly_the_episodes_length_plays_whole(heads):
    seen = states(gym.make(ENERGY, scenario="cell", viewers=3, frames=60, head_traces=heads), 0)
    assert seen["yaw_deg"][:, 0].tolist() == list(range(1, 120, 2))


@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_every_task_runs_on_traces_and_the_sphere(env_id, action, heads, tmp_path):
    channel = {"channel_traces": channel_table(tmp_path, "snr_db", 2), "channel_fading": True}
    options = {"action": action, "frames": 20, "viewport": "sphere", "head_traces": heads} | channel
    options["scenario"] = "paper"
    env, envs = gym.make(env_id, **options), gym.make_vec(env_id, 3, **options)
    steps = play(env, oracle(env), seed=2)
    envs.reset(seed=0)
    for observation, *_ in steps:
        np.testing.assert_array_equal(envs.step(envs.unwrapped.oracle_action())[0][2], observation)
    if env_id == ENERGY:
        close([s[4]["energy_j"] for s in steps], [s[4]["optimal_energy_j"] for s in steps])
    elif env_id == DELAYED:
        assert {s[4]["seen"] for s in steps} == {1}
    else:
        close(total(steps), env.unwrapped.oracle_return())


@pytest.mark.parametrize(("scenario", "is_said"), [("paper", True), ("cell", False)])
def test_a_grid_that_flattens_real_heads_is_said(heads, caplog, scenario, is_said):
    gym.make(ENERGY, scenario=scenario, viewers=3, frames=10, head_traces=heads)
    assert ("90 degrees apart" in caplog.text) == is_said


def test_a_vector_env_reads_its_traces_once(heads, monkeypatch):
    reads, load_heads = [], trace_sources.load_heads
    monkeypatch.setattr(trace_sources, "load_heads", lambda *a: reads.append(a) or load_heads(*a))
    gym.make_vec(BUDGET, 64, frames=10, head_traces=heads).reset(seed=0)
    assert len(reads) == 1


def test_gains_are_used_as_they_are_and_together(tmp_path):
    env = gym.make(ENERGY, frames=30, channel_traces=channel_table(tmp_path, "gain_db", 3))
    levels_db = np.sort(10 * np.log10(states(env, 1)["gains"]), axis=1)
    close(np.diff(levels_db, axis=1), 10)
    assert -30 <= levels_db[:, 0].min() < levels_db[:, 0].max() <= -28


@pytest.mark.parametrize(("median", "expected"), [(None, 1e-6), (1e-8, 1e-8)])
def test_the_median_snr_becomes_the_median_gain(tmp_path, median, expected):
    options = {
        "channel_traces": channel_table(tmp_path, "snr_db", 1),
        "channel_median_gain": median,
    }
    gains = states(gym.make(ENERGY, frames=201, **options), 0)["gains"]
    close(10 * np.log10(gains[[0, 100, 200], 0] / expected) + 5, [4, 5, 6])


def test_fast_fading_multiplies_the_readings(tmp_path):
    options = {
        "channel_traces": channel_table(tmp_path, "snr_db", 1),
        "viewers": 50,
        "frames": 60,
    }
    plain, faded = (
        states(gym.make(ENERGY, channel_fading=on, **options), 0) for on in (False, True)
    )
    fading = faded["gains"] / plain["gains"]
    assert (fading.mean(), fading.min()) == (pytest.approx(1, abs=0.1), pytest.approx(0.01))
    assert len(set(plain["gains"][0])) > 20  # each viewer has its own start


class Wanderers:
    def sample(self, rng, scenario):
        return rng.uniform(-90, 90, (2, scenario.frames, scenario.viewers))


def test_plug_ins_follow_the_seed():
    gains = np.geomspace(1e-7, 1e-5, 900).reshape(300, 3)
    env = gym.make(ENERGY, frames=300, view_model=Wanderers(), channel_model=FixedGains(gains))
    first, again, other = (states(env, seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first["gains"], gains)
    np.testing.assert_array_equal(first["yaw_deg"], again["yaw_deg"])
    assert (first["yaw_deg"] != other["yaw_deg"]).mean() > 0.8


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"channel_model": FixedGains(np.nan)}, "channel_model's gains.*NaN"),
        ({"channel_model": FixedGains(-1.0)}, "channel_model's gains must be positive"),
        ({"channel_model": Wanderers()}, r"shape \(frames, viewers\) = \(100, 3\)"),
        ({"channel_model": FixedGains}, "must be an object with sample"),
        ({"view_model": FixedGains(1.0)}, "must return the pair"),
        ({"view_model": FixedViews(0, 100)}, "pitch_deg must lie between"),
    ],
)
def test_a_bad_plug_in_is_named(model, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENERGY, **model).reset(seed=0)


@pytest.mark.parametrize(
    "arguments",
    [
        ["--head-traces", "nasrabadi"],
        ["--head-traces", "aggregated", "--video", "63"],
        ["--head-traces", "aggregated", "--video", "5"],
        ["--head-traces", "avtrack360"],
        ["--head-traces", "corbillon"],
        ["--head-traces", "jin2022_mansy"],
        ["--channel-traces", "channel_ucc5g", "--channel-fading"],
    ],
)
def test_every_public_set_runs_through_the_benchmark(cli, public_data, arguments):
    flag, folder, *rest = arguments
    printed = cli("benchmark", "--episodes", 5, "--json", flag, public_data / folder, *rest)
    assert json.loads(printed.out)["policies"]["equal_per_tile"]["energy_ratio"] > 1.1
