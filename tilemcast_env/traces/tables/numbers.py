"""Cells to numbers, with either decimal mark. What is not a number becomes NaN."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from tilemcast_env.kernels.arrays import Floats

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{others}]\d{{3}})+(\{mark}\d*)?", re.ASCII)
    for mark, others in ((".", ", '\u2019"), (",", ". '\u2019"))
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_DASHES = str.maketrans("\u2212\u2013", "--")


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
    return cell.strip().lstrip("'")


def parse_number(cell: str) -> float:
    """The number in a cell, or NaN. A point or a comma is taken as the decimal mark."""
    cell = _trimmed(cell).replace(",", ".")
    return float(cell) if len(cell) < 400 and _PLAIN.fullmatch(cell) else math.nan


def is_number(cell: str) -> bool:
    return math.isfinite(parse_number(cell))


def parse_numbers(cells: Sequence[str]) -> Floats:
    """The numbers in a column that has no thousands separators, such as one of angles."""
    numbers = _plain_numbers(cells)
    if numbers is None:
        numbers = _plain_numbers([cell.replace(",", ".") for cell in cells])
    if numbers is None:
        numbers = np.array([parse_number(cell) for cell in cells], dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def parse_grouped_numbers(cells: Sequence[str], mark: str) -> Floats:
    """The numbers in a column with thousands separators. The decimal `mark` settles `1,234`."""
    numbers = _plain_numbers(cells) if mark == "." else None
    if numbers is None:
        numbers = np.array([_parse_grouped_number(cell, mark) for cell in cells], dtype=np.float64)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _plain_numbers(cells: Sequence[str]) -> Floats | None:
    if "_" in "".join(cells):  # Python would read 1_0 as 10
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def _parse_grouped_number(cell: str, mark: str) -> float:
    cell = _trimmed(cell)
    for candidate in (mark,) if reads_either_way(cell) else _GROUPED:
        if _GROUPED[candidate].fullmatch(cell):
            return parse_number(re.sub(rf"[^\d+\-{candidate}]", "", cell))
    return parse_number(cell)


def reads_either_way(cell: str) -> bool:
    """Whether a cell, such as `1,234`, could be a fraction or a number of thousands."""
    return _EITHER_WAY.fullmatch(cell.strip()) is not None


def decimal_marks(large: Sequence[str], small: Sequence[Sequence[str]]) -> set[str]:
    """The marks that some cell proves to be decimal. Only `large` can hold thousands."""

    def prove(mark: str, cells: Sequence[str], *, is_large: bool = False) -> bool:
        return mark in "".join(cells) and any(
            mark in cell and is_number(cell) and not (is_large and reads_either_way(cell))
            for cell in cells
        )

    by_small = {mark for mark in ".," if any(prove(mark, cells) for cells in small)}
    return {mark for mark in ".," if mark in by_small or prove(mark, large, is_large=True)}
