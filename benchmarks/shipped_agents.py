"""The shipped agents away from the leaderboard: other crowds, real data, and paired margins.

Set TILEMCAST_DATA to a folder with the public data sets of docs/data.md to include them.
"""

import os
from pathlib import Path

import numpy as np
from scipy import stats

from tilemcast_agents import benchmark

EPISODES = 1000
CASES = {f"{viewers} viewers": {"viewers": viewers} for viewers in (2, 4, 16, 64, 256)}
CASES |= {"sphere viewport": {"viewport": "sphere"}, "`paper`": {"scenario": "paper"}}
if data := os.environ.get("TILEMCAST_DATA"):
    for name in ("nasrabadi", "avtrack360", "corbillon", "jin2022_mansy"):
        CASES[f"{name} heads"] = {"head_traces": Path(data, name)}
    for video in (63, 5):
        CASES[f"aggregated heads, video {video}"] = {
            "head_traces": Path(data, "aggregated"),
            "video": video,
        }
    CASES["UCC 5G channels"] = {"channel_traces": Path(data, "channel_ucc5g")}

print("| energy, on | score | 95% interval |\n|---|--:|--:|")
for name, options in CASES.items():
    row = benchmark(["pretrained"], **options)["policies"]["pretrained"]
    low, high = row["score_ci95"]
    print(f"| {name} | {row['score']:.4f} | {low:.4f} to {high:.4f} |", flush=True)

print("\n| task | over | return gained | paired 95% interval |\n|---|---|--:|--:|")
for task in ("quality", "budget"):
    rows = benchmark(["pretrained"], task=task, episodes=EPISODES)["policies"]
    ours = np.array(rows.pop("pretrained")["by_episode"])
    for name in (name for name in rows if name not in ("oracle", "random")):
        gained = ours - rows[name]["by_episode"]
        low, high = stats.bootstrap(
            [gained], np.mean, method="percentile", rng=0
        ).confidence_interval
        print(f"| {task} | {name} | {gained.mean():.2f} | {low:.2f} to {high:.2f} |", flush=True)
