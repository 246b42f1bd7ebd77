"""`tilemcast plot`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from tilemcast_agents.cli.output import tell


def plot(
    result: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT",
            help="The --out folder or JSON file of a benchmark or a sweep; or folders of runs.",
        ),
    ],
    out: Annotated[
        list[Path],
        typer.Option(
            metavar="FILE", help="A figure as .pdf, .svg or .png, or a table as .tex. Repeatable."
        ),
    ],
    row: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LABEL]",
            help="A policy to show. Repeatable, in order.",
            show_default="all that are not far off the scale",
        ),
    ] = None,
    y: Annotated[
        str | None,
        typer.Option(
            "--y",
            metavar="score|measure|ratio|NAME",
            help="What to show. measure is the energy a frame or the return, and ratio is that "
            "over the oracle's. NAME is a key such as lost_frames, a --measure, or learning_curve.",
            show_default="what shows the differences best",
        ),
    ] = None,
    columns: Annotated[
        int | None,
        typer.Option(
            metavar="1|2",
            help="IEEE columns: 3.5 or 7.16 inches.",
            show_default="1, or 2 if needed",
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="TITLE", help="One result of a sweep, or one scenario of a suite."),
    ] = None,
    note: Annotated[
        bool, typer.Option(help="Put the note below the figure, or print it for your caption.")
    ] = True,
    math: Annotated[
        bool, typer.Option("--math", help="Typeset what stands between $ and $ in --row's labels.")
    ] = False,
) -> None:
    """Draw saved results as a figure or a LaTeX table for a paper.

    Example: tilemcast plot results/energy --row pretrained=Proposed --out figure.pdf
    """
    from tilemcast_agents.reporting.plot import parts_of
    from tilemcast_agents.reporting.plot import plot as draw
    from tilemcast_agents.reporting.selection import LEARNING_CURVE, row_names
    from tilemcast_agents.results.reading import read_result_or_runs

    saved = read_result_or_runs(result if result[1:] else result[0], y == LEARNING_CURVE)
    rows = _parsed_rows(row, row_names(parts_of(saved, part).values())) if row else None
    draw(saved, rows=rows, y=y, columns=columns, part=part, note=note, math=math, out=out)
    tell(f"Wrote {', '.join(map(str, out))}")


def _parsed_rows(given: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Labels by name. A name may itself hold "=", as the folder runs/lr=0.1 does."""
    labels: dict[str, str] = {}
    for text in given:
        fitting = [name for name in names if f"{text}=".startswith(f"{name}=")]
        name = max(fitting, key=len, default=text.partition("=")[0])
        if name in labels:
            raise ValueError(f"--row names {name!r} twice")
        labels[name] = text[len(name) + 1 :] or name
    return labels
