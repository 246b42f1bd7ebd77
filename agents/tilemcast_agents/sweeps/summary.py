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

    def has_frame_ratios(self) -> bool:
        return "frame_ratio_percentiles" in self.rows[0]

    def figures(self, task: str) -> dict[str, float | None]:
        figures = {key: self.mean(key) for key in figure_titles(task)}
        if self.has_frame_ratios():
            figures["frame_ratio_p99"] = self.ratio_percentile(99)
        return figures


@dataclass
class Leaderboard:
    task: str
    scenario: str
    entries: list[Entry] = field(default_factory=list)  # best first
    causal_ceiling: Mapping[str, Any] | None = None
    notes: list[str] = field(default_factory=list)


def leaderboards(results: Sequence[Mapping[str, Any]]) -> list[Leaderboard]:
    boards: dict[tuple[str, str], Leaderboard] = {}
    entries: dict[tuple[str, str, str], Entry] = {}
    for result in results:
        place = (result["task"], result["scenario"])
        board = boards.setdefault(place, Leaderboard(*place))
        board.causal_ceiling = board.causal_ceiling or result.get("causal_ceiling")
        board.notes += [note for note in result.get("notes", ()) if note not in board.notes]
        for name, row in result["policies"].items():
            entry = entries.setdefault((*place, name), Entry(name))
            if not entry.rows:
                board.entries.append(entry)
            entry.rows.append(row)
            if "curve" in result:
                entry.trainings.append(result)
    for board in boards.values():
        board.entries.sort(key=_rank)
    return list(boards.values())


def _rank(entry: Entry) -> float:
    score = entry.mean("score")
    return np.inf if score is None else -score


def _mean(values: Sequence[float | None]) -> float | None:
    return None if not values or None in values else float(np.mean(np.array(values)))
