"""A sweep's results, pooled over training seeds into one table for each task and scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tilemcast_agents.evaluation.statistics import mean_interval
from tilemcast_agents.evaluation.tables import figure_titles


@dataclass
class Entry:
    """One row. `rows` holds a benchmark row for each training seed, or one for a fixed policy."""

    name: str
    rows: list[Mapping[str, Any]] = field(default_factory=list)
    trainings: list[Mapping[str, Any]] = field(default_factory=list)

    def mean(self, key: str) -> float | None:
        return _mean([row[key] for row in self.rows])

    def training_mean(self, key: str) -> float | None:
        return _mean([training[key] for training in self.trainings])

    def ratio_percentile(self, rank: int) -> float | None:
        """Of E / E* over frames; the mean over training seeds."""
        return _mean([(row["frame_ratio_percentiles"] or {}).get(str(rank)) for row in self.rows])

    def interval(self) -> list[float] | None:
        """Over training seeds for a learner, and over episodes for a fixed policy."""
        if not self.trainings:
            over_episodes: list[float] | None = self.rows[0]["score_ci95"]
            return over_episodes
        if self.mean("score") is None:
            return None
        return mean_interval(np.array([row["score"] for row in self.rows]))

    def is_heavy_tailed(self) -> bool:
        return not self.trainings and self.rows[0]["heavy_tailed"]

    def figures(self, task: str) -> dict[str, float | None]:
        figures = {key: self.mean(key) for key in figure_titles(task)}
        return figures | (
            {"frame_ratio_p99": self.ratio_percentile(99)} if task == "energy" else {}
        )


@dataclass(frozen=True)
class Board:
    task: str
    scenario: str
    entries: list[Entry]  # best first


def boards(results: Sequence[Mapping[str, Any]]) -> list[Board]:
    pooled: dict[tuple[str, str], dict[str, Entry]] = {}
    for result in results:
        entries = pooled.setdefault((result["task"], result["scenario"]), {})
        for name, row in result["policies"].items():
            entry = entries.setdefault(name, Entry(name))
            entry.rows.append(row)
            if "curve" in result:
                entry.trainings.append(result)
    return [Board(*key, sorted(entries.values(), key=_rank)) for key, entries in pooled.items()]


def _rank(entry: Entry) -> float:
    score = entry.mean("score")
    return np.inf if score is None else -score


def _mean(values: Sequence[float | None]) -> float | None:
    return None if not values or None in values else float(np.mean(np.array(values)))
