"""Choosing videos and viewers, telling recordings apart, and trace options in a scenario."""

import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest

import tilemcast_env as tm
from support import ENERGY
from tilemcast_agents.cli.trace_options import trace_fields
from tilemcast_env.scenarios.trace_sources import recorded_gains, recorded_heads

VIDEOS = {"a": (0, 3, 12), "b": (1, 4, 20), "c": (2, 3, 15)}  # number, viewers, frames


def write_table(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))
    return path


@pytest.fixture(params=["column", "folders", "files"])
def videos(request, tmp_path):
    """Yaw tells the frame, and pitch the video and the viewer, who are named 1, 2, ..."""
    root, every_row = tmp_path / "set", []
    for video, (number, viewers, frames) in VIDEOS.items():
        yaw, pitch = 2 * np.arange(frames) + 1, 20 * number + 2 * np.arange(viewers) + 1
        rows = [(f / 10, v + 1, yaw[f], pitch[v]) for v in range(viewers) for f in range(frames)]
        every_row += [(*row, video) for row in rows]
        if request.param == "folders":
            write_table(root / video / "all.csv", "time_s,viewer,yaw_deg,pitch_deg", rows)
        elif request.param == "files":
            angles = np.radians([line for p in pitch for line in (np.full(frames, p), yaw)])
            root.mkdir(exist_ok=True)
            np.savetxt(root / f"{video}.txt", np.vstack([np.arange(frames) / 10, angles]))
    if request.param == "column":
        write_table(root / "all.csv", "time_s,viewer,yaw_deg,pitch_deg,video", every_row)
    return root


def scenario(**fields):
    return tm.load_scenario("cell", **{"viewers": 2, "frames": 10} | fields)


def episode(env, seed):
    """The (video, viewer) pairs that are played, and the frames."""
    env.reset(seed=seed)
    states = []
    for _ in range(10):
        states.append(env.unwrapped.state)
        env.step(env.unwrapped.oracle_action())
    [pitches] = {tuple(state.pitch_deg) for state in states}
    frames = [(state.yaw_deg[0] - 1) / 2 for state in states]
    return [("abc"[int(p // 20)], int(p % 20 // 2) + 1) for p in pitches], frames


def test_an_episode_draws_its_viewers_from_one_of_the_chosen_videos(videos):
    env = gym.make(ENERGY, scenario=scenario(head_traces=videos, video=["b", "a"]))
    starts, played = set(), set()
    for seed in range(150):
        cast, frames = episode(env, seed)
        [video] = {video for video, _ in cast}
        assert len(set(cast)) == 2
        assert frames == [frames[0] + step for step in range(10)]
        starts.add((video, frames[0]))
        played.update(cast)
    assert starts == {(v, start) for v in "ab" for start in range(VIDEOS[v][2] - 9)}
    assert played == {(v, viewer + 1) for v in "ab" for viewer in range(VIDEOS[v][1])}


def test_only_the_named_viewers_play(videos):
    chosen = scenario(head_traces=videos, video=["b", "c"], viewer_names=[1, 4, "c/3"])
    env = gym.make(ENERGY, scenario=chosen)
    played = {pair for seed in range(30) for pair in episode(env, seed)[0]}
    assert played == {("b", 1), ("b", 4), ("c", 1), ("c", 3)}


def test_a_video_is_read_the_same_alone_and_in_a_list(videos):
    both, alone = (tm.read_head_traces(videos, video=v) for v in (["b", "a"], "a"))
    assert (both.video, both.videos, both.viewers[2:4]) == (None, (*"aaabbbb",), ("a/3", "b/1"))
    np.testing.assert_array_equal(both.yaw_deg[:12, :3], alone.yaw_deg)
    assert both.recorded.sum(axis=0).tolist() == [12] * 3 + [20] * 4


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"video": ["a", "z"]}, "no video 'z'; choose one of a, b, c"),
        ({"video": "a", "viewer_names": [1, 4]}, r"no viewer '4'; viewer_names .* takes 1, 2, 3$"),
        ({"video": ["a", "b"], "viewer_names": 4}, "video a has none of the chosen viewers"),
        ({"video": ["a", "b"], "viewers": 4}, "video a: the scenario needs 4 viewers"),
        ({"video": ["a", "b"], "frames": 13}, "video a: an episode needs 13 frames"),
        ({"video": []}, "video: must be a name or a number, or a list"),
        ({"head_columns": {"snr": "x"}}, "snr is no column of head traces"),
        ({"columns": {"yaw": "x"}}, "say head_columns or channel_columns"),
        ({"recording_names": "x"}, "only applies to channel_traces"),
    ],
)
def test_a_bad_choice_is_refused_with_the_known_names(videos, fields, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENERGY, scenario=scenario(head_traces=videos, **fields))


def test_the_new_fields_survive_toml_json_and_pickling(tmp_path):
    (path := tmp_path / "s.toml").write_text(
        'video = [61, 60]\nviewer_names = ["ana", 2]\nhead_columns = {yaw_rad = "az", time = 1}\n'
    )
    loaded = tm.load_scenario(path)
    stated = loaded.model_dump(mode="json", exclude_defaults=True)
    assert stated == {
        "video": ["60", "61"],
        "viewer_names": ["2", "ana"],
        "head_columns": {"yaw_rad": "az", "time": "1"},
    }
    copies = (
        tm.load_scenario(json.loads(loaded.model_dump_json())),
        pickle.loads(pickle.dumps(loaded)),
    )
    assert {loaded, *copies} == {loaded}
    for one in (4, "4", [4], (4, "4")):
        assert tm.load_scenario(video=one).model_dump(exclude_defaults=True) == {"video": "4"}


def fingerprints(path, **fields):
    return recorded_heads(scenario(head_traces=path, **fields)).fingerprints


def test_a_fingerprint_follows_the_recording_alone(videos, tmp_path):
    own = {video: fingerprints(videos, video=video) for video in VIDEOS}
    assert len(own["a"] | own["b"] | own["c"]) == 10
    assert fingerprints(videos, video=["a", "c"]) == own["a"] | own["c"]
    assert fingerprints(shutil.copytree(videos, tmp_path / "copy"), video="b") == own["b"]
    assert fingerprints(videos, video="b", frame_s=0.07, yaw_directions=36) == own["b"]
    halves = [fingerprints(videos, video="b", viewer_names=names) for names in ([1, 2], [3, 4])]
    assert (halves[0] | halves[1], halves[0] & halves[1]) == (own["b"], set())

    rows = [(500 + frame / 10, 2 * frame + 1, 21) for frame in reversed(range(20))]
    alone = write_table(tmp_path / "renamed.csv", "time_s,yaw_deg,pitch_deg", 2 * rows)
    assert fingerprints(alone, viewers=1) == fingerprints(
        videos, video="b", viewer_names=1, viewers=1
    )
    rows[0] = (rows[0][0], rows[0][1] + 0.1, 21)
    other = write_table(tmp_path / "other.csv", "time_s,yaw_deg,pitch_deg", rows)
    assert not fingerprints(other, viewers=1) & own["b"]


def test_a_renamed_file_is_known_though_it_keeps_its_extrapolated_second(tmp_path):
    for name in ("63.txt", "copy.txt"):
        np.savetxt(tmp_path / name, [np.arange(610) / 10, *np.sin([np.arange(610)] * 2)])
    assert len({fingerprints(path, viewers=1) for path in tmp_path.iterdir()}) == 1


@pytest.mark.filterwarnings("ignore::tilemcast_env.TraceWarning")
def test_a_recording_that_no_episode_can_play_has_no_fingerprint(tmp_path):
    spans = {"a": range(20), "b": range(20), "short": range(5), "lonely": range(30, 50)}
    rows = [(f / 10, v, i, -9 - i) for i, (v, span) in enumerate(spans.items()) for f in span]
    path = write_table(tmp_path / "both.csv", "time_s,viewer,yaw_deg,pitch_deg", rows)
    assert fingerprints(path) == fingerprints(path, viewer_names=["a", "b"])

    def of_channels(**fields):
        columns = {"snr_db": "pitch_deg"}
        chosen = scenario(channel_traces=path, channel_columns=columns, **fields)
        return recorded_gains(chosen).fingerprints

    assert of_channels() == of_channels(recording_names=["a", "b"], frame_s=0.05)
    assert of_channels(viewers=3) - of_channels() == of_channels(recording_names="lonely")
    assert len(of_channels(viewers=3)) == 3


@pytest.fixture
def files(tmp_path):
    rows = [(frame / 10, viewer, 10, 5) for viewer in (1, 2) for frame in range(12)]
    in_ms = [(round(1000 * t), viewer, 10) for t, viewer, _, _ in rows]
    return {
        "heads": write_table(tmp_path / "h.csv", "time_s,viewer,yaw_deg,pitch_deg", rows),
        "heads in ms": write_table(
            tmp_path / "m.csv", "time,viewer,yaw_deg,pitch_deg", [(*r, 5) for r in in_ms]
        ),
        "snr": write_table(tmp_path / "s.csv", "time_s,viewer,snr_db,x", rows),
        "snr in ms": write_table(tmp_path / "n.csv", "time,viewer,snr_db", in_ms),
        "bare snr": write_table(tmp_path / "b.csv", "time_s,viewer,sinr,x", rows),
        "gain": write_table(tmp_path / "g.csv", "time_s,viewer,gain_db,x", rows),
    }


def make(files, heads, channels, **fields):
    paths = {"head_traces": files.get(heads), "channel_traces": files.get(channels)}
    return gym.make(ENERGY, scenario=scenario(**paths, **fields))


@pytest.mark.parametrize(
    ("heads", "channels", "fields", "message"),
    [
        (None, None, {"time_unit": "ms"}, "time_unit is not used"),
        (None, None, {"encoding": "gbk"}, "encoding is not used"),
        (None, None, {"decimal": ","}, "decimal is not used"),
        (None, None, {"sample_rate_hz": 30}, "sample_rate_hz is not used"),
        ("heads", None, {"time_unit": "ms"}, "time_unit is not used"),
        (None, "snr", {"time_unit": "ms"}, "time_unit is not used"),
        ("heads", "snr", {"time_unit": "ms"}, "time_unit is not used"),
        ("heads", None, {"views": {"yaw_spread_deg": 5}}, "head_traces replaces them"),
        (None, "gain", {"channel": {"radius_m": 30}}, "channel_traces replaces them"),
        (None, "bare snr", {}, "'sinr' has no unit and was taken as dB"),
    ],
)
def test_an_idle_setting_or_a_guess_warns_once(files, heads, channels, fields, message):
    with pytest.warns(UserWarning, match=message) as caught:
        make(files, heads, channels, **fields)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_a_setting_that_serves_one_of_the_files_is_not_idle(files):
    make(files, "heads in ms", "snr", time_unit="ms")
    make(files, "heads", "snr in ms", time_unit="ms")
    make(files, None, "snr", channel={"radius_m": 30})  # it sets the median gain
    make(files, None, "bare snr", channel_columns={"snr_db": "sinr"})


@pytest.mark.filterwarnings("default")
def test_the_flags_and_the_guesses_reach_the_benchmark(cli, files, videos):
    flags = "--video a --video c --viewer-name 1 --viewer-name 3 --recording-name 2 --column snr=x"
    paths = ["--head-traces", videos, "--channel-traces", files["bare snr"]]
    small = ["--viewers", 2, "--frames", 10, "--episodes", 2, "--json"]
    printed = cli("benchmark", *paths, *flags.split(), *small)
    assert "warning: " in printed.err
    assert "'x' has no unit and was taken as dB" in printed.err
    fields = json.loads(printed.out)["scenario"]
    assert (fields["video"], fields["viewer_names"]) == (["a", "c"], ["1", "3"])
    assert (fields["recording_names"], fields["channel_columns"]) == (["2"], {"snr": "x"})


@pytest.mark.parametrize(
    ("traces", "flags", "expected"),
    [
        (["channel"], ["time=a"], {"channel": {"time": "a"}}),
        ([], ["time=a", "yaw=b=c"], {"head": {"time": "a", "yaw": "b=c"}}),
        (
            ["head", "channel"],
            ["head.time=a", "channel.time=b", "snr=c"],
            {"head": {"time": "a"}, "channel": {"time": "b", "snr": "c"}},
        ),
    ],
)
def test_a_column_flag_finds_its_file(traces, flags, expected):
    paths = {f"{kind}_traces": "path" for kind in traces}
    columns = {f"{kind}_columns": titles for kind, titles in expected.items()}
    assert trace_fields(paths | {"column": flags, "video": []}) == paths | columns


def test_a_column_flag_that_could_be_for_either_file_is_refused():
    with pytest.raises(ValueError, match=r"write head\.time or channel\.time"):
        trace_fields({"head_traces": "a", "channel_traces": "b", "column": ["time=t"]})
