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
        ("user1.csv", [(0, 79.408, -15.515), (9.99783, 87.04, -17.19), (29.99349, 45.067, 2.962)]),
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
