from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tilemcast_env as tm
from support import BUDGET, ENERGY, MATRIX, QUALITY, close, oracle, play, seeded, total
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.scoring.evaluator import Evaluator
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_env.scenarios.world import make_world
from tilemcast_env.tasks.levels import hindsight, planning

CASES = [case for case in MATRIX if case[0] in (QUALITY, BUDGET)]
SHORT = {"scenario": "cell", "frames": 7, "segment_frames": 2, "ladder_bps": [5e4, 1.3e5, 2.4e5]}


def play_levels(env, levels, seed):
    upcoming = iter(levels)
    return play(env, lambda _: next(upcoming), seed)


def frame_energies(seed, **options):
    """(frames, levels), solved group by group from the frames of the Energy env."""
    env = gym.make(ENERGY, **options)
    env.reset(seed=seed)
    rows, scenario = [], env.unwrapped.scenario
    for _ in range(scenario.frames):
        state = env.unwrapped.state
        view = state.yaw_deg, state.pitch_deg, state.gains
        rows.append([tm.solve_frame(env, *view, rate_bps=r).energy_j for r in scenario.ladder_bps])
        env.step(np.zeros(scenario.viewers))
    return np.array(rows)


@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
@pytest.mark.parametrize("seed", range(3))
def test_rewards_follow_the_rules_written_out(env_id, seed):
    energy_j = frame_energies(seed, **SHORT)
    limit_j, budget_j = np.median(energy_j) * 1.01, energy_j[:, 1].sum() * 0.9
    rules = {"energy_limit_j": limit_j, "energy_budget_j": budget_j, "switch_penalty": 0.7}
    env, joint = (gym.make(env_id, **SHORT, **rules, action=mode) for mode in ("level", "joint"))
    utility = (1 + np.log2(np.array(SHORT["ladder_bps"]) / 5e4)) / (1 + np.log2(4.8))
    for levels in list(product(range(3), repeat=4))[::4]:
        earned, spent_j, delivered = 0.0, 0.0, 0
        for frame in range(7):
            level, before = levels[frame // 2], levels[max(frame - 1, 0) // 2]
            if env_id == BUDGET and spent_j + energy_j[frame, level] > budget_j:
                break
            fits = env_id == BUDGET or energy_j[frame, level] <= limit_j
            earned += (utility[level] if fits else -3) - 0.7 * abs(utility[level] - utility[before])
            spent_j, delivered = spent_j + fits * energy_j[frame, level], delivered + fits
        steps = play_levels(env, levels, seed)
        assert total(steps) == pytest.approx(earned, abs=1e-12)
        sums = [
            sum(s[4][key] for s in steps) for key in ("energy_j", "delivered_frames", "lost_frames")
        ]
        close(sums, [spent_j, delivered, 7 - delivered])

        def same_in_joint(_, levels=levels):
            state, action = joint.unwrapped.state, np.zeros(9)
            level = levels[state.frame // 2]
            link = {"bandwidth_hz": 1e7, "frame_s": 0.1, "noise_w": 2e-13}
            best = tm.solve(state.loads, state.gains, rate_bps=SHORT["ladder_bps"][level], **link)
            used = state.loads > 0
            pace = np.log(best.time_s[used] / state.loads[used])
            action[1:][used] = (pace - pace.mean()) / joint.unwrapped.action_scale
            action[0] = level - 1 if state.frame % 2 == 0 else 1 - level  # counts only on the first
            return action

        assert total(play(joint, same_in_joint, seed)) == pytest.approx(earned, abs=1e-12)


@pytest.mark.parametrize("switch_penalty", [0, 1, 9])
@pytest.mark.parametrize(
    ("env_id", "limit"),
    [(QUALITY, {"energy_limit_j": j}) for j in (1e-9, 0.01, 0.05)]
    + [(BUDGET, {"energy_budget_j": j}) for j in (1e-9, 0.003, 0.02, 0.1, 0.5, 1e6)],
)
def test_the_oracles_equal_brute_force(env_id, limit, switch_penalty):
    options = SHORT | limit | {"switch_penalty": switch_penalty}
    env, envs = gym.make(env_id, **options), gym.make_vec(env_id, 81, **options)
    sequences = np.array(list(product(range(3), repeat=4)))
    for seed in range(5):
        envs.reset(seed=[seed] * 81)
        returns, playing = np.zeros(81), np.ones(81, bool)
        for levels in sequences.T:
            _, rewards, terminated, _, _ = envs.step(levels)
            returns += rewards * playing
            playing &= ~terminated
        assert total(play(env, oracle(env), seed)) == pytest.approx(returns.max(), abs=1e-12)
        assert env.unwrapped.oracle_return() == pytest.approx(returns.max(), abs=1e-12)
        for first in range(3):  # after any first step, it still finds the best of what is left
            env.reset(seed=seed)
            env.unwrapped.oracle_action()
            steps = [env.step(first)]
            while not steps[-1][2]:
                steps.append(env.step(env.unwrapped.oracle_action()))
            assert total(steps) == pytest.approx(returns[sequences[:, 0] == first].max(), abs=1e-12)


@pytest.mark.parametrize("budget_j", [0.05, 0.5, 5])
def test_the_bounds_prune_no_better_plan(budget_j, monkeypatch):
    envs = gym.make_vec(BUDGET, 6, scenario="cell", frames=120, energy_budget_j=budget_j)
    envs.reset(seed=0)
    monkeypatch.setattr(planning, "_FIRST_PASS_POINTS", 1)  # so that the exact pass has to work
    pruned = envs.unwrapped.oracle_return()
    priced = planning._priced_returns
    monkeypatch.setattr(planning, "_priced_returns", lambda *a: priced(*a) + 1e6)
    close(pruned, envs.unwrapped.oracle_return(), 1e-11)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("env_id", "action", "scenario"), CASES)
def test_playing_the_oracle_earns_its_return(env_id, action, scenario):
    env = gym.make(env_id, action=action, scenario=scenario)
    for seed in range(3):
        close(total(play(env, oracle(env), seed)), env.unwrapped.oracle_return())


@seeded
@given(st.sampled_from(CASES), st.integers(0, 10**6), st.floats(0, 1), st.floats(-2, 0))
def test_no_policy_beats_the_oracle(case, seed, chance, log_budget):
    limits = {"energy_budget_j": 4 * 10**log_budget, "switch_penalty": 4 * chance}
    env = gym.make(case[0], action=case[1], scenario=case[2], frames=16, **limits)
    env.action_space.seed(seed)
    rng = np.random.default_rng(seed)

    def wavering(_):
        return env.action_space.sample() if rng.random() < chance else env.unwrapped.oracle_action()

    assert total(play(env, wavering, seed)) <= env.unwrapped.oracle_return() + 1e-9


def test_the_oracle_is_computed_only_when_asked_for(monkeypatch):
    calls = []
    monkeypatch.setattr(
        hindsight, "plan_budget", lambda *a: calls.append(a) or planning.plan_budget(*a)
    )
    env = gym.make(BUDGET, scenario="cell", render_mode="ansi")
    play(env, lambda _: 1)
    assert not calls
    play(env, oracle(env))
    assert len(calls) == 1


def test_qualitys_oracle_plans_once_however_play_strays(monkeypatch):
    calls = []
    monkeypatch.setattr(
        hindsight, "plan_quality", lambda *a: calls.append(a) or planning.plan_quality(*a)
    )
    env = gym.make(QUALITY, scenario="cell")
    play(env, lambda _: (env.unwrapped.oracle_action() + 1) % 6)
    assert len(calls) == 1


def test_the_budget_oracle_refuses_huge_segments():
    env = gym.make(BUDGET, viewers=1, frames=170_000, segment_frames=170_000)
    env.reset(seed=0)
    with pytest.raises(ValueError, match=r"up to 1,000,000 frames x levels.* have 1,020,000"):
        env.unwrapped.oracle_return()


def test_the_budget_oracle_serves_300_segments_and_refuses_past_its_limit():
    env = gym.make(BUDGET, scenario="cell", frames=1500)
    close(total(play(env, oracle(env))), env.unwrapped.oracle_return())
    env = gym.make(BUDGET, frames=2001, segment_frames=1)
    env.reset(seed=0)
    env.step(0)
    with pytest.raises(ValueError, match=r"up to 2,000 segments.* has 2,001"):
        env.unwrapped.oracle_action()


def test_level_budget_time_and_the_past_are_observed():
    env, frames = gym.make(BUDGET, scenario="cell"), gym.make(ENERGY, scenario="cell")
    env.reset(seed=0)
    frames.reset(seed=0)
    past = []
    for _ in range(5):
        past.append(frames.unwrapped.state.gains)
        frames.step(np.zeros(8))
    observation, _, _, _, info = env.step(2)
    seen = env.unwrapped.observation_layout.split(observation)
    left = 1 - info["energy_j"] / 5
    close(info["energy_left_j"], 5 * left)
    close([seen[k] for k in ("time_left", "segment_left", "budget_left")], [0.95, 1, left], 1e-6)
    close([seen["utility"], seen["pace"]], [3 / 5, np.log(left / 0.95)], 1e-6)
    state = frames.unwrapped.state
    usual = np.log(np.mean(past, axis=0)) - np.average(np.log(state.gains), weights=state.loads)
    np.testing.assert_allclose(seen["mean_gain"], 3 * usual / (4 + np.abs(usual)), atol=1e-6)


@pytest.mark.parametrize("scenario", ["cell", "stadium"])
@pytest.mark.parametrize("task", ["quality", "budget"])
def test_the_best_constant_level_leaves_room_to_learn(task, scenario):
    evaluator = Evaluator(Setup(task, make_world(scenario)), evaluation_seeds(0, 200))
    baseline, best = evaluator.ends_of_scale
    assert baseline.mean() <= 0.9 * best.mean()
