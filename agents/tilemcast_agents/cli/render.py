"""`tilemcast render`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import tell
from tilemcast_agents.files import write_atomically
from tilemcast_agents.playing.setup import make_setup
from tilemcast_agents.tasks.table import PROFILES


@options.with_scenario_fields
def render(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="An episode as .gif, or a frame as .png.")
    ],
    policy: Annotated[
        str | None,
        typer.Option(help=options.POLICY_HELP, show_default="the task's baseline"),
    ] = None,
    task: options.Task = None,
    scenario: options.Scenario = "cell",
    seed: Annotated[int, typer.Option(help="The env's seed.")] = 0,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    step: Annotated[
        int | None, typer.Option(help="The step that a PNG shows.", show_default="0, the first")
    ] = None,
    fps: Annotated[
        float | None, typer.Option(help="Steps a second in a GIF.", show_default="4")
    ] = None,
    *,
    overrides: dict[str, Any],
) -> None:
    """Draw a policy at work, above the oracle."""
    from tilemcast_agents.evaluation import replay

    kind = out.suffix.lower()
    if kind not in (".gif", ".png"):
        raise ValueError(f"--out must end in .gif or .png, not {out.name!r}")
    setup = make_setup(task, scenario, action, action_scale, overrides)
    episode = (setup, policy or PROFILES[setup.task].baseline, seed)
    idle_flag, idle_value = ("--step", step) if kind == ".gif" else ("--fps", fps)
    if idle_value is not None:
        warnings.warn(f"{idle_flag} changes nothing in a {kind} file", stacklevel=1)
    if kind == ".gif":
        write_atomically(out, replay.gif_bytes(*episode, 4.0 if fps is None else fps))
    else:
        write_atomically(out, replay.png_bytes(*episode, step or 0))
    tell(f"Wrote {out}")
