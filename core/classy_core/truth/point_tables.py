"""Tables of points as shapes: by row and column, by map coordinates, or by longitude and latitude."""

import re
from dataclasses import replace
from itertools import permutations

import numpy as np
import shapely

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.geometry import is_georeferenced
from classy_core.scene.scene import Grid
from classy_core.scene.source import PIXEL_CRS
from classy_core.scene.vectors import LONGITUDE_LATITUDE, VectorLayer, shapes_from_geojson
from classy_core.tables.table import Column, Table, listed, name_key
from classy_core.truth.rasterise import to_pixel_coordinates

_LONGITUDE = ("longitude", "lon", "long", "lng", "lon_dd", "longitude_deg", "decimalLongitude")
_LATITUDE = ("latitude", "lat", "lat_dd", "latitude_deg", "decimalLatitude")
_X = ("x", "easting", "east", "x_coord", "coord_x", "point_x", "map_x", "utm_x", "utm_e", "x_m", "coords.x1")
_Y = ("y", "northing", "north", "y_coord", "coord_y", "point_y", "map_y", "utm_y", "utm_n", "y_m",
      "coords.x2")  # fmt: skip
_ROW = ("row", "pixel_row", "row_index", "pixel_y", "line")
_COLUMN = ("column", "col", "pixel_column", "pixel_col", "col_index", "column_index", "pixel_x", "sample",
           "pixel")  # fmt: skip
_ANGLE = re.compile(
    r"""(?P<before>[NSEWnsew])?\s*(?:(?P<minus>-)|\+)?
    (?P<degrees>\d{1,9}(?:\.\d+)?) (?:(?:\s*(?:[°º˚:dD]|deg)\s*|[\s-]+|$|(?=[NSEWnsew]))
    (?:(?P<minutes>\d{1,2}(?:\.\d+)?) (?:\s*(?:(?P<m>m|min)|[′'’´:])\s*|[\s-]+|$|(?=[NSEWnsew]))
    (?:(?P<seconds>\d{1,2}(?:\.\d+)?) \s*(?:[″"”]|[′'’´]{2}|(?(m)s(?:ec)?))?)?)?)
    \s*(?P<after>[NSEWnsew])?""",
    re.VERBOSE,
)
_HEMISPHERE_COLUMN = re.compile("hem|^(ns|ew)|(lat|lon).*(dir|ref|ns|ew)")


def table_points(table: Table, grid: Grid) -> tuple[VectorLayer, tuple[str, ...]] | None:
    """The rows as shapes, and notes on what was assumed; None if no columns say where they are."""
    table = replace(table, columns=tuple(map(_without_unit, table.columns)))
    degrees, coordinates, indices = pairs = [
        (table.find(*xs), table.find(*ys)) for xs, ys in ((_LONGITUDE, _LATITUDE), (_X, _Y), (_COLUMN, _ROW))
    ]
    choices = [(degrees, LONGITUDE_LATITUDE), (coordinates, None), (indices, PIXEL_CRS)]
    if not grid.crs:
        choices = [choices[1], choices[2], choices[0]] if is_georeferenced(grid) else choices[::-1]
    taken = [column for pair in pairs if all(pair) for column in pair]
    others = tuple(column for column in table.columns if column not in taken)
    if (text := table.find("wkt", "geometry", "geom", "the_geom", "wkt_geom")) and not taken:
        shapes = shapely.from_wkt(np.array(text.texts.tolist(), object), on_invalid="fix")
        return VectorLayer(shapes, tuple(column for column in others if column is not text), None), ()
    if (text := table.find(".geo")) and not taken:  # As Earth Engine exports features.
        shapes = shapes_from_geojson(text.texts.tolist())
        return VectorLayer(
            shapes, tuple(column for column in others if column is not text), LONGITUDE_LATITUDE
        ), ()
    for (x, y), crs in choices:
        if x and y:
            if crs != PIXEL_CRS:
                return _map_points(x, y, others, crs), ()
            base = _first_index(x, y, grid)
            extent = ", in the full scene" if grid.cropped_from else ""
            note = f"Rows and columns were counted from {base}{extent}."
            return VectorLayer(_points(x.numbers - base, y.numbers - base), others, crs), (note,)
    return None if table.has_header else _unnamed_points(table, grid)


def no_positions_error(table: Table) -> InputError:
    found = (
        f"its columns are {listed([c.name for c in table.columns], 8)}"
        if table.has_header
        else "it has no header"
    )
    return InputError(
        f"{table.path} does not say where its points are: {found}. Name two columns row and column, x and y, "
        "or longitude and latitude."
    )


def _map_points(x: Column, y: Column, others: tuple[Column, ...], crs: str | None) -> VectorLayer:
    """Coordinates may be written as angles, whose hemisphere letters also say which of the two is which."""
    (xs, x_letters), (ys, y_letters) = _angles(x), _angles(y)
    swapped = np.isin(x_letters, ("N", "S")) | np.isin(y_letters, ("E", "W"))
    xs, ys = np.where(swapped, ys, xs), np.where(swapped, xs, ys)
    # Some receivers give the hemisphere a column of its own.
    for values, letters in ((xs, "EW"), (ys, "NS")):
        for column in others:
            if _HEMISPHERE_COLUMN.search(name_key(column.name)) and set(column.texts.tolist()) <= {
                "",
                *letters,
            }:
                negative = column.texts == letters[1]
                values[negative] = -np.abs(values[negative])
                others = tuple(other for other in others if other is not column)
    return VectorLayer(_points(xs, ys), others, crs)


def _angles(column: Column) -> tuple[Floats, np.ndarray]:
    """Signed numbers from cells such as 86°59′50″W, N 40 38.5 or -86.99°, and their hemisphere letters."""
    numbers, letters = column.numbers.copy(), np.full(len(column.numbers), "")
    for row in np.flatnonzero(np.isnan(numbers) & (column.texts != "")):
        if match := _ANGLE.fullmatch(column.texts[row].replace(",", ".").replace("−", "-")):
            parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
            letter = (match["before"] or match["after"] or "").upper()
            is_valid = all(float(part) < 60 for part in parts[1:]) and all(map(str.isdigit, parts[:-1]))
            if (
                is_valid
                and not (match["before"] and match["after"])
                and not (match["minus"] and letter in ("N", "E"))
            ):
                sign = -1 if match["minus"] or letter in ("S", "W") else 1
                numbers[row] = sign * sum(float(part) / 60**i for i, part in enumerate(parts))
                letters[row] = letter
    return numbers, letters


def _without_unit(column: Column) -> Column:
    """Easting (m) as Easting; only positions are renamed."""
    name = re.sub(r"\s*[(\[].*[)\]]$", "", column.name)
    is_position = name.casefold() in (*_LONGITUDE, *_LATITUDE, *_X, *_Y, *_ROW, *_COLUMN)
    return replace(column, name=name) if is_position else column


def _unnamed_points(table: Table, grid: Grid) -> tuple[VectorLayer, tuple[str, ...]] | None:
    """Without a header, the one pair of columns that puts most of the points on the map."""
    numeric = (
        [column for column in table.columns if column.is_numeric][:8]
        if grid.crs and is_georeferenced(grid)
        else []
    )
    fitting = [
        (x, y)
        for x, y in permutations(numeric, 2)
        if to_pixel_coordinates(_points(x.numbers[:200], y.numbers[:200]), None, grid)[1].mean() > 0.5
    ]
    if len(fitting) != 1:
        return None
    [(x, y)] = fitting
    others = tuple(column for column in table.columns if column not in (x, y))
    note = f"There is no header; {x.name} and {y.name} were taken as x and y."
    return VectorLayer(_points(x.numbers, y.numbers), others, None), (note,)


def _first_index(columns: Column, rows: Column, grid: Grid) -> int:
    """1 for lines and samples, as ENVI counts them, or if a point lies just past the last row or column."""
    if (columns.numbers < 1).any() or (rows.numbers < 1).any():
        return 0
    height, width = grid.uncropped[2:]
    farthest = np.nan_to_num(np.fmax(columns.numbers - width, rows.numbers - height), nan=-1).max()
    return int(rows.name.strip().casefold() == "line" or farthest == 0)


def _points(x: Floats, y: Floats) -> np.ndarray:
    known = np.isfinite(x) & np.isfinite(y)
    points = np.full(len(x), None, object)
    points[known] = shapely.points(x[known], y[known])
    return points
