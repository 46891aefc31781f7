"""Segments and strata on a scene's grid, and the segments' pixels with their ground truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.gaussian.missing import concatenate_pixels
from classy_core.progress import Progress
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.scene import Grid, Scene, Window
from classy_core.survey.estimates import sums_by
from classy_core.truth.ground_truth import UNLABELLED, GroundTruth

# One square mile, the usual segment, in pixels of 30 m.
_MAX_SIDE = 54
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
        return rasterise_window(self.shapes, self.labels, window)

    def of(self, segment: Segment) -> int:
        """The stratum that holds most of a segment, or -1."""
        return int(np.bincount(self.at(segment.window)[segment.inside] + 1).argmax()) - 1


def rasterise_window(shapes: Any, labels: Ints, window: Window) -> Ints:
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


def draw_segments(grid: Grid, count: int, seed: int = 0) -> tuple[Segment, ...]:
    """A simple random sample of the squares of a lattice over the scene."""
    fitting = math.isqrt(int(_DRAWN_SHARE * grid.height * grid.width / max(count, 1)))
    side = max(1, min(fitting, _MAX_SIDE, grid.height, grid.width))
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


_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))


@dataclass(frozen=True, eq=False)
class SegmentPixels:
    """One entry for each pixel of each segment."""

    pixels: Floats
    """(n, features); NaN for nodata. They record their missing bands, to be classified as the region is."""
    segments: Ints
    labels: Ints
    """Index into the ground truth's classes, or `UNLABELLED`."""
    mixed: Mask
    areas: Floats
    """In `unit`. The known pixels of a segment stand for its unknown ones too, which have 0."""
    unit: str
    known: Floats
    """(segments,) the share that can be seen or has a label. Ground truth loses its labels on nodata."""

    @cached_property
    def visible(self) -> Mask:
        return np.asarray(np.isfinite(self.pixels).all(axis=1))

    def summed(self, covers: Ints, count: int, weights: Floats | Mask) -> Floats:
        """(segments, count) the weights of the pixels, by segment and cover."""
        size = (int(self.segments.max()) + 1) * count
        return sums_by(self.segments * count + covers, weights, size).reshape(-1, count)


def read_segment_pixels(
    scene: Scene, truth: GroundTruth, segments: Sequence[Segment], progress: Progress
) -> SegmentPixels:
    pixels, positions, metres = [], [], []
    for done, segment in enumerate(segments):
        progress(done / len(segments), "Reading the segments")
        pixels.append(scene.read(segment.window)[:, segment.inside].T)
        positions.append(np.argwhere(segment.inside) + segment.window[:2])
        areas = pixel_areas(scene.grid, segment.window)
        if areas is not None:
            metres.append(np.broadcast_to(areas, segment.inside.shape)[segment.inside])
    all_positions = np.vstack(positions)
    owners = np.repeat(np.arange(len(segments)), [len(part) for part in pixels])
    labels = _labels_at(truth, all_positions)
    mixed = _is_mixed(truth, all_positions, labels)
    sizes = np.concatenate(metres) / 10_000 if metres else np.ones(len(all_positions))
    values = concatenate_pixels(pixels)
    is_known = np.isfinite(values).all(axis=1) | (labels != UNLABELLED)
    known = sums_by(owners, sizes * is_known) / sums_by(owners, sizes)
    sizes = np.divide(sizes, known[owners], out=np.zeros(len(sizes)), where=is_known)
    return SegmentPixels(values, owners, labels, mixed, sizes, "ha" if metres else "pixels", known)


def _labels_at(truth: GroundTruth, positions: Ints) -> Ints:
    """Thinned ground truth speaks for the pixels between those that it kept."""
    inside = np.clip(positions, 0, np.subtract(truth.shape, 1))
    return truth.labels_at(inside // truth.stride * truth.stride)


def _is_mixed(truth: GroundTruth, positions: Ints, labels: Ints) -> Mask:
    """Unlabelled ground counts as another cover inside the segments; outside them it is unknown."""
    keys = np.array([truth.shape[1] + 2, 1])
    mixed = np.zeros(len(labels), bool)
    for side in _SIDES:
        theirs = _labels_at(truth, positions + side)
        known = (theirs != UNLABELLED) | np.isin((positions + side) @ keys, positions @ keys)
        mixed |= known & (theirs != labels)
    return mixed
