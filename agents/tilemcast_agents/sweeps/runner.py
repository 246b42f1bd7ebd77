"""Running the sweep cells that are missing, and keeping each as soon as it is done."""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from tilemcast_agents.files import (
    file_name,
    json_text,
    must_be_writable,
    remove_partials,
    write_atomically,
)
from tilemcast_agents.results.records import FORMAT_VERSION, CellResult
from tilemcast_agents.runs import NewerFormatError, save_run, versioned_json
from tilemcast_agents.sweeps.cell import SweepCell
from tilemcast_agents.sweeps.work import work_on

_RESULT_FILE = "result.json"
_WAKE_EVERY_S = 0.2


def _result_path(folder: Path, cell: SweepCell) -> Path:
    with suppress(OSError):  # some file systems hold longer names than others
        if (whole := folder / "cells" / cell.name).is_dir():
            return whole / _RESULT_FILE
    return folder / "cells" / file_name(cell.name) / _RESULT_FILE


def stored_result(folder: Path, cell: SweepCell) -> CellResult | None:
    """The cell's result; or None if that is absent or damaged, so that the cell runs again."""
    path = _result_path(folder, cell)
    try:
        result = CellResult.model_validate(versioned_json(path, path.read_bytes(), FORMAT_VERSION))
    except NewerFormatError:
        raise
    except (FileNotFoundError, ValueError):
        return None
    if result.curve:  # an older cell's `steps` are those asked for
        result = result.but(steps=result.curve[-1][0])
    is_whole = set(result.reports) == set(cell.suite) if cell.suite else result.policies
    return result if is_whole else None


def missing_cells(cells: Sequence[SweepCell], folder: Path) -> list[SweepCell]:
    by_name = {cell.name: cell for cell in cells}
    return [cell for cell in by_name.values() if stored_result(folder, cell) is None]


def run_cells(
    cells: Sequence[SweepCell],
    folder: Path,
    executor: Executor,
    on_done: Callable[[SweepCell, BaseException | None], None],
) -> list[SweepCell]:
    """Run these cells, and return those that failed. One failure stops no other cell."""
    for cell in cells:
        must_be_writable(_result_path(folder, cell))
    pending = {executor.submit(work_on, cell): cell for cell in cells}
    failed = []
    for future in _as_completed(pending):
        cell, error = pending[future], future.exception()
        if error is None:
            result, run = future.result()
            path = _result_path(folder, cell)
            remove_partials(path.parent)
            if run is not None:
                save_run(run, path.parent)
            write_atomically(path, json_text(result.to_json()))  # last: it marks the cell done
        else:
            failed.append(cell)
        on_done(cell, error)
    return failed


def _as_completed(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """Each future once it is done. The waits are short, since on Windows Ctrl-C ends no wait."""
    done: SimpleQueue[Future[Any]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left = len(futures)
    while left:
        with suppress(Empty):
            yield done.get(timeout=_WAKE_EVERY_S)
            left -= 1


def finished_results(
    cells: Sequence[SweepCell], folder: Path
) -> list[tuple[SweepCell, CellResult]]:
    results = ((cell, stored_result(folder, cell)) for cell in cells)
    return [(cell, result) for cell, result in results if result is not None]
