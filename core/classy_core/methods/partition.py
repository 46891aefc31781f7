"""Hard partitions: every pixel belongs to one cluster, that of the nearest centre."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.gaussian.mixture import Mixture
from classy_core.gaussian.quadratic import argmax_rows

Metric = Literal["euclidean", "l1"]

# The scores of one block should stay in the second-level cache.
_BLOCK_VALUES = 60_000
# The percentiles that bound the box of the diagonal start, so that outliers do not stretch it. Our choice.
_BOX_PERCENTILES = (1, 99)
_BOX_PIXELS = 20_000


@dataclass(frozen=True, eq=False)
class NearestCentre:
    """The `Classifier` of a hard partition. A tie goes to the earlier centre."""

    centres: Floats
    """(k, d)"""
    metric: Metric = "euclidean"

    def assign(self, pixels: Floats) -> Ints:
        scores = self._l1_scores if self.metric == "l1" else self._euclidean_scores
        size = max(256, _BLOCK_VALUES // max(self.centres.shape))
        # The median keeps digits for most centres even when one lies very far away.
        origin = np.sort(self.centres, axis=0)[len(self.centres) // 2].astype(np.float64)
        centres = self.centres - origin
        labels = np.empty(len(pixels), np.intp)
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(pixels), size):
                columns = np.subtract(pixels[start : start + size].T, origin[:, None], order="C")
                labels[start : start + size] = argmax_rows(scores(columns, centres))
        return labels

    def memberships(self, pixels: Floats) -> Floats:
        result = np.zeros((len(pixels), len(self.centres)), np.result_type(pixels, np.float32))
        result[np.arange(len(pixels)), self.assign(pixels)] = 1
        return result

    @staticmethod
    def _euclidean_scores(columns: Floats, centres: Floats) -> Floats:
        scores = centres @ columns
        scores -= np.einsum("ki,ki->k", centres, centres)[:, None] / 2
        return scores

    @staticmethod
    def _l1_scores(columns: Floats, centres: Floats) -> Floats:
        scores = np.zeros((len(centres), columns.shape[1]))
        gaps = np.empty_like(scores)
        for values, middles in zip(columns, centres.T, strict=True):
            scores -= np.abs(np.subtract(values, middles[:, None], out=gaps), out=gaps)
        return scores


@dataclass(frozen=True, eq=False)
class Partition:
    """The state of Lloyd's iteration."""

    centres: Floats
    labels: Ints
    """(n,) the nearest of `centres`. A centre may have no pixel."""
    unchanged: float = 0.0
    """The fraction of pixels that the last iteration left in their cluster."""
    iterations: int = 0


def lloyd(
    pixels: Floats,
    centres: Floats,
    convergence: float = 0.99,
    max_iterations: int = 100,
    frozen: Mask | None = None,
) -> Partition:
    """Move each centre to the mean of its pixels until the fraction `convergence` of them are unchanged.

    `pixels` is (n, d) and `centres` (k, d). Centres that are `frozen`, or that have no pixel, do not move.
    Column-major pixels are fastest.
    """
    result = Partition(centres, NearestCentre(centres).assign(pixels))
    while result.iterations < max_iterations:
        moved = label_means(pixels, result.labels, result.centres)
        if frozen is not None:
            moved[frozen] = centres[frozen]
        nearest = NearestCentre(moved).assign(pixels)
        unchanged = np.count_nonzero(nearest == result.labels) / len(pixels)
        result = Partition(moved, nearest, float(unchanged), result.iterations + 1)
        if unchanged >= convergence:
            break
    return result


def label_means(pixels: Floats, labels: Ints, fallback: Floats) -> Floats:
    """(k, d) the mean of each label's pixels, or its row of `fallback` if it has none."""
    counts = np.bincount(labels, minlength=len(fallback))[:, None]
    sums = np.column_stack([np.bincount(labels, band - band[0], len(fallback)) for band in pixels.T])
    return np.where(counts > 0, pixels[0] + sums / np.maximum(counts, 1), fallback)


def rows_by_label(labels: Ints, count: int) -> list[Ints]:
    """The rows of each label from 0 to `count` - 1. Negative labels are left out."""
    shifted = np.maximum(labels + 1, 0).astype(np.min_scalar_type(count))
    ends = np.cumsum(np.bincount(shifted, minlength=count + 1))
    return [*np.split(np.argsort(shifted, kind="stable"), ends[:-1])[1:]]


def mixture_from_labels(pixels: Floats, labels: Ints, count: int, floor: Floats) -> Mixture:
    """Share, mean and positive definite covariance of each label; negative labels are left out.

    A label without pixels has weight 0: drop it. One with too few pixels to span the space borrows,
    for each that it lacks, the average variances within clusters.
    """
    d = pixels.shape[1]
    groups = rows_by_label(labels, count)
    sizes = np.array([len(rows) for rows in groups])
    means, covariances = np.tile(pixels[0], (count, 1)).astype(float), np.tile(np.diag(floor), (count, 1, 1))
    for i in np.flatnonzero(sizes):
        means[i], covariances[i] = mean_and_covariance(pixels[groups[i]], floor)
    shares = sizes / max(sizes.sum(), 1)
    within = np.diag(np.maximum(np.einsum("k,kii->i", shares, covariances), floor))
    lacking = (np.maximum(d + 1 - sizes, 0) / (d + 1))[:, None, None]
    return Mixture(shares, means, covariances + lacking * (within - covariances))


def distinct_rows(pixels: Floats) -> Ints:
    """The rows at which each distinct pixel first occurs, in order."""
    return np.sort(np.unique(pixels, axis=0, return_index=True)[1])


def diagonal_centres(pixels: Floats, count: int) -> Floats:
    """(count, d) centres evenly spaced on the bounding box's diagonal nearest the first principal axis."""
    subset = pixels[:: -(-len(pixels) // _BOX_PIXELS)]
    low, high = np.percentile(subset, _BOX_PERCENTILES, axis=0)
    if np.array_equal(low, high):
        low, high = pixels.min(axis=0), pixels.max(axis=0)
    boxed = np.clip(subset, low, high)
    centred = boxed - boxed.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    rising = axis * axis[np.abs(axis).argmax()] >= 0
    first, last = np.where(rising, low, high), np.where(rising, high, low)
    return first + (np.arange(count)[:, None] + 0.5) / count * (last - first)


def kmeans_plus_plus(pixels: Floats, count: int, random: np.random.Generator) -> Floats:
    """(count, d) greedy k-means++ centres (Arthur and Vassilvitskii 2007); fewer if fewer pixels differ."""
    columns = np.ascontiguousarray(pixels.T)

    def squared_distances(row: int) -> Floats:
        offsets = columns - columns[:, row, None]
        return np.einsum("in,in->n", offsets, offsets)

    rows = [int(random.integers(len(pixels)))]
    nearest = squared_distances(rows[0])
    while len(rows) < count and nearest.any():
        drawn = random.choice(len(pixels), 2 + int(np.log(count)), p=nearest / nearest.sum())
        outcomes = [np.minimum(nearest, squared_distances(row)) for row in drawn]
        best = int(np.argmin([outcome.sum() for outcome in outcomes]))
        rows.append(int(drawn[best]))
        nearest = outcomes[best]
    return pixels[rows]
