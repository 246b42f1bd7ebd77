"""The JSON of a sweep of the first release, which wrote only scores.csv and its cells."""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tilemcast_agents.results.records import CellResult, Row
from tilemcast_agents.runs import versioned_json
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env import checks


def sweep_from_csv(folder: Path) -> dict[str, Any]:
    """The rows that scores.csv lists, with the episodes that cells/ holds of them."""
    cells = []
    for path in sorted(folder.glob("cells/*/result.json")):
        with suppress(ValueError):  # a row that has lost its cell is drawn without an interval
            cells.append(CellResult(**versioned_json(path, path.read_bytes(), 1)))
    reports: dict[tuple[str, str], dict[str, Any]] = {}
    for task, title, name, row in _scores(folder / "scores.csv"):
        report = reports.setdefault((task, title), {"task": task, "policies": {}})
        report["policies"][name], key = row, PROFILES[task].measure.key
        for cell in cells if "seeds" not in row and row[key] is not None else ():
            kept = cell.policies.get(name) if cell.task == task else None
            if kept and title.startswith(cell.scenario) and _is_same_row(kept, row, key):
                row |= kept.to_json()
                if cell.causal_ceiling:
                    report["causal_ceiling"] = cell.causal_ceiling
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


def _is_same_row(kept: Row, row: Mapping[str, Any], key: str) -> bool:
    """Whether their figures agree, since a cell does not say at which point of a curve it is."""
    pairs = ((kept.value(figure) or 0, row[figure] or 0) for figure in (key, "score"))
    return all(math.isclose(*pair, rel_tol=1e-9) for pair in pairs)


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
            row: dict[str, Any] = {key: float(line[key]) if line[key] else None for key in keys}
            if seeds := int(line["seeds"]):
                row |= {"seeds": seeds, "steps": float(line["steps"]) if line["steps"] else None}
            ends = [line["score_ci95_low"], line["score_ci95_high"]]
            row["score_ci95"] = list(map(float, ends)) if all(ends) else None
            if None in line:
                raise ValueError(f"the line of {name!r} has too many cells")
            found.append((task, title, name, row))
        if not found:
            raise ValueError("it has no rows")
    except (KeyError, ValueError, csv.Error) as error:
        cause = f"no column {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(
            f"{path} is not as a sweep wrote it: {cause}. `tilemcast sweep` writes it anew"
        ) from None
    return found


def _add_learners_intervals(report: Mapping[str, Any]) -> None:
    """Add each learner's interval of the measure, in which its score is linear."""
    profile, rows = PROFILES[report["task"]], report["policies"]
    key, baseline, oracle = profile.measure.key, rows.get(profile.baseline), rows.get("oracle")
    for row in rows.values():
        if "seeds" in row and row["score_ci95"] and baseline and oracle and oracle["score"]:
            slope = (oracle[key] - baseline[key]) / oracle["score"]
            row[f"{key}_ci95"] = sorted(baseline[key] + slope * end for end in row["score_ci95"])
