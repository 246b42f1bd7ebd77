"""`tilemcast train`."""

import atexit
import gc
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.extras import require_extra
from tilemcast_agents.files import command_text, must_be_writable
from tilemcast_agents.policies.trained import SHIPPED
from tilemcast_agents.progress import showing_progress
from tilemcast_agents.reporting.units import score_text
from tilemcast_agents.runs import CHECKPOINT_FILE, load_run
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import BUILT_IN, BUILT_IN_SUITES

_CURVE_FILE = "learning_curve.png"
_FROM_HELP = "Fine-tune: start from the weights of generalist, pretrained or a run's folder."
_ALGO_HELP = (
    "ppo, a2c, sac, td3 or dqn, tuned; or stock-ppo and so on, with the library's defaults."
)


@options.with_scenario_fields
def train(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to save the agent in.")],
    task: options.Task = None,
    scenario: options.OptionalScenario = None,
    suite: options.Suite = None,
    algo: Annotated[str | None, typer.Option(help=_ALGO_HELP, show_default="ppo")] = None,
    steps: Annotated[
        int | None, typer.Option(help="Env steps to train for.", show_default="by task and algo")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The training seed.", show_default="0")] = None,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A hyperparameter, as in n_epochs=4. Repeatable."),
    ] = None,
    start_from: Annotated[str | None, typer.Option("--from", help=_FROM_HELP)] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with a stopped run.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the run in --out.")
    ] = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Train an agent with Stable-Baselines3, and save it in a folder, which is called a run.

    Example: tilemcast train --task energy --out runs/ppo
    """
    require_extra("agents", "tilemcast train")
    from tilemcast_agents.reporting.plot import plot
    from tilemcast_agents.training.train import train as train_run

    atexit.register(gc.freeze)  # or Python spends a second on torch's objects as it exits
    must_be_writable(out.expanduser() / _CURVE_FILE)
    try:
        with showing_progress(is_long=True):
            folder = train_run(
                out,
                task=task,
                scenario=scenario,
                suite=suite,
                algo=algo,
                steps=steps,
                seed=seed,
                action=action,
                action_scale=action_scale,
                settings=options.parsed_changes(setting) or None,
                start_from=start_from,
                resume=resume,
                overwrite=overwrite,
                **overrides,
            )
    except KeyboardInterrupt:
        if (out.expanduser() / CHECKPOINT_FILE).exists():
            tell(f"Stopped. Go on with: tilemcast train --out {command_text(out)} --resume")
        else:
            tell("Stopped before training began.")
        raise typer.Exit(130) from None
    record = load_run(folder).record
    plot([folder], rows={str(folder): record.algo}, out=folder / _CURVE_FILE)
    if (score := record.curve[-1][1]) is None:
        show(f"Saved {folder}. It has no score on tuning seeds; the benchmark says why.")
    else:
        before = f", and its parent's {score_text(record.curve[0][1])}" if record.parent else ""
        show(f"Saved {folder}. Its score on tuning seeds is {score_text(score)}{before}.")
    # A bare name such as `cell` or `oracle` would be taken for the built-in one.
    built_in = {
        *BUILT_IN,
        *BUILT_IN_SUITES,
        "oracle",
        "random",
        *SHIPPED,
        *PROFILES[record.task].references,
    }
    path = f"./{folder}" if str(folder) in built_in else str(folder)
    command = [
        "tilemcast",
        "benchmark",
        "--policy",
        path,
        "--suite" if record.suite else "--scenario",
        path,
    ]
    show(f"Next: {command_text(*command)}")
