"""`tilemcast train`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.evaluation.tables import score_text
from tilemcast_agents.extras import require_extra
from tilemcast_agents.files import write_figure
from tilemcast_agents.runs import load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import BUILT_IN

_ALGO_HELP = (
    "ppo, a2c, sac, td3 or dqn, tuned; or stock-ppo and so on, with the library's defaults."
)


@options.with_scenario_fields
def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder of the run.")],
    task: options.Task = None,
    scenario: Annotated[
        str | None,
        typer.Option(help=options.SCENARIO_HELP, show_default="cell", rich_help_panel="Scenario"),
    ] = None,
    algo: Annotated[str | None, typer.Option(help=_ALGO_HELP, show_default="ppo")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Env steps.", show_default="the preset's")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed.", show_default="0")] = None,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Change the preset, as in n_epochs=4. Repeatable."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with a stopped run.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run there.")] = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Train an agent with Stable-Baselines3 and save the run."""
    require_extra("agents", "tilemcast train")
    from tilemcast_agents.evaluation.plots import learning_curve_plot
    from tilemcast_agents.training.train import train as train_run

    columns = (BarColumn(), MofNCompleteColumn(), TextColumn("score {task.fields[score]}"))
    bar = Progress("training", *columns, TimeRemainingColumn(), console=Console(stderr=True))

    def advance(done: int, total: int, score: float | None) -> None:
        if not bar.task_ids:
            bar.start()
            bar.add_task("", total=total, completed=done, score="")
        bar.update(bar.task_ids[0], completed=done, score=score_text(score))

    try:
        folder = train_run(
            out,
            task=task,
            scenario=scenario,
            algo=algo,
            steps=steps,
            seed=seed,
            action=action,
            action_scale=action_scale,
            settings=options.parsed_changes(setting) or None,
            resume=resume,
            overwrite=overwrite,
            progress=advance,
            **overrides,
        )
    except KeyboardInterrupt:
        tell(f"Stopped. Go on with: tilemcast train --out {shlex.quote(str(out))} --resume")
        raise typer.Exit(130) from None
    finally:
        if bar.task_ids:
            bar.stop()
    record = load_run(folder).record
    write_figure(folder / "learning_curve.png", learning_curve_plot(record))
    show(f"Saved {folder}. Its score on tuning seeds is {score_text(record.curve[-1][1])}.")
    # A bare name such as `cell` or `oracle` would be taken for the built-in one.
    built_in = {*BUILT_IN, "oracle", "random", "pretrained", *PROFILES[record.task].references}
    path = f"./{folder}" if str(folder) in built_in else str(folder)
    command = ["tilemcast", "benchmark", "--policy", path, "--scenario", path]
    show(f"Next: {shlex.join(command)}")
