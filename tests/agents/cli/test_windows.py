"""What Windows does differently, simulated."""

import errno
import os
import platform
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer import core

from support import needs_agents
from tilemcast_agents import files
from tilemcast_agents.runs import load_run


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")


def open_in_a_spreadsheet(monkeypatch, path):
    """Such a file can be neither renamed nor replaced."""
    path.parent.mkdir(exist_ok=True)
    path.write_text("old")
    for name in ("rename", "replace"):

        def move(*ends, real=getattr(os, name)):  # noqa: B008
            if path in [Path(end).absolute() for end in ends]:
                raise PermissionError(errno.EACCES, "Access is denied")
            real(*ends)

        monkeypatch.setattr(os, name, move)


BENCHMARK = ["benchmark", "--episodes", 2, "--frames", 2, "--out", "out"]
SWEEP = ["sweep", "sweep.toml", "--out", "out"]


@pytest.mark.parametrize(
    ("command", "name", "work"),
    [
        (BENCHMARK, "benchmark.csv", "scoring.comparison.Comparison.__init__"),
        (
            [*BENCHMARK, "--suite", "varied"],
            "suite.pdf",
            "scoring.comparison.Comparison.__init__",
        ),
        (SWEEP, "scores.csv", "sweeps.runner.run_cells"),
        (SWEEP, "curve-energy-cell.csv", "sweeps.runner.run_cells"),
        (["reproduce", "--out", "out"], "figure_2b.csv", "cli.reproduce.figure_2a"),
        (["render", "--out", "out/a.pdf"], "a.pdf", "reporting.replay.EpisodePictures"),
    ],
)
def test_an_open_result_is_refused_before_the_work(cli, tmp_path, monkeypatch, command, name, work):
    (tmp_path / "sweep.toml").write_text("algorithms = []")
    open_in_a_spreadsheet(monkeypatch, tmp_path / "out" / name)
    monkeypatch.setattr(f"tilemcast_agents.{work}", lambda *_, **__: pytest.fail("the work began"))
    error = cli(*command, code=2).err
    assert name in error
    assert "open in another program" in error
    assert {path.name: path.read_text() for path in tmp_path.glob("out/*")} == {name: "old"}


def test_a_users_own_open_file_stops_nothing(cli, tmp_path, monkeypatch):
    open_in_a_spreadsheet(monkeypatch, tmp_path / "out" / "benchmark notes.csv")
    cli(*BENCHMARK)
    assert (tmp_path / "out" / "benchmark.csv").exists()


def test_an_unwritable_folder_is_tried_once(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("tries 2**31 times"))
    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(PermissionError, match=r"run\.json"):
        files.must_be_writable(tmp_path / "run.json")


@needs_agents
def test_the_next_command_has_double_quotes(cli):
    printed = cli("train", "--out", "my run", "--steps", 64, "--setting", "envs=4", "--frames", 2)
    assert 'tilemcast benchmark --policy "my run" --scenario "my run"' in printed.out


@pytest.mark.parametrize(
    ("system", "name", "typed"),
    [("Windows", "R&D", '"R&D"'), ("Windows", "run", "run"), ("Linux", "my run", "'my run'")],
)
def test_the_command_that_finishes_a_run_can_be_pasted(tmp_path, monkeypatch, system, name, typed):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    Path(name, "checkpoint.npz").touch()
    with pytest.raises((ValueError, OSError), match=f"tilemcast train --out {typed} --resume"):
        load_run(Path(name))


def test_a_pattern_reaches_the_command_as_it_was_typed(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setenv("gamma", "replaced")
    assert "$gamma" in cli("benchmark", "--episodes", 2, "--policy", "$gamma=random").out
