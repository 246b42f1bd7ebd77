"""Tuned parameters, kept in this process and in the user's cache folder.

An entry's name is a digest of all that it depends on, so none is ever stale. Whatever goes wrong
with the folder or a file only costs a tuning.
"""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from tilemcast_agents.files import write_atomically
from tilemcast_env.toolkit import World, source_digest

Parameters = dict[str, float]

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")
_MOST_FILES, _MOST_BYTES = 2000, 100_000
_in_process: dict[str, Parameters] = {}


def remembered(world: World, facts: object, tune: Callable[[], Parameters]) -> Parameters:
    """The parameters that `tune` returns, from the cache if they are there.

    The `repr` of `facts` must tell all that `tune` reads, but for the world and the code.
    Nothing is kept for a user's own model, since no one can tell when that has changed.
    """
    if world.plugins:
        return tune()
    key = _digest(facts, world.scenario.model_dump_json(), _recordings(world))
    if key not in _in_process:
        path = _path(key)
        parameters = _read(path) if path else None
        if parameters is None:
            parameters = tune()
            if path and path == _path(key):  # tuning may have imported an edited module
                _write(path, parameters)
        _in_process[key] = parameters
    return dict(_in_process[key])


def _digest(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _recordings(world: World) -> object:
    tables = [(table.shape, hashlib.sha256(table.data).digest()) for table in world.recordings()]
    return tables, world.fingerprints(), world.gain_range


def _folder() -> Path | None:
    if setting := os.environ.get("TILEMCAST_CACHE"):
        return None if setting.lower() in ("off", "0") else Path(setting).expanduser()
    if platform.system() == "Windows":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData/Local", "tilemcast")
    if platform.system() == "Darwin":
        return Path.home() / "Library/Caches/tilemcast"
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (chosen if chosen.is_absolute() else Path.home() / ".cache") / "tilemcast"


def _path(key: str) -> Path | None:
    with suppress(OSError, RuntimeError):  # the second, if the user has no home
        if (folder := _folder()) and (source := source_digest(Path(__file__).parents[1])):
            versions = [import_module(name).__version__ for name in _LIBRARIES]
            name = _digest(key, source, versions, sys.version, platform.machine())
            return folder / "tuned" / f"{name}.json"
    return None


def _check(path: Path, parameters: object) -> str:
    return _digest(path.name, json.dumps(parameters))


def _read(path: Path) -> Parameters | None:
    with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
        with path.open("rb") as file:
            entry = json.loads(file.read(_MOST_BYTES))
        if entry["check"] == _check(path, entry["parameters"]):
            return dict(entry["parameters"])
    return None


def _write(path: Path, parameters: Parameters) -> None:
    """Write an entry, and remove the oldest ones past `_MOST_FILES`."""
    entry = {"parameters": parameters, "check": _check(path, parameters)}
    with suppress(OSError):
        write_atomically(path, json.dumps(entry))
        entries = path.parent.glob("[0-9a-f]" * len(path.stem) + ".json")
        for old in sorted(entries, key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
