"""Which files under a path hold traces, and in which format."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NoReturn, get_args

from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Format
from tilemcast_env.traces.formats.with_header import Table
from tilemcast_env.traces.options import HeadFormat, how_to_set
from tilemcast_env.traces.report import Report, check_limit, listed
from tilemcast_env.traces.tables.text import check_file, peek_lines

_JSON_SUFFIXES = {".json", ".jsonl", ".ndjson"}
# Never read, but listed, so that errors can name them.
_FOREIGN_SUFFIXES = {".xlsx", ".xls", ".npy", ".npz", ".mat", ".vec"}
_TEXT_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".log", ""}
_SUFFIXES = _TEXT_SUFFIXES | _JSON_SUFFIXES | _FOREIGN_SUFFIXES
_DERIVED_NAME = re.compile(r"feature|predict|metadata", re.IGNORECASE)
_DOCUMENT_NAME = re.compile(
    r"read.?me|licen[cs]e|copying|citation|changelog|notes|requirements|question|survey|"
    r"answers|demograph|metadata|participants|ssq",
    re.IGNORECASE,
)


def find_files(formats: Sequence[Format], table: Table) -> tuple[Format, list[Path]]:
    """The format under the report's root, and its files. `table` says why a file has none."""
    root = table.report.root
    forced = next((fmt for fmt in formats if fmt.name == table.options.format), None)
    if not root.is_dir():
        check_file(root)
        fmt = forced or recognise(root, formats)
        return fmt or table.refuse(root, table.read_lines(root)), [root]

    paths = list(walk(root))
    found = _sort_by_format(paths, [forced] if forced else formats)
    if forced and not found:
        texts = [path for path in plausible(paths) if path.suffix.lower() not in _FOREIGN_SUFFIXES]
        found = {forced: [path for path in paths if forced.has_published_name(path)] or texts}
    if not any(found.values()):
        _refuse_folder(paths, table)
    fmt = _main_format(found, table.report)
    files = _with_damaged_traces(paths, fmt, found)
    _report_skipped(fmt, files, paths)
    return fmt, files


def recognise(path: Path, formats: Sequence[Format]) -> Format | None:
    lines = peek_lines(path, formats[0].options.encoding)
    return next((fmt for fmt in formats if fmt.recognises(path, lines)), None)


def walk(root: Path) -> Iterator[Path]:
    """The files that could be traces, in a fixed order. Each linked folder is entered once."""
    entries = 0
    entered = set()
    for folder, subfolders, names in os.walk(root, followlinks=True, onerror=_fail):
        entries += len(subfolders) + len(names)
        check_limit(root, entries, limits.MAX_FOLDER_ENTRIES, "files a folder")
        if (real := Path(folder).resolve()) in entered:
            subfolders.clear()
            continue
        entered.add(real)
        subfolders[:] = sorted(name for name in subfolders if not _is_hidden(name))
        for path in (Path(folder, name) for name in sorted(names) if not _is_hidden(name)):
            if path.suffix.lower() in _SUFFIXES and path.is_file():
                yield path


def _fail(error: OSError) -> None:
    raise error


def _is_hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__"))


def plausible(paths: Sequence[Path]) -> list[Path]:
    return [path for path in paths if path.suffix and not _DOCUMENT_NAME.search(path.name)]


def _sort_by_format(paths: Sequence[Path], formats: Sequence[Format]) -> dict[Format, list[Path]]:
    found: dict[Format, list[Path]] = {}
    data_sets: set[tuple[Format, str]] = set()
    for path in paths:
        # A read-me may quote a header.
        if path.suffix.lower() in _FOREIGN_SUFFIXES or re.match(r"(?i)read.?me", path.name):
            continue
        # Once content has shown where a data set lies, its names are enough there, and
        # thousands of files stay unopened.
        fmt = next((f for f in found if (f, f.data_set_folder(path)) in data_sets), None)
        fmt = fmt or recognise(path, formats)
        if fmt:
            found.setdefault(fmt, []).append(path)
            if (folder := fmt.data_set_folder(path)) is not None:
                data_sets.add((fmt, folder))
    return found


def _with_damaged_traces(
    paths: Sequence[Path], fmt: Format, found: dict[Format, list[Path]]
) -> list[Path]:
    """The format's files, and those named and placed like them: damage must not pass unseen."""
    folders = {fmt.data_set_folder(path) for path in found[fmt]} - {None}
    others = {path for other, files in found.items() if other != fmt for path in files}
    texts = {p.with_suffix("") for p in found[fmt] if p.suffix.lower() not in _JSON_SUFFIXES}
    copies = {p for p in paths if p.suffix.lower() in _JSON_SUFFIXES and p.with_suffix("") in texts}
    known = set(found[fmt]) - copies
    return [
        path
        for path in paths
        if path in known or (path not in others and fmt.data_set_folder(path) in folders)
    ]


def _main_format(found: dict[Format, list[Path]], report: Report) -> Format:
    published = [fmt for fmt in found if any(map(fmt.has_published_name, found[fmt]))]
    candidates = published or list(found)
    if len(candidates) > 1:
        examples = [f"{fmt.name} ({report.name(found[fmt][0])})" for fmt in candidates]
        choice = "name one file or subfolder"
        if all(fmt.name in get_args(HeadFormat) for fmt in candidates):
            choice += f", or choose with {how_to_set('format', candidates[0].name)}"
        raise report.error(f"there are files of several formats: {listed(examples, 9)}; {choice}")
    return candidates[0]


def _report_skipped(fmt: Format, files: Sequence[Path], paths: Sequence[Path]) -> None:
    """Note the skipped files. Warn of those among the traces or named like them."""
    read = set(files)
    places = {(path.parent, path.suffix.lower()) for path in files}
    names = {path.name for path in files}
    width = _first_width(files[0], fmt) if len(paths) > len(files) else None
    for path in paths:
        if path in read:
            continue
        name = fmt.report.name(path)
        if (path.parent, path.suffix.lower()) in places:
            may_be_lost = not _DERIVED_NAME.search(path.name)
        else:
            is_alike = path.name in names or fmt.has_published_name(path)
            is_original = not _DERIVED_NAME.search(name)
            may_be_lost = is_alike and is_original and _first_width(path, fmt) in (None, width)
        if may_be_lost and not _DOCUMENT_NAME.search(path.name):
            kind = f"files skipped as not in the format {fmt.name}; read one alone to see why"
            fmt.report.warn(kind, name)
        else:
            fmt.report.note("other files skipped", name)


def _first_width(path: Path, fmt: Format) -> int | None:
    """How many cells a file's first line has, or None if it holds no table of numbers."""
    lines = [line.strip() for line in peek_lines(path, fmt.options.encoding) if line.strip()]
    if len(lines) < 2 or not re.search(r"\d[\s,;|]+-?\d", lines[1]):
        return None
    return len(re.split(r"[\s,;|]+", lines[0]))


def _refuse_folder(paths: Sequence[Path], table: Table) -> NoReturn:
    problem = "no trace file can be read in this folder"
    tables = plausible(paths)
    if not tables:
        raise table.report.error(f"{problem}; unpack archives, and save tables as CSV")
    try:
        table.refuse(tables[0], table.read_lines(tables[0]))
    except ValueError as error:
        raise table.report.error(f"{problem}. For one, {error}") from None
