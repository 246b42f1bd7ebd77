"""The leaderboard on real video: every task on recorded heads, with equal tiles and true sizes.

Usage: real_video.py HEADS SIZES VIDEO [VIDEO ...], with MANSY's `viewports` and `video_manifests`.
"""

import sys

from tilemcast_agents import benchmark
from tilemcast_agents.reporting import quantities
from tilemcast_agents.reporting.units import RELATIVE, Unit, unit_for
from tilemcast_agents.results.reading import read_result
from tilemcast_agents.tasks.table import PROFILES

AGENTS = ("pretrained", "generalist")
heads, sizes, *videos = sys.argv[1:]
TILES = {"equal tiles": {}, "true sizes": {"tile_sizes": sizes}}


def line(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def score(report, name):
    mean, interval, is_marked = Unit(RELATIVE).texts(quantities.SCORE.of(report, report.rows[name]))
    return f"{mean} ({interval}){' (!)' * is_marked}"


def best_reference(report):
    names = (name for name in report.profile.references if name in report.policies)
    best = max(names, key=lambda name: report.policies[name].score)
    return f"{score(report, best)}, `{best}`"


def oracles_measure(report):
    measure = quantities.figures_of(report.profile)[report.profile.measure.key]
    estimate = measure.of(report, report.policies["oracle"])
    unit = unit_for(measure.unit, [estimate.mean])
    return f"{unit.texts(estimate)[0]} {unit.symbol}".strip() + " (!)" * estimate.heavy_tailed


line("task", "", *(f"video {video}, {tiles}" for video in videos for tiles in TILES))
line("---", "---", *["--:"] * (len(videos) * len(TILES)))
for task, profile in PROFILES.items():
    common = {"task": task, "episodes": 1000, "head_traces": heads}
    reports = [
        read_result(benchmark(AGENTS, video=video, **common, **tiles))
        for video in videos
        for tiles in TILES.values()
    ]
    line(task, f"the oracle's {profile.measure.title}", *map(oracles_measure, reports))
    line("", "best reference", *map(best_reference, reports))
    for agent in AGENTS:
        line("", f"`{agent}`", *(score(report, agent) for report in reports))
