"""Each task has a reference that is no worse than its baseline, where that is hardest."""

import itertools
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from support import BUDGET, QUALITY, close, play
from tilemcast_agents import load_policy
from tilemcast_agents.playing.rollouts import play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.levels import calibrated
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_env.toolkit import make_world

HELD_OUT = tuning_seeds(1300)[1000:]
CONVEX = {"utility": [0.01, 0.02, 0.04, 0.08, 0.2, 0.5], "frames": 30, "energy_budget_j": 1.5}
SHADOWED = {"channel": {"kind": "cell", "shadowing_db": 10, "shadowing_time_s": 0.7}}


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 128)


def lead(task, name, world, seeds=HELD_OUT):
    """Each episode's return less the baseline's."""
    ours, theirs = (
        play_copies(Setup(task, world), partial(load_policy, each), seeds)
        for each in (name, PROFILES[task].baseline)
    )
    return ours["reward"].sum(axis=1) - theirs["reward"].sum(axis=1)


@pytest.mark.parametrize(
    ("task", "scenario", "changes"),
    [
        ("quality", "stadium", {"viewers": 40}),
        ("quality", "cell", SHADOWED),
        ("quality", "paper", {"viewers": 6, "energy_limit_j": 0.15}),
        ("quality", "cell", CONVEX),
        ("budget", "paper", {}),
        ("budget", "cell", CONVEX),
        ("budget", "cell", SHADOWED),
        ("budget", "cell", {"bandwidth_hz": 2.5e6, "segment_frames": 1, "frames": 20}),
    ],
)
def test_calibrated_clearly_beats_the_constant(task, scenario, changes):
    ahead = lead(task, "calibrated", make_world(scenario, **changes))
    assert ahead.mean() > 3 * ahead.std() / np.sqrt(len(ahead))


def test_broadcast_clearly_beats_fixed_where_old_views_tell_nothing():
    ahead = lead("delayed", "broadcast", make_world("paper", frames=20))
    assert ahead.mean() > 3 * ahead.std() / np.sqrt(len(ahead))


def test_predictive_is_not_tuned_to_below_fixed():
    world = make_world("cell", frames=20, view_delay_frames=0, channel_delay_frames=0)
    assert lead("delayed", "predictive", world).mean() >= 0


def test_calibrated_loses_nothing_where_the_causal_ceiling_is_the_constant():
    assert lead("quality", "calibrated", make_world("paper")).mean() == 0


@pytest.mark.parametrize("task", ["quality", "budget"])
@pytest.mark.parametrize(
    "changes",
    [
        {"frames": 1},
        {"ladder_bps": [5e4]},
        {"bandwidth_hz": 3e5},
        {"energy_limit_j": 1e20, "energy_budget_j": 1e20},
        {"energy_limit_j": 1e-20, "energy_budget_j": 1e-20},
        {"switch_penalty": 1e6, "outage_penalty": 1e6},
    ],
)
def test_calibrated_never_loses_on_its_tuning_seeds(monkeypatch, task, changes):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    world = make_world("cell", **{"frames": 12} | changes)
    with np.errstate(all="raise", under="ignore"):
        assert lead(task, "calibrated", world, tuning.seeds_for(world)).mean() >= -1e-9


@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
def test_calibrated_uses_only_the_observations(env_id):
    env = gym.make(env_id, scenario="cell", frames=25)
    live, blind, seen = load_policy("calibrated", env), load_policy("calibrated", env), []
    steps = play(env, lambda observation: seen.append(observation) or live(observation), seed=1)
    play(env, live, seed=2)  # the env is now somewhere else
    assert [blind(observation) for observation in seen] == [step[4]["level"] for step in steps]


def test_the_fits_recover_known_weights():
    rng = np.random.default_rng(0)
    present, usual = rng.lognormal(size=(2, 20_000, 1))
    terms = calibrated.terms_of(present, usual, rng.integers(0, 20, present.shape))
    odds = (np.exp(-1) * present**0.3 * usual**1.2)[:, None]
    noise = rng.exponential(size=(2, 20_000, 4, 1))
    for rule, following in (
        (calibrated.BudgetCalibrated, odds * noise[0]),  # with this mean
        (calibrated.QualityCalibrated, odds * noise[0] / noise[1]),  # above 1 with these odds
    ):
        expected = {"offset_0": -1, "present_0": 0.3, "usual_0": 1.2}
        expected |= {"early_0": 0, "early_usual_0": 0}
        assert rule.fit(terms, following) == pytest.approx(expected, abs=0.08)


def test_a_plan_may_share_time_between_any_two_levels():
    rng = np.random.default_rng(0)
    utility, costs = np.sort(rng.random(6)), np.sort(rng.random((20, 6)))
    for row, hull in zip(costs, calibrated._concave(utility, costs), strict=True):
        points = [(0, 0), *zip(row, utility, strict=True)]
        mixes = [
            np.interp(row, (x0, x1), (y0, y1), left=0)
            for (x0, y0), (x1, y1) in itertools.combinations(points, 2)
        ]
        close(hull, np.max(mixes, axis=0))
