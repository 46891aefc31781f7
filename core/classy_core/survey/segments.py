"""Segments and strata on a scene's grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.scene.scene import Grid, Window

# One square mile, the usual segment, in pixels of 30 m.
_LARGEST_SIDE = 54
# Drawn segments cover at most this share of the scene.
_DRAWN_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Segment:
    name: str
    window: Window
    inside: Mask
    """(height, width) the window's pixels that belong to it; at least one."""
    shape: Any = None
    """Its shapely geometry in (column, row), unless it is the whole window."""

    @property
    def outlines(self) -> list[Floats]:
        """Each ring's corners, as (column, row)."""
        row, column, height, width = self.window
        shape = shapely.box(column, row, column + width, row + height) if self.shape is None else self.shape
        return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]


@dataclass(frozen=True, eq=False)
class Strata:
    """Polygons that divide the region. What they leave uncovered is outside it."""

    names: tuple[str, ...]
    shapes: Any
    """An array of shapely geometries in (column, row)."""
    labels: Ints
    """Each shape's index into `names`."""

    def at(self, window: Window) -> Ints:
        """(height, width) index into `names`, or -1."""
        return rasterised(self.shapes, self.labels, window)

    def of(self, segment: Segment) -> int:
        """The stratum that holds most of a segment, or -1."""
        return int(np.bincount(self.at(segment.window)[segment.inside] + 1).argmax()) - 1


def rasterised(shapes: Any, labels: Ints, window: Window) -> Ints:
    """The label of the shape, in (column, row), that covers each pixel's centre; -1 for none."""
    from rasterio.features import rasterize
    from rasterio.transform import Affine

    row, column, height, width = window
    left, top, right, bottom = shapely.bounds(shapes).T
    near = (right > column) & (left < column + width) & (bottom > row) & (top < row + height)
    if not near.any():
        return np.full((height, width), -1, np.int32)
    drawn = zip(shapes[near], labels[near].tolist(), strict=True)
    return rasterize(drawn, (height, width), -1, transform=Affine.translation(column, row), dtype="int32")


def drawn_segments(grid: Grid, count: int, seed: int = 0, side: int | None = None) -> tuple[Segment, ...]:
    """A simple random sample of the squares of a lattice over the scene."""
    fitting = math.isqrt(int(_DRAWN_SHARE * grid.height * grid.width / max(count, 1)))
    side = side or max(1, min(fitting, _LARGEST_SIDE, grid.height, grid.width))
    down, across = grid.height // side, grid.width // side
    if not 2 <= count <= down * across:
        raise InputError(
            f"The scene has room for 2 to {down * across:,} segments, not {count:,}. Draw fewer."
        )
    top, left = grid.height % side // 2, grid.width % side // 2
    cells = np.sort(np.random.default_rng(seed).choice(down * across, count, replace=False)).tolist()
    whole = np.ones((side, side), bool)
    return tuple(
        Segment(
            str(number), Window(top + cell // across * side, left + cell % across * side, side, side), whole
        )
        for number, cell in enumerate(cells, 1)
    )
