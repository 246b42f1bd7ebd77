"""Progress: bars in a notebook or a terminal, and else a line on standard error now and then."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from importlib import import_module
from typing import Any

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from tilemcast_env.traces import printable

# Work that takes only a moment shows nothing.
_QUIET_S, _LINE_EVERY_S, _REDRAW_EVERY_S = 1.0, 10.0, 0.2


class _Display:
    def __init__(self, is_long: bool) -> None:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
        )
        console = Console(stderr=True)
        self.bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._is_terminal, self._is_notebook = console.is_terminal, console.is_jupyter
        self.output: Any = None  # in a notebook, since rich's own bar needs ipywidgets there
        quiet_s = 0 if is_long else _QUIET_S * (1 if self._is_terminal or self._is_notebook else 3)
        self._due_s = time.monotonic() + quiet_s
        # The first word must not wait for a long stage to advance.
        self.timer = threading.Timer(min(quiet_s + 0.1, threading.TIMEOUT_MAX), self.refresh)

    def refresh(self) -> None:
        if time.monotonic() < self._due_s or not self.bar.tasks:
            return
        self._due_s = time.monotonic() + (_REDRAW_EVERY_S if self._is_notebook else _LINE_EVERY_S)
        stages = {f"{s.description} {s.completed:.0f}/{s.total:.0f}": s for s in self.bar.tasks}
        if self._is_notebook:
            bar = '<div><progress value="{:.0f}" max="100"></progress> {}</div>'
            bars = "".join(bar.format(s.percentage, escape(text)) for text, s in stages.items())
            display = import_module("IPython.display").display
            self.output = self.output or display({"text/plain": ""}, raw=True, display_id=True)
            self.output.update({"text/html": bars}, raw=True)
        elif self._is_terminal:
            self.bar.start()
        else:
            print(f"working: {', '.join(stages)}", file=sys.stderr, flush=True)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(is_long: bool = False) -> Iterator[None]:
    """Show the stages in here: from the first moment, if the work is known to be long."""
    if _display.get() is not None:
        yield
        return
    display = _Display(is_long)
    token = _display.set(display)
    display.timer.start()
    try:
        yield
    finally:
        display.timer.cancel()
        display.timer.join()
        _display.reset(token)
        if display.bar.live.is_started:
            display.bar.stop()
        if display.output is not None:
            display.output.update({"text/plain": ""}, raw=True)


class Stage:
    """A part of the work, with `total` items, `done` already. Use it in a `with` block."""

    def __init__(self, name: str, total: int, done: int = 0) -> None:
        self._display = _display.get()
        if self._display is not None:
            self._id = self._display.bar.add_task(name, total=total, completed=done)

    def __enter__(self) -> "Stage":
        self.advance(0)
        return self

    def advance(self, items: int = 1, name: str | None = None) -> None:
        if self._display is not None:
            self._display.bar.update(self._id, advance=items, description=name and printable(name))
            self._display.refresh()

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.bar.remove_task(self._id)
