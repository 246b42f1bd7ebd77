"""benchmarks/budget_ceiling.py, on a problem small enough to solve exactly."""

import runpy
from functools import cache
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import BUDGET, ROOT
from tilemcast_agents.playing.rollouts import keys_of
from tilemcast_env.toolkit import make_world

script = SimpleNamespace(**runpy.run_path(str(ROOT / "benchmarks" / "budget_ceiling.py")))
RATES_BPS, UTILITY = (2e4, 8e4, 3.2e5), np.array([0.2, 0.6, 1.0])
SMALL = tm.load_scenario(
    "paper",
    viewers=1,
    yaw_directions=1,
    pitch_directions=1,
    channel={"gains": (1e-7, 2e-6)},
    ladder_bps=RATES_BPS,
    utility=tuple(UTILITY),
    frames=7,
    segment_frames=3,
    switch_penalty=0.5,
    energy_budget_j=3e-3,
)


@cache
def exact_causal_optimum():
    """Expectimax over both gains of every frame. A segment's first is seen before the choice."""
    costs_j = [
        [tm.solve_frame(SMALL, [0], [0], [gain], rate_bps=rate).energy_j for rate in RATES_BPS]
        for gain in SMALL.channel.gains
    ]

    def from_segment(frame, left_j, before):
        if frame >= SMALL.frames:
            return 0
        options = ([serve(frame, left_j, before, new, c[new]) for new in range(3)] for c in costs_j)
        return np.mean(list(map(max, options)))

    def serve(frame, left_j, before, level, cost_j):
        if cost_j > left_j:
            return 0
        earned = UTILITY[level] - (
            0 if before is None else 0.5 * abs(UTILITY[level] - UTILITY[before])
        )
        if (frame + 1) % 3 == 0 or frame + 1 == SMALL.frames:
            return earned + from_segment(frame + 1, left_j - cost_j, level)
        return earned + np.mean(
            [serve(frame + 1, left_j - cost_j, level, level, c[level]) for c in costs_j]
        )

    return from_segment(0, SMALL.energy_budget_j, None)


@pytest.mark.parametrize("value", ["fitted", "none", "noise"])
def test_the_ceiling_is_never_below_the_causal_optimum(value):
    world, exact = make_world(SMALL), exact_causal_optimum()
    following = script.fit(world, keys_of(range(1000, 1500)), 8)
    if value != "fitted":
        rng, size = np.random.default_rng(0), float(value == "noise")
        following = [w if w is None else size * rng.normal(size=w.shape) for w in following]
    bounds = script.bounds(world, keys_of(range(200)), following, 16)
    error = bounds.std() / len(bounds) ** 0.5
    assert bounds.mean() > exact - (2 * error if value == "fitted" else -2 * error)
    if value == "fitted":
        env = gym.make(BUDGET, scenario=SMALL).unwrapped
        hindsight = np.mean([(env.reset(seed=seed), env.oracle_return())[1] for seed in range(200)])
        assert bounds.mean() - exact < 0.25 * (hindsight - exact)


def test_the_true_path_is_the_envs_episode():
    env = gym.make(BUDGET, scenario="cell", frames=12, energy_budget_j=5).unwrapped
    segments = list(script.draw_segments(env.world, keys_of(range(3, 5)), 2))
    for episode, seed in enumerate((3, 4)):
        env.reset(seed=seed)
        for segment in segments:
            units = env.step(3)[4]["energy_j"] / 5 * script.UNITS
            assert segment.spent[episode, 0, -1, 3] == int(units)
            assert len(set(segment.spent[episode, :, 0, 3])) == 1
        assert len(set(segments[0].spent[episode, :, -1, 5])) == 3
