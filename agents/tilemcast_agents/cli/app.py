"""The `tilemcast` command. Each subcommand imports its heavy libraries only when it runs."""

import sys
import warnings
from typing import Annotated, Any

import typer
from numba.core import event

import tilemcast_env
from tilemcast_agents.cli import benchmark, render, reproduce, solve, sweep, traces, train
from tilemcast_agents.cli.output import show, tell
from tilemcast_agents.extras import MissingExtraError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    train.train,
    benchmark.benchmark,
    solve.solve,
    reproduce.reproduce,
    traces.traces,
    render.render,
    sweep.sweep,
):
    app.command()(_command)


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
    """Numba announces a compilation only when its cache has no answer."""

    told = False

    def on_start(self, _event: Any) -> None:
        if not self.told:
            self.told = True
            tell("Compiling kernels for this machine. They are cached, so later runs start faster.")

    def on_end(self, _event: Any) -> None:
        """Nothing to say."""


def main() -> None:
    try:
        with warnings.catch_warnings(), event.install_listener("numba:compile", _CompileNotice()):
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            app(prog_name="tilemcast")
    except (ValueError, OSError, MissingExtraError) as error:
        tell(f"error: {error}")
        sys.exit(2)
