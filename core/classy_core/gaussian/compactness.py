"""The measures of a partition from the hill-sliding paper (1980, eq. 22-27 and 33).

`total` is the covariance of all the pixels, and `counts` the pixels in each cluster.
"""

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.covariance import mean_and_covariance, variance_floor
from classy_core.gaussian.distances import kullback_leibler
from classy_core.gaussian.mixture import Mixture

# About the grain of the paper's counts, whose bands had standard deviations of a few cells.
_CELLS_PER_DEVIATION = 4
# Below this variance, an axis of the standardised pixels holds only the variance floor.
_FLAT = 1e-6
# exp() of more would overflow.
_LARGEST_EXPONENT = 700.0


def compactness(covariances: Floats, counts: Floats | Ints, total: Floats) -> Floats:
    """(k,) L, the volume per pixel against that of all pixels. Infinite for d pixels or fewer."""
    d = len(total)
    spare = np.maximum(counts - d, 1e-300)
    log_ratio = _log_volumes(covariances, total) + np.log(max(counts.sum() - d, 1)) - np.log(spare)
    return np.where(counts > d, np.exp(np.minimum(log_ratio / d, _LARGEST_EXPONENT)), np.inf)


def objective(covariances: Floats, counts: Floats | Ints, total: Floats) -> float:
    """F, the sum of (N - d) L^d over the clusters with more than d pixels."""
    exponent = min(_log_total_volume(covariances, counts, total), _LARGEST_EXPONENT)
    return float(max(counts.sum() - len(total), 0)) * float(np.exp(exponent))


def partition_index(covariances: Floats, counts: Floats | Ints, total: Floats) -> float:
    """PI, which is F without its dependence on the numbers of pixels and bands. Lower is better."""
    return float(np.exp(_log_total_volume(covariances, counts, total) / len(total)))


def weighted_divergence(mixture: Mixture) -> Floats:
    """(k, k) the divergence between densities that are weighted by their shares."""
    shares = mixture.weights
    one_way = shares[:, None] * (kullback_leibler(mixture) + np.log(shares[:, None] / shares))
    return np.maximum(one_way + one_way.T, 0)


def normalised_divergence(mixture: Mixture, entropy: float) -> Floats:
    """(k, k) G, the weighted divergence over the pair's mean share and the pixels' entropy."""
    pair_shares = mixture.weights[:, None] + mixture.weights
    return 2 * weighted_divergence(mixture) / (pair_shares * max(entropy, 1e-12))


def cell_entropy(pixels: Floats) -> float:
    """The pixels' entropy in nats, whatever their units: summed over their principal axes, in cells.

    Cells in all bands at once would soon hold one pixel each, and the entropy would stop at ln n.
    """
    varying = pixels[:, np.ptp(pixels, axis=0) > 0]
    if not varying.size:
        return 0.0
    mean, covariance = mean_and_covariance(varying, variance_floor(varying))
    scale = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = variances > _FLAT
    scores = (axes[:, kept] / np.sqrt(variances[kept])).T @ ((varying - mean) / scale).T
    entropy = 0.0
    for cells in np.rint(scores * _CELLS_PER_DEVIATION).astype(np.intp):
        counts = np.bincount(cells - cells.min())
        shares = counts[counts > 0] / len(cells)
        entropy -= float(shares @ np.log(shares))
    return entropy


def _log_volumes(covariances: Floats, total: Floats) -> Floats:
    return np.linalg.slogdet(covariances)[1] - np.linalg.slogdet(total)[1]


def _log_total_volume(covariances: Floats, counts: Floats | Ints, total: Floats) -> float:
    return float(np.logaddexp.reduce(_log_volumes(covariances, total)[counts > len(total)]))
