"""`tilemcast reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from tilemcast_agents.cli.output import show, show_table, tell
from tilemcast_agents.evaluation.tables import number_text
from tilemcast_agents.files import csv_text, must_be_writable, write_atomically, write_figure
from tilemcast_env.toolkit import figure_2a, figure_2b


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables and plots.")] = Path(
        "results/paper"
    ),
) -> None:
    """Compute the paper's Figures 2(a) and 2(b) exactly, as CSV and as plots."""
    from tilemcast_agents.evaluation import plots

    for file in ("figure_2a.csv", "figure_2a.png", "figure_2b.csv", "figure_2b.png"):
        must_be_writable(out / file)
    for name, title, compute, plot in (
        ("figure_2a", "mean energy a frame (J)", figure_2a, plots.figure_2a_plot),
        ("figure_2b", "highest safe rate (bit/s)", figure_2b, plots.figure_2b_plot),
    ):
        table = compute()
        rows = list(zip(*table.values(), strict=True))
        write_atomically(out / f"{name}.csv", csv_text(list(table), rows))
        write_figure(out / f"{name}.png", plot(table))
        show(f"{name}: {title}")
        show_table(list(table), ([number_text(value) for value in row] for row in rows))
        show("")
    tell(f"Wrote both figures as CSV and PNG to {out}")
