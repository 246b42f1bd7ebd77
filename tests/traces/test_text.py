import os

import pytest

from tilemcast_env.traces import read_text

TEXT = 'name = "Zoë"\nviewers = 4\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-16-le", "utf-16-be"])
def test_unicode_is_decoded_without_a_guess(write, codec, mark, line_end):
    decoded = read_text(write((mark + TEXT.replace("\n", line_end)).encode(codec)))
    assert (decoded.text, decoded.notes) == (TEXT, ())


def test_windows_1252_is_assumed_aloud(write):
    decoded = read_text(write(TEXT.encode("cp1252")))
    assert decoded.text == TEXT
    assert "--encoding" in decoded.notes[0]


def test_a_named_encoding_yields_only_to_a_byte_order_mark(write):
    assert read_text(write("Юля".encode("cp1251")), encoding="cp1251").text == "Юля"
    assert read_text(write("Юля".encode("utf-32")), encoding="cp1251").text == "Юля"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("é\nb\n".encode() + b"\xe9\n", "line 3: not valid utf-8.*--encoding"),
        (TEXT.encode("utf-16")[:-1], "line 2: not valid utf-16"),
        (b"some text\nand \0 more", "line 2: a zero byte"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
    ],
)
def test_what_is_not_text_is_refused(write, content, message):
    with pytest.raises(ValueError, match=rf"heads\.csv.*{message}"):
        read_text(write(content))


@pytest.mark.parametrize("encoding", ["klingon", "base64"])
def test_an_unknown_encoding_is_refused(write, encoding):
    with pytest.raises(ValueError, match="--encoding"):
        read_text(write(TEXT), encoding=encoding)


def test_size_and_existence_are_checked_first(write, tmp_path):
    with pytest.raises(ValueError, match="limit of 5 bytes"):
        read_text(write(TEXT), max_bytes=5)
    with pytest.raises(FileNotFoundError, match=r"absent\.toml"):
        read_text(tmp_path / "absent.toml")
    with pytest.raises(ValueError, match="not an ordinary file"):
        read_text(os.devnull)
