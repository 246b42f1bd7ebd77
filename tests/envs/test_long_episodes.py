"""Long episodes are drawn and planned in pieces, for Ctrl-C's sake. That must change no result."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from support import BUDGET, QUALITY, write_nasrabadi_set
from tilemcast_env.kernels import threads
from tilemcast_env.scenarios.feed import whole_episodes
from tilemcast_env.scenarios.world import make_world
from tilemcast_env.tasks.levels import QualityRehearsal, causal_ceiling

KEYS = np.arange(3, dtype=np.uint64)
LENGTHS = {"viewers": 4, "frames": 47, "segment_frames": 20}


class Wandering:
    def sample(self, rng, scenario):
        return rng.uniform(-60, 60, (2, scenario.frames, scenario.viewers))


@pytest.fixture(params=["paper", "cell", "recorded", "own"])
def fields(request, tmp_path):
    if request.param == "own":
        return LENGTHS | {"scenario": "cell", "view_model": Wandering()}
    if request.param != "recorded":
        return LENGTHS | {"scenario": request.param}
    rows = (f"{tenth / 10},{10 + 5 * np.sin(tenth / 7):.3f}\n" for tenth in range(200))
    (tmp_path / "link.csv").write_text("time_s,snr_db\n" + "".join(rows))
    heads = {"head_traces": write_nasrabadi_set(tmp_path)}
    gains = {"channel_traces": tmp_path / "link.csv", "channel_fading": True}
    return LENGTHS | {"scenario": "cell"} | heads | gains


def results(fields):
    world, found = make_world(**fields), []
    for env_id in (QUALITY, BUDGET):
        envs = gym.make_vec(env_id, 2, **fields).unwrapped
        found += [envs.reset(seed=0), envs.oracle_return()]
        found += [envs.step(envs.oracle_action()) for _ in range(5)]
    found += QualityRehearsal(world, KEYS).unlimited_observations()
    return found + ([causal_ceiling(world, KEYS)] if world.is_synthetic else [])


def test_small_pieces_change_no_result(fields, monkeypatch):
    whole = results(fields)
    monkeypatch.setattr(threads, "_WORK_PER_PIECE", 13)
    assert data_equivalence(results(fields), whole, exact=True)


def test_no_source_is_asked_for_more_than_a_piece(monkeypatch):
    world, sizes = make_world("cell", frames=1000), []
    draw = world.channel.draw
    monkeypatch.setattr(world.channel, "draw", lambda *a: sizes.append(a[-1].size) or draw(*a))
    monkeypatch.setattr(threads, "_WORK_PER_PIECE", 800)
    whole_episodes(world, KEYS)
    assert sizes == [800] * 30
