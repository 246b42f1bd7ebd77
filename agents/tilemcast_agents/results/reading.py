"""A result from a dict, a JSON file, or the folder that a benchmark or a sweep wrote."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import TypeAdapter, ValidationError

from tilemcast_agents.results.first_release import sweep_from_csv
from tilemcast_agents.results.records import FORMAT_VERSION, Benchmarked, Report, Row, Runs, Sweep
from tilemcast_agents.runs import RUN_FILE, load_run, must_be_known_format, versioned_json
from tilemcast_agents.tasks.table import PROFILES

Result: TypeAlias = Benchmarked | Sweep
_FILES = ("benchmark.json", "curve.json", "suite.json", "sweep.json")
_KIND = re.compile(r"(function-after\[.*, )?(Report|Curve|Suite|Sweep)]?")  # in pydantic's places


def read_result(source: "Result | Mapping[str, Any] | str | os.PathLike[str]") -> Result:
    if isinstance(source, Result):
        return source
    if isinstance(source, Mapping):
        must_be_known_format("the result", source.get("format_version", 1), FORMAT_VERSION)
        return _from_json(source, "the result")
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"expected a result, its JSON file or its folder, not {source!r:.80}")
    path = Path(source).expanduser()
    if path.is_dir():
        found = [name for name in _FILES if (path / name).is_file()]
        if not found and (path / "scores.csv").is_file():
            return _from_json(sweep_from_csv(path), str(path))
        if len(found) != 1:
            held = f"{' and '.join(found)}; name one" if found else f"none of {', '.join(_FILES)}"
            raise ValueError(f"{path} holds {held}")
        path /= found[0]
    if not path.exists():
        raise FileNotFoundError(f"there is no file or folder {path}")
    if path.suffix.lower() in (".csv", ".tex", ".toml", ".md", ".png", ".pdf"):
        raise ValueError(f"{path} is not JSON. Name the folder of the results, or their JSON file")
    return _from_json(versioned_json(path, path.read_bytes(), FORMAT_VERSION), str(path))


def read_result_or_runs(source: Any, prefers_runs: bool) -> Result:
    """`read_result`, or a run or a list of runs. One folder may hold a run and its benchmark."""
    if isinstance(source, str | os.PathLike):
        path, rivals = Path(source).expanduser(), ["sweep.json"] if prefers_runs else _FILES
        is_run = path.name == RUN_FILE or (path / RUN_FILE).is_file()
        if is_run and not any((path / name).is_file() for name in rivals):
            source = [source]
    is_list = isinstance(source, list | tuple) and len(source) > 0
    if not (is_list and all(isinstance(one, str | os.PathLike) for one in source)):
        return read_result(source)
    rows: dict[str, dict[str, Row]] = {}
    for folder in source:
        run = load_run(Path(folder).expanduser()).record
        unscored = dict.fromkeys(["score", "score_ci95", *PROFILES[run.task].figures])
        row = Row.model_validate(unscored | {"curve": list(map(list, run.curve))})
        rows.setdefault(run.task, {})[os.fspath(folder)] = row
    return Runs(results={task: Report(task=task, policies=rows[task]) for task in rows})


def _from_json(fields: Mapping[str, Any], name: str) -> Result:
    """The one kind of record that these fields make."""
    try:
        return TypeAdapter[Result](Result).validate_python(dict(fields))
    except ValidationError as error:
        faults = error.errors()
    # Pydantic lists the faults against each kind. A kind that lacks a whole field was not meant.
    missing = (fault["loc"][:-1] for fault in faults if fault["type"] == "missing")
    unmeant = {place for place in missing if _KIND.fullmatch(str(place[-1]))}
    for fault in faults:
        if not any(fault["loc"][: len(place)] == place for place in unmeant):
            where = "".join(f"{key}: " for key in fault["loc"] if not _KIND.fullmatch(str(key)))
            cause = fault["msg"].removeprefix("Value error, ")
            raise ValueError(f"{name} is damaged: {where}{cause}")
    raise ValueError(f"{name} is not from a benchmark or a sweep, or a part of it is missing")
