"""`tilemcast benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import show, show_table, tell
from tilemcast_agents.evaluation import tables
from tilemcast_agents.files import json_text, write_atomically, write_figure
from tilemcast_agents.seeds import DEFAULT_EPISODES
from tilemcast_agents.tasks.table import PROFILES


@options.with_scenario_fields
def benchmark(
    policy: Annotated[
        list[str] | None, typer.Option(help=f"{options.POLICY_HELP} Repeatable.")
    ] = None,
    task: options.Task = None,
    scenario: options.Scenario = "cell",
    episodes: Annotated[
        int, typer.Option(help="Episodes that every policy plays.")
    ] = DEFAULT_EPISODES,
    seed: Annotated[
        int, typer.Option(help="Picks the episodes, from seeds that no training uses.")
    ] = 0,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write benchmark.json, .csv and .png here.")
    ] = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Score policies beside the oracle and the baselines, all on the same episodes."""
    from tilemcast_agents.evaluation.paired import benchmark as run_benchmark

    if out is not None and out.exists() and not out.is_dir():
        raise ValueError(f"--out needs a folder, and {out} is a file")
    protocol: dict[str, Any] = {
        "task": task,
        "scenario": scenario,
        "episodes": episodes,
        "seed": seed,
    }
    report = run_benchmark(
        policy or (), action=action, action_scale=action_scale, **protocol, **overrides
    )
    if as_json:
        print(json_text(report), end="")
    else:
        _show_report(report, scenario)
    if out is not None:
        from tilemcast_agents.evaluation.plots import score_plot

        write_atomically(out / "benchmark.json", json_text(report))
        write_atomically(out / "benchmark.csv", tables.report_csv(report))
        write_figure(out / "benchmark.png", score_plot(report))
        tell(f"Wrote benchmark.json, benchmark.csv and benchmark.png to {out}")


def _show_report(report: dict[str, Any], scenario: str) -> None:
    titles, rows, fields = (
        tables.figure_titles(report["task"]),
        tables.rows_of(report),
        report["scenario"],
    )
    traces = "".join(f", {fields[k]}" for k in ("head_traces", "channel_traces") if fields[k])
    show(f"{report['env_id']} on {scenario}{traces}")
    show(
        f"{fields['viewers']} viewers, {report['episodes']} episodes of {fields['frames']} frames\n"
    )
    show_table(
        ["policy", "score", "95% interval", *titles.values()],
        (
            [
                name,
                tables.score_text(row["score"]),
                tables.interval_text(row["score_ci95"], row["heavy_tailed"]),
            ]
            + [tables.number_text(row[key]) for key in titles]
            for name, row in rows.items()
        ),
    )
    profile = PROFILES[report["task"]]
    baseline = profile.baseline
    if rows["oracle"]["score"] is None:
        show(f"\nThere is no score here, because {baseline} already equals the oracle.")
    else:
        show(f"\nA score of 0 is {baseline}, and 1 is the oracle.")
    if report["causal_ceiling"]:
        show(tables.CEILING_NOTE)
    if any(row["heavy_tailed"] for row in rows.values()):
        show(tables.HEAVY_TAIL_NOTE)
    if overflowing := [name for name, row in rows.items() if row[profile.measure.key] is None]:
        show(f"The energy of {', '.join(overflowing)} overflows a float.")
