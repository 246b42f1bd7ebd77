import os
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_configure(config):
    """One cache of tuned parameters, never the user's. Workers and subprocesses inherit it."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="tilemcast-")
        config.add_cleanup(folder.cleanup)
        os.environ["TILEMCAST_CACHE"] = folder.name


@pytest.fixture(autouse=True)
def _deprecations_inside_libraries():
    """The oldest Matplotlib and Typer use old names of their own dependencies.

    As a fixture, this also holds in the tests that turn warnings into errors.
    """
    warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"(matplotlib|typer)\b")


@pytest.fixture
def public_data():
    folder = os.environ.get("TILEMCAST_DATA")
    if not folder:
        pytest.skip("TILEMCAST_DATA does not name a folder with samples of the public data sets")
    return Path(folder).absolute()


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs `tilemcast` in a scratch folder, checks its exit code and returns what it printed."""
    from tilemcast_agents.cli.app import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        monkeypatch.setattr(sys, "argv", ["tilemcast", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed

    return run


@pytest.fixture
def threads_for_processes(monkeypatch):
    """A sweep's cells run in this process, which is quicker."""
    from tilemcast_agents.sweeps import executors

    monkeypatch.setattr(executors, "_ProcessPerCall", ThreadPoolExecutor)
