"""What several test modules share."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import tilemcast_env  # noqa: F401  (registers the ids, so that any test file runs alone)

ROOT = Path(__file__).parent.parent
LINK = {"rate_bps": 30561.0, "bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 1e-9}
ENERGY, QUALITY, BUDGET, MULTI_QUALITY, DELAYED = (
    f"TileMcast/{task}-v0" for task in ("Energy", "Quality", "Budget", "MultiQuality", "Delayed")
)
MODES = [
    (ENERGY, "viewer"),
    (ENERGY, "group"),
    (QUALITY, "level"),
    (QUALITY, "joint"),
    (BUDGET, "level"),
    (BUDGET, "joint"),
    (MULTI_QUALITY, "turn"),
    (MULTI_QUALITY, "levels"),
    (DELAYED, "viewer"),
]
ENV_IDS = list(dict(MODES))
PADDED_MODES = [mode for mode in MODES if mode[1] != "group"]
SIZES = str(ROOT / "tests" / "made_up_sizes.csv")  # 40 chunks of three frames, on a grid of 2 x 4
# These differ in all that scenarios of one suite may differ in.
MIXED_SUITE = {
    "paper": {"frames": 7, "segment_frames": 3},
    "pair": {"base": "cell", "viewers": 2, "frames": 4, "columns": 12, "bandwidth_hz": 5e6}
    | {"view_delay_frames": 2, "channel_delay_frames": 3, "tile_sizes": SIZES},
    "crowd": {"base": "cell", "viewers": 5, "frames": 8, "channel": {"radius_m": 70}},
}
MATRIX = [
    (env_id, action, scenario)
    for env_id, action in MODES
    for scenario in ("paper", "cell", "stadium")
    if (action, scenario) != ("group", "stadium")  # 64 viewers are past that mode's limit
]
WITH_VIDEO = MATRIX + [(*mode, "video") for mode in MODES]

seeded = settings(max_examples=60, derandomize=True, deadline=None, database=None)
needs_agents = pytest.mark.skipif(
    find_spec("stable_baselines3") is None, reason="needs the agents extra"
)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or links")


def quick(env_id, scenario):
    """Keywords for that scenario, with a crowd whose levels the search finds in a moment."""
    if scenario == "video":
        return {"scenario": "cell", "viewers": 5, "tile_sizes": SIZES}
    is_slow = (env_id, scenario) == (MULTI_QUALITY, "stadium")
    return {"scenario": scenario} | ({"viewers": 14} if is_slow else {})


def reference(name):
    """Answers from an independent 60-digit solver."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0)


def play(env, policy, seed=0):
    """(observation, reward, terminated, truncated, info) of each step of one episode."""
    observation, _ = env.reset(seed=seed)
    steps = []
    while not steps or not any(steps[-1][2:4]):
        steps.append(env.step(policy(observation)))
        observation = steps[-1][0]
    return steps


def total(steps):
    return sum(step[1] for step in steps)


def oracle(env):
    return lambda _: env.unwrapped.oracle_action()


def run_python(*arguments, **options):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=900,
        **options,
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    return done


def write_nasrabadi_set(folder, speed=0.2):
    """Eight made-up viewers of video 4, in that data set's layout."""
    time_s = np.arange(121) / 10
    for viewer in range(8):
        yaw, zero = 0.7 * viewer + speed * time_s, 0 * time_s
        quaternion = [zero, np.sin(yaw / 2), zero, np.cos(yaw / 2)]
        path = folder / "360dataset" / "Traces" / f"VIEW0{viewer}" / f"VIEW0{viewer}_4.csv"
        path.parent.mkdir(parents=True)
        table = np.column_stack([time_s, *quaternion, np.sin(yaw), zero, np.cos(yaw)])
        np.savetxt(path, table, fmt="%.6f", delimiter=",")
    return folder / "360dataset"


class FixedViews:
    def __init__(self, yaw_deg, pitch_deg):
        self.angles = yaw_deg, pitch_deg

    def sample(self, rng, scenario):
        return [np.broadcast_to(a, (scenario.frames, scenario.viewers)) for a in self.angles]


class FixedGains:
    def __init__(self, gains):
        self.gains = gains

    def sample(self, rng, scenario):
        return np.broadcast_to(self.gains, (scenario.frames, scenario.viewers))


def write_sizes(path, sizes, chunk_s=1.0):
    """A table of tile sizes, from bytes as (chunks, rows, columns) or as one map."""
    cells = np.ndenumerate(np.array(sizes, ndmin=3))
    lines = [f"{c * chunk_s:g},{row},{column},{size}" for (c, row, column), size in cells]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(["time_s,row,column,bytes", *lines]))
    return str(path)
