"""Finding the user's own modules that a module imports, and reloading those that were edited."""

import ast
import hashlib
import importlib
import sys
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import cache_from_source, resolve_name
from pathlib import Path

# Even from a clone these are libraries, and this process could not import them a second time.
_LIBRARIES = {"tilemcast_env", "tilemcast_agents", "gymnasium", "stable_baselines3", "torch"}
_LIBRARIES |= {"numpy", "numba", "dask", "distributed", "__main__", *sys.stdlib_module_names}
_imported: dict[str, str] = {}  # the digests of the files that this process runs


def file_digests(*roots: str) -> dict[str, str]:
    """The digests, by name, of these modules and of the user's own that they import.

    An installed package is the user's own only if a root lies in it.
    """
    digests, seen, waiting = {}, set(), list(roots)
    while waiting:
        if not (name := waiting.pop()) or name in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if (_top(name) in _LIBRARIES and name not in roots) or not (file := _file(name)):
            continue
        is_installed = {"site-packages", "dist-packages"} & set(file.parts)
        if is_installed and _top(name) not in map(_top, roots):
            continue
        source = file.read_bytes()
        if source.strip() or name in roots:
            digests[name] = hashlib.sha256(source).hexdigest()
        package = name if file.stem == "__init__" else name.rpartition(".")[0]
        waiting += _imports(source, package) if file.suffix == ".py" else []
    return digests


def forget_edited(root: str) -> None:
    """Drop edited modules, so that the next import of `root` runs what its files hold."""
    importlib.invalidate_caches()
    now = {k: v for k, v in file_digests(root, *_imported).items() if _top(k) not in _LIBRARIES}
    if any(_imported.get(name) != now.get(name) for name in {*now, *_imported} & {*sys.modules}):
        packages = set(map(_top, [*now, *_imported]))  # all, since they hold each other's objects
        for name in [name for name in list(sys.modules) if _top(name) in packages]:
            del sys.modules[name]
    for name in now.keys() - sys.modules.keys():
        with suppress(OSError):  # bytecode misses an edit that keeps a file's size and second
            Path(cache_from_source(str(_file(name)))).unlink()
    _imported.clear()
    _imported.update(now)


def _top(name: str) -> str:
    return name.partition(".")[0]


def _file(name: str) -> Path | None:
    """The file in which an import would find a module. Nothing is imported."""
    top, *parts = name.split(".")
    specs = (finder.find_spec(top, None) for finder in sys.meta_path)
    spec: ModuleSpec | None = next(filter(None, specs), None)
    for part in parts:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    file = spec.origin if spec else getattr(sys.modules.get(name), "__file__", None)
    return Path(file) if file and Path(file).is_file() else None


def _imports(source: bytes, package: str) -> list[str]:
    """The names in a source's import statements that may be modules, inside functions too."""
    names: list[str] = []
    with suppress(SyntaxError):  # its import will say so
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):  # a relative import outside a package
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    names += [f"{module}.{alias.name}" for alias in node.names]
    return names
