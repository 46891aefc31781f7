"""Merging clusters two at a time into nested groups: by their neighbours, or for a table by their overlap.

Both rules are agglomerative information bottlenecks (Slonim and Tishby 1999) on a table J of how often the
clusters occur together. Merging two groups, whose rows of J are a and b, costs

    (f(a + b) - f(a) - f(b) + ward × h × d²) / √h + penalty,

where f(r) is the sum of r times its entropy, h = |a| |b| / (|a| + |b|), and d is the distance between the
means in units of the total deviation, bounded by 2. The first part is the information lost, and the second
is Ward's (1963) increase in variance. The division by √h makes size count less, so that the halves of a
large cover merge before a small cover is swallowed. The penalty delays merging groups whose spectra are far
apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.distances import bhattacharyya
from classy_core.gaussian.mixture import Mixture
from classy_core.grouping.neighbours import Neighbours

# The constants for rasters were chosen on the development scenes of docs/methods/groups.md.
_WARD, _GUARD = 0.7, 0.15
# The share of J that counts the neighbours of neighbours.
_TWO_STEPS = 0.6
# Two groups are distinct if the cosine between their memberships is below this.
_DISTINCT_COSINE = 0.003
# A group with fewer pixels in the sample is guarded only in part, and a merge that pays more than this share
# of the guard is never suggested.
_FEWEST_GUARDED, _GUARDED = 8, 0.75
# The suggested count is 1 more than the number of merges that cost more than this, with direct neighbours
# only and with this weight of Ward's part. A merge near the limit counts in part, which steadies the count.
_SUGGESTED_COST, _COUNT_WARD, _COUNT_SHARPNESS = 0.165, 0.4, 4
# If no merge costs less than this, no cover has been divided, and every cluster is a group.
_CHEAP_COST = 0.1
# A legend of so few groups is short enough. Two of them with such shares are merged only if they interleave.
_FEW_GROUPS, _LARGE_SHARE, _COHERENT, _LEAST_CONTRAST = 8, 0.04, 0.3, 0.4
# With less mutual information than this between neighbours, in nats, the scene has no spatial pattern.
_NO_PATTERN = 0.02
# The bound on a squared distance. Without it, roofs and lawns could never become one suburb.
_FAR = 4.0

# The constants for tables were chosen on S1, S3, A1, D31, Unbalance, Iris, Statlog, two simulated sets, and
# the development scenes taken as tables.
_TABLE_WARD = 0.3
_DIP_PENALTY = 0.5
_TABLE_SUGGESTED_SPREAD = 0.3
_POINTS_PER_CLUSTER = 400

# A dip that keeps more of the peak than this does not separate two groups. Equal clusters three standard
# deviations apart keep 0.64.
SHALLOW_DIP = 0.7
# Ridgelines are followed to so many of the nearest clusters (a convention of ours).
_RIDGELINES = 8
# Crowded towards the ends, where the ridgeline between unlike clusters moves fastest.
_RIDGELINE_STEPS = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-6, 6, 25))), [1]])
# Clusters with a smaller share may be stray values, and do not set the scale of the features.
_STRAY_SHARE = 0.002
_BLOCK_PIXELS = 4096
_TINY = 1e-12

# It takes the (groups, k) indicators of the groups' clusters, and gives (groups, groups) from 0 to 1.
_PairTest = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Levels:
    """Nested partitions of k clusters."""

    table: Ints
    """(k, k): row g - 1 gives each cluster's group, from 0, when there are g groups."""
    suggested: int

    def groups(self, count: int | None = None) -> Ints:
        """(k,) each cluster's group. `count` is clipped to what there is; None is the suggested count."""
        return self.table[int(np.clip(self.suggested if count is None else count, 1, len(self.table))) - 1]


class _Merge(NamedTuple):
    members: Floats
    """(2, k) the indicators of the two groups' clusters."""
    spread: float
    """√h d²."""
    separation: float
    """From 0 to 1, the share of the penalty that it paid."""


def merged(groups: Ints, first: int, second: int) -> Ints:
    """Each cluster's group after two groups have become one, still numbered from 0 without a gap."""
    kept, gone = sorted((first, second))
    return np.where(groups == gone, kept, groups - (groups > gone))


class Cooccurrence(NamedTuple):
    """Sums of products of two clusters' memberships, as symmetric (k, k) tables."""

    together: Floats
    """Between a pixel and its neighbour. The table's sum is 1."""
    overlap: Floats
    """Within a pixel. The table's sum is the number of pixels."""


def cooccurrence(mixture: Mixture, neighbours: Neighbours) -> Cooccurrence:
    """The memberships are those of the clusters as normal distributions, which every method has."""
    memberships = np.empty((len(neighbours.pixels), len(mixture)), np.float32)
    for start in range(0, len(memberships), _BLOCK_PIXELS):
        block = slice(start, start + _BLOCK_PIXELS)
        # With a floor, because products of tinier numbers underflow, which is very slow.
        memberships[block] = np.maximum(mixture.memberships(neighbours.pixels[block]), _TINY)
    own = memberships.take(neighbours.rows[0], axis=0)
    around = np.zeros_like(own)
    for rows in neighbours.rows[1:]:
        around += memberships.take(rows, axis=0)
    table = (own.T @ around).astype(np.float64)
    # A cluster without pixels overlaps every other, and so is merged first.
    return Cooccurrence((table + table.T) / (2 * table.sum()), (own.T @ own).astype(np.float64) + 1e-6)


def merge_by_neighbours(mixture: Mixture, together: Floats, overlap: Floats) -> Levels:
    """From the two tables of a `Cooccurrence`.

    J counts the neighbours of neighbours too. That hides where exactly one fit happened to divide a cover
    into clusters, so that other seeds give more nearly the same groups.

    Roads and ponds have the neighbours of whatever surrounds them, so the neighbours alone would lose them.
    The penalty guards groups whose memberships hardly overlap, and such a merge is never suggested.
    """
    shares = together.sum(axis=1) + _TINY
    if (together * np.log(together / np.outer(shares, shares) + _TINY)).sum() < _NO_PATTERN:
        return merge_by_overlap(mixture)

    def distinctness(members: Floats) -> Floats:
        pooled = members @ overlap @ members.T
        lengths = np.sqrt(np.diag(pooled))
        present = np.minimum(members @ overlap.sum(axis=1) / _FEWEST_GUARDED, 1)
        cosines = pooled / np.outer(lengths, lengths)
        return np.minimum.outer(present, present) / (1 + cosines / _DISTINCT_COSINE)

    means = mixture.means / np.sqrt(_variances(mixture).sum())
    two_steps = together @ (together / shares[:, None])
    rows = np.hstack([(1 - _TWO_STEPS) * together, _TWO_STEPS * two_steps])
    table, merges = _agglomerate(rows, means, _WARD, distinctness, _GUARD)
    return Levels(table, _suggested_count(merges, together, overlap))


def merge_by_overlap(mixture: Mixture) -> Levels:
    """For pixels without neighbours. Clusters occur together if they share points.

    The penalty is for a dip in density between two groups. The suggested level is the last before a merge
    across a dip, or before one so large that it would chain a continuum into one group.
    """
    means = mixture.means / np.sqrt(_variances(mixture) * mixture.means.shape[1])
    table, merges = _agglomerate(_overlap(mixture), means, _TABLE_WARD, _dip_test(mixture), _DIP_PENALTY)
    refused = [merge.separation > 0 or merge.spread > _TABLE_SUGGESTED_SPREAD for merge in merges]
    return Levels(table, _count_before(refused))


def ridgeline_saddles(mixture: Mixture) -> Floats:
    """(k, k) the lowest log density between each cluster and its nearest; very low for other pairs.

    The ridgeline from i to j (Ray and Lindsay 2005) is
    x = mean_i + a C_i (a C_i + (1 - a) C_j)⁻¹ (mean_j - mean_i), for a from 0 to 1.
    """
    k, d = mixture.means.shape
    scale = np.sqrt(np.einsum("kii->i", mixture.covariances))
    covariances = mixture.covariances / np.outer(scale, scale)
    saddles = np.full((k, k), -1e9)
    alpha = _RIDGELINE_STEPS[:, None, None]
    for i, nearest in enumerate(np.argsort(bhattacharyya(mixture), axis=1)[:, : _RIDGELINES + 1]):
        blends = alpha * covariances[i] + (1 - alpha) * covariances[nearest][:, None]
        gaps = (mixture.means[nearest] - mixture.means[i]) / scale
        shifts = alpha * covariances[i] @ np.linalg.solve(blends, gaps[:, None, :, None])
        heights = mixture.log_likelihoods(mixture.means[i] + shifts.reshape(-1, d) * scale)
        saddles[i, nearest] = np.maximum(heights.reshape(len(nearest), -1).min(axis=1), -1e8)
    return np.maximum(saddles, saddles.T)


def _agglomerate(
    together: Floats, means: Floats, ward: float, apart: _PairTest, penalty: float
) -> tuple[Ints, list[_Merge]]:
    """`Levels.table`, and the k - 1 merges in their order."""
    k = len(means)
    groups: Ints = np.arange(k)
    rows = together + _TINY
    weights = rows.sum(axis=1)
    losses = np.array([_information_loss(row, rows) for row in rows])
    levels, merges = [groups], []
    for count in range(k, 1, -1):
        members = (np.arange(count)[:, None] == groups).astype(np.float64)
        sizes = members @ weights
        centres = (members * weights) @ means / sizes[:, None]
        h = np.outer(sizes, sizes) / np.add.outer(sizes, sizes)
        separation = apart(members)
        squares = ((centres[:, None] - centres) ** 2).sum(axis=2)
        spread = np.sqrt(h) * squares / (1 + squares / _FAR)
        cost = np.maximum(losses, 0) / np.sqrt(h) + ward * spread + penalty * separation
        np.fill_diagonal(cost, np.inf)
        i, j = sorted(divmod(int(cost.argmin()), count))
        merges.append(_Merge(members[[i, j]], spread[i, j], separation[i, j]))
        groups = merged(groups, i, j)
        levels.append(groups)
        rows[i] += rows[j]
        rows, losses = np.delete(rows, j, 0), np.delete(np.delete(losses, j, 0), j, 1)
        losses[i] = losses[:, i] = _information_loss(rows[i], rows)
    return np.array(levels[::-1]), merges


def _information_loss(row: Floats, rows: Floats) -> Floats:
    """f(a + b) - f(a) - f(b) for one row a and each row b. All entries are positive."""

    def f(values: Floats) -> Floats:
        return -(values * np.log(values / values.sum(axis=-1, keepdims=True))).sum(axis=-1)

    return f(row + rows) - f(row) - f(rows)


def _suggested_count(merges: list[_Merge], together: Floats, overlap: Floats) -> int:
    """The number of groups that are worth a place in the legend, and that keeps plain covers apart."""
    costs, refused = np.empty(len(merges)), []
    for index, merge in enumerate(merges):
        first, second = merge.members @ together + _TINY
        sizes = np.array([first.sum(), second.sum()])
        loss = max(float(_information_loss(first, second)), 0) / np.sqrt(sizes.prod() / sizes.sum())
        costs[index] = loss + _COUNT_WARD * merge.spread + _GUARD * merge.separation
        two_covers = (
            len(merges) - index < _FEW_GROUPS
            and sizes.min() > _LARGE_SHARE
            and _coherence(merge.members, together, overlap) > _COHERENT
        )
        refused.append(bool(two_covers or merge.separation > _GUARDED))
    if not (costs < _CHEAP_COST).any():
        return len(merges) + 1
    expensive = 1 - 1 / (1 + np.minimum(costs / _SUGGESTED_COST, 1e3) ** _COUNT_SHARPNESS)
    return max(1 + round(expensive.sum()), _count_before(refused))


def _dip_test(mixture: Mixture) -> _PairTest:
    """It gives 1 for two groups whose best saddle is well below the lower of their peaks, and else 0."""
    saddles, peaks = ridgeline_saddles(mixture), mixture.log_likelihoods(mixture.means)

    def has_dip(members: Floats) -> Floats:
        groups, order = np.nonzero(members)
        starts = np.searchsorted(groups, np.arange(len(members)))
        best = np.maximum.reduceat(np.maximum.reduceat(saddles[order], starts)[:, order], starts, axis=1)
        highest = np.maximum.reduceat(peaks[order], starts)
        return (best - np.minimum.outer(highest, highest) < np.log(SHALLOW_DIP)).astype(np.float64)

    return has_dip


def _coherence(members: Floats, together: Floats, overlap: Floats) -> float:
    """About 0 if two groups interleave, and 1 if each has fields of its own, even if their spectra overlap.

    It is the covariance between neighbours of the contrast of the two memberships, divided by what it would
    be if neighbours always came from the same group.
    """
    overlap = overlap / overlap.sum()
    sizes = members @ overlap.sum(axis=1)
    contrast = members[0] / sizes[0] - members[1] / sizes[1]
    in_fields = ((members @ overlap @ contrast) ** 2 / sizes).sum()
    # Groups that overlap almost wholly would give a ratio of two errors.
    floor = _LEAST_CONTRAST * contrast @ overlap @ contrast
    return float(contrast @ together @ contrast / (max(in_fields, floor) + _TINY))


def _count_before(refused: list[bool]) -> int:
    """The number of groups just before the first of the k - 1 merges that is refused."""
    return len(refused) + 1 - [*refused, True].index(True)


def _variances(mixture: Mixture) -> Floats:
    """(features,) the variances of the whole mixture, without its strays."""
    weights = np.where(mixture.weights >= min(_STRAY_SHARE, mixture.weights.max()), mixture.weights, 0)
    weights = weights / weights.sum()
    offsets = mixture.means - weights @ mixture.means
    return weights @ (np.einsum("kii->ki", mixture.covariances) + offsets**2)


def _overlap(mixture: Mixture) -> Floats:
    """(k, k) the expected product of two clusters' memberships, from fixed points drawn from each."""
    normal = np.random.default_rng(0).standard_normal((_POINTS_PER_CLUSTER // 2, mixture.means.shape[1]))
    normal = np.vstack([normal, -normal])
    rows = []
    for weight, mean, covariance in zip(mixture.weights, mixture.means, mixture.covariances, strict=True):
        scale = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        root = (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
        rows.append(weight * mixture.memberships(mean + normal @ root * scale).mean(axis=0))
    return (np.array(rows) + np.transpose(rows)) / 2
