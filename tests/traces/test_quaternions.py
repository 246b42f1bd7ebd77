"""Logs of game engines and headsets, as text and as JSON, against SciPy's rotations."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tilemcast_env.traces import TraceWarning, read_channel_traces, read_head_traces
from traces.samples import (
    PITCH_DEG,
    ROWS,
    SAVED_AS,
    STRICT,
    TIME_S,
    YAW_DEG,
    assert_known_motion,
    table,
)

pytestmark = STRICT


def quaternions(axes):
    """x, y, z, w. About y, Unity turns right and OpenXR left; about x, down and up."""
    if axes in ("unreal", "ros"):  # about z, Unreal turns right and ROS left; about y, both down
        yaw_deg = YAW_DEG[:, 0] if axes == "unreal" else -YAW_DEG[:, 0]
        angles = np.column_stack([yaw_deg, -PITCH_DEG[:, 0], 9 + 20 * TIME_S])
        return Rotation.from_euler("ZYX", angles, degrees=True).as_quat()
    sign = 1 if axes == "unity" else -1
    angles = np.column_stack([sign * YAW_DEG[:, 0], -sign * PITCH_DEG[:, 0], 9 + 20 * TIME_S])
    return Rotation.from_euler("YXZ", angles, degrees=True).as_quat()


def log(header, axes="unity", order=(0, 1, 2, 3)):
    rows = np.column_stack([TIME_S, np.full((21, 3), 0.5), quaternions(axes)[:, order]])
    return table(rows, header)


@pytest.mark.parametrize("axes", ["unity", "openxr", "unreal", "ros"])
@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("time_s,x,y,z,qx,qy,qz,qw", (0, 1, 2, 3)),
        ("time_s,x,y,z,qw,qx,qy,qz", (3, 0, 1, 2)),
        ("Time,PosX,PosY,PosZ,RotX,RotY,RotZ,RotW", (0, 1, 2, 3)),
        ("t_unity,x_unity,y_unity,z_unity,qx_unity,qy_unity,qz_unity,qw_unity", (0, 1, 2, 3)),
        ("t,x,y,z,HeadQuat.w,HeadQuat.z,HeadQuat.y,HeadQuat.x", (3, 2, 1, 0)),
        ("t,a,b,c,w,x,y,z", (3, 0, 1, 2)),
    ],
)
def test_the_order_comes_from_the_header_and_the_axes_from_the_user(write, header, order, axes):
    path = write(log(header, axes, order))
    with pytest.raises(ValueError, match=r"--axes unity.*--axes openxr"):
        read_head_traces(path)
    assert_known_motion(read_head_traces(path, axes=axes), (0,))


@pytest.mark.parametrize(("axes", "yaw_deg"), [("unity", 90), ("openxr", -90)])
def test_a_quarter_turn_about_y(write, axes, yaw_deg):
    heads = read_head_traces(write("t,qx,qy,qz,qw\n0,0,0.7071,0,0.7071\n"), axes=axes)
    assert heads.yaw_deg[0, 0] == pytest.approx(yaw_deg)


@pytest.mark.parametrize("way", SAVED_AS)
def test_frame_numbers_and_quaternions_however_they_are_saved(write, way):
    rows = [(3 * i, 1.5, *q) for i, q in enumerate(quaternions("unity"))]
    path = write(SAVED_AS[way](table(rows, "Frame,PosX,RotX,RotY,RotZ,RotW")))
    with pytest.raises(ValueError, match=r"--axes.*--sample-rate-hz"):
        read_head_traces(path)
    assert_known_motion(read_head_traces(path, axes="unity", sample_rate_hz=30), (0,))


def test_numbered_components_must_be_named(write):
    path = write(log("t,a,b,c,q0,q1,q2,q3", order=(3, 0, 1, 2)))
    with pytest.raises(ValueError, match=r"'q0', 'q1'.*qx, qy, qz and qw"):
        read_head_traces(path, axes="unity")
    columns = {"qw": "q0", "qx": "q1", "qy": "q2", "qz": "q3"}
    assert_known_motion(read_head_traces(path, axes="unity", columns=columns), (0,))


def test_columns_that_are_no_quaternion_are_refused(write):
    with pytest.raises(ValueError, match="no quaternions of length 1"):
        read_head_traces(write("t,x,y,z,w\n0,1,2,3,1\n"), axes="unity")


def test_angles_beside_a_quaternion_are_used_unless_axes_are_given(write):
    rows = [(t, 5, 6, *q) for t, q in zip(TIME_S, quaternions("unity"), strict=True)]
    path = write(table(rows, "time_s,yaw_deg,pitch_deg,qx,qy,qz,qw"))
    assert (read_head_traces(path).yaw_deg == 5).all()
    with pytest.warns(TraceWarning, match="pitch_positive is not used"):
        assert_known_motion(read_head_traces(path, axes="unity", pitch_positive="down"), (0,))


RECORDS = [{"time_s": t, "user": v, "head": {"yaw": y, "pitch": p}} for t, v, y, p in ROWS]
JSON_FORMS = {
    "list": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2),
    "lines": "\n".join(map(json.dumps, RECORDS)),
    "inside an object": json.dumps({"app": {"version": 2}, "size": [1, 2], "samples": RECORDS}),
    "long": json.dumps({"samples": [record | {"pad": "x" * 2000} for record in RECORDS]}),
    "utf-16": json.dumps(RECORDS, ensure_ascii=False).encode("utf-16"),
    "numbers as text": json.dumps(
        [record | {"time_s": str(record["time_s"])} for record in RECORDS]
    ),
}


@pytest.mark.parametrize("form", JSON_FORMS)
def test_json_records_are_a_table(write, form):
    path = write(JSON_FORMS[form], "log.json")
    assert_known_motion(read_head_traces(path))
    assert_known_motion(read_head_traces(path.parent))


def test_json_holds_channels_too(write):
    path = write('[{"t": 0, "snr_db": 1}, {"snr_db": 3, "t": 0.2}]', "log.json")
    assert read_channel_traces(path).level_db[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("bad", [None, {"time_s": 0.3, "user": "Ana", "head": {"yaw": True}}])
def test_a_damaged_record_is_dropped_by_its_number(write, bad):
    with pytest.warns(TraceWarning, match=r"\(record 4\)"):
        heads = read_head_traces(write(json.dumps([*RECORDS[:3], bad, *RECORDS[4:]])))
    assert_known_motion(heads)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JSON_FORMS["indented"][:900], r"line \d+: not valid JSON"),
        ("// exported\n" + JSON_FORMS["lines"], "line 1: not valid JSON"),
        ('[{"t": 0, ', "not valid JSON"),
        (json.dumps({"left": RECORDS, "right": RECORDS}), "one list of records, but found 2"),
        ('[{"t": 0, "az": 3}]', "the columns are 't', 'az'"),
    ],
)
def test_other_json_is_refused_for_its_cause(write, text, message):
    with pytest.raises(ValueError, match=message):
        read_head_traces(write(text))


def test_json_above_or_beside_a_table_leaves_the_table_as_it_is(write):
    path = write('{"study": 3}\n' + table())
    write(JSON_FORMS["list"], "heads.json")
    assert_known_motion(read_head_traces(path.parent))


def test_a_list_states_no_order(write):
    pairs = zip(TIME_S, quaternions("openxr").tolist(), strict=True)
    path = write(json.dumps([{"t": t, "rot": q} for t, q in pairs]))
    with pytest.raises(ValueError, match=r'which order.*--column qw="rot\[3\]"'):
        read_head_traces(path, axes="openxr")
    columns = {f"q{axis}": f"rot[{index}]" for index, axis in enumerate("xyzw")}
    assert_known_motion(read_head_traces(path, axes="openxr", columns=columns), (0,))


def test_sabre360_has_its_order_and_repeats_its_times(write):
    records = [
        {"time_ms": 100 * frame, "quaternion": (turn * Rotation.from_quat(q)).as_quat().tolist()}
        for frame, q in enumerate(quaternions("unity"))
        for turn in Rotation.from_euler("y", [[-1], [1]], degrees=True)
    ]
    path = write(json.dumps(records), "pose_trace.json")
    with pytest.raises(ValueError, match="whose axes"):
        read_head_traces(path)
    heads = read_head_traces(path, axes="unity")
    assert heads.format == "sabre360"
    assert_known_motion(heads, (0,))
