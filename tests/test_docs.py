"""The manual's snippets run, in order and in a scratch folder, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import nbclient
import nbformat
import pytest

from support import ROOT, needs_agents, write_nasrabadi_set
from tilemcast_agents.sweeps.plan import plan_sweep
from tilemcast_agents.tasks import tuning

MANUAL = [page for page in sorted((ROOT / "docs").rglob("*.md")) if "_build" not in page.parts]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
NOTEBOOK = ROOT / "docs" / "start" / "quickstart.ipynb"
# Appended, so that a command takes a moment.
SHORTER = {
    "train": ["--steps", 64, "--setting", "envs=8"],
    "benchmark": ["--episodes", 2, "--frames", 10],
    "render": ["--frames", 2],
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_command(cli, line):
    _, command, *arguments = shlex.split(line.partition(">")[0], comments=True)
    if command == "sweep":  # these two take long, and have tests of their own
        assert plan_sweep(ROOT / arguments[0] if "/" in arguments[0] else Path(arguments[0]))
    elif command == "reproduce" or "--resume" in arguments:
        cli(command, *arguments, "--help")
    else:
        cli(command, *arguments, *SHORTER.get(command, []))


@needs_agents
@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_snippets_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)
    write_nasrabadi_set(tmp_path)
    text, names = page.read_text(encoding="utf-8"), {}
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


def anchors(page):
    """As GitHub and MyST make them from the headings."""
    prose = re.sub(r"```(?s:.*?)```", "", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, NOTEBOOK], ids=name_of)
def test_a_pages_links_resolve(page):
    text = page.read_text(encoding="utf-8")
    for file, anchor in re.findall(r'(?:\]\(|<img src=")(?!http)([^)#"]*)#?([^)"]*)', text):
        target = page.parent / file if file else page
        assert target.is_file(), file
        assert not anchor or anchor in anchors(target), (file, anchor)


def test_the_code_names_only_pages_that_exist():
    folders = ("tilemcast_env", "agents", "examples", "benchmarks")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    texts = (file.read_text(encoding="utf-8") for file in files)
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert named
    assert named <= set(map(name_of, MANUAL))


def test_the_readmes_animation_is_under_a_megabyte():
    assert (ROOT / "docs" / "images" / "learned.gif").stat().st_size < 1e6


def outputs_of(notebook):
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def kinds_of_result(notebook):
    """For each cell, the forms of its pictures and tables. A cleared progress bar has only one."""
    return [
        [sorted(output.data) for output in outputs if len(output.get("data", ())) > 1]
        for outputs in outputs_of(notebook)
    ]


@needs_agents
def test_the_quickstart_runs_and_shows_what_it_has_stored(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR", "JUPYTER_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path))
    stored, notebook = (nbformat.read(NOTEBOOK, as_version=4) for _ in range(2))
    check = """
scores = {name: row["score"] for name, row in curve["reports"][1]["policies"].items()}
assert 0 < scores["my rule"] < 0.95 < scores["agent"] <= 1, scores
"""
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert kinds_of_result(notebook)[:-1] == kinds_of_result(stored)
    assert not [
        one for outputs in outputs_of(notebook) for one in outputs if one.get("name") == "stderr"
    ]
    assert (tmp_path / "energy.pdf").exists()
    assert "PPO" in (tmp_path / "energy.tex").read_text(encoding="utf-8")


def test_the_tests_that_the_papers_page_names_exist():
    page = (ROOT / "docs" / "start" / "paper.md").read_text(encoding="utf-8")
    named = re.findall(r"`([\w/]+\.py)::(\w+)`", page)
    assert named
    for file, test in named:
        assert f"def {test}(" in (ROOT / "tests" / file).read_text(encoding="utf-8")
