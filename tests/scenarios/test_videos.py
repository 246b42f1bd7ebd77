"""Which video and chunk each frame of an episode plays, and what an env shows of it."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

import tilemcast_env as tm
from support import DELAYED, ENERGY, ENV_IDS, MULTI_QUALITY, QUALITY, SIZES, close, write_sizes
from tilemcast_env.scenarios import videos
from tilemcast_env.scenarios.world import make_world
from tilemcast_env.tasks.delayed import Rehearsal
from tilemcast_env.tasks.levels import causal_ceiling
from tilemcast_env.toolkit import first_keys

pytestmark = pytest.mark.filterwarnings("error", "ignore:.* changes nothing in the task")


def write_numbered(path, first, chunks, chunk_s=1.0):
    """In each chunk the right half is heavier than the left by its number, from `first` on."""
    return write_sizes(path, [[[10, 10 * (first + c)]] for c in range(chunks)], chunk_s)


def chunk_numbers(state):
    return np.rint(state.tile_weights[..., 0, -1] / state.tile_weights[..., 0, 0]).astype(int)


def write_heads(path, start_s=0, **yaws_deg):
    """For each video, two viewers whose yaw rises by 2 degrees a frame for 5 s, from that given."""
    lines = [
        f"{video},{viewer},{start_s + frame / 10:.1f},{yaw_deg + 2 * frame},0"
        for video, yaw_deg in yaws_deg.items()
        for viewer in "ab"
        for frame in range(50)
    ]
    path.write_text("\n".join(["video,viewer,time_s,yaw_deg,pitch_deg", *lines]))
    return path


def states(envs, frames):
    """Of each frame of the episodes of seed 0."""
    envs.reset(seed=0)
    seen = [envs.state]
    for _ in range(frames - 1):
        envs.step(np.zeros(envs.action_space.shape))
        seen.append(envs.state)
    return seen


@pytest.mark.parametrize(("chunk_ms", "starts"), [(1000, 17), (300, 7), (250, 4), (1067, 17)])
def test_an_episode_plays_from_any_chunks_start_that_leaves_room(chunk_ms, starts, tmp_path):
    path = write_numbered(tmp_path / "v.csv", 1, 20, chunk_ms / 1000)
    envs = gym.make_vec(
        ENERGY, 300, scenario="cell", frames=40 + (chunk_ms == 250), tile_sizes=path
    )
    played = np.array([*map(chunk_numbers, states(envs, 40))])
    assert set(played[0]) == set(range(1, starts + 1))
    assert (played - played[0] == np.arange(40)[:, None] * 100 // chunk_ms).all()


def test_sizes_change_no_view_or_gain_and_loads_sum_the_weights():
    plain, sized = (gym.make_vec(ENERGY, 3, scenario="cell", tile_sizes=s) for s in (None, SIZES))
    for before, state in zip(states(plain, 9), states(sized, 9), strict=True):
        for name in ("yaw_deg", "pitch_deg", "gains"):
            np.testing.assert_array_equal(getattr(state, name), getattr(before, name))
        is_sent = tm.needed_tiles("cell", state.yaw_deg, state.pitch_deg).any(axis=1)
        close(state.loads.sum(axis=1), (is_sent * state.tile_weights).sum(axis=(1, 2)), 0)
    assert (before.loads.dtype, before.tile_weights.shape) == (np.int64, (3, 15, 30))
    assert (before.tile_weights == 1).all()


def test_a_states_weights_are_its_own_and_survive_a_copy():
    env = gym.make(ENERGY, tile_sizes=SIZES).unwrapped
    env.reset(seed=0)
    state, weights = env.state, env.state.tile_weights
    state.tile_weights[:] = 0
    env.reset(seed=1)
    assert weights.shape == (15, 30)
    assert (env.state.tile_weights != weights).any()
    for same in (state, copy.deepcopy(state), pickle.loads(pickle.dumps(state))):
        np.testing.assert_array_equal(same.tile_weights, weights)


@pytest.mark.parametrize(
    ("video", "chunks"), [(None, {1, 2, 11}), (14, {11}), ([1, "video14"], {1, 2, 11})]
)
def test_video_chooses_among_a_folders_sizes(video, chunks, tmp_path):
    write_numbered(tmp_path / "video1.csv", 1, 3), write_numbered(tmp_path / "14.csv", 11, 2)
    envs = gym.make_vec(ENERGY, 40, frames=20, tile_sizes=tmp_path, video=video)
    [state] = states(envs, 1)
    assert set(chunk_numbers(state)) == chunks
    assert len(envs.world.tile_weights) == (2 if video == 14 else 5)
    close(envs.world.tile_weights[-2:].mean(), 1, 1e-6)  # each video by itself


@pytest.mark.parametrize("chunk_ms", [1000, 450])
def test_heads_and_sizes_are_of_the_same_video_at_the_same_moment(chunk_ms, tmp_path):
    heads = write_heads(tmp_path / "heads.csv", sea=-179, city=1)
    for name, first, chunks in (("sea", 1, 4), ("city", 31, 20), ("unwatched", 61, 9)):
        write_numbered(tmp_path / "sizes" / f"{name}.csv", first, chunks, chunk_ms / 1000)
    files = {"head_traces": heads, "tile_sizes": tmp_path / "sizes", "video": ["sea", "city"]}
    seen = states(gym.make_vec(ENERGY, 200, scenario="cell", viewers=2, frames=12, **files), 12)
    for state in seen:
        in_city, frame = np.divmod(np.rint((state.yaw_deg[:, 0] + 179) / 2).astype(int), 90)
        assert (chunk_numbers(state) == 1 + 30 * in_city + frame * 100 // chunk_ms).all()
    firsts = [-(-chunk * chunk_ms // 100) for chunk in range(20)]
    expected = {-179 + 2 * f for f in firsts if (f + 11) * 100 < 4 * chunk_ms}
    assert set(seen[0].yaw_deg[:, 0]) == expected | {1 + 2 * f for f in firsts if f + 12 <= 50}


def test_a_fixed_map_of_any_name_leaves_the_heads_episodes_as_they_are(tmp_path):
    options = {"scenario": "cell", "viewers": 2, "frames": 12}
    options["head_traces"] = write_heads(tmp_path / "heads.csv", sea=1)
    plain, sized = (
        states(gym.make_vec(ENERGY, 20, tile_sizes=sizes, **options), 12)[-1]
        for sizes in (None, write_numbered(tmp_path / "any.csv", 5, 1))
    )
    np.testing.assert_array_equal(plain.yaw_deg, sized.yaw_deg)
    assert set(chunk_numbers(sized)) == {5}


def test_a_video_that_lacks_heads_or_sizes_is_refused_by_name(tmp_path):
    heads, sizes = write_heads(tmp_path / "heads.csv", sea=1, city=1), tmp_path / "sizes"
    write_numbered(sizes / "sea.csv", 1, 4), write_numbered(sizes / "hill.csv", 1, 4)
    for fields, message in (
        ({"head_traces": heads, "video": ["sea", "city"]}, "no sizes of video city, only of"),
        ({"head_traces": heads, "video": "hill"}, "no video 'hill'"),
        ({"video": "city"}, "no sizes of video city"),
    ):
        with pytest.raises(ValueError, match=message):
            make_world("cell", viewers=2, frames=5, tile_sizes=sizes, **fields)


def test_heads_whose_clock_was_moved_may_not_line_up(tmp_path):
    heads = write_heads(tmp_path / "heads.csv", start_s=7, sea=1)
    with pytest.warns(UserWarning, match="moved by 7 s .* may not line up"):
        make_world("cell", viewers=2, frames=5, head_traces=heads, tile_sizes=SIZES)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_short_video_is_refused_unless_one_frame_is_played(env_id, tmp_path):
    path = write_numbered(tmp_path / "short.csv", 1, 3)
    gym.make(env_id, frames=30, tile_sizes=path)
    if env_id == MULTI_QUALITY:
        [state] = states(gym.make_vec(env_id, 30, frames=31, tile_sizes=path), 1)
        assert set(chunk_numbers(state)) == {1, 2, 3}
        return
    with pytest.raises(ValueError, match=r"short\.csv: .* needs 31 frames, but the video has 30"):
        gym.make(env_id, frames=31, tile_sizes=path)


def test_a_rate_that_overflows_in_the_heaviest_chunk_is_refused(tmp_path):
    path = write_sizes(tmp_path / "v.csv", [[[1]]] * 19 + [[[10**6]]])
    make_world(rate_bps=2e6)
    with pytest.raises(ValueError, match=r"rate_bps 2e.06 overflows"):
        make_world(rate_bps=2e6, tile_sizes=path)


def test_a_suite_reads_a_file_once_and_pads_its_grids(tmp_path, monkeypatch):
    write_numbered(tmp_path / "map.csv", 3, 1)
    suite = tmp_path / "suite.toml"
    suite.write_text('tile_sizes = "map.csv"\n[scenarios]\na = {}\nb = {columns = 2, rows = 1}')
    read = []
    monkeypatch.setattr(
        videos, "read_tile_sizes", lambda p: read.append(p) or tm.read_tile_sizes(p)
    )
    weights = states(gym.make_vec(ENERGY, 2, suite=suite), 1)[0].tile_weights
    assert len(read) == 1
    assert weights.sum(axis=(1, 2)).tolist() == [450, 2]
    assert weights[1, 0, :3].tolist() == [0.5, 1.5, 0]


def test_delayed_shows_the_present_weights_of_the_late_views_and_counts_what_is_seen():
    plain, env = (gym.make(DELAYED, tile_sizes=sizes).unwrapped for sizes in (None, SIZES))
    plain.reset(seed=0), env.reset(seed=0)
    for _ in range(12):
        action = np.zeros(env.action_space.shape)
        observation, *_, info = env.step(action)
        assert info["seen"] == plain.step(action)[4]["seen"]
        yaw_deg, pitch_deg, gains = (each[-1] for each in vars(env.reports).values())
        needs = tm.needed_tiles(tm.load_scenario("cell", margin_deg=0), yaw_deg, pitch_deg)
        weakest = np.where(needs, gains[:, None, None], np.inf).argmin(axis=0)
        loads = np.bincount(weakest.ravel(), (env.state.tile_weights * needs.any(0)).ravel(), 8)
        close(env.observation_layout.split(observation)["load"], loads / loads.sum(), 1e-6)


def test_delayeds_rehearsal_plays_the_sizes():
    envs = gym.make_vec(DELAYED, 4, frames=10, tile_sizes=SIZES)
    envs.reset(seed=0)
    played = sum(envs.step(np.zeros((4, 40)))[1].sum() for _ in range(10))
    rehearsal = Rehearsal(envs.world, first_keys(np.arange(4, dtype=np.uint64)), ["snr"])
    close(rehearsal.total_return(lambda seen: np.zeros((len(seen["snr"]), 40)), False), played)


def test_qualitys_ceiling_continues_the_same_video():
    """Where views and gains never change, nothing is unknown, and the ceiling is the oracle."""
    certain = {"yaw_directions": 1, "pitch_directions": 1, "channel": {"gains": [1e-6]}}
    envs = gym.make_vec(QUALITY, 8, frames=20, energy_limit_j=1e-3, tile_sizes=SIZES, **certain)
    envs.reset(seed=0)
    assert len(set(envs.oracle_return())) > 4
    close(
        causal_ceiling(envs.world, first_keys(np.arange(8, dtype=np.uint64))), envs.oracle_return()
    )


@pytest.mark.parametrize("env_id", [ENERGY, MULTI_QUALITY, DELAYED])
def test_a_picture_shows_heavier_tiles_darker(env_id, tmp_path):
    env = gym.make(
        env_id, render_mode="rgb_array", tile_sizes=write_numbered(tmp_path / "v.csv", 4, 1)
    )
    env.reset(seed=0)
    axes = env.unwrapped.scene().paint(env.unwrapped.scene()).axes[0]
    top_edge = axes.images[0].get_array()[0]
    assert top_edge[0].min() > top_edge[-1].max() + 0.3
    assert "0.4 (light) to 1.6 (dark)" in axes.get_xlabel()


def test_pettingzoo_plays_the_sizes():
    agents, env = tm.parallel_env(ENERGY, tile_sizes=SIZES), gym.make(ENERGY, tile_sizes=SIZES)
    agents.reset(seed=2), env.reset(seed=2)
    rewards = agents.step({name: np.full(1, 0.3 * k) for k, name in enumerate(agents.agents)})[1]
    assert data_equivalence(next(iter(rewards.values())), env.step([0, 0.3, 0.6])[1])


def test_mansys_heads_play_with_their_videos_sizes(public_data):
    folder = public_data / "tile_sizes"
    files = {"head_traces": folder / "mansy_heads", "tile_sizes": folder / "mansy"}
    [state] = states(gym.make_vec(ENERGY, 50, scenario="cell", rows=8, columns=8, **files), 1)
    by_chunk = tm.read_tile_sizes(folder / "mansy" / "video14.json").weights
    errors = np.abs(state.tile_weights[:, None] - by_chunk).max(axis=(2, 3))
    assert errors.min(axis=1).max() < 1e-6
    assert len(set(errors.argmin(axis=1))) > 20


def test_one_file_whose_number_is_not_the_heads_is_warned_of(tmp_path):
    heads = write_heads(tmp_path / "heads.csv", **{"1": 1})
    options = {"viewers": 2, "frames": 5, "head_traces": heads}
    with pytest.warns(UserWarning, match="seem to be of video 14, but the heads of 1"):
        make_world("cell", tile_sizes=write_numbered(tmp_path / "video14.csv", 1, 4), **options)


def test_an_envs_frame_is_solved_with_the_map_that_the_env_read(tmp_path):
    env = gym.make(ENERGY, tile_sizes=write_numbered(tmp_path / "map.csv", 5, 1))
    env.reset(seed=0)
    write_numbered(tmp_path / "map.csv", 2, 1)
    state = env.unwrapped.state
    best = tm.solve_frame(env, state.yaw_deg, state.pitch_deg, state.gains)
    assert best.energy_j == pytest.approx(env.step(np.zeros(3))[4]["optimal_energy_j"], rel=1e-9)
