"""Tables as plain text and as Markdown."""

import re
from collections.abc import Iterable, Sequence

from tilemcast_agents.reporting.table import Table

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


def markdown(tables: Sequence[Table]) -> list[str]:
    """The paragraphs of a section for each table."""
    paragraphs = []
    for table in tables:
        title, *subtitles = table.title.split("\n")
        header, *rows = texts(table)
        lines = map(_markdown_line, [header, ["---"] + ["--:"] * (len(header) - 1), *rows])
        paragraphs += [f"## {_literal(title)}", *map(_literal, subtitles), "\n".join(lines)]
        paragraphs += map(_literal, table.notes)
    return paragraphs + legend(tables)


def _markdown_line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_literal, cells))} |"


def _literal(text: str) -> str:
    """A user's text, with nothing left that Markdown would act on."""
    return re.sub(r"([\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", " ".join(text.split()))
