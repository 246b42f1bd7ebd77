"""What a figure or a table shows of a result: which rows, under which labels, and which y."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tilemcast_agents.reporting import quantities
from tilemcast_agents.reporting.quantities import RATIO, SCORE, Quantity
from tilemcast_agents.reporting.table import columns_of
from tilemcast_agents.reporting.tables import compared, present
from tilemcast_agents.reporting.units import RELATIVE, Unit, unit_for
from tilemcast_agents.results.records import Benchmarked, Curve, Estimate, Report, Row, Suite
from tilemcast_env.toolkit import Bools, Floats

Rows = Mapping[str, str] | Iterable[str] | None
LEARNING_CURVE = "learning_curve"
# Beyond these a policy is hopeless, and would squeeze all others into a corner.
LOWEST_SCORE, _HIGHEST_RATIO = -1.0, 100.0


class MathLabel(str):
    """A label whose parts between dollar signs are mathematics. Any other label is plain text."""


class Series(NamedTuple):
    """One row's y in each report. `points` has its means, lows and highs; NaN where missing."""

    name: str
    label: str
    rows: list[Row | None]
    cells: list[Estimate]
    points: Floats

    @property
    def mean(self) -> Floats:
        means: Floats = self.points[0]
        return means

    @property
    def seeds(self) -> int:
        return max((row.seeds for row in self.rows if row), default=0)


@dataclass(frozen=True)
class Selection:
    """Rows and a y of one result. `chosen` maps names to labels, unless the user chose no rows."""

    result: Benchmarked
    chosen: Mapping[str, str] | None
    y: Quantity

    @property
    def reports(self) -> list[Report]:
        return self.result.all_reports

    @property
    def labels(self) -> dict[str, str]:
        names = row_names([self.result])
        if self.chosen is None:
            return {name: name for name in names}
        return {name: label for name, label in self.chosen.items() if name in names}

    @cached_property
    def unit(self) -> Unit:
        return unit_for(self.y.unit, (cell.mean for one in self.series for cell in one.cells))

    @property
    def title(self) -> str:
        return self.unit.titled(self.y.paper_title)

    @property
    def is_cost(self) -> bool:
        """Whether y is an energy or its ratio, which are positive and span many decades."""
        measure = self.reports[0].profile.measure
        return measure.lower_is_better and self.y.key in (measure.key, RATIO.key)

    @cached_property
    def series(self) -> list[Series]:
        found = []
        for name, label in self.labels.items():
            rows = [report.rows.get(name) for report in self.reports]
            cells = columns_of(list(zip(self.reports, rows, strict=True)), [self.y])[0].cells
            points = np.array([[one.mean, *(one.ci95 or (None, None))] for one in cells], float).T
            points[~np.isfinite(points)] = np.nan
            found.append(Series(name, label, rows, cells, points))
        return found

    def on_scale(self) -> dict[str, Bools]:
        """For each row, the points that the axis must hold: all, if the user chose the rows."""
        present = {one.name: ~np.isnan(one.mean) for one in self.series}
        if self.chosen is not None:
            return present
        near = {one.name: present[one.name] & ~self._is_hopeless(one) for one in self.series}
        means = np.concatenate([one.mean[near[one.name]] for one in self.series])
        if self.is_cost or not means.size:
            return near if means.size else present
        middle, span = (means.min() + means.max()) / 2, np.ptp(means)
        return {one.name: near[one.name] | (abs(one.mean - middle) <= span) for one in self.series}

    def _is_hopeless(self, series: Series) -> Bools:
        key = RATIO.key if self.is_cost else SCORE.key
        values = np.array([row and row.value(key) for row in series.rows], float)
        return values > _HIGHEST_RATIO if self.is_cost else values < LOWEST_SCORE


def labels_of(parts: Mapping[str, Benchmarked], rows: Rows, math: bool) -> Mapping[str, str] | None:
    """The label of each row that the user chose, by name."""
    chosen = None if rows is None else _labels(rows, row_names(parts.values()))
    if math and chosen is None:
        raise ValueError("math (--math) is for the labels that rows (--row) gives")
    return chosen and {name: MathLabel(text) if math else text for name, text in chosen.items()}


def selections(
    parts: Mapping[str, Benchmarked], chosen: Mapping[str, str] | None, y: str | None
) -> dict[str, Selection]:
    """A selection for each title. A part of a sweep with none of the chosen rows is left out."""
    choices = {name: one for result in parts.values() for name, one in _ys(result).items()}
    found = {}
    for title, result in parts.items():
        shown = (choices | _ys(result))[known("y", y or _default_y(result), list(choices))]
        if (selection := Selection(result, chosen, shown)).labels:
            found[title] = selection
    every_mean = (one.mean for selection in found.values() for one in selection.series)
    if (y or chosen) and all(np.isnan(mean).all() for mean in every_mean):
        name = y or _default_y(next(iter(found.values())).result)
        raise ValueError(f"none of these rows has a value of {name!r}. Choose other rows or y")
    return found


def row_names(results: Iterable[Benchmarked]) -> list[str]:
    reports = (report for result in results for report in result.all_reports)
    return list(dict.fromkeys(name for report in reports for name in report.rows))


def known(kind: str, name: object, names: Sequence[str]) -> str:
    """`name`, if it is one of a user's own names. A guess at a wrong one ignores capitals."""
    if isinstance(name, str) and name in names:
        return name
    folded = {one.casefold(): one for one in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    guess = f"Did you mean {folded[close[0]]!r}? " if close else ""
    raise ValueError(f"unknown {kind} {name!r}. {guess}Choose from: {', '.join(names)}")


def _labels(rows: object, names: Sequence[str]) -> dict[str, str]:
    if not isinstance(rows, Iterable) or isinstance(rows, set | frozenset):
        raise ValueError(f"rows must list names, or map them to labels, not {rows!r:.80}")
    given = [known("row", name, names) for name in ([rows] if isinstance(rows, str) else rows)]
    labels = [rows[name] for name in given] if isinstance(rows, Mapping) else given
    if not labels or not all(isinstance(label, str) for label in labels):
        raise ValueError(f"rows needs a row or more, and text for each label, not {rows!r:.80}")
    for twice in (label for label in labels if labels.count(label) > 1):
        raise ValueError(f"two rows would both read {twice!r}")
    return dict(zip(given, labels, strict=True))


def _ys(result: Benchmarked) -> dict[str, Quantity]:
    """What y can name. A user's measure named like a built-in word goes by its key."""
    profile = result.all_reports[0].profile
    rows = [row for report in result.all_reports for row in report.policies.values()]
    figures = quantities.figures_of(profile)
    first = {"score": SCORE, "measure": figures[profile.measure.key], "ratio": RATIO}
    further = [*quantities.OF_SOME_ROWS, quantities.DECISION_TIME]
    further += compared(result.all_reports[0], [])
    further.append(quantities.stored("score_difference", "difference in score", RELATIVE))
    found = first | figures | {one.key: one for one in present(rows, further)}
    for name in dict.fromkeys(name for row in rows for name in row.measures):
        own = quantities.own_measure(name, name)
        found[own.key if name in (*first, LEARNING_CURVE) else name] = own
    return found


def _default_y(result: Benchmarked) -> str:
    reports = result.all_reports
    has_scores = any(row.score is not None for one in reports for row in one.rows.values())
    if reports[0].profile.measure.lower_is_better and not isinstance(result, Suite):
        return "ratio" if all("oracle" in report.policies for report in reports) else "measure"
    return "score" if has_scores and not isinstance(result, Curve) else "measure"
