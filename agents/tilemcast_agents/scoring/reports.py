"""Rows made into a report. The benchmark and sweeps both come here, and so get the same notes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.results.records import Curve, Report, Row
from tilemcast_agents.runs import library_versions
from tilemcast_agents.scoring import estimates, statistics
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import TASKS

_NEGLIGIBLE_LUCK = 0.4  # of a learner's interval; beyond it, that holds under 90% in all
_THERMAL_NOISE_W_PER_HZ = 3.9e-21  # just under -174 dBm/Hz
_SET_DENSITY = "Set noise_dbm_per_hz for noise that grows with the band"
_FIXED_NOISE = (
    f"noise_w stays the same at every bandwidth, which flatters a wide band. {_SET_DENSITY}"
)


def make_report(
    setup: Setup,
    episodes: int,
    seed: int,
    rows: Mapping[str, Row | list[Row]],
    notes: Iterable[str],
    causal_ceiling: Row | None,
    versus: str | None = None,
) -> Report:
    """The report of these rows. A list of rows is one learner's training seeds."""
    report = Report(
        task=setup.task,
        env_id=TASKS[setup.task].env_id,
        episodes=episodes,
        seed=seed,
        scenario=setup.world.scenario.model_dump(mode="json"),
        plugins=setup.world.plugins,
        versions=library_versions(),
        versus=versus,
        causal_ceiling=causal_ceiling,
        policies={
            name: _learner_row(setup.task, row) if isinstance(row, list) else row
            for name, row in rows.items()
        },
    )
    if versus is not None:
        other = report.policies[versus]
        compared = {name: _compared(report, row, other) for name, row in report.policies.items()}
        report = report.but(policies=compared)
    scenario = setup.world.scenario
    is_too_quiet = scenario.noise_w < _THERMAL_NOISE_W_PER_HZ * scenario.bandwidth_hz
    if is_too_quiet and scenario.noise_dbm_per_hz is None:
        notes = [*notes, f"noise_w is below the thermal noise of this band. {_SET_DENSITY}"]
    return report.but(notes=list(dict.fromkeys([*notes, *_notes_on_learners(report)])))


def make_curve(field: str, values: list[Any], reports: list[Report]) -> Curve:
    """The curve of these reports, one for each value of the field."""
    if field == "bandwidth_hz" and reports[0].scenario.get("noise_dbm_per_hz") is None:
        reports = [report.but(notes=[*report.notes, _FIXED_NOISE]) for report in reports]
    return Curve(field=field, values=values, reports=reports)


def moved_name(reference: str) -> str:
    """The name of a reference's row where a user's policy has its own name."""
    return f"{reference} (reference)"


def _compared(report: Report, row: Row, other: Row) -> Row:
    return estimates.with_measure_differences(row, other).but(
        **estimates.as_fields("difference", estimates.difference(report, row, other)),
        **estimates.as_fields("score_difference", estimates.score_difference(report, row, other)),
    )


def _learner_row(task: str, by_seed: list[Row]) -> Row:
    """The means over a learner's training seeds, with Student's intervals over them."""
    seeds = [one.model_dump(exclude_unset=True, exclude={"curve"}) for one in by_seed]
    fields = _pooled(seeds, ("score", PROFILES[task].measure.key))
    for name, own in fields.get("measures", {}).items():
        if own is not None:
            means = np.array([one["measures"][name]["mean"] for one in seeds])
            own |= {"ci95": statistics.mean_interval(means), "heavy_tailed": False}
    fields |= {"heavy_tailed": False, "seeds": len(by_seed), "by_seed": by_seed}
    return Row(**fields)


def _pooled(
    rows: Sequence[Mapping[str, Any]], with_intervals: Sequence[str] = ()
) -> dict[str, Any]:
    pooled: dict[str, Any] = {}
    for key in rows[0]:
        values = [row.get(key) for row in rows]
        if None in values:
            pooled[key] = None
        elif isinstance(values[0], Mapping):
            pooled[key] = _pooled([row[key] for row in rows])
        elif isinstance(values[0], str):
            pooled[key] = values[0] if len(set(values)) == 1 else None
        else:
            pooled[key] = np.mean(np.array(values), axis=0).tolist()
    for key in with_intervals:
        by_seed = np.array([row[key] for row in rows])
        pooled[f"{key}_ci95"] = None if pooled[key] is None else statistics.mean_interval(by_seed)
    return pooled


def _notes_on_learners(report: Report) -> Iterator[str]:
    """Where an interval over training seeds, which all met the same episodes, says too little."""
    for name, row in report.policies.items():
        if len({tuple(one.by_episode) for one in row.by_seed}) < row.seeds:
            yield f"some seeds of {name} play alike, so its interval may be too narrow"
        if row.seeds and row.score_ci95 and (ends := report.ends_of_scale):
            luck = np.ptp(statistics.score_interval(np.array(row.by_episode), *ends) or [0])
            if luck > max(_NEGLIGIBLE_LUCK * np.ptp(row.score_ci95), 1e-6):  # and no rounding
                yield (
                    f"the interval of {name} leaves out the luck of these episodes, which may "
                    f"move its score by {luck / 2:.2g} either way"
                )
