"""Cells to numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from classy_core.arrays import Floats
from classy_core.tables.table import TEXT, Texts

DecimalMark = Literal[".", ","]

_MAX_MARKED_CELLS = 500
# "None" is absent on purpose: it is a common name for a class.
_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "-nan", "null", "<na>", "?", "-", "--", "–", "—", ".", "\\n"}
    | {"inf", "+inf", "-inf", "infinity", "-infinity"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_GROUPING = " \u00a0\u202f\u2009'’"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_GROUPING}]\d{{3}})+)"
    return re.compile(rf"[+\-−]?({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eEdD][+\-−]\d+|[eE]\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", other + _GROUPING) for mark, other in ((".", ","), (",", "."))
}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    cell = _normalise(cell)
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def to_number(cell: str, mark: DecimalMark) -> float:
    cell = _normalise(cell)
    return float(cell.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(cell) else math.nan


def infer_decimal_mark(cells: Sequence[str]) -> DecimalMark | None:
    """The decimal mark that reads more of these cells: 1,5 proves a comma and 1,500 proves nothing."""
    point, comma = (sum(bool(_NUMBER[mark].fullmatch(_normalise(cell))) for cell in cells) for mark in ".,")
    return None if point == comma else "." if point > comma else ","


def cells_with_mark(texts: Texts) -> list[str]:
    """Numbers from all along the column that have a point or a comma in them."""
    marked = np.flatnonzero((np.strings.find(texts, ".") >= 0) | (np.strings.find(texts, ",") >= 0))
    return list(filter(is_number, texts[marked[:: len(marked) // _MAX_MARKED_CELLS + 1]].tolist()))


def parse_column(texts: Texts, mark: DecimalMark) -> tuple[Texts, Floats]:
    """The cells with missing values blank, and their numbers."""
    numbers = _plain_numbers(texts) if mark == "." else None
    if numbers is None:
        cells = texts.tolist()
        values = {cell: to_number(cell, mark) for cell in set(cells)}
        numbers = np.array([values[cell] for cell in cells], dtype=float)
    gaps = np.flatnonzero(~np.isfinite(numbers))
    numbers[gaps] = np.nan
    blanked = np.array(texts, dtype=TEXT)
    blanked[gaps] = np.strings.replace(texts[gaps], "\u00a0", " ")
    blanked[gaps[np.array([is_missing(cell) for cell in texts[gaps].tolist()], dtype=bool)]] = ""
    return blanked, numbers


def _normalise(cell: str) -> str:
    """Full-width digits as plain ones, and the (1.5) and 1.5- of accountants as -1.5."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    if cell.endswith(")") and cell.startswith("("):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def _plain_numbers(texts: Texts) -> Floats | None:
    """The fast way, for a column of nothing but plain numbers and empty cells."""
    if (np.strings.find(texts, "_") >= 0).any():  # Python would read the name 12_3 as 123.
        return None
    numbers, filled = np.full(len(texts), np.nan), texts != ""
    try:
        with np.errstate(over="ignore"):
            numbers[filled] = texts[filled].astype(float)
    except ValueError:
        return None
    return numbers
