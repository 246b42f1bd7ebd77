"""A Numba whose private names have moved may cost time, but never an import or a right result."""

import json
import os
import shutil

import pytest

from support import ROOT, run_python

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


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kernel_never_runs_a_stale_helper(tmp_path):
    package = tmp_path / "tilemcast_env"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "tilemcast_env" / "kernels", package / "kernels", ignore=ignored)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(CALLER)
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
