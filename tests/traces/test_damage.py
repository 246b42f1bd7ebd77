"""A damaged file gives the right result, a warning, or an error that names it."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tilemcast_env.traces import TraceWarning, read_channel_traces, read_head_traces
from traces.samples import FILES, table, ucc5g

SEEDED = settings(max_examples=25, derandomize=True, database=None, deadline=None)
SECONDS = range(12)
TEXTS = {format: (name, text) for format, (name, text, _) in FILES.items()} | {
    "ucc5g": ("a.csv", ucc5g([s + 0.5 for s in SECONDS], [-99] * 12, SECONDS)),
    "gains": ("a.csv", table([(s, "a", s - 60.5) for s in SECONDS], "time_s,viewer,gain_db")),
    "ns3": ("a.txt", table([(s, 1, 1, 1, s + 0.5) for s in SECONDS], "time,cellId,IMSI,RNTI,sinr")),
}
NUMBER = re.compile(r"(?<![\w.])-?\d+\.\d+(e-?\d+)?(?![\w.])")
JUNK = ["", "nan", "-inf", "1e999", "#REF!", "--", "1.2.3", "1 2", '"', "\0", "é", "0x1F"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


def attempt(folder, kind, content):
    """The recorded values by name, or None after a warning or a named error."""
    path = folder / kind / TEXTS[kind][0]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", TraceWarning)
        try:
            result = (read_head_traces if kind in FILES else read_channel_traces)(path)
        except ValueError as error:
            message = str(error)
            result = None
    if result is None:
        assert message.startswith(str(path))
        assert message.isprintable()
        return None
    if kind in FILES:
        assert ((result.yaw_deg >= -180) & (result.yaw_deg < 180)).all()
        assert (np.abs(result.pitch_deg) <= 90).all()
        names, values = result.viewers, np.stack([result.yaw_deg, result.pitch_deg], axis=-1)
    else:
        names, values = result.recordings, result.level_db
    assert np.isfinite(values).all()
    assert result.recorded.any(axis=0).all()
    assert len(caught) <= 1
    recorded = {name: values[result.recorded[:, i], i] for i, name in enumerate(names)}
    return None if caught else recorded


def assert_right_or_reported(folder, kind, damaged, *, may_be_shorter=False):
    clean = attempt(folder, kind, TEXTS[kind][1].encode())
    assert clean
    if result := attempt(folder, kind, damaged):
        assert may_be_shorter or result.keys() == clean.keys()
        for name, values in result.items():
            expected = clean[name][: len(values)] if may_be_shorter else clean[name]
            np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", TEXTS)
@SEEDED
@given(data=st.data())
def test_a_spoilt_number_never_passes_in_silence(folder, kind, data):
    text = TEXTS[kind][1]
    start, end = data.draw(st.sampled_from([m.span() for m in NUMBER.finditer(text)]))
    damaged = text[:start] + data.draw(st.sampled_from(JUNK)) + text[end:]
    assert_right_or_reported(folder, kind, damaged.encode())


@pytest.mark.parametrize("kind", TEXTS)
@SEEDED
@given(data=st.data())
def test_lines_that_are_doubled_joined_or_cut_off_never_pass_in_silence(folder, kind, data):
    lines = TEXTS[kind][1].splitlines(keepends=True)
    index = data.draw(st.integers(1, len(lines) - 2))
    fault = data.draw(st.sampled_from(["doubled", "joined", "cut off"]))
    if fault == "doubled":
        lines.insert(index, lines[index])
    elif fault == "joined":
        lines[index] = lines[index].rstrip("\n")
    else:
        # A cut within a line's last number leaves a valid file, so cut before that number.
        last = [0, *(match.start() for match in NUMBER.finditer(lines[index]))][-1]
        lines[index:] = [lines[index][: data.draw(st.integers(0, last))]]
    damaged = "".join(lines).encode()
    assert_right_or_reported(folder, kind, damaged, may_be_shorter=fault == "cut off")


@pytest.mark.parametrize("kind", TEXTS)
@SEEDED
@given(data=st.data())
def test_any_bytes_give_sound_arrays_or_a_named_error(folder, kind, data):
    content = bytearray(TEXTS[kind][1].encode())
    pieces = st.binary(max_size=4) | st.text('0123456789.,;-e" \t\n', max_size=6).map(str.encode)
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 40))] = data.draw(pieces)
    attempt(folder, kind, bytes(content))
