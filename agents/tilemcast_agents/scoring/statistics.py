"""Scores and their 95% intervals."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy  # which loads `stats` only when it is used, and so spares training that wait
from numpy.typing import ArrayLike

from tilemcast_env.toolkit import Floats

FEW_EPISODES = 28
_RESAMPLES = 2000
_VALUES_AT_ONCE = 1_000_000
# A gap this small beside the oracle's value is rounding: the baseline is optimal.
_NO_GAP = 1e-9


def score(policy: Floats, baseline: Floats, oracle: Floats) -> float | None:
    """The score: 0 at the baseline's mean and 1 at the oracle's. None where those coincide."""
    if abs(baseline.mean() - oracle.mean()) <= _NO_GAP * abs(oracle.mean()):
        return None
    value = float(_score(policy, baseline, oracle)) + 0.0  # and not -0.0
    return value if np.isfinite(value) else None


def _score(policy: Floats, baseline: Floats, oracle: Floats, axis: int = -1) -> Floats:
    with np.errstate(all="ignore"):
        ratio: Floats = (baseline - policy).mean(axis) / (baseline - oracle).mean(axis)
    return ratio


def score_interval(policy: Floats, baseline: Floats, oracle: Floats) -> list[float] | None:
    """A score's interval, by percentile bootstrap over episodes with all three of their values."""
    if score(policy, baseline, oracle) is None or len(policy) < 2:
        return None
    return _bootstrap(_score, policy, baseline, oracle)


def bootstrap_interval(values: Floats) -> list[float] | None:
    """The interval of a mean over episodes."""
    return _bootstrap(np.mean, values) if len(values) > 1 else None


def ratio_interval(values: Floats, others: Floats) -> list[float] | None:
    """The interval of the ratio of two means over the same episodes."""

    def ratio(above: Floats, below: Floats, axis: int = -1) -> Any:
        return above.mean(axis) / below.mean(axis)

    return _bootstrap(ratio, values, others) if len(values) > 1 else None


def _bootstrap(statistic: Callable[..., Any], *samples: Floats) -> list[float] | None:
    with warnings.catch_warnings(action="ignore"):  # a constant statistic is no fault
        values = scipy.stats.bootstrap(
            samples,
            statistic,
            paired=True,
            n_resamples=_RESAMPLES,
            batch=max(_VALUES_AT_ONCE // len(samples[0]), 1),
            method="percentile",
            rng=np.random.default_rng(0),
        ).bootstrap_distribution
    return _percentile_interval(values)


def _percentile_interval(values: Floats) -> list[float] | None:
    values = values[np.isfinite(values)]  # a resample may hold only episodes with no gap
    return (np.percentile(values, [2.5, 97.5]) + 0.0).tolist() if len(values) else None


def is_heavy_tailed(policy: Floats, baseline: Floats, oracle: Floats) -> bool:
    """`has_heavy_tail` for a score, on each episode's part in the score's error."""
    if (value := score(policy, baseline, oracle)) is None:
        return False
    return has_heavy_tail(baseline - policy - value * (baseline - oracle), oracle)


def has_heavy_tail(values: Floats, of_size: Floats | None = None) -> bool:
    """Whether the episodes are too few for their mean's interval to cover what it says.

    This is Cochran's rule as Sugden, Smith and Jones (2000) refined it: a mean needs more than
    28 + 25 x skewness^2 samples. Differences that are rounding beside `of_size` have no skewness.
    """
    parts, size = values - values.mean(), np.abs(values if of_size is None else of_size).max()
    largest = np.abs(parts).max()
    skewness = 0.0 if largest <= _NO_GAP * size else scipy.stats.skew(parts / largest)
    return bool(1 < len(parts) <= FEW_EPISODES + 25 * skewness**2)


def exceeds_a_gaussian(entries: float, sizes: Iterable[float], beyond: Floats) -> bool:
    """Whether more entries lie beyond one of these sizes than a unit Gaussian's plausibly do."""
    expected = 1.25 * entries * np.array([math.erfc(size / math.sqrt(2)) for size in sizes])
    return bool((beyond > expected + 3 * np.sqrt(expected) + 1).any())


def mean_interval(values: Floats) -> list[float] | None:
    """Student's interval, which unlike the bootstrap holds for a handful of training seeds."""
    if len(values) < 2:
        return None
    half = scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values)
    return [float(values.mean() - half), float(values.mean() + half)]


def widened(
    middle: float | None, interval: list[float] | None, others: Iterable[list[float] | None]
) -> list[float] | None:
    """`interval`, with the half widths of `others` added in quadrature."""
    further = math.hypot(*((high - low) / 2 for low, high in filter(None, others)))
    if middle is None or interval is None or not further:
        return interval
    low, high = (math.hypot(end - middle, further) for end in interval)
    return [middle - low, middle + high]


def interquartile_mean(scores: ArrayLike) -> Any:
    """The mean over the last axis, without its lowest and its highest quarter."""
    return scipy.stats.trim_mean(np.asarray(scores, float), 0.25, axis=-1)


def suite_interval(
    policy: Floats, baseline: Floats, oracle: Floats, less: Floats | None = None
) -> list[float] | None:
    """The interval of the interquartile mean of scores, by bootstrap over episodes and seeds.

    `policy` is (scenarios, training seeds, episodes), and the ends are (scenarios, episodes).
    Scenarios share their episodes' seeds and a learner's runs, so one resample serves them all.
    With another policy as `less`, it is that of their difference, paired by episode.
    """
    if (episodes := policy.shape[2]) < 2:
        return None
    rng, gaps = np.random.default_rng(0), baseline - oracle

    def weights(count: int) -> Floats:
        return np.bincount(rng.integers(count, size=count), minlength=count) / count

    gains = [baseline[:, None] - one for one in (policy, less) if one is not None]
    scores = np.zeros((2, _RESAMPLES, len(policy)))
    with np.errstate(all="ignore"):
        for resample in range(_RESAMPLES):
            of_seeds, of_episode = [weights(one.shape[1]) for one in gains], weights(episodes)
            for own, gain, of_seed in zip(scores, gains, of_seeds, strict=False):
                own[resample] = gain @ of_episode @ of_seed / (gaps @ of_episode)
        return _percentile_interval(np.subtract(*interquartile_mean(scores)))
