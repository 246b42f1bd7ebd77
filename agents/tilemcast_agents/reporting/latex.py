"""Tables for LaTeX, in which users' text stays text."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest

from tilemcast_agents.reporting import tables
from tilemcast_agents.reporting.selection import MathLabel, Selection
from tilemcast_agents.reporting.table import Cell, Table
from tilemcast_agents.results.records import Suite
from tilemcast_env import __version__
from tilemcast_env.traces import printable

_SPELT_OUT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",  # LaTeX's default text fonts have no straight quote
    "\N{MICRO SIGN}": r"$\mu$",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # In braces, these are no part of a ligature, and no argument of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*-',"},
}
_DAGGER = r"$^\dagger$"
_HEAVY_TAIL = "The episodes are few, or a few dominate: the interval is too narrow."
# In em of an IEEE table's 8 pt type.
_WIDTHS_EM = {1: 31.5, 2: 64.5}
_LETTER_EM, _DIGIT_EM, _GAP_EM = 0.46, 0.54, 0.7
_WIDTHS_IN_NUMBERS_EM = dict.fromkeys(".,t ", 0.3) | dict.fromkeys("-<>", 0.83)

_Lines = Sequence[Sequence[Cell]]


def latex_text(selected: Mapping[str, Selection], is_y_chosen: bool, columns: int | None) -> str:
    """A `tabular` for each selection, to `\\input`. A comment says how wide each is."""
    parts = [f"% Made by tilemcast-env {__version__}. Needs \\usepackage{{booktabs}}."]
    for title, selection in selected.items():
        result, labels = selection.result, selection.labels
        table = tables.paper_table(result, selection.y, labels, is_y_chosen)
        bands, heading = [table.lines(is_for_paper=True)], ""
        if table.columns[0].place is not None:
            bands = list(_bands(table, columns or 1))
            if len(bands) > 1 and columns is None:
                bands = list(_bands(table, 2))
            heading = (
                f"{table.unit(selection.y).titled(selection.y.paper_title)}, with 95% intervals"
            )
        elif isinstance(other := labels.get(result.all_reports[0].versus or ""), MathLabel):
            bands[0][0] = [Cell(MathLabel(c.text)) if other in c.text else c for c in bands[0][0]]
        notes = []
        if any(cell.is_marked for band in bands for line in band for cell in line):
            notes.append(_DAGGER + _HEAVY_TAIL)
        learners = [_text(one.label) for one in selection.series if one.seeds]
        if learners and (heading or not isinstance(result, Suite)):
            names = ", ".join(learners)
            notes.append(f"For {names}, over training seeds and without the episodes' luck.")
        parts += [f"% {printable(title)}"] if title else []
        parts += _tabular(bands, heading, notes)
    return "\n".join(parts) + "\n"


def _bands(grid: Table, columns: int) -> Iterator[list[Sequence[Cell]]]:
    """A grid, with each interval below its mean, in as few pieces as fit that many columns."""
    [(corner, labels)] = grid.names.items()
    names = [Cell(corner), *(Cell(text) for label in labels for text in (label, ""))]
    stacked = []
    for column in grid.columns:
        pairs = zip(*grid.shown(column), strict=True)
        stacked.append([Cell(column.place or ""), *(cell for pair in pairs for cell in pair)])
    each_em = max(map(_width_em, stacked)) + _GAP_EM
    most = max(int((_WIDTHS_EM[columns] - _width_em(names)) / each_em), 1)
    across = -(-len(stacked) // -(-len(stacked) // most))
    for start in range(0, len(stacked), across):
        yield list(zip(names, *stacked[start : start + across], strict=True))


def _width_em(column: Sequence[Cell]) -> float:
    """An estimate of a column's width, whose head may take two lines."""
    head, *cells = column
    letters = max(*map(len, head.text.split() or [""]), 0.6 * len(head.text))
    return max(letters * _LETTER_EM + 0.3, *map(_cell_width_em, cells))


def _cell_width_em(cell: Cell) -> float:
    if not cell.is_number:
        return len(cell.text) * _LETTER_EM
    return sum(_WIDTHS_IN_NUMBERS_EM.get(letter, _DIGIT_EM) for letter in cell.text)


def _tabular(bands: Sequence[_Lines], heading: str, notes: Sequence[str]) -> list[str]:
    count = len(bands[0][0])
    each_band = ([*map(_width_em, zip(*band, strict=True))] for band in bands)
    widths_em = [max(own) for own in zip_longest(*each_band, fillvalue=0)]
    width_em = sum(widths_em) + _GAP_EM * (count - 1)
    fit = "It fits one column of an IEEE paper."
    if width_em > _WIDTHS_EM[1]:
        fit = "It needs both columns of an IEEE paper, as in table*."
        fit += " Even there it is too wide: choose y." * (width_em > _WIDTHS_EM[2])
    across = rf"\multicolumn{{{count}}}{{@{{}}p{{{0.93 * width_em:.1f}em}}@{{}}}}"
    gap = rf"@{{\hspace{{{_GAP_EM}em}}}}"
    lines = [
        f"% {fit}",
        rf"\begin{{tabular}}{{@{{}}l{(gap + 'r') * (count - 1)}@{{}}}}",
        r"\toprule",
    ]
    lines += [rf"{across}{{\centering {_text(heading)}}} \\"] if heading else []
    for header, *rows in bands:
        heads = [_text(header[0].text), *map(_head, header[1:], widths_em[1:])]
        lines += [" & ".join(heads) + r" \\", r"\midrule"]
        lines += [" & ".join(map(_cell, row)) + r" \\" for row in rows] + [r"\midrule"]
    lines[-1] = r"\bottomrule"
    return [*lines, *(rf"{across}{{{note}}} \\" for note in notes), r"\end{tabular}"]


def _head(cell: Cell, width_em: float) -> str:
    if len(cell.text) * _LETTER_EM <= width_em or " " not in cell.text:
        return _text(cell.text)
    return rf"\parbox[b]{{{width_em:.1f}em}}{{\raggedleft {_text(cell.text)}\strut}}"


def _text(text: str) -> str:
    if isinstance(text, MathLabel):
        parts = printable(text).split("$")
        return "".join(f"${part}$" if n % 2 else _text(str(part)) for n, part in enumerate(parts))
    spelt = "".join(_SPELT_OUT.get(character, character) for character in printable(text))
    return f"{{}}{spelt}" if spelt.startswith("(") else spelt


def _cell(cell: Cell) -> str:
    if not cell.is_number:
        return _text(cell.text)
    if cell.text == "-":
        return "--"
    numbers = (f"${number.replace(',', '{,}')}$" for number in cell.text.split(" to "))
    return " to ".join(numbers) + rf"\rlap{{{_DAGGER}}}" * cell.is_marked
