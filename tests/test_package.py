"""The promises of a release: public names, one-way imports, and results that never change."""

import ast
import json

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_agents
import tilemcast_env as tm
from support import MODES, ROOT

# A room may import from those before it, and from the loose modules of its package.
ROOMS = [
    *(
        f"tilemcast_env.{room}"
        for room in ("kernels", "physics", "traces", "scenarios", "render", "envs")
    ),
    *(f"tilemcast_agents.{r}" for r in ("policies", "evaluation", "training", "sweeps", "cli")),
]
TRAJECTORIES = ROOT / "tests" / "reference" / "trajectories.json"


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


def test_the_public_names_are_those_that_the_manual_lists():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in (*tm.__all__, *tilemcast_agents.__all__):
        assert f"`{name}" in manual
    own = {
        name for name, value in vars(tm).items() if name[0] != "_" and type(value) is not type(tm)
    }
    assert own == set(tm.__all__)


def test_the_manual_lists_every_scenario_field():
    manual = (ROOT / "docs" / "scenarios.md").read_text(encoding="utf-8")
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
            step = env.step((len(rows) + 2) % 6 if action == "level" else 0.3 * wave)
            observation, reward, terminated, truncated, info = step
            rows.append([*observation.tolist(), reward, terminated, truncated, *info.values()])
    return rows


@pytest.mark.parametrize("scenario", ["paper", "cell", "stadium"])
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_an_ids_results_never_change(env_id, action, scenario):
    """If this fails, register a new -vN id. Never rewrite the stored rows of a released one."""
    stored = json.loads(TRAJECTORIES.read_text())[f"{env_id} {action} {scenario}"]
    for row, expected in zip(trajectory(env_id, action, scenario), stored, strict=True):
        np.testing.assert_allclose(row, expected, rtol=1e-6, atol=1e-12)
