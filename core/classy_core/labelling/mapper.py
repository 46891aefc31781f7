"""Applying a class rule to blocks of a scene, in tiles that bound memory and leave no seams."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.quadratic import argmax_rows
from classy_core.grouping.mapper import GroupMapper
from classy_core.grouping.sieve import sieve, sieve_halo
from classy_core.grouping.smoothing import smooth_labels, smoothing_halo
from classy_core.labelling.corrections import Correction
from classy_core.labelling.rule import ClassRule, FittedClusters, PixelBatch, sharpened
from classy_core.labelling.smoothing import halo_size, smooth
from classy_core.methods.base import AnyMethod
from classy_core.methods.snapshot import Snapshot
from classy_core.scene.scene import Grid, Scene, Window, on_grid, valid_pixels
from classy_core.scene.threads import raise_if_cancelled

_TILE_VALUES = 4_000_000
_MAX_TILE_PIXELS = 256 * 256
_BATCH_SIZE = 8192


@dataclass(frozen=True, eq=False)
class ClassMapper:
    """A rule with the clusters that it was fitted to. Safe to call from several threads."""

    rule: ClassRule
    method: AnyMethod
    snapshot: Snapshot
    strength: float = 0.0
    """Of the smoothing, for a rule that `preserves_detail`."""
    min_pixels: int = 0
    """The minimum mapping unit."""
    groups: Ints | None = None
    """(clusters,) each cluster's group, so that naming groups gives exactly their map."""
    corrections: tuple[Correction, ...] = ()
    """As `applicable` gives them. They apply wherever a block's `window` is known."""

    def __post_init__(self) -> None:
        self.rule.check_clusters(self._clustering)

    @property
    def halo(self) -> int:
        return self.rule.halo + smoothing_halo(self._widest_strength) + sieve_halo(self.min_pixels)

    def classify_window(self, features: Scene, window: Window) -> tuple[Ints, Floats]:
        """`classify`, reading the halo too, so that windows join without seams."""
        outer, inner = with_halo(window, features.grid, self.halo)
        labels, confidence = self.classify(features.read(outer), window=outer)
        return labels[inner], confidence[inner]

    def classify(
        self,
        block: Floats,
        step: float = 1,
        clusters: Ints | None = None,
        labels: Ints | None = None,
        window: Window | None = None,
    ) -> tuple[Ints, Floats]:
        """The class index and its probability for (features, height, width).

        Nodata gives -1 and NaN, an unclassified pixel -1 and 0. The outermost `halo` pixels lack neighbours.
        `step` is how many of the scene's pixels one of a thinned block stands for. `clusters` saves
        work if the caller has them: each pixel's cluster index, as (height, width). `labels` are the final
        classes, if the caller has applied the minimum mapping unit itself. `window` is the part of the scene
        that the block covers.
        """
        if labels is None and self.min_pixels > 1 and step <= 1:
            unsieved = replace(self, min_pixels=0).classify(block, step, clusters, window=window)[0]
            labels = sieve(unsieved, self.min_pixels)
        if labels is not None and self._is_manual_everywhere:
            own = np.take_along_axis(self._summed_memberships(block), labels[None], axis=0)[0]
            return labels, own * (labels >= 0)
        result, confidence = np.empty(block.shape[1:], np.int16), np.empty(block.shape[1:], np.float32)
        for slices, found, layers in self._tiles(block, step, clusters, window):
            result[slices] = found = found if labels is None else labels[slices]
            confidence[slices] = np.take_along_axis(layers, found[None], axis=0)[0] * (found >= 0)
        return result, confidence

    def probabilities(
        self, block: Floats, step: float = 1, clusters: Ints | None = None, window: Window | None = None
    ) -> Floats:
        """(classes, height, width); NaN on nodata, and zeros where unclassified."""
        result = np.empty((len(self.rule.classes), *block.shape[1:]), np.float32)
        for slices, _, layers in self._tiles(block, step, clusters, window):
            result[:, slices[0], slices[1]] = layers
        return result

    @cached_property
    def group_classes(self) -> Ints | None:
        """Each group's class and then -1, if the class map is just the map of groups under other names."""
        if self.groups is None or not self._is_manual_everywhere or self._strength != self.strength:
            return None
        mapper, classes = self._manual_parts
        return classes if np.array_equal(mapper.indices, self.groups) else None

    @property
    def _is_manual_everywhere(self) -> bool:
        return self.rule.is_manual and not self.corrections

    @cached_property
    def _clustering(self) -> FittedClusters:
        return FittedClusters.of(self.method, self.snapshot)

    @property
    def _strength(self) -> float:
        return self.strength if self.rule.preserves_detail else 0.0

    @property
    def _widest_strength(self) -> float:
        """A correction follows the smoothed groups, whatever smooths the classes."""
        return self.strength if self.corrections else self._strength

    @cached_property
    def _manual_parts(self) -> tuple[GroupMapper, Ints]:
        """The mapper of the groups, cut where their clusters' classes differ, and each part's class."""
        manual = self.rule.manual
        keys = np.column_stack([manual if self.groups is None else self.groups, manual])
        parts, indices = np.unique(keys, axis=0, return_inverse=True)
        mapper = GroupMapper(
            self._clustering.classifier, self.snapshot.mixture, indices.ravel(), self._strength
        )
        return mapper, np.append(parts[:, 1], -1)

    def _tiles(
        self, block: Floats, step: float, clusters: Ints | None, window: Window | None
    ) -> Iterator[tuple[tuple[slice, slice], Ints, Floats]]:
        """Each tile's slices, its classes and its (classes, height, width) probabilities."""
        grid = Grid(*block.shape[1:])
        width = self.rule.smoothing / max(step, 1)
        width = width if width >= min(0.3, self.rule.smoothing) else 0
        strength = self._widest_strength if step <= 1 else 0
        size = min(_TILE_VALUES // len(self.rule.classes), _MAX_TILE_PIXELS)
        across = max(min(grid.width, max(math.isqrt(size), size // max(grid.height, 1))), 1)
        down = size // across
        for row in range(0, grid.height, down):
            for column in range(0, grid.width, across):
                raise_if_cancelled()
                tile = Window(row, column, min(down, grid.height - row), min(across, grid.width - column))
                outer, inner = with_halo(tile, grid, halo_size(width) + smoothing_halo(strength))
                known = None if clusters is None else clusters[outer.slices]
                labels, layers = self._classify_tile(block[:, *outer.slices], step, width, known)
                if window and self.corrections:
                    rows = window.row + (np.arange(grid.height) + 0.5) * (window.height / grid.height)
                    columns = window.column + (np.arange(grid.width) + 0.5) * (window.width / grid.width)
                    centres = columns[outer.slices[1]], rows[outer.slices[0]]
                    self._correct(block[:, *outer.slices], step, centres, labels, layers)
                yield tile.slices, labels[inner], layers[:, *inner]

    def _classify_tile(
        self, block: Floats, step: float, width: float, clusters: Ints | None
    ) -> tuple[Ints, Floats]:
        rule = self.rule
        if rule.is_manual:
            mapper, classes = self._manual_parts
            return classes[mapper.classify(block, step)[1]], self._summed_memberships(block)
        layers = self._layers(block, width, clusters)
        best = argmax_rows(layers.reshape(len(layers), -1)).reshape(layers.shape[1:])
        labels = np.where(layers.max(axis=0) > 0, best, -1)
        if (rule.manual >= 0).any() and not (rule.smooths_manual and width):
            # A manual label decides the class, but does not make the pixel sure of it.
            pixels, valid = valid_pixels(block)
            manual = np.zeros(valid.shape, bool)
            if len(pixels):
                manual[valid] = rule.manual[self._clustering.classifier.assign(pixels)] >= 0
            np.copyto(layers, self._summed_memberships(block), where=manual)
        if self._strength and step <= 1:
            evidence = sharpened(layers) if rule.sharpens else layers
            labels = smooth_labels(evidence, labels >= 0, self._strength)
        return labels, layers

    def _correct(
        self, block: Floats, step: float, centres: tuple[Floats, Floats], labels: Ints, layers: Floats
    ) -> None:
        """Change `labels` and `layers` where a correction's clusters are on the smoothed map of groups."""
        rule, codes = self.rule, [entry.code for entry in self.rule.classes]
        for correction in self.corrections:
            if not (inside := correction.inside(*centres)).any():
                continue
            members, index = np.isin(self.snapshot.ids, correction.clusters), codes.index(correction.code)
            keys = np.column_stack(
                [rule.manual if self.groups is None else self.groups, rule.manual, members]
            )
            parts, indices = np.unique(keys, axis=0, return_inverse=True)
            mapper = GroupMapper(
                self._clustering.classifier, self.snapshot.mixture, indices.ravel(), self.strength
            )
            inside &= np.append(parts[:, 2], 0)[mapper.classify(block, step)[1]] > 0
            labels[inside] = index
            pixels = block[:, inside][:, None]
            layers[:, inside] = self._summed_memberships(pixels, np.where(members, index, rule.manual))[:, 0]

    def _summed_memberships(self, block: Floats, manual: Ints | None = None) -> Floats:
        """(classes, height, width) each pixel's memberships in the clusters, summed by their classes."""
        rule, (pixels, valid) = self.rule, valid_pixels(block)
        manual = (rule.manual if manual is None else manual)[:, None]
        table = np.where(manual >= 0, manual == np.arange(len(rule.classes)), rule.table).astype(np.float32)
        memberships = self._clustering.classifier.memberships(pixels) if len(pixels) else table.T[:0]
        return on_grid(np.clip(table.T @ memberships.T, 0, 1, dtype=np.float32), valid, np.nan)

    def _layers(self, block: Floats, width: float, clusters: Ints | None) -> Floats:
        pixels, valid = valid_pixels(block)
        clusters = None if clusters is None else clusters[valid]
        unsmoothed = np.empty((len(self.rule.classes), len(pixels)), np.float32)
        fixed = np.empty(len(pixels), np.intp)
        for start in range(0, len(pixels), _BATCH_SIZE):
            rows = slice(start, start + _BATCH_SIZE)
            batch = PixelBatch(pixels[rows], self._clustering, None if clusters is None else clusters[rows])
            unsmoothed[:, rows], fixed[rows] = self.rule.probabilities(batch).T, self.rule.fixed_labels(batch)
        indices = np.flatnonzero(valid)
        flat = unsmoothed
        if len(indices) < valid.size:
            flat = np.zeros((len(unsmoothed), valid.size), np.float32)
            flat[:, indices] = unsmoothed
        layers = flat.reshape(len(flat), *valid.shape)
        if width:
            classified = layers.any(axis=0)
            smooth(layers, width)
            layers *= classified / np.maximum(layers.sum(axis=0), np.float32(1e-30))
            flat[:, indices[fixed >= 0]] = 0
            flat[fixed[fixed >= 0], indices[fixed >= 0]] = 1
        np.minimum(layers, 1, out=layers)
        if len(indices) < valid.size:
            np.copyto(layers, np.nan, where=~valid)
        return layers


def with_halo(window: Window, grid: Grid, halo: int) -> tuple[Window, tuple[slice, slice]]:
    """The window grown as far as the grid allows, and the slices that cut it back."""
    top, left = max(window.row - halo, 0), max(window.column - halo, 0)
    bottom = min(window.row + window.height + halo, grid.height)
    right = min(window.column + window.width + halo, grid.width)
    inner = Window(window.row - top, window.column - left, window.height, window.width)
    return Window(top, left, bottom - top, right - left), inner.slices
