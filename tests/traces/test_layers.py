"""Tables, formats and the frame clock can each be understood alone."""

import ast
from pathlib import Path

import pytest

from tilemcast_env import traces

ROOM = Path(traces.__file__).parent
SHARED = {"angles", "limits", "options", "recording", "report"}
MAY_IMPORT = {
    **dict.fromkeys(SHARED, SHARED),
    "tables": {"tables", "limits", "options", "report"},
    "clock": {"clock", *SHARED},
    "formats": {"formats", "tables", *SHARED},
}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("tilemcast_env.traces."):
                    yield name.split(".")[2]


@pytest.mark.parametrize("part", sorted(MAY_IMPORT))
def test_imports_point_one_way(part):
    paths = list((ROOM / part).glob("*.py")) or [ROOM / f"{part}.py"]
    assert {name for path in paths for name in imported_parts(path)} <= MAY_IMPORT[part]
