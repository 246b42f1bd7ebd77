"""A sweep's report. Scores repeat exactly and times do not, so each has its own CSV file."""

import re
from contextlib import suppress
from pathlib import Path

from tilemcast_agents.files import csv_text, figure_bytes, file_name, json_text, write_together
from tilemcast_agents.reporting import csv_files, sweep_plots, tables, text
from tilemcast_agents.reporting.plot import plot
from tilemcast_agents.reporting.quantities import SCORE, stored
from tilemcast_agents.reporting.table import Table, columns_of
from tilemcast_agents.results.reading import read_result
from tilemcast_agents.results.records import Curve, Searched, Suite, Sweep
from tilemcast_env import __version__

STEMS = "scores|times|sweep|report|search|learning_curves|energy_ratio|(summary|curve|suite)(-.*)?"
"""Matches the name, but for its ending, of each file of a report."""
# Every scores.csv has these columns. A task with other figures adds them at the end.
_FIGURES = ["energy_j", "energy_ratio", "frame_ratio_p99", "return"]
_FIGURES += ["mean_rate_bps", "lost_frames", "switches"]
_PICTURES = (".png", ".pdf")


def sweep_tables(sweep: Sweep) -> list[Table]:
    """A table for each scenario, and then each suite's summary, with their notes."""
    found, summaries = [], []
    for title, result in sweep.results.items():
        for place, report in tables.places(result, title):
            found.append((tables.report_table(report, place), report.notes))
        if isinstance(result, Suite):
            summaries.append((tables.summary_table(result, title), result.notes))
    legend = sweep_plots.missing_curve_notes(sweep.results)
    return [
        table._replace(
            notes=[*table.notes, *(f"Note: {note}." for note in notes)],
            legend=[*table.legend, *legend],
        )
        for table, notes in found + summaries
    ]


def write_report(sweep: Sweep, shown: list[Table], folder: Path) -> None:
    """Replace an earlier report whole. `shown` are its `sweep_tables`."""
    contents: dict[str, bytes | str] = {"sweep.json": json_text(sweep.to_json())}
    contents["scores.csv"], contents["times.csv"] = _scores_and_times(sweep)
    if sweep.search:
        header, lines = list(Searched.model_fields), (one.to_json() for one in sweep.search)
        contents["search.csv"] = csv_text(header, (list(line.values()) for line in lines))
    drawn = {
        "learning_curves": sweep_plots.learning_curves(sweep.results),
        "energy_ratio": sweep_plots.energy_ratios(sweep),
    }
    for stem, table_stem, result in _stems(sweep):
        is_suite = isinstance(result, Suite)
        write = csv_files.summary_csv if is_suite else csv_files.result_csv
        contents[f"{table_stem}.csv"], drawn[stem] = write(result), plot(result)  # type: ignore[arg-type]
    paragraphs = ["# Sweep report", f"Made by tilemcast-env {__version__}.", *text.markdown(shown)]
    for stem, figure in drawn.items():
        if figure is not None:
            contents |= {stem + end: figure_bytes(Path(stem + end), figure) for end in _PICTURES}
            paragraphs.append(f"![{stem.replace('_', ' ')}]({stem}.png)")
    contents["report.md"] = "\n\n".join(paragraphs) + "\n"
    stale = _earlier_files(folder) - set(contents)
    write_together({folder / name: content for name, content in contents.items()})
    for name in stale:
        (folder / name).unlink(missing_ok=True)


def _scores_and_times(sweep: Sweep) -> tuple[str, str]:
    names: dict[str, list[str]] = {"task": [], "scenario": [], "policy": []}
    lines = []
    for title, result in sweep.results.items():
        for place, report in tables.places(result, title.partition(" on ")[2], in_si=True):
            for policy, row in report.policies.items():
                for column, name in zip(names.values(), (report.task, place, policy), strict=True):
                    column.append(name)
                lines.append((report, row.but(seeds=row.seeds)))  # 0, and not empty
    figures = dict.fromkeys([*_FIGURES, *(key for one, _ in lines for key in one.profile.figures)])
    scores = columns_of(lines, map(stored, ("seeds", "steps"))) + columns_of(lines, [SCORE], True)
    scores += columns_of(lines, map(stored, figures)) + csv_files.own_columns(lines)
    # Cells that were all computed by version 0.1 give the very file that it wrote.
    if any(report.versions.get("tilemcast-env") != "0.1.0" for report, _ in lines):
        scores += columns_of(lines, [csv_files.MARK])
    times = columns_of(lines, map(stored, ("decision_s", "training_cpu_s")))
    return csv_files.table_csv(Table(names, scores)), csv_files.table_csv(Table(names, times))


def _stems(sweep: Sweep) -> list[tuple[str, str, Curve | Suite]]:
    """Each curve and suite, after the stems of its figure and its CSV file.

    Where there are several of a kind, a stem also says which it is.
    """
    found: list[tuple[str, str, Curve | Suite]] = []
    for kind, table_stem in ((Curve, "curve"), (Suite, "summary")):
        own = {title: one for title, one in sweep.results.items() if isinstance(one, kind)}
        endings: list[str] = []
        for title, result in own.items():
            words = title.replace(" on ", "-", 1).removesuffix(".toml")
            ending = re.sub(r"[^\w-]", "_", f"-{words}") if len(own) > 1 else ""
            endings.append(f"{ending}.{len(endings) + 1}" if ending in endings else ending)
            stems = (file_name(stem + endings[-1]) for stem in (kind.stem, table_stem))
            found.append((next(stems), next(stems), result))
    return found


def _earlier_files(folder: Path) -> set[str]:
    """Those files of the report in this folder that the next may lack, and none of a user's."""
    stems, names = ["learning_curves", "energy_ratio"], {"search.csv"}
    with suppress(ValueError, OSError):
        saved = folder / "sweep.json"
        if isinstance(earlier := read_result(saved if saved.exists() else folder), Sweep):
            stems += [stem for stem, _, _ in _stems(earlier)]
            names |= {f"{stem}.csv" for _, stem, _ in _stems(earlier)}
            return names | {stem + ending for stem in stems for ending in _PICTURES}
    return set()
