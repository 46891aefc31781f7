"""Random normal mixtures of a stated difficulty, for tests, benchmarks and teaching."""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError

MOST_CLUSTERS = 100
MOST_BANDS = 64

_CANDIDATES = 200


@dataclass(frozen=True, eq=False)
class RandomMixture:
    pixels: Floats
    """(size, bands), in random order."""
    labels: Ints
    """(size,) the cluster that each pixel was drawn from, counted from 0."""
    weights: Floats
    means: Floats
    covariances: Floats


def random_mixture(
    clusters: int, bands: int, separation: float = 3.0, size: int = 10_000, seed: int = 0
) -> RandomMixture:
    """Draw from clusters whose closest pair is exactly `separation` apart (see `closest_pair`).

    Shares differ by up to four times. Each cluster has its own orientation, and standard deviations
    from 0.5 to 1.5 along its axes.
    """
    if not (1 <= clusters <= MOST_CLUSTERS and 1 <= bands <= MOST_BANDS):
        raise InputError(f"A mixture needs 1 to {MOST_CLUSTERS} clusters and 1 to {MOST_BANDS} bands.")
    if not (0 < separation < np.inf and size >= 1 and seed >= 0):
        raise InputError("A mixture needs a separation and a size above 0, and a seed of 0 or more.")
    random = np.random.default_rng([seed, clusters, bands])
    weights = random.uniform(1, 4, clusters)
    weights /= weights.sum()
    rotations = np.linalg.qr(random.standard_normal((clusters, bands, bands))).Q
    roots = rotations * random.uniform(0.5, 1.5, (clusters, 1, bands))
    covariances = roots @ roots.transpose(0, 2, 1)
    means = _spread_points(clusters, bands, random)
    if clusters > 1:
        means *= separation / closest_pair(means, covariances)
    labels = random.choice(clusters, size, p=weights)
    pixels = random.standard_normal((size, bands))
    for cluster in range(clusters):
        pixels[labels == cluster] = pixels[labels == cluster] @ roots[cluster].T + means[cluster]
    return RandomMixture(pixels, labels, weights, means, covariances)


def closest_pair(means: Floats, covariances: Floats) -> float:
    """The least Mahalanobis distance between two means, under the average of the pair's covariances."""
    first, second = np.triu_indices(len(means), 1)
    gaps = means[first] - means[second]
    solved = np.linalg.solve((covariances[first] + covariances[second]) / 2, gaps[..., None])[..., 0]
    return float(np.sqrt((gaps * solved).sum(axis=1).min(initial=np.inf)))


def _spread_points(count: int, bands: int, random: np.random.Generator) -> Floats:
    """Random points, none very near another.

    Scaling up one accidentally close pair would push all the others far apart and make the mixture easy.
    """
    points = random.uniform(-1, 1, (1, bands))
    for _ in range(count - 1):
        candidates = random.uniform(-1, 1, (_CANDIDATES, bands))
        clearance = np.linalg.norm(candidates[:, None] - points, axis=2).min(axis=1)
        points = np.vstack([points, candidates[np.argsort(clearance)[3 * _CANDIDATES // 4]]])
    return points
