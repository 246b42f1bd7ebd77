"""The one model of a table. The console, Markdown, CSV and LaTeX each only write it out."""

from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tilemcast_agents.reporting.quantities import Quantity
from tilemcast_agents.reporting.units import LOWEST_SCORE_SHOWN, RELATIVE, Unit, unit_for
from tilemcast_agents.results.records import Estimate, Report, Row

Line = tuple[Report, Row | None]
"""What one line of a table is about: a row, and the report that it belongs to."""


class Column(NamedTuple):
    """One quantity's values in SI units.

    A *grid* is a table of one quantity, in which `place` names each column's scenario or value.
    `hopeless` holds the indices of the lines that score below `LOWEST_SCORE_SHOWN`.
    """

    quantity: Quantity
    cells: list[Estimate]
    shows_interval: bool = False
    place: str | None = None
    hopeless: Container[int] = ()


class Cell(NamedTuple):
    """What a reader sees. A cell that is no number holds a user's text."""

    text: str
    is_number: bool = False
    is_marked: bool = False


class Table(NamedTuple):
    """Columns of numbers, beside the names of their lines.

    Attributes:
        names: what names each line, such as its policy, by the head of that column.
        notes: sentences about this table.
        legend: sentences that hold for any table, and so stand once below several.
    """

    names: Mapping[str, Sequence[Any]]
    columns: Sequence[Column]
    title: str = ""
    notes: Sequence[str] = ()
    legend: Sequence[str] = ()

    def unit(self, quantity: Quantity) -> Unit:
        """The one unit in which all columns of this quantity are shown."""
        cells = (cell for one in self.columns if one.quantity == quantity for cell in one.cells)
        return unit_for(quantity.unit, (c.mean for c in cells if not isinstance(c.mean, str)))

    def shown(self, column: Column) -> tuple[list[Cell], list[Cell]]:
        """A column's means and intervals. Where those are not shown, the means bear the marks."""
        unit, means, intervals = self.unit(column.quantity), [], []
        for line, cell in enumerate(column.cells):
            if not (column.shows_interval or column.quantity.unit == RELATIVE):
                cell = Estimate(cell.mean)  # the same digits in all lines, so that they compare
            if isinstance(cell.mean, str):  # such as the name of the worst scenario
                means.append(Cell(cell.mean))
                continue
            mean, interval, is_marked = unit.texts(cell, line in column.hopeless)
            means.append(Cell(mean, True, is_marked and not column.shows_interval))
            intervals.append(Cell(interval, True, is_marked))
        return means, intervals

    def lines(self, is_for_paper: bool = False) -> list[Sequence[Cell]]:
        """The header and the lines, with each interval in a column of its own."""
        columns = [[Cell(head), *map(Cell, own)] for head, own in self.names.items()]
        for column in self.columns:
            quantity, (means, intervals) = column.quantity, self.shown(column)
            title = quantity.paper_title if is_for_paper else quantity.title
            columns.append([Cell(column.place or self.unit(quantity).titled(title)), *means])
            if column.shows_interval and any(cell.ci95 for cell in column.cells):
                columns.append([Cell("95% interval"), *intervals])
        return list(zip(*columns, strict=True))


def columns_of(
    lines: Sequence[Line], quantities: Iterable[Quantity], shows_intervals: bool = False
) -> list[Column]:
    """A column for each quantity. A line without a row is empty."""
    scores = (row and row.score for _, row in lines)
    hopeless = {line for line, score in enumerate(scores) if (score or 0) < LOWEST_SCORE_SHOWN}
    columns = []
    for quantity in quantities:
        cells = [Estimate() if row is None else quantity.of(report, row) for report, row in lines]
        columns.append(Column(quantity, cells, shows_intervals, hopeless=hopeless))
    return columns
