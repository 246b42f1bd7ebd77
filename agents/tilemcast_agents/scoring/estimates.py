"""A row's figures and differences, each with its 95% interval and its mark.

A fixed policy's interval is over its episodes, and a learner's over its training seeds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tilemcast_agents.results.records import Estimate, Report, Row
from tilemcast_agents.scoring import statistics
from tilemcast_env.toolkit import Floats


def mean_of(by_episode: Floats, of_size: Floats | None = None) -> Estimate:
    """The mean over episodes. `of_size` is as for `statistics.has_heavy_tail`."""
    interval = statistics.bootstrap_interval(by_episode)
    return Estimate(
        float(by_episode.mean()), interval, statistics.has_heavy_tail(by_episode, of_size)
    )


def task_figure(report: Report, row: Row, key: str) -> Estimate:
    """One of the task's figures. Of a fixed policy's, only the measure has an interval."""
    if (mean := row.value(key)) is None or row.value(f"{key}_ci95"):
        return Estimate(mean, row.value(f"{key}_ci95"))
    if row.seeds:
        by_seed = np.array([one.value(key) for one in row.by_seed], float)
        return Estimate(mean, statistics.mean_interval(by_seed))
    if key != report.profile.measure.key or not row.by_episode:
        return Estimate(mean)
    return mean_of(np.array(row.by_episode))._replace(mean=mean)


def ratio(report: Report, row: Row) -> Estimate:
    """The measure over the oracle's, paired by episode."""
    key, oracle = report.profile.measure.key, report.policies.get("oracle")
    if oracle is None or row.value(key) is None or (best := oracle.value(key) or 0) <= 0:
        return Estimate()
    mean = float(row.value(key) / best)
    if row.seeds or not (row.by_episode and oracle.by_episode):
        return Estimate(mean, [end / best for end in row.value(f"{key}_ci95") or ()] or None)
    ours, theirs = np.array(row.by_episode), np.array(oracle.by_episode)
    is_marked = row is not oracle and statistics.has_heavy_tail(ours - mean * theirs, ours)
    return Estimate(mean, statistics.ratio_interval(ours, theirs), is_marked)


def score_difference(report: Report, row: Row, other: Row) -> Estimate:
    """One row's score less another's, paired by episode."""
    if (ends := report.ends_of_scale) is None or row.score is None or other.score is None:
        return Estimate()
    # The score is linear, so the baseline moved by the gap scores the difference of scores.
    moved = (ends[0] + np.subtract(row.by_episode, other.by_episode), *ends)
    paired = Estimate(
        statistics.score(*moved),
        statistics.score_interval(*moved),
        statistics.is_heavy_tailed(*moved),
    )
    return _with_seeds(paired, row, other, lambda learner: learner.score_ci95)


def difference(report: Report, row: Row, other: Row) -> Estimate:
    """One row's measure less another's, paired by episode."""
    key = report.profile.measure.key
    if row.value(key) is None or other.value(key) is None:
        return Estimate()
    both = np.array([row.by_episode, other.by_episode])
    paired = mean_of(both[0] - both[1], both)
    return _with_seeds(paired, row, other, lambda learner: learner.value(f"{key}_ci95"))


def with_measure_differences(row: Row, other: Row) -> Row:
    """`row`, with its paired difference from `other` in each of the user's own measures."""
    measures = dict(row.measures)
    for name, own in row.measures.items():
        found, theirs = Estimate(), other.measures[name]
        if own and theirs:
            paired = mean_of(np.subtract(own.by_episode, theirs.by_episode))
            found = _with_seeds(paired, row, other, lambda one, n=name: one.measures[n].ci95)  # type: ignore[misc]
        measures[name] = own and own.but(**as_fields("difference", found))
    return row.but(measures=measures) if measures else row


def _with_seeds(
    paired: Estimate, row: Row, other: Row, interval_of: Callable[[Row], list[float] | None]
) -> Estimate:
    """A paired difference, widened by each learner's own interval over its training seeds."""
    if row is other:
        return paired._replace(heavy_tailed=False)
    spreads = (interval_of(learner) for learner in (row, other) if learner.seeds)
    return paired._replace(ci95=statistics.widened(paired.mean, paired.ci95, spreads))


def as_fields(key: str, estimate: Estimate) -> dict[str, Any]:
    """The fields in which a record holds an estimate under this key."""
    return dict(zip((key, f"{key}_ci95", f"{key}_heavy_tailed"), estimate, strict=True))
