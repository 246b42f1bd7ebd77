"""Pydantic's `model_copy` and `model_construct` validate nothing, so we do."""

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import ENERGY, QUALITY

CELL = tm.load_scenario("cell", viewers=2)
BAD_CHANNEL = CELL.channel.model_copy(update={"radius_m": np.nan})
FRAME = ([0, 60], [0, 0], [1e-10, 1e-9])
TAKERS = [
    tm.load_scenario,
    lambda scenario: tm.load_scenario(scenario, frames=3),
    lambda scenario: tm.load_suite([scenario]),
    lambda scenario: tm.draw_suite(scenario, {"frames": (2, 3)}),
    lambda scenario: gym.make(QUALITY, scenario=scenario),
    lambda scenario: gym.make_vec(QUALITY, 2, scenario=scenario),
    lambda scenario: gym.make(QUALITY, suite=[scenario]),
    lambda scenario: tm.needed_tiles(scenario, 0, 0),
    lambda scenario: tm.solve_frame(scenario, *FRAME),
    lambda scenario: tm.solve_levels(scenario, *FRAME),
    lambda scenario: tm.max_rate(scenario, 0.1),
    lambda scenario: tm.safe_rate(scenario, 0.1),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (CELL.model_copy(update={"outage_penalty": np.nan}), "outage_penalty: .*finite"),
        (CELL.model_copy(update={"ladder_bps": (2e4, 1e4)}), "ladder_bps: must rise"),
        (CELL.model_copy(update={"viewer": 3}), "unknown field 'viewer'"),
        (CELL.model_copy(update={"channel": BAD_CHANNEL}), "radius_m: .*finite"),
        (tm.Scenario.model_construct(viewers="many"), "viewers: "),
    ],
)
def test_a_bad_copy_is_refused_wherever_a_scenario_is_taken(scenario, message):
    for take in TAKERS:
        with pytest.raises(ValueError, match=message):
            take(scenario)


def test_bad_nested_settings_are_refused_as_a_keyword():
    with pytest.raises(ValueError, match=r"radius_m: .*finite"):
        gym.make(ENERGY, scenario="cell", channel=BAD_CHANNEL)


def test_a_valid_copy_plays_as_the_loaded_scenario_does():
    def first_observation(scenario):
        return gym.make(QUALITY, scenario=scenario).reset(seed=0)[0].tolist()

    before = first_observation(CELL)
    changes = {"columns": 12, "margin_deg": 0, "ladder_bps": [1e4, 2e4]}
    copied, loaded = CELL.model_copy(update=changes), tm.load_scenario(CELL, **changes)
    assert first_observation(copied) == first_observation(loaded) != before
    assert hash(tm.load_scenario(copied)) == hash(loaded)
    same = CELL.model_copy()
    assert tm.load_scenario(same) is same
