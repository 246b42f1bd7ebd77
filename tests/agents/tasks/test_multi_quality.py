import json
from functools import partial
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from support import MULTI_QUALITY, close, needs_agents, play, reference, total
from tilemcast_agents import benchmark, load_policy
from tilemcast_env.tasks import multi_quality


@pytest.mark.parametrize("limit_j", [0.05, 2e-3])
def test_common_and_two_levels_are_the_best_of_their_kind(limit_j):
    options = {"viewers": 7, "action": "levels", "energy_limit_j": limit_j}
    plans = np.array([[a] * n + [b] * (7 - n) for n, a, b in product(range(7), range(6), range(6))])
    envs, env = (
        gym.make_vec(MULTI_QUALITY, len(plans), **options),
        gym.make(MULTI_QUALITY, **options),
    )
    for seed in range(20):
        envs.reset(seed=[seed] * len(plans))
        asked = plans[:, envs.state.gains[0].argsort(kind="stable").argsort()]
        returns, as_asked = envs.step(asked)[1], (envs.levels == asked).all(axis=1)
        for name, of_its_kind in (("two_levels", True), ("common", np.ptp(plans, axis=1) == 0)):
            if (as_asked & of_its_kind).any():
                earned = total(play(env, load_policy(name, env), seed))
                close(earned, returns[as_asked & of_its_kind].max())


def test_no_single_viewer_can_be_raised_after_greedy():
    env = gym.make(MULTI_QUALITY, viewers=10, action="levels")
    for seed in range(5):
        play(env, load_policy("greedy", env), seed)
        plan = env.unwrapped.levels
        for viewer, level in product(range(10), range(6)):
            if level > plan[viewer]:
                raised = np.where(np.arange(10) == viewer, level, plan)
                play(env, lambda _, raised=raised: raised, seed)
                assert (env.unwrapped.levels != raised).any()


def test_the_order_of_the_references_and_the_shipped_agent():
    options = {"task": "multi_quality", "viewers": 16, "episodes": 300}
    rows = benchmark(["pretrained"], **options)["policies"]
    scores = [rows[name]["score"] for name in ("common", "greedy", "two_levels", "beam", "oracle")]
    assert scores == sorted(scores)
    assert (scores[0], scores[-1]) == (0, 1)
    assert scores[1] > 0.6
    assert rows["pretrained"]["score"] > 0.9
    assert all(
        (np.subtract(rows["oracle"]["by_episode"], r["by_episode"]) > -1e-12).all()
        for r in rows.values()
    )


def test_frames_that_are_not_proven_are_scored_against_their_bound(monkeypatch):
    options = {"task": "multi_quality", "viewers": 14, "episodes": 10}
    proven = benchmark(**options)
    monkeypatch.setattr(multi_quality, "best_plan", partial(multi_quality.best_plan, max_nodes=20))
    bounded = benchmark(**options)
    assert proven["notes"] == []
    assert "did not prove the optimum" in bounded["notes"][0]
    for name in ("oracle", "two_levels"):
        assert 0 < bounded["policies"][name]["score"] < proven["policies"][name]["score"]


def test_solve_gives_a_reference_frames_levels(cli):
    case = reference("multi_quality")[-1]
    flags = [
        f"--{k.replace('_', '-')}={','.join(map(str, case[k]))}"
        for k in ("yaw_deg", "pitch_deg", "gains")
    ]
    answer = json.loads(cli("solve", "--levels", "--json", *flags).out)
    close(answer["reward"], case["best_return"])
    assert "not served" in cli("solve", "--levels", *flags).out
    assert "leave out --max-rate" in cli("solve", "--levels", "--max-rate", *flags, code=2).err


@needs_agents
def test_training_learns_and_never_asks_for_a_masked_level(tmp_path):
    from tilemcast_agents import train

    run = train(tmp_path, task="multi_quality", viewers=10, steps=100_000, settings={"envs": 128})
    assert json.loads((run / "run.json").read_text())["settings"]["n_steps"] == 20
    row = benchmark([run], task="multi_quality", viewers=10)["policies"][str(run)]
    assert row["score"] > 0.7
    envs = gym.make_vec(MULTI_QUALITY, 100, viewers=30, energy_limit_j=1e-3)
    policy, (observations, infos) = load_policy(run, envs), envs.reset(seed=0)
    for _ in range(30):
        actions = policy(observations)
        assert infos["action_mask"][np.arange(100), actions].all()
        observations, _, _, _, infos = envs.step(actions)
    with pytest.raises(ValueError, match="multiple of an episode's 8 steps"):
        train(tmp_path / "other", task="multi_quality", settings={"n_steps": 12})
