"""Made-up files in the layouts of public logs that invite a wrong reading, and their kin."""

import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import ENERGY
from tilemcast_env.traces import TraceWarning, holds_channels, read_channel_traces, read_head_traces
from traces.samples import HEADER, ROWS, STRICT, assert_known_motion, lines, table
from traces.test_command import run

pytestmark = STRICT
K = np.arange(21)


def parted_by(delimiter):
    return lambda text: text if text.startswith("{") else re.sub(", ?|\t", delimiter, text)


def with_decimal_commas(text):
    if text.startswith("{"):
        return text
    return re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d._])", r"\1,\2", parted_by(";")(text))


WAYS = {
    "as it is": str,
    "utf-8 mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: parted_by("\t")(text).replace("\n", "\r\n").encode("utf-16"),
    "old mac commas": lambda text: parted_by(",")(text).replace("\n", "\r"),
    "bars": parted_by("|"),
    "decimal commas": lambda text: with_decimal_commas(text).encode("cp1252"),
}


@pytest.fixture(params=WAYS)
def sample(request, write):
    """A made-up file, perhaps changed, and saved in one of the ways."""

    def sample(name, change=str):
        text = (Path(__file__).parent / "made_up" / name).read_text(encoding="utf-8")
        return write(WAYS[request.param](change(text)), name)

    return sample


def notes(traces):
    return "\n".join(traces.notes)


def refusal(path, *flags):
    with pytest.raises(ValueError, match=re.escape(path.name)) as caught:
        run(path, *flags)
    return str(caught.value).replace(str(path), "")


def test_a_log_of_the_uplink_alone_says_so(sample):
    channels = read_channel_traces(sample("ns3_uplink_only.txt"))
    assert "uplink rows" in notes(channels)
    assert channels.recordings == ("cell 7 RNTI 1", "cell 7 RNTI 2")
    assert_allclose(channels.level_db, np.column_stack([10 + K, -2 - K / 2])[:11])


@pytest.mark.parametrize("word", ["ul", "Uplink", "UP_LINK", "U", "up", "DL"])
def test_the_uplink_has_many_spellings(write, word):
    text = table([(0, word, 1, 1, 5)], "Time,direction,cellId,rnti,SINR(dB)")
    assert ("uplink" in notes(read_channel_traces(write(text)))) == (word != "DL")


def test_any_table_keeps_the_directions_apart(write):
    rows = [(t, *row) for t in (0, 0.1) for row in (("Downlink", 9), ("Uplink", -3))]
    channels = read_channel_traces(write(table(rows, "time_s,link,snr_db")))
    assert (channels.level_db.tolist(), channels.notes) == (
        [[9], [9]],
        ("only the downlink's rows are used",),
    )
    walk = table([(0, "up", 1), (0.1, "down", 2)], "time_s,direction,snr_db")
    assert read_channel_traces(write(walk)).level_db.tolist() == [[1], [2]]
    named = read_channel_traces(write("time_s,ulSinr\n0,1\n"), columns={"snr_db": "ulSinr"})
    assert "uplink" in notes(named)


def test_rows_of_an_unattached_phone_are_dropped(sample):
    path, options = sample("unattached_zeros.csv"), {"columns": {"snr_db": "dl_snr"}}
    channels = read_channel_traces(path, time_unit="ms", frame_s=0.25, **options)
    assert channels.level_db[:, 0].tolist() == [12, 14, 16, 18, 14, 10, 6, 3, 0, 9, 15]
    assert re.search(r"'is_attached' marks.*lines 2, 3, 4 and 3 more", notes(channels))
    assert "columns not used: 'rsrp'\n" in notes(channels)
    assert len(read_channel_traces(path, time_unit="ms", **options).level_db) == 26


def flagged(title, on, off, filler=7):
    rows = [(k / 10, *((filler, off) if 5 <= k < 8 else (10 + k, on))) for k in K]
    return table(rows, f"time_s,snr_db,{title}")


@pytest.mark.parametrize(
    "flag",
    [
        ("valid", "TRUE", "FALSE"),
        ("isConnected", "yes", "no"),
        ("sinr_valid", 1, 0),
        ("in_sync", 1, 0),
        ("detached", 0, 1),
        ("Status", "OK", "No service"),
    ],
    ids=str,
)
def test_other_flags_disown_rows_too(write, flag):
    assert_allclose(read_channel_traces(write(flagged(*flag))).level_db[:, 0], 10 + K)


def test_a_flag_in_json_is_a_boolean(write):
    records = [{"t": k / 10, "snr_db": k if k != 3 else 0, "attached": k != 3} for k in range(21)]
    assert_allclose(read_channel_traces(write(json.dumps(records))).level_db[:, 0], K)


def test_a_name_that_starts_like_a_comment_is_a_name(write):
    path = write("viewer,yaw_deg,pitch_deg\n#1,-9,0\n#1,-8,0\n")
    assert read_head_traces(path, sample_rate_hz=10).yaw_deg.tolist() == [[-9], [-8]]


def test_lost_tracking_is_dropped_without_shifting_counted_rows(write):
    rows = [(y, p, "ok") for _, _, y, p in ROWS[:21]]
    rows[3] = (0, 0, "NotTracked")
    path = write(table(rows, "yaw_deg,pitch_deg,trackingState"))
    assert_known_motion(read_head_traces(path, sample_rate_hz=10), (0,))


@pytest.mark.parametrize("title", ["gps_valid", "left_eye_tracked", "status", "rsrp_valid"])
def test_a_flag_about_something_else_changes_nothing(write, title):
    text = table([(k / 10, 10 + k, k % 2) for k in K], f"time_s,snr_db,{title}")
    assert_allclose(read_channel_traces(write(text)).level_db[:, 0], 10 + K)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (flagged("rsrp", -80, 0), "'rsrp' is off or missing hold the same value"),
        (flagged("rsrp", -80, -200), "'rsrp' is off"),
        (flagged("rrc_connected", 1, 0), "'rrc_connected' is off"),
        (flagged("state", "CONNECTED", "IDLE"), "'state' is off"),
        (flagged("valid", 0, 0), "every row"),
        (flagged("cqi", 1, 1, filler=0), "exactly 0, .*lines 7, 8, 9"),
        (flagged("cqi", 1, 1, filler=99), "exactly 99"),
        (table([(k, -140) for k in K], "time_s,rsrp_dbm"), "never changes from -140"),
        (table([(k, u, k * u + 3) for k in K for u in (0, 1)], "time_s,ue,snr_db"), "from 3.*: 0$"),
        (table([(k / 10, "a", 0, 0) for k in K]), "direction never changes"),
        (table([(t, v, *((0, 0) if t < 0.3 else r)) for t, v, *r in ROWS]), "exactly 0, 0"),
    ],
    ids=lambda value: value[:24],
)
def test_a_likely_placeholder_warns(write, text, doubt):
    with pytest.warns(TraceWarning, match=doubt):
        (read_head_traces if "yaw" in text else read_channel_traces)(write(text))


def test_static_channels_and_true_zeros_do_not_warn(write):
    read_channel_traces(
        write(table([(k, u, 9 * u) for k in K for u in (0, 1)], "time_s,ue,snr_db"))
    )
    read_channel_traces(write(table([(k, 1, 1, 9) for k in K], "Time,CellId,RNTI,SINR(dB)")))
    read_channel_traces(write(table([(k, k % 5) for k in K], "time_s,snr_db")))


def test_a_reading_that_never_changes_warns(sample):
    path = sample("constant_snr.txt")
    with pytest.warns(TraceWarning, match="'SNR' never changes from 0, so it may not have been"):
        read_channel_traces(path)
    channels = read_channel_traces(path, columns={"rsrp_dbm": "Level"}, frame_s=1)
    assert_allclose(channels.level_db[:, 0], -100 + K)


@pytest.mark.parametrize("change", [str, lambda text: text.replace("-", "")], ids=["-", "+"])
def test_a_path_loss_is_offered_as_a_gain(sample, change):
    path = sample("ns3_pathloss.txt", change)
    assert '--column gain_db="pathLoss(dB)"' in refusal(path)
    assert "yaw" not in refusal(path)
    channels = read_channel_traces(path, columns={"gain_db": "pathLoss(dB)", "viewer": "IMSI"})
    assert_allclose(channels.level_db, np.column_stack([-70 - K / 2, -95 + K])[:11])


def test_readings_with_a_prefix_are_offered(sample):
    path = sample("prefixed_rsrp.csv")
    message = refusal(path)
    assert re.search('no time or .*rsrp_dbm="5G_RSRP".*rsrp_dbm="4G_RSRP".*time_s=', message)
    assert "yaw" not in message
    channels = read_channel_traces(path, columns={"time": "td", "rsrp_dbm": "5G_RSRP"})
    assert_allclose(channels.level_db[:, 0], -105 + K / 2)


@pytest.mark.parametrize("title", ["nr_ssSinr", "RSSI", "RxPower(dBm)", "CQI", "snr_db"])
def test_a_channel_file_gets_no_advice_about_heads(write, title):
    path = write(f"stamp,elevation,{title}\n0,120,5\n")
    assert holds_channels(path)
    assert holds_channels(path.parent)
    with pytest.raises(ValueError, match=r"channel log; give it as channel_traces=[^;]*$"):
        read_head_traces(path)


def test_a_head_log_that_also_has_a_signal_level_is_about_heads(write):
    assert "yaw_deg" in refusal(write("stamp,yaw,pitch,wifi_rssi\n0,10,5,-60\n"))
    assert "yaw_deg" in refusal(write("stamp,rotation_gain,a,b\n0,1.2,5,6\n"))


def test_the_header_is_found_below_a_comment(sample):
    heads = read_head_traces(sample("comment_above_header.csv"), axes="openxr")
    assert_allclose(heads.yaw_deg[:, 0], 3 * K, atol=1e-3)
    assert_allclose(heads.pitch_deg, 10, atol=1e-3)
    message = refusal(sample("comment_above_header.csv", lambda text: text.replace("Orient", "O")))
    assert re.match(r", line 2: .*'UnixTime\(ms\)', .*'OX'", message)


@pytest.mark.parametrize("mark", ["#", "##", "%", "//", ";", "--", "!", "/*", "REM"])
def test_a_comment_is_the_header_only_if_there_is_no_other(write, mark):
    comment, body = f"{mark} time_s,viewer,pitch_deg,yaw_deg\n{mark} rate 10 10\n", lines(ROWS)
    assert_known_motion(read_head_traces(write(comment + table())))
    assert_known_motion(read_head_traces(write(f"{HEADER}\n{comment}{body}")))
    assert re.match(", line 3: .*are 'a', 'b', 'c'", refusal(write(f"{comment}a,b,c,d\n{body}")))
    assert_known_motion(read_head_traces(write(f"{mark} {table()}".replace(",", " "))))


def test_a_sample_rate_outranks_the_time_of_day(write):
    rows = [(round(30 * t), 1.7e12, *rest) for t, *rest in ROWS]
    path = write(table(rows, "frame,UnixTime(ms),viewer,yaw_deg,pitch_deg"))
    assert_known_motion(read_head_traces(path, sample_rate_hz=30))


@pytest.mark.parametrize("start", ["63120000", "13300000"], ids=[".NET", "FILETIME"])
def test_dates_in_ticks_are_read(sample, start):
    path = sample("ticks_100ns.csv", lambda text: text.replace("63120000", start))
    for options in ({}, {"time_unit": "100ns"}, {"sample_rate_hz": 1e7}):
        heads = read_head_traces(path, axes="unity", **options)
        assert_allclose(heads.yaw_deg[:, 0], 2 * K, atol=1e-3)
        assert_allclose(heads.pitch_deg, -5, atol=1e-3)
    heads = read_head_traces(path, axes="unity")
    assert (heads.sample_rate_hz, "ticks of 100 ns" in notes(heads)) == (20, True)
    for unit in ("us", "ns"):
        with pytest.warns(TraceWarning, match="ticks; see time_unit=.100ns"):
            read_head_traces(path, axes="unity", time_unit=unit)


def timed(step, start=0, title="time"):
    rows = [(start + round(10 * t) * step, *rest) for t, *rest in ROWS]
    return table(rows, HEADER.replace("time_s", title))


def test_ticks_from_zero_need_their_unit(write):
    assert "--time-unit 100ns" in refusal(write(timed(10**6)))
    assert_known_motion(read_head_traces(write(timed(10**6)), time_unit="100ns"))
    assert_known_motion(read_head_traces(write(timed(10**6, title="time (100 ns)"))))


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (timed(0.1), "ms"),
        (timed(100, title="time_us"), None),
        (timed(1e-4), "s"),
        (timed(1), "ms"),
        (timed(10, start=1_700_000_000_000), "s"),
        (timed(100), "s"),
    ],
    ids=["fast", "fast by title", "fast in s", "brief", "dated", "slow"],
)
def test_an_absurd_sample_rate_questions_the_unit(write, text, unit):
    with pytest.warns(TraceWarning, match="time unit.* right?"):
        read_head_traces(write(text), time_unit=unit)


def test_a_unit_that_is_given_twice_or_is_plausible_stands(write):
    read_head_traces(write(timed(100, title="time_us")), time_unit="us")
    assert_known_motion(read_head_traces(write(timed(10**5, start=2 * 10**9)), time_unit="us"))


@pytest.mark.parametrize("indent", [None, 40])
def test_nested_records_are_refused_by_name(sample, indent):
    path = sample("nested_records.json", lambda text: json.dumps(json.loads(text), indent=indent))
    assert re.search("'ID_Pitch_Yaw' are nested in other records.*flat table", refusal(path))


SAMPLES = [{"t": k / 10, "snr_db": k} for k in range(2000)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"ana": {"walk": SAMPLES[:9]}}),
        json.dumps([{"user": "ana", "log": SAMPLES[:3]}]),
        json.dumps([SAMPLES[:9]] * 2),
        "\n".join([json.dumps({"user": "ana", "log": SAMPLES})] * 2),
    ],
    ids=["objects", "short", "lists", "long lines"],
)
def test_other_nestings_are_refused_alike(write, text):
    assert re.search("nested in other records.*flat table", refusal(write(text, "log.json")))


def test_a_sample_that_holds_a_short_list_is_not_called_nested(write):
    text = json.dumps([{"stamp": 0, "yaw": 9, "pitch": 1, "hands": [{"open": 1}]}])
    assert "no time column" in refusal(write(text))


def test_an_omnet_file_is_named(sample):
    path = sample("omnet_vectors.vec")
    for message in (refusal(path), refusal(path.parent)):
        assert re.search(r"OMNeT\+\+ vector.*for each user.*time_s,viewer,snr_db$", message)


def test_a_loss_under_no_telling_title_is_questioned(write):
    path, columns = write("0.0,94.3\n0.1,92.7\n0.2,96.8\n"), {"time_s": "1", "gain_db": "2"}
    with pytest.warns(TraceWarning, match="more power arrived than was sent"):
        read_channel_traces(path, columns=columns)
    path = write("0.0,-94.3\n0.1,-92.7\n0.2,-96.8\n")
    assert "more power" not in notes(read_channel_traces(path, columns=columns))


def test_an_env_says_that_a_file_is_named_for_the_uplink(write):
    path = write("time_s,snr_db\n0,9\n0.1,11\n0.2,8\n", "ul_snr.csv")
    with pytest.warns(UserWarning, match="is of the uplink"):
        gym.make(ENERGY, channel_traces=path, viewers=1, frames=2)


def test_rounding_does_not_hide_a_pitch_that_runs_to_360(sample):
    path = sample("unity_tiny_negative.csv")
    assert "--pitch-positive down" in refusal(path)
    heads = read_head_traces(path, pitch_positive="down")
    assert_allclose(heads.yaw_deg[:, 0], -10 + 2 * K, atol=0.01)
    assert_allclose(heads.pitch_deg[:, 0], 10 - K, atol=0.01)


def nodding(pitches_deg):
    return table(zip(K / 10, 3 * K, pitches_deg, strict=True), "time_s,yaw_deg,pitch_deg")


def test_each_file_of_a_folder_has_its_own_range_of_pitch(write):
    write(nodding(K - 10), "a.csv")
    path = write(nodding((K - 10) % 360), "b.csv")
    with pytest.raises(ValueError, match=r"b\.csv, line 2: .*runs from 0 to 360"):
        read_head_traces(path.parent)
    heads = read_head_traces(path.parent, pitch_positive="down")
    assert_allclose(heads.pitch_deg.T, [10 - K] * 2, atol=1e-9)


def test_an_error_about_a_folder_names_the_file_at_fault(write):
    write(nodding((K - 10) % 360), "a.csv")
    write(nodding([*K[:-1], 999]), "b.csv")
    path = write(nodding(K + 100), "c.csv")
    with pytest.raises(ValueError, match=r"c\.csv, line 2: .*here 100 .*beyond a pole"):
        read_head_traces(path.parent, pitch_positive="down")


IDLE = {"time_unit": "ms", "columns": {"snr_db": "ul_sinr"}, "frame_s": 0.25}


@pytest.mark.parametrize("title", ["ul_n_samples", "UL sample count", "ulNofMeasurements"])
def test_rows_that_count_no_samples_are_dropped(sample, title):
    path = sample("idle_zeros.csv", lambda text: text.replace("ul_n_samples", title))
    channels = read_channel_traces(path, **IDLE)
    readings_db = np.interp(K[:13], [0, 1, 3, 6, 7, 9, 10, 12], [12, 14, 8, 11, 2.5, 6, 9, 13])
    assert_allclose(channels.level_db[:, 0], readings_db)
    assert re.search(f"'{title}' marks.*lines 4, 6, 7 and 2 more", notes(channels))


@pytest.mark.parametrize("title", ["samples", "n_reports", "pusch_count"])
def test_a_count_that_may_be_of_something_else_is_named(sample, title):
    path = sample("idle_zeros.csv", lambda text: text.replace("ul_n_samples", title))
    with pytest.warns(TraceWarning, match=f"in which '{title}' is off"):
        read_channel_traces(path, **IDLE)


def test_the_other_links_count_drops_nothing(write):
    text = table([(k / 10, k % 2, 10 + k % 3) for k in K], "time_s,dl_n_samples,ul_sinr")
    channels = read_channel_traces(write(text), columns=IDLE["columns"])
    assert_allclose(channels.level_db[:, 0], 10 + K % 3)


def with_whole_rows(text):
    return re.sub(r"(?m)^([^t5].*?,-110),.*$", r"\1" + ",21,-111" * 5, text)


@pytest.mark.parametrize("change", [str, lambda text: text.replace(",\n", "\n"), with_whole_rows])
def test_rows_may_end_after_the_used_cells(sample, change):
    channels = read_channel_traces(sample("short_rows.csv", change), frame_s=1)
    assert_allclose(channels.level_db[:, 0], 5 + K[:11])
    assert "dropped" not in notes(channels)


@pytest.mark.parametrize("rest", ["5,7,-95,1", "5,7,-95,", "5,7,-9", "5"])
def test_a_row_that_stops_in_a_used_cell_is_dropped(sample, rest):
    path = sample("short_rows.csv", lambda text: re.sub(r"(?m)^5,.*", rest, text))
    with pytest.warns(TraceWarning, match=r"rows dropped.*\(line 7\)"):
        assert_allclose(read_channel_traces(path, frame_s=1).level_db[:, 0], 5 + K[:11])


def test_short_rows_get_no_advice_on_decimal_commas(write):
    message = refusal(write("time_s,a,b,snr_db\n0,1\n1,1,2\n2,1\n"))
    assert message.endswith("most rows do not have the 4 cells expected")


@pytest.mark.parametrize("date", ["03/27/24", "27.03.24", "03/04/24", "27-Mar-24", "24-03-27"])
def test_a_year_may_have_two_digits(sample, date):
    path = sample("two_digit_year.csv", lambda text: text.replace("03/27/24", date))
    assert_allclose(read_channel_traces(path, frame_s=1).level_db[:, 0], 5 + K[:11])


def test_day_and_month_must_be_evident_where_the_date_changes(write):
    text = "time,snr_db\n{} 23:59:59,0\n{} 00:00:01,20\n"
    assert "the day or the month first" in refusal(write(text.format("03/04/24", "03/05/24")))
    for dates in (("03/12/24", "03/13/24"), ("27/03/24", "28/03/24"), ("12/31/24", "01/01/25")):
        assert_allclose(
            read_channel_traces(write(text.format(*dates))).level_db[:, 0], K, atol=1e-9
        )


def test_times_of_day_may_run_overnight_or_for_a_whole_day(write):
    for hours in (range(18, 34), range(24)):
        rows = [
            (f"{h % 24}:{m:02}:00", v, h - hours[0]) for v in "ab" for h in hours for m in range(60)
        ]
        channels = read_channel_traces(write(table(rows, "time,viewer,snr_db")), frame_s=3600)
        assert_allclose(channels.level_db.T, [range(len(hours))] * 2)


@pytest.mark.parametrize("in_rows", [",", ", ", " ", "\t", ";"])
@pytest.mark.parametrize("in_header", [",", ", ", " ", "\t", ";"])
def test_the_header_may_have_another_separator_than_the_rows(write, in_header, in_rows):
    made_up = Path(__file__).parent / "made_up" / "spaces_header_comma_rows.txt"
    header, body = made_up.read_text(encoding="utf-8").split("\n", 1)
    heads = read_head_traces(
        write(f"{header.replace(' ', in_header)}\n{body.replace(',', in_rows)}")
    )
    assert_allclose(heads.yaw_deg[:, 0], 100 + 3 * K)
    assert_allclose(heads.pitch_deg[:, 0], K, atol=1e-9)
    assert "columns not used: 'x', 'y', 'z', 'roll_deg'" in heads.notes


@pytest.mark.parametrize("title", ["trial", "session"])
def test_a_second_trial_is_refused_where_it_starts(sample, title):
    path = sample("two_trials.csv", lambda text: text.replace("trial", title))
    assert re.match(", line 22: the time of 'a' starts again", refusal(path))
    heads = read_head_traces(path, columns={"viewer": title}, frame_s=0.05)
    assert_allclose(heads.yaw_deg[:, 0], -60 + K[:20] / 2)
    assert_allclose(heads.yaw_deg[1:, 1], 60 + (K[1:20] - 0.013 / 0.05) / 2)


def test_a_viewer_column_is_not_said_to_be_missing(write):
    text = table([(k / 10, "a", k // 10, k) for k in K], "time_s,viewer,session,snr_db")
    with pytest.warns(TraceWarning, match="'session' has 3 values") as caught:
        read_channel_traces(write(text))
    assert "no column" not in str(caught[0].message)


CLOCKS = {
    "steady": lambda rng, count, trial: np.arange(count) + trial / 2,
    "jittered": lambda rng, count, trial: np.arange(count) + rng.uniform(0, 1.2, count),
    "irregular": lambda rng, count, trial: rng.exponential(size=count).cumsum(),
    "newest first": lambda rng, count, trial: np.arange(count, 0, -1) + trial / 3,
}


@pytest.mark.parametrize("header", ["time_s,a,b,snr_db", "Time,CellId,RNTI,SINR(dB)"])
@pytest.mark.parametrize("counts", [(15, 15), (900, 60), (60, 900), (30,) * 9], ids=str)
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_channel_log_whose_clock_starts_again_is_refused(write, clock, counts, header):
    rng = np.random.default_rng(0)
    times_s = np.concatenate([CLOCKS[clock](rng, n, trial) for trial, n in enumerate(counts)]) / 10
    path = write(table([(t, 1, 1, rng.normal(10, 3)) for t in times_s], header))
    assert re.match(f", line {counts[0] + 2}: .*starts again", refusal(path))


def test_a_clock_that_steps_back_a_little_warns(write):
    times_s = np.r_[0:900, 894.5:1000] / 10
    with pytest.warns(TraceWarning, match=r"steps back.*\(line 902\)"):
        read_channel_traces(write(table([(t, t / 10) for t in times_s], "time_s,snr_db")))


ORDERS = {
    "shuffled": lambda rng, levels: rng.permutation(len(levels)),
    "by level": lambda rng, levels: np.argsort(levels, kind="stable"),
    "in blocks": lambda rng, levels: rng.permutation(np.arange(len(levels)).reshape(6, -1)).ravel(),
    "late": lambda rng, levels: np.argsort(
        np.arange(len(levels)) + rng.exponential(3, len(levels))
    ),
}


@pytest.mark.parametrize("count", [6, 24, 600])
@pytest.mark.parametrize("order", ORDERS)
def test_rows_that_are_only_out_of_order_are_ordinary(write, order, count):
    for rng in map(np.random.default_rng, range(10)):
        levels = rng.integers(10, 15, count)
        rows = [(k / 10, 7, levels[k]) for k in ORDERS[order](rng, levels)]
        channels = read_channel_traces(write(table(rows, "time_s,band,snr_db")))
        assert_allclose(channels.level_db[:, 0], levels)
