"""A sweep's cells, gathered into a benchmark's report for each task and scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tilemcast_agents.evaluation.evaluator import report_heading
from tilemcast_agents.evaluation.rows import Report, Row, learner_row
from tilemcast_agents.evaluation.summary import curve_result, suite_result
from tilemcast_agents.evaluation.tables import value_text
from tilemcast_agents.sweeps.cell import SweepCell

Finished = tuple[SweepCell, Mapping[str, Any]]
_OF_TRAINING = ("steps", "curve", "training_cpu_s")


class Choice(NamedTuple):
    """One combination of settings in a search."""

    policy: str
    settings: str
    tuning_score: float | None
    is_chosen: bool


@dataclass(frozen=True)
class Leaderboard:
    """The report's rows are best first. Of a search, it holds only the chosen combination."""

    place: str  # the scenario or the suite, as the sweep's file names it
    point: tuple[str, Any] | None
    member: str | None  # the scenario's name within a suite
    report: Report
    tried: list[Choice]

    @property
    def title(self) -> str:
        if self.point is None:
            return self.place if self.member is None else f"{self.place}: {self.member}"
        return f"{self.place}, {self.point[0]} = {value_text(self.point[1])}"


def leaderboards(results: Sequence[Finished]) -> list[Leaderboard]:
    by_place: dict[tuple[str | None, ...], list[Finished]] = {}
    for cell, result in results:
        for member, part in result.get("reports", {None: {}}).items():
            place = (member, cell.setup.task, cell.scenario_name, repr(cell.point))
            by_place.setdefault(place, []).append((cell, {**result, **part}))
    return [_leaderboard(place[0], finished) for place, finished in by_place.items()]


def benchmarks(boards: Sequence[Leaderboard]) -> dict[tuple[str, str], Mapping[str, Any]]:
    """For each task and place, what `benchmark` would return: a report, a curve or a suite's."""
    groups: dict[tuple[str, str], list[Leaderboard]] = {}
    for board in boards:
        groups.setdefault((board.report["task"], board.place), []).append(board)
    return {key: _benchmark(group) for key, group in groups.items()}


def _benchmark(boards: Sequence[Leaderboard]) -> Mapping[str, Any]:
    first = boards[0]
    if first.member is not None:
        return suite_result(first.place, {str(board.member): board.report for board in boards})
    if first.point is None:
        return first.report
    values = [board.point[1] for board in boards if board.point]
    return curve_result(first.point[0], values, [board.report for board in boards])


def _leaderboard(member: str | None, results: Sequence[Finished]) -> Leaderboard:
    first, rows, tried = results[0][0], {}, []
    for name, by_settings in _rows_by_settings(results).items():
        # A search's choice sees tuning scores alone.
        scores = {settings: _tuning_score(seeds) for settings, seeds in by_settings.items()}
        chosen = sorted(scores, key=lambda settings: _or_lowest(scores[settings]))[-1]
        tried += [Choice(name, one, scores[one], one == chosen) for one in scores if one]
        seeds = by_settings[chosen]
        rows[name] = (
            learner_row(first.setup.task, seeds) if "training_cpu_s" in seeds[0] else seeds[0]
        )
    notes = [note for _, result in results for note in result.get("notes", ())]
    notes += [
        f"on tuning seeds, {one.policy} chose {one.settings}" for one in tried if one.is_chosen
    ]
    ceilings = (result.get("causal_ceiling") for _, result in results)
    setup = first.setup if first.suite is None or member is None else first.suite[member]
    report = report_heading(setup, first.episodes, first.evaluation_seed) | {
        "notes": list(dict.fromkeys(notes)),
        "versus": None,
        "causal_ceiling": next(filter(None, ceilings), None),
        "policies": dict(sorted(rows.items(), key=lambda item: -_or_lowest(item[1]["score"]))),
    }
    return Leaderboard(first.scenario_name, first.point, member, report, tried)


def _rows_by_settings(results: Sequence[Finished]) -> dict[str, dict[str, list[Row]]]:
    """For each policy and each combination of searched settings, a row for each training seed."""
    found: dict[str, dict[str, list[Row]]] = {}
    for cell, result in results:
        settings = ", ".join(f"{key} = {value_text(value)}" for key, value in cell.searched.items())
        for name, row in result["policies"].items():
            name = cell.row_name or name
            more = {key: result[key] for key in _OF_TRAINING if key in result}
            if "frame_ratio_percentiles" in row:
                more["frame_ratio_p99"] = (row["frame_ratio_percentiles"] or {}).get("99")
            found.setdefault(name, {}).setdefault(settings, []).append(row | more)
    return found


def _tuning_score(by_seed: Sequence[Row]) -> float | None:
    scores = [row["curve"][-1][1] for row in by_seed if "curve" in row]
    return float(np.mean(scores)) if scores and None not in scores else None


def _or_lowest(score: float | None) -> float:
    return -np.inf if score is None else score
