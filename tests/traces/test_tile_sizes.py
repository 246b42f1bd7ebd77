"""Tile sizes: one known video in each format, and files that are damaged."""

import itertools
import json
import re

import numpy as np
import pytest

import tilemcast_env as tm
from tilemcast_env import memory
from tilemcast_env.traces import TraceWarning, holds_tile_sizes, limits, tile_size_files
from traces.samples import HEADER, ROWS, STRICT, table

pytestmark = STRICT
# Chunks, levels, rows, columns. Eleven chunks, as "10" sorts before "2".
BYTES = np.random.default_rng(0).integers(500, 90_000, (11, 2, 8, 8))
SMALL = BYTES[:4, :, :2, :3]
TITLES = "time_s,row,column,level,bytes"


def mansy(sizes=BYTES):
    chunks = {str(c): {"size": [level.ravel().tolist() for level in sizes[c]]} for c in range(11)}
    return {"Chunk_Count": 11, "Chunk_Time": 0.5, "Chunks": dict(sorted(chunks.items()))}


def sabre360(write, places, **changes):
    """`places` has the row and column of each tile, in the file's order."""
    bits = [[(8 * chunk[:, row, column]).tolist() for row, column in places] for chunk in SMALL]
    grid = {f"tile_{t}": {"y": places[t][0], "x": places[t][1]} for t in (0, 1)}
    write(json.dumps({"tiles_x": 3, "tiles_y": 2, **grid, **changes}), "headset_config.json")
    return write(json.dumps({"segment_duration_ms": 500, "segment_sizes_bits": bits}), "movie.json")


def lines(form="{t},{r},{k},{v},{size}", first=0, chunk_s=0.5):
    return [
        form.format(t=c * chunk_s, r=r + first, k=k + first, v=v + first, size=size, bits=8 * size)
        for (c, v, r, k), size in np.ndenumerate(SMALL)
    ]


def read_table(write, rows, titles=TITLES):
    return tm.read_tile_sizes(write("\n".join([titles, *rows, ""]), "sizes.csv"))


def assert_is(sizes, known):
    total = known[:, 0] + known[:, 1]
    np.testing.assert_allclose(sizes.weights, total * total.size / total.sum(), rtol=1e-14)
    seconds = 0.5 * len(known)
    assert sizes.video_bps == pytest.approx([8 * known[:, v].sum() / seconds for v in (0, 1)])
    assert sizes.chunk_s == 0.5


def test_mansy_goes_row_by_row_in_bytes(write):
    sizes = tm.read_tile_sizes(write(json.dumps(mansy()), "video1.json"))
    assert_is(sizes, BYTES)
    assert not sizes.weights.flags.writeable


@pytest.mark.parametrize("rows", [(0, 1), (1, 0)])
@pytest.mark.parametrize("columns", [(0, 1, 2), (2, 1, 0)])
def test_sabre360_follows_the_order_of_its_headset(write, rows, columns):
    for places in (
        [(r, k) for r in rows for k in columns],
        [(r, k) for k in columns for r in rows],
    ):
        assert_is(tm.read_tile_sizes(sabre360(write, places)), SMALL)


@pytest.mark.parametrize(
    ("titles", "rows"),
    [
        (TITLES, lines()),
        (TITLES, sorted(lines(first=1), key=lambda line: line[::-1])),
        ("Bits\tLevel\tColumn\tRow\tTime (s)\tpsnr", lines("{bits}\t{v}\t{k}\t{r}\t{t}\t40")),
        ("time_ms,row,column,level,bytes", lines('"{t:,}",{r},{k},{v},"{size:,}"', chunk_s=500)),
        (
            "\ufeffMy video;;;;\r\n;;;;\r\n" + TITLES.replace(",", ";"),
            [
                line.replace(".", ",").replace("_", ".") + "\r"
                for line in lines("{t:.3f};{r};{k};{v};{size:_}")
            ],
        ),
    ],
    ids=["plain", "shuffled from 1", "bits", "thousands", "German sheet"],
)
def test_a_table_reads_the_same_however_it_is_saved(write, titles, rows):
    assert_is(read_table(write, rows, titles), SMALL)


def test_one_chunk_is_a_fixed_map(write):
    sizes = read_table(write, ["0,0,1.250", "0,1,3.750"], "row,column,bytes")
    assert (sizes.weights.tolist(), sizes.chunk_s, sizes.notes) == ([[[0.5, 1.5]]], None, ())
    assert np.isnan(sizes.video_bps).tolist() == [True]


def test_rounded_times_are_even(write):
    sizes = read_table(write, lines("{t:.3f},{r},{k},{v},{size}", chunk_s=16 / 30))
    assert sizes.chunk_s == pytest.approx(16 / 30)


@pytest.mark.parametrize("per_second", [3, 60])
def test_rounded_times_give_the_exact_length_of_a_chunk(write, per_second):
    rows = [f"{chunk / per_second:.3f},0,0,5" for chunk in range(60)]
    assert read_table(write, rows, "time_s,row,column,bytes").chunk_s == 1 / per_second


def test_a_time_shows_which_mark_is_decimal(write):
    rows = ["0\t1.000\t1.000\t950", "0.5\t1.000\t1.000\t812.125"]
    weights = read_table(write, rows, "time_s\trow\tcolumn\tbytes").weights.ravel()
    assert weights[0] / weights[1] == pytest.approx(950 / 812.125)


def test_a_late_start_is_warned_of(write):
    with pytest.warns(TraceWarning, match="first chunk is at 60 s"):
        assert read_table(write, ["60,0,0,0,5", "62,0,0,0,7"]).chunk_s == 2


def test_the_note_says_how_far_one_weight_misses(write):
    """The weights are 1, while the levels' own are 0.5 and 1.5: too much by 1, or short by 1/3."""
    [note] = read_table(write, ["0,0,0,0,1", "0,0,0,1,3", "1,0,0,0,3", "1,0,0,1,1"]).notes
    assert "66.7% at the median, and by 100.0% at" in note
    alike = [f"0,0,{k},{v},{(k + 1) * (v + 2)}" for k in range(8) for v in range(3)]
    assert "by 0.0% at the 95th" in read_table(write, alike).notes[0]


@pytest.mark.parametrize(
    ("line_3", "message"),
    [
        ("0,0,1,0,0", "line 3: bytes is '0', not a positive"),
        ("0,0,1,0,-5", "line 3: bytes is '-5'"),
        ("0,0,1,0,", "line 3: bytes is ''"),
        ("0,0,1,0,inf", "line 3: bytes is 'inf'"),
        ("soon,0,1,0,5", "line 3: time_s is 'soon'"),
        ("0,0,0,0,5", "line 3: this tile already has a size, in line 2"),
        ("", "no size for time 0, level 0, row 0, column 1$"),
        ("0,0,1", r"no size for time 0, level 0, row 0, column 1; .*\(line 3\)"),
        ("0,900000000,1,0,5", r"line 3: there is a row 9e\+08, but no row 2"),
        ("0,0,0.5,0,5", "line 3: there is a column 0.5, but no column 1"),
        ("2.5,0,1,0,5", "line 3: the chunks are uneven: this one starts 1 s after"),
    ],
)
def test_a_bad_line_is_refused_with_its_place(write, line_3, message):
    rows = lines()
    rows[1] = line_3
    with pytest.raises(ValueError, match=f"sizes.csv.*{message}"):
        read_table(write, rows)


@pytest.mark.parametrize(
    ("titles", "rows", "message"),
    [
        (TITLES, lines()[:-1], "no size for time 1.5, level 1, row 1, column 2"),
        (TITLES, [], "no rows"),
        ("", [], "row, column"),
        ("time_s,tile,bytes", ["0,0,5", "0,1,6"], "line 1: .*no header with row, column;"),
        ("time,row,column,level,bytes", lines(), "line 1: 'time' has no known unit"),
        ("chunk,row,column,level,bytes", lines(), "line 14: .*only time_s and level"),
        ("row,column,bytes,bytes", ["0,0,5,6"], "line 1: two columns could be 'bytes'"),
    ],
)
def test_a_bad_table_is_refused(write, titles, rows, message):
    with pytest.raises(ValueError, match=message):
        read_table(write, rows, titles)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (f"{BYTES[3, 1, 0, 2]}, {BYTES[3, 1, 0, 3]}", "0, 1", '["3"]["size"][1][2] is 0,'),
        (f"{BYTES[3, 1, 0, 2]}, {BYTES[3, 1, 0, 3]}", "1, null", '["3"]["size"][1][3] is None'),
        (f"{BYTES[3, 1, 0, 2]}, {BYTES[3, 1, 0, 3]}", "1", 'Chunks["3"]["size"] is missing, or'),
        ('"7":', '"70":', 'Chunks["7"]["size"] is missing'),
        ('"10":', '"9":', "Chunk_Count is 11, but Chunks has 10"),
        ('"Chunk_Time": 0.5', '"Chunk_Time": 0', "Chunk_Time is missing, or is no positive"),
        ("}}}", "", "line 1: not valid JSON"),
    ],
)
def test_a_bad_manifest_is_refused_with_its_place(write, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        tm.read_tile_sizes(write(json.dumps(mansy()).replace(old, new), "video1.json"))


def test_a_grid_is_never_guessed(write, tmp_path):
    with pytest.raises(ValueError, match=r"16 tiles are not MANSY's grid.*row, column"):
        tm.read_tile_sizes(write(json.dumps(mansy(BYTES[..., :2])), "video1.json"))
    places = list(itertools.product(range(2), range(3)))
    with pytest.raises(ValueError, match="6 tiles are not the 2 x 4"):
        tm.read_tile_sizes(sabre360(write, places, tiles_x=4))
    with pytest.raises(ValueError, match=r"headset_config\.json: tile_0 must be in a corner"):
        tm.read_tile_sizes(sabre360(write, places, tile_1={"x": 1, "y": 1}))
    (tmp_path / "headset_config.json").unlink()
    with pytest.raises(ValueError, match=r"its grid is in headset_config\.json"):
        tm.read_tile_sizes(tmp_path / "movie.json")


def test_too_large_a_file_is_refused_unread(write, monkeypatch):
    path = write(b"", "video1.json")
    with path.open("wb") as file:  # zero bytes, which would be another error if they were read
        file.truncate(limits.MAX_FILE_BYTES + 1)
        with pytest.raises(ValueError, match="over the limit of 268,435,456 bytes"):
            tm.read_tile_sizes(path)
        file.truncate(2**26)
    monkeypatch.setattr(memory, "tightest_limit", lambda: (1e8, "the machine has"))
    with pytest.raises(ValueError, match="GB of memory"):
        tm.read_tile_sizes(path)


def test_a_manifest_is_refused_before_its_numbers_fill_the_memory(write, monkeypatch):
    monkeypatch.setattr(memory, "tightest_limit", lambda: (1e8, "the machine has"))
    with pytest.raises(ValueError, match="GB of memory"):
        tm.read_tile_sizes(write('{"Chunks": [' + "12," * 2_000_000 + "12]}", "video1.json"))


def test_files_are_named_as_the_videos_of_heads(write, tmp_path):
    names = {"14": "video14.json", "7": "more/07.csv", "Timelapse": "Timelapse.csv"}
    files = {video: write("unread", name) for video, name in names.items()}
    for other in ("README.txt", "LICENSE", "headset_config.json", "clip.mp4"):
        write("", other)
    assert tile_size_files(tmp_path) == files
    assert tile_size_files(files["14"]) == {"14": files["14"]}
    with pytest.raises(ValueError, match="name one video's file"):
        tm.read_tile_sizes(tmp_path)
    write("", "14.csv")
    with pytest.raises(ValueError, match=r"14\.csv and video14\.json are of one video"):
        tile_size_files(tmp_path)
    with pytest.raises(ValueError, match="no file of tile sizes"):
        tile_size_files(write("", "empty/README.txt").parent)
    with pytest.raises(FileNotFoundError):
        tile_size_files(tmp_path / "absent")


def test_traces_are_not_taken_for_sizes(write):
    assert holds_tile_sizes(write("time_s,tile,bytes\n0,0,5\n"))
    assert not holds_tile_sizes(write(table(ROWS, HEADER)))
    assert not holds_tile_sizes(write("time_s,yaw_deg,pitch_deg,tile,bytes\n0,0,0,1,5\n"))
    assert not holds_tile_sizes(write("time_s,column 2,column 3\n0,0,0\n"))


@pytest.mark.parametrize(
    ("name", "shape", "weights", "video_bps"),
    [
        ("mansy/video1.json", (60, 8, 8), [0.866005, 0.693593, 0.6023], [14454414, 23651964]),
        ("mansy/video14.json", (60, 8, 8), [0.183002, 0.195404, 0.427796], [30533613, 67750417]),
        (
            "sabre360/movie360.json",
            (293, 4, 4),
            [0.035744, 0.199414, 0.483831],
            [1874964, 22658374],
        ),
    ],
)
def test_published_files_give_their_worked_values(public_data, name, shape, weights, video_bps):
    sizes = tm.read_tile_sizes(public_data / "tile_sizes" / name)
    assert (sizes.weights.shape, sizes.chunk_s) == (shape, 1)
    assert sizes.weights[[0, 0, 30], [0, 1, 2], [1, 0, 3]] == pytest.approx(weights, abs=5e-7)
    assert sizes.video_bps[[0, -1]] == pytest.approx(video_bps, abs=0.5)
