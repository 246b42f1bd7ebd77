"""A sweep's cells, gathered into what `benchmark` gives for each task and scenario or suite."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tilemcast_agents.reporting.tables import places
from tilemcast_agents.reporting.units import value_text
from tilemcast_agents.results.records import (
    Benchmarked,
    CellResult,
    Report,
    Row,
    Searched,
    Sweep,
)
from tilemcast_agents.scoring.reports import make_curve, make_report
from tilemcast_agents.scoring.summary import make_suite, rank
from tilemcast_agents.sweeps.cell import SweepCell

Finished = tuple[SweepCell, CellResult]
_OF_TRAINING = {"steps", "curve", "training_cpu_s"}


def gathered(finished: Sequence[Finished]) -> Sweep:
    groups: dict[tuple[str, str], dict[str, list[Finished]]] = {}
    for cell, result in finished:
        by_point = groups.setdefault((cell.setup.task, cell.scenario_name), {})
        by_point.setdefault(repr(cell.point), []).append((cell, result))
    results, search = {}, []
    for (task, place), by_point in groups.items():
        points = list(by_point.values())
        first = points[0][0][0]
        made = [_report(cells, member) for cells in points for member in first.suite or [None]]
        reports = [report for report, _ in made]
        whole: Benchmarked = reports[0]
        if first.suite:
            whole = make_suite(place, dict(zip(first.suite, reports, strict=True)))
        elif first.point:
            values = [cell.point[1] for (cell, _), *_ in points if cell.point]
            whole = make_curve(first.point[0], values, reports)
        results[f"{task} on {place}"] = whole
        for (title, _), (_, tried) in zip(places(whole, place, in_si=True), made, strict=True):
            search += [Searched(task=task, scenario=title, **one) for one in tried]
    return Sweep(results=results, search=search)


def _report(cells: Sequence[Finished], member: str | None) -> tuple[Report, list[dict[str, Any]]]:
    """The report on one scenario, best row first, and the settings that searches tried there.

    `member` is the scenario's name within a suite. Of a search, only the chosen settings count.
    """
    scores = [result if member is None else result.reports[member] for _, result in cells]
    by_settings: dict[str, dict[str, list[Row]]] = {}
    for (cell, result), own in zip(cells, scores, strict=True):
        settings = _searched_text(cell)
        for name, row in own.policies.items():
            runs = by_settings.setdefault(cell.row_name or name, {}).setdefault(settings, [])
            runs.append(_with_facts_of(result, row))
    rows: dict[str, Row | list[Row]] = {}
    tried, choices, chosen = [], [], {}
    for name, candidates in by_settings.items():
        tuning = {settings: _tuning_score(runs) for settings, runs in candidates.items()}
        best = chosen[name] = sorted(tuning, key=lambda settings: rank(tuning[settings]))[-1]
        tried += [
            {
                "policy": name,
                "settings": settings,
                "tuning_score": score,
                "chosen": settings == best,
            }
            for settings, score in tuning.items()
            if settings
        ]
        choices += [_choice_note(name, best, tuning)] if best else []
        rows[name] = candidates[best] if candidates[best][0].curve else candidates[best][0]
    notes = [
        note
        for (cell, _), own in zip(cells, scores, strict=True)
        if _searched_text(cell) == chosen.get(cell.row_name or "", "")
        for note in own.notes
    ] + choices
    first = cells[0][0]
    setup = first.setup if first.suite is None or member is None else first.suite[member]
    ceiling = next((one.causal_ceiling for one in scores if one.causal_ceiling), None)
    report = make_report(setup, first.episodes, first.evaluation_seed, rows, notes, ceiling)
    best_first = sorted(report.policies.items(), key=lambda item: -rank(item[1].score))
    versions = _versions([result.versions for _, result in cells])
    return report.but(policies=dict(best_first), versions=versions), tried


def _searched_text(cell: SweepCell) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in cell.searched.items())


def _choice_note(name: str, best: str, tuning: Mapping[str, float | None]) -> str:
    if tuning[best] is None:
        return f"{name} has no score on tuning seeds to choose by, and shows only {best}"
    if (tied := list(tuning.values()).count(tuning[best])) > 1:  # as when all keep their parent
        return f"on tuning seeds, {tied} of {name}'s settings tie, and it shows only {best}"
    return f"on tuning seeds, {name} chose {best}"


def _with_facts_of(result: CellResult, row: Row) -> Row:
    facts = result.model_dump(include=_OF_TRAINING, exclude_unset=True)
    if "frame_ratio_percentiles" in row.model_fields_set:
        facts["frame_ratio_p99"] = (row.value("frame_ratio_percentiles") or {}).get("99")
    return row.but(**facts)


def _tuning_score(runs: Sequence[Row]) -> float | None:
    scores = [run.curve[-1][1] for run in runs if run.curve]
    return float(np.mean(scores)) if scores and None not in scores else None


def _versions(of_cells: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Those that computed the cells. Where they differ, all are listed."""
    names = dict.fromkeys(name for one in of_cells for name in one)
    return {
        name: ", ".join(sorted({one[name] for one in of_cells if name in one})) for name in names
    }
