"""The one reader of tables: CSV, TSV, whitespace-separated text, any of them gzipped, and xlsx."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from classy_core.errors import InputError
from classy_core.progress import Progress, silent, subprogress
from classy_core.tables.layout import RawRows, Row, filled_width, find_layout, is_comment, unique_names
from classy_core.tables.numbers import (
    DecimalMark,
    cells_with_mark,
    infer_decimal_mark,
    is_number,
    parse_column,
)
from classy_core.tables.table import MAX_CELLS, TEXT, Column, Table, Texts, listed_lines
from classy_core.tables.text import first_bytes, text_rows
from classy_core.tables.workbook import sheet_rows
from classy_core.text import pluralize

MAX_COLUMNS = 5_000
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".data", ".trn", ".tst", ".xlsx", ".xlsm")

_OTHER_SPREADSHEETS = (".xls", ".ods", ".xlsb", ".numbers")
# Text that is a raster, a vector file or the description of one.
WORLD_FILES = (".tfw", ".tifw", ".pgw", ".jgw", ".j2w", ".wld")
_NOT_TABLE_SUFFIXES = (".hdr", ".vrt", ".xml", ".json", ".geojson", ".kml", ".gml", ".prj", *WORLD_FILES)
_NOT_TABLE_START = re.compile(
    rb"\s*(ncols\s|north:|GROUP\s*=|ENVI\s|DSAA\s|P[1-6]\s+[\d#]|[<{])", re.IGNORECASE
)
_ROWS_EXAMINED = 400
_CELLS_AT_ONCE = 50_000
_TOTALS = ("total", "totals", "grand total", "sum")


def is_table_file(path: str | Path) -> bool:
    """Whether to read this as a table: by its suffix or, failing that, because it is text with numbers."""
    path = Path(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in _NOT_TABLE_SUFFIXES or path.is_dir():
        return False
    if suffix in (".csv", ".tsv", ".xlsx", ".xlsm", *_OTHER_SPREADSHEETS):
        return True
    start = first_bytes(path)
    has_header_file = any(Path(f"{stem}.hdr").exists() for stem in (path, path.with_suffix("")))
    if has_header_file or start.startswith((b"II*\0", b"MM\0*")) or _NOT_TABLE_START.match(start):
        return False
    if suffix in TABLE_SUFFIXES:
        return True
    is_text = not re.search(rb"[\x00-\x08\x0e-\x1f]", start)
    return is_text and len(re.findall(rb"\d\"?[ \t,;]*[\r\n]|[\r\n]\s*\d", start)) >= 2


def read_table(
    path: str | Path, sheet: str | None = None, progress: Progress = silent, encoding: str | None = None
) -> Table:
    """Read a table, working out its encoding, separator, decimal mark and header.

    Every row of data is kept. Lines that are skipped are named in the table's notes.
    """
    path = Path(path)
    if path.suffix.lower() in _OTHER_SPREADSHEETS:
        raise InputError(f"{path} is a kind of spreadsheet that CLASSY cannot read. Save it as xlsx or CSV.")
    try:
        with path.open("rb") as file:
            is_workbook = file.read(4) == b"PK\x03\x04"
        if is_workbook:
            with sheet_rows(path, sheet) as source:
                return _table(path, source, progress)
        return _table(path, text_rows(path, encoding), progress)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror or error}. Check the path and its permissions."
        ) from error


@dataclass
class _IrregularLines:
    """The lines that were not plain rows of data."""

    blank: list[int] = field(default_factory=list)
    titles: list[int] = field(default_factory=list)
    overlong: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)
    multiline: list[int] = field(default_factory=list)

    def notes(self, first: int, last: int) -> Iterator[str]:
        blank = [line for line in self.blank if first < line < last]
        if self.titles:
            yield f"Skipped as titles, units, comments or repeated headers: {listed_lines(self.titles)}."
        if blank:
            yield f"Skipped {pluralize(len(blank), 'empty row')}: {listed_lines(blank)}."
        if self.totals:
            yield f"Skipped a row of totals: {listed_lines(self.totals)}."
        if self.multiline:
            yield (
                f"A quoted cell spans several lines: {listed_lines(self.multiline)}. "
                "If those lines are rows of their own, remove the stray quotation mark."
            )
        if self.overlong:
            yield (
                f"Rows with more cells than the table has columns are read as missing values: "
                f"{listed_lines(self.overlong)}. Put quotation marks round cells that hold the separator."
            )


def _table(path: Path, source: RawRows, progress: Progress) -> Table:
    irregular = _IrregularLines()
    rows = _nonblank_rows(source.rows, irregular)
    first = [Row(line, [cell.strip() for cell in cells]) for line, cells in islice(rows, _ROWS_EXAMINED)]
    if not first:
        raise InputError(f"{path} is empty. Choose a file with rows of data.")
    _check_size(path, 1, max(filled_width(row.cells) for row in first))
    layout = find_layout(first, source.separator)
    header = next((row.cells for row in first if row.line == layout.header_line), None)
    irregular.titles += [row.line for row in first[: layout.start] if row.line != layout.header_line]
    body = _padded_rows(chain(first[layout.start :], rows), len(layout.names), header, irregular)
    lines, cells = _collect_cells(path, body, len(layout.names), source, subprogress(progress, 0, 0.7))
    if source.separator:
        irregular.multiline += compress(lines, np.strings.find(cells, "\n").max(axis=1) >= 0)
    if len(lines) > 2 and _is_total(cells):
        irregular.totals.append(lines.pop())
        cells = cells[:-1]
    kept = [i for i, name in enumerate(layout.names) if name or (cells[:, i] != "").any()]
    names = unique_names([layout.names[i] for i in kept])
    texts = [cells[:, i] for i in kept]
    marks, assumed = _decimal_marks(path, names, texts, source.separator)
    columns = []
    for i, (name, column, mark) in enumerate(zip(names, texts, marks, strict=True)):
        progress(0.7 + 0.3 * i / len(names), f"Reading {path.name}")
        columns.append(Column(name, *parse_column(column, mark)))
    if header and any(map(is_number, header)):
        assumed.append(f"Line {layout.header_line} has numbers in it but was taken as the header.")
    notes = (*source.notes, *irregular.notes(lines[0], lines[-1]), *assumed)
    has_header = header is not None
    return Table(path, tuple(columns), np.array(lines), has_header, notes, source.sheets, source.encoding)


def _nonblank_rows(rows: Iterable[Row], irregular: _IrregularLines) -> Iterator[Row]:
    for row in rows:
        if any(map(str.strip, row.cells)):
            yield row
        elif len(irregular.blank) < MAX_CELLS // 50:
            irregular.blank.append(row.line)


def _padded_rows(
    rows: Iterable[Row], width: int, header: list[str] | None, irregular: _IrregularLines
) -> Iterator[Row]:
    """Rows of data, all of one length."""
    for row in rows:
        line, cells = row
        if cells == header or (cells[0].startswith(("#", "`")) and is_comment(cells)):
            irregular.titles.append(line)
        elif len(cells) == width:
            yield row
        elif any(map(str.strip, cells[width:])):
            irregular.overlong.append(line)  # Which cell belongs to which column cannot be known.
            yield Row(line, [""] * width)
        else:
            yield Row(line, (cells + [""] * width)[:width])


def _collect_cells(
    path: Path, rows: Iterator[Row], width: int, source: RawRows, progress: Progress
) -> tuple[list[int], Texts]:
    lines: list[int] = []
    pieces = []
    while batch := list(islice(rows, _CELLS_AT_ONCE // width + 1)):
        lines += [row.line for row in batch]
        _check_size(path, len(lines), width)
        pieces.append(np.strings.strip(np.array([row.cells for row in batch], dtype=TEXT)))
        progress(min(1.0, lines[-1] / max(1, source.expected_rows)), f"Reading {path.name}")
    if not lines:
        raise InputError(f"{path} has a header but no rows of data. Choose a file with rows of data.")
    return lines, np.concatenate(pieces)


def _check_size(path: Path, rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{path} has {columns:,} columns; the limit is {MAX_COLUMNS:,}. "
            "Give each pixel a row and each band a column."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(f"{path} has more than {MAX_CELLS:,} cells, the limit. Take a sample of its rows.")


def _is_total(cells: Texts) -> bool:
    word = next((cell for cell in cells[-1].tolist() if cell), "")
    return word.lower().rstrip(":") in _TOTALS and not (cells[:-1] == word).any()


def _decimal_marks(
    path: Path, names: list[str], columns: list[Texts], separator: str | None
) -> tuple[list[DecimalMark], list[str]]:
    """Each column's decimal mark: by its own cells, else by the other columns', else by the separator."""
    marked = [cells_with_mark(column) for column in columns]
    proven = [infer_decimal_mark(cells) for cells in marked]
    agreed = {mark for mark in proven if mark}
    marks: list[DecimalMark] = []
    notes = []
    for name, column, cells, mark in zip(names, columns, marked, proven, strict=True):
        if mark is None and cells and len(agreed) == 1:
            mark = next(iter(agreed))
        elif mark is None and cells and "," in cells[0] and is_number(column[column != ""][0]):
            if separator != ";":
                raise InputError(
                    f"{path}, column {name}: {cells[0]} may have a decimal comma or a thousands separator. "
                    "Save the table with decimal points and without thousands separators."
                )
            mark = ","
        elif mark is None and cells and separator == ";":
            notes.append(f"The point in {cells[0]} (column {name}) was taken as a decimal point.")
        marks.append(mark or ".")
    if "," in marks:
        notes.append("Commas in numbers were read as decimal commas.")
    return marks, notes
