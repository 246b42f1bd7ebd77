"""A keyword for a field that the task never reads is a warning."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import (
    ENERGY,
    MULTI_QUALITY,
    FixedGains,
    FixedViews,
    play,
    write_nasrabadi_set,
)
from tilemcast_agents import benchmark
from tilemcast_env.toolkit import TASKS, unread_fields

# So tight that frames are lost and viewers go unserved, which the penalties need.
TIGHT = {"energy_limit_j": 1e-4, "energy_budget_j": 0.05}
BASE = tm.load_scenario(
    "cell", viewers=4, frames=12, yaw_directions=36, pitch_directions=30, **TIGHT
)
OTHER_VALUES = {
    "viewport": "sphere",
    "ladder_bps": [2 * rate for rate in BASE.ladder_bps],
    "utility": [0.5, 0.6, 0.7, 0.8, 0.9, 1],
    "channel_delay_frames": 3,
}


def changes():
    """Another value for each field, but for the kinds of model and the options of traces."""
    tables = {"": BASE, "views": BASE.views, "channel": BASE.channel}
    for table, settings in tables.items():
        for key, value in settings:
            if key in OTHER_VALUES:
                yield key, {key: OTHER_VALUES[key]}
            elif type(value) in (int, float):
                other = {key: type(value)(value * (0.3 if key.endswith("_deg") else 0.5))}
                yield (f"{table}.{key}", {table: other}) if table else (key, other)


def outcomes(spec, scenario):
    env = spec.single(scenario)
    env.action_space.seed(0)
    episodes = [play(env, lambda _: env.action_space.sample(), seed) for seed in range(12)]
    return pickle.dumps(
        [[np.hstack([*s[:4], *s[4].values()]).tolist() for s in e] for e in episodes]
    )


@pytest.mark.parametrize("task", TASKS)
def test_a_field_is_listed_as_unread_exactly_if_changing_it_changes_nothing(task):
    before = outcomes(TASKS[task], BASE)
    idle = {
        field
        for field, change in changes()
        if outcomes(TASKS[task], tm.load_scenario(BASE, **change)) == before
    }
    assert idle == unread_fields(task)


def warned(call, *arguments, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **keywords)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("task", TASKS)
def test_each_warns_once_in_every_kind_of_env(task):
    env_id = TASKS[task].env_id
    for field, change in changes():
        expected = [f"{field} changes nothing in the task {task!r}"] * (
            field in unread_fields(task)
        )
        assert warned(gym.make, env_id, scenario=BASE, **change) == expected
        if expected:
            assert warned(gym.make_vec, env_id, 2, scenario=BASE, **change) == expected
            assert warned(gym.make_vec, env_id, 2, suite=[BASE, BASE], **change) == expected


def test_the_benchmark_warns_once():
    said = warned(benchmark, task="multi_quality", viewers=2, frames=5, episodes=2)
    assert said == ["frames changes nothing in the task 'multi_quality'"]


def test_settings_beside_what_replaces_them_warn_once(tmp_path):
    heads = {"head_traces": write_nasrabadi_set(tmp_path)}
    views, channel = {"views": {"yaw_spread_deg": 9}}, {"channel": {"radius_m": 70}}
    for keywords, cause in [
        (views | {"view_model": FixedViews(0, 0)}, "view_model"),
        (channel | {"channel_model": FixedGains(1e-9)}, "channel_model"),
        (views | heads, "head_traces"),
    ]:
        [message] = warned(gym.make, ENERGY, scenario="cell", **keywords)
        assert cause in message
    assert warned(gym.make, ENERGY, scenario="cell", view_model=FixedViews(0, 0), **channel) == []
    # There `frames` sets where in a recording an episode may begin.
    assert warned(gym.make, MULTI_QUALITY, frames=1, **heads) == []
