"""The `tilemcast` command. Each subcommand imports its heavy libraries only when it runs."""

import functools
import math
import sys
import threading
import time
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from numba.core import event

import tilemcast_env
from tilemcast_agents.cli import benchmark, plot, render, reproduce, solve, sweep, traces, train
from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.extras import MissingExtraError
from tilemcast_env.toolkit import KernelCache

_QUIET_COMPILING_S = 8.0

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _with_honest_errors(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with an EOFError reported as an error. Typer would print only "Aborted."."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            command(**arguments)
        except EOFError as error:
            raise RuntimeError(f"a file or a connection ended too soon: {error}") from error

    return run


for _command in (
    train.train,
    benchmark.benchmark,
    plot.plot,
    solve.solve,
    reproduce.reproduce,
    traces.traces,
    render.render,
    sweep.sweep,
):
    app.command()(_with_honest_errors(_command))


def _show_version(wanted: bool) -> None:
    if wanted:
        show(f"tilemcast {tilemcast_env.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Train schedulers for tiled 360-degree video multicast, and score them against the optimum."""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Tells the user that kernels are compiling, which Numba does only when its cache misses.

    A first start says so at once. One that lacks only some kernels does if they take long.
    """

    def __init__(self) -> None:
        self._due_s: float | None = None

    def on_start(self, _event: Any) -> None:
        if self._due_s is None:
            self._due_s = time.monotonic() + (_QUIET_COMPILING_S if KernelCache.has_served else 0)
        if time.monotonic() >= self._due_s:
            self._due_s = math.inf
            tell("Compiling kernels for this machine. They are cached, so later runs start faster.")

    def on_end(self, _event: Any) -> None:
        """Do nothing when a compilation ends."""


def _report_thread_error(failure: threading.ExceptHookArgs) -> None:
    """Print a thread's error, unless it is an OSError.

    TensorBoard's writer meets a full disk in its own thread. The command reports that itself.
    """
    if not isinstance(failure.exc_value, OSError):
        threading.__excepthook__(failure)


def main() -> None:
    threading.excepthook = _report_thread_error
    try:
        with warnings.catch_warnings(), event.install_listener("numba:compile", _CompileNotice()):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            # On Windows, Click would expand the `*`, `$` and `%` in a label or a pattern.
            app(prog_name="tilemcast", windows_expand_args=False)
    except (ValueError, OSError, MissingExtraError) as error:
        tell(f"error: {error}")
        sys.exit(2)
    except MemoryError as error:
        tell(f"error: out of memory. {error}")
        sys.exit(2)
