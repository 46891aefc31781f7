"""Class maps and ground truth as pictures, outlines and dots."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.colours import to_rgb
from classy_core.display.composite import Picture
from classy_core.display.layers import MapMarkers, confidence_picture, rasterise_points
from classy_core.display.viewport import Tile, Viewport
from classy_core.truth.ground_truth import GroundTruth, TruthClass

if TYPE_CHECKING:
    from classy_core.labelling.labelled_pixels import LabelledPixels
    from classy_core.labelling.mapper import ClassMapper

# What can be drawn again at every move of the map.
_MAX_VERTICES = 6000
_MAX_OUTLINES = 600
_MAX_POINTS = 5000
_MAX_TRACED_CELLS = 4_000_000
_MIN_OUTLINED_PIXELS = 3
_STRIP_VALUES = 8_000_000


def class_confidence_picture(mapper: "ClassMapper", tile: Tile) -> Picture:
    return confidence_picture(
        mapper.classify(tile.features, tile.viewport.step, window=tile.viewport.window)[1]
    )


def probability_picture(mapper: "ClassMapper", index: int, tile: Tile) -> Picture:
    """Of one class. It goes strip by strip, because the mapper gives every class's at once."""
    (height, width), halo = tile.features.shape[1:], mapper.halo
    rows = max(_STRIP_VALUES // (width * len(mapper.rule.classes)), 1)
    strips = []
    for top in range(0, height, rows):
        first = max(top - halo, 0)
        block, window = tile.features[:, first : top + rows + halo], tile.viewport.window
        scale = window.height / height
        part = window._replace(row=window.row + round(first * scale), height=round(block.shape[1] * scale))
        layers = mapper.probabilities(block, tile.viewport.step, window=part)
        strips.append(layers[index, top - first : top - first + rows].copy())
    return confidence_picture(np.vstack(strips))


def truth_picture(truth: GroundTruth, viewport: Viewport) -> Picture:
    labels = rasterise_points(truth.positions, truth.labels, viewport.window, viewport.shape)
    return class_picture(labels, truth.classes)


def truth_markers(truth: GroundTruth) -> MapMarkers:
    """Outlines of the largest fields, and dots for the other labelled pixels or an even part of them."""
    positions, order = truth.positions, np.argsort(truth.fields, kind="stable")
    _, starts, sizes = np.unique(truth.fields[order], return_index=True, return_counts=True)
    colours = np.array([entry.colour for entry in truth.classes])
    dotted = np.ones(truth.size, bool)
    outlines: list[Floats] = []
    outline_colours: list[str] = []
    vertices = 0
    for field in np.argsort(-sizes, kind="stable")[:_MAX_OUTLINES]:
        if sizes[field] < _MIN_OUTLINED_PIXELS:
            break
        members = order[starts[field] : starts[field] + sizes[field]]
        rings = trace_outlines(positions[members], truth.stride)
        if rings and vertices + sum(map(len, rings)) <= _MAX_VERTICES:
            vertices += sum(map(len, rings))
            dotted[members] = False
            outlines += rings
            outline_colours += [str(colours[truth.labels[members[0]]])] * len(rings)
    rows = np.flatnonzero(dotted)
    rows = rows[:: len(rows) // _MAX_POINTS + 1]
    dot_colours = tuple(colours[truth.labels[rows]].tolist())
    return MapMarkers(positions[rows, ::-1] + 0.5, dot_colours, tuple(outlines), tuple(outline_colours))


def trace_outlines(positions: Ints, stride: int = 1) -> list[Floats]:
    """The rings around (n, 2) rows and columns; none if they lie too far apart to trace."""
    from rasterio.features import shapes
    from rasterio.transform import Affine

    corner = positions.min(axis=0)
    cells = (positions - corner) // stride
    if np.prod(cells.max(axis=0) + 1) > _MAX_TRACED_CELLS:
        return []
    mask = np.zeros(cells.max(axis=0) + 1, np.uint8)
    mask[cells[:, 0], cells[:, 1]] = 1
    # Shifted by one, because rasterio warns of a raster that lies at the origin.
    traced = shapes(mask, mask.astype(bool), 8, Affine.translation(1, 1))
    rings = (np.array(ring[:-1]) - 1 for shape, _ in traced for ring in shape["coordinates"])
    return [ring * stride + corner[::-1] for ring in rings]


def class_means(labelled: "LabelledPixels") -> dict[TruthClass, Floats]:
    """The mean features of each class, or group of classes, that has labels."""
    truth = labelled.truth
    return {
        truth.classes[index]: labelled.spectra[truth.labels == index].mean(axis=0)
        for index in np.flatnonzero(truth.counts)
    }


def class_picture(labels: Ints, classes: Sequence[TruthClass]) -> Picture:
    """From (height, width) indices into `classes`; -1 is transparent."""
    table = np.array([*((*to_rgb(entry.colour), 255) for entry in classes), (0, 0, 0, 0)], np.uint8)
    return table.take(labels, axis=0)
