"""The public formats and their oddities, on files written here."""

import numpy as np
import pytest

from tilemcast_env.traces import TraceWarning, read_head_traces
from traces import samples
from traces.samples import CORBILLON_PATH, FILES, SAVED_AS, STRICT, assert_known_motion, lines

pytestmark = STRICT


@pytest.mark.parametrize("codec", ["utf-8", "utf-16"])
@pytest.mark.parametrize("format", FILES)
def test_each_format_is_recognised_and_gives_the_same_motion(write, format, codec):
    name, text, viewers = FILES[format]
    heads = read_head_traces(write(text.replace("\n", "\r\n").encode(codec), name))
    assert heads.format == format
    assert_known_motion(heads, viewers)


@pytest.mark.parametrize("format", sorted(set(FILES) - {"jin2022_mansy"}))
def test_content_is_enough(write, format):
    assert read_head_traces(write(FILES[format][1], "download")).format == format


def test_three_small_columns_are_picture_fractions_only_at_120_hz_or_on_request(write):
    path = write(samples.jin2022_mansy())
    with pytest.raises(ValueError, match="--format"):
        read_head_traces(path)
    assert_known_motion(read_head_traces(path, format="jin2022_mansy"), (0,))
    assert_known_motion(read_head_traces(path.parent, format="jin2022_mansy"), (0,))
    heads = read_head_traces(write(lines([(i / 120, 0.720579, 0.586196) for i in range(9)])))
    assert (heads.yaw_deg[0, 0], heads.pitch_deg[0, 0]) == pytest.approx(
        (79.408, -15.515), abs=5e-4
    )


def test_a_quaternion_under_a_strange_header_is_not_guessed(write):
    with pytest.raises(ValueError, match="--axes"):
        read_head_traces(write("t frame qx qy qz qw\n" + samples.corbillon()))


@pytest.mark.parametrize(
    ("format", "other"), [(a, b) for a in FILES for b in ("table", "nasrabadi", "wu") if a != b]
)
def test_the_wrong_format_is_refused(write, format, other):
    with pytest.raises(ValueError, match=r"heads\.csv"):
        read_head_traces(write(FILES[other][1]), format=format)


def test_an_option_that_a_format_fixes_warns(write):
    with pytest.warns(TraceWarning, match="angle_unit is not used"):
        assert_known_motion(read_head_traces(write(samples.nasrabadi()), angle_unit="rad"), (0,))


@pytest.mark.parametrize(
    ("quaternion", "angles_deg"),
    [
        ("0.405,-0.057,0.048,0.911", (-5.581, -48.052)),
        ("0.028,0.929,-0.081,-0.360", (-137.217, -7.489)),
    ],
)
def test_wu_worked_values(write, quaternion, angles_deg):
    heads = read_head_traces(write(f"{samples.wu().splitlines()[0]}\nx,0,{quaternion},0,0,0\n"))
    assert (heads.yaw_deg[0, 0], heads.pitch_deg[0, 0]) == pytest.approx(angles_deg, abs=5e-4)
    assert "no original file" in heads.notes[0]


def test_wu_repeats_times_and_steps_back_without_a_warning(write):
    header, *rows = samples.wu().splitlines(keepends=True)
    rows = [row for row in rows for _ in range(6)]
    rows.insert(60, rows[-1].replace(",2.0,", ",0.2,"))
    assert_known_motion(read_head_traces(write(header + "".join(rows))), (0,))


def test_corbillon_drops_the_untracked_first_row_and_a_cut_last_line(write):
    rows = samples.corbillon().replace("0.0 0 ", "0.02 0 ", 1)
    text = "0.0 1 0.7071067811865476 0.0 0.0 -0.7071067811865475\n" + rows + "2.1 63 0.24"
    heads = read_head_traces(write(text, CORBILLON_PATH))
    assert_known_motion(heads, (0,))
    assert (heads.viewers, heads.video) == (("uid-a1",), "Venise")


def test_corbillon_viewers_are_aligned_by_their_start_in_the_video(write, tmp_path):
    for viewer, start_s in (("a1", 65), ("b2", 64)):
        name = CORBILLON_PATH.replace("a1", viewer)
        write(samples.corbillon(), name)
        write(f"[Video]\nstartOffsetInSecond={start_s}\n", name.replace("_0.txt", ".ini"))
    with pytest.warns(TraceWarning, match="starting late: uid-a1 at 1 s"):
        heads = read_head_traces(tmp_path, video="Venise-s-AJRFQuAtE")
    np.testing.assert_allclose(heads.yaw_deg[10:, 0], heads.yaw_deg[:21, 1])


def test_nasrabadi_drops_a_vector_that_is_not_of_unit_length(write):
    rows = samples.nasrabadi().splitlines()
    rows[4] = rows[4].rsplit(",", 3)[0] + ",0,0,0"
    with pytest.warns(TraceWarning, match=r"\(line 5\)"):
        assert_known_motion(read_head_traces(write("\n".join(rows) + "\n")), (0,))


def test_nasrabadi_notes_a_video_that_was_played_turned(write):
    assert "turned by 180" in read_head_traces(write(samples.nasrabadi(), "A_17.csv")).notes[1]


def test_avtrack360_picks_the_entry_by_file_name(write, tmp_path):
    write(samples.avtrack360("2", [("4.mp4", 0), ("11.mp4", 1)]), "2.json")
    write(samples.avtrack360("10", [("11.mp4", 0), ("4.mp4", 1)]), "10.json")
    with pytest.raises(ValueError, match="choose one of 4, 11"):
        read_head_traces(tmp_path)
    assert_known_motion(read_head_traces(tmp_path, video=4))
    assert_known_motion(read_head_traces(tmp_path, video="11.mp4"), (1, 0))


@pytest.mark.parametrize("value", ["null", "NaN", "true", "[1]", "9" * 5000])
def test_avtrack360_drops_a_sample_that_is_no_number(write, value):
    with pytest.warns(TraceWarning, match=r"\(sample 4\)"):
        heads = read_head_traces(write(samples.avtrack360().replace("159.75", value)))
    assert_known_motion(heads, (0,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (samples.avtrack360()[:300], r"line \d+: not valid JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"data": [{"filename": 4}]}', "entry 1"),
    ],
    ids=["cut", "deep", "other"],
)
def test_avtrack360_refuses_other_json(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_head_traces(write(text), format="avtrack360")


@pytest.mark.parametrize(
    ("name", "last_yaw_rad", "frames"), [("63.txt", 1, 600), ("x.txt", 4, 600), ("5.txt", 1, 610)]
)
def test_aggregated_drops_the_extrapolated_second(write, name, last_yaw_rad, frames):
    text = lines([np.arange(610) * 0.1, [0] * 610, [1] * 609 + [last_yaw_rad]], " ")
    assert len(read_head_traces(write(text, name)).yaw_deg) == frames


def test_aggregated_carries_pitch_over_the_pole(write):
    text = lines([[0, 0.1, 0.2], np.radians([0, -100, 0]), np.radians([30, 30, 30])], " ")
    heads = read_head_traces(write(text, "8.txt"))
    assert (heads.yaw_deg[1, 0], heads.pitch_deg[1, 0]) == pytest.approx((-150, -80))


def test_aggregated_names_the_group_whose_pitch_may_be_reversed(write):
    path = write(samples.aggregated(), "45.txt")
    assert "--pitch-positive down" in read_head_traces(path).notes[0]
    flipped = read_head_traces(path, pitch_positive="down")
    np.testing.assert_allclose(flipped.pitch_deg, -samples.PITCH_DEG, atol=1e-12)


def test_aggregated_warns_only_of_viewers_far_shorter_than_usual(write):
    def with_length(count):
        return write(lines([np.arange(69) / 10, *[[0] * 69] * 2, *[[0] * count] * 2], " "))

    assert read_head_traces(with_length(59)).recorded.sum(axis=0).tolist() == [69, 59]
    with pytest.warns(TraceWarning, match=r"2 at 2\.9 s"):
        read_head_traces(with_length(30))


@pytest.mark.parametrize(("lost", "message"), [([1], "4 lines"), ([1, 4], "line 2: .*missing")])
def test_aggregated_refuses_lines_that_have_slipped(write, lost, message):
    rows = [row for i, row in enumerate(samples.aggregated().splitlines()) if i not in lost]
    with pytest.raises(ValueError, match=message):
        read_head_traces(write("\n".join(rows)))


def with_times(times):
    """The aggregated sample with another line of times, separated by commas."""
    return lines([times]) + samples.aggregated().partition("\n")[2].replace(" ", ",")


@pytest.mark.parametrize("way", ["spaces", *SAVED_AS])
def test_aggregated_with_milliseconds_since_1970(write, way):
    text = with_times(1700635618434.0 + 100 * np.arange(21))
    saved = text.replace(",", " ") if way == "spaces" else SAVED_AS[way](text)
    heads = read_head_traces(write(saved, "motion_1.txt"))
    assert heads.format == "aggregated"
    assert_known_motion(heads)


def test_aggregated_asks_for_the_unit_of_other_times(write):
    path = write(with_times(100 * np.arange(21)))
    with pytest.raises(ValueError, match=r"steps of 100.*--time-unit ms"):
        read_head_traces(path, format="aggregated")
    assert_known_motion(read_head_traces(path, format="aggregated", time_unit="ms"))


@pytest.mark.parametrize("format", sorted(set(FILES) - {"table"}))
@pytest.mark.parametrize(
    ("option", "value"), [("time_unit", "ms"), ("axes", "openxr"), ("sample_rate_hz", 30)]
)
def test_every_format_warns_of_an_option_that_it_overrules(write, format, option, value):
    name, text, viewers = FILES[format]
    with pytest.warns(TraceWarning, match=f"{option} is not used"):
        assert_known_motion(read_head_traces(write(text, name), **{option: value}), viewers)
