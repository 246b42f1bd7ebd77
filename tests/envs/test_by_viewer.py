"""Outcomes by viewer, against the paper's groups and plain NumPy on `state`."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import tilemcast_env as tm
from support import (
    BUDGET,
    DELAYED,
    ENERGY,
    MIXED_SUITE,
    MODES,
    MULTI_QUALITY,
    PADDED_MODES,
    QUALITY,
    SIZES,
    close,
    needs_agents,
    play,
)
from tilemcast_env.tasks.table import TASKS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# Some frames are lost, some viewers are not served, and the last segment is short.
TIGHT = tm.load_scenario(
    "cell", viewers=4, frames=11, segment_frames=3, energy_limit_j=3e-4, energy_budget_j=4e-3
)
VIDEO = tm.load_scenario(TIGHT, tile_sizes=SIZES)
SCENARIOS = [TIGHT, VIDEO, tm.load_scenario("paper", frames=11)]  # the paper's gains often tie


def keys_of(env):
    return TASKS[env.unwrapped.task_name].rules.viewer_keys


def same(actual, expected):
    assert data_equivalence(actual, expected, exact=True), (actual, expected)


def random_policy(env):
    env.action_space.seed(0)
    return lambda _: env.action_space.sample()


def sent_of(info):
    return [info["viewer_energy_j"], info["viewer_time_s"], info["viewer_power_w"]]


def by_lemma_1(scenario, payers, gains, rates_bps, time_s):
    """Each viewer's energy, time and highest power, over the transmissions that it pays for."""
    bits = rates_bps * scenario.frame_s / (time_s * scenario.bandwidth_hz)
    power_w = scenario.noise_w / gains[payers] * (2**bits - 1)
    is_own = np.equal.outer(range(scenario.viewers), payers)
    return np.array([is_own @ (time_s * power_w), is_own @ time_s, (is_own * power_w).max(axis=1)])


def sent_by_groups(scenario, state, rate_bps, tilt_of=None):
    """Each of the paper's groups is charged to its weakest viewer. `tilt_of` sets its time."""
    frame, sizes = (state.yaw_deg, state.pitch_deg, state.gains), state.tile_weights
    best = tm.solve_frame(scenario, *frame, rate_bps=rate_bps, tile_weights=sizes)
    weakest = [min(group.viewers, key=state.gains.__getitem__) for group in best.groups]
    tiles, time_s = np.array([sizes.take(group.tiles).sum() for group in best.groups]), best.time_s
    if tilt_of is not None:
        weights = tiles * np.exp(list(map(tilt_of, best.groups, weakest)), dtype=float)
        time_s = scenario.frame_s * weights / weights.sum()
    return by_lemma_1(scenario, weakest, state.gains, tiles * rate_bps, time_s)


def sent_by_tiles(scenario, needs, sizes, gains, rates_bps):
    """Each tile at each rate is a transmission of its own, for the least gain that wants it."""
    sent = {}
    for viewer in np.argsort(gains, kind="stable"):
        for tile in np.flatnonzero(needs[viewer]) if rates_bps[viewer] else ():
            sent.setdefault((tile, rates_bps[viewer]), viewer)
    if not sent:
        return np.zeros((3, len(gains)))
    link = scenario.model_dump(include={"bandwidth_hz", "frame_s", "noise_w"})
    payers, loads = list(sent.values()), np.array([sizes.flat[tile] * rate for tile, rate in sent])
    best = tm.solve(loads, gains[payers], rate_bps=1, **link)
    return by_lemma_1(scenario, payers, gains, loads, best.time_s)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("action", ["viewer", "group"])
def test_energy(action, scenario):
    env = gym.make(ENERGY, scenario=scenario, action=action, by_viewer=True).unwrapped
    rng = np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(scenario.frames):
        state, chosen = env.state, rng.uniform(-1.3, 1.3, env.action_space.shape)

        def tilt_of(group, weakest, chosen=chosen):
            entry = weakest if action == "viewer" else sum(2**k for k in group.viewers) - 1
            return env.action_scale * chosen.clip(-1, 1)[entry]

        info = env.step(chosen)[4]
        close(sent_of(info), sent_by_groups(scenario, state, scenario.rate_bps, tilt_of))
        assert info["viewer_rate_bps"].tolist() == [scenario.rate_bps] * scenario.viewers


@pytest.mark.parametrize("action", ["level", "joint"])
@pytest.mark.parametrize("env_id", [QUALITY, BUDGET])
@pytest.mark.parametrize("scenario", [TIGHT, VIDEO])
def test_quality_and_budget(env_id, action, scenario):
    env = gym.make(env_id, scenario=scenario, action=action, by_viewer=True).unwrapped
    frames = gym.make(ENERGY, scenario=scenario).unwrapped  # the same seed gives the same frames
    policy, delivered_shares = random_policy(env), set()
    for seed in range(12):
        env.reset(seed=seed), frames.reset(seed=seed)
        frame, spent_j, ended = 0, 0.0, False
        while not ended:
            chosen = policy(None)
            _, _, ended, _, info = env.step(chosen)
            tilts = env.action_scale * chosen[1:].astype(float) if action == "joint" else None
            tilt_of = None if tilts is None else lambda _, weakest, tilts=tilts: tilts[weakest]
            sent, rates_bps = [np.zeros((3, TIGHT.viewers))], []
            for _ in range(min(3 if action == "level" else 1, TIGHT.frames - frame)):
                needed = sent_by_groups(scenario, frames.state, info["rate_bps"], tilt_of)
                needed_j, left_j = needed[0], TIGHT.energy_budget_j - spent_j
                if env_id == BUDGET and needed_j.sum() > left_j:
                    rates_bps += [0] * (TIGHT.frames - frame)
                    break
                fits = env_id == BUDGET or needed_j.sum() <= TIGHT.energy_limit_j
                spent_j += needed_j.sum()
                sent.append(fits * needed)
                rates_bps.append(fits * info["rate_bps"])
                frames.step(np.zeros(TIGHT.viewers))
                frame += 1
            energy_j, time_s, _ = np.sum(sent, axis=0)
            close(sent_of(info), [energy_j, time_s / len(rates_bps), np.max(sent, axis=0)[2]])
            close(info["viewer_rate_bps"], [np.mean(rates_bps)] * TIGHT.viewers)
            delivered_shares.add(np.mean(np.array(rates_bps) > 0))
    assert {0, 1} <= delivered_shares
    assert len(delivered_shares) > 2 or action == "joint"


@pytest.mark.parametrize("action", ["turn", "levels"])
@pytest.mark.parametrize("base", [TIGHT, VIDEO])
def test_multi_quality(action, base):
    utility, met = [0.3, 0.6, 0.8, 0.9, 0.97, 1], set()
    scenario = tm.load_scenario(base, utility=utility, outage_penalty=0.4, energy_limit_j=5e-5)
    env = gym.make(MULTI_QUALITY, scenario=scenario, action=action, by_viewer=True).unwrapped
    policy = random_policy(env)
    for seed in range(20):
        env.reset(seed=seed)
        state = env.state
        needs = tm.needed_tiles(scenario, state.yaw_deg, state.pitch_deg)
        while (viewer := env.next_viewer) >= 0:
            info = env.step(policy(None))[4]
            rates_bps = np.append(scenario.ladder_bps, 0)[env.levels]
            has_turn = (np.arange(4) == viewer) | (action == "levels")
            close(info["viewer_rate_bps"], rates_bps)
            close(info["viewer_reward"], has_turn * np.append(utility, -0.4)[env.levels] / 4)
            sizes = state.tile_weights
            close(sent_of(info), sent_by_tiles(scenario, needs, sizes, state.gains, rates_bps))
        met |= set(env.levels.tolist())
    assert {-1, 0, 1} <= met


@pytest.mark.parametrize(("viewers", "sizes"), [(4, None), (4, SIZES), (40, None)])
def test_delayed(viewers, sizes):
    scenario = tm.load_scenario("cell", viewers=viewers, frames=12, margin_deg=0, tile_sizes=sizes)
    env = gym.make(DELAYED, scenario=scenario, by_viewer=True).unwrapped
    rng, seen_shares = np.random.default_rng(0), set()
    env.reset(seed=0)
    for _ in range(scenario.frames):
        state = env.state
        aim = state.yaw_deg + 2 * rng.integers(-20, 20, viewers), state.pitch_deg
        assumed = (state.gains * 10 ** rng.uniform(-0.6, 0.3, viewers)).clip(*env.world.gain_range)
        plan = {"yaw_margin_deg": 10, "pitch_margin_deg": 10, "gains": assumed}
        info = env.step(env.action_for(yaw_deg=aim[0], pitch_deg=aim[1], **plan))[4]

        regions = tm.needed_tiles(tm.load_scenario(scenario, margin_deg=10), *aim)
        views = tm.needed_tiles(scenario, state.yaw_deg, state.pitch_deg)
        sent_for = np.where(regions, assumed[:, None, None], np.inf).min(axis=0)
        seen = np.array(
            [np.mean(sent_for[v] <= g) for v, g in zip(views, state.gains, strict=True)]
        )
        rate_bps, ladder = info["rate_bps"], scenario.ladder_bps
        utility = max(np.log(2 * rate_bps / ladder[0]) / np.log(2 * ladder[-1] / ladder[0]), 0)
        earned = seen * utility - scenario.outage_penalty * (1 - seen)
        close(info["viewer_seen"], seen)
        close(info["viewer_rate_bps"], seen * rate_bps)
        np.testing.assert_allclose(info["viewer_reward"], earned / viewers, atol=1e-12)
        sent = sent_by_tiles(scenario, regions, state.tile_weights, assumed, [rate_bps] * viewers)
        close(sent_of(info), sent, 1e-4)  # a float32 action rounds the gains
        seen_shares |= set(seen)
    assert len(seen_shares) > 5


@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_they_add_up_and_change_nothing_else(env_id, action):
    options = {"scenario": TIGHT, "action": action}
    env, plain = gym.make(env_id, by_viewer=True, **options), gym.make(env_id, **options)
    first = env.reset(seed=0)[1]
    assert not any(first[key].any() for key in keys_of(env))
    steps, plain_steps = (play(each, random_policy(each), 3) for each in (env, plain))
    for (observation, reward, *flags, info), expected in zip(steps, plain_steps, strict=True):
        assert list(info) == list(first)
        own = {key: info.pop(key) for key in keys_of(env)}
        same((observation, reward, *flags, info), expected)
        assert {(a.shape, a.dtype) for a in (*own.values(), *map(first.get, own))} == {
            ((4,), np.dtype(float))
        }
        close(own["viewer_energy_j"].sum(), info["energy_j"], 1e-12)
        assert ("viewer_reward" in own) == (env_id in (MULTI_QUALITY, DELAYED))
        assert np.sum(own.get("viewer_reward", reward)) == pytest.approx(reward, abs=1e-12)
        if env_id == DELAYED:
            close(own["viewer_seen"].mean(), info["seen"], 1e-12)


def test_the_parts_add_up_to_a_saturated_energy():
    env = gym.make(ENERGY, scenario=TIGHT, action_scale=100, by_viewer=True)
    infos = [step[4] for step in play(env, random_policy(env))]
    assert max(info["energy_j"] for info in infos) == 1e300
    assert max(info["viewer_power_w"].max() for info in infos) == 1e300
    close([info["viewer_time_s"].sum() for info in infos], TIGHT.frame_s)
    close([info["viewer_energy_j"].sum() for info in infos], [info["energy_j"] for info in infos])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "action"), MODES)
def test_the_vector_env_equals_single_envs(env_id, action, mode):
    options = {"scenario": TIGHT, "action": action, "by_viewer": True}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    singles = SyncVectorEnv([lambda: gym.make(env_id, **options)] * 3, autoreset_mode=mode)
    same(native.reset(seed=1), singles.reset(seed=1))
    policy = random_policy(native)
    for step in range(25):
        actions = policy(None)
        same(result := native.step(actions), singles.step(actions))
        mask = (result[2] | result[3]) & (mode is AutoresetMode.DISABLED)
        mask[2] |= step == 1  # so that the episodes end at different steps
        if mask.any():
            same(*(envs.reset(options={"reset_mask": mask}) for envs in (native, singles)))
            native = pickle.loads(pickle.dumps(native))


def test_threads_change_nothing(monkeypatch):
    infos = []
    for threads in ("1", "3"):
        monkeypatch.setenv("TILEMCAST_THREADS", threads)
        envs = gym.make_vec(DELAYED, 1200, frames=2, by_viewer=True)
        envs.reset(seed=0)
        infos.append(envs.step(random_policy(envs)(None))[4])
    same(*infos)
    close(infos[0]["viewer_seen"].mean(axis=1), infos[0]["seen"])


@pytest.mark.parametrize(("env_id", "action"), PADDED_MODES)
def test_a_suite_pads_with_zeros(env_id, action):
    options = {"suite": MIXED_SUITE, "max_viewers": 6, "action": action, "by_viewer": True}
    envs, single = gym.make_vec(env_id, 3, **options), gym.make(env_id, **options).unwrapped
    assert envs.reset(seed=0)[1]["viewer_energy_j"].shape == (3, 6)
    infos = envs.step(envs.oracle_action())[4]
    scale = {"action_scale": envs.action_scale} if envs.action_scale else {}
    for index, (name, scenario) in enumerate(envs.suite.items()):
        plain = gym.make(env_id, scenario=scenario, action=action, by_viewer=True, **scale)
        plain.reset(seed=index), single.reset(seed=index, options={"scenario": name})
        expected, info = (env.step(env.unwrapped.oracle_action())[4] for env in (plain, single))
        for key in keys_of(plain):
            padded = np.pad(expected[key], (0, 6 - scenario.viewers))
            same((infos[key][index], info[key]), (padded, padded))


class Heard(list):
    wants_viewers = True

    def on_restart(self, *_):
        pass

    def on_step(self, outcome):
        self.append("step")

    def on_viewers(self, outcomes):
        self.append(copy.deepcopy(outcomes))


@pytest.mark.parametrize("source", [{"scenario": TIGHT}, {"suite": [TIGHT], "max_viewers": 6}])
@pytest.mark.parametrize("envs", [None, 2])
def test_a_listener_hears_them_while_info_stays_as_it_is(envs, source):
    def make(**options):
        options |= source
        env = gym.make_vec(DELAYED, envs, **options) if envs else gym.make(DELAYED, **options)
        env.reset(seed=0)
        return env.unwrapped

    told, outer, inner, plain = make(by_viewer=True), make(), make(), make()
    outer.listener, inner.plain_envs[0].listener = Heard(), Heard()
    action = random_policy(plain)(None)
    expected, info = plain.step(action), told.step(action)[4]
    for env, listened in ((outer, outer), (inner, inner.plain_envs[0])):
        same(env.step(action), expected)
        width = listened.observation_layout.viewers
        outcomes = {key: np.atleast_2d(info[key])[:, :width] for key in keys_of(env)}
        same(list(listened.listener), ["step", outcomes])


@needs_agents
def test_stable_baselines_gets_each_envs_own():
    from tilemcast_agents import make_sb3_vec_env

    options = {"scenario": TIGHT, "action": "levels", "by_viewer": True}
    envs, single = make_sb3_vec_env(MULTI_QUALITY, 2, **options), gym.make(MULTI_QUALITY, **options)
    envs.seed(4), envs.reset(), single.reset(seed=5)
    info, expected = envs.step(np.zeros((2, 4), int))[3][1], single.step(np.zeros(4, int))[4]
    for key in keys_of(single):
        same((info[key], envs.reset_infos[1][key]), (expected[key], np.zeros(4)))


def test_only_a_bool_is_taken():
    with pytest.raises(ValueError, match="by_viewer must be True or False, not 'no'"):
        gym.make(ENERGY, by_viewer="no")
