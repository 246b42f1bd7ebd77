"""`columns=`, frame numbers, dates, and the questions that a table can leave open."""

import io
import math

import numpy as np
import pytest
from scipy.io import savemat

from tilemcast_env.traces import TraceWarning, read_channel_traces, read_head_traces
from traces.samples import NAMES, ROWS, SAVED_AS, STRICT, assert_known_motion, lines, table

pytestmark = STRICT
ODD_ROWS = [(round(1000 * t), v, 7.5, math.radians(y), math.radians(p)) for t, v, y, p in ROWS]
ODD = table(ODD_ROWS, "stamp,who,yaw,cal. az,cal. el")
TITLES = {"time_ms": "stamp", "viewer": "who", "yaw_rad": "cal. az", "pitch_rad": "cal. el"}
POSITIONS = {"time_ms": 1, "viewer": 2, "yaw_rad": 4, "pitch_rad": "5"}


@pytest.mark.parametrize("columns", [TITLES, POSITIONS, TITLES | {"yaw_rad": 4}], ids=str)
@pytest.mark.parametrize("way", SAVED_AS)
def test_any_column_plays_any_role_in_its_unit(write, way, columns):
    heads = read_head_traces(write(SAVED_AS[way](ODD)), columns=columns)
    assert_known_motion(heads)
    assert heads.viewers == NAMES


@pytest.mark.parametrize("way", SAVED_AS)
def test_positions_need_no_header(write, way):
    assert_known_motion(read_head_traces(write(SAVED_AS[way](lines(ODD_ROWS))), columns=POSITIONS))


def test_a_damaged_first_row_of_a_headerless_table_is_named(write):
    text = lines([(0, "Ana", 7.5, "", 0.5), *ODD_ROWS])
    with pytest.warns(TraceWarning, match=r"dropped.*\(line 1\)"):
        read_head_traces(write(text), columns=POSITIONS)


def test_positions_keep_a_header_above_units_and_a_damaged_row(write):
    rows = [("ms", "", "", "rad", "rad"), (0, "Ana", 7.5, "", 0.5), *ODD_ROWS]
    with pytest.warns(TraceWarning, match=r"dropped.*\(line 3\)"):
        heads = read_head_traces(write(table(rows, "t,user,a,b,c")), columns={"yaw": 4, "pitch": 5})
    assert_known_motion(heads)


@pytest.mark.parametrize(
    "header",
    ["stampMs,who,x,Gier [rad],nick_radians", "stampMs,who,x,Gier,nick\n,,,rad,rad"],
)
def test_a_named_column_keeps_the_unit_of_its_title(write, header):
    _, _, _, yaw, pitch = header.split("\n")[0].split(",")
    columns = {"time": "stampMs", "viewer": "who", "yaw": yaw, "pitch": pitch}
    assert_known_motion(read_head_traces(write(table(ODD_ROWS, header)), columns=columns))


def test_named_columns_overrule_their_own_titles(write):
    path = write(table(header="time_s,viewer,pitch_deg,yaw_deg"))
    assert_known_motion(read_head_traces(path, columns={"yaw": "pitch_deg", "pitch": "yaw_deg"}))


def test_a_named_reading_is_the_one_that_is_read(write):
    path = write(table([(0, 9, -95, 100), (1, 9, -98, 10)], "time_s,snr_db,rsrp_dbm,nr_ssSinr"))
    named = read_channel_traces(path, columns={"snr_linear": "nr_ssSinr"}, frame_s=1)
    assert named.level_db[:, 0].tolist() == [20, 10]
    assert read_channel_traces(path, columns={"rsrp": "rsrp_dbm"}).reading == "rsrp"
    with pytest.warns(TraceWarning, match="named in columns .*not used: snr"):
        read_channel_traces(path, columns={"snr": "nr_ssSinr"}, reading="rsrp")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no time or pitch column; the columns are 'stamp', 'who', .*'cal. el'.*columns="),
        (TITLES | {"yaw_rad": "az"}, "no column 'az'; the columns are 'stamp'"),
        (TITLES | {"yaw_rad": 9}, "no column '9'"),
        ({"jaw": "az"}, "no role 'jaw'; the roles are time"),
        ({"snr": "az"}, "these traces have no snr"),
        ({"yaw": "a", "yaw_deg": "b"}, "second entry for the yaw"),
        ({"time": "a", "frame": "b"}, "second entry for the time"),
        ({"yaw": 0}, "counted from 1"),
        ({"yaw": ""}, "needs a title"),
        (["yaw"], "must map roles to titles"),
    ],
)
def test_unknown_columns_are_refused_with_the_known_ones(write, columns, message):
    with pytest.raises(ValueError, match=message):
        read_head_traces(write(ODD), columns=columns)


def test_a_header_of_unknown_words_is_listed(write):
    path = write("Export 7\nZeit;Gier;Nick\n0,0;1,5;2\n")
    for read in (read_head_traces, read_channel_traces):
        with pytest.raises(ValueError, match=r"line 2: .*are 'Zeit', 'Gier', 'Nick'.*--column"):
            read(path)


@pytest.mark.parametrize("delimiter", ["\t", ", "])
def test_the_words_of_a_title_are_not_taken_for_titles(write, delimiter):
    rows = [("time_s", "raw yaw", "raw pitch", "a", "b", "c"), (0, 50, 40, 30, 20, 10)]
    with pytest.raises(ValueError, match="columns are 'time_s', 'raw yaw', 'raw pitch'"):
        read_head_traces(write(lines(rows, delimiter)))


BY_FRAME = [(round(30 * t), *rest) for t, *rest in ROWS]


@pytest.mark.parametrize(
    ("title", "columns"),
    [("Frame", {}), ("no. frames", {"time": "no. frames"}), ("k", {"frame": "k"})],
)
def test_frame_numbers_need_a_sample_rate(write, title, columns):
    path = write(table(BY_FRAME, f"{title},viewer,yaw_deg,pitch_deg"))
    with pytest.raises(ValueError, match="--sample-rate-hz"):
        read_head_traces(path, columns=columns)
    assert_known_motion(read_head_traces(path, columns=columns, sample_rate_hz=30))


def test_a_sample_rate_counts_a_bare_time_or_else_each_viewers_rows(write):
    path = write(table(BY_FRAME, "t,viewer,yaw_deg,pitch_deg"))
    assert_known_motion(read_head_traces(path, sample_rate_hz=30))
    path = write(table([row[1:] for row in sorted(ROWS)], "viewer,yaw_deg,pitch_deg"))
    assert_known_motion(read_head_traces(path, sample_rate_hz=10))
    levels = read_channel_traces(write("frame,snr_db\n0,1\n4,3\n"), sample_rate_hz=20).level_db
    assert levels[:, 0].tolist() == [1, 2, 3]


def test_a_time_wins_over_frame_numbers_unless_they_are_named(write):
    path = write(
        table([(t / 2, round(30 * t), *r) for t, *r in ROWS], "time_s,frame,user,yaw,pitch")
    )
    assert len(read_head_traces(path).yaw_deg) == 11
    assert_known_motion(read_head_traces(path, columns={"frame": "frame"}, sample_rate_hz=30))


@pytest.mark.parametrize("rate", [0, -1, math.nan, math.inf, "30", True])
def test_a_bad_sample_rate_is_refused(write, rate):
    with pytest.raises(ValueError, match="must be positive"):
        read_head_traces(write(table()), sample_rate_hz=rate)


def test_angles_within_a_full_turn_may_be_radians(write):
    for yaw_rad in (14.5, 1.5708):
        path = write(table([(0, yaw_rad, 6.1087), (0.1, 3, 0.1745)], "time_s,yaw,pitch"))
        with pytest.raises(ValueError, match="--angle-unit rad"):
            read_head_traces(path)
    heads = read_head_traces(path, angle_unit="rad", pitch_positive="down")
    np.testing.assert_allclose(heads.yaw_deg[:, 0], [90, 171.887], atol=5e-3)
    np.testing.assert_allclose(heads.pitch_deg[:, 0], [10, -10], atol=5e-3)


@pytest.mark.parametrize("angles", [(3, 5), (3.5, -5.5), (20.5, 5.5)])
def test_angles_that_no_radians_explain_are_degrees(write, angles):
    heads = read_head_traces(write(table([(0, *angles)], "time_s,yaw,pitch")))
    assert (heads.yaw_deg[0, 0], heads.pitch_deg[0, 0]) == angles


@pytest.mark.parametrize(
    "values", [[100, 1] * 3, [0.2, 0.5], np.random.default_rng(0).exponential(8, 100)]
)
def test_a_bare_sinr_stays_db_but_warns_if_it_looks_linear(write, values):
    path = write(table(enumerate(values), "time_s,sinr"))
    with pytest.warns(TraceWarning, match='look linear.*--column snr_linear="sinr"'):
        assert read_channel_traces(path).level_db[0, 0] == values[0]
    assert read_channel_traces(path, columns={"snr_db": "sinr"}).level_db[0, 0] == values[0]


def test_rsrp_in_watts_under_a_bare_title_is_refused_for_that_cause(write):
    with pytest.raises(ValueError, match="--column rsrp_w"):
        read_channel_traces(write("time_s,rsrp\n0,3e-15\n1,4e-15\n"))


TAKING_TURNS = [(step / 10, step % 2, 20 * (step % 2)) for step in range(20)]


@pytest.mark.parametrize("title", ["IMSI", "nodeId", "player", "src_node_id", "C-RNTI"])
def test_users_that_take_turns_under_another_title_are_asked_about(write, title):
    path = write(table(TAKING_TURNS, f"time_s,{title},snr_db"))
    with pytest.raises(ValueError, match=f'--column viewer="{title}"'):
        read_channel_traces(path)
    assert read_channel_traces(path, columns={"viewer": title}).level_db[5].tolist() == [0, 20]
    assert read_channel_traces(path, columns={"viewer": ""}).recordings == ("heads",)


def test_weaker_signs_of_several_users_warn_and_a_handover_is_none(write):
    one_after_another = [(step / 10, step // 10, 5) for step in range(20)]
    for rows, title in ((one_after_another, "imsi"), (TAKING_TURNS, "link_id")):
        with pytest.warns(TraceWarning, match=f"one recording: '{title}' has 2 values"):
            read_channel_traces(write(table(rows, f"time_s,{title},snr_db")))
    read_channel_traces(write(table(one_after_another, "time_s,cellId,snr_db")))
    read_channel_traces(write(table([(s, s, 5) for s in range(9)], "time_s,packet_id,snr_db")))


def test_repeated_times_are_averaged_once_the_user_says_that_there_is_one_viewer(write):
    path = write(table([(step // 2, 4 * (step % 2)) for step in range(8)], "time_s,snr_db"))
    with pytest.raises(ValueError, match='--column viewer=""'):
        read_channel_traces(path)
    assert (read_channel_traces(path, columns={"viewer": ""}).level_db == 2).all()


@pytest.mark.parametrize(
    "pair",
    [
        ("29 Feb 2024 23:59:59", "1 Mar 2024 00:00:01"),
        ("29-FEB-2024 23:59:59.5", "01-MAR-2024 00:00:01.5"),
        ('"February 29, 2024 11:59:59 PM"', '"March 1, 2024 12:00:01 AM"'),
        ("Thu Feb 29 23:59:59 2024", "Fri Mar  1 00:00:01 2024"),
        ("29 Feb 2024 23:59:59 GMT", "1 Mar 2024 01:00:01 +0100"),
        ("29.02.2024 23:59:59", "01.03.2024 00:00:01"),
        ("2/29/2024 11:59:59 PM", "3/1/2024 12:00:01 AM"),
        ("03/03/2024 11:59:59", "03/03/2024 12:00:01"),
        ("2024-03-01 11:59:59 AM", "2024-03-01 12:00:01 PM"),
        ("11:59:59 AM", "12:00:01 PM"),
    ],
    ids=lambda pair: pair[0],
)
def test_a_date_that_has_one_meaning_is_read(write, pair):
    path = write(table(zip(pair, (0, 20), strict=True), "time,snr_db"))
    np.testing.assert_allclose(read_channel_traces(path).level_db[:, 0], np.arange(21), atol=1e-9)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("04/03/2024 12:00:00,2\n05/03/2024 12:00:00", "the day or the month first"),
        ("12:30", "hh:mm or as mm:ss"),
        ("4 Mrz 2024 12:00:00", "no date or time in a known form"),
        ("31/31/2024 12:00:00", "no date or time in a known form"),
    ],
)
def test_any_other_date_is_refused_for_its_real_cause(write, cell, cause):
    with pytest.raises(ValueError, match=f"line 2: .*{cause}"):
        read_channel_traces(write(f"time,snr_db\n{cell},3\n"))


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.npy", np.save, "NumPy file.*np.savetxt.*view_model="),
        ("a.npz", np.savez, "NumPy file"),
        ("a.mat", lambda file, a: savemat(file, {"a": a}), "MATLAB file.*writetable"),
        ("a.mat", lambda file, a: savemat(file, {"a": a}, format="4"), "MATLAB file"),
    ],
)
def test_a_file_of_arrays_is_named_for_what_it_is(write, name, save, message):
    save(buffer := io.BytesIO(), np.ones((9, 3)))
    path = write(buffer.getvalue(), name)
    for place in (path, path.parent):
        with pytest.raises(ValueError, match=message):
            read_head_traces(place)


def test_the_advice_for_numpy_files_works(tmp_path):
    rows = [(t, NAMES.index(v), y, p) for t, v, y, p in ROWS]
    path = tmp_path / "heads.csv"
    np.savetxt(path, rows, delimiter=",", header="time_s,viewer,yaw_deg,pitch_deg")
    assert_known_motion(read_head_traces(path))
