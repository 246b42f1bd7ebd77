"""Which files under a path hold traces, and in which format."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import get_args

from tilemcast_env.traces import limits
from tilemcast_env.traces.options import HeadFormat, spell
from tilemcast_env.traces.report import listed, refusal
from tilemcast_env.traces.source import Format, Source
from tilemcast_env.traces.text import check_encoding, check_file, peek_lines, read_text

_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".json", ".dat", ".log", ".xlsx", ".xls", ""}
_PAPERWORK = re.compile(
    r"read.?me|licen[cs]e|copying|citation|changelog|notes|requirements|question|survey|"
    r"answers|demograph|metadata|participants|ssq",
    re.IGNORECASE,
)
Explain = Callable[[Path, Sequence[str]], ValueError]


def find_files(
    source: Source, formats: Sequence[Format], explain: Explain
) -> tuple[Format, list[Path]]:
    """The format under `source.root`, and its files. `explain` says why a file has none."""
    root, encoding = source.root, source.options.encoding
    check_encoding(encoding)
    forced = next((form for form in formats if form.name == source.options.format), None)
    if not root.is_dir():
        check_file(root)
        if form := forced or recognise(root, formats, encoding):
            return form, [root]
        raise explain(root, source.lines(root))

    paths = list(walk(root))
    found = _sort_by_format(paths, [forced] if forced else formats, encoding)
    if forced and not found:
        plausible = [path for path in paths if path.suffix and not _PAPERWORK.search(path.name)]
        found = {forced: [path for path in paths if forced.is_published_as(path)] or plausible}
    if not any(found.values()):
        raise _nothing_found(source, paths, explain)
    form = _main_format(source, found)
    known = set(found[form])
    files = [path for path in paths if path in known or _is_misread(path, form, found)]
    _report_skipped(source, form, files, paths)
    return form, files


def recognise(path: Path, formats: Sequence[Format], encoding: str | None) -> Format | None:
    lines = peek_lines(path, encoding)
    return next((form for form in formats if form.recognises(path, lines)), None)


def walk(root: Path) -> Iterator[Path]:
    """The files that could be traces, in a fixed order. Each linked folder is entered once."""
    entries = 0
    entered = set()
    for folder, subfolders, names in os.walk(root, followlinks=True, onerror=_fail):
        entries += len(subfolders) + len(names)
        if entries > limits.MAX_FOLDER_ENTRIES:
            raise refusal(root, f"over the limit of {limits.MAX_FOLDER_ENTRIES:,} files a folder")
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
        form = next((known for known in found if known.is_published_as(path)), None)
        form = form or recognise(path, formats, encoding)
        # A read-me may quote a header.
        if form and not re.match(r"read.?me", path.name, re.IGNORECASE):
            found.setdefault(form, []).append(path)
    return found


def _is_misread(path: Path, form: Format, found: dict[Format, list[Path]]) -> bool:
    """Whether a file has a name of the data set, so that its damage must not pass unseen."""
    return form.is_published_as(path) and all(path not in found[f] for f in found if f != form)


def _main_format(source: Source, found: dict[Format, list[Path]]) -> Format:
    published = [form for form in found if any(map(form.is_published_as, found[form]))]
    forms = published or list(found)
    if len(forms) > 1:
        examples = [f"{form.name} ({source.report.name(found[form][0])})" for form in forms]
        choice = "name one file or subfolder"
        if all(form.name in get_args(HeadFormat) for form in forms):
            choice += f", or choose with {spell('format', forms[0].name)}"
        raise refusal(
            source.root,
            f"there are files of several formats: {listed(examples, 9)}; {choice}",
        )
    return forms[0]


def _report_skipped(
    source: Source, form: Format, files: Sequence[Path], paths: Sequence[Path]
) -> None:
    """A skipped file that lies among the traces and is named like them may be a lost one."""
    read = set(files)
    places = {(path.parent, path.suffix.lower()) for path in files}
    names = {path.name for path in files}
    for path in paths:
        if path not in read:
            alike = (path.parent, path.suffix.lower()) in places or path.name in names
            if alike and not _PAPERWORK.search(path.name):
                kind = f"files skipped as not in the format {form.name}; read one alone to see why"
                source.report.lose(kind, source.report.name(path))
            else:
                source.report.note("other files skipped", source.report.name(path))


def _nothing_found(source: Source, paths: Sequence[Path], explain: Explain) -> ValueError:
    problem = "no trace file was found in this folder"
    for path in paths:
        if path.suffix and not _PAPERWORK.search(path.name):
            try:
                text = read_text(path, encoding=source.options.encoding).text
                reason = explain(path, text.split("\n"))
            except ValueError as error:
                reason = error
            return refusal(source.root, f"{problem}. For one, {reason}")
    return refusal(source.root, f"{problem}; archives must be unpacked, and workbooks saved as CSV")


def check_total_size(root: Path, files: Sequence[Path]) -> None:
    total = sum(map(check_file, files))
    if total > limits.MAX_TOTAL_BYTES:
        problem = f"{total:,} bytes of traces is over the limit of {limits.MAX_TOTAL_BYTES:,}"
        raise refusal(root, problem)
