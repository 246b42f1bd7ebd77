"""JSON records as a table: a list of objects, alone or inside an object, or one object a line."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import dropwhile, islice, repeat
from pathlib import Path
from typing import Any

from tilemcast_env.traces.report import file_error

# Numbers stay text, so that a bad one costs its record and not the file.
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)
_START = re.compile(r'\s*(\[[\s\[]*\{|\{\s*")')
_COMMENT = re.compile(r"\s*(//|```|$)")
_LIST_OF_OBJECTS = re.compile(r"\[\s*(?=\{)")
_BEFORE_VALUE, _BEFORE_OBJECT = re.compile(r"[\s,]*(?=[^\s,])"), re.compile(r"[\s,]*(?=\{)")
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


def read_records(path: Path, lines: Sequence[str], titles: Sequence[str]) -> Iterator[list[str]]:
    """Each record as a row. `{"a": {"b": 1}, "c": [2]}` has the titles a.b and c[0]."""
    values = records = parse_json(path, lines)
    if len(values) == 1:
        [content] = values
        lists = list(filter(_is_records, content.values() if isinstance(content, dict) else values))
        if len(lists) != 1:
            refuse_nested_records(path, values)
            raise file_error(path, f"expected one list of records, but found {len(lists)}")
        [records] = lists
    if not dict(_cells(records[0])).keys() & titles:  # they were taken from an inner list
        refuse_nested_records(path, values)
    return ([cells.get(t, "") for t in titles] for cells in map(dict, map(_cells, records)))


def refuse_nested_records(path: Path, values: list[Any], *, has_samples: bool = False) -> None:
    """Refuse samples that lie deeper than a table's. A sample itself may hold a short list."""
    length, key = max(_inner_lists(values[0] if len(values) == 1 else values), default=(0, ""))
    if length > (_LONGEST_LIST if has_samples else 0):
        place = repr(key[:200]) if key else "this JSON"
        raise file_error(
            path,
            f"the records in {place} are nested in other records or lists; save them as a flat "
            "table, with one sample a row and a column for the viewer",
        )


def _inner_lists(value: Any, key: str = "", depth: int = 0) -> Iterator[tuple[int, str]]:
    """The length and key of each list of records that is neither the file nor one of its keys."""
    if _is_records(value) and depth > (1 if key else 0):
        yield len(value), key
    if isinstance(value, dict | list) and depth < _DEEPEST:
        items = value.items() if isinstance(value, dict) else zip(repeat(key), value)
        for inner_key, inner in islice(items, _SAMPLED_RECORDS):
            yield from _inner_lists(inner, inner_key, depth + 1)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict)


def parse_json(path: Path, lines: Sequence[str]) -> list[Any]:
    """The JSON values that follow one another in a file, with their numbers as text."""
    try:
        return [value for value, _ in _values("\n".join(lines), 0, _BEFORE_VALUE)]
    except json.JSONDecodeError as error:
        raise file_error(path, f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise file_error(path, "the JSON is nested too deeply") from None


def _whole_objects(text: str, position: int) -> Iterator[tuple[Any, int]]:
    """As `_values`, until something comes that is no object, or is cut short."""
    with suppress(json.JSONDecodeError, RecursionError):
        yield from _values(text, position, _BEFORE_OBJECT)


def _values(text: str, position: int, before_each: re.Pattern[str]) -> Iterator[tuple[Any, int]]:
    """The values from a position on, each with its end."""
    while gap := before_each.match(text, position):
        value, position = _DECODER.raw_decode(text, gap.end())
        yield value, position


def _cells(value: Any, title: str = "", depth: int = 0) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict) and depth < _DEEPEST:
        for key, inner in value.items():
            yield from _cells(inner, f"{title}.{key}" if title else key, depth + 1)
    elif isinstance(value, list) and depth < _DEEPEST and len(value) <= _LONGEST_LIST:
        for index, inner in enumerate(value):
            yield from _cells(inner, f"{title}[{index}]", depth + 1)
    elif isinstance(value, bool):
        yield title, str(value)
    else:
        yield title, value if isinstance(value, str) else ""
