"""`action_for(time_s=...)`, against the solver and against the times that the env then reports."""

import re

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import BUDGET, ENERGY, MIXED_SUITE, QUALITY, SIZES, close

pytestmark = pytest.mark.filterwarnings("error")
ROOMY = {"energy_limit_j": 1e9, "energy_budget_j": 1e9}  # so that every frame is sent
CELL = tm.load_scenario("cell", viewers=4, frames=10, **ROOMY)
SCENARIOS = [CELL, tm.load_scenario(CELL, tile_sizes=SIZES), tm.load_scenario(frames=10, **ROOMY)]
TIMED_MODES = [(ENERGY, "viewer"), (ENERGY, "group"), (QUALITY, "joint"), (BUDGET, "joint")]
# Viewer 0 is the weakest, and viewer 1, who looks the same way, has no load.
FRAME = {"yaw_deg": [0, 0, 90, 180], "pitch_deg": [0] * 4, "gains": [1e-11, 2e-11, 3e-11, 4e-11]}


def started(env_id=ENERGY, **options):
    env = gym.make(env_id, scenario=CELL, by_viewer=True, **options).unwrapped
    env.reset(options=FRAME)
    return env


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("env_id", "action"), TIMED_MODES)
def test_the_solvers_times_give_the_optimum(env_id, action, scenario):
    scale = {"action_scale": 3} if scenario.tile_sizes else {}
    env = gym.make(env_id, scenario=scenario, action=action, **scale).unwrapped
    env.reset(seed=0)
    for frame in range(scenario.frames):
        state, level = env.state, {} if env_id == ENERGY else {"level": (0, 5)[frame // 5]}
        rate_bps = scenario.ladder_bps[level["level"]] if level else scenario.rate_bps
        views = state.yaw_deg, state.pitch_deg, state.gains
        best = tm.solve_frame(scenario, *views, rate_bps=rate_bps, tile_weights=state.tile_weights)
        entries = [
            sum(2**k for k in group.viewers) - 1
            if action == "group"
            else min(group.viewers, key=state.gains.__getitem__)
            for group in best.groups
        ]
        size = 2**scenario.viewers - 1 if action == "group" else scenario.viewers
        chosen = env.action_for(time_s=np.bincount(entries, best.time_s, size), **level)
        assert chosen in env.action_space
        close(env.step(chosen)[4]["energy_j"], best.energy_j)


def test_times_are_scaled_to_fill_the_frame_among_the_loads():
    env = started()
    info = env.step(env.action_for(time_s=[4, 100, 3, 1]))[4]
    close(info["viewer_time_s"], [0.05, 0, 0.0375, 0.0125], 1e-6)


@pytest.mark.parametrize("env_id", [ENERGY, QUALITY, BUDGET])
def test_vector_and_suite_envs_spend_the_times_asked_for(env_id):
    suite = {name: fields | ROOMY for name, fields in MIXED_SUITE.items()}
    suite["pair"]["ladder_bps"] = [1e4, 2e4, 3e4]
    options = {"by_viewer": True} | ({} if env_id == ENERGY else {"action": "joint"})
    rng = np.random.default_rng(0)
    for env, level in (
        (gym.make_vec(env_id, 3, scenario=CELL, **options), [5, 0, 2]),
        (gym.make_vec(env_id, 6, suite=suite, max_viewers=6, **options), [5, 0, 2, 1, 3, 4]),
        (gym.make(env_id, suite=suite, max_viewers=6, **options).unwrapped, 1),
    ):
        env.reset(seed=0)
        times = env.state.loads * rng.uniform(1, 2, env.state.loads.shape)
        levels = {} if env_id == ENERGY else {"level": level}
        chosen = env.action_for(time_s=np.where(env.state.gains > 0, times, np.nan), **levels)
        assert chosen in env.action_space
        info = env.step(chosen)[4]
        close(info["viewer_time_s"], 0.1 * times / times.sum(axis=-1, keepdims=True), 1e-6)
        assert np.array_equal(info.get("level", level), level)


def test_times_out_of_reach_get_one_warning_with_the_scale_that_would_do():
    env, times = started(), np.array([1, 0, 1e-3, 1])
    with pytest.warns(UserWarning, match="or more, not 1, so action_for") as caught:
        assert abs(env.action_for(time_s=times)).max() == 1
    assert [one.filename for one in caught] == [__file__]
    env.action_for(time_s=times)
    scale = float(re.search(r"action_scale=(\S+)", str(caught[0].message))[1])
    wide = started(action_scale=scale)
    close(wide.step(wide.action_for(time_s=times))[4]["viewer_time_s"], times / 20.01, 1e-6)
    with pytest.warns(UserWarning, match="clips"):
        started(action_scale=scale - 0.01).action_for(time_s=times)


def test_a_suite_warns_once_for_all_its_scenarios():
    envs = gym.make_vec(ENERGY, 6, suite=MIXED_SUITE, action_scale=1e-3)
    envs.reset(seed=0)
    with pytest.warns(UserWarning, match="clips") as caught:
        envs.action_for(time_s=1)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("env_id", "action", "wish", "message"),
    [
        (ENERGY, "viewer", {"time_s": [1, 1, 0, 1]}, "no time to entry 2, whose load is"),
        (ENERGY, "viewer", {"time_s": [1, -1, 1, 1]}, "time_s must not be negative"),
        (ENERGY, "viewer", {"time_s": [1, np.nan, 1, 1]}, "time_s must be finite"),
        (ENERGY, "viewer", {"time_s": [1, 1]}, "each of 4 viewers"),
        (ENERGY, "group", {"time_s": [1] * 4}, "each of 15 sets of viewers"),
        (QUALITY, "level", {"time_s": 1, "level": 0}, "with action='joint'"),
        *((BUDGET, "joint", {"time_s": 1, "level": n}, f"0 to 5, not {n}") for n in (-1, 0.5, 6)),
    ],
)
def test_what_cannot_be_played_is_refused(env_id, action, wish, message):
    with pytest.raises(ValueError, match=message):
        started(env_id, action=action, action_scale=None if action == "level" else 9).action_for(
            **wish
        )
