"""`tilemcast sweep`."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from tilemcast_agents.cli.output import tell
from tilemcast_agents.extras import require_extra
from tilemcast_agents.files import locked, results_must_be_writable
from tilemcast_agents.reporting.text import show_tables
from tilemcast_agents.sweeps.executors import WORKER_WAIT_S
from tilemcast_env import checks
from tilemcast_env.toolkit import thread_count


def sweep(
    file: Annotated[Path, typer.Argument(help="TOML: tasks, algorithms, scenarios and seeds.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For all results.", show_default="results/a for a.toml"),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, not here.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Local processes.", show_default="the cores, up to 8")
    ] = None,
    worker_wait_s: Annotated[
        float | None,
        typer.Option(help="Seconds to wait while a cluster has no workers.", show_default="60"),
    ] = None,
) -> None:
    """Train and score every combination in a file. A second call does only what is missing."""
    from tilemcast_agents.reporting import sweep_files
    from tilemcast_agents.sweeps import executors, gathering, plan, runner
    from tilemcast_agents.sweeps.cell import SweepCell
    from tilemcast_agents.training.job import Job

    folder = out or Path("results", file.stem)
    processes = thread_count() if workers is None else checks.whole_number("workers", workers, 1)
    cells = plan.plan_sweep(file)
    if scheduler is not None and workers is not None:
        warnings.warn("--workers changes nothing with --scheduler", stacklevel=1)
    if scheduler is None and worker_wait_s is not None:
        warnings.warn("--worker-wait-s changes nothing without --scheduler", stacklevel=1)
    wait_s = WORKER_WAIT_S if worker_wait_s is None else worker_wait_s
    checks.positive_number("--worker-wait-s", wait_s)

    def announce(cell: SweepCell, error: BaseException | None) -> None:
        tell(
            f"FAILED {cell.name}: {type(error).__name__}: {error}" if error else f"done {cell.name}"
        )

    with locked(folder):
        results_must_be_writable(folder, sweep_files.STEMS)
        missing, failed = runner.missing_cells(cells, folder), []
        count = len({cell.name for cell in cells})
        tell(f"{count} cells: {count - len(missing)} kept, {len(missing)} to run")
        if scheduler is None and any(isinstance(cell.job, Job) for cell in missing):
            require_extra("agents", "tilemcast sweep")
        if missing:
            with executors.open_executor(scheduler, processes, wait_s) as executor:
                failed = runner.run_cells(missing, folder, executor, announce)
        result = gathering.gathered(runner.finished_results(cells, folder))
        show_tables(tables := sweep_files.sweep_tables(result))
        sweep_files.write_report(result, tables, folder)
    tell(f"Wrote {folder / 'report.md'}")
    if failed:
        tell(f"{len(failed)} of {count} cells failed and are left out. Run again to retry them.")
        raise typer.Exit(1)
