"""Coarser levels above a finished clustering, merging the most overlapping clusters first."""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Ints
from classy_core.gaussian.distances import bhattacharyya
from classy_core.gaussian.mixture import Mixture


@dataclass(frozen=True, eq=False)
class Hierarchy:
    levels: Ints
    """(k, k): row g - 1 gives each cluster's group, from 0, when there are g groups."""
    suggested: int

    def groups(self, count: int) -> Ints:
        return self.levels[int(np.clip(count, 1, len(self.levels))) - 1]


def build_hierarchy(mixture: Mixture) -> Hierarchy:
    k = len(mixture)
    apart = bhattacharyya(mixture)
    groups = np.arange(k)
    levels = [groups]
    for _ in range(k - 1):
        i, j = np.unravel_index(np.where(groups[:, None] == groups, np.inf, apart).argmin(), (k, k))
        groups = np.unique(np.where(groups == groups[j], groups[i], groups), return_inverse=True)[1]
        levels.append(groups)
    return Hierarchy(np.array(levels[::-1]), k)
