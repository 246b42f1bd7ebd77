"""MultiQuality's score against the time that a frame takes. Run it on a quiet machine."""

from dataclasses import replace
from pathlib import Path

from tilemcast_agents import benchmark
from tilemcast_agents.files import write_figure
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.reporting.paper_style import PaperFigure, add_legend, looks_of
from tilemcast_agents.scoring.timing import decision_s
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.tasks.table import PROFILES

CROWDS = (8, 16, 24)
POLICIES = ("oracle", "common", "greedy", "two_levels", "beam", "pretrained")
EPISODES = 1000

reports = benchmark(
    ["pretrained"], task="multi_quality", episodes=EPISODES, vary={"viewers": CROWDS}
)["reports"]
print("| policy |", " | ".join(f"{viewers} viewers" for viewers in CROWDS), "|\n|---|--:|--:|--:|")
points = {}
for name in POLICIES:
    scores, times_ms = [report["policies"][name]["score"] for report in reports], []
    for viewers in CROWDS:
        # Planners decide a whole frame in one call, and the agent takes a call for each turn.
        action, calls = ("turn", viewers) if name == "pretrained" else ("levels", 1)
        setup = make_setup("multi_quality", "cell", action, None, {"viewers": viewers})
        spec = replace(find_policy(name, setup), setup=setup)
        times_ms.append(1e3 * calls * decision_s(spec, evaluation_seeds(0, EPISODES)))
    points[name] = list(zip(times_ms, scores, strict=True))
    print(
        f"| {name} |",
        " | ".join(f"{s:.3f}, {t:.2g} ms" for s, t in zip(scores, times_ms, strict=True)),
        "|",
    )

figure = PaperFigure(columns=1)
with figure.styled():
    axes = figure.add_subplot(xscale="log", ylim=(-0.05, 1.12), ylabel="Score")
    axes.set_xlabel("Time a frame (ms); numbers: viewers")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid()
    looks = looks_of(points, PROFILES["multi_quality"].references)
    for name, places in points.items():
        axes.plot(*zip(*places, strict=True), **looks[name])
        for viewers, place in zip(CROWDS, places, strict=True):
            if name not in ("common", "beam", "two_levels"):  # theirs would lie on top of others
                shift = (0, 5) if name == "oracle" else (0, -10)
                axes.annotate(viewers, place, shift, textcoords="offset points", ha="center")
    add_legend(figure, axes.lines, list(points))
write_figure(Path("results", "level_tradeoff.png"), figure)
