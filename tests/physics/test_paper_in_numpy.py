"""The plain example and the tuned kernels share no code, and must agree."""

import runpy
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import tilemcast_env as tm
from support import ROOT, close, run_python

EXAMPLE = ROOT / "examples" / "paper_in_numpy.py"


@pytest.fixture
def plain(monkeypatch):
    """The example's names, loaded while the project cannot be imported."""
    for package in ("tilemcast_env", "tilemcast_agents", "gymnasium"):
        monkeypatch.setitem(sys.modules, package, None)
    names = runpy.run_path(EXAMPLE)
    monkeypatch.undo()
    return SimpleNamespace(**names)


def test_every_direction_needs_the_same_tiles(plain):
    theirs = tm.needed_tiles("paper", *np.transpose(plain.DIRECTIONS)).reshape(72, -1)
    np.testing.assert_array_equal([plain.needed_tiles(*each) for each in plain.DIRECTIONS], theirs)


@pytest.mark.parametrize("viewers", [1, 2, 3, 5, 9])
def test_groups_times_powers_and_baselines(plain, viewers):
    rng = np.random.default_rng(viewers)
    for trial in range(20):
        views = rng.choice(plain.DIRECTIONS, viewers)
        paper_gains = rng.choice([0.5e-6, 1.5e-6], viewers)
        gains = paper_gains if trial % 2 else 10 ** rng.uniform(-8, -5, viewers)
        needs = np.array([plain.needed_tiles(*view) for view in views])
        best = tm.solve_frame("paper", *views.T, gains)

        members, tiles, weakest = plain.groups(needs, gains)
        index = {tuple(np.flatnonzero(row)): place for place, row in enumerate(members)}
        order = [index.pop(group.viewers) for group in best.groups]
        assert (index, list(tiles[order])) == ({}, [len(group.tiles) for group in best.groups])
        time_s = plain.optimal_time_s(tiles, weakest)
        close(time_s[order], best.time_s)
        close(plain.power_w(tiles, weakest, time_s)[order], best.power_w)
        for scheme in ("optimal", "unicast", "equal_per_tile"):
            theirs = tm.solve_frame("paper", *views.T, gains, scheme=scheme)
            close(getattr(plain, f"{scheme}_j")(needs, gains), theirs.energy_j)


@pytest.mark.parametrize(("viewers", "limit_j"), [(1, 1e-4), (2, 5.0)])
def test_the_safe_rate(plain, viewers, limit_j):
    scenario = tm.load_scenario("paper", viewers=viewers)
    close(plain.safe_rate_bps(viewers, 0.5e-6, limit_j), tm.max_rate(scenario, limit_j))


def test_it_prints_its_results_beside_the_envs(tmp_path):
    _, *rows = run_python(EXAMPLE, cwd=tmp_path).stdout.splitlines()
    here, project = np.array([row.split()[-2:] for row in rows], float).T
    close(here, project, 1e-8)
    assert len(rows) == 13
    assert here[-1] == pytest.approx(tm.max_rate("paper"))
