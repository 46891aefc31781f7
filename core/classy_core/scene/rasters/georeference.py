"""Georeferencing: map coordinates, reprojection, and aligning two grids by nearest neighbour."""

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import Affine, GCPTransformer

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.scene.geometry import reprojection, to_map
from classy_core.scene.rasters.gdal import gdal_env
from classy_core.scene.scene import ControlPoint, Grid, Window

# Between CRSs, positions are exact on a lattice of this step and interpolated inside it.
_LATTICE = 16
# Keeps a centre that falls on an edge, give or take rounding, on one side of it.
_EDGE_TOLERANCE = 1e-6
_cached_reprojection = lru_cache(maxsize=16)(reprojection)


def grid_of(dataset: Any) -> Grid:
    height, width = dataset.shape
    transform, crs = dataset.transform, dataset.crs
    if transform.is_identity or transform.is_degenerate or not all(map(math.isfinite, transform[:6])):
        points, crs = dataset.gcps
        control = tuple(ControlPoint(p.row, p.col, p.x, p.y, p.z or 0.0) for p in points)
        return Grid(height, width, crs=crs.to_wkt() if control and crs else None, control_points=control)
    if dataset.driver == "LAN" and crs and not crs.is_projected:
        # An ERDAS 7 header names a kind of projection but no zone or datum, and GDAL fills in a guess.
        if not crs.is_geographic:
            metres = (abs(transform.a), abs(transform.e)) if "UTM" in crs.to_wkt() else None
            return Grid(height, width, transform[:6], pixel_metres=metres)
        crs = crs if abs(transform.f) <= 90 and abs(transform.e) * height <= 180 else None
    return Grid(height, width, transform[:6], crs.to_wkt() if crs else None)


def profile_of(grid: Grid) -> dict[str, Any]:
    """The arguments with which `rasterio.open` writes a file on this grid."""
    profile: dict[str, Any] = {"height": grid.height, "width": grid.width}
    if grid.transform:
        profile["transform"] = Affine(*grid.transform)
    elif grid.control_points:
        profile["gcps"] = [GroundControlPoint(*point) for point in grid.control_points]
        profile["crs"] = CRS()
    if grid.crs:
        profile["crs"] = CRS.from_wkt(grid.crs)
    return profile


def cropped(grid: Grid, window: Window) -> Grid:
    if window == grid.whole:
        return grid
    transform = grid.transform
    if transform:
        a, b, _, d, e, _ = transform
        x, y = to_map(grid, np.array(window.column), np.array(window.row))
        transform = (a, b, float(x), d, e, float(y))
    top, left = window[:2]
    points = tuple(p._replace(row=p.row - top, column=p.column - left) for p in grid.control_points)
    parent = top, left, grid.height, grid.width
    return Grid(window.height, window.width, transform, grid.crs, points, grid.pixel_metres, parent)


@lru_cache(maxsize=16)
def safe_wkt(crs: str) -> str | None:
    """From a code, a PROJ string or WKT, or None. GDAL's general parser would also fetch a URL or a file."""
    try:
        with gdal_env("The CRS"):
            if re.fullmatch(r"(EPSG|ESRI|OGC):\w+", crs.upper()):
                return str(CRS.from_user_input(crs.upper()).to_wkt())
            return str((CRS.from_proj4(crs) if crs.startswith("+") else CRS.from_wkt(crs)).to_wkt())
    except (ValueError, OverflowError):
        return None


def to_pixels(grid: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Fractional columns and rows, counted from the first pixel's corner."""
    if not grid.transform:
        with GCPTransformer(profile_of(grid)["gcps"]) as transformer:
            rows, columns = transformer.rowcol(x, y, op=float)
        return np.asarray(columns), np.asarray(rows)
    a, b, c, d, e, f = grid.transform
    with np.errstate(invalid="ignore"):
        return (e * (x - c) - b * (y - f)) / (a * e - b * d), (a * (y - f) - d * (x - c)) / (a * e - b * d)


@lru_cache(maxsize=64)
def needs_reprojection(first: str | None, second: str | None) -> bool:
    """False also where one is missing or local, because its coordinates can only be taken as they are."""
    if not first or not second or first == second:
        return False
    one, other = CRS.from_user_input(first), CRS.from_user_input(second)
    return one != other and all(crs.is_projected or crs.is_geographic for crs in (one, other))


def reprojected(x: Floats, y: Floats, source: str | None, target: str | None) -> tuple[Floats, Floats]:
    """Infinite where a point lies outside the target CRS."""
    if not needs_reprojection(source, target):
        return x, y
    return _cached_reprojection(source, target)(x, y)


class Alignment:
    """Maps the scene's pixels to a raster's. The result never depends on the window, so has no seams."""

    def __init__(self, scene: Grid, raster: Grid, name: str) -> None:
        self._scene, self._raster = scene, raster
        self._matrix: Floats | None = None
        self.is_reprojected = False
        if scene.transform is None or raster.transform is None:
            row, column, *size = scene.uncropped
            if scene.whole == raster.whole:
                row = column = 0
            elif size != [raster.height, raster.width]:
                raise InputError(
                    f"{name} has {raster.width} × {raster.height} pixels and the scene {scene.width} × "
                    f"{scene.height}, and without map coordinates for both they cannot be aligned. "
                    "Georeference them, or cut them to the same size."
                )
            self._matrix = np.array([[1.0, 0, row], [0, 1, column]])
        elif needs_reprojection(scene.crs, raster.crs):
            self.is_reprojected = True
        else:
            # Long steps, so that rounding in large coordinates does not tilt the result.
            step = float(max(scene.height, scene.width))
            corners = np.array(_convert_pixels(scene, raster, np.array([0, step, 0]), np.array([0, 0, step])))
            matrix = np.column_stack([(corners[:, :0:-1] - corners[:, :1]) / step, corners[:, 0]])[::-1]
            slack = 1e-4 / np.array([step, step, 1])
            self._matrix = np.where(np.abs(matrix - matrix.round()) < slack, matrix.round(), matrix)

    @property
    def is_separable(self) -> bool:
        """Whether rows map to rows and columns to columns."""
        return self._matrix is not None and not self._matrix[0, 1] and not self._matrix[1, 0]

    @property
    def is_identical(self) -> bool:
        same_size = self._scene.whole == self._raster.whole
        return same_size and self._matrix is not None and np.allclose(self._matrix, np.eye(2, 3), atol=1e-3)

    def along_axes(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """For a separable alignment: the raster's rows for these rows, and columns for these columns."""
        assert self._matrix is not None
        down, across = self._matrix
        return _index(down[0] * (rows + 0.5) + down[2]), _index(across[1] * (columns + 0.5) + across[2])

    def at(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """The raster's row and column for each pixel. The arguments broadcast; results may lie outside."""
        if self._matrix is None:
            return self._interpolated(rows, columns)
        down, across = (_index(a * (rows + 0.5) + b * (columns + 0.5) + c) for a, b, c in self._matrix)
        return down, across

    def overlap(self) -> Window | None:
        """The part of the scene that the raster may cover."""
        scene, raster = self._scene, self._raster
        if self.is_separable:
            rows, columns = self.along_axes(np.arange(scene.height), np.arange(scene.width))
            rows = np.flatnonzero((rows >= 0) & (rows < raster.height))
            columns = np.flatnonzero((columns >= 0) & (columns < raster.width))
            return bounding_window(rows, columns, scene, 1) if len(rows) and len(columns) else None
        # Both ways, since either may be a speck on the other, or reach where the other's CRS fails.
        own, theirs = lattice_points(scene), lattice_points(raster)
        covered = _within(raster, *_convert_pixels(scene, raster, *own))
        x, y = _convert_pixels(raster, scene, *theirs)
        back = np.hypot(*np.subtract(_convert_pixels(scene, raster, x, y), theirs)) < 1
        reach = back & _within(scene, x, y)
        x, y = np.append(own[0][covered], x[reach]), np.append(own[1][covered], y[reach])
        if not len(x):
            return None
        margin = np.array([-1, 1]) / 64
        rows_seen = np.array([y.min(), y.max()]) + margin * scene.height
        return bounding_window(rows_seen, np.array([x.min(), x.max()]) + margin * scene.width, scene)

    def _interpolated(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        (top, down), (left, across) = np.divmod(rows, _LATTICE), np.divmod(columns, _LATTICE)
        tops, lefts = np.union1d(top, top + 1), np.union1d(left, left + 1)
        y, x = np.meshgrid(tops * _LATTICE + 0.5, lefts * _LATTICE + 0.5, indexing="ij")
        i, j = np.searchsorted(tops, top), np.searchsorted(lefts, left)
        u, v = down / _LATTICE, across / _LATTICE

        def between(nodes: Floats) -> Ints:
            with np.errstate(invalid="ignore"):
                if rows.ndim == 2:  # A window: blend whole rows of the lattice first, which is far less work.
                    lines = nodes[:, j] * (1 - v) + nodes[:, j + 1] * v
                    return _index(lines[i[:, 0]] * (1 - u) + lines[i[:, 0] + 1] * u)
                upper, lower = (nodes[k, j] * (1 - v) + nodes[k, j + 1] * v for k in (i, i + 1))
                return _index(upper * (1 - u) + lower * u)

        found_columns, found_rows = _convert_pixels(self._scene, self._raster, x, y)
        return between(found_rows), between(found_columns)


def bounding_window(rows: Floats | Ints, columns: Floats | Ints, grid: Grid, size: int = 0) -> Window | None:
    """The smallest window of the grid that holds these points, or these squares of a given size."""
    top, bottom = max(math.floor(rows.min()), 0), min(math.ceil(rows.max()) + size, grid.height)
    left, right = max(math.floor(columns.min()), 0), min(math.ceil(columns.max()) + size, grid.width)
    return Window(top, left, bottom - top, right - left) if bottom > top and right > left else None


def intersection(one: Window, other: Window) -> Window | None:
    row, column = max(one.row, other.row), max(one.column, other.column)
    height = min(one.row + one.height, other.row + other.height) - row
    width = min(one.column + one.width, other.column + other.width) - column
    return Window(row, column, height, width) if height > 0 and width > 0 else None


def _convert_pixels(source: Grid, target: Grid, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        return to_pixels(target, *reprojected(*to_map(source, columns, rows), source.crs, target.crs))


def lattice_points(grid: Grid) -> tuple[Floats, Floats]:
    """Columns and rows all over the grid, its edges included."""
    columns, rows = np.meshgrid(np.linspace(0, grid.width, 65), np.linspace(0, grid.height, 65))
    return columns.ravel(), rows.ravel()


def _within(grid: Grid, columns: Floats, rows: Floats) -> np.ndarray:
    return (columns >= 0) & (columns <= grid.width) & (rows >= 0) & (rows <= grid.height)


def _index(position: Floats) -> Ints:
    # fmax also turns NaN, a point outside the other CRS, into -1.
    return np.floor(np.fmin(np.fmax(position + _EDGE_TOLERANCE, -1), 2**31)).astype(np.int64)
