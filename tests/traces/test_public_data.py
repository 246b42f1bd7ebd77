"""Samples of the real data sets: worked values, and viewers that appear in two formats."""

import functools

import numpy as np
import pytest

from tilemcast_env.traces import TraceWarning, read_channel_traces, read_head_traces
from traces.samples import STRICT

pytestmark = STRICT
read = functools.cache(read_head_traces)


@pytest.mark.parametrize(
    ("format", "video", "shape"),
    [
        ("aggregated", 63, (600, 20)),
        ("aggregated", 5, (690, 20)),
        ("nasrabadi", None, (601, 12)),
        ("avtrack360", None, (301, 16)),
        ("corbillon", None, (700, 8)),
        ("jin2022_mansy", None, (600, 12)),
    ],
)
def test_each_folder_is_read_without_a_warning(public_data, format, video, shape):
    heads = read(public_data / format, video=video)
    assert (heads.format, heads.yaw_deg.shape) == (format, shape)


@pytest.mark.parametrize(
    ("pattern", "worked"),
    [
        ("63.txt", [(0, -1.146, 12.911), (10, 55.105, 8.594), (30, -167.304, 10.313)]),
        ("0EUCC2_4.csv", [(0, -1.434, 11.908), (10.01, 54.684, 8.417), (30.007, -167.511, 10.213)]),
        ("avtrack360/2.json", [(0.245, 0, 8), (10.388, -68, 6), (20.452, 23, 15)]),
        (
            "uid-41345251*/*/*/*.txt",
            [(0.028867, 30.196, -18.994), (26.855379, 75.886, -6.638), (52.423997, -76, 19.372)],
        ),
        (
            "jin2022_mansy/*/user1.csv",
            [(0, 79.408, -15.515), (9.99783, 87.04, -17.19), (29.99349, 45.067, 2.962)],
        ),
    ],
)
def test_worked_values(public_data, pattern, worked):
    [path] = public_data.rglob(pattern)
    for time_s, *angles_deg in worked:
        # With the sample's time as the step, frame 1 is that very sample.
        heads, frame = read_head_traces(path, frame_s=time_s or 0.1), int(time_s > 0)
        found = [heads.yaw_deg[frame, 0], heads.pitch_deg[frame, 0]]
        assert found == pytest.approx(angles_deg, abs=5e-4)


@pytest.mark.parametrize(
    ("video", "format", "pairs"),
    [
        (63, "nasrabadi", [(viewer, viewer) for viewer in range(12)]),
        (5, "corbillon", [(13, 0), (16, 1), (17, 2)]),
    ],
)
def test_viewers_in_two_formats_agree(public_data, video, format, pairs):
    ours = read(public_data / "aggregated", video=video)
    theirs = read(public_data / format, video=None)
    for one, other in pairs:
        frames = min(ours.recorded[:, one].sum(), theirs.recorded[:, other].sum())
        yaw = (ours.yaw_deg[:frames, one] - theirs.yaw_deg[:frames, other] + 180) % 360 - 180
        pitch = ours.pitch_deg[:frames, one] - theirs.pitch_deg[:frames, other]
        assert frames >= 590
        assert np.median(np.hypot(yaw, pitch)) < 1


def test_ucc_worked_values(public_data):
    with pytest.warns(TraceWarning, match=r"no usable snr: B_2019\.12\.16_11\.49\.59$"):
        snr = read_channel_traces(public_data / "channel_ucc5g")
    rsrp = read_channel_traces(public_data / "channel_ucc5g", reading="rsrp")
    assert (len(snr.recordings), len(rsrp.recordings)) == (3, 4)
    assert 10 ** (snr.level_db[0, -1] / 10) == pytest.approx(3.162, abs=5e-4)
    assert 10 ** (rsrp.level_db[0, -1] / 10 - 3) == pytest.approx(5.01e-14, abs=5e-17)
    assert rsrp.level_db.min() > -140


@pytest.fixture
def field(public_data):
    """Samples of what users bring, which lie beside those of the data sets."""
    if not (public_data.parent / "field").is_dir():
        pytest.skip("there is no folder named field beside TILEMCAST_DATA")
    return public_data.parent / "field"


NTHU = {"columns": {"yaw_deg": "cal. yaw", "pitch_deg": "cal. pitch"}, "sample_rate_hz": 30}
FULL_TURN = {"angle_unit": "rad", "pitch_positive": "down"}


@pytest.mark.parametrize(
    ("path", "options", "viewers", "frame", "angles_deg"),
    [
        ("radians/full_turn.csv", FULL_TURN, 1, 0, (90, 10)),
        ("radians/full_turn.csv", FULL_TURN, 1, 1, (-180, -10)),
        ("e3po", {}, 1, 0, (-178.06, -0.14)),
        ("e3po", {}, 1, 10, (-178.06, -8.00)),
        ("aggregated_tree", {"video": 63}, 2, 0, (-1.146, 12.911)),
        ("mansy_tree/viewports", {"video": 1}, 2, 0, (79.408, -15.515)),
        ("unity/calib_unity.csv", {"axes": "unity"}, 1, 0, (-0.001, 0.376)),
        ("sabre360/pose_trace.json", {"axes": "unity"}, 1, 0, (-5.581, -48.052)),
        ("nthu", NTHU, 1, 1, (-1.532, -0.949)),
    ],
)
def test_head_motion_that_users_bring(field, path, options, viewers, frame, angles_deg):
    heads = read_head_traces(field / path, **options)
    assert len(heads.viewers) == viewers
    found = (heads.yaw_deg[frame, 0], heads.pitch_deg[frame, 0])
    assert found == pytest.approx(angles_deg, abs=5e-3)


@pytest.mark.parametrize(
    ("path", "columns", "recordings", "name", "first_db"),
    [
        ("ns3/two_users.txt", {}, 2, "1", 20),
        ("ns3/two_users.txt", {}, 2, "2", 0),
        ("ns3/UlSinrStats.txt", {}, 10, "4", 6.575),
        ("ns3/DlRsrpSinrStats.txt", {}, 10, "1", 12.385),
        ("ns3/DlRsrpSinrStats_one_ue.txt", {}, 1, "1", 12.385),
        ("sigcomm21", {"snr": "nr_ssSinr"}, 1, "S20UPM-run151", 13),
    ],
)
def test_channels_that_users_bring(field, path, columns, recordings, name, first_db):
    channels = read_channel_traces(field / path, columns=columns)
    assert len(channels.recordings) == recordings
    assert channels.level_db[0, channels.recordings.index(name)] == pytest.approx(
        first_db, abs=5e-4
    )
