"""A suite's summary: each policy over all scenarios, and beside each one's best reference."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from tilemcast_agents.results.records import Estimate, OwnMeasure, Report, Row, Suite
from tilemcast_agents.scoring import estimates, statistics
from tilemcast_agents.scoring.reports import moved_name
from tilemcast_env.toolkit import Floats

_FEW_SEEDS = 10  # a bootstrap over fewer holds the truth in under 90% of repeats


def make_suite(name: str | None, reports: Mapping[str, Report]) -> Suite:
    """A suite's result, from the reports of its scenarios by name."""
    first = next(iter(reports.values()))
    scored = {place: report for place, report in reports.items() if report.ends_of_scale}
    policies = dict.fromkeys(policy for report in reports.values() for policy in report.policies)
    summary = {policy: _summary(policy, scored, len(reports)) for policy in policies}
    own = {policy: _with_own_measures(summary[policy], policy, reports) for policy in policies}
    for policy, row in own.items():
        if first.versus is not None:
            paired = _difference(policy, first.versus, scored)
            row = estimates.with_measure_differences(row, own[first.versus])
            row = row.but(**estimates.as_fields("score_difference", paired))
        summary[policy] = row
    notes = [
        f"the summary's interval of {policy} resamples {row.seeds} training seeds, which is too "
        "few for it to hold 95% where they differ"
        for policy, row in summary.items()
        if 0 < row.seeds < _FEW_SEEDS and row.score_ci95
    ]
    return Suite(
        task=first.task,
        suite=name,
        versus=first.versus,
        notes=notes,
        best_references={place: _best_reference(report) for place, report in scored.items()},
        summary=summary,
        reports=dict(reports),
    )


def _best_reference(report: Report) -> str:
    rows, references = report.policies, report.profile.references
    names = (moved_name(name) if moved_name(name) in rows else name for name in references)
    return max((name for name in names if name in rows), key=lambda name: rank(rows[name].score))


def rank(score: float | None) -> float:
    """A score to sort by. Where there are scores, only an energy that overflows has none."""
    return -np.inf if score is None else score


def standing(report: Report, row: Row, rival: Row) -> str:
    """Whether a row is ahead of its rival, level or behind, by their paired interval."""
    low, high = estimates.score_difference(report, row, rival).ci95 or (0, 0)
    return "behind" if high < 0 or row.score is None else "ahead" if low > 0 else "level"


def _summary(policy: str, scored: Mapping[str, Report], scenarios: int) -> Row:
    reports = {place: report for place, report in scored.items() if policy in report.policies}
    rows = {place: report.policies[policy] for place, report in reports.items()}
    scores = {place: rank(row.score) for place, row in rows.items()}
    leads, standings = [], Counter[str]()
    for place, report in reports.items():
        rival = report.policies[_best_reference(report)]
        leads.append(scores[place] - rank(rival.score))
        standings[standing(report, rows[place], rival)] += 1
    values = {
        "score": statistics.interquartile_mean(list(scores.values())) if rows else np.nan,
        "worst_score": min(scores.values(), default=np.nan),
        "lead": np.mean(leads) if rows else np.nan,
        "worst_lead": min(leads, default=np.nan),
    }
    figures = {key: float(value) if np.isfinite(value) else None for key, value in values.items()}
    learners = (row for row in rows.values() if row.seeds)
    return Row.model_validate(
        {
            **figures,
            "score_ci95": None
            if figures["score"] is None
            else _interval([*reports.values()], policy),
            "heavy_tailed": any(one.heavy_tailed for row in rows.values() for one in row.runs),
            "worst_scenario": min(scores, key=scores.__getitem__, default=None),
            **{side: standings[side] for side in ("ahead", "level", "behind")},
            "left_out": scenarios - len(rows),
            **{key: row.value(key) for row in learners for key in ("seeds", "steps")},
        }
    )


def _difference(policy: str, versus: str, scored: Mapping[str, Report]) -> Estimate:
    """One summary's score less another's, on the scenarios that have both policies."""
    reports = [report for report in scored.values() if {policy, versus} <= set(report.policies)]
    scores = [[rank(report.policies[one].score) for report in reports] for one in (policy, versus)]
    if not reports or not np.isfinite(means := statistics.interquartile_mean(scores)).all():
        return Estimate()
    interval = [0.0, 0.0] if policy == versus else _interval(reports, policy, versus)
    is_marked = any(one.policies[policy].score_difference_heavy_tailed for one in reports)
    return Estimate(float(means[0] - means[1]), interval, is_marked)


def _interval(reports: list[Report], policy: str, less: str | None = None) -> list[float] | None:
    def by_seed(name: str) -> Floats:
        return np.array([[run.by_episode for run in one.policies[name].runs] for one in reports])

    baseline, oracle = np.swapaxes(np.array([report.ends_of_scale for report in reports]), 0, 1)
    other = None if less is None else by_seed(less)
    return statistics.suite_interval(by_seed(policy), baseline, oracle, other)


def _with_own_measures(summary: Row, policy: str, reports: Mapping[str, Report]) -> Row:
    """`summary` with each own measure's mean over the scenarios, those without a score too."""
    rows = [report.policies[policy] for report in reports.values() if policy in report.policies]
    means: dict[str, OwnMeasure | None] = dict.fromkeys(rows[0].measures)
    for name in means:
        if all(row.measures[name] for row in rows):
            runs = ([own for run in row.runs if (own := run.measures[name])] for row in rows)
            by_seed = np.mean([[own.by_episode for own in each] for each in runs], axis=0)
            found = estimates.mean_of(by_episode := by_seed.mean(axis=0))
            if rows[0].seeds:
                found = Estimate(found.mean, statistics.mean_interval(by_seed.mean(axis=1)))
            means[name] = OwnMeasure(**found._asdict(), by_episode=by_episode.tolist())
    return summary.but(measures=means) if means else summary
