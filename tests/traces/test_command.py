"""`tilemcast traces` and its heat map."""

import csv
import io

import numpy as np
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

from tilemcast_agents.cli.traces import traces
from tilemcast_env.render.heat_map import heat_map, viewing_share
from tilemcast_env.traces import read_channel_traces, read_head_traces
from traces.samples import HEADER, ROWS, nasrabadi, table, ucc5g

pytestmark = pytest.mark.filterwarnings("ignore::tilemcast_env.traces.TraceWarning")
AWKWARD = ["=1+1", "-2", "@a", "[bold]x[/]", "\x1b[2J", '"a, ""b"""', "岛"]


def run(*arguments):
    app = typer.Typer()
    app.command()(traces)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_the_summary_says_what_was_read_and_assumed(write):
    text = run(write(nasrabadi(), "AB12CD_4.csv")).stdout
    for fact in ("nasrabadi", "1: AB12CD", "2 s: 21 frames", "10 Hz", "note: angles follow"):
        assert fact in text
    assert "3.0 to 7.0" in run(write(ucc5g())).stdout


@pytest.mark.parametrize("frame_s", [0.1, 1 / 30, 1])
def test_the_table_reads_back_with_its_gaps_and_names(write, frame_s):
    spans = [range(60), range(20), range(30, 60), [*range(15), *range(40, 60)], *[range(2, 60)] * 3]
    rows = [
        (0.097 * sample, name, 31.7 * sample % 360, sample / 3)
        for name, span in zip(AWKWARD, spans, strict=True)
        for sample in span
    ]
    path = write(table(rows))
    text = run(path, "--csv", "--frame-s", frame_s).stdout
    first, again = (read_head_traces(p, frame_s=frame_s) for p in (path, write(text, "again.csv")))
    assert text.startswith(HEADER + "\n")
    assert text.count("\n") == 1 + first.recorded.sum() < first.recorded.size
    assert again.viewers == first.viewers
    np.testing.assert_array_equal(again.recorded, first.recorded)
    np.testing.assert_array_equal(again.yaw_deg[again.recorded], first.yaw_deg[first.recorded])
    np.testing.assert_array_equal(again.pitch_deg[again.recorded], first.pitch_deg[first.recorded])


def test_channels_read_back(write):
    path = write(ucc5g())
    again = read_channel_traces(write(run(path, "--csv", "--channel-reading", "rsrp").stdout, "b"))
    assert again.reading == "rsrp"
    np.testing.assert_array_equal(
        again.level_db, read_channel_traces(path, reading="rsrp").level_db
    )


def test_names_stay_text(write):
    path = write(table([(0, name, 1, 2) for name in AWKWARD]))
    summary, printed = run(path).stdout, run(path, "--csv").stdout
    assert "[bold]x[/]" in summary
    assert "\\x1b[2J" in summary
    assert "\x1b" not in printed
    assert not any(row[1].startswith(("=", "-", "@")) for row in csv.reader(io.StringIO(printed)))


def test_flags_reach_the_reader(write):
    path = write("time;yaw;pitch;video\n0;0;0,5;Юг\n100;1;0;Юг\n0;0;0;b\n".encode("cp1251"))
    flags = "--angle-unit rad --time-unit ms --pitch-positive down --encoding cp1251 --video Юг"
    rows = run(path, "--csv", "--format", "table", "--decimal", ",", *flags.split()).stdout.split()
    assert rows[1:] == [f"0.0,heads,0.0,{np.degrees(-0.5)}", f"0.1,heads,{np.degrees(1)},0.0"]


def test_channels_have_no_heat_map(write, tmp_path):
    with pytest.raises(ValueError, match="--heat-map is for head motion"):
        run(write(ucc5g()), "--heat-map", tmp_path / "map.png")


def test_the_heat_map_is_saved_whatever_the_video_is_called(write, tmp_path):
    path = write(table([(*row, "$\\broken{$") for row in ROWS], HEADER + ",video"))
    run(path, "--heat-map", tmp_path / "map.png")
    with Image.open(tmp_path / "map.png") as picture:
        assert np.asarray(picture).std() > 10


def test_the_heat_map_has_up_at_the_top_and_counts_only_recorded_frames(write):
    rows = [(0, "a", 92, 62), (0.1, "a", 92, 62), (0.2, "a", 92, 62), (0, "b", -180, -90)]
    heads = read_head_traces(write(table(rows)))
    share = viewing_share(heads)
    assert (share[5, 54], share[-1, 0]) == (0.75, 0.25)
    [image] = heat_map(heads).axes[0].images
    assert (image.origin, list(image.get_extent())) == ("upper", [-180, 180, -90, 90])


def test_columns_decide_between_heads_and_channels(write):
    path = write("k,a,b,qx,qy,qz,qw\n0,1,2,0,0.7071,0,0.7071\n3,3,4,0,0,0,1\n")
    frames = ["--csv", "--column", "frame=k", "--sample-rate-hz", 30]
    assert run(path, *frames, "--column", "snr_db=b").stdout.split()[2] == "0.1,heads,4.0"
    assert run(path, *frames, "--axes", "openxr").stdout.split()[2] == "0.1,heads,0.0,0.0"
    with pytest.raises(ValueError, match="ROLE=TITLE"):
        run(path, "--column", "snr")
    with pytest.raises(ValueError, match="frame numbers and no time"):
        run(write("frame,snr_db\n0,1\n"))


def test_several_videos_and_chosen_viewers_read_back(write):
    rows = [(t, v, y / (1 + i), p, video) for t, v, y, p in ROWS for i, video in enumerate("abc")]
    path = write(table(rows, HEADER + ",video"))
    flags = ["--video", "c", "--video", "a", "--viewer-name", "Ana"]
    assert "2: a/Ana, c/Ana" in run(path, *flags).stdout
    again = read_head_traces(write(run(path, "--csv", *flags).stdout, "b.csv"), video=["a", "c"])
    first = read_head_traces(path, video=["a", "c"], viewer_names="Ana")
    assert (again.viewers, again.fingerprints) == (first.viewers, first.fingerprints)


def test_tile_sizes_are_shown_for_each_video(write, tmp_path):
    write("row,column,bytes\n0,0,1\n0,1,3\n", "map.csv")
    path = write("time_s,row,column,bytes,psnr\n0,0,0,250000,40\n2,0,0,750000,40\n", "video3.csv")
    fixed, moving = run(tmp_path).stdout.split("\n\n")
    for fact in ("map (tile sizes)", "2 columns, 1 rows", "a fixed map", "0.5 to 1.5"):
        assert fact in fixed
    for fact in ("3 (tile sizes)", "2 of 2 s", " 2 Mbit/s", "note: columns not used: 'psnr'"):
        assert fact in moving
    assert run(path).stdout == moving
    for flags in (["--csv"], ["--frame-s", 1], ["--time-unit", "ms"]):
        with pytest.raises(ValueError, match="holds tile sizes"):
            run(path, *flags)
