"""A suite's env plays the plain episodes of its scenarios, padded."""

import copy
import pickle
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import tilemcast_env as tm
from support import (
    BUDGET,
    DELAYED,
    ENERGY,
    ENV_IDS,
    MIXED_SUITE,
    MULTI_QUALITY,
    PADDED_MODES,
    QUALITY,
    needs_agents,
    oracle,
    play,
)
from tilemcast_env.toolkit import TASKS, suite_worlds

pytestmark = pytest.mark.filterwarnings("error")
every_mode = pytest.mark.parametrize(("env_id", "action"), PADDED_MODES)
MOST = 6  # as many as there are levels, so that no axis can be told by its length


def same(ours, theirs):
    assert data_equivalence(ours, theirs, exact=True), (ours, theirs)


def make(env_id, action=None, **options):
    options |= {"action": action} if action else {}
    return gym.make(env_id, **{"suite": MIXED_SUITE, "max_viewers": MOST} | options).unwrapped


def plain_twin(env, name, **options):
    options |= {"action_scale": env.action_scale} if env.action_scale else {}
    scenario = MIXED_SUITE[name]
    return gym.make(env.spec.id, scenario=scenario, action=env.action_mode, **options).unwrapped


def cut(action, plain):
    return action[: plain.action_space.shape[0]] if plain.action_space.shape else action


def widened(array, size=MOST, filler=0):
    extra = size - array.shape[-1]
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)], constant_values=filler)


def assert_padded(env, ours, plain, theirs):
    """Of what `reset` or `step` gave, and of all that the two envs tell."""
    viewers = plain.scenario.viewers
    assert ours[0] in env.observation_space
    seen, expected = (
        env.observation_layout.split(ours[0]),
        plain.observation_layout.split(theirs[0]),
    )
    same(seen["present"].tolist(), [1.0] * viewers + [0.0] * (MOST - viewers))
    for name, values in expected.items():
        same(seen[name], widened(values) if values.ndim else values)
    info = theirs[-1] | {"scenario": list(env.suite.values()).index(plain.scenario)}
    if env.action_mode == "levels":
        absent = np.tile(np.int8([1, 0, 0, 0, 0, 0]), MOST - viewers)
        info["action_mask"] = np.append(info["action_mask"], absent)
    same(ours[1:], (*theirs[1:-1], info))
    assert env.scenario == plain.scenario

    for record in filter(lambda name: hasattr(plain, name), ("state", "reports")):
        fields = vars(getattr(plain, record)).items()
        same(vars(getattr(env, record)), {k: widened(v) if v.ndim else v for k, v in fields})
    best = plain.oracle_action()
    same(env.oracle_action(), widened(best, env.action_space.shape[0]) if best.ndim else best)
    if hasattr(plain, "oracle_return"):
        assert env.oracle_return() == plain.oracle_return()
    if hasattr(plain, "levels"):
        same(env.action_masks(), info["action_mask"].astype(bool))
        same((env.levels, env.next_viewer), (widened(plain.levels, filler=-1), plain.next_viewer))


@every_mode
@pytest.mark.parametrize("name", MIXED_SUITE)
def test_an_episode_is_its_scenarios_plain_episode(env_id, action, name):
    env = make(env_id, action, render_mode="ansi")
    plain = plain_twin(env, name, render_mode="ansi")
    env.action_space.seed(0)
    for seed in (3, None):
        steps = env.reset(seed=seed, options={"scenario": name}), plain.reset(seed=seed)
        while True:
            assert_padded(env, steps[0], plain, steps[1])
            assert env.render() == plain.render()
            if any(steps[0][2:4]):
                break
            chosen = env.action_space.sample() if seed else env.oracle_action()
            steps = env.step(chosen), plain.step(cut(chosen, plain))


@pytest.mark.parametrize("junk", [np.nan, np.inf, -7, 1e300, 0.5])
@pytest.mark.parametrize(
    ("env_id", "action"), [m for m in PADDED_MODES if m[1] not in ("level", "turn")]
)
def test_an_absent_viewers_entries_change_nothing(env_id, action, junk):
    options = {"suite": MIXED_SUITE, "max_viewers": MOST, "action": action}
    for env in (gym.make(env_id, **options).unwrapped, gym.make_vec(env_id, 3, **options)):
        observation, _ = env.reset(seed=0)
        is_absent = env.observation_layout.split(observation)["present"] == 0
        clean = env.oracle_action()
        dirty, each = clean.astype(float), clean.shape[-1] // MOST
        dirty[..., -each * MOST :][is_absent.repeat(each, axis=-1)] = junk
        same(copy.deepcopy(env).step(dirty), copy.deepcopy(env).step(clean))
        dirty[..., 1] = np.nan
        with pytest.raises(ValueError, match=r"(?i)nan"):
            env.step(dirty)


def test_action_for_ignores_absent_viewers():
    envs = gym.make_vec(DELAYED, 3, suite=MIXED_SUITE, max_viewers=MOST)
    envs.reset(seed=0)
    truth, single = envs.state, make(DELAYED)
    yaw_deg = np.where(truth.gains > 0, truth.yaw_deg, np.nan)
    aim = {"pitch_deg": truth.pitch_deg, "yaw_margin_deg": 0, "pitch_margin_deg": np.zeros(MOST)}
    same(envs.action_for(yaw_deg=yaw_deg, gains=truth.gains, **aim), envs.oracle_action())
    single.reset(seed=0, options={"scenario": 0})
    for values in (yaw_deg[0], yaw_deg[0, : single.scenario.viewers]):
        same(single.action_for(yaw_deg=values), envs.action_for(yaw_deg=yaw_deg)[0])
    with pytest.raises(ValueError, match="yaw_deg needs a value for each of 6 viewers"):
        envs.action_for(yaw_deg=[1, 2])


class Pinned(gym.Wrapper):
    def __init__(self, env, name):
        super().__init__(env)
        self.name = name

    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"scenario": self.name})


@every_mode
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_env_equals_single_envs_across_episode_ends(env_id, action, mode):
    options = {"suite": MIXED_SUITE, "max_viewers": MOST, "action": action, "render_mode": "ansi"}
    native = gym.make_vec(env_id, 7, autoreset_mode=mode, **options)
    names = np.repeat(list(MIXED_SUITE), [3, 2, 2]).tolist()
    makers = [lambda name=name: Pinned(gym.make(env_id, **options), name) for name in names]
    singles = SyncVectorEnv(makers, autoreset_mode=mode)
    assert native.metadata["autoreset_mode"] is mode
    assert native.observation_space == singles.observation_space
    assert native.action_space == singles.action_space

    def both(call):
        same(ours := call(native), call(singles))
        return ours

    both(lambda envs: envs.reset(seed=11))
    assert native.scenario == singles.get_attr("scenario")
    native.action_space.seed(0)
    ends = 0
    for step in range(20):
        actions = native.action_space.sample()
        if step % 4 == 1 and mode is not AutoresetMode.NEXT_STEP:
            same(actions := native.oracle_action(), np.array(singles.call("oracle_action")))
        ended = np.logical_or(*both(lambda envs, a=actions: envs.step(a))[2:4])
        ends += ended
        same(native.state.gains, np.array([state.gains for state in singles.get_attr("state")]))
        if mode is AutoresetMode.DISABLED and ended.any():
            both(lambda envs, mask=ended: envs.reset(options={"reset_mask": mask}))
    assert ends.min() >= 2
    both(lambda envs: envs.render())
    both(lambda envs: envs.reset(seed=[5, None, 5, 2**65, None, 0, 1]))
    both(lambda envs: envs.reset(seed=3, options={"reset_mask": np.arange(7) % 3 == 1}))
    native = pickle.loads(pickle.dumps(native))
    both(lambda envs: envs.step(native.oracle_action() * 0))
    both(lambda envs: envs.reset())


def test_seeds_pick_each_scenario_equally_often():
    env = gym.make(ENERGY, suite="unseen", frames=1)

    def counts(seeds):
        return Counter(env.reset(seed=seed)[1]["scenario"] for seed in seeds)

    assert counts(range(80)) == counts([None] * 80) == dict.fromkeys(range(8), 10)
    assert min(counts(range(0, 400_000, 1000))[index] for index in range(8)) > 30
    assert len(counts([5] * 4)) == 1


def test_a_refused_reset_changes_nothing():
    env = make(QUALITY)
    env.reset(seed=0, options={"scenario": "crowd"})
    twin = copy.deepcopy(env)
    for options, message in [
        ({"scenario": "crow"}, "unknown scenario 'crow'. Did you mean 'crowd'"),
        ({"scenario": 3}, "from 0 to 2"),
        ({"scenario": "pair", "gains": [1.0] * 3}, "scenario 'pair': gains must have shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.reset(seed=1, options=options)
    same([env.step(0), env.reset()], [twin.step(0), twin.reset()])


def test_given_frames_may_be_padded_or_not():
    env, envs = make(ENERGY), gym.make_vec(ENERGY, 3, suite=MIXED_SUITE, max_viewers=MOST)
    for gains in ([1e-9, 2e-9], [1e-9, 2e-9, *[np.nan] * 4]):
        env.reset(options={"scenario": "pair", "gains": gains})
        assert env.state.gains.tolist() == [1e-9, 2e-9, 0, 0, 0, 0]
    gains = 1e-9 * np.arange(1, 19).reshape(3, 1, MOST)
    observations, _ = envs.reset(options={"gains": gains})
    same(envs.state.gains, gains[:, 0] * envs.observation_layout.split(observations)["present"])
    with pytest.raises(ValueError, match="each sub-env keeps its scenario"):
        envs.reset(options={"scenario": "pair"})


def test_sub_envs_come_in_blocks_and_too_few_are_a_warning():
    envs = gym.make_vec(ENERGY, 28, suite=MIXED_SUITE, suite_block=4)
    assert envs.reset()[1]["scenario"].tolist() == [0] * 12 + [1] * 8 + [2] * 8
    for count, message in ((2, "the first 2 alone are played"), (4, "twice as often")):
        with pytest.warns(UserWarning, match=f"too few for 3 scenarios: .*{message}"):
            few = gym.make_vec(ENERGY, count, suite=MIXED_SUITE)
        assert few.single_observation_space == envs.single_observation_space
        assert few.action_scale == envs.action_scale


def test_one_scale_serves_all_and_delayed_shows_what_the_station_knows():
    scales = [gym.make(ENERGY, scenario=s).unwrapped.action_scale for s in MIXED_SUITE.values()]
    assert make(ENERGY).action_scale == max(scales) > min(scales)
    env = make(DELAYED)
    seen = env.observation_layout.split(env.reset(options={"scenario": "pair"})[0])
    known = [seen[name] for name in env.observation_layout.frame_features[1:]]
    np.testing.assert_allclose(known, [np.log(5e6 / 24e6), 0.2, 0.3], rtol=1e-6)


class Heard(list):
    wants_viewers = False

    def on_restart(self, envs, keys, has_given_frames):
        self.append((envs.copy(), keys.copy()))

    def on_step(self, outcome):
        self.append(copy.deepcopy(tuple(outcome)))

    def on_read(self, what):
        self.append(what)


@every_mode
@pytest.mark.parametrize("envs", [None, 3])
def test_a_suite_of_one_holds_a_plain_env_and_pads_as_a_padding_does(env_id, action, envs):
    spec = next(spec for spec in TASKS.values() if spec.env_id == env_id)
    worlds = suite_worlds({"only": MIXED_SUITE["pair"]})
    options = {"action": action} | ({"num_envs": envs} if envs else {})
    options |= {"action_scale": 2.5} if action in spec.rules.modes_with_shares else {}
    kind = spec.vector if envs else spec.single
    env, plain = (
        kind(suite=worlds, max_viewers=9, **options),
        kind(scenario=worlds["only"], **options),
    )
    [inner] = env.plain_envs
    inner.listener, plain.listener = Heard(), Heard()
    padding = spec.suite.padding(action, plain.observation_layout, plain.scenario, 9)
    space = getattr(env, "single_observation_space", env.observation_space)
    assert spec.rules.observation_space(padding.layout) == space

    same(env.reset(seed=4)[0], padding.observations(plain.reset(seed=4)[0]))
    for _ in range(9 if envs else 1):
        same(chosen := env.oracle_action(), padding.actions(plain.oracle_action()))
        same(
            env.step(chosen)[0], padding.observations(plain.step(padding.plain_actions(chosen))[0])
        )
    same(inner.listener, plain.listener)
    same(vars(inner.state), vars(plain.state))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_dict_observations_and_pictures_are_the_plain_envs(env_id):
    options = {"suite": MIXED_SUITE, "max_viewers": MOST, "autoreset_mode": "SameStep"}
    envs = tm.VectorDictObservation(gym.make_vec(env_id, 3, **options), overlaps=True)
    firsts, lasts = envs.reset(seed=0)[0], {}
    while len(lasts) < 3:
        infos = envs.step(envs.unwrapped.oracle_action())[-1]
        lasts = {i: o for i, o in enumerate(infos.get("final_obs", ())) if o is not None} | lasts
    env = tm.DictObservation(make(env_id, render_mode="rgb_array"), overlaps=True)
    for index, name in enumerate(MIXED_SUITE):
        twin = plain_twin(env.unwrapped, name, render_mode="rgb_array")
        plain = tm.DictObservation(twin, overlaps=True)
        first, _ = env.reset(seed=index, options={"scenario": name})
        assert first in env.observation_space
        same(first, {key: arrays[index] for key, arrays in firsts.items()})
        same(first["overlaps"], widened(widened(plain.reset(seed=index)[0]["overlaps"]).T).T)
        if index == 1:
            same(env.render(), plain.render())
        last = play(plain, oracle(plain), index)[-1][0]
        same(lasts[index]["overlaps"], widened(widened(last["overlaps"]).T).T)


def test_the_spec_of_a_drawn_suite_survives_json():
    suite = tm.draw_suite("cell", {"viewers": (2, 9)}, count=2)
    short = {"frames": 10, "energy_budget_j": 0.5}
    for maker in (gym.make, lambda env_id, **options: gym.make_vec(env_id, 2, **options)):
        env = maker(BUDGET, suite=suite, **short)
        twin = maker(EnvSpec.from_json(env.spec.to_json()))
        assert twin.unwrapped.suite == tm.load_suite(env) == tm.load_suite(suite, **short)
        same(twin.reset(seed=1), env.reset(seed=1))


TWO_LADDERS = {"a": "cell", "b": {"ladder_bps": [1e4, 2e4]}}


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (ENERGY, {"scenario": "paper"}, "either scenario or suite"),
        (DELAYED, {"scenario": "cell"}, "either scenario or suite"),
        (ENERGY, {"action": "group"}, "action='group' .* cannot pad"),
        (ENERGY, {"action": "level"}, "unknown action 'level'"),
        (ENERGY, {"max_viewers": 4}, "scenario 'crowd': viewers is 5, .* max_viewers=4"),
        (ENERGY, {"max_viewers": 7.5}, "max_viewers must be a whole number"),
        (ENERGY, {"suite": None, "max_viewers": 4}, "max_viewers applies to a suite"),
        (ENERGY, {"suite_block": 2}, "must be a multiple of suite_block"),
        (ENERGY, {"num_envs": 10**8}, "would need about .* GB of memory"),
        (QUALITY, {"suite": TWO_LADDERS}, r"'a' and 'b' .* ladder_bps \(6 levels and 2 levels\)"),
        (MULTI_QUALITY, {"suite": TWO_LADDERS}, "'a' and 'b' .* ladder_bps"),
        (DELAYED, {"suite": [{}, {"history_frames": 2}]}, r"history_frames \(4 and 2\)"),
        (BUDGET, {"ladder_bps": [1e5, 1e9]}, "scenario 'paper': ladder_bps 1e.09 overflows"),
    ],
)
def test_bad_arguments_are_named(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec(env_id, **{"num_envs": 3, "suite": MIXED_SUITE} | arguments)


def test_only_shapes_must_agree_and_a_suites_env_is_no_scenario():
    for env_id, action in ((ENERGY, "viewer"), (QUALITY, "joint"), (DELAYED, "viewer")):
        assert list(make(env_id, action, suite=TWO_LADDERS, max_viewers=8).suite) == ["a", "b"]
    with pytest.raises(ValueError, match="plays a suite"):
        gym.make(ENERGY, scenario=make(ENERGY))


@needs_agents
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_stock_stable_baselines_trains_on_it(env_id):
    from stable_baselines3 import PPO

    from tilemcast_agents import make_sb3_vec_env

    for env in (
        gym.make(env_id, suite=MIXED_SUITE),
        make_sb3_vec_env(env_id, 3, suite=MIXED_SUITE),
    ):
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=16, n_epochs=1, seed=0)
        before = model.policy.parameters_to_vector()
        after = model.learn(16).policy.parameters_to_vector()
        assert np.isfinite(after).all()
        assert (after != before).any()
        assert model.action_space.tilemcast["max_viewers"] == 5
