"""The work on one block of a scene: read it once, and make every layer from it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints, Mask
from classy_core.assess.area import Tally, tally_block
from classy_core.export.plan import CLASSES, CLUSTERS, CONFIDENCE, GROUPS, PROBABILITIES, Plan
from classy_core.export.windows import cut, thin
from classy_core.methods.base import Classifier
from classy_core.scene.scene import Window, valid_pixels
from classy_core.scene.threads import stop_if_abandoned
from classy_core.truth.mapper import with_halo

# Pixels times clusters in one piece, which bounds both its temporaries and the wait after a cancel.
_PIECE_VALUES = 3_000_000
_LARGEST_PIECE = 1 << 16
# Probabilities are rounded to such steps; the bits beyond are noise that would not compress.
_PROBABILITY_STEPS = 4096

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Block:
    window: Window
    layers: Arrays
    """(bands, height, width) of each layer, as it is written."""
    tallies: dict[str, Tally]
    """Of each map."""
    thinned_bands: Floats
    """The scene's own values on the preview's rows and columns."""


def classify_block(plan: Plan, window: Window, read: Callable[[Window], Floats] | None = None) -> Block:
    """`read` stands in for the scene's own, where the pixels are already at hand."""
    grid, halo = plan.scene.grid, plan.halo
    outer, inner = with_halo(window, grid, halo)
    bands = (read or plan.scene.read)(outer)
    layers = {
        name: np.empty((len(layer.bands), window.height, window.width), layer.dtype)
        for name, layer in plan.layers.items()
    }
    tallies: dict[str, Tally] = {}
    for piece in _pieces(window, plan.model.n_components_, halo):
        stop_if_abandoned()
        padded, centre = with_halo(piece, grid, halo)
        features = plan.model.features.on_block(cut(bands, outer, padded))
        made, valid = _layers_of(plan, features, centre)
        for name, values in made.items():
            layer, target = plan.layers[name], cut(layers[name], window, piece)
            if layer.categories:
                target[0] = layer.codes.take(values)
                tally = tally_block(values, grid, piece, len(layer.categories), valid)
                tallies[name] = tallies[name] + tally if name in tallies else tally
            else:
                target[:] = np.rint(values * _PROBABILITY_STEPS) / _PROBABILITY_STEPS
    return Block(window, layers, tallies, thin(bands[:, *inner], window, plan.preview_step).copy())


def _layers_of(plan: Plan, padded: Floats, centre: tuple[slice, slice]) -> tuple[Arrays, int]:
    """Maps as (height, width) places with -1 for none, the other layers as floats; and the valid pixels."""
    pixels, valid = valid_pixels(padded)
    places = plan.model.classifier.assign(pixels) if len(pixels) else np.empty(0, np.intp)
    made: Arrays = {CLUSTERS: _placed(places, valid)}
    if GROUPS in plan.layers:
        made[GROUPS] = _placed(plan.legend.entry_of_place[places], valid)
    if plan.mapper is not None:
        # Pixels infinitely far apart are not smoothed.
        step = 1 if plan.halo else math.inf
        made[CLASSES], made[CONFIDENCE] = plan.mapper.classify(padded, step, made[CLUSTERS])
        if PROBABILITIES in plan.layers:
            made[PROBABILITIES] = plan.mapper.probabilities(padded, step, made[CLUSTERS])
    elif CONFIDENCE in plan.layers or PROBABILITIES in plan.layers:
        memberships = _memberships(plan.model.classifier, pixels, plan.model.n_components_)
        shares = plan.legend.pooled_memberships(memberships)
        if CONFIDENCE in plan.layers:
            made[CONFIDENCE] = _spread(shares.max(axis=1, keepdims=True), valid)
        if PROBABILITIES in plan.layers:
            made[PROBABILITIES] = _spread(shares, valid)
    for suffix, rule in plan.own_rules.items():
        made[CLASSES + suffix] = _placed(rule.assign(pixels) if len(pixels) else places, valid)
        if PROBABILITIES + suffix in plan.layers:
            shares = _memberships(rule, pixels, len(plan.model.sample_classes))
            made[PROBABILITIES + suffix] = _spread(shares, valid)
    inside = {name: values[..., *centre] for name, values in made.items()}
    return inside, int(np.count_nonzero(valid[centre]))


def _memberships(classifier: Classifier, pixels: Floats, count: int) -> Floats:
    return classifier.memberships(pixels) if len(pixels) else np.empty((0, count), np.float32)


def _placed(places: Ints, valid: Mask) -> Ints:
    if len(places) == valid.size:
        return places.reshape(valid.shape)
    result = np.full(valid.shape, -1, np.intp)
    result[valid] = places
    return result


def _spread(columns: Floats, valid: Mask) -> Floats:
    """(columns, height, width) from one row for each valid pixel."""
    result = np.full((columns.shape[1], *valid.shape), np.nan, np.float32)
    result[:, valid] = columns.T
    return result


def _pieces(window: Window, clusters: int, halo: int) -> Iterator[Window]:
    """As square as the window allows, so that little of each is halo; else whole rows, which need no copy."""
    size = min(_LARGEST_PIECE, _PIECE_VALUES // clusters)
    across = min(window.width, max(math.isqrt(size), size // window.height) if halo else size)
    across = math.ceil(window.width / math.ceil(window.width / across))
    down = math.ceil(window.height / math.ceil(window.height / max(size // across, 1)))
    for row in range(0, window.height, down):
        for column in range(0, window.width, across):
            height, width = min(down, window.height - row), min(across, window.width - column)
            yield Window(window.row + row, window.column + column, height, width)
