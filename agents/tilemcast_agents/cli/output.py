"""Printing. Results go to standard output and all else to standard error; no text is markup."""

import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from tilemcast_agents.reporting.table import Table
from tilemcast_agents.reporting.text import legend, texts
from tilemcast_env.traces import printable

_UNLIMITED_COLUMNS = 10_000


def _printable(text: str) -> str:
    """The text with control codes, and letters that the terminal's code page lacks, spelt out."""
    shown = "\n".join(map(printable, text.split("\n")))
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def show(text: str) -> None:
    print(_printable(text))


def tell(text: str) -> None:
    print(_printable(text), file=sys.stderr, flush=True)


def show_tables(tables: Sequence[Table]) -> None:
    """Print each with its title and notes, and then their legend."""
    for table in tables:
        if table.title:
            show(f"{table.title}\n")
        header, *rows = texts(table)
        show_table(header, rows)
        show("\n".join(["", *table.notes, ""] if table.notes else [""]))
    for sentence in legend(tables):
        show(sentence)


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print these texts in columns. None is cut short to fit the terminal."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(_printable(title)), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=_UNLIMITED_COLUMNS).print(table)
