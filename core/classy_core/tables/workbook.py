"""From a sheet of an xlsx workbook to rows of cells. Formulas are not run: their saved values are read."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from classy_core.errors import ClassyError, InputError
from classy_core.notes import guess
from classy_core.tables.layout import RawRows, Row
from classy_core.tables.table import MAX_CELLS, listed, name_key
from classy_core.tables.text import MAX_BYTES

_LAST_ROW = 1 << 20
# Formatted empty cells up to this column count towards a row's length, as a table's border would suggest.
_LAST_BLANK_COLUMN = 256


@contextmanager
def sheet_rows(path: Path, sheet: str | None) -> Iterator[RawRows]:
    import openpyxl

    # A file object, because openpyxl refuses a path by its suffix.
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        with _translate_errors(path):
            if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > 2 * MAX_BYTES:
                raise InputError(f"{path} unpacks to more than 1 GB. Save the sheet as CSV.")
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            stated_rows = {each.title: each.max_row or 0 for each in sheets}
            for each in sheets:
                each.reset_dimensions()  # Some programs state a size that cuts rows off.
                _skip_formatted_blanks(each)
            chosen = _named(sheets, sheet, path) if sheet else _first_with_data(sheets)
        others = [each.title for each in sheets if each is not chosen]
        text = f"Sheet {chosen.title} was read, not {listed(others)}."
        note = text if sheet else guess(text, "To read another, select the sheet (--variables).")
        notes = (note,) if others else ()
        yield RawRows(_rows(chosen, path), stated_rows[chosen.title], None, notes, (chosen.title, *others))


@contextmanager
def _translate_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except ClassyError:
        raise
    except Exception as error:  # Damage surfaces from zip, zlib, XML and openpyxl, each with its own types.
        raise InputError(
            f"{path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _skip_formatted_blanks(sheet: Any) -> None:
    """openpyxl pads each row up to its last cell, which can be an empty one 16,384 columns to the right."""
    pad = sheet._get_row

    def padded(cells: list[dict[str, Any]], *arguments: Any) -> Any:
        filled = [cell for cell in cells if cell["value"] is not None and str(cell["value"]).strip()]
        last = max(_LAST_BLANK_COLUMN, filled[-1]["column"]) if filled else 0
        return pad([cell for cell in cells if cell["column"] <= last], *arguments)

    sheet._get_row = padded


def _named(sheets: list[Any], name: str, path: Path) -> Any:
    for sheet in sheets:
        if name_key(sheet.title) == name_key(name):
            return sheet
    raise InputError(f"{path} has no sheet {name!r}. Choose from: {listed([s.title for s in sheets], 40)}.")


def _first_with_data(sheets: list[Any]) -> Any:
    """Skip hidden sheets, empty ones and a cover sheet of prose."""

    def score(sheet: Any) -> tuple[bool, int, int]:
        rows = list(islice(sheet.iter_rows(values_only=True), 50))
        numeric = sum(any(isinstance(value, int | float) for value in row) for row in rows)
        filled = sum(any(value is not None for value in row) for row in rows)
        return sheet.sheet_state == "visible", min(numeric, 3), min(filled, 3)

    return max(sheets, key=score)


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    cells = 0
    with _translate_errors(path):
        for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _LAST_ROW), 1):
            if (cells := cells + len(values)) > MAX_CELLS:
                raise InputError(
                    f"{path} spans more than {MAX_CELLS:,} cells, the limit; row {number:,} reaches column "
                    f"{len(values):,}. Delete what lies beside the table, or take a sample of its rows."
                )
            yield Row(number, ["" if value is None else _text(value) for value in values])


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from being read as a thousand in a sheet that also has 1,5 as text.
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)
