"""What an agent for many scenarios is told, and the shipped one."""

import numpy as np
import pytest

from support import ROOT
from tilemcast_agents.playing.setup import Setup, suite_setups
from tilemcast_agents.policies.loading import find_policy
from tilemcast_agents.policies.trained import find_run
from tilemcast_agents.seeds import tuning_seeds
from tilemcast_agents.tasks.levels.forecast import Forecaster
from tilemcast_agents.tasks.table import PROFILES
from tilemcast_agents.training.job import make_job
from tilemcast_env.toolkit import make_world


def briefed_episodes(task, world, seeds, known=None):
    """Each episode's briefings under random actions, all from one briefing."""
    env = Setup(task, world).single()
    kind = PROFILES[task].architecture.briefing_type
    briefing, episodes = kind(env.observation_layout, [(known or world).scenario]), []
    for seed in seeds:
        env.action_space.seed(seed)
        steps, ends = [briefing(env.reset(seed=seed)[0][None])], ()
        while not any(ends):
            observation, _, *ends, _ = env.step(env.action_space.sample())
            steps.append(briefing(observation[None]))
        episodes.append(briefing.layout.split(np.concatenate(steps)))
    return episodes


@pytest.mark.parametrize("task", PROFILES)
def test_nothing_outlives_an_episode(task):
    world = make_world("cell", viewers=3, frames=30)
    np.testing.assert_equal(
        briefed_episodes(task, world, [1, 2])[1:], briefed_episodes(task, world, [2])
    )


@pytest.mark.parametrize("task", PROFILES)
def test_no_parameter_of_the_channel_or_the_crowd_is_read(task):
    world = make_world("cell", viewers=3, frames=30)
    other = make_world(world, channel={"kind": "discrete"}, views={"kind": "zipf"})
    np.testing.assert_equal(
        briefed_episodes(task, world, [1], other), briefed_episodes(task, world, [1])
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", PROFILES)
@pytest.mark.parametrize(
    "fields",
    [
        {"viewers": 1, "frames": 1, "history_frames": 1, "ladder_bps": [1e4]},
        {"bandwidth_hz": 3e5, "view_delay_frames": 0, "channel_delay_frames": 0},
        {"bandwidth_hz": 1e13, "view_delay_frames": 50, "segment_frames": 1, "outage_penalty": 0},
        {"channel": {"kind": "discrete", "gains": [1e-30, 1e10]}, "segment_frames": 7},
    ],
)
def test_extreme_scenarios_give_finite_features(task, fields):
    [episode] = briefed_episodes(task, make_world("cell", **{"frames": 12} | fields), [0])
    assert all(np.isfinite(values).all() for values in episode.values())


@pytest.mark.parametrize("task", ["quality", "budget", "multi_quality", "delayed"])
def test_a_table_of_utilities_is_honoured(task):
    table = [0.3, 0.6, 0.8, 0.9, 0.97, 1]
    plain, own = (
        briefed_episodes(task, make_world("cell", frames=10, utility=u), [0])[0]
        for u in (None, table)
    )
    name = "slope" if task == "delayed" else "prior"
    assert np.abs(plain[name] - own[name]).max() > 0.1


def test_a_level_is_said_to_fit_when_the_references_forecaster_says_so():
    world = make_world("cell")
    envs = Setup("quality", world).vector(200)
    observations = envs.reset(seed=0)[0]
    briefing = PROFILES["quality"].architecture.briefing_type(
        envs.observation_layout, [world.scenario]
    )
    present, _ = Forecaster(world, envs.observation_layout).energies(observations)
    np.testing.assert_array_equal(
        briefing.layout.split(briefing(observations))["fits"], present <= 1
    )


@pytest.mark.parametrize(("task", "name"), [("quality", "persistence"), ("delayed", "gain_miss")])
def test_the_episode_tells_slow_fading_from_fast(task, name):
    worlds = (make_world("cell", channel={"kind": "cell", "fading_time_s": s}) for s in (0.2, 2))
    fast, slow = (briefed_episodes(task, world, [0])[0][name] for world in worlds)
    assert fast[0] == slow[0]
    assert (slow[-1] - fast[-1]) * (1 if name == "persistence" else -1) > 0.5


@pytest.mark.parametrize(
    ("task", "mean_return"),
    {
        "energy": 55.687,
        "quality": 58.025,
        "budget": 81.421,
        "multi_quality": 0.87055,
        "delayed": 62.358,
    }.items(),
)
def test_the_generalist_keeps_its_results(task, mean_return):
    """Stored runs hold weights alone, so a change to a briefing would silently change them all."""
    setup = Setup(task, make_world("cell", viewers=5, bandwidth_hz=7e6))
    rollouts = find_policy("generalist", setup).play(tuning_seeds(32))
    assert rollouts["reward"].sum(axis=1).mean() == pytest.approx(mean_return, rel=1e-3)


@pytest.mark.parametrize("task", PROFILES)
def test_the_generalist_is_the_preset_trained_for_longer(task):
    record = find_run("generalist", task).record
    job = make_job(
        suite_setups(task, "varied", None, None, {}), "ppo", record.steps_asked, seed=100
    )
    assert (job.settings, job.setup.action_scale) == (record.settings, record.action_scale)
    assert (
        f"--task {task} --suite varied --steps {record.steps_asked}\n"
        in (ROOT / "Makefile").read_text()
    )
