"""Self-training: kernel ridge regression that learns from the unlabelled pixels too.

A first fit gives each cluster the mean of the class probabilities of its pixels. A second fit takes those as
further labels. So a boundary moves out of the clusters, and a field that looks new follows its cluster.
The unlabelled pixels are drawn from the clusters' normal distributions, so the scene is not read again.
"""

import numpy as np

from classy_core.arrays import Ints, Mask
from classy_core.gaussian.mixture import Mixture
from classy_core.labelling.kernel_ridge import KernelRidge, KernelRidgeFitter
from classy_core.labelling.subclusters import Subclusters
from classy_core.labelling.training import TrainingSet

# The weight of all unlabelled pixels against that of all labels. `benchmarks.labelling` chooses it.
UNLABELLED_WEIGHT = 1.0
_PAIRS_PER_CLUSTER = 16
# The metric is that of the average cluster, with little shrinkage.
_DIAGONAL_SHARE = 0.05


class SelfTrainingFitter:
    """Only the labels of the chosen folds reach the unlabelled pixels, so held-out folds do not leak."""

    def __init__(
        self, clusters: Mixture, training: TrainingSet, labels: Ints, folds: Ints, class_count: int
    ) -> None:
        self._supervised = KernelRidgeFitter(
            clusters, training, labels, folds, class_count, scene_share=0, diagonal_share=_DIAGONAL_SHARE
        )
        count, features = clusters.means.shape
        # In opposite pairs, so that their mean is exactly the cluster's.
        normal = np.random.default_rng(0).standard_normal((count, _PAIRS_PER_CLUSTER, features))
        offsets = np.concatenate([normal, -normal], axis=1) @ np.linalg.cholesky(clusters.covariances).mT
        self._pixels = (clusters.means[:, None] + offsets).reshape(-1, features)
        self._kernels = self._supervised.landmarks.kernels(self._pixels)
        by_cluster = self._kernels.astype(float).reshape(count, 2 * _PAIRS_PER_CLUSTER, -1)
        weighted = by_cluster * (clusters.weights / by_cluster.shape[1])[:, None, None]
        self._gram = np.tensordot(weighted, by_cluster, axes=((0, 1), (0, 1)))
        self._cluster_sums = weighted.sum(axis=1)

    def fit(self, folds: Mask, subclusters: Subclusters | None) -> KernelRidge:
        """`subclusters` are fitted to the same folds. They have half the say in the clusters' classes."""
        first = self._supervised.fit(folds)
        if subclusters is None:
            return first
        classes = len(first.priors)
        guesses = first.probabilities(self._kernels, self._pixels)
        guesses = (guesses + subclusters.probabilities(self._pixels, classes)[0]) / 2
        table = guesses.reshape(len(self._cluster_sums), -1, classes).mean(axis=1)
        return self._supervised.fit(
            folds, UNLABELLED_WEIGHT * self._gram, UNLABELLED_WEIGHT * self._cluster_sums.T @ table
        )
