"""JSON records as a table: a list of objects, alone or inside an object, or one object a line."""

import json
import re
from collections.abc import Iterator, Sequence
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

from tilemcast_env.traces.report import file_error

# Numbers stay text, so that a bad one costs its record and not the file.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_START = re.compile(r'\s*(\[\s*\{|\{\s*")')
_COMMENT = re.compile(r"\s*(//|```|$)")
_LIST_OF_OBJECTS = re.compile(r"\[\s*(?=\{)")
_BETWEEN_RECORDS = re.compile(r"[\s,]*")
_SAMPLED_CHARACTERS = 2**15
_SAMPLED_RECORDS = 100
_DEEPEST = 8
_LONGEST_LIST = 16  # a vector or a matrix; a longer list is no set of columns


def record_titles(lines: Sequence[str]) -> tuple[str, ...] | None:
    """The keys of the first records, or None if the text is not JSON. It may be cut short."""
    # Comments are no JSON either, but the parser's error says so best.
    lines = list(dropwhile(_COMMENT.match, lines[:_SAMPLED_CHARACTERS]))
    if not _START.match("".join(line[:99] for line in lines[:20])):
        return None
    text = "\n".join(lines)[:_SAMPLED_CHARACTERS].strip()
    top = list(islice(_whole_objects(text, 0), 2))
    if len(top) == 1 and text[top[0][1] :].strip()[:1] not in ("", "{", ","):
        return None  # a line of metadata above a text table
    in_list = _LIST_OF_OBJECTS.search(text)
    start = in_list.end() if in_list and len(top) < 2 else 0
    records = islice(_whole_objects(text, start), _SAMPLED_RECORDS)
    return tuple({title: None for record, _ in records for title, _ in _cells(record)})


def read_records(path: Path, lines: Sequence[str]) -> Iterator[dict[str, str]]:
    """Each record's cells by title. `{"a": {"b": 1}, "c": [2]}` has the titles a.b and c[0]."""
    records = parse_json(path, lines)
    if len(records) == 1:
        [content] = records
        values = content.values() if isinstance(content, dict) else [content]
        lists = [v for v in values if isinstance(v, list) and v and isinstance(v[0], dict)]
        if len(lists) != 1:
            raise file_error(path, f"expected one list of records, but found {len(lists)}")
        [records] = lists
    return (dict(_cells(record)) for record in records)


def parse_json(path: Path, lines: Sequence[str]) -> list[Any]:
    """The JSON values that follow one another in a file, with their numbers as text."""
    text, values = "\n".join(lines), []
    position = _next_value(text, 0)
    try:
        while position < len(text):
            value, end = _DECODER.raw_decode(text, position)
            values.append(value)
            position = _next_value(text, end)
    except json.JSONDecodeError as error:
        raise file_error(path, f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise file_error(path, "the JSON is nested too deeply") from None
    return values


def _next_value(text: str, position: int) -> int:
    gap = _BETWEEN_RECORDS.match(text, position)
    return gap.end() if gap else position


def _whole_objects(text: str, position: int) -> Iterator[tuple[Any, int]]:
    """The objects from a position on, each with its end, until something else comes."""
    while text.startswith("{", position):
        try:
            record, end = _DECODER.raw_decode(text, position)
        except (json.JSONDecodeError, RecursionError):
            return
        yield record, end
        position = _next_value(text, end)


def _cells(value: Any, title: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and depth < _DEEPEST:
        for key, inner in value.items():
            yield from _cells(inner, f"{title}.{key}" if title else key, depth + 1)
    elif isinstance(value, list) and depth < _DEEPEST and len(value) <= _LONGEST_LIST:
        for index, inner in enumerate(value):
            yield from _cells(inner, f"{title}[{index}]", depth + 1)
    else:
        yield title, value if isinstance(value, str) else ""
