"""`tilemcast benchmark`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import tell
from tilemcast_agents.files import json_text
from tilemcast_agents.reporting import tables
from tilemcast_agents.reporting.text import show_tables
from tilemcast_agents.seeds import DEFAULT_EPISODES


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
        int | None,
        typer.Option(help="With --suite: pad your own policies' envs to this many viewers."),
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
        typer.Option(metavar="NAME", help="Show each policy's paired difference from this one."),
    ] = None,
    measure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=module:function",
            help="Your own metric: a function from an episode's record to a number. Repeatable.",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=A,B,C", help="A curve: score at each value of a scenario field."
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write JSON, CSV, LaTeX and figures here.")
    ] = None,
    per_step: Annotated[
        bool,
        typer.Option("--per-step", help="With --out: also write steps.csv, a row for each step."),
    ] = False,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Score policies on the same episodes as the oracle and the heuristic baselines.

    A score of 0 is the task's baseline, and 1 its oracle.

    Example: tilemcast benchmark --task energy --policy pretrained --out results/energy
    """
    from tilemcast_agents.reporting import notes, outputs
    from tilemcast_agents.scoring.benchmark import score_policies

    folder = outputs.checked_folder(out, per_step)
    result, steps = score_policies(
        options.parsed_policies(policy or ()),
        task=task,
        scenario=scenario,
        suite=suite,
        max_viewers=max_viewers,
        episodes=episodes,
        seed=seed,
        modes=(action, action_scale),
        versus=versus,
        measures=options.parsed_measures(measure or ()),
        vary=options.parsed_axis(vary) if vary else None,
        keeps_steps=per_step,
        overrides=overrides,
    )
    notes.log_notes(result, as_flags=True)
    if as_json:
        print(json_text(result.to_json()), end="")
    else:
        show_tables(tables.benchmark_tables(result, scenario or "cell"))
    if folder is not None:  # after the table, which a full disk then cannot cost
        written = outputs.write_outputs(folder, result, steps)
        tell(f"Wrote {', '.join(path.name for path in written)} to {out}")
