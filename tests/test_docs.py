"""The manual's snippets run, in order and in a scratch folder, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from support import ROOT, needs_agents, write_nasrabadi_set
from tilemcast_agents.sweeps.plan import plan_sweep
from tilemcast_agents.tasks import tuning

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Appended, so that a command takes a moment.
SHORTER = {
    "train": ["--steps", 64, "--setting", "envs=8"],
    "benchmark": ["--episodes", 2, "--frames", 10],
    "render": ["--frames", 2],
}


def run_command(cli, line):
    _, command, *arguments = shlex.split(line.partition(">")[0], comments=True)
    if command == "sweep":  # these two take long, and have tests of their own
        assert plan_sweep(ROOT / arguments[0] if "/" in arguments[0] else Path(arguments[0]))
    elif command == "reproduce" or "--resume" in arguments:
        cli(command, *arguments, "--help")
    else:
        cli(command, *arguments, *SHORTER.get(command, []))


@needs_agents
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_snippets_run_and_its_links_resolve(page, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)
    write_nasrabadi_set(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for before, language, code in re.findall(r"(<!--.*-->\n)?```(\w+)\n((?s:.*?))```", text):
        if "untried" in before:
            compile(code, page.name, "exec")
        elif language == "python":
            exec(code, names)
        elif language == "toml":
            (tmp_path / code.partition("\n")[0].removeprefix("# ")).write_text(code)
        elif language == "sh":
            for line in code.splitlines():
                if line.startswith("tilemcast "):
                    run_command(cli, line)
                elif line.startswith("make "):
                    assert f"\n{line.split()[1]}:" in (ROOT / "Makefile").read_text()
