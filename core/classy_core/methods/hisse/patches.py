"""An AMOEBA-style front end: patches of pure pixels, and the statistics of eq. 4 and 5."""

import math
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.methods.centres import floor_of
from classy_core.methods.hisse.settings import HisseSettings
from classy_core.methods.partition import label_means, members
from classy_core.methods.sample import Sample

# Scatter matrices may take 160 MB. With hundreds of features, only the largest patches are kept.
_MOST_SCATTER_VALUES = 20_000_000
_MOST_LONE_PIXELS = 5000


@dataclass(frozen=True, eq=False)
class Patches:
    index: Ints
    """(n,) the patch of each sample pixel; -1 for a boundary pixel."""
    sizes: Ints
    means: Floats
    scatters: Floats
    """(patches, d, d), about each patch's mean."""
    noise: Floats
    """(d, d) the covariance within patches, which is the yardstick for distances."""
    spatial: bool
    """False if none could be found, and single pixels stand in for them."""


def patches_of(sample: Sample, settings: HisseSettings) -> Patches:
    key = ("patches", settings.percent_in_fields, settings.min_patch, settings.max_patch)
    return sample.derived(key, lambda: _find(sample, settings))


def whitening(covariance: Floats) -> Floats:
    """W such that `pixels @ W` has unit covariance."""
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return axes / np.sqrt(np.maximum(variances, 1e-10)) / scale[:, None]


def _find(sample: Sample, settings: HisseSettings) -> Patches:
    most = max(_MOST_SCATTER_VALUES // sample.dimensions**2, 1)
    if sample.positions is not None:
        around = _neighbours(sample.positions)
        pure = _quietest(sample, around, settings.percent_in_fields)
        index = _connected(pure, around)
        oversize = np.bincount(index)[index] > max(settings.max_patch, 4 * settings.min_patch)
        side = math.isqrt(max(settings.max_patch, 4 * settings.min_patch))
        squares = (sample.positions // side) @ np.array([2**31, 1])
        index = _connected(pure, around, np.where(oversize, squares, 0))
        sizes = np.bincount(index)
        largest = np.argsort(-sizes, kind="stable")[:most]
        if (kept := np.sort(largest[sizes[largest] >= settings.min_patch])).size:
            return _measured(sample, _numbered(kept, len(sizes))[index])
    return _lone_pixels(sample, min(most, _MOST_LONE_PIXELS))


def _neighbours(positions: Ints) -> Ints:
    """(3, 3, n) the rows of the pixels round each one; its own where the sample has none."""
    rows, columns = (positions - positions.min(axis=0)).astype(np.int64).T
    stride = int(columns.max()) + 2
    keys = rows * stride + columns
    order = np.argsort(keys, kind="stable")
    ordered, around = keys[order], np.empty((3, 3, len(keys)), np.intp)
    for row, column in np.ndindex(3, 3):
        wanted = keys + (row - 1) * stride + column - 1
        found = np.minimum(np.searchsorted(ordered, wanted), len(keys) - 1)
        around[row, column] = np.where(ordered[found] == wanted, order[found], np.arange(len(keys)))
    return around


def _quietest(sample: Sample, around: Ints, percent: float) -> Mask:
    """The pixels whose neighbours on opposite sides differ least.

    A pixel's own value has no say. If it had, pure pixels would vary less than their class does.
    """
    present = around != np.arange(sample.size)
    inside = (present[0, 1] | present[2, 1]) & (present[1, 0] | present[1, 2])
    if not inside.any():
        return inside
    down, across = np.zeros((2, *sample.pixels.shape))
    for k in range(3):
        down += sample.pixels[around[2, k]] - sample.pixels[around[0, k]]
        across += sample.pixels[around[k, 2]] - sample.pixels[around[k, 0]]
    quiet = inside
    # The first pass finds the edges, so that the second can measure them against the noise alone.
    for level in (75, percent):
        noise = sum(gradient[quiet].T @ gradient[quiet] for gradient in (down, across)) / quiet.sum()
        whiten = whitening(noise + np.diag(floor_of(sample)))
        strength = ((down @ whiten) ** 2).sum(axis=1) + ((across @ whiten) ** 2).sum(axis=1)
        quiet = inside & (strength <= np.percentile(strength[inside], level))
    return quiet


def _connected(pure: Mask, around: Ints, zones: Ints | None = None) -> Ints:
    """A number for each set of pure pixels that touch by their sides; other pixels stand alone."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts, ends = np.tile(np.arange(len(pure)), 2), np.concatenate([around[1, 2], around[2, 1]])
    linked = pure[starts] & pure[ends]
    if zones is not None:
        linked &= zones[starts] == zones[ends]
    graph = coo_array((np.ones(linked.sum(), bool), (starts[linked], ends[linked])), (len(pure), len(pure)))
    return connected_components(graph, directed=False)[1]


def _numbered(kept: Ints, count: int) -> Ints:
    numbers = np.full(count, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _measured(sample: Sample, index: Ints) -> Patches:
    pixels, labels = sample.pixels[index >= 0], index[index >= 0]
    sizes = np.bincount(labels)
    means = label_means(pixels, labels, np.zeros((len(sizes), sample.dimensions)))
    offsets = pixels - means[labels]
    scatters = np.array([offsets[rows].T @ offsets[rows] for rows in members(labels, len(sizes))])
    noise = scatters.sum(axis=0) / len(pixels) + np.diag(floor_of(sample))
    return Patches(index, sizes, means, scatters, noise, spatial=True)


def _lone_pixels(sample: Sample, most: int) -> Patches:
    rows = np.sort(sample.random(0).choice(sample.size, min(most, sample.size), replace=False))
    spread = mean_and_covariance(sample.pixels, floor_of(sample))[1]
    return Patches(
        _numbered(rows, sample.size),
        np.ones(len(rows), np.intp),
        sample.pixels[rows],
        np.zeros((len(rows), *spread.shape)),
        np.diag(np.diag(spread)),
        spatial=False,
    )
