"""Reprojecting shapes to a scene's grid, and rasterising them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.progress import Progress
from classy_core.scene.geometry import CoordinateTransform, is_georeferenced, reprojection, to_grid
from classy_core.scene.scene import Grid
from classy_core.scene.source import PIXEL_CRS
from classy_core.scene.vectors import LONGITUDE_LATITUDE
from classy_core.truth.ground_truth import MAX_PIXELS, connected_fields, index_in

_STRIP_PIXELS = 4_000_000
_PIECES_PER_OUTLINE = 32


@dataclass(frozen=True, eq=False)
class RasterisedShapes:
    pixels: Ints
    """Ascending and distinct."""
    labels: Ints
    fields: Ints
    stride: int
    conflicts: int
    """How many pixels were left out for being given different classes."""
    tiny: int
    """How many shapes cover no pixel's centre, and were given the pixel they lie in."""


def to_pixel_coordinates(shapes: Any, crs: str | None, grid: Grid) -> tuple[Any, Mask, str]:
    """The shapes in (column, row), which of them reach the scene, and a note on what was assumed.

    Of the possible interpretations of the coordinates, the first that puts anything on the scene is taken.
    """
    shapes = without_collapsed(shapes)
    moved, inside = shapes, np.zeros(len(shapes), bool)
    for mapping, note, curves in _interpretations(shapes, crs, grid):

        def move(xy: Floats, mapping: CoordinateTransform = mapping) -> Floats:
            moved_xy = np.column_stack(mapping(xy[:, 0], xy[:, 1]))
            return np.where(np.abs(moved_xy) < 1e9, moved_xy, 1e30)

        pieces = np.nan_to_num(shapely.length(shapes) / _PIECES_PER_OUTLINE) + 1e-9
        moved = shapely.transform(shapely.segmentize(shapes, pieces) if curves else shapes, move)
        left, top, right, bottom = shapely.bounds(moved).T
        inside = (right >= 0) & (left < grid.width) & (bottom >= 0) & (top < grid.height)
        inside &= np.maximum(right, bottom) < 1e9
        # A shape can pass by a corner of the scene although its bounds take that corner in.
        on_edge = inside & ((left < 0) | (top < 0) | (right > grid.width) | (bottom > grid.height))
        inside[on_edge] = shapely.intersects(shapely.box(0, 0, grid.width, grid.height), moved[on_edge])
        if inside.any():
            return moved, inside, note
    return moved, inside, ""


def without_collapsed(shapes: Any) -> Any:
    """Without polygons and holes of no area, or lines of no length; None where nothing is left."""

    def cleaned(shape: Any) -> Any:
        parts = []
        for part in _single_parts(np.array([shape]))[0]:
            if isinstance(part, shapely.Polygon):
                # The area of an outline that crosses itself may cancel, so its hull is measured.
                holes = [hole for hole in part.interiors if hole.convex_hull.area > 0]
                parts += [shapely.Polygon(part.exterior, holes)] * (part.convex_hull.area > 0)
            elif isinstance(part, shapely.Point) or part.length > 0:
                parts.append(part)
        if not parts:
            return None
        is_polygon = all(isinstance(part, shapely.Polygon) for part in parts)
        return shapely.MultiPolygon(parts) if is_polygon else shapely.GeometryCollection(parts)

    shapes = shapes.copy()
    for i in np.flatnonzero(~shapely.is_missing(shapes) & ~shapely.is_valid(shapes)):
        shapes[i] = cleaned(shapes[i]) if np.isfinite(shapely.get_coordinates(shapes[i])).all() else None
    return shapes


def rasterise_shapes(shapes: Any, labels: Ints, grid: Grid, progress: Progress) -> RasterisedShapes:
    """Polygons take the pixels whose centre they cover. A shape is a field, and so are touching points."""
    parts, owners = _single_parts(shapes)
    is_point = shapely.get_dimensions(parts) == 0
    extents, extent_owners = parts[~is_point], owners[~is_point]
    stride = _stride(extents, grid)
    pixels, fields, overlapping = _rasterised(extents, extent_owners, labels, grid, stride, progress)

    missed = ~np.isin(extent_owners, fields) & (stride == 1)
    tiny, tiny_owners = _pixels_under(shapely.point_on_surface(extents[missed]), extent_owners[missed], grid)
    free = (index_in(pixels, tiny) < 0) & ~np.isin(tiny, overlapping)
    points, point_owners = _pixels_under(parts[is_point], owners[is_point], grid)
    order = np.argsort(points, kind="stable")
    points, point_labels = points[order], labels[point_owners[order]]
    point_fields = len(shapes) + connected_fields(points, point_labels, (grid.height, grid.width))

    all_labels = np.concatenate([labels[fields], labels[tiny_owners[free]], point_labels])
    all_fields = np.concatenate([fields, tiny_owners[free], point_fields])
    distinct, first, inverse = np.unique(np.concatenate([pixels, tiny[free], points]), True, True)
    conflicting = np.union1d(overlapping, distinct[inverse[all_labels != all_labels[first][inverse]]])
    kept = first[~np.isin(distinct, conflicting)]
    tiny_count = len(np.unique(tiny_owners[free]))
    return RasterisedShapes(
        distinct[inverse[kept]], all_labels[kept], all_fields[kept], stride, len(conflicting), tiny_count
    )


def _interpretations(
    shapes: Any, crs: str | None, grid: Grid
) -> Iterator[tuple[CoordinateTransform, str, bool]]:
    """Each way to the grid, a note on it, and whether it bends straight lines."""
    first_row, first_column = grid.uncropped[:2]
    if crs == PIXEL_CRS:
        yield lambda x, y: (x - first_column, y - first_row), "", False
        return
    if not is_georeferenced(grid):
        note = "The scene has no georeferencing, so x and y were taken as column and row."
        # A GIS draws such a picture below the x axis. Degrees would land on a few pixels in the corner.
        left, low, right, high = shapely.total_bounds(shapes)
        if not (crs and max(right - left, high - low) < 2):
            down = -1 if high <= 0 or -low > high else 1
            yield lambda x, y: (x - first_column, down * y - first_row), note, False
        return

    def unprojected(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return to_grid(grid, x, y)

    def projected(source: str) -> CoordinateTransform:
        convert = reprojection(source, grid.crs or source)
        return lambda x, y: to_grid(grid, *convert(x, y))

    could_be_degrees = bool((np.abs(shapely.total_bounds(shapes)) <= (360, 90, 360, 90)).all())
    if not grid.crs:
        yield unprojected, "The scene has no CRS, so the coordinates were taken as its own.", False
    elif not crs or (crs == LONGITUDE_LATITUDE and not could_be_degrees):
        yield unprojected, "The coordinates were taken to be in the scene's CRS.", False
    if grid.crs and (crs or could_be_degrees):
        note = "" if crs else "The coordinates were taken as longitude and latitude (WGS 84)."
        try:
            yield projected(crs or LONGITUDE_LATITUDE), note, True
        except InputError:
            yield (
                unprojected,
                "Its CRS cannot be converted to the scene's, so the two were taken as one.",
                False,
            )


def _single_parts(shapes: Any) -> tuple[Any, Ints]:
    owners = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, index = shapely.get_parts(shapes, return_index=True)
        owners = owners[index]
    filled = ~shapely.is_empty(shapes)
    return shapes[filled], owners[filled]


def _pixels_under(points: Any, owners: Ints, grid: Grid) -> tuple[Ints, Ints]:
    xy, index = shapely.get_coordinates(points, return_index=True)
    # A point on a pixel's corner belongs to that pixel, whatever the rounding on the way.
    columns, rows = np.floor(xy + 1e-6).astype(np.int64).T
    inside = (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
    return (rows * grid.width + columns)[inside], owners[index][inside]


def _stride(shapes: Any, grid: Grid) -> int:
    left, top, right, bottom = np.clip(shapely.bounds(shapes), 0, (grid.width, grid.height) * 2).T
    # The area of an outline that crosses itself partly cancels, so its hull stands in.
    areas = shapely.area(np.where(shapely.is_valid(shapes), shapes, shapely.convex_hull(shapes)))
    covered = np.minimum(areas, (right - left) * (bottom - top)).sum()
    return max(math.ceil(math.sqrt(min(covered, grid.height * grid.width) / MAX_PIXELS)), 1)


def _rasterised(
    shapes: Any, owners: Ints, labels: Ints, grid: Grid, stride: int, progress: Progress
) -> tuple[Ints, Ints, Ints]:
    """Ascending pixels with their owners, and the pixels that shapes of different classes share."""
    from rasterio.features import rasterize
    from rasterio.transform import Affine

    order = np.argsort(labels[owners], kind="stable")
    shapes, owners = shapes[order], owners[order]
    _, tops, _, bottoms = shapely.bounds(shapes).T
    height, width = -(-grid.height // stride), -(-grid.width // stride)
    step, margin = max(min(_STRIP_PIXELS // width, 256), 1), (stride - 1) / 2
    found = [np.empty((3, 0), np.int64)]
    for start in range(0, height, step):
        progress(start / height, "Rasterising the shapes")
        near = np.flatnonzero((bottoms >= (start - 1) * stride) & (tops <= (start + step) * stride))
        drawn = [(shapes[i].__geo_interface__, int(owners[i])) for i in near]
        if not drawn:
            continue
        size, transform = (
            (min(step, height - start), width),
            Affine(stride, 0, -margin, 0, stride, start * stride - margin),
        )
        # Drawn in the order of their classes and in the reverse, shapes in conflict give different pictures.
        last, first = (
            rasterize(ordered, size, -1, transform=transform, dtype="int32")
            for ordered in (drawn, drawn[::-1])
        )
        rows, columns = np.nonzero(last >= 0)
        pixels = ((rows + start) * grid.width + columns) * stride
        found.append(np.array([pixels, last[rows, columns], first[rows, columns]]))
    pixels, last, first = np.concatenate(found, axis=1)
    agreed = labels[last] == labels[first]
    return pixels[agreed], last[agreed], pixels[~agreed]
