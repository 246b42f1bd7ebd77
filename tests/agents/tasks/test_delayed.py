from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from support import DELAYED, FixedGains, close, needs_agents, play
from tilemcast_agents import benchmark, load_policy
from tilemcast_agents.playing.rollouts import keys_of, play_copies
from tilemcast_agents.playing.setup import Setup
from tilemcast_agents.tasks import tuning
from tilemcast_agents.tasks.delayed import references
from tilemcast_agents.tasks.delayed.references import Broadcast, Fixed, Olla, Predictive
from tilemcast_env.tasks.delayed import Rehearsal
from tilemcast_env.toolkit import make_world

REFERENCES = ["trusting", "fixed", "olla", "predictive", "broadcast"]


@pytest.fixture(autouse=True)
def short_tuning(monkeypatch):
    monkeypatch.setattr(tuning, "_MOST_EPISODES", 32)
    monkeypatch.setattr(tuning, "_MOST_ROUNDS", 2)


def test_the_shipped_agent_beats_every_reference():
    rows = benchmark(["pretrained"], task="delayed", episodes=100, versus="pretrained")["policies"]
    assert list(rows) == ["oracle", *REFERENCES, "random", "pretrained"]
    assert all(rows[name]["difference_ci95"][1] < 0 for name in REFERENCES)
    assert rows["trusting"]["score"] < -1 < 0.15 < rows["predictive"]["score"]
    assert rows["trusting"]["seen"] == pytest.approx(0.826, abs=0.01)
    for row in rows.values():
        close(row["seen"] + row["lost_to_view"] + row["lost_to_fading"], 1)


@pytest.mark.parametrize("name", REFERENCES)
def test_references_use_only_the_observations(name):
    env = gym.make(DELAYED, frames=12)
    live, blind, seen = load_policy(name, env), load_policy(name, env), []
    play(env, lambda observation: seen.append((observation, live(observation))) or seen[-1][1], 1)
    play(env, live, seed=2)  # the env is now somewhere else
    for observation, action in seen:
        np.testing.assert_array_equal(blind(observation), action)


@pytest.mark.parametrize("rule", [Fixed, Olla, Predictive, Broadcast])
@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("cell", {"channel_delay_frames": 0, "history_frames": 1}),
        ("cell", {"channel_delay_frames": 3, "viewers": 40}),
        ("paper", {"channel_delay_frames": 99}),
    ],
)
def test_a_rehearsal_earns_what_the_env_pays(rule, scenario, changes):
    world, seeds = make_world(scenario, frames=30, **changes), range(20)
    rehearsal = Rehearsal(world, keys_of(seeds), references._FEATURES)
    for place in (1, -2):
        parameters = {name: values[place % len(values)] for name, values in rule.grid.items()}
        played = play_copies(Setup("delayed", world), partial(rule.bind, **parameters), seeds)
        act = rule(world.scenario, rehearsal.layout, **parameters).act
        close(rehearsal.total_return(act, rule.reads_feedback), played["reward"].sum(), 1e-12)


def test_broadcast_sends_everyone_the_whole_picture():
    env = gym.make(DELAYED, scenario="paper", viewers=6, frames=20).unwrapped
    policy = Broadcast.bind(
        env, back_off_db=10, towards_weakest=1, smoothing=0, pitch_margin_deg=10
    )
    close([step[4]["seen"] for step in play(env, policy)], 1)


def test_with_no_delay_trusting_is_the_papers_scheme():
    env = gym.make(DELAYED, view_delay_frames=0, channel_delay_frames=0, margin_deg=0)
    trusting, best = (play(env, load_policy(name, env)) for name in ("trusting", "oracle"))
    close([step[1] for step in trusting], [step[1] for step in best], 1e-4)


def test_olla_settles_at_its_target_loss_rate():
    gains = 1e-10 * np.random.default_rng(0).lognormal(0, 1, (3000, 2))
    env = gym.make(DELAYED, viewers=2, frames=3000, channel_model=FixedGains(gains)).unwrapped
    olla = Olla.bind(env, first_back_off_db=0, loss_rate=0.1, step_db=0.5, margin_deg=10)
    feedback = [env.observation_layout.split(step[0])["feedback"] for step in play(env, olla)]
    assert np.mean(np.array(feedback[500:]) < 0) == pytest.approx(0.1, abs=0.01)


@needs_agents
def test_training_really_improves_the_score(tmp_path):
    from tilemcast_agents import train
    from tilemcast_agents.runs import load_run

    curve = load_run(train(tmp_path, task="delayed", steps=100_000, frames=30)).record.curve
    assert curve[-1][1] > curve[0][1] + 0.05
