"""What a figure or a table shows of a result: which rows, under which labels, and which y."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tilemcast_agents.evaluation import statistics
from tilemcast_agents.evaluation.results import Result, reports_of
from tilemcast_agents.evaluation.rows import Report, Row, rows_of, with_measure_interval
from tilemcast_agents.tasks.profile import TaskProfile
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import Bools, Floats

Rows = Mapping[str, str] | Iterable[str] | None
BUILT_IN_YS = ("score", "measure", "ratio")
# Beyond these a policy is hopeless, and would squeeze all others into a corner.
LOWEST_SCORE, _HIGHEST_RATIO = -1.0, 100.0
_UNITS = {"_bps": "bit/s", "_hz": "Hz", "_deg_s": "deg/s", "_deg": "degrees", "_db": "dB"}
_UNITS |= {"_s": "s", "_j": "J", "_w": "W", "_m": "m", "_frames": "frames"}


class Series(NamedTuple):
    """One row's y and 95% interval in each report. What is missing is NaN, or an empty row."""

    name: str
    label: str
    rows: list[Row]
    mean: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Selection:
    """Of a report, a curve or a suite's result. `chosen` is None where the user chose no rows."""

    result: Result
    chosen: Mapping[str, str] | None
    y: str

    @cached_property
    def reports(self) -> list[Report]:
        return reports_of(self.result)

    @property
    def profile(self) -> TaskProfile:
        return PROFILES[self.reports[0]["task"]]

    @property
    def labels(self) -> dict[str, str]:
        names = row_names([self.result])
        if self.chosen is None:
            return {name: name for name in names}
        return {name: label for name, label in self.chosen.items() if name in names}

    @property
    def title(self) -> str:
        measure = self.profile.measure
        titles = {"score": "Score", "measure": capitalised(measure.title)}
        titles["ratio"] = f"{titles['measure'].partition(' (')[0]} relative to the oracle"
        return titles.get(self.y) or _own_ys([self.result])[self.y]

    @property
    def is_cost(self) -> bool:
        """Whether y is an energy or its ratio, which are positive and span many decades."""
        return self.profile.measure.lower_is_better and self.y in ("measure", "ratio")

    @cached_property
    def series(self) -> list[Series]:
        found, own = [], _own_ys([self.result]).get(self.y)
        for name, label in self.labels.items():
            rows = [rows_of(report).get(name, {}) for report in self.reports]
            estimates = []
            for report, row in zip(self.reports, rows, strict=True):
                mean, interval = _estimate(report, row, self.y, own)
                estimates.append([mean, *(interval or (None, None))])
            values = np.array(estimates, float).T
            rows = [
                row and {**row, "heavy_tailed": _is_heavy_tailed(report, row, self.y, own)}
                for report, row in zip(self.reports, rows, strict=True)
            ]
            found.append(Series(name, label, rows, *np.where(np.isfinite(values), values, np.nan)))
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
        if self.is_cost:
            ratios = [_ratio(*pair) for pair in zip(self.reports, series.rows, strict=True)]
            return np.array(ratios, float) > _HIGHEST_RATIO
        return np.array([row.get("score") for row in series.rows], float) < LOWEST_SCORE


def selections(parts: Mapping[str, Result], rows: Rows, y: str | None) -> dict[str, Selection]:
    """By title. A part of a sweep that has none of the chosen rows is left out."""
    chosen = None if rows is None else _labels(rows, row_names(parts.values()))
    if y is not None:
        known("y", y, [*BUILT_IN_YS, *_own_ys(parts.values())])
    found = {title: Selection(one, chosen, y or _default_y(one)) for title, one in parts.items()}
    found = {title: selection for title, selection in found.items() if selection.labels}
    every_mean = (one.mean for selection in found.values() for one in selection.series)
    if (y or chosen) and all(np.isnan(mean).all() for mean in every_mean):
        shown = next(iter(found.values())).y
        raise ValueError(f"none of these rows has a value of {shown!r}. Choose other rows or y")
    return found


def row_names(results: Iterable[Result]) -> list[str]:
    reports = (report for result in results for report in reports_of(result))
    return list(dict.fromkeys(name for report in reports for name in rows_of(report)))


def known(kind: str, name: object, names: Sequence[str]) -> str:
    """As `checks.one_of`, for users' own names, in which capitals and dots mean nothing."""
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


def _own_ys(results: Iterable[Result]) -> dict[str, str]:
    """The user's measures. One with the name of a built-in y goes by its column in the CSV."""
    rows = (row for one in results for each in reports_of(one) for row in rows_of(each).values())
    names = (name for row in rows for name in row.get("measures", ()))
    return {f"measure_{name}" if name in BUILT_IN_YS else name: name for name in names}


def _default_y(result: Result) -> str:
    reports = reports_of(result)
    has_scores = any(row["score"] is not None for one in reports for row in rows_of(one).values())
    if "summary" not in result and PROFILES[reports[0]["task"]].measure.lower_is_better:
        return "ratio" if all("oracle" in report["policies"] for report in reports) else "measure"
    return "score" if has_scores and "field" not in result else "measure"


def _estimate(
    report: Report, row: Row, y: str, own: str | None
) -> tuple[float | None, Sequence[float] | None]:
    """A learner's row holds its intervals, which are over its seeds."""
    key = PROFILES[report["task"]].measure.key
    if y == "score":
        return row.get("score"), row.get("score_ci95")
    if y == "measure":
        measured = row if "seeds" in row else with_measure_interval(report["task"], row)
        return row.get(key), measured.get(f"{key}_ci95")
    if y != "ratio":
        entry = row.get("measures", {}).get(own) or {}
        return entry.get("mean"), entry.get("ci95")
    if (ratio := _ratio(report, row)) is None:
        return None, None
    oracle = report["policies"]["oracle"]
    if "seeds" in row or not (row.get("by_episode") and oracle.get("by_episode")):
        return ratio, [end / oracle[key] for end in row.get(f"{key}_ci95") or ()]
    episodes = (np.array(one["by_episode"]) for one in (row, oracle))
    return ratio, statistics.ratio_interval(*episodes)


def _is_heavy_tailed(report: Report, row: Row, y: str, own: str | None) -> bool:
    """Of the very quantity that is shown. A row's own mark is that of its score."""
    if own is not None:
        return bool((row.get("measures", {}).get(own) or {}).get("heavy_tailed"))
    oracle, ratio = report["policies"].get("oracle", {}), _ratio(report, row)
    is_known = row.get("by_episode") and row[PROFILES[report["task"]].measure.key] is not None
    if y == "score" or "seeds" in row or not is_known:
        return bool(row.get("heavy_tailed"))
    values = np.array(row["by_episode"])
    if y == "ratio" and row is oracle:
        return False
    if y == "ratio" and ratio is not None and oracle.get("by_episode"):
        return statistics.has_heavy_tail(values - ratio * np.array(oracle["by_episode"]), values)
    return statistics.has_heavy_tail(values)


def _ratio(report: Report, row: Row) -> float | None:
    key = PROFILES[report["task"]].measure.key
    best = report["policies"].get("oracle", {}).get(key) or 0
    return float(row[key] / best) if row.get(key) is not None and best > 0 else None


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def field_title(field: str) -> str:
    """Of a scenario's field, with its unit."""
    name = field.rpartition(".")[2]
    for ending, unit in _UNITS.items():
        if name.endswith(ending):
            return capitalised(f"{name.removesuffix(ending).replace('_', ' ')} ({unit})")
    return capitalised(name.replace("_", " "))
