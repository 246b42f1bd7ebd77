"""Tables as plain text and as Markdown."""

import re
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from tilemcast_agents.reporting.table import Table
from tilemcast_env.traces import printable

_UNLIMITED_COLUMNS = 10_000
_MARK = "(!)"
_HEAVY_TAIL = (
    f"{_MARK} The episodes are few, or a few dominate this mean: the interval is too narrow."
)


def texts(table: Table) -> list[list[str]]:
    """The header and the lines."""
    return [
        [f"{cell.text} {_MARK}" if cell.is_marked else cell.text for cell in line]
        for line in table.lines()
    ]


def legend(tables: Sequence[Table]) -> list[str]:
    """The sentences that stand once below these tables."""
    has_marks = any(cell.is_marked for table in tables for line in table.lines() for cell in line)
    sentences = dict.fromkeys(sentence for table in tables for sentence in table.legend)
    return [*sentences, _HEAVY_TAIL] if has_marks else list(sentences)


def spelt_out(text: str) -> str:
    """The text with control codes, and letters that the terminal's code page lacks, spelt out."""
    shown = "\n".join(map(printable, text.split("\n")))
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def show_tables(tables: Sequence[Table]) -> None:
    """Print them, or in a notebook display them as Markdown."""
    if Console().is_jupyter:
        page = "\n\n".join(markdown(tables, heading="**{}**"))
        forms = {"text/markdown": page, "text/plain": plain(tables)}
        import_module("IPython.display").display(forms, raw=True)
    else:
        print(plain(tables))


def plain(tables: Sequence[Table]) -> str:
    """Each table with its title and notes, and then their legend."""
    parts = [(one.title, in_columns(*texts(one)), "\n".join(one.notes)) for one in tables]
    paragraphs = [*(text for part in parts for text in part), "\n".join(legend(tables))]
    return spelt_out("\n\n".join(filter(None, paragraphs)))


def in_columns(header: Sequence[str], *rows: Sequence[str]) -> str:
    """These texts in columns. None is cut short to fit the terminal."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(spelt_out(title)), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(spelt_out(cell)) for cell in row))
    return "".join(part.text for part in Console(width=_UNLIMITED_COLUMNS).render(table))[:-1]


def markdown(tables: Sequence[Table], heading: str = "## {}") -> list[str]:
    """The paragraphs of a section for each table."""
    paragraphs = []
    for table in tables:
        title, *subtitles = table.title.split("\n")
        header, *rows = texts(table)
        lines = map(_markdown_line, [header, ["---"] + ["--:"] * (len(header) - 1), *rows])
        paragraphs += [heading.format(_literal(title))] * bool(title)
        paragraphs += [*map(_literal, subtitles), "\n".join(lines), *map(_literal, table.notes)]
    return paragraphs + legend(tables)


def _markdown_line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_literal, cells))} |"


def _literal(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
