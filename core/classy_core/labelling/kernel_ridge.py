"""Kernel ridge regression of the classes, with a Mahalanobis metric taken from the clusters.

It draws smoother boundaries than split clusters do, which carry over better to fields that look new.
"""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.covariance import pooled_moments
from classy_core.gaussian.missing import is_incomplete
from classy_core.gaussian.mixture import Mixture
from classy_core.labelling.labelled_pixels import hash_uniform
from classy_core.labelling.training import TrainingSet, whitening_matrix, within_covariance
from classy_core.methods.partition import kmeans_plus_plus
from classy_core.serialization import stored

# The constants of this rule were chosen on the scenes of docs/accuracy.md.
_LANDMARKS = 64
_LANDMARK_POOL = 1000
# The metric is the average cluster's covariance with this much of the scene's, shrunk to its diagonal.
_SCENE_SHARE = 0.3
_DIAGONAL_SHARE = 0.3
# At the median distance between labelled pixels, a kernel has fallen to 1 / (1 + this).
_SHARPNESS = 4
_RIDGE = 0.7
# Pixels of one field are correlated, so the effective sample size is capped.
_MAX_EFFECTIVE_SIZE = 500
# Keeps squared distances finite in float32.
_MAX_COORDINATE = 1e6


@stored("centre whiten", points="places")
@dataclass(frozen=True, eq=False)
class Landmarks:
    centre: Floats
    whiten: Floats
    points: Floats
    """(landmarks, features), whitened."""

    def kernels(self, pixels: Floats) -> Floats:
        """(n, landmarks) k(x, z) = 1 / (1 + |(x - centre) whiten - z|²) for (n, features) pixels x."""
        with np.errstate(over="ignore", invalid="ignore"):
            white = np.fmax(
                np.fmin(self.whiten.T @ (pixels.T - self.centre[:, None]), _MAX_COORDINATE), -_MAX_COORDINATE
            )
        terms = np.empty((len(white) + 2, len(pixels)), np.float32)
        terms[:-2], terms[-2], terms[-1] = white, np.einsum("in,in->n", white, white), 1
        sizes = (self.points**2).sum(axis=1)
        coefficients = np.column_stack([-2 * self.points, np.ones(len(sizes)), 1 + sizes]).astype(np.float32)
        values = coefficients @ terms
        return np.divide(1, np.clip(values, 1, np.inf, out=values), out=values).T


@stored("landmarks weights priors")
@dataclass(frozen=True, eq=False)
class KernelRidge:
    landmarks: Landmarks
    weights: Floats
    """(landmarks, classes)"""
    priors: Floats
    """The classes' shares, which decide where no kernel does."""

    def probabilities(self, kernels: Floats, pixels: Floats) -> Floats:
        """(n, classes) from the (n, landmarks) `kernels` of (n, features) `pixels`."""
        scores = self.weights.T.astype(np.float32) @ kernels.T
        np.maximum(scores, (1e-6 * self.priors[:, None]).astype(np.float32), out=scores)
        scores *= 1 / scores.sum(axis=0)
        if is_incomplete(pixels):
            # Expected values look more typical than real ones. So the evidence falls as a kernel does over
            # the distance that the missing bands leave unknown, and the classes keep their order.
            evidence = 1 / (1 + pixels.variances(self.landmarks.whiten))
            scores[:] = evidence * scores + (1 - evidence) / len(scores)
        return scores.T


class KernelRidgeFitter:
    """Keeps each fold's sums. Landmarks depend on spectra alone, so all folds can share them."""

    def __init__(
        self,
        clusters: Mixture,
        training: TrainingSet,
        labels: Ints,
        folds: Ints,
        class_count: int,
        scene_share: float = _SCENE_SHARE,
        diagonal_share: float = _DIAGONAL_SHARE,
    ) -> None:
        own = np.unique(training.rows, return_index=True)[1]
        pool = training.spectra[own[np.argsort(hash_uniform(own))[:_LANDMARK_POOL]]]
        self.landmarks = _landmarks(clusters, pool, scene_share, diagonal_share)
        points = self.landmarks.points
        self._penalty = _RIDGE / (1 + ((points[:, None] - points) ** 2).sum(axis=2)) + 1e-6 * np.eye(
            len(points)
        )
        kernels = self.landmarks.kernels(training.spectra).astype(float)
        weights = training.weights * min(len(own), _MAX_EFFECTIVE_SIZE) / training.weights.sum()
        targets = np.eye(class_count)[labels] * weights[:, None]
        members = [np.flatnonzero(folds == fold) for fold in range(folds.max() + 1)]
        self._grams = np.array([(kernels[rows].T * weights[rows]) @ kernels[rows] for rows in members])
        self._products = np.array([kernels[rows].T @ targets[rows] for rows in members])
        self._totals = np.array([targets[rows].sum(axis=0) for rows in members])

    def fit(
        self, folds: Mask, more_gram: Floats | float = 0, more_product: Floats | float = 0
    ) -> KernelRidge:
        """Solve (Kᵀ W K + ridge K_zz) A = Kᵀ W Y on the chosen folds, where Y holds one-hot labels.

        `more_gram` and `more_product` are Kᵀ W K and Kᵀ W Y of further pixels, for each unit of the labels'
        weight.
        """
        gram, product, totals = (
            sums[folds[: len(sums)]].sum(axis=0) for sums in (self._grams, self._products, self._totals)
        )
        priors = totals / totals.sum() if totals.any() else np.full(len(totals), 1 / len(totals))
        gram, product = gram + totals.sum() * more_gram, product + totals.sum() * more_product
        return KernelRidge(self.landmarks, np.linalg.solve(gram + self._penalty, product), priors)


def _landmarks(clusters: Mixture, spectra: Floats, scene_share: float, diagonal_share: float) -> Landmarks:
    centre, scene = pooled_moments(clusters.weights, clusters.means, clusters.covariances)
    metric = within_covariance(clusters) + scene_share * scene
    whiten = whitening_matrix((1 - diagonal_share) * metric + diagonal_share * np.diag(np.diag(metric)))
    white = np.clip((spectra - centre) @ whiten, -100, 100)
    points = kmeans_plus_plus(white, min(_LANDMARKS, len(white)), np.random.default_rng(0))
    median = np.median(((white[:200, None] - points) ** 2).sum(axis=2))
    scale = np.sqrt(_SHARPNESS / max(median, 0.1))
    return Landmarks(centre, whiten * scale, points * scale)
