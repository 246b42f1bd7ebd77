"""Which tables a result has for people: on the console, in Markdown and in a paper."""

from collections.abc import Iterable, Mapping, Sequence

from tilemcast_agents.reporting import quantities
from tilemcast_agents.reporting.quantities import SCORE, Quantity, stored
from tilemcast_agents.reporting.table import Column, Line, Table, columns_of
from tilemcast_agents.reporting.units import RELATIVE, field_texts, si_unit, value_text
from tilemcast_agents.results.records import CEILING_NAME, Benchmarked, Curve, Report, Row, Suite
from tilemcast_env.toolkit import PATH_FIELDS

_CEILING = f"{CEILING_NAME} bounds the expected score of any policy that cannot see the future."
_LEARNERS = "A learner's interval is over its training seeds, without the luck of the episodes."
_MEASURES = "Your own measures are not scored, since no oracle optimises them."
_SUMMARY = (
    "The score is the interquartile mean over scenarios. A lead is the score less that of a "
    "scenario's best reference, and ahead, level and behind count scenarios by its paired interval."
)


def places(result: Benchmarked, title: str, in_si: bool = False) -> list[tuple[str, Report]]:
    """Each report of a result, under `title` and its own scenario or value."""
    titles = [title]
    if isinstance(result, Suite):
        titles = [f"{title}: {name}" for name in result.reports]
    elif isinstance(result, Curve):
        _, unit, texts = field_texts(result.field, result.values)
        values = map(value_text, result.values) if in_si else (f"{t} {unit.symbol}" for t in texts)
        titles = [f"{title}, {result.field} = {value}".strip() for value in values]
    return list(zip(titles, result.all_reports, strict=True))


def benchmark_tables(result: Benchmarked, scenario: str) -> list[Table]:
    """A table for each report; or for a suite, its scores by scenario and its summary."""
    first = result.all_reports[0]
    if isinstance(result, Suite):
        names = {name: name for report in result.all_reports for name in report.rows}
        title = f"{first.env_id} on the suite {result.suite}\n"
        title += f"{len(result.reports)} scenarios, {first.episodes} episodes of each"
        by_scenario = grid(result, SCORE, names, shows_intervals=False)
        return [
            by_scenario._replace(names={"score on": [*names]}, title=title),
            summary_table(result, ""),
        ]
    traces = (first.scenario.get(key) for key in PATH_FIELDS if key != getattr(result, "field", ""))
    title = ", ".join([f"{first.env_id} on {scenario}", *filter(None, traces)])
    return [report_table(report, place) for place, report in places(result, title)]


def report_table(report: Report, title: str) -> Table:
    """All that a report holds."""
    rows, profile = report.rows, report.profile
    lines = [(report, row) for row in rows.values()]
    figures = quantities.figures_of(profile).values()
    columns = columns_of(lines, [SCORE], True)
    columns += columns_of(lines, [stored(one.key, one.title, one.unit) for one in figures])
    columns += columns_of(lines, present(rows.values(), quantities.OF_SOME_ROWS))
    columns += columns_of(lines, compared(report, rows.values()), True)
    columns += columns_of(lines, present(rows.values(), [quantities.DECISION_TIME]))

    frames = profile.frames_an_episode(report.scenario["frames"])
    length = "one frame" if frames == 1 else f"{frames} frames"
    title += f"\n{report.scenario['viewers']} viewers, {report.episodes} episodes of {length}"
    notes = _scale_notes([report])
    if over := [name for name, row in rows.items() if row.value(profile.measure.key) is None]:
        notes.append(f"The energy of {', '.join(over)} overflows a float.")
    legend = [_CEILING] * bool(report.causal_ceiling)
    legend += [_LEARNERS] * any(row.seeds for row in rows.values())
    legend += [_MEASURES] * any(row.measures for row in rows.values())
    return Table({"policy": list(rows)}, columns, title, notes, legend)


def summary_table(suite: Suite, title: str) -> Table:
    """Each policy over all scenarios of a suite."""
    rows = suite.summary.values()
    lines = [(suite.all_reports[0], row) for row in rows]
    columns = columns_of(lines, [SCORE], True)
    columns += columns_of(
        lines, [*quantities.OF_A_SUMMARY, *present(rows, quantities.OF_SOME_ROWS)]
    )
    columns += columns_of(lines, compared(suite, rows), True)
    legend = [_SUMMARY] + [_MEASURES] * any(row.measures for row in rows)
    notes = _scale_notes(suite.all_reports)
    return Table({"policy": list(suite.summary)}, columns, title, notes, legend)


def grid(
    result: Curve | Suite, y: Quantity, labels: Mapping[str, str], shows_intervals: bool
) -> Table:
    """One quantity, with a column for each value of a curve or each scenario of a suite."""
    if isinstance(result, Curve):
        title, unit, heads = field_texts(result.field, result.values)
        corner = unit.titled(title)
    else:
        corner, heads = "Scenario", list(result.reports)
    columns: list[Column] = []
    for head, report in zip(heads, result.all_reports, strict=True):
        lines = [(report, report.rows.get(name)) for name in labels]
        columns.append(columns_of(lines, [y], shows_intervals)[0]._replace(place=head))
    return Table({corner: list(labels.values())}, columns)


def paper_table(
    result: Benchmarked, y: Quantity, labels: Mapping[str, str], is_y_chosen: bool
) -> Table:
    """The figure's y with its intervals; and unless the user chose y, a few more columns."""
    first = result.all_reports[0]
    if isinstance(result, Curve):
        return grid(result, y, labels, shows_intervals=True)
    if isinstance(result, Suite):
        if is_y_chosen or y is not SCORE or result.summary.keys().isdisjoint(labels):
            return grid(result, y, labels, shows_intervals=True)
        rows, beside = result.summary, [quantities.WORST, quantities.LEAD]
    else:
        rows = result.rows
        beside = [quantities.figures_of(first.profile)[first.profile.measure.key], SCORE]
    shown = {name: label for name, label in labels.items() if name in rows}
    lines: list[Line] = [(first, rows[name]) for name in shown]
    columns = columns_of(lines, [y], True)
    if not is_y_chosen:
        columns += columns_of(lines, [one for one in beside if one.key != y.key])
        columns += columns_of(lines, compared(result, rows.values(), labels), True)
    return Table({"Policy": list(shown.values())}, columns)


def present(rows: Iterable[Row], candidates: Sequence[Quantity]) -> list[Quantity]:
    """Those of the candidates that some row has."""
    keys = {key for row in rows for key in row.model_fields_set}
    return [quantity for quantity in candidates if quantity.key in keys]


def compared(
    result: Report | Suite, rows: Iterable[Row], labels: Mapping[str, str] | None = None
) -> list[Quantity]:
    """The paired difference from `versus`, if there is one, and the user's own measures."""
    own = quantities.own_measures(rows, result.versus is not None)
    if result.versus is None:
        return own
    other = (labels or {}).get(result.versus, result.versus)
    if isinstance(result, Suite):
        return [stored("score_difference", f"score less that of {other}", RELATIVE), *own]
    words, unit = si_unit(result.profile.measure.key)
    return [stored("difference", f"{words} less that of {other}", unit), *own]


def _scale_notes(reports: Sequence[Report]) -> list[str]:
    """What the scores mean, and with which actions they were earned."""
    baseline = reports[0].profile.baseline
    scale = f"A score of 0 is {baseline}, and 1 is the oracle."
    if not any(report.ends_of_scale for report in reports):
        scale = f"There is no score here: the oracle does not clearly lead {baseline}."
    by_mode: dict[str, list[str]] = {}
    for name, row in reports[0].policies.items():
        if row.action:
            by_mode.setdefault(row.action, []).append(name)
    modes = [f"{mode} for {', '.join(names)}" for mode, names in by_mode.items()]
    mode_note = f"The action mode is {'; '.join(modes if len(modes) > 1 else by_mode)}."
    return [scale, mode_note] if modes else [scale]
