"""`tilemcast reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.files import csv_text, must_be_writable, write_atomically, write_figure
from tilemcast_agents.reporting.quantities import stored
from tilemcast_agents.reporting.table import Column, Table
from tilemcast_agents.reporting.text import plain
from tilemcast_agents.results.records import Estimate
from tilemcast_env.toolkit import figure_2a, figure_2b


def reproduce(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables and plots.")] = Path(
        "results/paper"
    ),
) -> None:
    """Compute the paper's Figures 2(a) and 2(b) exactly, as CSV and as plots."""
    from tilemcast_agents.reporting import paper_plots

    for file in ("figure_2a.csv", "figure_2a.png", "figure_2b.csv", "figure_2b.png"):
        must_be_writable(out / file)
    for name, title, unit, compute, plot in (
        ("figure_2a", "mean energy a frame", "J", figure_2a, paper_plots.figure_2a_plot),
        ("figure_2b", "highest safe rate", "bit/s", figure_2b, paper_plots.figure_2b_plot),
    ):
        numbers = compute()
        write_atomically(
            out / f"{name}.csv", csv_text(list(numbers), zip(*numbers.values(), strict=True))
        )
        write_figure(out / f"{name}.png", plot(numbers))
        (across, places), *schemes = numbers.items()
        shown = stored(name, title, unit)
        columns = [Column(shown, list(map(Estimate, own)), place=key) for key, own in schemes]
        table = Table({across: [f"{place:.4g}" for place in places]}, columns)
        show(plain([table._replace(title=f"{name}: {table.unit(shown).titled(title)}")]) + "\n")
    tell(f"Wrote both figures as CSV and PNG to {out}")
