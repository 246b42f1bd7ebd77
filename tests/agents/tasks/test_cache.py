"""Tuned parameters are the same with the cache, without it, and with a broken one."""

import json
import os
import platform
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from support import ROOT, FixedGains, run_python
from tilemcast_agents.tasks import cache, tuning
from tilemcast_agents.tasks.delayed import references
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import make_world


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)
    monkeypatch.setattr(cache, "_in_process", {})
    monkeypatch.setattr(cache, "source_digest", lambda folder: "an edit during the tests is fine")
    monkeypatch.setenv("TILEMCAST_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "tuned"


@pytest.fixture
def climbs(monkeypatch):
    """Grows with each tuning."""
    calls, climb = [], tuning.climb
    monkeypatch.setattr(tuning, "climb", lambda *given: calls.append(1) or climb(*given))
    return calls


def tuned(task="delayed", name="fixed", afresh=True, **changes):
    """`afresh`, as in a new process. As text, so that the order and the types count too."""
    if afresh:
        cache._in_process.clear()
    return repr(PROFILES[task].references[name].tune(make_world("cell", frames=5, **changes)))


def test_every_reference_is_tuned_once_and_as_without_a_cache(monkeypatch, folder, climbs):
    every = [(t, n) for t, p in PROFILES.items() for n, r in p.references.items() if r.tune]
    first = [tuned(*each) for each in every]
    assert len(climbs) == len(list(folder.iterdir())) - 2  # the two of `constant` do not climb
    climbs.clear()
    assert [tuned(*each) for each in every] == first
    assert not climbs
    shutil.rmtree(folder)
    monkeypatch.setenv("TILEMCAST_CACHE", "off")
    monkeypatch.chdir(folder.parent)
    assert [tuned(*each) for each in every] == first
    assert climbs
    assert not list(folder.parent.iterdir())


@pytest.mark.parametrize("afresh", [True, False])
@pytest.mark.parametrize(
    "change",
    [
        (tuning, "_MOST_EPISODES", 17),
        (tuning, "_MOST_ROUNDS", 2),
        (references, "_TUNING_EPISODES", 3),
        (references.Fixed, "grid", {"back_off_db": (1.0,), "margin_deg": (5.0,)}),
    ],
)
def test_another_grid_or_constant_is_tuned_anew(monkeypatch, climbs, change, afresh):
    tuned()
    monkeypatch.setattr(*change)
    tuned(afresh=afresh)
    assert len(climbs) == 2


def test_another_scenario_code_or_library_is_tuned_anew(monkeypatch, climbs):
    tuned()
    tuned(afresh=False, channel={"kind": "cell", "radius_m": 50.000001})
    monkeypatch.setattr(np, "__version__", "99")
    tuned()
    monkeypatch.setattr(cache, "source_digest", lambda folder: "edited")
    tuned()
    assert len(climbs) == 4


def test_nothing_is_stored_if_the_source_is_edited_during_the_tuning(monkeypatch, folder):
    def edit():
        monkeypatch.setattr(cache, "source_digest", lambda folder: None)
        return {"margin": 1.0}

    assert cache.remembered(make_world("cell"), "facts", edit) == {"margin": 1.0}
    assert list(folder.glob("*")) == []


def test_a_recording_that_changes_under_its_name_is_tuned_anew(tmp_path, climbs):
    path = tmp_path / "heads.csv"
    for last_yaw_deg, expected in ((10, 1), (10, 1), (90, 2)):
        rows = [f"{t / 10},{10 if t < 9 else last_yaw_deg},20" for t in range(10)]
        path.write_text("\n".join(["time_s,yaw_deg,pitch_deg", *rows]))
        tuned(afresh=False, viewers=1, head_traces=path)
        assert len(climbs) == expected


def test_nothing_is_kept_for_a_users_model(folder, climbs):
    tune = PROFILES["delayed"].references["fixed"].tune
    world = make_world("cell", frames=5, channel_model=FixedGains(1e-9))
    assert tune(world) == tune(world)
    assert len(climbs) == 2
    assert not folder.exists()


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-9],
        lambda text: "[" * 99_999,
        lambda text: "null",
        lambda text: '{"parameters": {}}',
        lambda text: text.replace('"margin_deg": ', '"margin_deg": 1'),
        lambda text: json.dumps(json.loads(text) | {"parameters": [1]}),
    ],
)
def test_a_damaged_entry_is_replaced(folder, damage):
    right = tuned()
    (path,) = folder.iterdir()
    whole = path.read_text()
    path.write_text(damage(whole))
    assert tuned() == right
    assert path.read_text() == whole


def test_another_entrys_content_is_not_believed(folder):
    right = [tuned(), tuned(name="olla")]
    shutil.copy(*folder.iterdir())
    assert [tuned(), tuned(name="olla")] == right


def test_an_unwritable_cache_still_tunes_once_in_a_process(monkeypatch, tmp_path, climbs):
    right = tuned()
    (tmp_path / "file").touch()
    monkeypatch.setenv("TILEMCAST_CACHE", str(tmp_path / "file" / "folder"))
    assert tuned() == tuned(afresh=False) == right
    assert len(climbs) == 2


def test_only_its_own_oldest_files_are_removed(monkeypatch, folder):
    monkeypatch.setattr(cache, "_MOST_FILES", 2)
    tuned()
    (oldest,) = folder.iterdir()
    (mine := folder / "mine.json").touch()
    for path in (oldest, mine):
        os.utime(path, (0, 0))
    tuned(viewers=2), tuned(viewers=3)
    assert (len(list(folder.iterdir())), mine.exists(), oldest.exists()) == (3, True, False)


def test_a_reader_among_writers_meets_only_whole_entries(folder):
    path, parameters = folder / f"{'0' * 64}.json", {str(n): n / 7 for n in range(300)}

    def write_and_read(_):
        cache._write(path, parameters)
        return cache._read(path)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(write_and_read, range(40))) == [parameters] * 40


@pytest.mark.parametrize(
    ("system", "variables", "expected"),
    [
        ("Linux", {"XDG_CACHE_HOME": "relative"}, "~/.cache"),
        ("Linux", {"XDG_CACHE_HOME": str(ROOT)}, ROOT),
        ("Darwin", {}, "~/Library/Caches"),
        ("Windows", {"LOCALAPPDATA": str(ROOT)}, ROOT),
    ],
)
def test_the_folder_is_the_platforms(monkeypatch, system, variables, expected):
    monkeypatch.setattr(platform, "system", lambda: system)
    for name, value in (variables | {"TILEMCAST_CACHE": ""}).items():
        monkeypatch.setenv(name, value)
    assert cache._folder() == Path(expected, "tilemcast").expanduser()


DIGESTS = """
import pathlib, time, source
print(source.source_digest(pathlib.Path("../other")))
time.sleep(0.05)  # a file's time is coarse
pathlib.Path("../other/rule.py").write_text("margin = 2")
print(source.source_digest(pathlib.Path("../other")))
"""


def test_the_digest_follows_the_source_and_is_none_if_older_code_still_runs(tmp_path):
    for name in ("core", "other"):
        (tmp_path / name).mkdir()
    shutil.copy(ROOT / "tilemcast_env" / "source.py", tmp_path / "core")
    (tmp_path / "other" / "rule.py").write_text("margin = 1")
    runs = [run_python("-c", DIGESTS, cwd=tmp_path / "core").stdout.split() for _ in range(3)]
    before, after = zip(*runs, strict=True)
    assert "None" != before[0] != before[1] == before[2] != "None"
    assert after == ("None",) * 3
