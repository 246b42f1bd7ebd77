"""The leaderboard of `generalist`, adapted to each scenario of `unseen` and `beyond`.

Usage: adapted_leaderboard.py [TASK ...]. Runs and reports that are in results/adapted already are
kept. The figure is drawn when all three tasks are run together.
"""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.ticker import EngFormatter

from tilemcast_agents import benchmark, train
from tilemcast_agents.files import write_figure
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.reporting.paper_style import PaperFigure, add_legend, add_note, looks_of
from tilemcast_agents.results.reading import read_result
from tilemcast_agents.runs import load_run
from tilemcast_agents.scoring.evaluator import CurveScorer
from tilemcast_agents.scoring.summary import make_suite, standing
from tilemcast_env import load_suite

TASKS = ("quality", "budget", "delayed")
SUITES = {name: load_suite(name) for name in ("unseen", "beyond")}
SEEDS = (0, 1, 2)
# The figure has every second scenario, since each needs a training from scratch too.
DRAWN = {name: one for suite in SUITES.values() for name, one in list(suite.items())[::2]}
FOLDER = Path("results", "adapted")
CHANGES = {"ahead": "better", "level": "level", "behind": "**worse**"}
NOTE = (
    "Lines: the median of eight scenarios. Bands: from the worst to the best. Training seed 0. "
    "Agents and references play the same tuning episodes."
)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def trained(task, name, scenario, seed, parent):
    run = FOLDER / task / name / f"{parent or 'scratch'}{seed}"
    if not (run / "run.json").exists():
        train(run, task=task, scenario=scenario, seed=seed, start_from=parent, overwrite=True)
    return run


def report_on(task, name, scenario):
    path = FOLDER / task / name / "benchmark.json"
    if not path.exists():
        runs = [trained(task, name, scenario, seed, "generalist") for seed in SEEDS]
        policies = {"generalist": "generalist", "adapted": runs}
        path.write_text(json.dumps(benchmark(policies, task=task, scenario=scenario)))
    return read_result(path)


def show_summaries(results):
    row("task", "suite", "policy", "median lead", "worst lead", "ahead / level / behind")
    row(*["---"] * 3, *["--:"] * 3)
    for (task, suite), result in results.items():
        for policy in ("generalist", "adapted"):
            leads = {
                name: report.policies[policy].score - report.policies[best].score
                for name, best in result.best_references.items()
                for report in [result.reports[name]]
            }
            worst, summary = min(leads, key=leads.get), result.summary[policy]
            sides = " / ".join(str(summary.value(side)) for side in ("ahead", "level", "behind"))
            median = np.median(list(leads.values()))
            row(task, suite, policy, f"{median:z.3f}", f"{leads[worst]:z.3f}, `{worst}`", sides)


def show_scenarios(results, tasks):
    print("\ngeneralist / adapted / best reference, and adapted beside generalist\n")
    row("scenario", *tasks)
    row("---", *["--:"] * len(tasks))
    for suite, scenarios in SUITES.items():
        for name in scenarios:
            row(f"`{name}`", *(scenario_cell(results[task, suite], name) for task in tasks))


def scenario_cell(result, name):
    report = result.reports[name]
    rows = [report.policies[one] for one in ("generalist", "adapted", result.best_references[name])]
    scores = " / ".join(f"{one.score:z.3f}" for one in rows)
    return f"{scores}, {CHANGES[standing(report, rows[1], rows[0])]}"


def lead_curve(task, name, reference, parent):
    """A run's learning curve, less the reference's score on the curve's own episodes."""
    setup = make_setup(task, DRAWN[name], None, None, {})
    spec = find_policy(reference, setup)
    score = CurveScorer(setup, [setup.world]).score(lambda _, seeds: spec.play(seeds))
    steps, scores = np.transpose(load_run(trained(task, name, DRAWN[name], 0, parent)).record.curve)
    return steps, scores - score


def draw(curves):
    figure = PaperFigure(columns=2)
    figure.set_figheight(2.6)
    labels = {"generalist": "adapted from generalist", None: "the default training, from scratch"}
    looks = looks_of(["generalist", "ppo"], ())
    with figure.styled():
        for axes, task in zip(figure.subplots(1, 3, sharey=True), TASKS, strict=True):
            for parent in labels:
                look, own = looks[parent or "ppo"], curves[task, parent]
                steps = own[0][0]
                leads = np.array([np.interp(steps, *curve) for curve in own])
                band = (leads.min(axis=0), leads.max(axis=0))
                axes.fill_between(steps, *band, color=look["color"], alpha=0.15, lw=0)
                axes.plot(steps, np.median(leads, axis=0), markevery=3, **look)
            axes.axhline(0, color="k", lw=0.6)
            axes.set(title=task, xlabel="Env steps", ylim=(-0.4, 0.15))
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
            axes.grid()
        figure.axes[0].set_ylabel("Lead over the best reference")
        add_legend(figure, axes.lines[:2], list(labels.values()))
        add_note(figure, NOTE)
    write_figure(Path("results", "adapting.png"), figure)


def main(tasks):
    results, curves = {}, {}
    for task in tasks:
        for suite, scenarios in SUITES.items():
            reports = {name: report_on(task, name, one) for name, one in scenarios.items()}
            results[task, suite] = make_suite(suite, reports)
    show_summaries(results)
    show_scenarios(results, tasks)
    for task in tasks:
        best = results[task, "unseen"].best_references | results[task, "beyond"].best_references
        for parent in ("generalist", None):
            curves[task, parent] = [lead_curve(task, name, best[name], parent) for name in DRAWN]
    if set(tasks) == set(TASKS):
        draw(curves)


if __name__ == "__main__":
    main(sys.argv[1:] or TASKS)
