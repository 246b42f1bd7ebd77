"""A sweep's results, pooled over training seeds into one table for each task and scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tilemcast_agents.evaluation.statistics import bootstrap_interval, mean_interval
from tilemcast_agents.evaluation.tables import figure_titles, value_text
from tilemcast_agents.sweeps.cell import SweepCell


@dataclass
class Entry:
    """One row. `rows` holds a benchmark row for each training seed, or one for a fixed policy."""

    name: str
    searched: Mapping[str, Any]
    rows: list[Mapping[str, Any]] = field(default_factory=list)
    trainings: list[Mapping[str, Any]] = field(default_factory=list)

    def mean(self, key: str) -> float | None:
        return _mean([row[key] for row in self.rows])

    def training_mean(self, key: str) -> float | None:
        return _mean([training[key] for training in self.trainings])

    def tuning_score(self) -> float | None:
        return _mean([training["curve"][-1][1] for training in self.trainings])

    def settings_text(self) -> str:
        return ", ".join(f"{name} = {value_text(value)}" for name, value in self.searched.items())

    def ratio_percentile(self, rank: int) -> float | None:
        """Of E / E* over frames; the mean over training seeds."""
        return _mean([(row["frame_ratio_percentiles"] or {}).get(str(rank)) for row in self.rows])

    def interval(self, key: str = "score") -> list[float] | None:
        """Over training seeds for a learner, and over episodes for a fixed policy."""
        if self.mean(key) is None:
            return None
        if self.trainings:
            return mean_interval(np.array([row[key] for row in self.rows]))
        if key != "score":
            return bootstrap_interval(np.array(self.rows[0]["by_episode"]))
        over_episodes: list[float] | None = self.rows[0]["score_ci95"]
        return over_episodes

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
    """`entries` are best first. Of a search, only the chosen is among them, and all in `tried`."""

    task: str
    scenario: str
    point: tuple[str, Any] | None
    entries: list[Entry] = field(default_factory=list)
    tried: list[Entry] = field(default_factory=list)
    causal_ceiling: Mapping[str, Any] | None = None
    notes: list[str] = field(default_factory=list)

    def title(self) -> str:
        if self.point is None:
            return self.scenario
        return f"{self.scenario}, {self.point[0]} = {value_text(self.point[1])}"

    def all_notes(self) -> list[str]:
        chosen = (entry for entry in self.entries if entry.searched)
        return [
            *self.notes,
            *(f"on tuning seeds, {e.name} chose {e.settings_text()}" for e in chosen),
        ]

    def add(self, cell: SweepCell, result: Mapping[str, Any]) -> None:
        self.causal_ceiling = self.causal_ceiling or result.get("causal_ceiling")
        self.notes += [note for note in result.get("notes", ()) if note not in self.notes]
        for name, row in result["policies"].items():
            name = f"{name} trained on {cell.trained_on}" if cell.trained_on else name
            same = (e for e in self.entries if (e.name, e.searched) == (name, cell.searched))
            if (entry := next(same, None)) is None:
                self.entries.append(entry := Entry(name, cell.searched))
            entry.rows.append(row)
            if "curve" in result:
                entry.trainings.append(result)

    def choose_and_rank(self) -> None:
        """A search's choice sees tuning scores alone."""
        self.tried = [entry for entry in self.entries if entry.searched]
        best_last = sorted(self.entries, key=lambda entry: _or_lowest(entry.tuning_score()))
        chosen = {entry.name: entry for entry in best_last}
        self.entries = [entry for entry in self.entries if entry is chosen[entry.name]]
        self.entries.sort(key=lambda entry: -_or_lowest(entry.mean("score")))


def leaderboards(results: Sequence[tuple[SweepCell, Mapping[str, Any]]]) -> list[Leaderboard]:
    boards: dict[tuple[str, str], Leaderboard] = {}
    for cell, result in results:
        board = Leaderboard(cell.setup.task, cell.scenario_name, cell.point)
        boards.setdefault((board.task, board.title()), board).add(cell, result)
    for board in boards.values():
        board.choose_and_rank()
    return list(boards.values())


def _or_lowest(score: float | None) -> float:
    return -np.inf if score is None else score


def _mean(values: Sequence[float | None]) -> float | None:
    return None if not values or None in values else float(np.mean(np.array(values)))
