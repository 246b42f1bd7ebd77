"""The leaderboard's row of examples/through_physics.py, and its CPU time beside `train`'s."""

import runpy
import tempfile
import time
from pathlib import Path
from statistics import mean

import gymnasium as gym
import torch

from tilemcast_agents import benchmark, train

SEEDS, EPISODES = range(5), 1000
example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "through_physics.py"))


def through_physics(seed, **settings):
    env = gym.make("TileMcast/Energy-v0", scenario="cell")
    *_, (steps, policy) = example["train"](env, seed, **settings)
    return steps, policy


def default_train(**settings):
    with tempfile.TemporaryDirectory() as folder:
        train(folder, **settings)


def timed(function, *arguments):
    started_s = time.process_time()
    return function(*arguments), time.process_time() - started_s


torch.set_num_threads(1)  # as in `train`
through_physics(0, updates=2)  # so that neither pays for imports and compiling
default_train(steps=1)
learned, times_s = zip(*(timed(through_physics, seed) for seed in SEEDS), strict=True)
_, train_s = timed(default_train)

[steps, *_], policies = zip(*learned, strict=True)
rows = benchmark({"physics": list(policies)}, scenario="cell", episodes=EPISODES)["policies"]
row, (low, high) = rows["physics"], rows["physics"]["score_ci95"]
ratio = row["energy_j"] / rows["oracle"]["energy_j"]
p99 = mean(one["frame_ratio_percentiles"]["99"] for one in row["by_seed"])
print(
    f"| through_physics | {row['score']:.4f} | {low:.4f} to {high:.4f} | {row['energy_j']:.4g} "
    f"| {ratio:.4g} | {p99:.4g} | {len(SEEDS)} | {steps:,} |"
)
print(f"{mean(times_s):.1f} CPU-seconds, {mean(times_s) / train_s:.2f} of train's {train_s:.1f}")
