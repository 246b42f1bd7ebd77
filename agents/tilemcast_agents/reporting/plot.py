"""`plot`: any result as a figure and a table for a paper."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from tilemcast_agents.files import figure_bytes, must_be_writable, write_together
from tilemcast_agents.reporting import dots_and_lines, latex, notes, paper_style, suite_grid
from tilemcast_agents.reporting.selection import (
    LEARNING_CURVE,
    MathLabel,
    Rows,
    Selection,
    known,
    labels_of,
    selections,
)
from tilemcast_agents.reporting.sweep_plots import learning_curves
from tilemcast_agents.results.reading import Result, read_result_or_runs
from tilemcast_agents.results.records import Benchmarked, Curve, Runs, Suite, Sweep

_Path = str | os.PathLike[str]
_ENDINGS = (".pdf", ".svg", ".png", ".tex")
_MOST_IN_ONE_COLUMN = 8  # scenarios of a suite


def plot(
    result: Result | Mapping[str, Any] | _Path | Sequence[_Path],
    *,
    rows: Rows = None,
    y: str | None = None,
    columns: int | None = None,
    part: str | None = None,
    note: bool = True,
    math: bool = False,
    out: _Path | Iterable[_Path] | None = None,
) -> Figure:
    """Draw a result as a figure at its size in an IEEE paper, or write it as a LaTeX table.

    Args:
        result: what `benchmark` returned, its JSON file, or the folder of a benchmark or a sweep;
            or a run's folder, or a list of those, whose learning curves are drawn.
        rows: the policies to show, as names in order or as a dict from names to labels. By default
            all that are not far off the scale.
        y: `score`; `measure`, which is the energy a frame in Energy and else the return; its
            `ratio` to the oracle's; another key of a report's row, such as `lost_frames`; or one of
            your own `measures`. By default the one that shows the differences best.
            `learning_curve` draws a sweep's learners against env steps.
        columns: 1 or 2, for a width of 3.5 or 7.16 inches. By default 1, but 2 for a large suite
            or several panels of learning curves.
        part: one of a sweep's results, such as `"energy on cell"`, or one scenario of a suite.
            By default a sweep has a panel for each.
        note: False leaves out the note below the figure, and logs it for your caption.
        math: True typesets what stands between dollar signs in the labels of `rows`.
        out: a file or several: the figure as `.pdf`, `.svg` or `.png`, and the table as `.tex`.

    Returns:
        The Matplotlib `Figure`, which you may change and save again.

    Example:
        >>> curve = benchmark(["pretrained"], vary={"viewers": [2, 4]}, episodes=20)
        >>> figure = plot(curve, rows={"pretrained": "PPO"}, out=["figure.pdf", "table.tex"])
    """
    paths = _paths(out)
    if columns is not None and (isinstance(columns, bool) or columns not in (1, 2)):
        raise ValueError(f"columns must be 1 or 2, not {columns!r}")
    saved = read_result_or_runs(result, prefers_runs=y == LEARNING_CURVE)
    parts = parts_of(saved, part)
    labels = labels_of(parts, rows, math)
    for label in labels.values() if labels and math else ():
        _must_be_mathematics(label)
    if y == LEARNING_CURVE or (y is None and isinstance(saved, Runs)):
        if any(path.suffix.lower() == ".tex" for path in paths):
            raise ValueError("learning curves have no table, so out (--out) cannot end in .tex")
        if (figure := learning_curves(parts, labels, columns, note)) is None:
            raise ValueError("only runs, and a sweep's built-in or yielding learners, have curves")
        write_together({path: figure_bytes(path, figure) for path in paths})
        return figure
    selected = selections(parts, labels, y)
    figure = _figure(selected, columns, note)
    write_together(_files(paths, figure, selected, y is not None, columns))
    return figure


def default_files(result: Benchmarked, paths: Sequence[Path]) -> dict[Path, bytes | str]:
    """What `plot` writes to these paths by default."""
    selected = selections({"": result}, None, None)
    return _files(paths, _figure(selected, None, has_note=True), selected, False, None)


def _files(
    paths: Sequence[Path],
    figure: Figure,
    selected: Mapping[str, Selection],
    is_y_chosen: bool,
    columns: int | None,
) -> dict[Path, bytes | str]:
    return {
        path: latex.latex_text(selected, is_y_chosen, columns)
        if path.suffix.lower() == ".tex"
        else figure_bytes(path, figure)
        for path in paths
    }


def parts_of(result: Result, part: str | None) -> Mapping[str, Benchmarked]:
    """What gets a panel, by title."""
    parts = result.results if isinstance(result, Sweep) else {"": result}
    if not parts:
        raise ValueError("this sweep has no results, since all its cells failed")
    if part is None:
        return parts
    choices = dict(parts) if isinstance(result, Sweep) else {}
    for title, one in parts.items():
        for name, report in one.reports.items() if isinstance(one, Suite) else ():
            choices[f"{title}: {name}" if title else name] = report
    if not choices:
        raise ValueError("part (--part) chooses within a sweep or a suite, and this is neither")
    return {part: choices[known("part", part, list(choices))]}


def _must_be_mathematics(label: str) -> None:
    try:
        MathTextParser("path").parse(label)
    except ValueError as error:
        cause = str(error).strip().splitlines()[-1]
        raise ValueError(f"the label {label!r} cannot be typeset: {cause}") from None


def _paths(out: _Path | Iterable[_Path] | None) -> list[Path]:
    given = [] if out is None else [out] if isinstance(out, str | os.PathLike) else out
    paths = [Path(one).expanduser() for one in given]
    for path in paths:
        if path.suffix.lower() not in _ENDINGS:
            raise ValueError(f"out (--out) must end in one of {', '.join(_ENDINGS)}, not {path}")
        must_be_writable(path)
    return paths


def _figure(selected: Mapping[str, Selection], columns: int | None, has_note: bool) -> Figure:
    suites = [one.reports for one in selected.values() if isinstance(one.result, Suite)]
    is_wide = any(len(reports) > _MOST_IN_ONE_COLUMN for reports in suites)
    figure, heights_in = paper_style.PaperFigure(columns or 1 + is_wide), []
    with figure.styled():
        grid = figure.add_gridspec(len(selected), 1, hspace=0)
        for index, (title, selection) in enumerate(selected.items()):
            panel = figure.add_subfigure(grid[index]) if len(selected) > 1 else figure
            if isinstance(result := selection.result, Suite):
                height_in, sentences = suite_grid.draw_suite(panel, selection, result)
            elif isinstance(result, Curve):
                height_in, sentences = dots_and_lines.draw_curve(panel, selection, result)
            else:
                height_in, sentences = dots_and_lines.draw_report(panel, selection)
            if len(selected) > 1:
                panel.axes[0].set_title(paper_style.plain_label(title, 36), weight="bold")
                height_in += 0.3
            if has_note:
                is_math = any(isinstance(one.label, MathLabel) for one in selection.series)
                note = " ".join(sentences)
                height_in += paper_style.add_note(panel, MathLabel(note) if is_math else note)
            else:
                notes.log([" ".join(sentences)])
            heights_in.append(height_in)
        grid.set_height_ratios(heights_in)
        figure.set_figheight(sum(heights_in))
    if len(selected) > 1 and sum(heights_in) > paper_style.PAGE_HEIGHT_IN:
        notes.log(["the figure is taller than a page. Choose one panel with part (--part)"])
    figure.warn_of_missing_letters()
    return figure
