"""The one place where a user's bytes become text."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from tilemcast_env.checks import must_fit_in_memory
from tilemcast_env.traces import limits
from tilemcast_env.traces.options import how_to_set
from tilemcast_env.traces.report import check_limit, file_error, printable

_PEEK_BYTES = 2**15
# UTF-32 comes first: its little-endian byte-order mark begins with that of UTF-16.
_MARKED_CODECS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_PASS_ARRAYS = "or pass the arrays through view_model= or channel_model="
_NUMPY = (
    "a NumPy file; save a table with a header, as in np.savetxt('heads.csv', rows, delimiter=',', "
    f"header='time_s,viewer,yaw_deg,pitch_deg'), {_PASS_ARRAYS}"
)
_MATLAB = f"a MATLAB file; save a table with a header, as writetable does, {_PASS_ARRAYS}"
_NOT_TEXT = {
    rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy": _NUMPY,
    rb"MATLAB \d\.\d MAT-file": _MATLAB,
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"\x1f\x8b": "a gzip archive; unpack it",
    rb"\x89HDF\r\n": f"an HDF5 file; save the table as CSV, {_PASS_ARRAYS}",
    rb"PAR1\x15": "a Parquet file; save the table as CSV",
    rb"\x80[\x02-\x05]": "a pickle, which could run code if loaded; save the table as CSV",
}


@dataclass(frozen=True)
class DecodedText:
    """A file's text, with line ends as `\\n`, and what was assumed to get it."""

    text: str
    notes: tuple[str, ...]
    codec: str | None = None  # if it was named, or evident from the first bytes


def read_text(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    max_bytes: int = limits.MAX_FILE_BYTES,
    remedy: str = f"name its encoding, such as {how_to_set('encoding', 'gbk')}",
) -> DecodedText:
    """Decode a text file, however it was saved.

    A byte-order mark decides, then `encoding`, then the bytes: UTF-16, UTF-8, or else
    Windows-1252 with a note. `remedy` is what to tell the user if none of those fits.
    """
    path = Path(path)
    check_encoding(encoding)
    check_file(path, max_bytes)
    data = path.read_bytes()
    for start, what in _NOT_TEXT.items():
        if re.match(start, data, re.DOTALL):
            raise file_error(path, f"this is {what}")
    if path.suffix.lower() == ".mat" and b"\0\0" in data[:20]:  # version 4 has no signature
        raise file_error(path, f"this is {_MATLAB}")
    codec = _evident_codec(data, encoding)
    notes: tuple[str, ...] = ()
    try:
        text = data.decode(codec or "utf-8")
    except UnicodeDecodeError as error:
        # Some valid UTF-8 beside the bad bytes means damage or a multi-byte code page.
        if codec or not data.decode("utf-8", "ignore").isascii():
            before = _with_plain_line_ends(data[: error.start].decode(codec or "utf-8", "replace"))
            problem = f"not valid {codec or 'utf-8'} text; if the file is whole, {remedy}"
            raise file_error(path, problem, before.count("\n") + 1) from None
        text = _as_windows_1252(data)
        notes = (
            "not UTF-8, so read as Windows-1252; if letters look wrong, name the code page, "
            f"such as {how_to_set('encoding', 'cp1251')}",
        )
    text = _with_plain_line_ends(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise file_error(path, "a zero byte: the file is damaged or is not text", line)
    return DecodedText(text, notes, codec)


def peek_lines(path: Path, encoding: str | None) -> list[str]:
    """The first lines of any file, decoded well enough to tell its format."""
    with path.open("rb") as file:
        data = file.read(_PEEK_BYTES)
    codec = _evident_codec(data, encoding)
    text = data.decode(codec or "utf-8", "replace")
    if not codec and "\ufffd" in text[:-1]:
        text = _as_windows_1252(data)
    return _with_plain_line_ends(text).split("\n")


def check_file(path: Path, max_bytes: int = limits.MAX_FILE_BYTES) -> int:
    """The size of an ordinary file that is within the limit."""
    if not path.exists():
        raise FileNotFoundError(printable(f"{path}: no such file or folder"))
    if not path.is_file():
        raise file_error(path, "not an ordinary file")
    size = path.stat().st_size
    check_limit(path, size, max_bytes, "bytes a file")
    return size


def check_size(root: Path, files: list[Path]) -> None:
    """Refuse files that are too large, or that by a sample of each would not fit in memory."""
    sizes = [check_file(path) for path in files]
    check_limit(root, sum(sizes), limits.MAX_TOTAL_BYTES, "bytes of traces")
    peak_bytes = kept_bytes = 0.0
    for path, size in zip(files, sizes, strict=True):
        with path.open("rb") as file:
            file.seek(max(size - _PEEK_BYTES, 0) // 2)
            sample, scale = file.read(_PEEK_BYTES), max(size / _PEEK_BYTES, 1)
        # A row is a line, a JSON record, or 200 bytes of a long line.
        rows = max(scale * max(map(sample.count, b"\n\r{[")), size / 200)
        cells = max(scale * len(sample.split()), rows + scale * max(map(sample.count, b",;|")))
        # As measured: one file's text, rows and used cells are held at a time, beside all samples.
        peak_bytes = max(peak_bytes, 4 * size + 100 * rows + 90 * min(cells, 8 * rows))
        kept_bytes += 100 * rows
    must_fit_in_memory(printable(f"{root}: reading these traces"), peak_bytes + kept_bytes)


def check_encoding(encoding: str | None) -> None:
    try:
        b"0000".decode(encoding or "utf-8", "replace")
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f"encoding (--encoding) {encoding!r} is unknown; try utf-8, utf-16, cp1252 or gbk"
        ) from None


def codec_family(encoding: str | None) -> str | None:
    """One name for `UTF8` and `utf-8-sig`, or for `utf-16` and `utf-16-le`."""
    return encoding and re.sub("-(sig|le|be)$", "", codecs.lookup(encoding).name)


def _evident_codec(data: bytes, encoding: str | None) -> str | None:
    for codec in _MARKED_CODECS:
        if data.startswith("\ufeff".encode(codec)):
            return codec
    if encoding:
        return encoding
    # Digits and Latin letters leave every other byte of UTF-16 zero.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _as_windows_1252(data: bytes) -> str:
    # Five bytes have no letter there; escapes keep the names that hold them distinct.
    return data.decode("cp1252", "backslashreplace")


def _with_plain_line_ends(text: str) -> str:
    # Files joined end to end repeat the mark; DOS ends a file with Ctrl-Z.
    return re.sub("\r\r?\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
