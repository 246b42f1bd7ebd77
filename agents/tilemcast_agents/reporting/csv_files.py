"""Results as CSV, in SI units and at full precision. A released column keeps its place."""

from collections.abc import Iterator, Sequence

import numpy as np

from tilemcast_agents.files import csv_text
from tilemcast_agents.reporting import quantities
from tilemcast_agents.reporting.quantities import SCORE, stored
from tilemcast_agents.reporting.table import Column, Table, columns_of
from tilemcast_agents.reporting.tables import present
from tilemcast_agents.reporting.units import value_text
from tilemcast_agents.results.records import Benchmarked, Curve, Report, Row, Suite
from tilemcast_agents.scoring.benchmark import Steps
from tilemcast_env.checks import is_number
from tilemcast_env.toolkit import TASKS

MARK = stored("heavy_tailed")


def table_csv(table: Table) -> str:
    """Each interval follows its mean. The marks of all but the score's come last."""
    columns: list[tuple[str, Sequence[object]]] = list(table.names.items())
    marks: list[tuple[str, Sequence[object]]] = []
    for quantity, cells, shows_interval, *_ in table.columns:
        columns.append((quantity.key, [cell.mean for cell in cells]))
        for index, end in enumerate(("low", "high") if shows_interval else ()):
            ends = [cell.ci95 and cell.ci95[index] for cell in cells]
            columns.append((f"{quantity.key}_ci95_{end}", ends))
        if shows_interval and quantity is not SCORE:
            marks.append((f"{quantity.key}_heavy_tailed", [cell.heavy_tailed for cell in cells]))
    header, values = zip(*columns, *marks, strict=True)
    return csv_text(header, zip(*values, strict=True))


def own_columns(lines: Sequence[tuple[Report, Row]]) -> list[Column]:
    has_versus = any(report.versus is not None for report, _ in lines)
    return columns_of(lines, quantities.own_measures((row for _, row in lines), has_versus), True)


def result_csv(result: Benchmarked) -> str:
    """A line for each policy in each report."""
    first, (heads, places) = result.all_reports[0], _places(result)
    names, lines = [], []
    for place, report in zip(places, result.all_reports, strict=True):
        for name, row in (report.rows if isinstance(result, Curve) else report.policies).items():
            names.append([*place, name])
            lines.append((report, row))
    figures = quantities.figures_of(first.profile)
    differences = [stored("difference"), stored("score_difference")] if first.versus else []
    columns = columns_of(lines, [SCORE], True)
    if isinstance(result, Curve):
        columns += columns_of(
            lines, [figures.pop(first.profile.measure.key), *differences[:1]], True
        )
        columns += columns_of(lines, [*map(stored, figures), MARK])
    else:
        columns += columns_of(lines, [*map(stored, figures), MARK])
        columns += columns_of(lines, differences, True)
        columns += columns_of(lines, present(first.policies.values(), quantities.OF_SOME_ROWS))
    by_head = zip([*heads, "policy"], zip(*names, strict=True), strict=True)
    return table_csv(Table(dict(by_head), columns + own_columns(lines)))


def summary_csv(suite: Suite) -> str:
    """A line for each policy over all scenarios."""
    rows = suite.summary.values()
    lines = [(suite.all_reports[0], row) for row in rows]
    columns = columns_of(lines, [SCORE], True)
    columns += columns_of(lines, [*quantities.OF_A_SUMMARY, MARK])
    columns += columns_of(lines, present(rows, quantities.OF_SOME_ROWS)) + own_columns(lines)
    columns += columns_of(lines, [stored("score_difference")] if suite.versus else [], True)
    return table_csv(Table({"policy": list(suite.summary)}, columns))


def steps_csv(result: Benchmarked, steps: Steps) -> str:
    """A line for each step. A scheme that needs no env has no reward, and few of the infos."""
    types = {"reward": float} | TASKS[result.all_reports[0].task].rules.info_types
    heads, places = _places(result)

    def rows() -> Iterator[list[object]]:
        for place, by_policy in zip(places, steps, strict=True):
            for name, rollouts in by_policy.items():
                played = rollouts["played"].nonzero()
                columns = [
                    rollouts[key][played].astype(kind)
                    if key in rollouts
                    else np.full(len(played[0]), None)
                    for key, kind in types.items()
                ]
                for row in zip(*(column.tolist() for column in (*played, *columns)), strict=True):
                    yield [*place, name, *row]

    return csv_text([*heads, "policy", "episode", "step", *types], rows())


def _places(result: Benchmarked) -> tuple[list[str], list[list[object]]]:
    """The head of the column that tells a result's reports apart, if any, and each one's cell."""
    if isinstance(result, Suite):
        return ["scenario"], [[name] for name in result.reports]
    if isinstance(result, Curve):
        return [result.field], [[v if is_number(v) else value_text(v)] for v in result.values]
    return [], [[]]
