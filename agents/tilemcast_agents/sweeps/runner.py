"""Running the cells that are missing, and keeping each as soon as it is done."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from pathlib import Path
from typing import Any

from tilemcast_agents.files import json_text, write_atomically
from tilemcast_agents.runs import save_run, versioned_json
from tilemcast_agents.sweeps.plan import Cell
from tilemcast_agents.sweeps.work import FORMAT_VERSION, work_on

_RESULT_FILE = "result.json"


def _result_path(folder: Path, cell: Cell) -> Path:
    return folder / "cells" / cell.name / _RESULT_FILE


def missing_cells(cells: Sequence[Cell], folder: Path) -> list[Cell]:
    return [cell for cell in cells if not _result_path(folder, cell).is_file()]


def run_cells(
    cells: Sequence[Cell],
    folder: Path,
    executor: Executor,
    on_done: Callable[[Cell, BaseException | None], None],
) -> list[Cell]:
    """Returns the cells that failed. One failure stops no other cell."""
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


def finished_results(cells: Sequence[Cell], folder: Path) -> list[dict[str, Any]]:
    paths = (_result_path(folder, cell) for cell in cells)
    return [versioned_json(p, p.read_bytes(), FORMAT_VERSION) for p in paths if p.is_file()]
