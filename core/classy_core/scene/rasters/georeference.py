"""Between a `Grid` and rasterio's description of where pixels lie."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.transform import Affine

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.scene import ControlPoint, Grid, Window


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
    points = tuple(
        p._replace(row=p.row - window.row, column=p.column - window.column) for p in grid.control_points
    )
    cut_from = window.row, window.column, grid.height, grid.width
    return Grid(window.height, window.width, transform, grid.crs, points, grid.pixel_metres, cut_from)


def to_map(grid: Grid, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
    assert grid.transform
    a, b, c, d, e, f = grid.transform
    return a * columns + b * rows + c, d * columns + e * rows + f


def to_pixels(grid: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Fractional columns and rows, counted from the first pixel's corner."""
    if not grid.transform:
        from rasterio.transform import GCPTransformer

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
    """Infinite where a point has no place in the target."""
    if not needs_reprojection(source, target):
        return x, y
    return _transformer(source, target).transform(x, y)


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    pyproj.network.set_network_enabled(False)
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"Coordinates cannot be converted between the two CRSs ({error}). Reproject one of the files."
        ) from error
