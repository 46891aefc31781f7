"""The map of groups for one block of a scene: classified, smoothed and sieved."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.gaussian.covariance import pooled_moments
from classy_core.gaussian.kernels import DensityEvaluator
from classy_core.gaussian.mixture import Mixture
from classy_core.gaussian.quadratic import argmax_rows
from classy_core.grouping.sieve import check_min_pixels, sieve, sieve_halo
from classy_core.grouping.smoothing import (
    DEFAULT_STRENGTH,
    Bytes,
    check_strength,
    smooth_deficits,
    smoothing_halo,
    sure_log_odds,
    write_deficits,
)
from classy_core.methods.base import Classifier
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.scene import Grid, Window, on_grid, valid_pixels
from classy_core.serialization import stored

# A group is not quite normal, so its log odds count with this weight, and this share of its covariance is the
# one common to all groups. Both were chosen on the development scenes of docs/methods/groups.md.
_TRUST, _SHRINKAGE = 0.7, 0.3
_STRAY_SHARE = 0.005
# Many passes over a block are over single bytes. On blocks of the usual size they would be so short that
# threads would mostly wait for Python's global lock.
_BLOCK_FACTOR = 3


@stored("strength min_area unit")
@dataclass(frozen=True)
class SpatialFilter:
    """How a map is generalised: the strength of the smoothing, and the minimum mapping unit."""

    strength: float = DEFAULT_STRENGTH
    min_area: float = 0.0
    """Smaller patches join their surroundings."""
    unit: Literal["pixels", "hectares"] = "pixels"

    def __post_init__(self) -> None:
        check_strength(self.strength)
        if not 0 <= self.min_area < math.inf:
            raise InputError(f"The minimum mapping unit must be 0 or more, not {self.min_area:g}.")

    @classmethod
    def parse(cls, strength: float | str | None, min_unit: float | str | None) -> Self:
        """`min_unit` is a number of pixels, or text such as "0.5ha". None takes the default."""
        found = re.fullmatch(r"\s*([\d.e+-]+)\s*(ha|hectares?|px|pixels?)?\s*", str(min_unit or 0).lower())
        try:
            area, unit = float(found[1] if found else ""), (found and found[2]) or "pixels"
        except ValueError:
            raise InputError(
                f"The minimum mapping unit must be in pixels (9) or hectares (0.5ha), not {min_unit!r}."
            ) from None
        try:
            strength = DEFAULT_STRENGTH if strength is None else float(strength)
        except (TypeError, ValueError):
            raise InputError(f"The smoothing strength must be a number, not {strength!r}.") from None
        return cls(strength, area, "hectares" if unit.startswith("h") else "pixels")

    @property
    def min_unit(self) -> str:
        """The minimum mapping unit as `parse` takes it."""
        return repr(float(self.min_area)).removesuffix(".0") + ("ha" if self.unit == "hectares" else "")

    def min_pixels(self, grid: Grid) -> int:
        """The smallest patch that is kept. Hectares are converted at the centre of the grid."""
        pixels = self.min_area
        if self.unit == "hectares" and pixels:
            areas = pixel_areas(grid, Window(grid.height // 2, grid.width // 2, 1, 1))
            if areas is None or not np.any(areas):
                raise InputError(
                    "The size of this scene's pixels is unknown. Give the minimum mapping unit in pixels."
                )
            pixels *= 10_000 / float(np.mean(areas))
        # So that exactly nine pixels' area is not rounded up to ten.
        count = math.ceil(pixels - 1e-6)
        check_min_pixels(count)
        return count


@dataclass(frozen=True, eq=False)
class GroupMapper:
    """Blocks are (features, height, width) with NaN for nodata. It may be called from several threads."""

    classifier: Classifier
    mixture: Mixture
    """The clusters as normal distributions. They say how sure a pixel is, whatever the method."""
    indices: Ints
    """(clusters,) each cluster's group or class, from 0; -1 if it has none."""
    strength: float = DEFAULT_STRENGTH
    min_pixels: int = 0

    def __post_init__(self) -> None:
        check_strength(self.strength)
        check_min_pixels(self.min_pixels)

    @property
    def halo(self) -> int:
        """With so many more pixels on each side, a block gets the labels that the whole scene would."""
        return smoothing_halo(self.strength) + sieve_halo(self.min_pixels)

    def classify(self, features: Floats, step: float = 1) -> tuple[Ints, Ints]:
        """The (height, width) indices of each pixel's cluster and of its group; -1 for none.

        With a `step` above 1 the pixels are not adjacent, as in a thinned read or a table, and each simply
        gets the group of its cluster.
        """
        pixels, valid = valid_pixels(features)
        if not len(pixels):
            return np.full(valid.shape, -1), np.full(valid.shape, -1)
        if self.strength and step <= 1:
            assigned, deficits = self._deficits(pixels)
            clusters = on_grid(assigned, valid, -1)
            shares = np.bincount(self._layers[1], self.mixture.weights).astype(np.float64)
            winners = smooth_deficits(on_grid(deficits, valid, 0), valid, self.strength, shares)
            groups = np.append(self._layers[0], -1).take(winners)
        else:
            clusters = on_grid(self.classifier.assign(pixels), valid, -1)
            groups = np.append(self.indices, -1).take(clusters)
        return clusters, sieve(groups, self.min_pixels) if step <= 1 else groups

    def probabilities(self, features: Floats) -> Floats:
        """(groups, height, width) each pixel's summed membership in each group, as float32."""
        pixels, valid = valid_pixels(features)
        members = (np.arange(np.max(self.indices) + 1)[:, None] == self.indices).astype(np.float32)
        memberships = self.classifier.memberships(pixels) if len(pixels) else np.empty((0, len(self.indices)))
        return on_grid(np.minimum(members @ memberships.T, 1, dtype=np.float32), valid, np.nan)

    @cached_property
    def _layers(self) -> tuple[Ints, Ints]:
        """The distinct `indices`, each of which gets a layer of scores, and each cluster's layer."""
        return np.unique(self.indices, return_inverse=True)

    @cached_property
    def _evaluator(self) -> tuple[DensityEvaluator, Ints]:
        """Of the clusters, followed by the groups as normal distributions; and the layer of each group.

        Where two clusters meet depends on the seed. Where two whole groups meet depends on it much less, so
        doubtful pixels are judged by these. A cluster that its group's distribution would give to another
        group, such as one that the analyst moved, keeps a distribution of its own.
        """
        clusters, layer_of = self.mixture, self._layers[1]
        astray = _pooled(clusters, layer_of).assign(clusters.means) != layer_of
        parts = np.where(astray, len(layer_of) + np.arange(len(layer_of)), layer_of)
        _, first, parts = np.unique(parts, return_index=True, return_inverse=True)
        groups = _pooled(clusters, parts)
        both = DensityEvaluator(
            np.concatenate([clusters.weights, groups.weights]),
            np.concatenate([clusters.means, groups.means]),
            np.concatenate([clusters.covariances, groups.covariances]),
            own=len(clusters),
        )
        both.block_size *= _BLOCK_FACTOR
        return both, layer_of[first]

    def _deficits(self, pixels: Floats) -> tuple[Ints, Bytes]:
        """Each pixel's cluster, and its (layers, n) deficits.

        A layer is possible for a pixel only if one of its clusters is probable enough.
        """
        (distinct, layer_of), (evaluator, layer_of_group) = self._layers, self._evaluator
        by_density = self.classifier is self.mixture
        clusters = np.empty(len(pixels), np.intp) if by_density else self.classifier.assign(pixels)
        deficits = np.empty((len(distinct), len(pixels)), np.uint8)
        for rows, block in evaluator.log_density_blocks(pixels, pixels.dtype != np.float32):
            densities, of_groups = block[: len(layer_of)], block[len(layer_of) :]
            if by_density:
                own = densities.max(axis=0)
                clusters[rows] = argmax_rows(densities, own)
            else:
                own = _best_by_layer(densities, layer_of)[layer_of[clusters[rows]], np.arange(block.shape[1])]
            probable = (densities >= own - sure_log_odds(self.strength)).view(np.uint8)
            best, possible = _best_by_layer(of_groups, layer_of_group), _best_by_layer(probable, layer_of)
            write_deficits(best, possible, self.strength / _TRUST, deficits[:, rows])
        return clusters, deficits


def _best_by_layer(values: NDArray[Any], layer_of: Ints) -> NDArray[Any]:
    """(layers, n) the highest of the (components, n) values in each layer; `values` itself if that is all."""
    layers = layer_of.tolist()
    if layers == list(range(len(layers))):
        return values
    first = [layers.index(layer) for layer in range(max(layers) + 1)]
    best = values[first]
    for component, layer in enumerate(layers):
        if component != first[layer]:
            np.maximum(best[layer], values[component], out=best[layer])
    return best


def _pooled(mixture: Mixture, parts: Ints) -> Mixture:
    """One normal distribution for each part, with a covariance that is shrunk towards that of all parts."""
    weights = mixture.weights + 1e-12
    moments = [
        pooled_moments(weights[inside], mixture.means[inside], mixture.covariances[inside])
        for inside in np.arange(parts.max() + 1)[:, None] == parts
    ]
    means, covariances = map(np.array, zip(*moments, strict=True))
    shares = np.bincount(parts, weights).astype(np.float64)
    # Strays are so broad that they would swamp the common covariance.
    usual = shares * (shares >= min(_STRAY_SHARE, shares.max()))
    common = np.einsum("g,gab->ab", usual / usual.sum(), covariances)
    return Mixture(shares, means, (1 - _SHRINKAGE) * covariances + _SHRINKAGE * common)
