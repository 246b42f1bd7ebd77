"""One known head motion, written in every format by the inverse of its conversion."""

import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

# A reader that warns where a test does not expect it fails that test.
STRICT = pytest.mark.filterwarnings("error")

HEADER = "time_s,viewer,yaw_deg,pitch_deg"
TIME_S = np.arange(21) / 10
NAMES = ("Ana", "José")
YAW_DEG = (np.column_stack([150 + 32.5 * TIME_S, -20 - 47.5 * TIME_S]) + 180) % 360 - 180
PITCH_DEG = np.column_stack([40 - 27.5 * TIME_S, -10 + 12.5 * TIME_S])
YAW_DEG, PITCH_DEG = YAW_DEG.round(2), PITCH_DEG.round(2)
ROWS = [
    (float(time_s), name, float(YAW_DEG[frame, viewer]), float(PITCH_DEG[frame, viewer]))
    for viewer, name in enumerate(NAMES)
    for frame, time_s in enumerate(TIME_S)
]


def lines(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def table(rows=ROWS, header=HEADER):
    return header + "\n" + lines(rows)


def _with_decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", ";"))


def _with_upper_case_header(text):
    header, _, body = text.partition("\n")
    return f"{header if header[0].isdigit() else header.upper()}\n{body}"


# The ways in which people save a comma-separated table.
SAVED_AS = {
    "as it is": lambda text: text,
    "tabs": lambda text: text.replace(",", "\t"),
    "utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "decimal commas": lambda text: _with_decimal_commas(text).encode("cp1252"),
    "upper case": _with_upper_case_header,
    "title": lambda text: f"Session 3, March\n\n{text}".encode("utf-8-sig"),
}


def assert_known_motion(heads, viewers=(0, 1), atol=1e-9):
    np.testing.assert_allclose(heads.yaw_deg, YAW_DEG[:, viewers], rtol=0, atol=atol)
    np.testing.assert_allclose(heads.pitch_deg, PITCH_DEG[:, viewers], rtol=0, atol=atol)
    assert heads.recorded.all()


def _unity_rotation(viewer, pitch_sign):
    angles = np.column_stack([YAW_DEG[:, viewer], pitch_sign * PITCH_DEG[:, viewer], 9 + TIME_S])
    return Rotation.from_euler("YXZ", angles, degrees=True)


def nasrabadi(viewer=0):
    vector = _unity_rotation(viewer, -1).apply([0, 0, 1])
    return lines(np.column_stack([TIME_S, _unity_rotation(viewer, 1).as_quat(), vector]))


def wu(viewer=0):
    header = "Timestamp,PlaybackTime," + ",".join(f"UnitQuaternion.{axis}" for axis in "xyzw")
    rows = np.column_stack([TIME_S, _unity_rotation(viewer, -1).as_quat()])
    rows = [("2016-11-17 10:00:00.000", *row, 0.1, 1.2, 0.3) for row in rows]
    return table(rows, header + ",HmdPosition.x,HmdPosition.y,HmdPosition.z")


def corbillon(viewer=0):
    angles = np.column_stack([YAW_DEG[:, viewer] + 180, PITCH_DEG[:, viewer], 9 + TIME_S])
    quaternions = Rotation.from_euler("ZYX", angles, degrees=True).as_quat(scalar_first=True)
    return lines([(t, int(30 * t), *q) for t, q in zip(TIME_S, quaternions, strict=True)], " ")


def jin2022_mansy(viewer=0, start_s=120):
    x, y = (YAW_DEG[:, viewer] + 180) / 360, (90 - PITCH_DEG[:, viewer]) / 180
    return lines(np.column_stack([start_s + TIME_S, x, y]))


def aggregated():
    angles = [np.radians(a[:, viewer]) for viewer in (0, 1) for a in (PITCH_DEG, YAW_DEG)]
    return lines([np.arange(21) * 0.1, *angles], " ")


def avtrack360(label="2", videos=(("4.mp4", 0),)):
    data = [
        {
            "filename": filename,
            "hmd": "vive",
            "pitch_yaw_roll_data_hmd": [
                {"pitch": -pitch, "roll": 0, "sec": time_s, "yaw": yaw}
                for time_s, name, yaw, pitch in ROWS
                if name == NAMES[viewer]
            ],
        }
        for filename, viewer in videos
    ]
    return json.dumps({"data": data, "label": label}, indent=1) + "\n"


def ucc5g(snr=(5.0, 7.0, 3.0), rsrp=(-103, -101, -99), seconds=(0, 1, 2)):
    rows = [
        (f"2020.02.14_13.21.{second:02}", 0, 0, "5G", power, -15, ratio, "-")
        for second, power, ratio in zip(seconds, rsrp, snr, strict=True)
    ]
    return table(rows, "Timestamp,Longitude,Latitude,NetworkMode,RSRP,RSRQ,SNR,CQI")


CORBILLON_PATH = "uid-a1/test0/Venise-s-AJRFQuAtE/Venise-s-AJRFQuAtE_0.txt"
# Format: a path as published, the file's text, and which viewers it holds.
FILES = {
    "table": ("heads.csv", table(), (0, 1)),
    "aggregated": ("3.txt", aggregated(), (0, 1)),
    "nasrabadi": ("AB12CD/AB12CD_4.csv", nasrabadi(), (0,)),
    "avtrack360": ("Head_rotation/2.json", avtrack360(), (0,)),
    "corbillon": (CORBILLON_PATH, corbillon(), (0,)),
    "jin2022_mansy": ("video3/user1.csv", jin2022_mansy(), (0,)),
    "wu": ("Experiment_1/7/video_0.csv", wu(), (0,)),
}
