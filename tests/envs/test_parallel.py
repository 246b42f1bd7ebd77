"""One agent for each viewer, against PettingZoo's own checks and the Gymnasium env."""

import copy
import pickle
import sys
import warnings
from collections import Counter
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence

import tilemcast_env as tm
from support import (
    BUDGET,
    DELAYED,
    ENERGY,
    MIXED_SUITE,
    MULTI_QUALITY,
    QUALITY,
    ROOT,
    close,
    run_python,
)
from tilemcast_agents import benchmark
from tilemcast_agents.seeds import evaluation_seeds
from tilemcast_agents.tasks import tuning

pettingzoo_test = pytest.importorskip("pettingzoo.test", reason="needs the multi-agent extra")

MODES = {ENERGY: "viewer", MULTI_QUALITY: "levels", DELAYED: "viewer"}
SMALL = tm.load_scenario("cell", viewers=3, frames=6, energy_limit_j=3e-3)
every_task = pytest.mark.parametrize("env_id", MODES)
plain_and_suite = pytest.mark.parametrize(
    "source", [{"scenario": SMALL}, {"suite": MIXED_SUITE}], ids=["plain", "suite"]
)


def pickled(env):
    return pickle.loads(pickle.dumps(env))


def finish(env):
    """What each step of the rest of the episode returns, under fixed actions."""
    steps, shape = [], env.action_space("viewer_0").shape
    while env.agents:
        steps.append(env.step({agent: np.ones(shape, int) for agent in env.agents}))
    return steps


def next_episodes(env, count=3):
    return [env.reset()[0]["viewer_0"].tobytes() for _ in range(count)]


@every_task
@pytest.mark.parametrize(
    "source",
    [{"scenario": SMALL}, {"suite": MIXED_SUITE}, {"suite": MIXED_SUITE, "keep_absent": True}],
    ids=["plain", "suite", "kept"],
)
def test_pettingzoos_own_checks(env_id, source):
    from pettingzoo.utils import parallel_to_aec

    make = partial(tm.parallel_env, f"tilemcast_env:{env_id}", by_viewer=True, **source)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", r"reset\(\) ignores the unknown option 'options'")
        if list(source) == ["suite"]:  # an absent viewer never ends
            warnings.filterwarnings("ignore", "No agents present but not all possible_agents")
        pettingzoo_test.parallel_api_test(make())
        pettingzoo_test.parallel_seed_test(make)
        pettingzoo_test.seed_test(lambda: parallel_to_aec(make()))


@every_task
@plain_and_suite
@pytest.mark.parametrize("by_viewer", [False, True])
def test_it_plays_as_the_gymnasium_env_does(env_id, source, by_viewer):
    own_rewards = env_id != ENERGY and not by_viewer
    env = tm.parallel_env(env_id, own_rewards=own_rewards, by_viewer=by_viewer, **source)
    whole = gym.make(env_id, action=MODES[env_id], by_viewer=True, **source).unwrapped
    layout = whole.observation_layout
    whole.action_space.seed(0)

    def check(observations, infos, observation, info, has_ended=False):
        seen = layout.split(observation)
        assert list(observations) == list(infos) == agents
        assert env.state() in env.state_space
        assert env.state().tolist() == observation.tolist()
        for k, agent in enumerate(agents):
            own = [seen[name][k] for name in layout.viewer_features]
            assert observations[agent].tolist() == [*own, *map(seen.get, layout.frame_features)]
            assert observations[agent] in env.observation_space(agent)
            expected = {key: value for key, value in info.items() if np.ndim(value) == 0}
            if by_viewer:
                expected |= {key: info[key][k].item() for key in info if key.startswith("viewer")}
            expected |= {f"final_{key}": value * has_ended for key, value in expected.items()}
            if env_id == MULTI_QUALITY:
                expected["action_mask"] = info["action_mask"][6 * k : 6 * k + 6]
                assert expected["action_mask"][
                    env.action_space(agent).sample(infos[agent]["action_mask"])
                ]
            assert data_equivalence(infos[agent], expected, exact=True)

    for seed in range(3):
        start = *env.reset(seed=seed), *whole.reset(seed=seed)
        agents = [f"viewer_{k}" for k in range(whole.scenario.viewers)]
        check(*start)
        while env.agents:
            env, action = pickled(env), whole.action_space.sample()
            parts = action if action.dtype.kind == "i" else np.split(action, layout.viewers)
            actions = dict(reversed(list(zip(env.possible_agents, parts, strict=True))))
            assert all(part in env.action_space(agent) for agent, part in actions.items())
            observations, rewards, terminated, truncated, infos = env.step(actions)
            observation, reward, *flags, info = whole.step(action)
            check(observations, infos, observation, info, any(flags))
            each = info["viewer_reward"] if own_rewards else [reward] * layout.viewers
            assert rewards == dict(zip(agents, each, strict=False))
            assert [terminated, truncated] == [dict.fromkeys(agents, flag) for flag in flags]
        assert any(flags)


@every_task
@plain_and_suite
@pytest.mark.parametrize("copy_of", [pickled, copy.deepcopy, copy.copy])
def test_copies_finish_the_episode_alike_and_then_play_their_own(env_id, source, copy_of):
    def play(seed, copies):
        env = tm.parallel_env(env_id, **source)
        env.reset(seed=seed)
        envs = [env, *(copy_of(env) for _ in range(copies))]
        envs += map(copy_of, envs[1:])
        first, *others = map(finish, envs)
        assert all(data_equivalence(steps, first, exact=True) for steps in others)
        if "suite" in source:  # `paper` has so few frames that two episodes may begin alike
            starts = (env.reset(options={"scenario": "crowd"})[0] for env in envs)
            return [observations["viewer_0"].tobytes() for observations in starts]
        return [episode for env in envs for episode in next_episodes(env)]

    episodes, alone = play(1, 3), play(1, 0)
    assert len({*episodes, *play(2, 3)}) == 2 * len(episodes)
    assert episodes == play(1, 3)
    assert episodes[: len(alone)] == alone


@pytest.mark.parametrize("seed", [None, 1])
def test_one_pickle_gives_distinct_copies_here_and_in_other_processes(seed, tmp_path):
    env = tm.parallel_env(ENERGY, scenario=SMALL)
    env.reset(seed=seed)
    (tmp_path / "env").write_bytes(saved := pickle.dumps(env))
    code = "import pickle; print(pickle.load(open('env', 'rb')).reset()[0]['viewer_0'].tolist())"
    starts = [run_python("-c", code, cwd=tmp_path).stdout.strip() for _ in range(2)]
    starts += [str(pickle.loads(saved).reset()[0]["viewer_0"].tolist()) for _ in range(2)]
    assert len(set(starts)) == 4


def test_forked_workers_make_distinct_copies(monkeypatch):
    """Each inherits the env and the count of its copies, and differs only in its process id."""
    from tilemcast_env.envs import seeding

    env, episodes = tm.parallel_env(ENERGY, scenario=SMALL), set()
    env.reset(seed=1)
    for process_id in (-1, -2):
        monkeypatch.setattr(seeding, "_COPIES_MADE", Counter(), raising=False)
        monkeypatch.setattr("os.getpid", lambda process_id=process_id: process_id)
        episodes.update(next_episodes(pickled(env)))
    assert len(episodes) == 6


def test_a_seed_given_to_a_copy_holds():
    env = tm.parallel_env(DELAYED, scenario=SMALL)
    env.reset(seed=1)
    other = pickled(env)
    assert data_equivalence(other.reset(seed=5), env.reset(seed=5), exact=True)
    assert next_episodes(other) == next_episodes(env)


@every_task
@plain_and_suite
def test_the_last_info_survives_under_the_next_resets(env_id, source):
    env = tm.parallel_env(env_id, by_viewer=True, **source)
    _, first = env.reset(seed=0)
    for _ in range(3):
        last, (_, start) = finish(env)[-1][-1], env.reset()
        assert last["viewer_0"]["energy_j"] > 0
        for agent in last.keys() & start.keys():
            merged = last[agent] | start[agent]
            assert list(last[agent]) == list(start[agent]) == list(first["viewer_0"])
            for key in last[agent]:
                if key != "action_mask" and not key.startswith("final_"):
                    assert merged[f"final_{key}"] == last[agent][key]
    assert env.reset()[1]["viewer_0"]["final_energy_j"] == 0  # no episode ended before this one
    finish(env)
    assert data_equivalence(env.reset(seed=0)[1], first, exact=True)


@every_task
@pytest.mark.parametrize("own_rewards", [False, True])
def test_absent_viewers_can_stay_as_idle_agents(env_id, own_rewards):
    options = {"suite": MIXED_SUITE, "max_viewers": 6, "by_viewer": True}
    options["own_rewards"] = own_rewards and env_id != ENERGY
    kept = tm.parallel_env(env_id, keep_absent=True, **options)
    plain = tm.parallel_env(env_id, **options)
    features = len(kept.gym_env.observation_layout.viewer_features)
    shape = kept.action_space("viewer_0").shape
    for seed in range(3):
        results = kept.reset(seed=seed), plain.reset(seed=seed)
        present, absent = plain.agents, kept.possible_agents[len(plain.agents) :]
        while True:
            for ours, theirs in zip(*results, strict=True):
                assert list(ours) == kept.possible_agents
                assert data_equivalence({agent: ours[agent] for agent in present}, theirs, True)
            observations, *middle, infos = results[0]
            for agent in absent:
                assert observations[agent] in kept.observation_space(agent)
                assert not observations[agent][:features].any()
                assert infos[agent]["viewer_rate_bps"] == 0
                if middle:
                    rewards, terminated, truncated = middle
                    assert rewards[agent] == 0
                    assert (terminated[agent] or truncated[agent]) == (not plain.agents)
            if not plain.agents:
                break
            assert kept.agents == kept.possible_agents
            actions = {agent: np.ones(shape, int) for agent in present}
            results = kept.step(actions | {absent[0]: np.nan}), plain.step(actions)
        assert kept.agents == []


def test_agents_sample_apart():
    env = tm.parallel_env(DELAYED, viewers=2)
    first, second = map(env.action_space, env.possible_agents)
    first.seed(0), second.seed(0)
    assert first.sample().tolist() == second.sample().tolist()


@pytest.mark.parametrize(
    ("env_id", "shared"),
    [
        (ENERGY, lambda seen: -0.3 * seen[2:3] * seen[-1]),
        (MULTI_QUALITY, lambda seen: 1 if seen[2] < 0.5 else 3),
        (DELAYED, lambda seen: np.tanh([seen[6], 0, 0.2, seen[-1], 0.1 * seen[5]])),
    ],
)
@pytest.mark.parametrize("source", [{"scenario": SMALL}, {"suite": {"a": SMALL}, "max_viewers": 5}])
def test_the_manuals_team_scores_as_in_a_plain_loop(env_id, shared, source, monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 16)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 1)
    blocks = (ROOT / "docs/guides/objectives.md").read_text(encoding="utf-8").split("```")
    [code] = (block for block in blocks if "def team(" in block)
    names = {"np": np, "shared": shared}
    exec(code.removeprefix("python").partition("\nreport =")[0], names)

    env, totals = tm.parallel_env(env_id, **source), []
    for seed in evaluation_seeds(0, 5):
        (observations, _), steps = env.reset(seed=seed), []
        while env.agents:
            actions = {agent: shared(seen) for agent, seen in observations.items()}
            observations, rewards, _, _, infos = env.step(actions)
            steps.append((rewards["viewer_0"], infos["viewer_0"]["energy_j"]))
        reward, energy_j = np.transpose(steps)
        totals.append(energy_j.mean() if env_id == ENERGY else reward.sum())
    options = {"task": env.gym_env.task_name, "action": MODES[env_id]} | source
    result = benchmark({"team": names["team"]}, episodes=5, **options)
    row = (result["reports"]["a"] if "suite" in source else result)["policies"]["team"]
    close(row["by_episode"], totals, 1e-12)
    assert len(set(totals)) > 1


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (QUALITY, {}, "picks one level for all viewers"),
        (BUDGET, {"action": "joint"}, "picks one level for all viewers"),
        (ENERGY, {"action": "group"}, "no entry for each viewer.* Use action='viewer'"),
        (MULTI_QUALITY, {"action": "turn"}, "no entry for each viewer.* Use action='levels'"),
        (ENERGY, {"own_rewards": True}, "the team's alone"),
        (DELAYED, {"own_rewards": "no"}, "own_rewards must be True or False"),
        (DELAYED, {"keep_absent": "no"}, "keep_absent must be True or False"),
        (DELAYED, {"viewer": 3}, "Did you mean 'viewers'"),
        ("CartPole-v1", {}, "unknown id 'CartPole-v1'"),
    ],
)
def test_what_has_no_agents_is_refused(env_id, arguments, message):
    with pytest.raises(ValueError, match=message):
        tm.parallel_env(env_id, **arguments)


def test_bad_actions_are_named_and_lose_nothing():
    env = tm.parallel_env(MULTI_QUALITY, viewers=2, render_mode="ansi")
    good = {"viewer_0": 0, "viewer_1": 1}
    for early in (env.state, partial(env.step, good)):
        with pytest.raises(ResetNeeded):
            early()
    env.reset(seed=0)
    for actions, message in [
        ([0, 1], "a dict by agent"),
        ({"viewer_0": 0}, "viewer_1 has no action"),
        (good | {"viewer_2": 0}, "unknown agent 'viewer_2'"),
        (good | {"viewer_1": [1]}, r"viewer_1 must have shape \(\)"),
        (good | {"viewer_1": 1.5}, "a whole level"),
    ]:
        with pytest.raises(ValueError, match=message):
            env.step(actions)
    env.step(good)
    assert env.gym_env.levels.tolist() == [0, 1]
    assert "MultiQuality" in env.render()
    with pytest.raises(ResetNeeded):
        env.step({})


def test_pettingzoo_is_needed_only_here(monkeypatch):
    run_python("-c", "import sys, tilemcast_env; assert 'pettingzoo' not in sys.modules")
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[multi-agent\]"'):
        tm.parallel_env(ENERGY)
