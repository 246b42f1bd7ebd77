"""The one model of a table. The console, Markdown, CSV and LaTeX each only write it out."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from tilemcast_agents.reporting.quantities import Quantity
from tilemcast_agents.reporting.units import RELATIVE, Unit, unit_for
from tilemcast_agents.results.records import Estimate, Report, Row

Line = tuple[Report, Row | None]
"""What one line of a table is about: a row, and the report that it belongs to."""


class Column(NamedTuple):
    """One quantity's values in SI units. In a grid, `place` names its scenario or value."""

    quantity: Quantity
    cells: list[Estimate]
    shows_interval: bool = False
    place: str | None = None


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
        """A column's means and its intervals. In a grid without intervals, means bear the marks."""
        unit, means, intervals = self.unit(column.quantity), [], []
        marks_means = column.place is not None and not column.shows_interval
        for cell in column.cells:
            if not (column.shows_interval or column.quantity.unit == RELATIVE):
                cell = Estimate(cell.mean)  # the same digits in all lines, so that they compare
            is_number = not isinstance(cell.mean, str)
            mean, interval, is_marked = unit.texts(cell) if is_number else (cell.mean, "-", False)
            means.append(Cell(str(mean), is_number, is_marked and marks_means))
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
    return [
        Column(
            quantity,
            [Estimate() if row is None else quantity.of(report, row) for report, row in lines],
            shows_intervals,
        )
        for quantity in quantities
    ]
