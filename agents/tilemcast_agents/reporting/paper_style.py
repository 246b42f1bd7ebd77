"""Figures at their printed size in an IEEE paper: widths, type, lines, legends and notes."""

import io
import re
import textwrap
import warnings
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import starmap
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, FigureBase
from matplotlib.text import Text

from tilemcast_agents.reporting.selection import MathLabel
from tilemcast_agents.results.records import CEILING_NAME
from tilemcast_env.render.style import COLOURS
from tilemcast_env.traces import printable

WIDTHS_IN = {1: 3.5, 2: 7.16}
PAGE_HEIGHT_IN = 9.0
TYPE_PT = 8
LINE_IN = 1.25 * TYPE_PT / 72
_MARGINS_IN = 0.12
_STYLE = {
    **dict.fromkeys(["font.size", "axes.titlesize", "figure.titlesize"], TYPE_PT),
    **dict.fromkeys(["axes.linewidth", "xtick.major.width", "ytick.major.width"], 0.6),
    **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
    "figure.labelsize": TYPE_PT,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.5,
    "mathtext.fontset": "stix",
    "text.hinting": "no_hinting",  # or a text's width would depend on the resolution
    "savefig.dpi": 300,
    "svg.hashsalt": "tilemcast",
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "ps.fonttype": 42,
}
_MARKERS = ("s", "^", "D", "v", "o", "P", "<", "X", ">")
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (2.5, 1, 1, 1, 1, 1)))
_LINE_COLOURS = [COLOURS[n] for n in (0, 5, 2, 3, 1, 4)]  # yellow is lost in grey
_BUILT_IN_ROWS = ("pretrained", "generalist", CEILING_NAME, "random")  # and then the references
_MOST_BUILT_IN = 12
_ORACLE_LOOKS: dict[str, Any] = {"color": "k", "marker": "o", "mfc": "none", "mew": 0.7, "lw": 0.7}
_LONGEST_NAME = 90


class PaperFigure(Figure):
    """A figure that keeps its style whenever it is drawn or saved, whatever `rcParams` hold.

    Its type matches Times. The user's `font.family` comes first if it is set, and else supplies
    the letters that are missing.
    """

    def __init__(self, columns: int) -> None:
        families = ["STIXGeneral", "sans-serif", "DejaVu Sans"]
        own = [name for name in rcParams["font.family"] if name != "sans-serif"]
        self._style = _in_force("font.serif", "font.sans-serif")
        self._style |= _STYLE | {"font.family": own + families}
        self._missing_letters: set[str] = set()
        with self.styled():
            super().__init__((WIDTHS_IN[columns], 3), dpi=150, layout="constrained")
        FigureCanvasAgg(self)

    @contextmanager
    def styled(self, changes: dict[str, Any] | None = None) -> Iterator[None]:
        style = matplotlib.style.context(["default", self._style | (changes or {})])
        with style, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            yield

    def draw(self, renderer: Any) -> None:
        with self.styled(_in_force("pdf.fonttype", "svg.fonttype")):
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        self.warn_of_missing_letters()
        # A file of many pages embeds its fonts when it closes, in the type that holds then.
        kept = ["svg.fonttype", *(["pdf.fonttype"] if isinstance(fname, PdfPages) else [])]
        with self.styled(_in_force(*kept)):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows."""
        self.savefig(buffer := io.BytesIO(), format="png", dpi=self.dpi)
        return buffer.getvalue()

    def warn_of_missing_letters(self) -> None:
        """Warn once, where Matplotlib would at every letter of every drawing."""
        missing: set[str] = set()
        with self.styled():
            for text in self.findobj(Text):
                letters = {letter for letter in text.get_text() if not letter.isascii()}
                for family in text.get_fontfamily() if letters else ():
                    wanted = font_manager.FontProperties(family=[family])
                    font = font_manager.get_font(font_manager.findfont(wanted))
                    letters = {one for one in letters if not font.get_char_index(ord(one))}
                missing |= letters - self._missing_letters
        self._missing_letters |= missing
        if missing:
            warnings.warn(
                f"the figure's fonts lack {' '.join(sorted(missing))}, which will show as boxes. "
                "Rename those rows, or set Matplotlib's font.family to a font that has them",
                stacklevel=3,
            )


def _in_force(*keys: Any) -> dict[str, Any]:
    return {key: rcParams[key] for key in keys}


class _Style(NamedTuple):
    marker: int
    colour: int
    dash: int

    def collides(self, others: Iterable["_Style"]) -> bool:
        """Whether it has another's marker, and its colour or its dash too."""
        alike = (one for one in others if one.marker == self.marker)
        return any(one.colour == self.colour or one.dash == self.dash for one in alike)


def looks_of(names: Collection[str], references: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Each row's line, which tells apart in grey too. It follows from the row's name alone.

    Only where two names would collide does one of them move on.
    """
    sizes = tuple(map(len, (_MARKERS, _LINE_COLOURS, _DASHES)))
    built_in = [*_BUILT_IN_ROWS, *references][:_MOST_BUILT_IN]
    reserved = [_Style(*(n % size for size in sizes)) for n in range(_MOST_BUILT_IN)]
    every = list(starmap(_Style, np.ndindex(sizes)))
    free = [one for one in every if not one.collides(reserved)]
    styles = {name: reserved[built_in.index(name)] for name in names if name in built_in}
    styles["oracle"] = _Style(_MARKERS.index("o"), colour=-1, dash=0)
    own = {name: free[zlib.crc32(ascii(name).encode()) % len(free)] for name in sorted(names)}
    fixed = set(styles)
    for others in ([], every):  # each name has its first choice before any has a second
        for name in (name for name in own if name not in styles):
            lines = {(one.colour, one.dash) for one in styles.values()}
            choices = [one for one in [own[name], *others] if not one.collides(styles.values())]
            # A marker is too small to tell two lines apart by itself, so that is the last resort.
            distinct = [one for one in choices if (one.colour, one.dash) not in lines]
            # Two rows of the user's own also differ in colour, while there are colours left.
            taken = {one.colour for other, one in styles.items() if other not in fixed}
            if len(taken) < len(_LINE_COLOURS):
                distinct = [one for one in distinct if one.colour not in taken]
            if style := next(iter(distinct or (choices if others else [])), None):
                styles[name] = style
    looks = {name: _looks(styles.get(name, own[name])) for name in own}
    return looks | {"oracle": _ORACLE_LOOKS}


def _looks(style: _Style) -> dict[str, Any]:
    return {
        "color": _LINE_COLOURS[style.colour],
        "marker": _MARKERS[style.marker],
        "ls": _DASHES[style.dash],
        "mfc": "w" if style.colour % 2 else None,
        "ms": 3.8,
        "mew": 0.8,
        "lw": 1.0,
    }


def plain_label(name: str, letters_a_line: int = 28) -> str:
    """A user's text, which Matplotlib would otherwise read as mathematics."""
    if isinstance(name, MathLabel) or len(name) <= _LONGEST_NAME:
        return _wrapped(name, letters_a_line)
    return _wrapped(f"{name[:30]}...{name[33 - _LONGEST_NAME :]}", letters_a_line)


def _wrapped(text: str, letters_a_line: int) -> str:
    if not isinstance(text, MathLabel):
        return textwrap.fill(printable(text), letters_a_line).replace("$", r"\$")
    # A formula must stay on one line.
    whole = re.sub(r"\$.*?\$", lambda formula: formula[0].replace(" ", "\0"), printable(text))
    lines = textwrap.fill(whole, letters_a_line, break_long_words=False, break_on_hyphens=False)
    return lines.replace("\0", " ")


def size_in(artist: Artist) -> tuple[float, float]:
    box, dpi = artist.get_window_extent(), artist.figure.dpi
    return box.width / dpi, box.height / dpi


def text_size_in(panel: FigureBase, lines: Sequence[str]) -> tuple[float, float]:
    text = panel.text(0, 0, "\n".join(lines))
    size = size_in(text)
    text.remove()
    return size


def room_in(panel: FigureBase) -> float:
    """The width that its contents may take."""
    return size_in(panel)[0] - _MARGINS_IN


def add_legend(
    panel: FigureBase, handles: Sequence[Artist], labels: Sequence[str], **looks: Any
) -> float:
    """Add it above the axes in as few lines as fit, and return its height in inches."""
    looks = {"handlelength": 2.8, "handletextpad": 0.5, "columnspacing": 1.0} | looks
    looks |= {"loc": "outside upper center", "borderpad": 0, "labelspacing": 0.3}
    for lines in range(1, len(labels) + 1):
        # Blanks first, since older releases of Matplotlib drop a label that starts with "_".
        legend = panel.legend(handles, [" "] * len(labels), ncols=-(-len(labels) // lines), **looks)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)
        width_in, height_in = size_in(legend)
        if width_in <= room_in(panel) or lines == len(labels):
            return height_in + 0.1
        legend.remove()
    return 0.0


def add_note(panel: FigureBase, note: str) -> float:
    """Add it below the axes, and return its height in inches."""
    for letters in range(int(24 * room_in(panel)), 10, -3):
        text = panel.supxlabel(_wrapped(note, letters), x=0.01, ha="left", color="0.2")
        if size_in(text)[0] <= room_in(panel):
            break
    return size_in(text)[1] + 0.08
