"""A plain table, as people really save it."""

import math
import random

import numpy as np
import pytest

from tilemcast_env.traces import TraceWarning, read_head_traces
from traces.samples import HEADER, NAMES, ROWS, STRICT, assert_known_motion, lines, table

pytestmark = STRICT
CLEAN = table()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
IN_RADIANS = [(t, v, math.radians(y), math.radians(p)) for t, v, y, p in ROWS]
IN_MS = [(round(1000 * t), *rest) for t, *rest in ROWS]
BODY = lines(ROWS)


def with_times(spell, header=HEADER):
    return table([(spell(t), *rest) for t, *rest in ROWS], header)


def from_r(delimiter, quote='"'):
    """As `write.table` saves it."""
    rows = [(f"'{i}'", t, f"'{v}'", y, p) for i, (t, v, y, p) in enumerate(ROWS, start=1)]
    titles = [f"'{title}'" for title in HEADER.split(",")]
    return lines([titles, *rows], delimiter).replace("'", quote)


def at_midnight(t):
    return f"23:59:{59 + t:04.1f}" if t < 1 else f"00:00:{t - 1:04.1f}"


SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "spaced units": "Time (s) Viewer Yaw (deg) Pitch (deg)\n" + lines(ROWS, " "),
    "padded": CLEAN.replace(",", " , "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "excel hint": "sep=;\n" + GERMAN,
    "title": "Study 3, March,,,\n\n" + CLEAN,
    "title that names columns": "Time, yaw, pitch\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "comment": CLEAN + "# the end\n",
    "trailing commas": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "no last line end": CLEAN.rstrip(),
    "header again": table(ROWS[:21]) + table(ROWS[21:]),
    "rows twice": CLEAN + BODY,
    "unit row": "time,viewer,yaw,pitch\ns,,deg,deg\n" + BODY,
    "words": table(header="Time [sec],User ID,Yaw (°),HeadPitch in degrees"),
    "upper case": table(header=HEADER.upper()),
    "no units": table(header="time,viewer,yaw,pitch"),
    "reordered": table([(p, 7, v, y, t) for t, v, y, p in ROWS], "pitch_deg,roll,viewer,yaw_deg,t"),
    "row numbers": table([(i, *row) for i, row in enumerate(ROWS)], "id," + HEADER),
    "rare comments": table([(*ROWS[0], '"so,\nso"'), *ROWS[1:]], HEADER + ",comment"),
    "radians": table(IN_RADIANS, "time_s,viewer,yaw_rad,pitch_rad"),
    "milliseconds": table(IN_MS, "time_ms,viewer,yaw_deg,pitch_deg"),
    "thousands": with_times(lambda t: f'"{1000 * t:,.0f}"', HEADER.replace("_s", "_ms")),
    "yaw to 360": table([(t, v, y % 360, p) for t, v, y, p in ROWS]),
    "degree signs": table([(t, v, f"{y}°", f"{p}°") for t, v, y, p in ROWS]),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "shuffled": table(random.Random(0).sample(ROWS, len(ROWS))),
    "from 100 s": with_times(lambda t: t + 100),
    "unix time": with_times(lambda t: t + 1.7e9),
    "float32 time": with_times(lambda t: f"{np.float32(t):.7f}"),
    "R": from_r(" "),
    "R commas": from_r(","),
    "R decimal commas": from_r(";").replace(".", ","),
    "R bare commas": from_r(",", quote=""),
    "R trailing commas": from_r(",", quote="").replace("\n", ",\n"),
    "R bare tabs": from_r("\t", quote=""),
    "untitled last column": HEADER + ",\n" + BODY.replace("\n", ",7\n"),
    "newest first": table(ROWS[::-1]),
    "day or month first": with_times(lambda t: f"01/02/2024 10:00:{t:04.1f}"),
    "midnight": with_times(at_midnight),
    "midnight, by the half day": with_times(
        lambda t: f"11:59:{59 + t:04.1f} PM" if t < 1 else f"12:00:{t - 1:04.1f} AM"
    ),
    "midnight, sorted as text": table(sorted((at_midnight(t), *rest) for t, *rest in ROWS)),
    "minutes past the hour": with_times(lambda t: at_midnight(t)[3:]),
    "stopwatch": with_times(lambda t: f"00:{t:04.1f}"),
    "dates": with_times(lambda t: f"2024-02-29T23:59:{t:04.1f}+01:00"),
}


@pytest.mark.parametrize("variant", SAME)
def test_every_spelling_gives_the_clean_result(write, variant):
    heads = read_head_traces(write(SAME[variant]))
    assert_known_motion(heads)
    assert (heads.viewers, heads.format, heads.sample_rate_hz) == (NAMES, "table", 10)


UNITY = [(t, v, y % 360, -p % 360) for t, v, y, p in ROWS]


@pytest.mark.parametrize(
    ("text", "option", "value"),
    [
        (table(IN_RADIANS, "time_s,viewer,yaw,pitch"), "angle_unit", "rad"),
        (table(IN_MS, "time,viewer,yaw_deg,pitch_deg"), "time_unit", "ms"),
        (table(UNITY), "pitch_positive", "down"),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(write, text, option, value):
    with pytest.raises(ValueError, match=f'{option}="{value}" \\(--{option.replace("_", "-")}'):
        read_head_traces(write(text))
    assert_known_motion(read_head_traces(write(text), **{option: value}))


def test_a_lone_separator_needs_the_decimal_mark(write):
    path = write("time_ms;yaw_deg;pitch_deg\n0;10;0\n1,000;20;0\n")
    with pytest.raises(ValueError, match=r"line 3: .*'1,000'.*--decimal"):
        read_head_traces(path)
    assert len(read_head_traces(path, decimal=".").yaw_deg) == 11
    assert len(read_head_traces(path, decimal=",").yaw_deg) == 1


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("decimal", ","),
        ("time_unit", "ms"),
        ("sample_rate_hz", 30),
        ("encoding", "cp1251"),
        ("axes", "unity"),
    ],
)
def test_an_option_that_the_file_overrules_warns(write, option, value):
    path = write(with_times(lambda t: f"{t:.3f}").encode("utf-8-sig"))
    with pytest.warns(TraceWarning, match=f"{option} is not used, as"):
        assert_known_motion(read_head_traces(path, **{option: value}))


def test_options_that_agree_with_the_file_are_no_cause_for_a_warning(write):
    path = write(CLEAN.encode("utf-16"))
    assert_known_motion(read_head_traces(path, decimal=".", time_unit="s", encoding="UTF-16LE"))


def test_assumptions_are_noted(write):
    notes = "\n".join(read_head_traces(write(SAME["no units"])).notes)
    for assumption in ("taken as seconds", "so degrees", "grow upwards"):
        assert assumption in notes


REFUSED = {
    "": "is empty",
    HEADER + "\n": "no usable row",
    BODY: "no header was found.*--format",
    table(header="time_s,viewer,yaw_deg,tilt"): "line 1: the header has no pitch column",
    table(header="time_s,viewer,yaw (grad),pitch"): "line 1: the unit of 'yaw \\(grad\\)'",
    table(header="time_s (ms),viewer,yaw,pitch"): "line 1: the unit of",
    table(header="time_s,yaw_deg,yaw_deg,pitch_deg"): "columns 2 and 3 both hold the yaw",
    table(header="time_s,proband,yaw_deg,pitch_deg"): "column named viewer",
    table(header="time_s,x,yaw_deg,pitch_deg"): "line 23: .*starts again",
    HEADER + "\n" + lines((i, *row) for i, row in enumerate(ROWS)): "line 2: .*R's row names",
    table(header="time_s,viewer,pitch_deg,yaw_deg"): "line 2: .*swapped",
    table([(t, v, y, 90 - p) for t, v, y, p in ROWS]): "0 at the horizon",
    table([(t, v, y, f"({-p})" if p < 0 else p) for t, v, y, p in ROWS]): "no plain numbers",
    table([(t, v if t == 0 else "", y, p) for t, v, y, p in ROWS]): "line 3: most rows have no",
    with_times(lambda t: 45355 + t / 8640, "time,viewer,yaw,pitch"): "days",
    with_times(lambda t: f"0{1 + int(t)}/02/2024 10:00:{t:04.1f}"): "line 2: .*several ways",
    CLEAN.replace(".", ","): "line 2: .*decimal commas",
    CLEAN.replace("0.3,Ana", '0.3,"Ana'): "line 5: a quotation mark",
    CLEAN + table(header="time_s,viewer,pitch_deg,yaw_deg"): "line 44: a second, different header",
}


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_a_bad_table_is_refused_by_name(write, text):
    with pytest.raises(ValueError, match=rf"heads\.csv.*{REFUSED[text]}"):
        read_head_traces(write(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angle_unit": "rad"}, "'yaw_deg' contradicts"),
        ({"angle_unit": "grad"}, "angle_unit must be one of 'deg', 'rad'"),
        ({"format": "csv"}, "format must be one of"),
        ({"frame_s": 0}, "frame_s"),
        ({"frame_s": math.nan}, "frame_s"),
    ],
)
def test_a_bad_option_is_refused(write, options, message):
    with pytest.raises(ValueError, match=message):
        read_head_traces(write(CLEAN), **options)


@pytest.mark.parametrize(
    "row",
    [
        *(f"0.3,Ana,{yaw},31.75,0" for yaw in ("", "NaN", "inf", "#N/A", "1_0", "-999", "1e999")),
        "0.3,Ana,159.75,131,0",
        "0.3,,159.75,31.75,0",
        "0.3,Ana,31.75,0",
        "0.3,Ana,159,75,31.75,0",
    ],
)
def test_a_damaged_row_is_dropped_aloud_and_bridged(write, row):
    rows = [(*sound, 0) for sound in ROWS]
    rows[3] = (row,)
    with pytest.warns(TraceWarning, match=r"rows dropped.*heads\.csv \(line 5\)") as caught:
        assert_known_motion(read_head_traces(write(table(rows, HEADER + ",roll"))))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_file_that_stops_within_its_last_number_loses_that_row(write):
    text = table([(t, v, y, f"{p:.2f}") for t, v, y, p in ROWS])
    with pytest.warns(TraceWarning, match=r"stops midway.*line 43"):
        heads = read_head_traces(write(text.removesuffix("5.00\n")))
    assert heads.recorded[-1].tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (table([(i, 20, 5) for i in range(5)], "time,yaw_deg,pitch_deg"), "taken as seconds"),
        (table([(100 * i, "a", 20, 5) for i in range(5)]), "100 s apart"),
        (table([(i / 10, "a", math.sin(i) * 3, 0.2) for i in range(100)]), "radians after all"),
        (table(ROWS).replace("José", "ana"), "letter case"),
    ],
)
def test_a_doubtful_reading_warns(write, text, doubt):
    with pytest.warns(TraceWarning, match=doubt):
        read_head_traces(write(text))


def test_viewers_are_in_natural_order_and_stay_text(write):
    names = ["user10", "NA", "user2", "007", "\x1b[31mred"]
    heads = read_head_traces(write(table([(0, name, 1, 2) for name in names])))
    assert heads.viewers == ("007", "NA", "\\x1b[31mred", "user2", "user10")


def test_a_video_column_needs_a_choice(write):
    rows = [(*row, "sea") for row in ROWS] + [(t, v, 0, 0, "city") for t, v, _, _ in ROWS]
    path = write(table(rows, HEADER + ",video"))
    with pytest.raises(ValueError, match="2 videos; choose one of city, sea"):
        read_head_traces(path)
    heads = read_head_traces(path, video="Sea")
    assert_known_motion(heads)
    assert heads.video == "sea"
