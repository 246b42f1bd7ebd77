"""`tilemcast benchmark`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import show, show_table, tell
from tilemcast_agents.evaluation import tables
from tilemcast_agents.files import json_text
from tilemcast_agents.seeds import DEFAULT_EPISODES
from tilemcast_agents.tasks.table import PROFILES


@options.with_scenario_fields
def benchmark(
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]POLICY",
            help=f"{options.POLICY_HELP} Repeatable. Several under one name, as in ppo=runs/a,"
            "runs/b or ppo=runs/seed*, are one learner's training seeds.",
        ),
    ] = None,
    task: options.Task = None,
    scenario: options.OptionalScenario = None,
    suite: options.Suite = None,
    max_viewers: Annotated[
        int | None, typer.Option(help="With --suite: pad your own functions' envs to this many.")
    ] = None,
    episodes: Annotated[
        int, typer.Option(help="Episodes that every policy plays.")
    ] = DEFAULT_EPISODES,
    seed: Annotated[
        int, typer.Option(help="Picks the episodes, from seeds that no training uses.")
    ] = 0,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    versus: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show each one's paired difference from this."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=module:function", help="Your own, of one episode. Repeatable."),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="FIELD=A,B,C", help="A curve: repeat all at each value of a field."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV, LaTeX and figures here.")
    ] = None,
    per_step: Annotated[
        bool, typer.Option("--per-step", help="Also write steps.csv, with a row for every step.")
    ] = False,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Score policies beside the oracle and the references, all on the same episodes."""
    from tilemcast_agents.evaluation.outputs import stem_of
    from tilemcast_agents.evaluation.paired import benchmark as run_benchmark

    result = run_benchmark(
        options.parsed_policies(policy or ()),
        task=task,
        scenario=scenario,
        suite=suite,
        max_viewers=max_viewers,
        episodes=episodes,
        seed=seed,
        action=action,
        action_scale=action_scale,
        versus=versus,
        measures=options.parsed_measures(measure or ()),
        vary=options.parsed_axis(vary) if vary else None,
        out=out,
        per_step=per_step,
        **overrides,
    )
    scenario = scenario or "cell"
    if as_json:
        print(json_text(result), end="")
    elif suite is not None:
        _show_suite(result)
    elif vary:
        for value, report in zip(result["values"], result["reports"], strict=True):
            _show_report(report, f"{scenario}, {result['field']} = {tables.value_text(value)}")
            show("")
    else:
        _show_report(result, scenario)
    if measure and not as_json:
        show(tables.MEASURES_NOTE)
    if out is not None:
        files = f"{stem_of(result)}.json, .csv, .tex, .png and .pdf"
        tell(f"Wrote {'steps.csv, ' * per_step}{'summary.csv, ' * bool(suite)}{files} to {out}")


def _show_suite(result: Mapping[str, Any]) -> None:
    first = next(iter(result["reports"].values()))
    show(f"{first['env_id']} on the suite {result['suite']}")
    show(f"{len(result['reports'])} scenarios, {first['episodes']} episodes of each\n")
    show_table(*tables.scores_by_scenario(result))
    show("")
    show_table(*tables.summary_table(result))
    show(f"\nA score of 0 is {PROFILES[result['task']].baseline}, and 1 is the oracle.")
    show(tables.SUMMARY_NOTE)
    if any(row["heavy_tailed"] for row in result["summary"].values()):
        show(tables.HEAVY_TAIL_NOTE)


def _show_report(report: dict[str, Any], scenario: str) -> None:
    rows, fields, profile = report["policies"], report["scenario"], PROFILES[report["task"]]
    traces = "".join(f", {fields[k]}" for k in ("head_traces", "channel_traces") if fields[k])
    frames = profile.frames_an_episode(fields["frames"])
    length = "one frame" if frames == 1 else f"{frames} frames"
    show(f"{report['env_id']} on {scenario}{traces}")
    show(f"{fields['viewers']} viewers, {report['episodes']} episodes of {length}\n")
    show_table(*tables.report_table(report))
    if rows[profile.baseline]["score"] is None:
        show(f"\nThere is no score here: the oracle does not clearly lead {profile.baseline}.")
    else:
        show(f"\nA score of 0 is {profile.baseline}, and 1 is the oracle.")
    if report["causal_ceiling"]:
        show(tables.CEILING_NOTE)
    if any(row["heavy_tailed"] or row.get("difference_heavy_tailed") for row in rows.values()):
        show(tables.HEAVY_TAIL_NOTE)
    if overflowing := [name for name, row in rows.items() if row[profile.measure.key] is None]:
        show(f"The energy of {', '.join(overflowing)} overflows a float.")
