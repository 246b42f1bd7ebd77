"""The shipped agents away from the leaderboard: other crowds, real data, and paired margins.

Set TILEMCAST_DATA to a folder with the data sets of docs/reference/data-sets.md to include them.
"""

import os
from pathlib import Path

import numpy as np

from tilemcast_agents import benchmark

EPISODES = 1000
CASES = {f"{viewers} viewers": {"viewers": viewers} for viewers in (2, 4, 16, 64, 256)}
CASES |= {"sphere viewport": {"viewport": "sphere"}}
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
for task in ("quality", "budget", "multi_quality", "delayed"):
    crowd = {"viewers": 16} if task == "multi_quality" else {}
    report = benchmark(["pretrained"], task=task, episodes=EPISODES, versus="pretrained", **crowd)
    for name, row in report["policies"].items():
        if name not in ("oracle", "random", "pretrained"):
            gained, high, low = -np.array([row["difference"], *row["difference_ci95"]])
            print(f"| {task} | {name} | {gained:.3g} | {low:.3g} to {high:.3g} |", flush=True)
