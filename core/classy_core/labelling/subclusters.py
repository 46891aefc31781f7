"""Splitting clusters by their labels: a normal or Student t component for each class that a cluster holds.

A component starts as its cluster and moves towards its own pixels as they add up, so one label is enough
and no covariance is ever singular.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.gaussian.missing import is_incomplete
from classy_core.gaussian.mixture import Mixture
from classy_core.gaussian.quadratic import LOWEST_EXPONENT
from classy_core.labelling.training import TrainingSet, within_covariance
from classy_core.methods.imputation import draw_missing
from classy_core.serialization import stored

# The constants of this rule were chosen on the scenes of docs/accuracy.md.
# The prior weights of the cluster's mean and covariance, in pixels.
_MEAN_PRIOR = 0.3
_COVARIANCE_PRIOR = 10
# The share of the average cluster's covariance in that prior, which keeps thin clusters from dominating.
_POOLING = 0.07
_MIN_WEIGHT = 0.3
_MAX_COMPONENTS = 128
_MAX_COVARIANCE_VALUES = 200_000
# A t component's tails reach fields that look new, so its covariance can follow its own pixels sooner.
# Its prior weighs one pixel up to `_FEW_FEATURES`. Beyond, a few labels cannot fill a covariance, and the
# weight grows as the cube of the number of features.
_T_DEGREES_OF_FREEDOM, _FEW_FEATURES = 2.0, 6
# `benchmarks.labelling` chooses this one.
BALANCE_POWER = 0.5
# Together they keep scaled squared distances finite in float32.
_FARTHEST, _MAX_LOG_FACTOR = 1e20, 40.0
_INCOMPLETE_BLOCK = 8192


@stored("mixture classes degrees_of_freedom balance_power")
@dataclass(frozen=True, eq=False)
class Subclusters:
    mixture: Mixture
    classes: Ints
    """The class index of each component."""
    degrees_of_freedom: float | None = None
    """ν of Student t components, whose scale matrices are the mixture's covariances; None for normal ones."""
    balance_power: float = 1.0
    """The balanced weights of Student t components are the mixture's weights to this power.

    They are more nearly equal, so a large component's tail cannot hide a small one. That suits a scene whose
    fields all have labels. For new fields the true weights are better.
    """

    def __post_init__(self) -> None:
        if self.degrees_of_freedom is not None and not 0 < self.degrees_of_freedom < np.inf:
            raise InputError("The degrees of freedom of the class rule must be a number above 0.")
        if not 0 <= self.balance_power <= 1:
            raise InputError("The balance power of the class rule must be from 0 to 1.")

    def probabilities(self, pixels: Floats, class_count: int) -> tuple[Floats, Floats]:
        """(n, classes) with the true weights, and with the balanced ones. Both come from one pass.

        Components are summed block by block, so their memberships are never all held.
        """
        members = np.eye(class_count, dtype=np.float32)[:, self.classes]
        if self.degrees_of_freedom:
            factors = np.maximum(self.mixture.weights, 1e-12) ** (self.balance_power - 1)
            members = np.vstack([members, members * factors.astype(np.float32)])
        sums = np.empty((len(members), len(pixels)), np.float32)
        for rows, block in self._density_blocks(pixels):
            sums[:, rows] = members @ block
        shares = sums.reshape(len(members) // class_count, class_count, len(pixels))
        shares *= 1 / shares.sum(axis=1, keepdims=True)
        return shares[0].T, shares[-1].T

    def _density_blocks(self, pixels: Floats) -> Iterator[tuple[slice, Floats]]:
        """(components, n) weight × density, scaled so that each pixel's highest is 1."""
        evaluator, freedom = self.mixture.evaluator, self.degrees_of_freedom
        peaks, features = evaluator.peaks[:, None], self.mixture.means.shape[1]
        if not freedom:
            for rows, block in evaluator.log_density_blocks(pixels, exact=False):
                block -= block.max(axis=0)
                yield rows, np.exp(np.clip(block, LOWEST_EXPONENT, 0, out=block), out=block)
        elif not is_incomplete(pixels):
            for rows, block in evaluator.log_density_blocks(pixels, exact=False):
                yield rows, _student_t(block, peaks, freedom, features)
        else:
            # The marginal of a t distribution is a t on the bands that are left, with a peak of its own.
            for start in range(0, len(pixels), _INCOMPLETE_BLOCK):
                part = pixels[rows := slice(start, start + _INCOMPLETE_BLOCK)]
                block = self.mixture.log_densities(np.asarray(part)).T
                own_peaks = np.repeat(peaks, len(part), axis=1)
                for conditional in part.conditionals(self.mixture.means, self.mixture.covariances):
                    batch = conditional.batch
                    block[:, batch.rows] += conditional.log_ratios
                    own_peaks[:, batch.rows] += conditional.log_factors.T[:, batch.patterns]
                yield rows, _student_t(block, own_peaks, freedom, part.known_dimensions())


def _student_t(block: Floats, peaks: Floats, freedom: float, dimensions: int | Floats) -> Floats:
    """From the log density peak - D² / 2 to exp(peak) (ν / 2 + D² / 2)^-p, for p = (ν + d) / 2.

    Each pixel's highest becomes 1. Products take a quarter of the time of a logarithm and an exponential.
    """
    power = (freedom + dimensions) / 2
    # Only the distances may need float64. What follows is twice as fast in float32.
    bases = block if block.dtype == np.float32 else np.empty(block.shape, np.float32)
    with np.errstate(over="ignore"):
        np.subtract((peaks + freedom / 2).astype(block.dtype), block, out=bases)
    np.clip(bases, freedom / 2, _FARTHEST, out=bases)
    bases *= np.exp(np.minimum((peaks.max(axis=0) - peaks) / power, _MAX_LOG_FACTOR)).astype(np.float32)
    np.divide(bases.min(axis=0), bases, out=bases)
    np.clip(bases, np.exp(LOWEST_EXPONENT / power, dtype=np.float32), 1, out=bases)
    return _raised(bases, power) if isinstance(power, float) else bases ** power.astype(np.float32)


def _raised(values: Floats, power: float) -> Floats:
    """`values ** power` for a positive power, by squaring where it can be. `values` is overwritten."""
    if power == 1:
        return values
    if not 1 < power < 1024:
        return values**power
    if power % 2 == 0:
        return _raised(np.multiply(values, values, out=values), power / 2)
    rest = power % 1 or 1
    factor = values**rest
    return np.multiply(factor, _raised(values, power - rest), out=factor)


class SubclusterFitter:
    """Keeps each fold's sums, so that fitting to any set of folds does not look at the pixels again."""

    def __init__(
        self, clusters: Mixture, training: TrainingSet, shares: Floats, labels: Ints, folds: Ints
    ) -> None:
        """`shares` are the training pixels' weighted memberships; `labels` and `folds` are theirs too."""
        d = clusters.means.shape[1]
        self._limit = int(np.clip(_MAX_COVARIANCE_VALUES // d**2, 1, _MAX_COMPONENTS))
        totals = shares.T @ np.eye(labels.max() + 1)[labels]
        pair_clusters, pair_classes = np.nonzero(totals > 0)
        kept = _heaviest(totals[totals > 0], pair_classes, 3 * self._limit, _MIN_WEIGHT / 10)
        pair_clusters, self._classes = pair_clusters[kept], pair_classes[kept]
        self._means = clusters.means[pair_clusters]
        pooled = within_covariance(clusters)
        self._priors = (1 - _POOLING) * clusters.covariances[pair_clusters] + _POOLING * pooled
        spectra = training.spectra
        if is_incomplete(spectra):
            # Expected values vary too little, and would make the components too thin.
            spectra = draw_missing(clusters, spectra, np.random.default_rng(0))
        # Moments of (1, x - the cluster's mean) by fold and pair.
        self._moments = np.zeros((folds.max() + 1, len(pair_clusters), d + 1, d + 1))
        for label in np.unique(self._classes):
            rows = np.flatnonzero(labels == label)
            in_fold = folds[rows] == np.arange(len(self._moments))[:, None]
            terms = np.ones((len(rows), d + 1))
            for pair in np.flatnonzero(self._classes == label):
                terms[:, 1:] = spectra[rows] - self._means[pair]
                weights = shares[rows, pair_clusters[pair]]
                near = np.flatnonzero(weights > 1e-4 * weights.max())
                self._moments[:, pair] = (
                    terms[near].T * (in_fold[:, near] * weights[near])[:, None]
                ) @ terms[near]

    def fit(self, folds: Mask, heavy_tails: bool = False) -> Subclusters | None:
        """The maximum a posteriori components on the chosen folds; None if they hold no label.

        With weight n and scatter S: mean = m + Σ(x - m) / (n + _MEAN_PRIOR), for the cluster's mean m,
        and covariance = (S + k C) / (n + k), for its prior covariance C, whose weight is k pixels.
        """
        moments = self._moments[folds[: len(self._moments)]].sum(axis=0)
        kept = _heaviest(moments[:, 0, 0], self._classes, self._limit, _MIN_WEIGHT)
        if not len(kept):
            return None
        counts, sums, squares = moments[kept, 0, 0], moments[kept, 0, 1:], moments[kept, 1:, 1:]
        shifts = sums / (counts + _MEAN_PRIOR)[:, None]
        crossed = sums[:, :, None] * shifts[:, None]
        scatters = (
            squares - crossed - crossed.mT + counts[:, None, None] * shifts[:, :, None] * shifts[:, None]
        )
        prior = max(sums.shape[1] / _FEW_FEATURES, 1) ** 3 if heavy_tails else _COVARIANCE_PRIOR
        covariances = (scatters + prior * self._priors[kept]) / (counts + prior)[:, None, None]
        mixture = Mixture(
            counts / counts.sum(), self._means[kept] + shifts, (covariances + covariances.mT) / 2
        )
        if heavy_tails:
            return Subclusters(mixture, self._classes[kept], _T_DEGREES_OF_FREEDOM, BALANCE_POWER)
        return Subclusters(mixture, self._classes[kept])


def _heaviest(weights: Floats, classes: Ints, limit: int, min_weight: float) -> Ints:
    """Each class's heaviest, and others of at least that weight until there are `limit`."""
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 0)]
    leading = np.zeros(len(order), bool)
    leading[np.unique(classes[order], return_index=True)[1]] = True
    others = order[~leading & (weights[order] >= min_weight)][: max(limit - int(leading.sum()), 0)]
    return np.sort(np.append(order[leading], others))
