"""How compact and how well separated the clusters of any method are, judged without ground truth."""

import math
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian import compactness as measures
from classy_core.gaussian.covariance import mean_and_covariance, variance_floor
from classy_core.methods.base import AnyMethod, Table
from classy_core.methods.partition import label_means, mixture_from_labels
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Snapshot, mention

# Two million pairs give the pairwise indices to about 1%, in a time that does not grow with the scene.
_MAX_PAIRED_PIXELS = 2000
_ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class ValidityIndex:
    name: str
    """The field of `Validity`."""
    label: str
    higher_is_better: bool
    help: str


VALIDITY_INDICES = (
    ValidityIndex(
        "calinski_harabasz", "Calinski-Harabasz", True, "Variance between clusters over that within."
    ),
    ValidityIndex("between_within", "B/W", True, "Mean distance between clusters over that within."),
    ValidityIndex("point_biserial", "Point-biserial", True, "Correlation of distance with being apart."),
    ValidityIndex("objective", "Objective F", False, "The clusters' summed volumes, times the pixels."),
    ValidityIndex("partition_index", "Partition index", False, "The clusters' summed volumes, per band."),
)


@dataclass(frozen=True, eq=False)
class Validity:
    """A measure that is not defined, such as separation for a single cluster, is NaN."""

    calinski_harabasz: float
    between_within: float
    point_biserial: float
    objective: float
    partition_index: float
    counts: Ints
    """(k,) pixels in each cluster."""
    compactness: Floats
    """(k,) below 0.2 is compact and above 0.4 scattered, by the hill-sliding paper."""
    divergence: Floats
    """(k, k) normalised divergence; above 50 is well separated, by the same paper."""

    def to_dict(self) -> dict[str, float | None]:
        """The overall measures, fit for JSON."""
        values = {measure.name: getattr(self, measure.name) for measure in VALIDITY_INDICES}
        return {name: value if math.isfinite(value) else None for name, value in values.items()}

    def tables(self, ids: tuple[int, ...]) -> tuple[Table, Table]:
        """The overall measures, and those of each cluster, which is named through `mention`."""
        overall = tuple(
            (m.label, _table_cell(getattr(self, m.name)), "higher" if m.higher_is_better else "lower")
            for m in VALIDITY_INDICES
        )
        apart = np.where(np.isnan(self.divergence) | np.eye(len(ids), dtype=bool), np.inf, self.divergence)
        each = tuple(
            (
                mention(cluster_id),
                _table_cell(compactness),
                mention(ids[int(row.argmin())]) if np.isfinite(row.min()) else "none",
                _table_cell(row.min()),
            )
            for cluster_id, compactness, row in zip(ids, self.compactness, apart, strict=True)
        )
        return (
            Table("Validity", ("Measure", "Value", "Better"), overall),
            Table("Each cluster", ("Cluster", "Compactness", "Nearest", "Normalised divergence"), each),
        )


def snapshot_validity(method: AnyMethod, snapshot: Snapshot, sample: Sample) -> Validity:
    """The measures of the sample as the method's own rule divides it."""
    labels = method.classifier(snapshot).assign(sample.pixels)
    return validity(sample.pixels, labels, len(snapshot.clusters), sample.seed)


def validity(pixels: Floats, labels: Ints, count: int, seed: int = 0) -> Validity:
    """The measures of (n, d) pixels with labels from 0 to `count` - 1. Constant bands are left out."""
    varying = np.ptp(pixels, axis=0) > 0
    pixels = np.asarray(pixels[:, varying] if varying.any() else pixels, np.float64)
    floor = variance_floor(pixels)
    total = mean_and_covariance(pixels, floor)[1]
    counts = np.bincount(labels, minlength=count)
    filled = np.flatnonzero(counts)
    dense = np.searchsorted(filled, labels)
    mixture = mixture_from_labels(pixels, dense, len(filled), floor)
    volumes = (mixture.covariances, counts[filled], total)
    has_volume = bool((counts > len(total)).any())
    compactness, divergence = np.full(count, np.nan), np.full((count, count), np.nan)
    compactness[filled] = np.nan_to_num(measures.compactness(*volumes), posinf=np.nan)
    divergence[np.ix_(filled, filled)] = measures.normalised_divergence(
        mixture, measures.cell_entropy(pixels)
    )
    return Validity(
        calinski_harabasz(pixels, dense),
        *pairwise_indices(pixels, dense, seed),
        measures.objective(*volumes) if has_volume else math.nan,
        measures.partition_index(*volumes) if has_volume else math.nan,
        counts,
        compactness,
        divergence,
    )


def calinski_harabasz(pixels: Floats, labels: Ints) -> float:
    """(B / (k - 1)) / (W / (n - k)), from the sums of squares between and within the k clusters."""
    counts = np.bincount(labels)
    means = label_means(pixels, labels, np.zeros((len(counts), pixels.shape[1])))
    between = counts @ np.square(means - pixels.mean(axis=0)).sum(axis=1)
    within = np.square(pixels - means[labels]).sum()
    clusters = np.count_nonzero(counts)
    return _ratio(between * (len(pixels) - clusters), within * (clusters - 1))


def pairwise_indices(pixels: Floats, labels: Ints, seed: int = 0) -> tuple[float, float]:
    """B/W and the point-biserial correlation, from all pairs of a seeded draw of the pixels.

    Bellow and Ozga define the coefficient with sums of distances, but it is a correlation only with means.
    """
    if len(pixels) > _MAX_PAIRED_PIXELS:
        drawn = np.random.default_rng(seed).choice(len(pixels), _MAX_PAIRED_PIXELS, replace=False)
        pixels, labels = pixels[drawn], labels[drawn]
    counts = np.bincount(labels)
    pairs, near_pairs = len(labels) * (len(labels) - 1) // 2, int(counts @ (counts - 1)) // 2
    if near_pairs in (0, pairs):
        return math.nan, math.nan
    total, near = (
        _distance_sum(pixels),
        sum(_distance_sum(pixels[labels == i]) for i in np.flatnonzero(counts)),
    )
    between, within, share = (total - near) / (pairs - near_pairs), near / near_pairs, near_pairs / pairs
    variance = 2 * pixels.var(axis=0, ddof=1, dtype=float).sum() - (total / pairs) ** 2
    correlation = _ratio((between - within) * math.sqrt(share * (1 - share)), math.sqrt(max(variance, 0)))
    return _ratio(between, within), correlation


def _distance_sum(pixels: Floats) -> float:
    """Σ |x_i - x_j| over i < j. Importing SciPy's `pdist` would take a sixth of a small scene's whole run."""
    shifted = np.asarray(pixels, float) - pixels[0]
    norms, total = np.square(shifted).sum(axis=1), 0.0
    for first in range(0, len(shifted), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        squares = norms[rows, None] + norms[first:] - 2 * shifted[rows] @ shifted[first:].T
        squares[:, : len(squares)] = np.triu(squares[:, : len(squares)], 1)
        total += np.sqrt(squares.clip(0, np.inf, out=squares), out=squares).sum()
    return total


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below > 0 else math.nan


def _table_cell(value: float) -> str | float:
    return float(value) if math.isfinite(value) else "not defined"
