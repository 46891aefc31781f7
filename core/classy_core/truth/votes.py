"""The cluster-by-class table and the paper's majority vote (Lennington and Rassbach 1978, eq. 29 and 30)."""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask

# The paper warns that the vote is biased in a cluster of one or two labels.
ENOUGH_LABELS = 3
PURE_ENOUGH = 0.8


@dataclass(frozen=True, eq=False)
class VoteTable:
    cluster_ids: tuple[int, ...]
    counts: Ints
    """(clusters, classes) labelled pixels."""
    manual: Ints
    """(clusters,) the index of the class that the analyst gave, or -1."""

    @property
    def totals(self) -> Ints:
        return self.counts.sum(axis=1)

    @property
    def majority(self) -> Ints:
        """Each cluster's class by vote, or -1 without labels. A tie goes to the commoner class."""
        if not self.counts.any():
            return np.full(len(self.counts), -1)
        commonness = self.counts.sum(axis=0) / (self.counts.sum() + 1)
        return np.where(self.totals > 0, (self.counts + commonness).argmax(axis=1), -1)

    @property
    def winners(self) -> Ints:
        """`majority`, overridden by manual labels."""
        return np.where(self.manual >= 0, self.manual, self.majority)

    @property
    def purity(self) -> Floats:
        """The majority's share of each cluster's labels; NaN without labels."""
        return self.counts.max(axis=1, initial=0) / np.where(self.totals > 0, self.totals, np.nan)

    @property
    def too_few(self) -> Mask:
        return self.totals < ENOUGH_LABELS

    @property
    def mixed(self) -> Mask:
        return ~self.too_few & (self.purity < PURE_ENOUGH)

    @property
    def flags(self) -> tuple[str, ...]:
        """A word or two for each cluster; empty if all is well."""
        conditions = [self.manual >= 0, self.totals == 0, self.too_few, self.mixed]
        return tuple(np.select(conditions, ["manual", "no labels", "few labels", "mixed"], "").tolist())

    @property
    def pcc(self) -> float | None:
        """Eq. 29: the share of labels that agree with their cluster's class. Biased high."""
        if not self.counts.any():
            return None
        agreeing = self.counts[np.arange(len(self.counts)), self.winners]
        return float(agreeing.sum() / self.counts.sum())

    @property
    def proportions(self) -> Floats:
        """Eq. 30: the share of labels that fall in each class's clusters."""
        voted = self.totals > 0
        sums = np.bincount(self.winners[voted], self.totals[voted], self.counts.shape[1])
        return sums / max(self.counts.sum(), 1)


def cross_count(rows: Ints, columns: Ints, shape: tuple[int, int]) -> Ints:
    """How often each pair occurs; pairs with a negative member are left out."""
    both = (rows >= 0) & (columns >= 0)
    pairs = rows[both].astype(np.int64) * shape[1] + columns[both]
    return np.bincount(pairs, minlength=shape[0] * shape[1]).reshape(shape)
