"""A table for LaTeX, in which users' text stays text."""

import re
from collections.abc import Sequence

from tilemcast_env.traces import printable

_SPELT_OUT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    # In braces, these are no part of a ligature, and no argument of the line break before them.
    **{character: f"{{{character}}}" for character in "[]*-',"},
}
_NUMBERS = re.compile(r"(-?[\d.,]+(e[-+]\d+)?|to|\(!\)| )+")


def booktabs(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A `tabular` to `\\input`. The first column holds names, and the others numbers as text."""
    lines = [" & ".join([_text(name), *map(_figure, figures)]) + r" \\" for name, *figures in rows]
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            r"\toprule",
            " & ".join(map(_text, header)) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            "\\end{tabular}\n",
        ]
    )


def _text(text: str) -> str:
    spelt = "".join(_SPELT_OUT.get(character, character) for character in printable(text))
    return f"{{}}{spelt}" if spelt.startswith("(") else spelt


def _figure(text: str) -> str:
    if not _NUMBERS.fullmatch(text):
        return "--" if text == "-" else _text(text)

    def in_maths(number: re.Match[str]) -> str:
        digits, exponent = number[1].replace(",", "{,}"), number[2]
        return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"

    return re.sub(r"(-?[\d.,]+)(?:e([-+]\d+))?", in_maths, text)
