"""A report, a curve, a suite and a sweep as records, whose fields are the keys of their JSON.

`to_json` leaves out the fields that were never set. docs/reference/files.md describes each key.
"""

from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from tilemcast_agents.tasks.profile import TaskProfile
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks
from tilemcast_env.toolkit import Floats

FORMAT_VERSION = 1
CEILING_NAME = "(causal ceiling)"
Interval: TypeAlias = Annotated[list[float], Field(min_length=2, max_length=2)] | None


class Estimate(NamedTuple):
    """A value, its 95% interval, and whether that interval is too narrow to trust."""

    mean: float | None = None
    ci95: list[float] | None = None
    heavy_tailed: bool = False


class Record(BaseModel):
    """Keys that a record does not name are kept, so a later release's file opens whole."""

    model_config = ConfigDict(strict=True, frozen=True, extra="allow", defer_build=True)

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True)

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)


class _Saved(Record):
    """A record that is a file of its own, whose JSON always states its format."""

    format_version: int = FORMAT_VERSION

    def model_post_init(self, _: object) -> None:
        self.model_fields_set.add("format_version")


class _Compared(Record):
    """A record that, with `versus`, holds its paired difference from that policy."""

    difference: float | None = None
    difference_ci95: Interval = None
    difference_heavy_tailed: bool = False


class OwnMeasure(_Compared):
    """One policy's mean of a user's own measure."""

    mean: float | None
    ci95: Interval
    heavy_tailed: bool = False
    by_episode: list[float] = []


class Row(_Compared):
    """One policy's result. The task's own figures, such as `energy_j`, are further keys.

    A *learner's* row has `seeds`. It holds the means over its training seeds, and their own rows.
    """

    score: float | None
    score_ci95: Interval
    heavy_tailed: bool = False
    score_difference: float | None = None
    score_difference_ci95: Interval = None
    score_difference_heavy_tailed: bool = False
    action: str | None = None
    action_scale: float | None = None
    measures: dict[str, OwnMeasure | None] = {}
    seeds: int = 0
    steps: int | float | None = None
    curve: list[list[Any]] = []  # pairs of env steps and a score on tuning seeds
    by_episode: list[float] = []
    bound_by_episode: list[float] = []
    by_seed: "list[Row]" = []

    def value(self, key: str) -> Any:
        """The value under this key, or None if it was never set."""
        return getattr(self, key) if key in self.model_fields_set else None

    @property
    def runs(self) -> "list[Row]":
        """The rows of a learner's seeds; else this row alone."""
        return self.by_seed or [self]


class Scores(Record):
    """The rows of some policies on one scenario's episodes."""

    notes: list[str] = []
    causal_ceiling: Row | None = None
    policies: dict[str, Row] = {}


class Report(Scores, _Saved):
    """The benchmark on one scenario. Only a sweep of the first release lacks its protocol."""

    stem: ClassVar = "benchmark"
    task: str
    env_id: str = ""
    episodes: int | None = None
    seed: int | None = None
    scenario: dict[str, Any] = {}
    plugins: dict[str, str] = {}
    versions: dict[str, str] = {}
    versus: str | None = None
    policies: dict[str, Row] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        checks.one_of("task", self.task, PROFILES)
        for name, row in self.policies.items():
            for key in self.profile.figures:
                if not isinstance(getattr(row, key, ""), int | float | None):
                    raise ValueError(f"{name!r} has no number under {key!r}")
        if len({len(row.by_episode) for row in self.policies.values() if row.by_episode}) > 1:
            raise ValueError("its rows differ in their numbers of episodes")
        return self

    @property
    def profile(self) -> TaskProfile:
        return PROFILES[self.task]

    @property
    def all_reports(self) -> "list[Report]":
        return [self]

    @property
    def rows(self) -> dict[str, Row]:
        """The policies' rows, and below the first that of the causal ceiling, if there is one."""
        rows = list(self.policies.items())
        if self.causal_ceiling:
            rows.insert(1, (CEILING_NAME, self.causal_ceiling))
        return dict(rows)

    @property
    def ends_of_scale(self) -> tuple[Floats, Floats] | None:
        """Each episode's measures that score 0 and 1. None where there is no score."""
        baseline = self.policies.get(self.profile.baseline)
        if baseline is None or baseline.score is None:
            return None
        oracle = self.policies["oracle"]
        return np.array(baseline.by_episode), np.array(oracle.bound_by_episode or oracle.by_episode)


class Curve(_Saved):
    """A report at each value of one field of the scenario."""

    stem: ClassVar = "curve"
    field: str
    values: list[Any]
    reports: list[Report] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.values) != len(self.reports):
            raise ValueError(f"it has {len(self.values)} values for {len(self.reports)} reports")
        return self

    @property
    def all_reports(self) -> list[Report]:
        return self.reports


class Suite(_Saved):
    """A report on each scenario of a suite, by name, and each policy's row over them all."""

    stem: ClassVar = "suite"
    task: str = ""
    suite: str | None = None
    versus: str | None = None
    notes: list[str] = []
    best_references: dict[str, str]
    summary: dict[str, Row]
    reports: dict[str, Report] = Field(min_length=1)

    @property
    def all_reports(self) -> list[Report]:
        return list(self.reports.values())


Benchmarked: TypeAlias = Report | Curve | Suite
"""What one benchmark gives."""


class Searched(Record):
    """One combination of settings that a sweep's search tried."""

    task: str
    scenario: str
    policy: str
    settings: str
    tuning_score: float | None
    chosen: bool


class Sweep(_Saved):
    """A benchmark's result for each task and scenario or suite, under `TASK on PLACE`."""

    results: dict[str, Benchmarked]
    search: list[Searched] = []


class Runs(Sweep):
    """Runs' learning curves, as a report for each task with a row for each run."""


class CellResult(Scores, _Saved):
    """What one cell of a sweep stores: its scores, or for a suite those on each scenario."""

    task: str
    scenario: str
    versions: dict[str, str] = {}
    reports: dict[str, Scores] = {}
    # Of a cell that trained.
    seed: int | None = None
    steps: int | float | None = None
    curve: list[list[Any]] = []
    training_cpu_s: float | None = None
