"""`plot`: any result as a figure and a table for a paper."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from tilemcast_agents.evaluation import curves, latex, paper_style, suite_grid
from tilemcast_agents.evaluation.results import Result, read_result
from tilemcast_agents.evaluation.selection import Rows, Selection, known, selections
from tilemcast_agents.files import must_be_writable, write_atomically, write_figure
from tilemcast_env.traces import printable

_Path = str | os.PathLike[str]
_ENDINGS = (".pdf", ".svg", ".png", ".tex")
_MOST_IN_ONE_COLUMN = 8  # scenarios of a suite


def plot(
    result: Result | _Path,
    *,
    rows: Rows = None,
    y: str | None = None,
    columns: int | None = None,
    part: str | None = None,
    note: bool = True,
    out: _Path | Iterable[_Path] | None = None,
) -> Figure:
    """Draw a result at its size in an IEEE paper. Nothing is played.

    Args:
        result: what `benchmark` returned, its JSON file, or the folder of a benchmark or a sweep.
        rows: the names to show, in order; or a dict from them to their labels. By default all
            that are not far off the scale.
        y: `score`, `measure`, `ratio` (of the measure to the oracle's), or the name of one of your
            own measures. By default the one that shows the differences best.
        columns: 1 or 2, for a width of 3.5 or 7.16 inches. By default 1, but for a large suite.
        part: one of a sweep's results, such as `"energy on cell"`, or one scenario of a suite.
            By default a sweep has a panel for each.
        note: False leaves out the note below the figure, and logs it for your caption.
        out: files to write: the figure as `.pdf`, `.svg` or `.png`, and the table as `.tex`.
    """
    paths = _paths(out)
    if columns is not None and (isinstance(columns, bool) or columns not in (1, 2)):
        raise ValueError(f"columns must be 1 or 2, not {columns!r}")
    selected = selections(parts_of(read_result(result), part), rows, y)
    suites = [one.reports for one in selected.values() if "summary" in one.result]
    is_wide = any(len(reports) > _MOST_IN_ONE_COLUMN for reports in suites)
    figure = _figure(selected, columns or 1 + is_wide, note)
    for path in paths:
        if path.suffix.lower() == ".tex":
            write_atomically(path, latex.tables_of(selected, is_y_chosen=y is not None))
        else:
            write_figure(path, figure)
    return figure


def parts_of(result: Result, part: str | None) -> Mapping[str, Result]:
    """What gets a panel, by title."""
    parts: Mapping[str, Result] = result.get("results", {"": result})
    if part is None:
        return parts
    choices = dict(parts) if "results" in result else {}
    for title, one in parts.items():
        for name, report in one["reports"].items() if "summary" in one else ():
            choices[f"{title}: {name}" if title else name] = report
    if not choices:
        raise ValueError("part (--part) chooses within a sweep or a suite, and this is neither")
    return {part: choices[known("part", part, list(choices))]}


def _paths(out: _Path | Iterable[_Path] | None) -> list[Path]:
    given = [] if out is None else [out] if isinstance(out, str | os.PathLike) else out
    paths = [Path(one).expanduser() for one in given]
    for path in paths:
        if path.suffix.lower() not in _ENDINGS:
            raise ValueError(f"out (--out) must end in one of {', '.join(_ENDINGS)}, not {path}")
        must_be_writable(path)
    return paths


def _figure(selected: Mapping[str, Selection], columns: int, has_note: bool) -> Figure:
    figure, heights_in = paper_style.PaperFigure(columns), []
    styled_names: list[str] = []
    with figure.styled():
        grid = figure.add_gridspec(len(selected), 1, hspace=0)
        for index, (title, selection) in enumerate(selected.items()):
            panel = figure.add_subfigure(grid[index]) if len(selected) > 1 else figure
            if "summary" in selection.result:
                height_in, notes = suite_grid.draw_suite(panel, selection)
            elif "field" in selection.result:
                height_in, notes = curves.draw_curve(panel, selection, styled_names)
            else:
                height_in, notes = curves.draw_report(panel, selection)
            if len(selected) > 1:
                panel.axes[0].set_title(paper_style.plain_label(title, 36), weight="bold")
                height_in += 0.3
            if has_note:
                height_in += paper_style.add_note(panel, " ".join(notes))
            else:
                logging.getLogger(__name__).warning("note: %s", printable(" ".join(notes)))
            heights_in.append(height_in)
        grid.set_height_ratios(heights_in)
        figure.set_figheight(sum(heights_in))
    figure.warn_of_missing_letters()
    return figure
