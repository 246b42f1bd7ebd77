"""One agent for each viewer, against PettingZoo's own checks and the Gymnasium env."""

import pickle
import sys
import warnings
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


@every_task
@plain_and_suite
def test_pettingzoos_own_checks(env_id, source):
    from pettingzoo.utils import parallel_to_aec

    make = partial(tm.parallel_env, f"tilemcast_env:{env_id}", by_viewer=True, **source)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", r"reset\(\) ignores the unknown option 'options'")
        if "suite" in source:  # an absent viewer never ends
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

    def check(observations, infos, observation, info):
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
            env, action = pickle.loads(pickle.dumps(env)), whole.action_space.sample()
            parts = action if action.dtype.kind == "i" else np.split(action, layout.viewers)
            actions = dict(reversed(list(zip(env.possible_agents, parts, strict=True))))
            assert all(part in env.action_space(agent) for agent, part in actions.items())
            observations, rewards, terminated, truncated, infos = env.step(actions)
            observation, reward, *flags, info = whole.step(action)
            check(observations, infos, observation, info)
            each = info["viewer_reward"] if own_rewards else [reward] * layout.viewers
            assert rewards == dict(zip(agents, each, strict=False))
            assert [terminated, truncated] == [dict.fromkeys(agents, flag) for flag in flags]
        assert any(flags)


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
    blocks = (ROOT / "docs" / "objective.md").read_text(encoding="utf-8").split("```")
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
