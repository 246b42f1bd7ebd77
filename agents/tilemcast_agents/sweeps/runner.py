"""Running the sweep cells that are missing, and keeping each as soon as it is done."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

from tilemcast_agents.files import json_text, must_be_writable, write_atomically
from tilemcast_agents.runs import NewerFormatError, save_run, versioned_json
from tilemcast_agents.sweeps.cell import SweepCell
from tilemcast_agents.sweeps.work import FORMAT_VERSION, work_on

_RESULT_FILE = "result.json"


def _result_path(folder: Path, cell: SweepCell) -> Path:
    return folder / "cells" / cell.name / _RESULT_FILE


def stored_result(folder: Path, cell: SweepCell) -> dict[str, Any] | None:
    """None if it is absent or damaged, so that the cell runs again."""
    path = _result_path(folder, cell)
    try:
        result = versioned_json(path, path.read_bytes(), FORMAT_VERSION)
    except NewerFormatError:
        raise
    except (FileNotFoundError, ValueError):
        return None
    return (
        result
        if {"task", "scenario", "reports" if cell.suite else "policies"} <= set(result)
        else None
    )


def missing_cells(cells: Sequence[SweepCell], folder: Path) -> list[SweepCell]:
    by_name = {cell.name: cell for cell in cells}
    return [cell for cell in by_name.values() if stored_result(folder, cell) is None]


def run_cells(
    cells: Sequence[SweepCell],
    folder: Path,
    executor: Executor,
    on_done: Callable[[SweepCell, BaseException | None], None],
) -> list[SweepCell]:
    """Returns the cells that failed. One failure stops no other cell."""
    for cell in cells:
        must_be_writable(_result_path(folder, cell))
    pending = {executor.submit(work_on, cell): cell for cell in cells}
    failed = []
    for future in as_completed(pending):
        cell, error = pending[future], future.exception()
        if error is None:
            result, run = future.result()
            path = _result_path(folder, cell)
            if run is not None:
                save_run(run, path.parent)
            write_atomically(path, json_text(result))  # last, since it marks the cell as done
        else:
            failed.append(cell)
        on_done(cell, error)
    return failed


def finished_results(
    cells: Sequence[SweepCell], folder: Path
) -> list[tuple[SweepCell, dict[str, Any]]]:
    results = ((cell, stored_result(folder, cell)) for cell in cells)
    return [(cell, result) for cell, result in results if result is not None]
