"""The files that a benchmark writes."""

import os
import re
from contextlib import suppress
from pathlib import Path

from tilemcast_agents.files import (
    json_text,
    must_be_writable,
    results_must_be_writable,
    write_together,
)
from tilemcast_agents.reporting import csv_files
from tilemcast_agents.results.records import Benchmarked, Curve, Report, Suite
from tilemcast_agents.scoring.benchmark import Steps


def checked_folder(out: str | os.PathLike[str] | None, per_step: bool) -> Path | None:
    if out is None and per_step:
        raise ValueError("per_step (--per-step) writes a file, so it needs out (--out)")
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        must_be_writable(folder / "benchmark.json")
        results_must_be_writable(folder, "benchmark|curve|suite|summary|steps")
    return folder


def write_outputs(folder: Path, result: Benchmarked, steps: Steps | None) -> list[Path]:
    """Replace the files of an earlier result of this kind, and return those written."""
    from tilemcast_agents.reporting.plot import default_files  # this imports Matplotlib

    stem, steps_file = folder / result.stem, folder / "steps.csv"
    contents: dict[Path, bytes | str] = {
        stem.with_suffix(".json"): json_text(result.to_json()),
        stem.with_suffix(".csv"): csv_files.result_csv(result),
        **default_files(result, [stem.with_suffix(end) for end in (".tex", ".png", ".pdf")]),
    }
    if isinstance(result, Suite):
        contents[folder / "summary.csv"] = csv_files.summary_csv(result)
    if steps is not None:
        contents[steps_file] = csv_files.steps_csv(result, steps)
    write_together(contents)
    if steps is None and _owner(steps_file) is type(result):
        steps_file.unlink()
    return list(contents)


def _owner(steps_file: Path) -> type | None:
    """The kind of result that wrote it, by its header; None if it is missing or a user's own."""
    with suppress(OSError), steps_file.open("rb") as file:
        if header := re.match(rb"([\w.]+,)?policy,episode,step,reward,", file.read(200)):
            return {None: Report, b"scenario,": Suite}.get(header[1], Curve)
    return None
