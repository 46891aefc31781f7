"""What each column of a table is for, judged by its name and its values."""

import re
from typing import Literal

import numpy as np

from classy_core.arrays import Floats
from classy_core.tables import Column, Table
from classy_core.tables.table import name_key

Role = Literal["band", "label", "id", "position", "date", "text", "empty", "unused"]

_LABEL = re.compile(
    r"(true|ground|crop|cover|landcover|m?c)?"
    r"(class(es)?|classe|clase|klasse|labels?|target|species|category|truth|cluster|crop|landcover|landuse|lulc|type)"
    r"(id|code|name|no|num|number|label|value|type)?|m?c(id|name)"
)
_ID = re.compile(
    r"(row|sample|pixel|point|plot|field|object|obs|record|site|poly|polygon|segment|system)?"
    r"(id|index|idx|no|nr|number)|fid|oid|gid|uid|rownames?|unnamed0"
    r"|sample|plot|field|site|polygon|segment|stratum|county|fold"
)
_ID_ENDING = re.compile(r".*([\W_](?i:id)|[a-z](ID|Id))")
_DATE = re.compile(r"(start|end|acq|acquisition|sample|survey|obs)?(date|datetime|timestamp|year)")
_POSITION = re.compile(
    r"(point|utm|map|pixel)?(x|y)(coord|coordinate)?|lon|long|lng|longitude|lat|latitude|easting|northing"
    r"|row|col|column|line"
)
_MOST_CODES = 64
# A class code is told from a band only by comparison with several bands, over enough rows.
_FEWEST_ROWS = 30


def column_roles(table: Table) -> dict[str, Role]:
    """The part that each column plays unless the user says otherwise."""
    roles = {column.name: _role_alone(column, table.has_header) for column in table.columns}
    bands = [column for column in table.columns if roles[column.name] == "band"]
    counts = [int(np.isfinite(column.numbers).sum()) for column in bands]
    # One column with few values would turn most rows into nodata.
    roles |= {c.name: "empty" for c, count in zip(bands, counts, strict=True) if 2 * count < max(counts)}
    bands = [column for column in bands if roles[column.name] == "band"]
    if bands and bands[0] is table.columns[0] and len(bands) > 1 and _is_index(bands[0], table.has_header):
        roles[bands.pop(0).name] = "id"
    positions = [column for column in bands if _POSITION.fullmatch(name_key(column.name))]
    # With nothing else to cluster, x and y are the data; and so they are beside z.
    if len(positions) >= 2 and len(bands) > len(positions) and (len(bands) > 3 or not table.find("z")):
        roles |= {column.name: "position" for column in positions}
        bands = [column for column in bands if column not in positions]
    if "label" not in roles.values():
        texts = [column for column in table.columns[::-1] if roles[column.name] == "text"]
        label = _class_code(bands) or next(filter(_names_classes, texts), None)
        if label:
            roles[label.name] = "label"
    return roles


def _role_alone(column: Column, is_named: bool) -> Role:
    key = name_key(column.name) if is_named else ""
    if not (column.texts != "").any():
        return "empty"
    if _LABEL.fullmatch(key) and (not column.is_numeric or _is_whole(column.numbers)):
        return "label"
    if _DATE.fullmatch(key):
        return "date"
    if not column.is_numeric:
        return "text"
    named_id = _ID.fullmatch(key) or _ID_ENDING.fullmatch(column.name)
    return "id" if named_id and _is_whole(column.numbers) else "band"


def _is_whole(numbers: Floats) -> bool:
    return bool((numbers[np.isfinite(numbers)] % 1 == 0).all())


def _is_index(first: Column, has_header: bool) -> bool:
    """Whether it counts the rows, or is the nameless index that pandas and R write, in any order."""
    numbers = first.numbers
    if len(numbers) < 5 or not _is_whole(numbers):
        return False
    is_nameless = has_header and first.name == "Column 1" and len(np.unique(numbers)) == len(numbers)
    return is_nameless or bool((np.diff(numbers) == 1).mean() >= 0.9)


def _class_code(bands: list[Column]) -> Column | None:
    """A last or first column of a few whole numbers, where every other column has many more values."""
    if len(bands) < 3 or len(bands[0].numbers) < _FEWEST_ROWS:
        return None
    distinct = [len(np.unique(column.numbers[np.isfinite(column.numbers)])) for column in bands]
    for end, others in ((-1, distinct[:-1]), (0, distinct[1:])):
        few = 2 <= distinct[end] <= _MOST_CODES and 3 * distinct[end] <= min(others)
        numbers = bands[end].numbers
        if few and _is_whole(numbers) and np.nanmin(numbers) >= -1 and not _is_narrow_band(numbers):
            return bands[end]
    return None


def _is_narrow_band(numbers: Floats) -> bool:
    """A thermal or blue band also has few values, but they are consecutive and far from 0."""
    values = np.unique(numbers[np.isfinite(numbers)])
    return bool(values[0] > 2 and np.median(np.diff(values)) == 1)


def _names_classes(column: Column) -> bool:
    """Text with a few values that each come many times, and that are not dates."""
    filled = column.texts[column.texts != ""].tolist()
    names = set(filled)
    dated = any(re.match(r"\d+[-/.]\w+[-/.]\d+", name) for name in names)
    return 2 <= len(names) <= min(len(filled) / 2, 4 * _MOST_CODES) and not dated
