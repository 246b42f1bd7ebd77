import numpy as np
import pytest

from tilemcast_env.traces import TraceWarning, holds_channels, read_channel_traces
from traces.samples import STRICT, table, ucc5g

pytestmark = STRICT


def levels(title, *values):
    return table(list(enumerate(values)), f"time_s,{title}")


@pytest.mark.parametrize(
    ("title", "values", "reading", "first_db"),
    [
        ("gain", (1e-6, 1e-5), "gain", -60),
        ("gain", (-60, -50), "gain", -60),
        ("Gain (dB)", (3, 13), "gain", 3),
        ("gain_linear", (10, 100), "gain", 10),
        ("SNR", (5, 15), "snr", 5),
        ("sinr_linear", (3.162278, 31.62278), "snr", 5),
        ("RSRP [dBm]", (-103, -93), "rsrp", -103),
        ("rsrp_w", (5.011872e-14, 5.011872e-13), "rsrp", -103),
    ],
)
def test_every_reading_is_interpolated_in_db(write, title, values, reading, first_db):
    channels = read_channel_traces(write(levels(title, *values)))
    assert (channels.reading, channels.format, channels.sample_rate_hz) == (reading, "table", 1)
    np.testing.assert_allclose(channels.level_db[:, 0], first_db + np.arange(11), atol=1e-6)


def test_a_channel_table_gets_the_care_of_a_head_table(write):
    text = "Messung\r\nUE;SNR (dB);Time (ms)\r\nZoë;2,5;100\r\nAl;7;0\r\nZoë;1,5;0\r\nAl;8;100\r\n"
    channels = read_channel_traces(write(text.encode("utf-16")))
    assert channels.recordings == ("Al", "Zoë")
    assert channels.level_db.tolist() == [[7, 1.5], [8, 2.5]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (levels("gain", 3, 13), {}, "line 1: .*gain_linear or gain_db"),
        (levels("snr_db", 3, 13), {"reading": "rsrp"}, "no rsrp column.*--channel-reading snr"),
        (levels("cqi", 3, 13), {}, "line 1: the header has no gain/snr/rsrp"),
        (levels("rsrp", 40, 41), {}, "no usable rsrp"),
        (ucc5g(snr="---"), {}, "no usable snr: heads.*--channel-reading"),
    ],
)
def test_a_bad_table_is_refused(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        read_channel_traces(write(text), **options)


@pytest.mark.parametrize("bad", [0, -1e-6, "nan", ""])
def test_a_gain_that_is_not_positive_is_dropped_aloud(write, bad):
    with pytest.warns(TraceWarning, match=r"\(line 3\)"):
        channels = read_channel_traces(write(levels("gain_linear", 1e-6, bad, 1e-4)), frame_s=1)
    np.testing.assert_allclose(channels.level_db[:, 0], [-60, -50, -40])


def test_ucc_bridges_fillers_repeats_and_skipped_seconds_without_a_warning(write):
    text = ucc5g((4, 6, "-", 9, 14), (-103, -103, -200, -99, -94), seconds=(10, 10, 11, 14, 19))
    snr, rsrp = (read_channel_traces(write(text), reading=r, frame_s=1) for r in (None, "rsrp"))
    assert (snr.format, snr.reading) == ("ucc5g", "snr")
    np.testing.assert_allclose(snr.level_db[:, 0], 5 + np.arange(10))
    np.testing.assert_allclose(rsrp.level_db[:, 0], -103 + np.arange(10))


def test_ucc_does_not_invent_a_stretch_without_snr(write):
    text = ucc5g((1, 1, *"-" * 6, 9, 9), [-99] * 10, range(10))
    with pytest.warns(TraceWarning, match="from 1 to 8 s"):
        channels = read_channel_traces(write(text), frame_s=1)
    assert channels.recorded[:, 0].tolist() == [True] * 2 + [False] * 6 + [True] * 2


def test_ucc_names_a_recording_without_the_reading(write, tmp_path):
    write(ucc5g(), "Static/B_2020.02.14_13.21.26.csv")
    write(ucc5g(snr="---", seconds=(30, 31, 32)), "Driving/B_2019.12.16_11.49.59.csv")
    write(b"\0\0\0\x01Bud1", "Driving/.DS_Store")
    with pytest.warns(TraceWarning, match=r"no usable snr: B_2019\.12\.16_11\.49\.59"):
        assert read_channel_traces(tmp_path).recordings == ("B_2020.02.14_13.21.26",)
    assert read_channel_traces(tmp_path, reading="rsrp").recorded.tolist() == [[True, True]] * 21


def test_files_with_different_readings_are_not_mixed(write, tmp_path):
    write(levels("snr_db", 3, 4), "a.csv")
    write(levels("rsrp_dbm", -99, -98), "b.csv")
    with pytest.raises(ValueError, match=r"b\.csv, line 1: there is no snr column"):
        read_channel_traces(tmp_path)


def test_channels_are_told_from_head_motion(write):
    assert holds_channels(write(ucc5g()).parent)
    assert not holds_channels(write(table()))
