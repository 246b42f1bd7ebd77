import copy
import pickle
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import tilemcast_env as tm
from support import MULTI_QUALITY, close, oracle, play, reference, total
from tilemcast_env.physics.sizes import frame_table
from tilemcast_env.tasks import multi_quality
from tilemcast_env.tasks.multi_quality import bound, search

CASES = reference("multi_quality")
# Tight limits and small penalties make it pay to leave some unserved.
HARD = [
    {},
    {"energy_limit_j": 1e-3},
    {"energy_limit_j": 3e-5, "outage_penalty": 0},
    {"energy_limit_j": 1e-4, "outage_penalty": 0.2, "viewport": "sphere"},
    {"scenario": "paper", "energy_limit_j": 3e-4},
]
LADDER = [2e4, 7e4, 2.4e5]


def frame_of(case):
    return {key: case[key] for key in ("yaw_deg", "pitch_deg", "gains")}


def view_of(env):
    state = env.unwrapped.state
    return state.yaw_deg, state.pitch_deg, state.gains


@pytest.mark.parametrize("case", CASES)
def test_the_reference_frames(case):
    best = tm.solve_levels("cell", **frame_of(case))
    close([best.reward, best.upper_bound], [case["best_return"]] * 2)
    assert best.exact
    viewers = len(case["gains"])
    by_turn = gym.make(MULTI_QUALITY, viewers=viewers).unwrapped
    at_once = gym.make(MULTI_QUALITY, viewers=viewers, action="levels").unwrapped
    asked_of_oracle = np.maximum(best.levels, 0)
    for expected in (*case["plays"], {"asked": asked_of_oracle} | vars(best)):
        by_turn.reset(options=frame_of(case))
        at_once.reset(options=frame_of(case))
        turns = [by_turn.step(expected["asked"][by_turn.next_viewer]) for _ in range(viewers)]
        for env, steps in ((by_turn, turns), (at_once, [at_once.step(expected["asked"])])):
            assert env.levels.tolist() == list(expected["levels"])
            close(
                [total(steps), steps[-1][4]["energy_j"]], [expected["reward"], expected["energy_j"]]
            )
            assert steps[-1][4]["unserved"] == list(expected["levels"]).count(-1)
            assert [step[2] for step in steps] == [False] * (len(steps) - 1) + [True]


@pytest.mark.parametrize("always_fit_shares", [False, True])
@pytest.mark.parametrize("changes", HARD)
def test_the_oracle_is_the_best_of_all_action_sequences(changes, always_fit_shares, monkeypatch):
    if always_fit_shares:
        monkeypatch.setattr(search, "_FEW_TURNS", 0)
        monkeypatch.setattr(search, "BEAM_WIDTH", 1)
    options = {"viewers": 6, "ladder_bps": LADDER} | changes
    sequences = np.array(list(product(range(3), repeat=6)))
    envs, env = (
        gym.make_vec(MULTI_QUALITY, len(sequences), **options),
        gym.make(MULTI_QUALITY, **options),
    )
    for seed in range(12):
        envs.reset(seed=[seed] * len(sequences))
        returns = sum(envs.step(column)[1] for column in sequences.T)
        assert total(play(env, oracle(env), seed)) == pytest.approx(returns.max(), abs=1e-12)
        assert env.unwrapped.oracle_return() == pytest.approx(returns.max(), abs=1e-12)
        cut_short = tm.solve_levels(env, *view_of(env), max_nodes=1)
        assert cut_short.reward - 1e-12 <= returns.max() <= cut_short.upper_bound + 1e-12

        for start in sequences[seed::173, : 1 + seed % 4]:  # and from wherever play has led
            env.reset(seed=seed)
            env.unwrapped.oracle_action()
            steps = [env.step(level) for level in start]
            while not steps[-1][2]:
                steps.append(env.step(env.unwrapped.oracle_action()))
            best = returns[(sequences[:, : len(start)] == start).all(axis=1)].max()
            assert total(steps) == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize("changes", HARD)
def test_the_bound_prunes_no_better_plan_in_a_crowd(changes, monkeypatch):
    env = gym.make(MULTI_QUALITY, viewers=11, **changes)
    for seed in range(8):
        env.reset(seed=seed)
        pruned, cut_short = (tm.solve_levels(env, *view_of(env), max_nodes=n) for n in (10**6, 2))
        with monkeypatch.context() as patch:  # leaves only "all who wait get the top level"
            patch.setattr(search, "_FEW_TURNS", 100)
            plain = tm.solve_levels(env, *view_of(env), max_nodes=10**9)
        assert (pruned.exact, plain.exact) == (True, True)
        assert pruned.reward == pytest.approx(plain.reward, abs=1e-12)
        assert cut_short.reward - 1e-12 <= plain.reward <= cut_short.upper_bound + 1e-12


def test_a_search_that_is_cut_short_says_so_and_its_bound_is_close():
    env = gym.make(MULTI_QUALITY, viewers=40)
    env.reset(seed=0)
    cut_short, whole = (tm.solve_levels(env, *view_of(env), max_nodes=n) for n in (10, 10**7))
    assert (cut_short.exact, whole.exact) == (False, True)
    assert cut_short.reward <= whole.reward < cut_short.upper_bound < whole.reward + 0.06


@pytest.mark.parametrize("limit_j", [1e-9, 0.05, 1e9])
def test_the_linear_limits_are_the_cheapest_way_to_send_a_nat(limit_j):
    scenario = tm.load_scenario("cell", energy_limit_j=limit_j)
    frame, _ = multi_quality.in_turn_order(
        scenario, frame_table(np.zeros((1, 3), np.int32), 10.0 ** np.array([[-12, -11, -9]]), None)
    )
    rules = multi_quality.make_rules(scenario)
    usage, snr = bound.make_groups(frame, rules).usage, frame.gains * np.exp(rules.log_snr_offset)
    alone = np.log1p(snr)  # the load at which a viewer spends the whole limit by itself
    assert (usage * alone[:, None] <= 1).all()
    close(usage.max(axis=1) * alone, np.ones(3), 1e-3)

    # The first price, from the weakest viewer's entry, gives the other viewers' entries.
    def cost(viewer, price):
        def of_log(log_x):
            return (np.expm1(np.exp(log_x)) / snr[viewer] + price) / np.exp(log_x)

        return minimize_scalar(of_log, bounds=(-25, 4), options={"xatol": 1e-9}).fun / (1 + price)

    ends = np.log(((1 + snr) * alone - snr) / snr)[[0, -1]]
    price = np.exp(ends[0] + np.diff(ends)[0] * 0.5 / usage.shape[1])
    close(usage[:, 0], [cost(viewer, price) for viewer in range(3)], 1e-6)


@pytest.mark.parametrize("changes", HARD)
def test_both_action_modes_agree_and_the_masks_say_what_fits(changes):
    rng, options = np.random.default_rng(0), {"viewers": 7} | changes
    by_turn = gym.make_vec(MULTI_QUALITY, 200, **options)
    at_once = gym.make_vec(MULTI_QUALITY, 200, action="levels", **options)
    asked, every = rng.integers(6, size=(200, 7)), np.arange(200)
    (first, info), (same, alone) = by_turn.reset(seed=0), at_once.reset(seed=0)
    np.testing.assert_array_equal(first, same)
    observation, returns = first, 0
    for _ in range(7):
        mask, viewers = info["action_mask"].astype(bool), by_turn.next_viewer
        np.testing.assert_array_equal(mask, by_turn.action_masks())
        features = by_turn.observation_layout.split(observation)
        np.testing.assert_array_equal(mask.T, [features[f"allowed_{n}"] for n in range(6)])
        np.testing.assert_array_equal(features["next"].argmax(axis=1), viewers)
        wanted = asked[every, viewers]
        observation, reward, _, _, info = by_turn.step(wanted)
        highest = 5 - mask[:, ::-1].argmax(axis=1)
        expected = np.where(mask[every, wanted], wanted, highest)
        np.testing.assert_array_equal(np.maximum(info["level"], 0), expected)
        assert (mask[info["level"] < 0] == [1, 0, 0, 0, 0, 0]).all()
        returns += reward
    last, reward, _, _, last_info = at_once.step(asked)
    np.testing.assert_array_equal(by_turn.levels, at_once.levels)
    np.testing.assert_array_equal([*last.T, reward], [*observation.T, returns])
    np.testing.assert_array_equal(last_info["energy_j"], info["energy_j"])
    given = np.maximum(at_once.levels, 0)[..., None]
    allowed = np.take_along_axis(alone["action_mask"].reshape(200, 7, 6), given, axis=2)
    assert allowed[at_once.levels >= 0].all()


def test_the_features_say_what_a_level_would_take():
    env = gym.make(MULTI_QUALITY, viewers=6, action="levels")
    layout, scenario = env.unwrapped.observation_layout, env.unwrapped.scenario
    link = scenario.model_dump(include={"energy_limit_j", "bandwidth_hz", "frame_s", "noise_w"})
    for seed in range(5):
        features = {
            k: 4 * v / (3 - abs(v)) for k, v in layout.split(env.reset(seed=seed)[0]).items()
        }
        state = env.unwrapped.state
        usage = scenario.ladder_bps[2] / tm.best_rate(state.loads, state.gains, **link)
        close(np.exp(features["usage_of_all_2"]), usage, 2e-3)

        # The weakest viewer takes level 0, and all others the spare rate: that spends the limit.
        weakest, *others = np.argsort(state.gains)
        spare_bps = np.exp(features["spare_0"][weakest]) * scenario.ladder_bps[-1]
        needs = tm.needed_tiles(env, state.yaw_deg, state.pitch_deg)
        new = np.diff(np.logical_or.accumulate(needs[others]).sum(axis=(1, 2)), prepend=0)
        bits = [needs[weakest].sum() * scenario.ladder_bps[0], *(new * spare_bps)]
        close(tm.best_rate(bits, state.gains[[weakest, *others]], **link), 1, 5e-3)


def finish(env):
    """The oracle's play to the end: its actions and what they earn."""
    actions, steps = [], []
    while env.next_viewer >= 0:
        actions.append(env.oracle_action())
        steps.append(env.step(actions[-1]))
    return actions, total(steps)


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("given", [False, True])
def test_no_plan_outlives_a_reset(given, copied):
    env = gym.make(MULTI_QUALITY).unwrapped
    env.reset(seed=0)
    frame = dict(zip(("yaw_deg", "pitch_deg", "gains"), view_of(env), strict=True))
    env.reset(seed=0, options=frame if given else None)
    env.step(0)
    env.oracle_action()
    env = copy.deepcopy(env) if copied else env
    env.reset(seed=0, options=frame if given else None)
    assert finish(env)[1] == pytest.approx(0.8226, abs=5e-5)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_no_plan_outlives_an_autoreset(mode):
    envs = gym.make_vec(MULTI_QUALITY, 3, autoreset_mode=mode)
    envs.reset(seed=0)
    for _ in range(8 + (mode == "NextStep")):
        envs.oracle_action()
        envs.step([0, 0, 0])
    state = envs.state
    frames = zip(state.yaw_deg, state.pitch_deg, state.gains, strict=True)
    best = [tm.solve_levels("cell", *frame).reward for frame in frames]
    close(envs.oracle_return(), best)
    close(sum(envs.step(envs.oracle_action())[1] for _ in range(8)), best)


def test_a_copy_holds_no_plan_and_breaks_ties_as_its_original_does():
    env = gym.make(MULTI_QUALITY, viewers=20).unwrapped
    for seed in range(30):
        env.reset(seed=seed)
        for _ in range(1 + seed % 12):
            env.step(env.oracle_action())
        twin = pickle.loads(pickle.dumps(env))
        assert twin._task._plans == {}
        assert finish(twin) == finish(env)


def test_the_oracle_runs_only_when_asked_for(monkeypatch):
    monkeypatch.setattr(search.tree, "depth_first", None)
    env = gym.make(MULTI_QUALITY, viewers=3000, action="levels")
    assert len(play(env, lambda _: np.zeros(3000))) == 1


def test_the_scene_shows_what_the_turns_spent():
    env = gym.make(MULTI_QUALITY, energy_limit_j=1e-4, render_mode="ansi").unwrapped
    env.reset(seed=0)
    assert "no action yet" in env.render()
    for turn in range(1, 9):
        info = env.step(5)[4]
        close(env.scene().played.energy_j, info["energy_j"])
        assert env.scene().levels.tolist() == env.levels.tolist()
        assert f"{turn} of 8 turns" in env.render()
    assert f"{info['unserved']} not served" in env.render()
    close(env.scene().oracle_earned, env.oracle_return())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gains": [1e-9]}, "one value for each viewer"),
        ({"gains": [0, 1e-9]}, "gains must be positive"),
        ({"max_nodes": 0}, "max_nodes must be a whole number"),
    ],
)
def test_bad_input_to_solve_levels_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        tm.solve_levels("cell", [0, 0], [0, 0], **{"gains": [1e-9, 1e-9]} | changes)
