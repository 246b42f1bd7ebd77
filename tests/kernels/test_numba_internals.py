"""A Numba whose private names have moved may cost time, but never an import or a right result."""

import ast
import json
import shutil

import pytest

from support import ROOT, needs_posix, run_python
from tilemcast_env.kernels import cache

# Numba itself must go on working, so each name is hidden only from the project.
PRELUDE = """
import importlib, inspect, json, multiprocessing, os, pathlib, re, sys, textwrap, warnings, numba
from numba.core import caching, cpu, dispatcher, runtime
numba.njit(lambda: 0)()
warnings.simplefilter("always")

def rename(owner, name, *users):
    setattr(owner, "moved" + name, vars(owner)[name])
    delattr(owner, name)
    for cls, method in users:
        source = textwrap.dedent(inspect.getsource(getattr(cls, method)))
        source, made = re.sub(rf"self\\.{name}\\b", "self.moved" + name, source), {}
        exec(source, vars(inspect.getmodule(cls)), made)
        setattr(cls, method, made[method])
"""
KEY_USERS = "(caching.Cache, '_load_overload'), (caching.Cache, '_save_overload')"
# Each with whether a cache can still be used.
MOVES = {
    "nothing": ("", True),
    "the module of caches": ("sys.modules['numba.core.caching'] = None", False),
    "FunctionCache": ("del caching.FunctionCache", False),
    "its arguments": ("caching.Cache.__init__ = lambda self, function, more: None", False),
    "_index_key": (f"rename(caching.Cache, '_index_key', {KEY_USERS})", False),
    "_index_key, of which a stub stays": (
        f"rename(caching.Cache, '_index_key', {KEY_USERS}); caching.Cache._index_key = None",
        False,
    ),
    "_load_overload": (
        "rename(caching.Cache, '_load_overload', (caching.Cache, 'load_overload'))",
        True,
    ),
    "_cache": (
        "D = dispatcher.Dispatcher; D._cache = None\n"
        "rename(D, '_cache', (D, '__init__'), (D, 'compile'))",
        False,
    ),
    "_locator_classes": (
        "rename(caching.CacheImpl, '_locator_classes', (caching.CacheImpl, '__init__'))",
        True,
    ),
    "rtsys": ("del runtime.rtsys", True),
    "_nrt": ("del cpu.CPUTargetOptions.__mro__[1]._nrt", True),
    "the table of options": ("del cpu.CPUTargetOptions", True),
}
HELPER = """
from tilemcast_env.kernels.compiled import inlined

@inlined
def helper():
    return {}
"""
CALLER = """
from tilemcast_env.helper import helper
from tilemcast_env.kernels.compiled import kernel
from tilemcast_env.kernels.vector_math import exp

@kernel
def call():
    return helper() * exp(0.0)
"""
# For each move, in a fork: three imports of the package, of which the last finds a changed helper.
RUN = f"""
def imports(move):
    exec(move)
    os.environ["NUMBA_CACHE_DIR"] = numba.config.CACHE_DIR = f"cache of {{os.getpid()}}"
    results = []
    with warnings.catch_warnings(record=True) as caught:
        for value in (1, 1, 22):
            pathlib.Path("tilemcast_env/helper.py").write_text({HELPER!r}.format(value))
            for name in [name for name in sys.modules if name.startswith("tilemcast_env")]:
                del sys.modules[name]
            importlib.invalidate_caches()
            from tilemcast_env.caller import call
            results.append([call(), bool(call._cache_hits)])
    return results, any("compiles its kernels anew" in str(each.message) for each in caught)

with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
    print(json.dumps(pool.map(imports, sys.argv[1:], chunksize=1)))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the kernels' room, with one kernel."""
    package = tmp_path / "tilemcast_env"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "tilemcast_env" / "kernels", package / "kernels", ignore=ignored)
    shutil.copy(ROOT / "tilemcast_env" / "source.py", package)
    (package / "__init__.py").write_text("from tilemcast_env import source")
    (package / "caller.py").write_text(CALLER)
    return package


@needs_posix
def test_a_kernel_never_runs_a_stale_helper(package, tmp_path):
    done = run_python(
        "-B", "-c", PRELUDE + RUN, *(code for code, _ in MOVES.values()), cwd=tmp_path
    )
    assert dict(zip(MOVES, json.loads(done.stdout), strict=True)) == {
        name: [[[1, False], [1, has_cache], [22, False]], not has_cache]
        for name, (_, has_cache) in MOVES.items()
    }


def test_the_whole_package_works_with_all_of_them_gone(tmp_path):
    moves = "\n".join(MOVES[name][0] for name in ("FunctionCache", "rtsys", "_nrt"))
    use = "\nimport tilemcast_env as tm\nprint(tm.needed_tiles('paper', 5, 45).sum())"
    done = run_python("-c", PRELUDE + moves + use, cwd=tmp_path)
    assert (done.stdout, done.stderr.count("compiles its kernels anew")) == ("110\n", 1)


EDIT = f"open('tilemcast_env/helper.py', 'w').write({HELPER.format(22)!r})"
IMPORT = "from tilemcast_env import caller, helper"
CALL = "print(caller.call(), bool(caller.call._cache_hits))"
OTHER_CALL = "from tilemcast_env.other import call; call()"
RELOAD = "from importlib import reload; reload(helper); reload(caller)"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([IMPORT, EDIT, CALL], "1.0 False"),
        ([OTHER_CALL, EDIT, IMPORT, CALL], "22.0 False"),
        ([IMPORT, "caller.call()", EDIT, RELOAD, CALL], "22.0 False"),
    ],
    ids=["before the first call", "before a late import", "before a reload"],
)
def test_a_helper_that_is_edited_while_python_runs_spoils_no_cache(package, lines, expected):
    def printed(*lines):
        return run_python("-B", "-c", "\n".join(lines), cwd=package.parent).stdout.strip()

    (package / "other.py").write_text(
        HELPER.format(0).replace("inlined", "kernel") + "call = helper"
    )
    (package / "helper.py").write_text(HELPER.format(1))
    assert printed(*lines) == expected
    assert printed(IMPORT, CALL) == "22.0 False"
    (package / "helper.py").write_text(HELPER.format(1))
    assert printed(IMPORT, CALL).startswith("1.0")


def test_other_options_of_the_compiler_make_new_code(package):
    (package / "helper.py").write_text(HELPER.format(1))
    compiled, hits = package / "kernels" / "compiled.py", []
    for model in ("numpy", "numpy", "python"):
        compiled.write_text(compiled.read_text().replace('"numpy"', f'"{model}"'))
        hits += run_python("-B", "-c", f"{IMPORT}; {CALL}", cwd=package.parent).stdout.split()[1:]
    assert hits == ["False", "True", "False"]


def test_compiled_code_imports_only_from_files_whose_edits_the_cache_notices():
    strays, used = [], set()
    for path in (ROOT / "tilemcast_env").rglob("*.py"):
        tree, homes = ast.parse(path.read_bytes()), {}
        for node in tree.body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tilemcast_env"):
                folder = ROOT.joinpath(*node.module.split("."))
                for alias in node.names:
                    home = folder / alias.name if folder.is_dir() else folder
                    homes[alias.asname or alias.name] = home.with_suffix(".py")
            elif {"kernel", "inlined"} & set(map(ast.unparse, getattr(node, "decorator_list", []))):
                names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
                for name in names & set(homes):
                    used.add(name)
                    if not cache._is_shared(homes[name], homes[name].read_bytes()):
                        strays.append((path.name, name))
    assert "exp" in used
    assert strays == []


# The folders exist, and refuse new files. `tempfile` then tries again and again on Windows.
UNWRITABLE = """
import os, sys
from numba.core import caching

def refuse(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        caller = sys._getframe(1).f_globals["__name__"]
        raise AssertionError("endless") if caller == "tempfile" else PermissionError

sys.addaudithook(refuse)
import tilemcast_env as tm
from tilemcast_env.physics import tiles
assert isinstance(tiles._snap._cache, caching.NullCache)
assert tm.needed_tiles("paper", 5, 45).sum() == 110
"""


def test_it_runs_where_no_cache_can_be_written():
    run_python("-B", "-c", UNWRITABLE, cwd=ROOT)
