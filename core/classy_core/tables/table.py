"""A table that has been read: named columns, each as text and as numbers."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError

Texts = NDArray[Any]
TEXT = np.dtypes.StringDType()

MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    texts: Texts
    """The cells, trimmed. A missing value, however the file spells it, is the empty string."""
    numbers: Floats
    """float64; NaN where a cell is not a finite number."""

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most of the cells that are filled hold numbers."""
        return bool(2 * np.isfinite(self.numbers).sum() > (self.texts != "").sum())


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    columns: tuple[Column, ...]
    lines: Ints
    """The line of the file, or the row of the sheet, that each row came from, counted from 1."""
    has_header: bool
    """Without a header the columns are named Column 1, Column 2 and so on."""
    notes: tuple[str, ...] = ()
    """What was skipped or assumed, a sentence each."""
    sheets: tuple[str, ...] = ()
    """Of a workbook: the sheet that was read, then the others."""
    encoding: str | None = None
    """Of a text file."""

    @property
    def n_rows(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names, whatever its case, spaces and punctuation."""
        for name in names:
            exact = [column for column in self.columns if column.name == name]
            alike = [column for column in self.columns if name_key(column.name) == name_key(name)]
            if exact or alike:
                return (exact or alike)[0]
        return None

    def column(self, name: str | int) -> Column:
        """The column with this name or, counted from 1, this number."""
        found = self.find(name) if isinstance(name, str) else None
        if found is None and str(name).strip().isdecimal() and 1 <= int(name) <= len(self.columns):
            found = self.columns[int(name) - 1]
        if found is None:
            raise InputError(
                f"{self.path} has no column {name!r}. Give a number from 1 to {len(self.columns)} "
                f"or one of: {listed([column.name for column in self.columns], 40)}."
            )
        return found


def name_key(name: str) -> str:
    """What is left of a name without case, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return "".join(filter(str.isalnum, folded)) or folded


def listed(items: Sequence[object] | NDArray[Any], most: int = 5) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def listed_lines(lines: Sequence[int] | Ints) -> str:
    return f"{'line' if len(lines) == 1 else 'lines'} {listed(lines)}"


def column_from_values(name: str, values: Any) -> Column:
    """A column from any list of values, such as an attribute of shapes. None and NaN are missing."""
    values = np.asarray(values).ravel()
    if values.dtype.kind in "iuf":
        numbers = np.where(np.isfinite(values), values, np.nan).astype(float)
        return Column(name, np.where(np.isnan(numbers), "", values.astype(TEXT)), numbers)
    texts = np.array(["" if v is None or v != v else str(v).strip() for v in values.tolist()], TEXT)
    distinct, inverse = factorize(texts)
    return Column(name, texts, np.array([_number(text) for text in distinct], float)[inverse])


def factorize(texts: Texts) -> tuple[list[str], Ints]:
    """The distinct texts in order of appearance, and each text's index among them."""
    indices: dict[str, int] = {}
    inverse = np.array([indices.setdefault(text, len(indices)) for text in texts.tolist()], np.intp)
    return list(indices), inverse


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"[-+]?[0-9]{1,30}(\.[0-9]*)?", text) else np.nan
