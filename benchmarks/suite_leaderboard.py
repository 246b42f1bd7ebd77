"""The leaderboard on `unseen` and `beyond`, with `ppo` trained on `varied`.

Usage: suite_leaderboard.py [TASK ...]. Runs that are in results/suites already are kept.
"""

import sys
from pathlib import Path

import numpy as np

from tilemcast_agents import benchmark, train

TASKS = ("energy", "quality", "budget", "multi_quality", "delayed")
SEEDS = (0, 1, 2)
FOLDER = Path("results", "suites")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def number(value):
    if value is None:
        return "-"
    return f"{value:.3g}" if abs(value) >= 10 else f"{value:.{4 if 0.998 < value < 1 else 3}f}"


def cells(summary):
    if summary is None or summary["score"] is None:
        return ["-"] * 4
    interval = " to ".join(map(number, summary["score_ci95"]))
    return [
        f"{number(summary['score'])} ({interval}){' (!)' if summary['heavy_tailed'] else ''}",
        f"{number(summary['worst_score'])}, `{summary['worst_scenario']}`",
        f"{number(summary['lead'])}, {number(summary['worst_lead'])}",
        " / ".join(str(summary[key]) for key in ("ahead", "level", "behind")),
    ]


def show(task, suite, result):
    print(f"\n{task} on `{suite}`\n")
    row("policy", "score", "worst", "mean and worst lead", "ahead / level / behind")
    row("---", *["--:"] * 4)
    summaries = {k: v for k, v in result["summary"].items() if k not in ("oracle", "random")}
    for name in sorted(summaries, key=lambda name: -np.nan_to_num(summaries[name]["score"] or 0)):
        row(name, *cells(summaries[name]))
    print()
    row("score on", *(f"`{name}`" for name in result["reports"]))
    row("---", *["--:"] * len(result["reports"]))
    for policy in ("generalist", "ppo", "pretrained", "best reference"):
        scores = []
        for scenario, report in result["reports"].items():
            name = result["best_references"].get(scenario) if " " in policy else policy
            scores.append(report["policies"].get(name, {}).get("score"))
        row(policy, *map(number, scores))


for task in sys.argv[1:] or TASKS:
    runs = [FOLDER / task / f"seed{seed}" for seed in SEEDS]
    for seed, run in zip(SEEDS, runs, strict=True):
        if not (run / "run.json").exists():
            train(run, task=task, suite="varied", seed=seed, overwrite=True)
    policies = {"generalist": "generalist", "ppo": runs, "pretrained": "pretrained"}
    for suite in ("unseen", "beyond"):
        show(task, suite, benchmark(policies, task=task, suite=suite, out=FOLDER / task / suite))
