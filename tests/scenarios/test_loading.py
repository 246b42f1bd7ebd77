import json
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import BUDGET, ENERGY, close

TOML = '# Zelle, größer\nbase = "cell"\nviewers = 5\n[channel]\nradius_m = 80\n'


def test_names_dicts_scenarios_and_envs_agree():
    cell = tm.load_scenario("cell", viewers=np.int64(5), channel={"radius_m": 80})
    assert (cell.viewers, cell.channel.radius_m, cell.channel.shadowing_db) == (5, 80, 6)
    assert tm.load_scenario({"base": "cell", "viewers": 5, "channel": {"radius_m": 80}}) == cell
    assert tm.load_scenario(json.loads(cell.model_dump_json())) == cell
    assert tm.load_scenario(gym.make(ENERGY, scenario=cell)) == cell
    assert tm.load_scenario(gym.make_vec(ENERGY, 2, scenario=cell)) == cell
    assert tm.load_scenario(cell, channel={"kind": "discrete"}).channel == tm.Scenario().channel
    assert tm.load_scenario(channel=cell.channel).channel == cell.channel
    with pytest.raises(ValueError, match="frozen"):
        cell.viewers = 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_toml_as_editors_save_it(tmp_path, encoding, newline):
    (path := tmp_path / "mine.toml").write_bytes(TOML.replace("\n", newline).encode(encoding))
    assert tm.load_scenario(path) == tm.load_scenario("cell", viewers=5, channel={"radius_m": 80})


def test_paths_in_a_file_are_relative_to_it(tmp_path):
    (tmp_path / "s.toml").write_text("head_traces = 'data\\heads.csv'")
    assert tm.load_scenario(tmp_path / "s.toml").head_traces == str(tmp_path / "data" / "heads.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("viewers = 3\nframes = = 2", "s.toml: not valid TOML.*line 2"),
        ("veiwers = 3", "s.toml: unknown field 'veiwers'. Did you mean 'viewers'"),
        ('head_traces = "C:\\Users\\x"', "single quotes"),
        ('head_traces = "data\\traces"', "single quotes"),
        ("\n", "s.toml: the file is empty"),
        ('base = "cel"', "Did you mean 'cell'"),
        ("[channel]\nradius_m = 30", "s.toml: .*unknown field 'radius_m'.*base = \"cell\""),
        ("[views]\nyaw_spread_deg = 30", "unknown field 'yaw_spread_deg'.*base = \"cell\""),
        ('base = "cell"\n[channel]\ngains = [1e-6]', "unknown field 'gains'.*give its kind"),
        ('[channel]\nbase = "cell"', "unknown field 'base'.*above all tables"),
        pytest.param("viewers = " + "9" * 5000, "s.toml: not valid TOML", id="5000 digits"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        tm.load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize("part", ["a", " a ", '"a"', "'#'", r'"\""', '""'])
@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "[[{}]]", "x = {{ {} = 1 }}"])
@pytest.mark.parametrize("load", [tm.load_scenario, tm.load_suite])
def test_a_key_of_too_many_parts_is_refused(tmp_path, part, line, load):
    above = "y = '''it's\n\"'''' # \"\"\"\n"
    (tmp_path / "s.toml").write_text(above + line.format(".".join([part] * 17)))
    with pytest.raises(ValueError, match=r"s\.toml, line 3: the limit is 16 dotted parts"):
        load(tmp_path / "s.toml")


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_dots_outside_keys_have_no_limit(tmp_path, quote):
    dots, ladder = "a." * 40, [1000.5 + level for level in range(64)]
    (tmp_path / "s.toml").write_text(
        f"# {dots} it's\nvideo = {quote}{dots}{quote} # {'.' * 80}\nladder_bps = {ladder}"
    )
    assert tm.load_scenario(tmp_path / "s.toml") == tm.load_scenario(video=dots, ladder_bps=ladder)


def test_unknown_names_and_missing_files():
    with pytest.raises(ValueError, match="Did you mean 'stadium'"):
        tm.load_scenario("stadion")
    with pytest.raises(FileNotFoundError, match=r"absent\.toml"):
        tm.load_scenario("absent.toml")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"rate": 1}, "Did you mean 'rate_bps'"),
        ({"views": {"zipf_exponnt": 1}}, "Did you mean 'zipf_exponent'"),
        ({"views": {"kind": "os:system"}}, "views.*'zipf', 'crowd'"),
        ({"radius_m": 9}, "Did you mean 'radius_m' inside 'channel'"),
        ({"channel": "cell"}, "channel: must be a table"),
        ({"ladder_bps": "1e4,2e4"}, "square brackets"),
        ({"viewers": 0}, "viewers.*greater than or equal to 1"),
        ({"viewers": 2.5}, "viewers.*integer"),
        ({"viewers": True}, "viewers: must be a number"),
        ({"viewers": 10**9}, "viewers.*100000"),
        ({"frames": 10**12}, "frames.*10000000"),
        ({"noise_w": float("nan")}, "noise_w.*finite"),
        ({"rate_bps": -1}, "rate_bps.*greater than 0"),
        ({"rate_bps": 1e9}, "rate_bps 1e.09 overflows"),
        ({"columns": 10**5}, "columns x rows is 1,500,000, and the limit is 65,536"),
        ({"yaw_directions": 10**7}, "yaw_directions x pitch_directions.*limit"),
        ({"viewport": "sphere", "margin_deg": 40}, "under 180 degrees"),
        ({"ladder_bps": [2e4, 1e4]}, "ladder_bps: must rise"),
        ({"ladder_bps": []}, "ladder_bps"),
        ({"channel": {"probabilities": [0.5, 0.6]}}, "sum to 1.1"),
        ({"channel": {"probabilities": [1]}}, "2 gains but 1 probabilities"),
        ({"channel": {"kind": "cell", "radius_m": 5}}, "exceeds radius_m"),
        ({"power_dbm": 23}, "set energy_limit_j"),
    ],
)
def test_a_bad_field_is_named(fields, message):
    with pytest.raises(ValueError, match=message):
        tm.load_scenario(**fields)


def test_only_a_built_in_budget_scales_with_frames():
    assert tm.load_scenario("cell", frames=300).energy_budget_j == 15
    assert tm.load_scenario({"energy_budget_j": 2}, frames=300).energy_budget_j == 2


def test_budget_warns_where_new_frames_keep_an_old_budget():
    cell, drawn = tm.load_scenario("cell"), tm.draw_suite("cell", {"viewers": (2, 4)}, count=2)
    for arguments in (
        {"suite": drawn, "frames": 25},
        {"suite": tm.load_suite(drawn, frames=25)},
        {"suite": tm.load_suite(drawn, frames=25), "viewers": 3},
        {"suite": tm.draw_suite(cell, {"frames": (25, 25)}, count=2)},
        {"scenario": cell, "frames": 25},
        {"scenario": gym.make(BUDGET), "frames": 25},
        {"scenario": cell.model_dump(), "frames": 25},
    ):
        for make in (gym.make, partial(gym.make_vec, num_envs=2)):
            with pytest.warns(UserWarning, match="frames became 25, but energy_budget_j stays 5 J"):
                make(BUDGET, **arguments)

    with warnings.catch_warnings(action="error"):
        gym.make(ENERGY, suite=drawn, frames=25)
        short = tm.draw_suite({"base": "cell", "frames": 25}, {"viewers": (2, 4)}, count=2)
        for arguments, budget_j in (
            ({"suite": short, "frames": 25}, 1.25),
            ({"suite": drawn, "viewers": 3}, 5),
            ({"suite": drawn, "frames": 25, "energy_budget_j": 5}, 5),
            ({"scenario": {"energy_budget_j": 5}, "frames": 25}, 5),
            ({"scenario": tm.load_scenario(energy_budget_j=2), "frames": 25}, 2),
        ):
            assert gym.make(BUDGET, **arguments).unwrapped.scenario.energy_budget_j == budget_j


@pytest.mark.parametrize(
    ("field", "default", "least", "most"),
    [
        ("view_delay_frames", 5, 0, 10_000),
        ("channel_delay_frames", 1, 0, 10_000),
        ("history_frames", 4, 1, 64),
    ],
)
def test_delays_and_history_are_whole_numbers_within_limits(field, default, least, most):
    assert getattr(tm.load_scenario("cell"), field) == default
    for good in (least, most):
        assert getattr(tm.load_scenario(**{field: good}), field) == good
    for bad in (least - 1, most + 1, 1.5, True):
        with pytest.raises(ValueError, match=field):
            tm.load_scenario(**{field: bad})


THERMAL = {"base": "cell", "noise_dbm_per_hz": -170}  # 1e-20 W/Hz


def test_a_noise_density_goes_on_following_the_band(tmp_path):
    thermal, path = tm.load_scenario(THERMAL), tmp_path / "suite.toml"
    close([thermal.noise_w, tm.Scenario(noise_dbm_per_hz=-170).noise_w], 1e-13)
    saved = json.loads(thermal.model_dump_json())
    assert tm.load_scenario(saved) == tm.load_scenario(thermal.model_copy()) == thermal
    for source in (THERMAL, thermal, saved, gym.make(ENERGY, scenario=thermal)):
        close(tm.load_scenario(source, bandwidth_hz=4e7).noise_w, 4e-13)
        close(tm.load_scenario(source, noise_dbm_per_hz=-160).noise_w, 1e-12)
        fixed = tm.load_scenario(source, noise_w=5e-13)
        assert tm.load_scenario(fixed, bandwidth_hz=4e7).noise_w == 5e-13
        close(tm.load_scenario(source, noise_dbm_per_hz=None, bandwidth_hz=4e7).noise_w, 1e-13)
    path.write_text("noise_dbm_per_hz = -170\n[scenarios]\na.bandwidth_hz = 2e7\nb.noise_w = 1e-9")
    close([one.noise_w for one in tm.load_suite(path, bandwidth_hz=3e7).values()], [3e-13, 1e-9])
    for suite in (
        tm.load_suite("unseen", noise_dbm_per_hz=-170),
        tm.draw_suite(thermal, {"bandwidth_hz": (5e6, 2e7)}, 3),
    ):
        close([one.noise_w / one.bandwidth_hz for one in suite.values()], 1e-20)


def test_two_noises_at_once_and_a_bad_density_are_refused():
    both = {"noise_w": 2e-13, "noise_dbm_per_hz": -167}
    for make in (
        partial(tm.load_scenario, "cell", **both),
        partial(tm.load_scenario, both, bandwidth_hz=2e7),
        partial(tm.Scenario, **both),
    ):
        with pytest.raises(ValueError, match="noise_w or noise_dbm_per_hz, not both"):
            make()
    for density in (167, 1e9, float("nan"), "low", True, [-167]):
        with pytest.raises(ValueError, match="noise_dbm_per_hz: "):
            tm.load_scenario("cell", noise_dbm_per_hz=density)
