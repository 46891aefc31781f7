"""Classifies a scene block by block. Each block is read once and gives every output layer.

Smoothing needs a halo around each block, and reading it would decode the eight neighbouring tiles too. So a
task classifies only the interior of its block and returns the borders, from which the seams are classified.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints
from classy_core.assess.area import ClassCounts, count_block
from classy_core.export.plan import CLASSES, CLUSTERS, CONFIDENCE, GROUPS, PROBABILITIES, ExportPlan
from classy_core.grouping.sieve import sieve, sieve_halo
from classy_core.labelling.mapper import with_halo
from classy_core.methods.base import Classifier
from classy_core.progress import Progress
from classy_core.scene.scene import Window, on_grid, valid_pixels
from classy_core.scene.threads import raise_if_cancelled
from classy_core.tasks import TaskMap

# Pixels times clusters in one sub-block. It bounds the temporaries and the wait after a cancel.
_SUBBLOCK_VALUES = 4_500_000
_MAX_SUBBLOCK_PIXELS = 1 << 18
# Probabilities are rounded to 1/4096, our convention: further bits are noise that would not compress.
_PROBABILITY_STEPS = 4096
# Until its seam arrives, a row of output tiles waits in memory for every band that is written.
_MAX_BUFFERED_BANDS = 24
_MESSAGE = "Writing the maps"

LayerArrays = dict[str, NDArray[Any]]
Patch = tuple[Window, Floats]


@dataclass(frozen=True, eq=False)
class ClassifiedBlock:
    window: Window
    layers: LayerArrays
    """(bands, height, width) of each layer, as it is written."""
    pixel_counts: dict[str, ClassCounts]
    """Of each map."""
    preview_bands: Floats
    """The scene's own values on the preview's rows and columns."""


def classify_block(
    plan: ExportPlan, window: Window, read: Callable[[Window], Floats] | None = None
) -> ClassifiedBlock:
    """`read` replaces `scene.read` when the pixels are already in memory."""
    grid, halo = plan.scene.grid, plan.smoothing_halo
    read = read or plan.scene.read
    sieved = _sieved_maps(plan, window, read) if plan.min_pixels > 1 else {}
    outer, inner = with_halo(window, grid, halo)
    bands = read(outer)
    layers = {
        name: np.empty((len(layer.bands), window.height, window.width), layer.dtype)
        for name, layer in plan.layers.items()
    }
    pixel_counts: dict[str, ClassCounts] = {}
    for subblock in _subblocks(window, plan.model.n_components_, halo):
        raise_if_cancelled()
        padded, centre = with_halo(subblock, grid, halo)
        features = plan.model.features.transform_block(crop(bands, outer, padded))
        final = {name: crop(labels, outer, padded)[0] for name, labels in sieved.items()}
        outputs = _classify_subblock(plan, features, padded, centre, final)
        valid = int(np.count_nonzero(outputs[CLUSTERS] >= 0))
        for name, values in outputs.items():
            layer, target = plan.layers[name], crop(layers[name], window, subblock)
            if layer.categories:
                target[0] = layer.codes.take(values)
                counts = count_block(values, grid, subblock, len(layer.categories), valid)
                pixel_counts[name] = pixel_counts[name] + counts if name in pixel_counts else counts
            else:
                target[:] = np.rint(values * _PROBABILITY_STEPS) / _PROBABILITY_STEPS
    return ClassifiedBlock(
        window, layers, pixel_counts, subsample(bands[:, *inner], window, plan.preview_stride).copy()
    )


def _sieved_maps(plan: ExportPlan, window: Window, read: Callable[[Window], Floats]) -> LayerArrays:
    """The (1, height, width) final groups and classes of `window` and its smoothing halo.

    The sieve looks much further than the smoothing, so only labels are kept for all that it sees.
    """
    grid, halo, (group_mapper, class_mapper) = plan.scene.grid, plan.smoothing_halo, plan.mappers
    extent = with_halo(window, grid, sieve_halo(plan.min_pixels))[0]
    maps = {name: np.empty((1, *extent[2:]), np.int16) for name in (GROUPS, CLASSES) if name in plan.layers}
    for subblock in _subblocks(extent, plan.model.n_components_, 1):
        raise_if_cancelled()
        padded, centre = with_halo(subblock, grid, halo)
        features = plan.model.features.transform_block(read(padded))
        if group_mapper:
            crop(maps[GROUPS], extent, subblock)[0] = group_mapper.classify(features)[1][centre]
        if class_mapper:
            crop(maps[CLASSES], extent, subblock)[0] = class_mapper.classify(features, window=padded)[0][
                centre
            ]
    outer = with_halo(window, grid, halo)[0]
    result = {name: np.full((1, *outer[2:]), -1, np.int16) for name in maps}
    for name, labels in maps.items():
        crop(result[name], outer, window)[:] = crop(sieve(labels[0], plan.min_pixels)[None], extent, window)
    return result


def _classify_subblock(
    plan: ExportPlan, padded: Floats, window: Window, centre: tuple[slice, slice], final: LayerArrays
) -> LayerArrays:
    """The layers. Maps are (height, width) category indices, -1 for nodata.

    `final` holds the groups and classes if they are known already.
    """
    model, (group_mapper, class_mapper) = plan.model, plan.mappers
    outputs: LayerArrays = dict(final)
    if group_mapper and GROUPS not in final:
        outputs[CLUSTERS], outputs[GROUPS] = group_mapper.classify(padded)
    else:
        outputs[CLUSTERS] = _assigned(model.classifier, padded)
    if class_mapper:
        # Pixels infinitely far apart are not smoothed.
        step, clusters = 1 if plan.smoothing_halo else math.inf, outputs[CLUSTERS]
        known = final.get(CLASSES)
        if known is None and class_mapper.group_classes is not None:
            known = class_mapper.group_classes.take(outputs[GROUPS])
        outputs[CLASSES], outputs[CONFIDENCE] = class_mapper.classify(padded, step, clusters, known, window)
        if PROBABILITIES in plan.layers:
            outputs[PROBABILITIES] = class_mapper.probabilities(padded, step, clusters, window)
    elif CONFIDENCE in plan.layers or PROBABILITIES in plan.layers:
        if group_mapper and model.groups_requested:
            posteriors = group_mapper.probabilities(padded)
        else:
            posteriors = _memberships(model.classifier, padded, model.n_components_)
        # Version 1 models give the highest membership, even where the pixel is in another group.
        of_own_group = model.groups_requested and model.grouping and model.grouping.numbered
        own = np.take_along_axis(posteriors, outputs[GROUPS][None], axis=0) if of_own_group else posteriors
        found = {CONFIDENCE: own.max(axis=0), PROBABILITIES: posteriors}
        outputs |= {name: values for name, values in found.items() if name in plan.layers}
    for suffix, rule in plan.method_classifiers.items():
        outputs[CLASSES + suffix] = _assigned(rule, padded)
        if PROBABILITIES + suffix in plan.layers:
            outputs[PROBABILITIES + suffix] = _memberships(rule, padded, len(model.sample_classes))
    return {name: values[..., *centre] for name, values in outputs.items()}


def _assigned(classifier: Classifier, features: Floats) -> Ints:
    """(height, width) with -1 for nodata."""
    pixels, valid = valid_pixels(features)
    return on_grid(classifier.assign(pixels) if len(pixels) else np.empty(0, np.intp), valid, -1)


def _memberships(classifier: Classifier, features: Floats, count: int) -> Floats:
    """(count, height, width) as float32, with NaN for nodata."""
    pixels, valid = valid_pixels(features)
    found = classifier.memberships(pixels) if len(pixels) else np.empty((0, count))
    return on_grid(found.T.astype(np.float32, copy=False), valid, np.nan)


def _subblocks(window: Window, clusters: int, halo: int) -> Iterator[Window]:
    """With a halo, squares, so that little of each is halo. Otherwise whole rows, which need no copy."""
    size = min(_MAX_SUBBLOCK_PIXELS, _SUBBLOCK_VALUES // clusters)
    across = min(window.width, max(math.isqrt(size), size // window.height) if halo else size)
    across = math.ceil(window.width / math.ceil(window.width / across))
    down = math.ceil(window.height / math.ceil(window.height / max(size // across, 1)))
    for row in range(0, window.height, down):
        for column in range(0, window.width, across):
            height, width = min(down, window.height - row), min(across, window.width - column)
            yield Window(window.row + row, window.column + column, height, width)


def intersection(one: Window, other: Window) -> Window:
    """Its height or width is not positive if they share no pixel."""
    top, left = max(one.row, other.row), max(one.column, other.column)
    bottom = min(one.row + one.height, other.row + other.height)
    right = min(one.column + one.width, other.column + other.width)
    return Window(top, left, bottom - top, right - left)


def crop(values: NDArray[Any], extent: Window, part: Window) -> NDArray[Any]:
    """A view of `part`, from the (bands, height, width) values that fill `extent`."""
    return values[:, *part._replace(row=part.row - extent.row, column=part.column - extent.column).slices]


def subsample(values: NDArray[Any], extent: Window, step: int) -> NDArray[Any]:
    """Every `step`th row and column of the scene, from the values that fill `extent`."""
    return values[:, -extent.row % step :: step, -extent.column % step :: step]


def classify_blocks(
    plan: ExportPlan, windows: Sequence[Window], progress: Progress, map_tasks: TaskMap
) -> Generator[ClassifiedBlock, None, None]:
    """Blocks that cover the scene once. `windows` must form a regular grid, in row order."""
    if not _should_stitch(plan):
        yield from map_tasks(partial(classify_block, plan), windows, progress, _MESSAGE)
        return
    borders: list[Patch] = []
    with closing(map_tasks(partial(_classify_interior, plan), windows, progress, _MESSAGE)) as results:
        for window, (interior, border) in zip(windows, results, strict=True):
            reach = window.row - 2 * plan.halo
            borders = [
                (extent, values) for extent, values in borders if extent.row + extent.height > reach
            ] + border
            yield from interior
            for seam in _interior_and_seams(plan, window)[1]:
                yield classify_block(plan, seam, partial(_mosaic, borders))


def _should_stitch(plan: ExportPlan) -> bool:
    chunk, bands = plan.scene.chunk, sum(len(layer.bands) for layer in plan.layers.values())
    return chunk is not None and 0 < 2 * plan.halo < chunk.height and bands <= _MAX_BUFFERED_BANDS


def _classify_interior(plan: ExportPlan, window: Window) -> tuple[list[ClassifiedBlock], list[Patch]]:
    bands = plan.scene.read(window)
    interior = [
        classify_block(plan, part, partial(crop, bands, window))
        for part in _interior_and_seams(plan, window)[0]
    ]
    row, column, height, width = window
    rows, columns = min(2 * plan.halo, height), min(2 * plan.halo, width)
    border = [Window(top, column, rows, width) for top in (row, row + height - rows)]
    border += [Window(row, left, height, columns) for left in (column, column + width - columns)]
    return interior, [(side, crop(bands, window, side).copy()) for side in border]


def _interior_and_seams(plan: ExportPlan, window: Window) -> tuple[list[Window], list[Window]]:
    """The interior of a block, and the seams above and to its left, which need only earlier blocks."""
    grid = plan.scene.grid
    top, below_seam, bottom = _seam_bounds(window.row, window.height, grid.height, plan.halo)
    left, past_seam, right = _seam_bounds(window.column, window.width, grid.width, plan.halo)
    interior = Window(below_seam, past_seam, bottom - below_seam, right - past_seam)
    above = Window(top, left, below_seam - top, right - left)
    beside = Window(below_seam, left, bottom - below_seam, past_seam - left)
    return _not_empty(interior), _not_empty(above, beside)


def _seam_bounds(start: int, length: int, side: int, halo: int) -> tuple[int, int, int]:
    """Along one axis: where the seam begins, where the interior begins, and where it ends."""
    end = side if start + length == side else max(start + length - halo, 0)
    return max(start - halo, 0), min(start + halo, end) if start else 0, end


def _not_empty(*windows: Window) -> list[Window]:
    return [window for window in windows if window.height > 0 and window.width > 0]


def _mosaic(patches: Sequence[Patch], window: Window) -> Floats:
    first = patches[0][1]
    result = np.full((len(first), window.height, window.width), np.nan, first.dtype)
    for extent, values in patches:
        for common in _not_empty(intersection(extent, window)):
            crop(result, window, common)[:] = crop(values, extent, common)
    return result
