"""MultiQuality's score against the time that a frame takes. Run it on a quiet machine."""

from dataclasses import replace
from pathlib import Path

from tilemcast_agents import benchmark
from tilemcast_agents.evaluation.curves import line_looks
from tilemcast_agents.evaluation.timing import decision_s
from tilemcast_agents.files import write_figure
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_env.render.style import new_figure

CROWDS = (8, 16, 24)
POLICIES = ("oracle", "common", "greedy", "two_levels", "beam", "pretrained")
EPISODES = 1000

reports = benchmark(
    ["pretrained"], task="multi_quality", episodes=EPISODES, vary={"viewers": CROWDS}
)["reports"]
figure = new_figure(6.8, 3.8, dpi=150)
axes = figure.add_subplot(xscale="log", xlabel="time a frame (ms)", ylabel="score")
print("| policy |", " | ".join(f"{viewers} viewers" for viewers in CROWDS), "|\n|---|--:|--:|--:|")
for index, name in enumerate(POLICIES):
    scores, times_ms = [report["policies"][name]["score"] for report in reports], []
    for viewers in CROWDS:
        # Planners decide a whole frame in one call, and the agent takes a call for each turn.
        action, calls = ("turn", viewers) if name == "pretrained" else ("levels", 1)
        setup = make_setup("multi_quality", "cell", action, None, {"viewers": viewers})
        spec = replace(find_policy(name, setup), setup=setup)
        times_ms.append(1e3 * calls * decision_s(spec, evaluation_seeds(0, EPISODES)))
    axes.plot(times_ms, scores, label=name, **line_looks(index))
    for viewers, place in zip(CROWDS, zip(times_ms, scores, strict=True), strict=True):
        if name not in ("common", "beam"):  # theirs would lie on top of others
            shift = (0, 7) if name == "oracle" else (0, -11)
            axes.annotate(viewers, place, shift, textcoords="offset points", ha="center", size=7)
    print(
        f"| {name} |",
        " | ".join(f"{s:.3f}, {t:.2g} ms" for s, t in zip(scores, times_ms, strict=True)),
        "|",
    )
axes.set_ylim(-0.05, 1.1)
axes.grid(alpha=0.25, linewidth=0.5)
axes.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside right center", frameon=False, handlelength=3, title="numbers: viewers")
write_figure(Path("results", "level_tradeoff.png"), figure)
