"""Writing results: whole or not at all, by one writer at a time, with users' text kept as text."""

import csv
import hashlib
import io
import json
import os
import platform
import re
import shlex
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock, Timeout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOCK_FILE = ".lock"
_LONGEST_WRITE_S = 3600
_MOST_NAME_BYTES = 251  # file systems take 255, with the ending
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step, so that a crash leaves the old file or the new one."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace no file until all are on the disk, so that a full one mixes no old with new."""
    partials = {path: _new_partial(path.parent) for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            remove_partials(path.parent, older_than_s=_LONGEST_WRITE_S)
            with partials[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()


def _new_partial(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def write_error(path: Path, error: OSError) -> OSError:
    """The same error, naming the path. The system's own names none for a full disk."""
    cause = error.strerror or str(error)
    if isinstance(error, PermissionError) and platform.system() == "Windows":
        cause += ". Close the file if it is open in another program"
    return OSError(error.errno, cause, str(path))


def remove_partials(folder: Path, older_than_s: float | None = None) -> None:
    """What killed writers left. Without a lock, a young one may be another writer's."""
    for partial in folder.glob(f".{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError):
            if older_than_s is None or time.time() - partial.stat().st_mtime > older_than_s:
                partial.unlink()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other trainings and sweeps out. The system frees the lock if its owner is killed.

    Folders that this makes are removed again if nothing is written to them.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a folder is needed")
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK_FILE, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise ValueError(
            f"{folder} is in use by another training or sweep. Wait for it, or pass another --out"
        ) from None
    try:
        remove_partials(folder)
        yield
    finally:
        with suppress(OSError):  # before the release, or it might be the next owner's file
            (folder / _LOCK_FILE).unlink()
        lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def json_text(value: Any) -> str:
    """Strict JSON: a NaN or an infinity is an error here, not in the reader."""
    return json.dumps(value, indent=2, allow_nan=False, default=_plain_number) + "\n"


def _plain_number(value: object) -> object:
    if isinstance(value, np.integer | np.floating | np.bool_):
        return value.item()
    raise ValueError(f"{value!r:.80} cannot be written as JSON")


def must_be_writable(path: Path) -> None:
    """Find out now, and not after long work, that `write_atomically` would fail."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder, where a file must be written")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not nearest.is_dir():
        raise ValueError(f"{nearest} is a file, and a folder is needed")
    probe = _new_partial(nearest)  # on Windows, `tempfile` tries an unwritable folder 2**31 times
    try:
        probe.write_bytes(b" ")
        with suppress(FileNotFoundError):
            path.rename(path)  # changes nothing, but fails on Windows if the file is open
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            probe.unlink()


def results_must_be_writable(folder: Path, stems: str) -> None:
    """Check the earlier tables and figures in `folder` whose stems match that expression."""
    for path in sorted(folder.glob("*.*")):
        if re.fullmatch(rf"({stems})\.(csv|json|md|pdf|png|tex)", path.name):
            must_be_writable(path)


def file_name(name: str) -> str:
    """The name itself, or with a digest in place of its middle if it is too long for a file."""
    whole = name.encode()
    if len(whole) <= _MOST_NAME_BYTES:
        return name
    digest = hashlib.sha256(whole).hexdigest()[:8].encode()
    return b"-".join([whole[:60], digest, whole[-40:]]).decode(errors="ignore")


def command_text(*words: object) -> str:
    """A command, quoted for this system's shell."""
    if platform.system() != "Windows":
        return shlex.join(map(str, words))
    return " ".join(w if re.fullmatch(r"[\w./\\:-]+", w) else f'"{w}"' for w in map(str, words))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A CSV table. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([_as_text(cell) for cell in row] for row in rows)
    return buffer.getvalue()


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and (
        cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS)
    ):
        return "'" + cell
    return cell


def write_figure(path: Path, figure: "Figure") -> None:
    write_atomically(path, figure_bytes(path, figure))


def figure_bytes(path: Path, figure: "Figure") -> bytes:
    """The figure in the format that the file's ending names."""
    from matplotlib import rc_context

    buffer, kind = io.BytesIO(), path.suffix.lstrip(".").lower() or "png"
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(kind)
    # Publishers refuse the default fonts, of Type 3. The salt keeps an SVG's ids from changing.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "tilemcast"}):
        figure.savefig(buffer, format=kind, metadata=undated)
    return buffer.getvalue()
