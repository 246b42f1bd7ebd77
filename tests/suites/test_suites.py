"""Loading and drawing suites."""

import hashlib
from functools import reduce

import numpy as np
import pytest
from scipy import stats

import tilemcast_env as tm
from support import FixedGains, write_nasrabadi_set
from tilemcast_env.toolkit import suite_worlds

RANGES = {
    "viewers": (2, 24),
    "bandwidth_hz": (5e6, 20e6),
    "rate_bps": (30e3, 200e3),
    "channel.radius_m": (30, 80),
    "channel.fading_time_s": (0.2, 2),
    "views.yaw_spread_deg": (30, 90),
    "view_delay_frames": (1, 10),
}


def values(suite, field):
    return np.array([reduce(getattr, field.split("."), scenario) for scenario in suite.values()])


def test_the_built_in_suites_are_apart_and_span_their_ranges():
    varied, unseen, beyond = map(tm.load_suite, ("varied", "unseen", "beyond"))
    assert (len(varied), len(unseen), len(beyond)) == (64, 8, 8)
    assert len({*varied.values(), *unseen.values(), *beyond.values()}) == 80
    assert len({*varied, *unseen, *beyond}) == 80
    for field, (low, high) in RANGES.items():
        for drawn in (values(varied, field), values(unseen, field)):
            assert low <= drawn.min() < low * (high / low) ** 0.34
            assert high >= drawn.max() > low * (high / low) ** 0.66
    assert [beyond["paper"], beyond["stadium"]] == list(map(tm.load_scenario, ("paper", "stadium")))
    assert beyond["wide-cell"] == tm.load_scenario("cell", channel={"radius_m": 120})


def test_the_built_in_suites_never_change():
    """Published scores rest on them."""
    drawn = [
        values(tm.load_suite(name), field) for name in ("varied", "unseen") for field in RANGES
    ]
    assert (
        hashlib.sha256(str(np.hstack(drawn).tolist()).encode()).hexdigest()[:12] == "973442c53f0a"
    )


def test_draws_are_uniform_in_the_logarithm_and_repeat():
    ranges = {"viewers": (2, 5), "channel.radius_m": (20, 2000), "margin_deg": (0, 30)}
    suite = tm.draw_suite("cell", ranges, count=1000, seed=3)
    radii = values(suite, "channel.radius_m")
    assert stats.kstest(radii, stats.loguniform(20, 2000).cdf).pvalue > 0.01
    assert stats.kstest(values(suite, "margin_deg"), stats.uniform(0, 30).cdf).pvalue > 0.01
    chances = np.diff(np.log([2, 3, 4, 5, 6])) / np.log(3)
    assert stats.chisquare(np.bincount(values(suite, "viewers"))[2:], 1000 * chances).pvalue > 0.01
    assert abs(stats.spearmanr(radii, values(suite, "viewers")).statistic) < 0.1
    fewer = tm.draw_suite("cell", dict(reversed(ranges.items())), count=5, seed=3)
    assert list(fewer.items()) == list(suite.items())[:5]
    assert not {*fewer.values()} & {*tm.draw_suite("cell", ranges, count=5, seed=4).values()}


def test_every_form_gives_the_same_scenarios(tmp_path):
    near = {"base": "cell", "frames": 50, "channel": {"radius_m": 30, "shadowing_db": 2}}
    small = {"frames": 50, "viewers": 2, "base": "cell", "channel": {"shadowing_db": 2}}
    expected = {"near": tm.load_scenario(near), "small": tm.load_scenario(small)}
    (tmp_path / "small.toml").write_text('base = "cell"\nviewers = 2')
    (tmp_path / "suite.toml").write_text(
        'base = "cell"\nframes = 50\nchannel.shadowing_db = 2\n'
        "[scenarios]\nnear.channel = { kind = 'cell', radius_m = 30 }\nsmall = 'small.toml'"
    )
    for suite in (tmp_path / "suite.toml", {"near": near, "small": small}, suite_worlds(expected)):
        assert list(tm.load_suite(suite).items()) == list(expected.items())
    listed = tm.load_suite(["cell", near, tmp_path / "small.toml", "cell"])
    assert list(listed) == ["cell-0", "scenario-1", "small", "cell-3"]

    (tmp_path / "ranges.toml").write_text(
        'base = "cell"\ncount = 3\nseed = 5\n'
        "[ranges]\nviewers = [2, 9]\nchannel.radius_m = [30, 80]"
    )
    drawn = tm.draw_suite("cell", {"viewers": (2, 9), "channel.radius_m": (30, 80)}, 3, 5)
    assert tm.load_suite(tmp_path / "ranges.toml") == drawn


@pytest.mark.parametrize(
    "text",
    [
        "[scenarios]\nbase = 'cell'\nviewers = 'stadium'",
        "[scenarios]\nbase = 'cell'\nviewers = { base = 'stadium' }",
        "base = 'stadium'\n[scenarios]\nbase = 'cell'\nviewers = {}",
        "[scenarios.base]\nbase = 'cell'\n[scenarios.viewers]\nviewers = 64",
    ],
)
def test_a_scenario_may_bear_a_fields_name(text, tmp_path):
    (tmp_path / "suite.toml").write_text(text)
    suite = tm.load_suite(tmp_path / "suite.toml")
    assert {name: each.viewers for name, each in suite.items()} == {"base": 8, "viewers": 64}


def test_a_file_may_hold_the_most_scenarios(tmp_path):
    lines = (f"scenarios.'no. {n}'.channel.radius_m = {30 + n / 100}\n" for n in range(10_000))
    (tmp_path / "suite.toml").write_text("base = 'cell'\n" + "".join(lines))
    assert tm.load_suite(tmp_path / "suite.toml")["no. 9999"].channel.radius_m == 30 + 99.99


def test_overrides_and_models_reach_every_scenario():
    suite = tm.load_suite("varied", frames=50, channel={"shadowing_db": 1})
    assert {(s.frames, s.energy_budget_j, s.channel.shadowing_db) for s in suite.values()} == {
        (50, 2.5, 1)
    }
    assert len(set(values(suite, "channel.radius_m"))) > 50
    model = FixedGains(1e-9)
    worlds = suite_worlds(["cell", "paper"], channel_model=model)
    assert suite_worlds(worlds) == worlds
    assert [w.channel_model for w in suite_worlds(worlds, frames=3).values()] == [model, model]


def test_recordings_lie_beside_the_file(tmp_path):
    write_nasrabadi_set(tmp_path)
    (tmp_path / "videos.toml").write_text(
        'base = "cell"\nhead_traces = "360dataset"\n[scenarios]\nfour = { video = 4 }\n'
    )
    assert suite_worlds(tmp_path / "videos.toml")["four"].fingerprints()["head_traces"]
    with pytest.raises(ValueError, match=r"videos.toml: scenario 'four': .*video"):
        suite_worlds(tmp_path / "videos.toml", video=5)
    with pytest.raises(FileNotFoundError, match=r"scenario 'four': .*gone"):
        suite_worlds(tmp_path / "videos.toml", head_traces="gone")


@pytest.mark.parametrize(
    ("suite", "message"),
    [
        ("varried", "unknown suite 'varried'. Did you mean 'varied'"),
        ("cell", r"a suite of one is \['cell'\]"),
        ([], "1 to 10,000 scenarios, not 0"),
        (tm.load_scenario("cell"), "a suite is a name, a path, or a dict or list"),
        ({"viewers": 3}, "viewers is a field of a scenario"),
        ({"base": "cell", "few": {"viewers": 2}}, "base is a field of a scenario"),
        ({"base": "cell", "viewport": "sphere"}, "viewport is a field of a scenario"),
        ("[scenarios]\nbase = 'cell'\nfew.viewers = 2", r"base is a field.* above \[scenarios\]"),
        ("[scenarios]\nbase = 'cell'\n[scenarios.few]\nviewers = 2", "base is a field"),
        ("[scenarios]\na = 'cell'\nhead_traces = 'heads.csv'", "head_traces is a field"),
        ("[scenarios]\na = 'cell'\nchannel.radius_m = 30", "channel is a field"),
        ("[ranges]\nchannel.radius_m = [30, 80]", "unknown field 'radius_m'.*base = .cell."),
        ({1: "cell"}, "name must be text"),
        ({"a": "cell", "b": {"viewers": 0}}, "scenario 'b': viewers: "),
        (["cell", {"chanel": {}}], "scenario 'scenario-1': unknown field 'chanel'"),
        ("viewers = 3", r"suite.toml: .*either \[scenarios.NAME\]"),
        ("[scenarios.a]\nchannel.radius_m = 9", "suite.toml: scenario 'a': .*radius_m"),
        ("[scenarios]\na = 3", "scenario 'a': must be a table"),
        ("[scenarios]\na = 'cel'", "scenario 'a': unknown scenario 'cel'"),
        ("count = 3\n[scenarios.a]", "unknown field 'count'"),
        ("[ranges]\nviewer = [2, 3]", "field to draw 'viewer'. Did you mean 'viewers'"),
        ("[ranges]\nviewers = [3, 2]", r"range of viewers must be \(low, high\)"),
        ("[ranges]\nviewers = 3", r"range of viewers must be \(low, high\)"),
        ("[ranges]\nviewers = [2, 3.5]", "range of viewers must have whole ends"),
        ("[ranges]\nrate_bps = [1, inf]", "range of rate_bps must be finite"),
        ("[ranges]\nviewers = [0, 1]", r"scenario 'draw-\d+': viewers: "),
        ("count = 0\n[ranges]\nviewers = [1, 2]", "count must be a whole number"),
    ],
)
def test_a_bad_suite_is_refused_by_name(suite, message, tmp_path):
    if isinstance(suite, str) and "=" in suite:
        (tmp_path / "suite.toml").write_text(suite)
        suite = tmp_path / "suite.toml"
    with pytest.raises(ValueError, match=message):
        tm.load_suite(suite)
