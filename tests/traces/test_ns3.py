"""Logs with the headers that ns-3's modules write."""

import numpy as np
import pytest

from tilemcast_env.traces import TraceWarning, read_channel_traces
from traces.samples import SAVED_AS, STRICT, table

pytestmark = STRICT
# The header, and a row for the time t, the user u, and an SINR in dB or linear.
LOGS = {
    "lte downlink": ("% time,cellId,IMSI,RNTI,rsrp,sinr", "{t},1,{u},0,1e-1{u},{linear}"),
    "lte carriers": (
        "% time,cellId,IMSI,RNTI,rsrp,sinr,ComponentCarrierId",
        "{t},1,{u},7,1e-1{u},{linear},0",
    ),
    "lte reordered": ("sinr,RNTI,IMSI,cellId,% time", "{linear},0,{u},1,{t}"),
    "lte uplink": ("% time,cellId,IMSI,RNTI,sinrLinear", "{t},1,{u},7,{linear}"),
    "lte without imsi": ("% time,cellId,IMSI,RNTI,sinrLinear", "{t},1,0,{u},{linear}"),
    "lte as floats": ("% time,cellId,IMSI,RNTI,sinrLinear", "{t},1.0,0.0,{u}.0,{linear}"),
    "nr": ("Time,CellId,RNTI,BWPId,SINR(dB)", "{t},{u},1,{u},{db}"),
    "nr packets": (
        "Time,direction,frame,cellId,bwpId,rnti,tbSize,SINR(dB),CQI",
        "{t},DL,3,1,0,{u},99,{db},5\n{t},UL,3,1,0,{u},99,-7,5",
    ),
    "mmwave": (
        "DL/UL,time,frame,symbol#,cellId,rnti,ccId,SINR(dB),corrupt",
        "DL,{t},3,4,1,{u},0,{db},0\nUL,{t},3,4,1,{u},0,-7,0",
    ),
    "older mmwave": (
        ",time,frame,symbol#,cellId,rnti,ccId,SINR(dB),corrupt,TBler",
        "DL,{t},3,4,1,{u},0,{db}, ,0,0.1\nUL,{t},3,4,1,{u},0,-7, ,0,0.1",
    ),
}
EXPECTED_DB = [[10, 20], [11, 21], [12, 22]]


def log(kind):
    """Steps of half a millisecond. The SINR is 10 x user + 10 x time, in dB."""
    header, row = LOGS[kind]
    samples = [
        (step / 2000, user, 10 * user + step / 200) for step in range(401) for user in (1, 2)
    ]
    rows = [row.format(t=t, u=u, db=db, linear=10 ** (db / 10)) for t, u, db in samples]
    return "\n".join([header, *rows, ""])


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("kind", LOGS)
def test_each_user_is_one_recording_in_db(write, kind, way):
    channels = read_channel_traces(write(SAVED_AS[way](log(kind)), "log.txt"))
    assert (channels.format, channels.reading, channels.sample_rate_hz) == ("ns3", "snr", 2000)
    np.testing.assert_allclose(channels.level_db, EXPECTED_DB, atol=1e-9)


def test_users_are_named_by_imsi_or_else_by_cell_and_rnti(write):
    assert read_channel_traces(write(log("lte uplink"))).recordings == ("1", "2")
    assert read_channel_traces(write(log("nr"))).recordings == ("cell 1 RNTI 1", "cell 2 RNTI 1")
    assert read_channel_traces(write(log("nr")), columns={"viewer": 2}).recordings == ("1", "2")


def test_the_lte_modules_rsrp_is_in_watts(write):
    channels = read_channel_traces(write(log("lte downlink")), reading="rsrp")
    np.testing.assert_allclose(channels.level_db[0], [-80, -90])


def test_users_that_have_not_attached_are_no_recording(write):
    text = log("nr").replace("\n", "\n0,1,0,0,-5\n0,1,0,0,-9\n", 1)
    np.testing.assert_allclose(read_channel_traces(write(text)).level_db, EXPECTED_DB)
    with pytest.raises(ValueError, match="no user has attached"):
        read_channel_traces(write(table([(0, 1, 0, 0, 5), (0, 1, 0, 0, 9)], LOGS["nr"][0])))


def test_streams_of_one_time_are_averaged_and_said(write):
    rows = [(0, 1, 1, 0, stream, 4 * stream) for stream in (0, 1)]
    channels = read_channel_traces(write(table(rows, "Time,CellId,RNTI,BWPId,StreamId,SINR(dB)")))
    assert channels.level_db.tolist() == [[2]]
    assert "several rows for many times" in " ".join(channels.notes)


def test_carriers_are_not_mixed(write):
    text = log("nr") + "0.1,1,1,10,-30\n"
    with pytest.warns(TraceWarning, match="several carriers"):
        np.testing.assert_allclose(read_channel_traces(write(text)).level_db, EXPECTED_DB)


def test_an_lte_log_that_was_converted_to_db_is_not_converted_again(write):
    path = write(table([(0, 1, 1, 1, -3), (0.1, 1, 1, 1, 9)], "% time,cellId,IMSI,RNTI,sinr"))
    with pytest.warns(TraceWarning, match="negative values"):
        assert read_channel_traces(path).level_db.tolist() == [[-3], [9]]
    assert read_channel_traces(path, columns={"snr_db": "sinr"}).level_db.tolist() == [[-3], [9]]


def test_the_logs_of_one_simulation_need_a_choice(write, tmp_path):
    write(log("lte downlink"), "DlRsrpSinrStats.txt")
    write(log("lte uplink"), "UlSinrStats.txt")
    with pytest.raises(ValueError, match=r"several kinds of ns-3 log.*name one file"):
        read_channel_traces(tmp_path)


def test_ns3_fixes_the_unit_of_time(write):
    with pytest.warns(TraceWarning, match="time_unit is not used"):
        assert len(read_channel_traces(write(log("nr")), time_unit="ms").level_db) == 3
