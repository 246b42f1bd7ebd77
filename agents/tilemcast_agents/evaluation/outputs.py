"""The files that a benchmark writes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tilemcast_agents.evaluation import tables
from tilemcast_agents.files import (
    csv_text,
    json_text,
    must_be_writable,
    results_must_be_writable,
    write_atomically,
)
from tilemcast_agents.playing.recording import Rollouts
from tilemcast_env.toolkit import TASKS

Steps = Sequence[Mapping[str, Rollouts]]
"""For each report, each policy's rollouts."""


def checked_folder(out: str | os.PathLike[str] | None, per_step: bool) -> Path | None:
    if out is None and per_step:
        raise ValueError("per_step (--per-step) writes a file, so it needs out (--out)")
    folder = None if out is None else Path(out).expanduser()
    if folder is not None:
        must_be_writable(folder / "benchmark.json")
        results_must_be_writable(folder, "benchmark|curve|suite|summary|steps")
    return folder


def stem_of(result: Mapping[str, Any]) -> str:
    """The name of the files, but for their endings."""
    return "suite" if "summary" in result else "curve" if "reports" in result else "benchmark"


def write_outputs(folder: Path, result: Mapping[str, Any], steps: Steps | None) -> None:
    from tilemcast_agents.evaluation.figures import plot  # this imports Matplotlib

    stem = folder / stem_of(result)
    write_atomically(stem.with_suffix(".json"), json_text(result))
    if "summary" in result:
        text = tables.suite_csv(result)
        write_atomically(folder / "summary.csv", tables.summary_csv(result))
    else:
        text = tables.curve_csv(result) if "reports" in result else tables.report_csv(result)
    write_atomically(stem.with_suffix(".csv"), text)
    if steps is not None:
        write_atomically(folder / "steps.csv", _steps_csv(result, steps))
    plot(result, out=[stem.with_suffix(ending) for ending in (".tex", ".png", ".pdf")])


def _steps_csv(result: Mapping[str, Any], steps: Steps) -> str:
    """A scheme that needs no env has no reward, and few of the infos."""
    task = result.get("task") or result["reports"][0]["task"]
    types = {"reward": float} | TASKS[task].rules.info_types
    places = [[tables.value_cell(value)] for value in result.get("values", ())] or [[]]
    field = [result["field"]] if "field" in result else []
    if "summary" in result:
        places, field = [[name] for name in result["reports"]], ["scenario"]

    def rows() -> Iterator[list[object]]:
        for place, by_policy in zip(places, steps, strict=True):
            for name, rollouts in by_policy.items():
                played = rollouts["played"].nonzero()
                columns = [
                    rollouts[key][played].astype(kind)
                    if key in rollouts
                    else np.full(len(played[0]), None)
                    for key, kind in types.items()
                ]
                for row in zip(*(column.tolist() for column in (*played, *columns)), strict=True):
                    yield [*place, name, *row]

    return csv_text([*field, "policy", "episode", "step", *types], rows())
