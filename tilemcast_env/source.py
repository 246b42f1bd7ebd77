"""Whether the code on disk is still the code that runs."""

import hashlib
import time
from pathlib import Path

_IMPORTED_S = time.time()

SOURCES_AT_IMPORT = {
    path: path.read_bytes()
    for path in sorted(Path(__file__).parent.rglob("*.py"))
    if path.stem.isidentifier()  # an editor's `.#power.py` may be a link to nothing
}
"""The files of this package, as they were before any other of them was imported."""


def source_digest(*other_packages: Path) -> str | None:
    """Of the source of this package and those. None if a file has changed since the import."""
    digest = hashlib.sha256()
    for folder in (Path(__file__).parent, *other_packages):
        paths = sorted(folder.rglob("*.py"))
        if not paths:
            return None
        for path in paths:
            source, status = path.read_bytes(), path.stat()
            if max(status.st_mtime, status.st_ctime) >= _IMPORTED_S:
                return None
            digest.update(path.relative_to(folder).as_posix().encode())
            digest.update(hashlib.sha256(source).digest())
    return digest.hexdigest()
