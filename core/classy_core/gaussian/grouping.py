"""Coarser levels above a finished clustering, merging the most overlapping clusters first.

The overlap of two groups is the larger share of its pixels that either loses to the other, after
Hennig's (2010) misclassification criterion but with soft memberships. It needs only the mixture.
"""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.distances import bhattacharyya
from classy_core.gaussian.mixture import Mixture

_DRAWS = 400
# Two equal clusters overlap this much about where the dip between their modes disappears.
_ONE_MODE = 0.2


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: Ints
    """(k, k): row g - 1 gives each cluster's group, from 0, when there are g groups."""
    suggested: int

    def groups(self, count: int) -> Ints:
        return self.levels[int(np.clip(count, 1, len(self.levels))) - 1]


def build_hierarchy(mixture: Mixture) -> Hierarchy:
    k = len(mixture)
    weights = np.maximum(mixture.weights, 1e-12)
    flows = weights[:, None] * _confusion(mixture)
    flows = (flows + flows.T) / 2
    groups, suggested = np.arange(k), None
    levels = [groups]
    for count in range(k, 1, -1):
        members = np.eye(count)[groups]
        overlap = members.T @ flows @ members / (weights @ members)
        np.fill_diagonal(overlap, -1)
        kept, merged = sorted(divmod(int(overlap.argmax()), count))
        if suggested is None and overlap.max() < _ONE_MODE:
            suggested = count
        groups = np.where(groups == merged, kept, groups - (groups > merged))
        levels.append(groups)
    return Hierarchy(np.array(levels[::-1]), suggested or 1)


def _confusion(mixture: Mixture) -> Floats:
    """[i, j]: the mean membership in j of pixels drawn from i."""
    k, d = mixture.means.shape
    draws = np.random.default_rng(0).standard_normal((_DRAWS // 2, d))
    draws = np.concatenate([draws, -draws])
    scale = np.sqrt(np.einsum("kii->ki", mixture.covariances))
    roots = np.linalg.cholesky(
        mixture.covariances / (scale[:, :, None] * scale[:, None, :]) + 1e-14 * d * np.eye(d)
    )
    pixels = mixture.means[:, None] + draws @ roots.transpose(0, 2, 1) * scale[:, None, :]
    drawn = mixture.memberships(pixels.reshape(-1, d)).reshape(k, _DRAWS, k).mean(axis=1)
    # No draw crosses between distant clusters, yet the nearer of them should still merge first.
    return drawn + 1e-6 / (1 + bhattacharyya(mixture))
