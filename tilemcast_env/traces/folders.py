"""Which files under a path hold traces, and in which format."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import get_args

from tilemcast_env.traces import limits
from tilemcast_env.traces.formats.base import Format, Request
from tilemcast_env.traces.options import HeadFormat, how_to_set
from tilemcast_env.traces.report import file_error, listed
from tilemcast_env.traces.tables.text import check_encoding, check_file, peek_lines, read_text

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".json", ".dat", ".log", ".xlsx", ".xls", ""}
_DOCUMENT_NAME = re.compile(
    r"read.?me|licen[cs]e|copying|citation|changelog|notes|requirements|question|survey|"
    r"answers|demograph|metadata|participants|ssq",
    re.IGNORECASE,
)
Explain = Callable[[Path, Sequence[str]], ValueError]


def find_files(
    request: Request, formats: Sequence[Format], explain: Explain
) -> tuple[Format, list[Path]]:
    """The format under `request.root`, and its files. `explain` says why a file has none."""
    root, encoding = request.root, request.options.encoding
    check_encoding(encoding)
    forced = next((fmt for fmt in formats if fmt.name == request.options.format), None)
    if not root.is_dir():
        check_file(root)
        if fmt := forced or recognise(root, formats, encoding):
            return fmt, [root]
        raise explain(root, request.lines(root))

    paths = list(walk(root))
    found = _sort_by_format(paths, [forced] if forced else formats, encoding)
    if forced and not found:
        plausible = [path for path in paths if path.suffix and not _DOCUMENT_NAME.search(path.name)]
        found = {forced: [path for path in paths if forced.has_published_name(path)] or plausible}
    if not any(found.values()):
        raise _nothing_found(request, paths, explain)
    fmt = _main_format(request, found)
    known = set(found[fmt])
    files = [path for path in paths if path in known or _is_damaged_trace(path, fmt, found)]
    _report_skipped(request, fmt, files, paths)
    return fmt, files


def recognise(path: Path, formats: Sequence[Format], encoding: str | None) -> Format | None:
    lines = peek_lines(path, encoding)
    return next((fmt for fmt in formats if fmt.recognises(path, lines)), None)


def walk(root: Path) -> Iterator[Path]:
    """The files that could be traces, in a fixed order. Each linked folder is entered once."""
    entries = 0
    entered = set()
    for folder, subfolders, names in os.walk(root, followlinks=True, onerror=_fail):
        entries += len(subfolders) + len(names)
        if entries > limits.MAX_FOLDER_ENTRIES:
            raise file_error(
                root, f"over the limit of {limits.MAX_FOLDER_ENTRIES:,} files a folder"
            )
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


def _sort_by_format(
    paths: Sequence[Path], formats: Sequence[Format], encoding: str | None
) -> dict[Format, list[Path]]:
    found: dict[Format, list[Path]] = {}
    for path in paths:
        # Once a data set is known, its names are enough: thousands of files stay unopened.
        fmt = next((known for known in found if known.has_published_name(path)), None)
        fmt = fmt or recognise(path, formats, encoding)
        # A read-me may quote a header.
        if fmt and not re.match(r"read.?me", path.name, re.IGNORECASE):
            found.setdefault(fmt, []).append(path)
    return found


def _is_damaged_trace(path: Path, fmt: Format, found: dict[Format, list[Path]]) -> bool:
    """Whether a file has a name of the data set, so that its damage must not pass unseen."""
    return fmt.has_published_name(path) and all(path not in found[f] for f in found if f != fmt)


def _main_format(request: Request, found: dict[Format, list[Path]]) -> Format:
    published = [fmt for fmt in found if any(map(fmt.has_published_name, found[fmt]))]
    candidates = published or list(found)
    if len(candidates) > 1:
        examples = [f"{fmt.name} ({request.report.name(found[fmt][0])})" for fmt in candidates]
        choice = "name one file or subfolder"
        if all(fmt.name in get_args(HeadFormat) for fmt in candidates):
            choice += f", or choose with {how_to_set('format', candidates[0].name)}"
        raise file_error(
            request.root, f"there are files of several formats: {listed(examples, 9)}; {choice}"
        )
    return candidates[0]


def _report_skipped(
    request: Request, fmt: Format, files: Sequence[Path], paths: Sequence[Path]
) -> None:
    """A skipped file that lies among the traces and is named like them may be a lost one."""
    read = set(files)
    places = {(path.parent, path.suffix.lower()) for path in files}
    names = {path.name for path in files}
    for path in paths:
        if path not in read:
            alike = (path.parent, path.suffix.lower()) in places or path.name in names
            if alike and not _DOCUMENT_NAME.search(path.name):
                kind = f"files skipped as not in the format {fmt.name}; read one alone to see why"
                request.report.warn(kind, request.report.name(path))
            else:
                request.report.note("other files skipped", request.report.name(path))


def _nothing_found(request: Request, paths: Sequence[Path], explain: Explain) -> ValueError:
    problem = "no trace file was found in this folder"
    for path in paths:
        if path.suffix and not _DOCUMENT_NAME.search(path.name):
            try:
                text = read_text(path, encoding=request.options.encoding).text
                reason = explain(path, text.split("\n"))
            except ValueError as error:
                reason = error
            return file_error(request.root, f"{problem}. For one, {reason}")
    return file_error(
        request.root, f"{problem}; archives must be unpacked, and workbooks saved as CSV"
    )


def check_total_size(root: Path, files: Sequence[Path]) -> None:
    total = sum(map(check_file, files))
    if total > limits.MAX_TOTAL_BYTES:
        problem = f"{total:,} bytes of traces is over the limit of {limits.MAX_TOTAL_BYTES:,}"
        raise file_error(root, problem)
