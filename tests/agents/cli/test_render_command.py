"""`tilemcast render`: formats, names, steps and suites."""

import re
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image

from support import ENERGY
from tilemcast_agents import load_policy


@pytest.fixture
def svg(cli, tmp_path):
    def draw(*options):
        cli("render", "--out", "a.svg", *options)
        return (tmp_path / "a.svg").read_text(encoding="utf-8")

    return draw


def test_a_still_is_vector_and_names_its_policy(cli, svg, tmp_path):
    text = svg("--policy", "unicast")
    assert "<!-- unicast: " in text
    assert not re.search("Agent: |<image", text)
    assert r"<!-- $\nosuch{$ 1: " in svg("--policy", r"$\nosuch{$ 1=random")
    cli("render", "--out", "a.pdf", "--task", "delayed", "--policy", "trusting")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/FontFile2" in pdf
    assert not re.search(rb"/Type3|/Subtype /Image", pdf)


def test_a_png_is_what_the_env_renders_but_for_the_name(cli, tmp_path):
    cli("render", "--out", "a.png", "--policy", "Agent=first_order", "--seed", 3)
    env = gym.make(ENERGY, scenario="cell", render_mode="rgb_array")
    observation, _ = env.reset(seed=3)
    env.step(load_policy("first_order", env)(observation))
    assert np.array_equal(Image.open(tmp_path / "a.png"), env.render())


@pytest.mark.parametrize(
    "options",
    [
        ["--task", "energy", "--viewers", 3],
        ["--task", "quality", "--viewers", 12, "--frames", 5],
        ["--task", "budget", "--viewers", 40, "--frames", 5],
        ["--task", "multi_quality", "--viewers", 8],
        ["--task", "delayed", "--step", 41],
    ],
    ids=lambda options: options[1],
)
def test_a_still_is_legible_in_a_column(svg, monkeypatch, options):
    drawn, draw = {}, Text.draw

    def note_and_draw(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = text.get_window_extent(renderer)

    monkeypatch.setattr(Text, "draw", note_and_draw)
    page = svg(*options, "--policy", "A name of the most width=random")
    width_pt, height_pt = map(float, re.search(r'viewBox="0 0 (\S+) (\S+)"', page).groups())
    assert len(drawn) > 30
    assert min(text.get_size() for text in drawn) * 3.5 * 72 / width_pt >= 8
    for text, box in drawn.items():
        assert 0 <= box.x0 < box.x1 <= width_pt, text
        assert 0 <= box.y0 < box.y1 <= height_pt, text
    assert not [(a, b) for a, b in combinations(drawn, 2) if drawn[a].overlaps(drawn[b])]


def test_negative_steps_count_from_the_end(cli, svg):
    assert "frame 3 of 3" in svg("--frames", 3, "--step", -1)
    assert svg("--frames", 3, "--step", -3) == svg("--frames", 3)
    assert "no step -4" in cli("render", "--out", "a.png", "--frames", 3, "--step", -4, code=2).err


def test_a_still_of_multi_quality_shows_the_whole_plan(svg):
    options = ["--task", "multi_quality", "--viewers", 5, "--policy", "oracle"]
    text = svg(*options)
    assert "5 of 5 turns" in text
    ours, oracles = re.findall(r"<!-- [oO]racle: (return .*) -->", text)
    assert ours == oracles
    assert "1 of 5 turns" in svg(*options, "--step", 0)


def test_a_scenario_of_a_suite_is_drawn_as_it_is_alone(cli, svg):
    assert svg("--suite", "beyond", "--scenario", "stadium") == svg("--scenario", "stadium")
    refused = cli("render", "--out", "a.png", "--suite", "beyond", "--scenario", "wide", code=2)
    assert "wide-cell" in refused.err
    assert "names 2" in cli("render", "--out", "a.png", "--policy", "a=random,oracle", code=2).err
