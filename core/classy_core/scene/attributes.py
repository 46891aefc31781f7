"""The attributes of shapes, or any list of values, as the columns of a table."""

import re
from typing import Any

import numpy as np

from classy_core.arrays import Ints
from classy_core.tables.table import TEXT, Column, Texts


def column_of(name: str, values: Any) -> Column:
    """None and NaN are missing."""
    values = np.asarray(values).ravel()
    if values.dtype.kind in "iuf":
        numbers = np.where(np.isfinite(values), values, np.nan).astype(float)
        return Column(name, np.where(np.isnan(numbers), "", values.astype(TEXT)), numbers)
    texts = np.array(["" if v is None or v != v else str(v).strip() for v in values.tolist()], TEXT)
    distinct, inverse = distinct_texts(texts)
    return Column(name, texts, np.array([_number(text) for text in distinct], float)[inverse])


def distinct_texts(texts: Texts) -> tuple[list[str], Ints]:
    """In order of appearance, and each text's place among them."""
    places: dict[str, int] = {}
    inverse = np.array([places.setdefault(text, len(places)) for text in texts.tolist()], np.intp)
    return list(places), inverse


def _number(text: str) -> float:
    return float(text) if re.fullmatch(r"[-+]?[0-9]{1,30}(\.[0-9]*)?", text) else np.nan
