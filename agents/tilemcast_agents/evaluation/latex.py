"""Tables for LaTeX, with headers for people, in which users' text stays text."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from tilemcast_agents.evaluation import tables
from tilemcast_agents.evaluation.selection import Selection, capitalised, field_title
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
_NUMBERS = re.compile(r"(-?[\d.,]+(e[-+]\d+)?|to| )+")
# In place of the short titles of a terminal's columns.
_TITLES = {
    "x optimum": "Ratio to optimum",
    "p99 E/E*": "Ratio, 99th percentile",
    "decision (us)": "Decision time (microseconds)",
    "worst": "Worst score",
    "where": "Worst scenario",
    "steps": "Training steps",
}
_DAGGER = r"$^\dagger$"
_HEAVY_TAIL = "A few episodes dominate: the interval is too narrow."


def tables_of(selected: Mapping[str, Selection], is_y_chosen: bool) -> str:
    """A `tabular` for each, to `\\input`."""
    texts = []
    for title, selection in selected.items():
        if is_y_chosen:
            table = _table_of_y(selection)
        elif "field" in selection.result:
            table = _table_of_y(Selection(selection.result, selection.chosen, "measure"))
        else:
            table = _table_of_all(selection)
        texts.append(f"% {printable(title)}\n" * bool(title) + table)
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(texts)


def _table_of_all(selection: Selection) -> str:
    """What the terminal shows of a report or a suite."""
    result, labels, profile = selection.result, selection.labels, selection.profile
    build = tables.summary_table if "summary" in result else tables.report_table
    header, rows = build(result, labels)
    titles = dict(_TITLES)
    if versus := result.get("versus"):
        titles[f"{profile.measure.key} - {versus}"] = (
            f"Difference from {labels.get(versus, versus)}"
        )
    header = [titles.get(title, capitalised(title)) for title in header]
    lines = [header, *([labels[name], *figures] for name, *figures in rows)]
    filled = [n for n in range(len(header)) if n < 3 or any(row[n] != "-" for row in rows)]
    header, *rows = ([line[n] for n in filled] for line in lines)
    return _booktabs(selection, header, rows)


def _table_of_y(selection: Selection) -> str:
    """A column for each value of a curve or scenario of a suite, with intervals below the means."""
    result, lines = selection.result, []

    def text(value: float) -> str:
        if np.isnan(value):
            return "-"
        is_near_one = selection.y in ("score", "ratio")
        return tables.score_text(value) if is_near_one else tables.number_text(value)

    for one in selection.series:
        intervals = [
            tables.marked(f"{text(low)} to {text(high)}", row.get("heavy_tailed", False))
            if not np.isnan(low)
            else "-"
            for low, high, row in zip(one.low, one.high, one.rows, strict=True)
        ]
        lines += [[one.label, *map(text, one.mean)], ["", *intervals]]
    if "reports" not in result:
        rows = [
            [*mean, interval[1]] for mean, interval in zip(lines[::2], lines[1::2], strict=True)
        ]
        return _booktabs(selection, ["Policy", selection.title, "95% interval"], rows)
    header = ["Scenario", *result["reports"]]
    if "field" in result:
        header = [field_title(result["field"]), *map(tables.value_text, result["values"])]
    return _booktabs(selection, header, lines, f"{selection.title}, with its 95% interval")


def _booktabs(
    selection: Selection, header: Sequence[str], rows: Sequence[Sequence[str]], title: str = ""
) -> str:
    """The first column holds names, and the others numbers as text."""
    lines = [" & ".join([_text(name), *map(_figure, figures)]) + r" \\" for name, *figures in rows]
    across = rf"\multicolumn{{{len(header)}}}"
    notes = [_DAGGER + _HEAVY_TAIL] if any(_DAGGER in line for line in lines) else []
    learners = (one.label for one in selection.series if any(r.get("seeds") for r in one.rows))
    if (names := ", ".join(learners)) and "summary" not in selection.result:
        notes += ["Intervals are over episodes, or over training seeds for:", _text(f"{names}.")]
    return "\n".join(
        [
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            r"\toprule",
            *([rf"{across}{{c}}{{{_text(title)}}} \\"] if title else []),
            " & ".join(map(_text, header)) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            *(rf"{across}{{l}}{{{note}}} \\" for note in notes),
            "\\end{tabular}\n",
        ]
    )


def _text(text: str) -> str:
    spelt = "".join(_SPELT_OUT.get(character, character) for character in printable(text))
    return f"{{}}{spelt}" if spelt.startswith("(") else spelt


def _figure(text: str) -> str:
    if text.endswith(mark := tables.marked("", heavy_tailed=True)):
        return rf"{_figure(text.removesuffix(mark))}\rlap{{{_DAGGER}}}"
    if not _NUMBERS.fullmatch(text):
        return "--" if text == "-" else _text(text)

    def in_maths(number: re.Match[str]) -> str:
        digits, exponent = number[1].replace(",", "{,}"), number[2]
        return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"

    return re.sub(r"(-?[\d.,]+)(?:e([-+]\d+))?", in_maths, text)
