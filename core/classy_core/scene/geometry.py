"""Between map coordinates and the grid, and the ground area of pixels."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.scene import Grid, Window

CoordinateTransform = Callable[[Floats, Floats], tuple[Floats, Floats]]

# A projection whose area scale stays this close to 1, as in UTM, is taken at its word: 30 m is 0.09 ha.
_SCALE_TOLERANCE = 0.005
# The WKT of a zone ends with its code. So far from the meridian, the area scale is 1.004.
_WGS84_UTM = re.compile(r'"EPSG",\s*"?32[67](0[1-9]|[1-5]\d|60)"?\]\]\s*$')
_UTM_MERIDIAN, _UTM_TRUE_METRES = 500_000, 440_000
_FEW_POINTS, _LATTICE_POINTS = 25, 193


def is_georeferenced(grid: Grid) -> bool:
    return grid.transform is not None or len(grid.control_points) >= 3


def to_grid(grid: Grid, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Fractional (column, row) of coordinates in the CRS of a grid that `is_georeferenced`."""
    if grid.transform is None:
        return _fitted(grid, inverse=True)(x, y)
    a, b, c, d, e, f = grid.transform
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        if _is_in_degrees(grid.crs):
            # Scenes run from 0 to 360 or across the date line; take the turn nearest to this one.
            middle = c + (a * grid.width + b * grid.height) / 2
            x = np.where(np.abs(x) <= 360, x - 360 * np.round((x - middle) / 360.000001), x)
        determinant = a * e - b * d
        return (e * (x - c) - b * (y - f)) / determinant, (a * (y - f) - d * (x - c)) / determinant


def to_map(grid: Grid, columns: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The inverse of `to_grid`."""
    if grid.transform is None:
        return _fitted(grid, inverse=False)(columns, rows)
    a, b, c, d, e, f = grid.transform
    return a * columns + b * rows + c, d * columns + e * rows + f


@lru_cache(maxsize=8)
def reprojection(source: str, target: str) -> CoordinateTransform:
    """Longitude comes first. Points that cannot be projected become infinite."""
    import pyproj

    pyproj.network.set_network_enabled(False)
    try:
        if pyproj.CRS(source).equals(pyproj.CRS(target), ignore_axis_order=True):
            return lambda x, y: (x, y)
        return pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    except pyproj.exceptions.ProjError as error:
        raise InputError("No conversion is known between the two coordinate systems.") from error


def pixel_areas(grid: Grid, window: Window) -> float | Floats | None:
    """Square metres: one number if all pixels are alike, else (height, width); None if unknown."""
    areas = _areas(grid)
    if areas is None or isinstance(areas, float):
        return areas
    rows, columns = (np.arange(part.start, part.stop) for part in window.slices)
    down = _interpolation(rows, grid.height, areas.shape[0])
    return down @ areas @ _interpolation(columns, grid.width, areas.shape[1]).T


@lru_cache(maxsize=8)
def _areas(grid: Grid) -> float | Floats | None:
    """One area, or areas on a lattice from the first pixel to the last."""
    if grid.transform and _is_near_utm_meridian(grid):
        a, b, _, d, e, _ = grid.transform
        return float(abs(a * e - b * d))
    crs = _parsed(grid.crs)
    if crs is None or not is_georeferenced(grid) or not crs.axis_info:
        return None if grid.pixel_metres is None else float(np.prod(grid.pixel_metres))
    # Most scenes have one area throughout, which a few points are enough to show.
    areas = _lattice_areas(grid, crs, _FEW_POINTS)
    return areas if isinstance(areas, float) else _lattice_areas(grid, crs, _LATTICE_POINTS)


def _is_near_utm_meridian(grid: Grid) -> bool:
    """Most scenes are, and then need no pyproj, which takes long to import."""
    if not _WGS84_UTM.search(grid.crs or ""):
        return False
    x, _ = to_map(grid, np.array([0.0, 1, 0, 1]) * grid.width, np.array([0.0, 0, 1, 1]) * grid.height)
    return bool(np.abs(x - _UTM_MERIDIAN).max() < _UTM_TRUE_METRES)


def _lattice_areas(grid: Grid, crs: Any, points: int) -> float | Floats | None:
    counts = (min(side, points) for side in (grid.height, grid.width))
    rows, columns = np.meshgrid(
        *(np.linspace(0.5, side - 0.5, n) for side, n in zip((grid.height, grid.width), counts, strict=True)),
        indexing="ij",
    )
    true = _ellipsoid_areas(grid, crs, columns, rows)
    if crs.is_geographic:
        return true
    flat = _parallelogram_areas(lambda u, v: np.stack([*to_map(grid, u, v), 0 * u], axis=-1), columns, rows)
    flat *= crs.axis_info[0].unit_conversion_factor ** 2
    if true is not None and (np.abs(true / flat - 1)[true > 0] > _SCALE_TOLERANCE).any():
        return true
    if grid.transform is None:
        return flat
    a, b, _, d, e, _ = grid.transform
    return float(abs(a * e - b * d) * crs.axis_info[0].unit_conversion_factor ** 2)


def _ellipsoid_areas(grid: Grid, crs: Any, columns: Floats, rows: Floats) -> Floats | None:
    """Zero off the globe; None if the CRS has no globe or all of the grid is off it."""
    if crs.geodetic_crs is None or crs.ellipsoid is None:
        return None
    try:
        to_angles = reprojection(crs.to_wkt(), crs.geodetic_crs.to_wkt())
    except InputError:
        return None
    radians = crs.geodetic_crs.axis_info[0].unit_conversion_factor
    major = crs.ellipsoid.semi_major_metre
    axis_ratio_squared = (crs.ellipsoid.semi_minor_metre / major) ** 2

    def in_space(u: Floats, v: Floats) -> Floats:
        longitude, latitude = np.multiply(to_angles(*to_map(grid, u, v)), radians)
        latitude[np.abs(latitude) > np.pi / 2 * 1.01] = np.nan
        normal = major / np.sqrt(1 - (1 - axis_ratio_squared) * np.sin(latitude) ** 2)
        ring = normal * np.cos(latitude)
        height = normal * axis_ratio_squared * np.sin(latitude)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), height], axis=-1)

    with np.errstate(invalid="ignore"):
        areas = np.nan_to_num(_parallelogram_areas(in_space, columns, rows))
    return areas if areas.any() else None


def _parallelogram_areas(locate: Callable[[Floats, Floats], Floats], columns: Floats, rows: Floats) -> Floats:
    """The area of the parallelogram between the middles of each pixel's sides."""
    across = locate(columns + 0.5, rows) - locate(columns - 0.5, rows)
    down = locate(columns, rows + 0.5) - locate(columns, rows - 0.5)
    return np.linalg.norm(np.cross(across, down), axis=-1)


def _interpolation(indices: Any, side: int, points: int) -> Floats:
    """(indices, points) linear weights of lattice points spread over `side` pixels."""
    positions = indices * (points - 1) / max(side - 1, 1)
    return np.maximum(1 - np.abs(positions[:, None] - np.arange(points)), 0)


@lru_cache(maxsize=8)
def _parsed(crs: str | None) -> Any:
    if not crs:
        return None
    import pyproj

    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.ProjError:
        return None


def _is_in_degrees(crs: str | None) -> bool:
    parsed = _parsed(crs)
    return parsed is not None and parsed.is_geographic and parsed.axis_info[0].unit_name.lower() == "degree"


@lru_cache(maxsize=8)
def _fitted(grid: Grid, inverse: bool) -> CoordinateTransform:
    """A polynomial through the control points: as in GDAL, quadratic from six points on."""
    points = np.array([(point.column, point.row, point.x, point.y) for point in grid.control_points])
    source, target = (points[:, 2:], points[:, :2]) if inverse else (points[:, :2], points[:, 2:])
    centre, scale = source.mean(axis=0), np.maximum(np.ptp(source, axis=0), 1e-12)

    def terms(x: Floats, y: Floats) -> Floats:
        u, v = (x - centre[0]) / scale[0], (y - centre[1]) / scale[1]
        # Far away, a parabola would bend points back into the scene.
        p, q = np.clip(u, -1, 1), np.clip(v, -1, 1)
        return np.stack([np.ones_like(u), u, v, p * p, p * q, q * q], axis=-1)

    count = 6 if np.linalg.matrix_rank(terms(*source.T), 1e-6) == 6 else 3
    coefficients = np.linalg.lstsq(terms(*source.T)[:, :count], target)[0]

    def mapped(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            result = terms(x, y)[..., :count] @ coefficients
        return result[..., 0], result[..., 1]

    return mapped
