"""`tilemcast render`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import tell
from tilemcast_agents.episodes import make_setup
from tilemcast_agents.files import write_atomically
from tilemcast_agents.policies.loading import ZERO_SCORE


@options.with_scenario_fields
def render(
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="An episode as .gif, or a frame as .png.")
    ],
    policy: Annotated[
        str | None,
        typer.Option(help=options.POLICY_HELP, show_default="equal_per_tile, or constant"),
    ] = None,
    task: options.Task = "energy",
    scenario: options.Scenario = "cell",
    seed: Annotated[int, typer.Option(help="The env's seed.")] = 0,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    step: Annotated[int, typer.Option(help="The step that a PNG shows, from 0.")] = 0,
    fps: Annotated[float, typer.Option(help="Steps a second in a GIF.")] = 4.0,
    *,
    overrides: dict[str, Any],
) -> None:
    """Draw a policy at work, above the oracle."""
    from tilemcast_agents.evaluation import replay

    kind = out.suffix.lower()
    if kind not in (".gif", ".png"):
        raise ValueError(f"--out must end in .gif or .png, not {out.name!r}")
    setup = make_setup(task, scenario, action, action_scale, overrides)
    scenes = replay.scenes(setup, policy or ZERO_SCORE[task], seed)
    write_atomically(
        out, replay.gif_bytes(scenes, fps) if kind == ".gif" else replay.png_bytes(scenes, step)
    )
    tell(f"Wrote {out}")
