"""Recorded head motion. Usage: real_traces.py PATH [VIDEO]; see docs/reference/data-sets.md."""

import sys

import tilemcast_env as tm
from tilemcast_agents import benchmark

if len(sys.argv) < 2:
    sys.exit(__doc__)
path, video = sys.argv[1], sys.argv[2] if len(sys.argv) > 2 else None

heads = tm.read_head_traces(path, video=video)
frames, viewers = heads.yaw_deg.shape
print(f"{heads.format}: {viewers} viewers, {frames} frames", *heads.notes, sep="\n  ")

report = benchmark(head_traces=path, video=video, viewers=min(viewers, 8), episodes=50)
for name, row in report["policies"].items():
    print(f"{name}: {row['energy_ratio']:.4g} times the optimum")
