"""Folders as they are downloaded, or as people keep them."""

from pathlib import Path

import pytest

from support import needs_posix
from tilemcast_env.traces import TraceWarning, read_head_traces
from traces.samples import FILES, NAMES, ROWS, STRICT, assert_known_motion, nasrabadi, table

pytestmark = STRICT
CLUTTER = {
    "LICENSE": "MIT License\n",
    "LICENSE.txt": "GNU GENERAL PUBLIC LICENSE\n",
    "README.txt": "Columns:\ntime,viewer,yaw,pitch\n",
    "Questionnaires/background.csv": "id,age,gender\n1,25,f\n",
    "SSQ/scores.csv": "1,0,1\n2,1,1\n",
    "uid-a1/formAnswers.txt": "Gender;woman\n",
    "Scripts/Overlay.m": "x = csvread(name);\n",
    "settings.json": '{"data": []}',
    "results.xlsx": b"PK\x03\x04\0\xff",
    ".DS_Store": b"\0\0\0\x01Bud1",
    "__MACOSX/._heads.csv": b"\0\x05\x16\x07",
    ".git/old.csv": table(),
}


def one_viewer(name):
    return table([(t, y, p) for t, v, y, p in ROWS if v == name], "time_s,yaw_deg,pitch_deg")


@pytest.mark.parametrize("format", FILES)
def test_a_download_is_read_among_its_clutter(write, tmp_path, format):
    for name, content in CLUTTER.items():
        write(content, name)
    name, text, viewers = FILES[format]
    write(text, f"data/{name}")
    heads = read_head_traces(tmp_path)
    assert heads.format == format
    assert_known_motion(heads, viewers)


@pytest.mark.parametrize("pattern", ["{}.csv", "{}/head.csv"])
def test_one_file_a_viewer(write, tmp_path, monkeypatch, pattern):
    for name in NAMES:
        write(one_viewer(name), pattern.format(name))
    monkeypatch.chdir(tmp_path)
    heads = read_head_traces(".")
    assert heads.viewers == NAMES
    assert_known_motion(heads)


@pytest.mark.parametrize("files", [{"all": table()}, {name: one_viewer(name) for name in NAMES}])
def test_folders_with_the_same_viewers_are_videos(write, tmp_path, files):
    for name, text in files.items():
        write(text, f"sea/{name}.csv")
        write(text.replace("150.0", "0"), f"city/{name}.csv")
    with pytest.raises(ValueError, match="choose one of city, sea"):
        read_head_traces(tmp_path)
    assert_known_motion(read_head_traces(tmp_path, video="sea"))


def test_videos_are_listed_and_only_the_chosen_one_is_opened(write, tmp_path, monkeypatch):
    for viewer, code in enumerate(["AAAAAA", "BBBBBB"]):
        for video in ("1", "26 " if viewer else "26", "4", "Intro"):
            write(nasrabadi(viewer), f"Traces/{code}/{code}_{video}.csv")
    with pytest.raises(ValueError, match=r'4 videos; choose one of 1, 4, 26, Intro.*video="1"'):
        read_head_traces(tmp_path)
    with pytest.raises(ValueError, match="no video '15'; choose one of 1, 4, 26"):
        read_head_traces(tmp_path, video=15)

    opened, real_open = set(), Path.open
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: opened.add(p.stem) or real_open(p, *a, **k)
    )
    assert_known_motion(read_head_traces(tmp_path, video=26))
    assert opened == {"AAAAAA_1", "AAAAAA_26", "BBBBBB_26 "}  # the first tells the format


def test_the_introduction_is_no_rival_to_a_single_video(write, tmp_path):
    write(nasrabadi(0), "AAAAAA_4.csv")
    write(nasrabadi(1), "AAAAAA_Intro.csv")
    assert_known_motion(read_head_traces(tmp_path), (0,))


def test_wu_experiments_number_different_videos_alike(write, tmp_path):
    for experiment in (1, 2):
        write(FILES["wu"][1], f"Experiment_{experiment}/{experiment + 6}/video_0.csv")
    with pytest.raises(ValueError, match="Experiment_1/0, Experiment_2/0"):
        read_head_traces(tmp_path, video=0)
    assert read_head_traces(tmp_path, video="Experiment_2/0").viewers == ("8",)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"Ana.csv": one_viewer("Ana"), "Bo.csv": "time,jaw,pitch\n0,1,2\n"}, r"skipped.*Bo\.csv"),
        ({"AAAAAA_4.csv": "", "BBBBBB_4.csv": nasrabadi()}, "no usable sample: AAAAAA"),
        ({"a.csv": table(), "b.csv": table()}, r"same name.*Ana \(a\.csv\)"),
    ],
)
def test_a_lost_or_doubled_viewer_warns(write, tmp_path, files, message):
    for name, text in files.items():
        write(text, name)
    with pytest.warns(TraceWarning, match=message):
        read_head_traces(tmp_path)


def test_two_data_sets_need_a_choice(write, tmp_path):
    for format in ("aggregated", "nasrabadi"):
        write(FILES[format][1], FILES[format][0])
    with pytest.raises(ValueError, match=r"several formats.*--format"):
        read_head_traces(tmp_path)
    assert read_head_traces(tmp_path, format="nasrabadi").viewers == ("AB12CD",)


def test_a_folder_without_traces_says_why(write, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_head_traces(tmp_path / "absent")
    with pytest.raises(ValueError, match="no trace file"):
        read_head_traces(tmp_path)
    write("time,jaw,pitch\n0,1,2\n")
    with pytest.raises(ValueError, match=r"heads\.csv, line 1: the header has no yaw"):
        read_head_traces(tmp_path)


@needs_posix
def test_a_link_back_to_the_folder_is_followed_once(write, tmp_path):
    write(table())
    (tmp_path / "again").symlink_to(tmp_path)
    assert_known_motion(read_head_traces(tmp_path))


FEATURES = "3 0 -0.64 0.19\n3 1 -0.5 0.2\n"


@pytest.mark.parametrize(
    ("format", "neighbours"),
    [
        ("aggregated", {"A/0-2s/3.txt": FEATURES, "Z/3.txt": FEATURES, "Z/17.txt": FEATURES}),
        ("jin2022_mansy", {"data/zz/video3/user1.csv": "chunk,gt,pred,accuracy\n3,0,0,1.0\n"}),
        ("table", {"predictions/heads.csv": "a,b,c,d\n1,2,3,4\n", "data/features.csv": "a\n1\n"}),
    ],
)
def test_neighbours_named_like_traces_are_passed_over_with_one_note(
    write, tmp_path, format, neighbours
):
    for name, text in neighbours.items():
        write(text, name)
    name, text, viewers = FILES[format]
    write(text, f"data/{name}")
    heads = read_head_traces(tmp_path)
    assert_known_motion(heads, viewers)
    [note] = [note for note in heads.notes if "skipped" in note]
    assert all(name in note for name in neighbours)


@pytest.mark.parametrize("damaged", ["user0.csv", "user2.csv"])
def test_a_damaged_trace_among_good_ones_is_named(write, tmp_path, damaged):
    write(FILES["jin2022_mansy"][1], "video3/user1.csv")
    write("chunk,gt,pred,accuracy\n3,0,0,1.0\n", f"video3/{damaged}")
    with pytest.raises(ValueError, match=damaged):
        read_head_traces(tmp_path)


@pytest.mark.parametrize("text", ["", "lost", "time,jaw,pitch\n0,1,2\n"])
def test_a_damaged_trace_in_a_folder_of_its_own_is_named(write, tmp_path, text):
    write(one_viewer("Ana"), "Ana/head.csv")
    write(text, "Bo/head.csv")
    with pytest.warns(TraceWarning, match=r"skipped.*Bo/head\.csv"):
        read_head_traces(tmp_path)
