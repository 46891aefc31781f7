"""Polygons as a mask on a grid: areas of interest, and clouds that come as outlines."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from rasterio.errors import NotGeoreferencedWarning
from rasterio.features import rasterize
from rasterio.transform import Affine

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.geometry import to_map
from classy_core.scene.rasters.gdal import gdal_env
from classy_core.scene.rasters.georeference import (
    bounding_window,
    lattice_points,
    needs_reprojection,
    reprojected,
    safe_wkt,
    to_pixels,
)
from classy_core.scene.rasters.raster import Raster, RawArray
from classy_core.scene.scene import Chunk, Grid, Window
from classy_core.scene.source import PIXEL_CRS, Area, Ring, polygons_of

# The edges of a polygon that was cut get a vertex at every such part of the scene's size.
_EDGE_PIECES = 32


class PolygonRaster(Raster):
    """1 where a pixel's centre is inside the area."""

    has_overviews = True

    def __init__(self, area: Area, grid: Grid, name: str) -> None:
        self.name, self.grid, self.dtype = name, grid, np.dtype(np.uint8)
        self.chunk = Chunk(1024, 1024, seconds=1e-3)
        self._polygons = [[_in_pixels(r, area.crs, grid, name) for r in rings] for rings in area.polygons]
        self._boxes = np.array([[*rings[0].min(axis=0), *rings[0].max(axis=0)] for rings in self._polygons])

    def extent(self) -> Window | None:
        """Of the pixels whose centres the polygons' bounds hold."""
        low = np.ceil(self._boxes[:, :2].min(axis=0) - 0.5)
        high = np.floor(self._boxes[:, 2:].max(axis=0) + 0.5)
        return bounding_window(np.array([low[1], high[1]]), np.array([low[0], high[0]]), self.grid)

    @property
    def is_rectangle(self) -> bool:
        """Whether it fills its extent, so that cutting the scene is enough."""
        ring = self._polygons[0][0]
        upright = (np.abs(np.diff(ring, axis=0)).min(axis=1) < 1e-6).all()
        return sum(map(len, self._polygons)) == 1 and len(ring) == 5 and bool(upright)

    def read(self, indexes: Sequence[int], windows: Sequence[Window]) -> list[RawArray]:
        return [self.read_overview(indexes, window, window[2:]) for window in windows]

    def read_overview(self, indexes: Sequence[int], window: Window, shape: tuple[int, int]) -> RawArray:
        first = np.array([window.column, window.row])
        last = first + np.array([window.width, window.height])
        near = np.flatnonzero(((self._boxes[:, :2] <= last) & (self._boxes[:, 2:] >= first)).all(axis=1))
        out = np.zeros((1, *shape), np.uint8)
        if len(near):
            shapes = [
                {"type": "Polygon", "coordinates": [ring.tolist() for ring in self._polygons[i]]}
                for i in near
            ]
            scales = window.width / shape[1], 0, window.column, 0, window.height / shape[0], window.row
            # rasterio hides this warning of its own making in a way that fails between threads.
            warnings.filterwarnings("ignore", category=NotGeoreferencedWarning, module="rasterio.features")
            with gdal_env(self.name):
                rasterize(shapes, out=out[0], transform=Affine(*scales))
        return out


def near_grid(area: Area, grid: Grid) -> Area | None:
    """The area, cut to the grid's surroundings if it is in another CRS; None if nothing is left.

    A continent or an ocean reaches where the grid's CRS fails, or folds back on itself.
    """
    crs = area.crs and area.crs != PIXEL_CRS and safe_wkt(area.crs)
    if not (crs and needs_reprojection(crs, grid.crs)):
        return area
    import shapely

    points = np.column_stack(reprojected(*to_map(grid, *lattice_points(grid)), grid.crs, crs))
    if not np.isfinite(points).all():
        return area
    span = np.ptp(points, axis=0)
    box = shapely.box(*(points.min(axis=0) - span), *(points.max(axis=0) + span))
    polygons = []
    for rings in area.polygons:
        outline = shapely.multipoints(rings[0]).envelope
        if box.contains(outline):
            polygons.append(rings)
        elif box.intersects(outline):
            part = shapely.make_valid(shapely.Polygon(rings[0], rings[1:])).intersection(box)
            polygons += polygons_of(part.segmentize(span.max() / _EDGE_PIECES).__geo_interface__)
    return replace(area, polygons=tuple(polygons)) if polygons else None


def _in_pixels(ring: Ring, crs: str | None, grid: Grid, name: str) -> Floats:
    points = np.array(ring if ring[0] == ring[-1] else (*ring, ring[0]))
    if crs == PIXEL_CRS or (crs is None and not grid.transform and not grid.control_points):
        return points
    if crs is not None:
        if not grid.crs:
            raise InputError(f"{name} has no CRS, so the area cannot be located. Give it in pixels.")
        stated, crs = crs, safe_wkt(crs)
        if crs is None:
            raise InputError(f"The area's CRS, {stated[:80]}, is not known. Give an EPSG code or WKT.")
    if needs_reprojection(crs, grid.crs) and len(points) < 1000:
        # A straight edge is a curve in another CRS.
        along = np.arange(16 * (len(points) - 1) + 1) / 16
        points = np.column_stack([np.interp(along, np.arange(len(points)), axis) for axis in points.T])
    located = np.column_stack(to_pixels(grid, *reprojected(points[:, 0], points[:, 1], crs, grid.crs)))
    if not np.isfinite(located).all():
        raise InputError(f"The area of interest lies outside the CRS of {name}. Check its coordinates.")
    return located
