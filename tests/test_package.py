"""The promises of a release: public names, one-way imports, and results that never change."""

import ast
import graphlib
import inspect
import json
import pydoc
import re
import shutil
import subprocess
import tarfile

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_agents
import tilemcast_env as tm
from support import MODES, ROOT, needs_agents, run_python
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import TASKS

# A room may import from those before it, and from the loose modules of its package.
ENV_ROOMS = ("kernels", "physics", "traces", "scenarios", "suites", "render", "envs", "tasks")
AGENT_ROOMS = (
    "playing",
    "networks",
    "tasks",
    "policies",
    "results",
    "scoring",
    "reporting",
    "training",
    "sweeps",
    "cli",
)
ROOMS = [
    *(f"tilemcast_env.{room}" for room in ENV_ROOMS),
    *(f"tilemcast_agents.{room}" for room in AGENT_ROOMS),
]
# All that tilemcast_agents may import of the core. A task's folder may also import its twin.
OPEN_TO_AGENTS = {"", ".checks", ".toolkit", ".traces", ".render.style", ".render.heat_map"}
AGENTS = ROOT / "agents" / "tilemcast_agents"
TRAJECTORIES = list((ROOT / "tests" / "reference").glob("trajectories*.json"))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


@pytest.mark.parametrize("room", ROOMS)
def test_imports_point_one_way(room):
    in_core = room.startswith("tilemcast_env")
    paths = list((ROOT if in_core else ROOT / "agents").joinpath(*room.split(".")).rglob("*.py"))
    barred = (*ROOMS[ROOMS.index(room) + 1 :], *(("tilemcast_agents", "torch") if in_core else ()))
    assert paths
    assert [(p.name, name) for p in paths for name in imports(p) if name.startswith(barred)] == []


def import_graph(*packages):
    """The modules that each one imports anywhere in its file, of those in these packages."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for package in packages
        for path in package.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for _, node in nodes([path], ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            for alias in node.names:
                name = (
                    f"{node.module}.{alias.name}"
                    if isinstance(node, ast.ImportFrom)
                    else alias.name
                )
                graph[module] |= {name if name in paths else name.rpartition(".")[0]} & set(paths)
    return graph


def cycle_in(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_each_other():
    assert cycle_in(import_graph(ROOT / "tilemcast_env", AGENTS)) == []


def test_a_cycle_is_found_through_a_function_a_type_and_a_package(tmp_path):
    (tmp_path / "p").mkdir()
    for name, text in {
        "__init__": "from p import a",
        "a": "def f():\n    import p.b",
        "b": "if TYPE_CHECKING:\n    from p.c import C",
        "c": "from p import NAME",
    }.items():
        (tmp_path / "p" / f"{name}.py").write_text(text)
    assert set(cycle_in(import_graph(tmp_path / "p"))) == {"p", "p.a", "p.b", "p.c"}


def test_a_scene_imports_no_painter():
    graph = import_graph(ROOT / "tilemcast_env")
    imported = {name for module in graph if module.endswith(".scene") for name in graph[module]}
    assert "tilemcast_env.render.scene" in imported
    assert [name for name in imported if re.search("painter|picture|render$", name)] == []


def nodes(paths, kind):
    for path in paths:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_the_agents_use_a_small_named_part_of_the_core():
    strays = [
        (path.name, name)
        for path in AGENTS.rglob("*.py")
        for name in imports(path)
        if name.startswith("tilemcast_env")
        and name.removeprefix("tilemcast_env")
        not in {*OPEN_TO_AGENTS, f".tasks.{path.parent.name}"}
    ]
    assert strays == []


def test_the_agents_touch_no_private_attribute_of_the_core():
    core = list((ROOT / "tilemcast_env").rglob("*.py"))
    private = {node.attr for _, node in nodes(core, ast.Attribute) if re.match("_[a-z]", node.attr)}
    touched = [
        (path.name, node.attr)
        for path, node in nodes(AGENTS.rglob("*.py"), ast.Attribute)
        if node.attr in private and ast.unparse(node.value) not in ("self", "super()")
    ]
    touched = [pair for pair in touched if pair[1] != "_replace"]  # a NamedTuple's own
    assert {"_task", "_geometry"} <= private
    assert touched == []


def test_only_a_tasks_own_folder_compares_its_name():
    paths = [*(ROOT / "tilemcast_env").rglob("*.py"), *AGENTS.rglob("*.py")]
    shared = [path for path in paths if path.parent.parent.name != "tasks"]
    comparisons = [
        (path.name, ast.unparse(node))
        for path, node in nodes(shared, ast.Compare)
        if any(isinstance(n, ast.Constant) and n.value in TASKS for n in ast.walk(node))
    ]
    assert comparisons == []
    assert list(PROFILES) == list(TASKS)


@pytest.mark.parametrize("spec", TASKS.values(), ids=TASKS)
def test_constructors_name_their_arguments(spec):
    named = {"scenario", "action", "view_model", "channel_model", "render_mode"}
    assert named < set(inspect.signature(spec.single).parameters)
    vector_only = ("num_envs", "autoreset_mode", "suite_block")
    assert {*inspect.signature(spec.single).parameters, *vector_only} == set(
        inspect.signature(spec.vector).parameters
    )


def test_the_public_names_are_those_that_the_manual_lists():
    manual = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    for name in (*tm.__all__, *tilemcast_agents.__all__):
        assert f"`{name}" in manual
    own = {
        name for name, value in vars(tm).items() if name[0] != "_" and type(value) is not type(tm)
    }
    assert own == set(tm.__all__)


@needs_agents
def test_dir_and_help_show_the_agents_public_names():
    assert [name for name in dir(tilemcast_agents) if name[0] != "_"] == tilemcast_agents.__all__
    assert "Score policies" in pydoc.render_doc(tilemcast_agents)


WITHOUT_TORCH = """
import pydoc, sys
sys.modules["torch"] = None
import tilemcast_agents
assert "benchmark" in dir(tilemcast_agents) and "numpy" not in sys.modules
assert "Score policies" in pydoc.render_doc(tilemcast_agents)
"""


def test_dir_imports_nothing_and_help_needs_no_extra():
    run_python("-c", WITHOUT_TORCH)


def test_no_text_file_is_left_to_the_locales_encoding():
    paths = [*(ROOT / "tilemcast_env").rglob("*.py"), *AGENTS.rglob("*.py")]
    careless = [
        (path.name, call)
        for path, node in nodes(paths, ast.Call)
        if re.search(r"(^open|path\.open|\.(read|write)_text)$", ast.unparse(node.func))
        and not re.search(r"encoding|'[rwx]b'", call := ast.unparse(node))
        and path.name != "memory.py"  # reads only Linux's own files
    ]
    assert careless == []


@pytest.mark.skipif(not (ROOT / ".git").exists() or not shutil.which("git"), reason="needs a clone")
def test_the_sdist_holds_every_file_that_the_tests_may_need(tmp_path):
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, encoding="utf-8")
    names = {name for name in listed.split("\0") if name and (ROOT / name).is_file()}
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, tmp_path / name)
    run_python("-c", "from setuptools.build_meta import *; build_sdist('dist')", cwd=tmp_path)
    with tarfile.open(*tmp_path.glob("dist/*.tar.gz")) as sdist:
        packed = {name.partition("/")[2] for name in sdist.getnames()}
    assert {name for name in names - packed if not name.startswith(".")} == set()


def test_the_manual_lists_every_scenario_field():
    manual = (ROOT / "docs/reference/scenario-fields.md").read_text(encoding="utf-8")
    for scenario in map(tm.load_scenario, ("paper", "cell")):
        for part in (scenario, scenario.views, scenario.channel):
            assert [name for name in type(part).model_fields if f"`{name}`" not in manual] == []


def trajectory(env_id, action, scenario):
    """Two short episodes under fixed actions, as rows of numbers."""
    env = gym.make(env_id, action=action, scenario=scenario, viewers=3, frames=4, segment_frames=2)
    rows = []
    for seed in (7, None):
        rows.append(env.reset(seed=seed)[0].tolist())
        terminated = truncated = False
        while not (terminated or truncated):
            wave = np.sin(len(rows) + np.arange(np.prod(env.action_space.shape, dtype=int)))
            levels = (len(rows) + 2 + np.arange(wave.size).reshape(env.action_space.shape)) % 6
            step = env.step(0.3 * wave if env.action_space.dtype.kind == "f" else levels)
            observation, reward, terminated, truncated, info = step
            rows.append(
                np.hstack([observation, reward, terminated, truncated, *info.values()]).tolist()
            )
    return rows


@pytest.mark.parametrize("scenario", ["paper", "cell", "stadium"])
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_an_ids_results_never_change(env_id, action, scenario):
    """If this fails, register a new -vN id. Never rewrite the stored rows of a released one."""
    pinned = {
        key: rows for path in TRAJECTORIES for key, rows in json.loads(path.read_text()).items()
    }
    stored = pinned[f"{env_id} {action} {scenario}"]
    for row, expected in zip(trajectory(env_id, action, scenario), stored, strict=True):
        np.testing.assert_allclose(row, expected, rtol=1e-6, atol=1e-12)
