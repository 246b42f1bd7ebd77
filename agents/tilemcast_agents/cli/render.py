"""`tilemcast render`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from tilemcast_agents.cli import options
from tilemcast_agents.cli.output import tell
from tilemcast_agents.files import must_be_writable
from tilemcast_agents.playing.setup import make_setup, suite_setups
from tilemcast_agents.tasks.table import PROFILES


@options.with_scenario_fields
def render(
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="An episode as .gif, or a step as .png, .pdf or .svg."),
    ],
    policy: Annotated[
        str | None,
        typer.Option(
            metavar="[NAME=]POLICY", help=options.POLICY_HELP, show_default="the task's baseline"
        ),
    ] = None,
    task: options.Task = None,
    scenario: options.OptionalScenario = None,
    suite: Annotated[
        str | None,
        typer.Option(metavar="NAME|PATH", help="A suite, in which --scenario names one scenario."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Picks the episode.")] = 0,
    action: options.Action = None,
    action_scale: options.ActionScale = None,
    step: Annotated[
        int | None,
        typer.Option(
            help="The step that a still shows; -1 is the last.",
            show_default="0, or for multi_quality -1",
        ),
    ] = None,
    fps: Annotated[
        float | None, typer.Option(help="Steps a second in a GIF.", show_default="4")
    ] = None,
    *,
    overrides: dict[str, Any],
) -> None:
    """Draw what a policy sends, above what the oracle sends, as a picture or a GIF.

    Example: tilemcast render --policy pretrained --frames 20 --out episode.gif
    """
    from tilemcast_agents.reporting.replay import EpisodePictures
    from tilemcast_agents.reporting.selection import known

    kind = out.suffix.lower()
    if kind not in (".gif", ".png", ".pdf", ".svg"):
        raise ValueError(f"--out must end in .pdf, .svg, .gif or .png, not {out.name!r}")
    must_be_writable(out)
    if suite is None:
        setup = make_setup(task, scenario or "cell", action, action_scale, overrides)
    else:
        setups = suite_setups(task, suite, action, action_scale, overrides)
        setup = setups[known("scenario", scenario or next(iter(setups)), list(setups))]
    [(label, played)] = options.parsed_policies([policy or PROFILES[setup.task].baseline]).items()
    if not isinstance(played, str):
        raise ValueError(f"render draws one policy, and {policy!r} names {len(played)}")
    replay = EpisodePictures(setup, played, label, seed)
    for name, given in (("action", action), ("action_scale", action_scale)):
        if given is not None and given != (own := getattr(replay.spec.setup.explicit(), name)):
            problem = f"--{name.replace('_', '-')} changes nothing"
            warnings.warn(f"{problem}: {label} plays with {name}={own!r}", stacklevel=1)
    idle_flag, idle_value = ("--step", step) if kind == ".gif" else ("--fps", fps)
    if idle_value is not None:
        warnings.warn(f"{idle_flag} changes nothing in a {kind} file", stacklevel=1)
    if kind == ".gif":
        replay.write_gif(out, 4.0 if fps is None else fps)
    else:
        replay.write_still(out, step)
    tell(f"Wrote {out}")
