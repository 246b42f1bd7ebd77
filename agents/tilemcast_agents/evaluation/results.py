"""A saved or returned result, read and checked: a report, a curve, a suite's or a sweep's."""

import csv
import io
import json
import math
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from tilemcast_agents.evaluation.evaluator import REPORT_FORMAT_VERSION
from tilemcast_agents.evaluation.rows import Report
from tilemcast_agents.runs import versioned_json
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks

Result: TypeAlias = Mapping[str, Any]
_FILES = ("benchmark.json", "curve.json", "suite.json", "sweep.json")
_Interval = Annotated[list[float], Field(min_length=2, max_length=2)] | None


class _Shape(BaseModel):
    """What figures and tables read of a result. Other keys may be anything."""

    model_config = ConfigDict(strict=True, extra="allow")


class _OwnMeasure(_Shape):
    mean: float
    ci95: _Interval


class _Scored(_Shape):
    score: float | None
    score_ci95: _Interval


class _Row(_Scored):
    heavy_tailed: bool
    by_episode: list[float] | None = None
    measures: dict[str, _OwnMeasure | None] = {}
    seeds: float = 0


class _Report(_Shape):
    task: str
    policies: dict[str, _Row] = Field(min_length=1)
    causal_ceiling: _Scored | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        profile = PROFILES[checks.one_of("task", self.task, PROFILES)]
        for name, row in self.policies.items():
            for key in profile.figures:
                if not isinstance(getattr(row, key, ""), int | float | None):
                    raise ValueError(f"{name!r} has no number under {key!r}")
        if len({len(row.by_episode) for row in self.policies.values() if row.by_episode}) > 1:
            raise ValueError("its rows differ in their numbers of episodes")
        return self


class _Curve(_Shape):
    field: str
    values: list[Any]
    reports: list[_Report] = Field(min_length=1)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.values) != len(self.reports):
            raise ValueError(f"it has {len(self.values)} values for {len(self.reports)} reports")
        return self


class _Suite(_Shape):
    best_references: dict[str, str]
    summary: dict[str, _Row]
    reports: dict[str, _Report] = Field(min_length=1)


class _Sweep(_Shape):
    results: dict[str, dict[str, Any]] = Field(min_length=1)


_SHAPES: dict[str, type[_Shape]] = {
    "results": _Sweep,
    "summary": _Suite,
    "reports": _Curve,
    "policies": _Report,
}


def read_result(source: Result | str | os.PathLike[str]) -> Result:
    """From a dict, a JSON file, or the folder that a benchmark or a sweep wrote."""
    if isinstance(source, Mapping):
        if "format_version" in source:
            heading = json.dumps({"format_version": source["format_version"]}, default=str)
            versioned_json(Path("the result"), heading.encode(), REPORT_FORMAT_VERSION)
        return _checked(source, "the result")
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a result, its JSON file or its folder, not {source!r:.80}")
    path = Path(source).expanduser()
    if path.is_dir():
        found = [name for name in _FILES if (path / name).is_file()]
        if not found and (path / "scores.csv").is_file():
            return _checked(_sweep_without_json(path), str(path))
        if len(found) != 1:
            held = f"{' and '.join(found)}; name one" if found else f"none of {', '.join(_FILES)}"
            raise ValueError(f"{path} holds {held}")
        path /= found[0]
    if not path.exists():
        raise FileNotFoundError(f"there is no file or folder {path}")
    if path.suffix.lower() in (".csv", ".tex", ".toml", ".md", ".png", ".pdf"):
        raise ValueError(f"{path} is not JSON. Name the folder of the results, or their JSON file")
    return _checked(versioned_json(path, path.read_bytes(), REPORT_FORMAT_VERSION), str(path))


def _checked(result: Result, name: str) -> Result:
    shape = next((shape for key, shape in _SHAPES.items() if key in result), None)
    if shape is None:
        raise ValueError(f"{name} is not from a benchmark or a sweep: it holds no policies")
    try:
        shape.model_validate(dict(result))
    except ValidationError as error:
        fault = error.errors()[0]
        where = "".join(f"{key}: " for key in fault["loc"])
        cause = fault["msg"].removeprefix("Value error, ")
        raise ValueError(f"{name} is damaged: {where}{cause}") from None
    for title, part in result.get("results", {}).items():
        _checked(part, f"{name}, in {title!r},")
    return result


def reports_of(result: Result) -> list[Report]:
    """Of anything but a sweep."""
    reports = result.get("reports", [result])
    return list(reports.values() if isinstance(reports, Mapping) else reports)


def _sweep_without_json(folder: Path) -> Result:
    """As release 0.1 wrote it. scores.csv says which rows count, and cells/ has their episodes."""
    cells = []
    for path in sorted(folder.glob("cells/*/result.json")):
        with suppress(ValueError):  # a row that has lost its cell is drawn without an interval
            cells.append(_checked(versioned_json(path, path.read_bytes(), 1), str(path)))
    reports: dict[tuple[str, str], dict[str, Any]] = {}
    for task, title, name, row in _scores(folder / "scores.csv"):
        report = reports.setdefault((task, title), {"task": task, "policies": {}})
        report["policies"][name], key = row, PROFILES[task].measure.key
        for cell in cells if "seeds" not in row and row[key] is not None else ():
            kept = cell["policies"].get(name, {}) if cell["task"] == task else {}
            if title.startswith(cell["scenario"]) and _is_same_row(kept, row, key):
                row |= kept
                if cell.get("causal_ceiling"):
                    report["causal_ceiling"] = cell["causal_ceiling"]
    results: dict[str, Any] = {}
    for (task, title), report in reports.items():
        _add_learners_intervals(report)
        if not (point := re.fullmatch(r"(.*), ([a-z_.\d]+) = (.*)", title)):
            results[f"{task} on {title}"] = report
            continue
        place, field, value = point.groups()
        with suppress(ValueError):
            value = json.loads(value)
        name = f"{task} on {place}"
        curve = results.setdefault(name, {"field": field, "values": [], "reports": []})
        curve["values"].append(value)
        curve["reports"].append(report)
    return {"results": results}


def _is_same_row(kept: Mapping[str, Any], row: Mapping[str, Any], key: str) -> bool:
    """A cell does not say at which point of a curve it stands, but its figures do."""
    pairs = ((kept.get(figure) or 0, row[figure] or 0) for figure in (key, "score"))
    return bool(kept) and all(math.isclose(*pair, rel_tol=1e-9) for pair in pairs)


def _scores(path: Path) -> list[tuple[str, str, str, dict[str, Any]]]:
    """Each line's task, scenario, policy and row."""
    found = []
    try:
        text = io.StringIO(path.read_text(encoding="utf-8-sig"))
        for line in csv.DictReader(text, restval="missing"):
            task, title, name = (
                re.sub(r"^'(?=\s*[-=+@])", "", line[key]) for key in ("task", "scenario", "policy")
            )
            keys = ["score", *PROFILES[checks.one_of("task", task, PROFILES)].figures]
            keys += ["seeds", "steps"] if int(line["seeds"]) else []
            row: dict[str, Any] = {key: float(line[key]) if line[key] else None for key in keys}
            ends = [line["score_ci95_low"], line["score_ci95_high"]]
            row["score_ci95"] = list(map(float, ends)) if all(ends) else None
            if None in line:
                raise ValueError(f"the line of {name!r} has too many cells")
            found.append((task, title, name, row | {"heavy_tailed": False}))
        if not found:
            raise ValueError("it has no rows")
    except (KeyError, ValueError, csv.Error) as error:
        cause = f"no column {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} is not as a sweep wrote it: {cause}. `tilemcast sweep` writes it anew"
        ) from None
    return found


def _add_learners_intervals(report: Report) -> None:
    """Of the measure. The score is linear in it, so Student's interval carries over exactly."""
    profile, rows = PROFILES[report["task"]], report["policies"]
    key, baseline, oracle = profile.measure.key, rows.get(profile.baseline), rows.get("oracle")
    for row in rows.values():
        if "seeds" in row and row["score_ci95"] and baseline and oracle and oracle["score"]:
            slope = (oracle[key] - baseline[key]) / oracle["score"]
            row[f"{key}_ci95"] = sorted(baseline[key] + slope * end for end in row["score_ci95"])
