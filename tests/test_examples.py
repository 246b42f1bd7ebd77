"""Each example runs against the real library. `make test-interop` runs the heavy ones."""

import multiprocessing
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import tilemcast_env as tm
from support import (
    DELAYED,
    ENERGY,
    MULTI_QUALITY,
    ROOT,
    needs_agents,
    run_python,
    write_nasrabadi_set,
)

EXAMPLES = ROOT / "examples"
interop = pytest.mark.interop


def run_example(name, *arguments, cwd):
    return run_python(EXAMPLES / name, *arguments, cwd=cwd).stdout


def figure(pattern, printed):
    return float(re.search(pattern, printed)[1].replace(",", ""))


def test_oracle_loop(tmp_path):
    printed = run_example("oracle_loop.py", cwd=tmp_path)
    assert figure(r"tile: .* J, (\S+) times", printed) > 1.2
    assert figure(r"oracle: .* J, (\S+) times", printed) == 1


@pytest.mark.parametrize(
    ("name", "arguments", "least"),
    [
        ("own_scheduler.py", [], 0.8),
        ("own_levels.py", [], 0.2),
        ("own_predictor.py", [], -0.1),
        pytest.param("recurrent_ppo.py", [2400], -0.4, marks=needs_agents),
        pytest.param("stock_sb3.py", [4096], 0.1, marks=needs_agents),
        pytest.param("torch_vector.py", [300], 0.9, marks=needs_agents),
        pytest.param("through_physics.py", [150], 0.98, marks=needs_agents),
        pytest.param("minari_cloning.py", [], 0.9, marks=interop),
    ],
)
def test_examples_that_end_in_a_score(tmp_path, name, arguments, least):
    assert least < figure(r"score (\S+)", run_example(name, *arguments, cwd=tmp_path)) <= 1


def test_fairness(tmp_path):
    printed = run_example("fairness.py", 30, cwd=tmp_path)
    for measure, fair_is_higher in (("mean_kbps", False), ("worst_kbps", True), ("jain", True)):
        fair, other = (figure(rf"{t}: {measure} (\S+)", printed) for t in ("fair", "throughput"))
        assert fair > other if fair_is_higher else fair < other


@needs_agents
def test_constraint(tmp_path):
    """Too short to reach the target. It loses 6.5%, and without the multiplier 10.3%."""
    printed = run_example("constraint.py", 20_000, cwd=tmp_path)
    assert figure(r"multiplier (\S+),", printed) > 1
    assert figure(r"lost (\S+)%", printed) < 8.5


def test_own_channel(tmp_path):
    printed = run_example("own_channel.py", cwd=tmp_path)
    assert figure(r"rate: (\S+)", printed) == 104_831  # 1e7 log2(1 + 10) / 330 tiles
    assert figure(r"spends (\S+)", printed) > 1


def test_real_traces(tmp_path):
    printed = run_example("real_traces.py", write_nasrabadi_set(tmp_path), 4, cwd=tmp_path)
    assert "nasrabadi: 8 viewers, 121 frames" in printed
    assert figure(r"equal_per_tile: (\S+)", printed) > 1


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="ffmpeg is not installed")
@pytest.mark.parametrize("noisy", [np.s_[:, :, 33:], np.s_[:, :17]], ids=["right", "top"])
def test_own_video_has_heavy_tiles_where_it_is_noisy(tmp_path, noisy):
    rng = np.random.default_rng(0)
    frames = np.tile(rng.integers(100, 156, (34, 66), np.uint8), (25, 1, 1))  # 2.5 s
    frames[noisy] = rng.integers(0, 256, frames[noisy].shape)
    command = "ffmpeg -v error -f rawvideo -pix_fmt gray -s 66x34 -r 10 -i - -c:v ffv1 clip.mkv"
    subprocess.run(command.split(), input=frames.tobytes(), cwd=tmp_path, check=True)
    options = ["--columns", 4, "--rows", 2, "--qp", 20, 30]
    run_example("own_video.py", "clip.mkv", "clip.csv", *options, cwd=tmp_path)

    sizes = tm.read_tile_sizes(tmp_path / "clip.csv")
    assert (sizes.weights.shape, sizes.chunk_s) == ((2, 2, 4), 1)
    assert sizes.video_bps[0] < sizes.video_bps[1]
    is_noisy = frames.std(axis=0)[8::17, 8::16] > 0
    heavy, light = sizes.weights[:, is_noisy], sizes.weights[:, ~is_noisy]
    assert heavy.min() > 3 * light.max()
    # A still tile is little but its key frame, and each chunk has one.
    assert light[1] == pytest.approx(light[0], rel=0.2)


def test_own_video_says_how_to_get_ffmpeg(tmp_path):
    command = [sys.executable, EXAMPLES / "own_video.py", "clip.mkv", "clip.csv"]
    without = os.environ | {"PATH": str(tmp_path)}
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=without)
    assert done.returncode == 1
    assert "apt install ffmpeg" in done.stderr


@interop
def test_rl_zoo(tmp_path):
    [command] = re.findall(r"# +python (.*)", (EXAMPLES / "rl_zoo.yml").read_text())
    arguments = command.replace("examples/", f"{EXAMPLES}/").split()
    run_python(*arguments, "--seed", 0, cwd=tmp_path)
    [model] = tmp_path.glob("logs/ppo/*/TileMcast-Energy-v0.zip")

    from stable_baselines3 import PPO

    from tilemcast_agents import benchmark

    report = benchmark({"zoo": PPO.load(model)}, scenario="paper", episodes=20)
    assert report["policies"]["zoo"]["score"] > 0.8


@interop
def test_torchrl(tmp_path):
    assert run_example("torchrl_collector.py", cwd=tmp_path).count("400 frames") == 2


@interop
def test_record_video(tmp_path):
    from moviepy import VideoFileClip

    run_example("record_video.py", cwd=tmp_path)
    with VideoFileClip(tmp_path / "videos" / "budget-episode-0.mp4") as clip:
        assert clip.duration == pytest.approx(10.5)  # the first picture and 20 segments
        assert clip.get_frame(5).std() > 20


@interop
def test_supersuit(tmp_path):
    printed = run_example("supersuit_ppo.py", 6000, cwd=tmp_path)
    before, after = map(float, re.findall(r"trained: return (\S+),", printed))
    assert after > before + 0.05
    assert figure(r"(\S+) mJ", printed) > 1


@interop
@pytest.mark.parametrize("env_id", [ENERGY, MULTI_QUALITY, DELAYED])
@pytest.mark.parametrize("is_suite", [False, True])
@pytest.mark.parametrize("processes", [1, 2])
def test_supersuits_copies_differ_and_keep_the_last_info(env_id, is_suite, processes):
    import supersuit

    if processes > 1 and multiprocessing.get_start_method() != "fork":
        pytest.skip("SuperSuit's workers need fork")
    three, two = ({"base": "cell", "viewers": viewers} for viewers in (3, 2))
    options = {"suite": [three, two], "keep_absent": True} if is_suite else {"scenario": three}
    env = tm.parallel_env(env_id, **options, **({} if env_id == MULTI_QUALITY else {"frames": 1}))
    env.reset(seed=1)
    envs = supersuit.pettingzoo_env_to_vec_env_v1(env)
    envs = supersuit.concat_vec_envs_v1(envs, 4, processes, base_class="stable_baselines3")
    starts = [envs.reset()]
    for _ in range(3):
        observations, _, dones, infos = envs.step(np.zeros((12, *envs.action_space.shape), int))
        assert dones.all()
        assert all(info["energy_j"] == 0 < info["final_energy_j"] for info in infos)
        starts.append(observations)
    envs.close()
    assert len({episode.tobytes() for episode in np.reshape(starts, (16, -1))}) == 16


@interop
def test_torchrl_agents(tmp_path):
    assert run_example("torchrl_agents.py", cwd=tmp_path).count("40 steps, crowds of [2, 4]") == 3


@interop
@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("rllib_runner.py", "3 episodes"),
        ("rllib_agents.py", r"8 episodes in 2 scenarios, loss -?\d"),
    ],
)
def test_rllib(tmp_path, name, pattern):
    command = [os.environ["RLLIB_PYTHON"], EXAMPLES / name]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=600)
    assert done.returncode == 0, done.stderr[-4000:]
    assert len(re.findall(pattern, done.stdout)) == 3
