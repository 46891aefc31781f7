"""Fitting every kind of class rule to any choice of the folds of labelled pixels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.distances import bhattacharyya
from classy_core.truth.kernel_rule import KernelFitter
from classy_core.truth.labelled import LabelledPixels
from classy_core.truth.rule import BLEND, KERNEL, SPLIT, VOTE, ClassRule, Clustering
from classy_core.truth.splitting import Splitter
from classy_core.truth.training import training_pixels
from classy_core.truth.votes import VoteTable, cross_count

# What the classes of similar clusters count for in a cluster's soft label, in pixels.
_SIMILAR_CLUSTERS = 0.05


class RuleFitter:
    def __init__(
        self,
        labelled: LabelledPixels,
        clustering: Clustering,
        names: Sequence[str],
        folds: Ints,
        manual: Ints,
        method_table: Floats | None,
        smooths_manual: bool,
    ) -> None:
        """`folds` numbers the rows of `labelled.truth` from 0; the rest are fields of `ClassRule`."""
        self.names, self.folds = names, folds
        self._truth, self._clustering = labelled.truth, clustering
        self._manual, self._method_table, self._smooths_manual = manual, method_table, smooths_manual
        clusters, count = clustering.snapshot.mixture, len(self._truth.classes)
        self._apart = bhattacharyya(clusters)
        self._clusters: Ints = np.empty(0, np.intp)
        self._sums = np.zeros((folds.max(initial=0) + 1, len(clusters), count))
        self._splitter = self._kernels = None
        if not self._truth.size:
            return
        self._clusters = clustering.classifier.assign(labelled.spectra)
        training = training_pixels(labelled, clusters)
        labels, training_folds = self._truth.labels[training.rows], folds[training.rows]
        shares = clustering.classifier.memberships(training.spectra) * training.weights[:, None]
        for fold, sums in enumerate(self._sums):
            rows = training_folds == fold
            sums += shares[rows].T @ np.eye(count)[labels[rows]]
        if {SPLIT, BLEND} & set(names):
            self._splitter = Splitter(clusters, training, shares, labels, training_folds)
        if {KERNEL, BLEND} & set(names):
            self._kernels = KernelFitter(clusters, training, labels, training_folds, count)

    def votes(self, hidden: Sequence[int] = ()) -> VoteTable:
        rows = self._shown(hidden)[self.folds]
        counts = cross_count(self._clusters[rows], self._truth.labels[rows], self._sums.shape[1:])
        return VoteTable(self._clustering.snapshot.ids, counts, self._manual)

    def fit(self, hidden: Sequence[int] = ()) -> dict[str, ClassRule]:
        """Each of `names`, fitted without the hidden folds."""
        shown = self._shown(hidden)
        soft = self._soft_table(self._sums[shown].sum(axis=0))
        parts = self._splitter and self._splitter.fit(shown)
        kernel = self._kernels and self._kernels.fit(shown)
        pieces: dict[str, dict[str, Any]] = {
            SPLIT: {"parts": parts},
            KERNEL: {"kernel": kernel},
            BLEND: {"parts": parts, "kernel": kernel},
            **{name: {"method_table": self._method_table} for name in self._clustering.class_rules},
        }
        return {
            name: ClassRule(
                name,
                self._truth.classes,
                self._vote_table(hidden) if name == VOTE else soft,
                self._manual,
                smooths_manual=self._smooths_manual,
                **pieces.get(name, {}),
            )
            for name in self.names
        }

    def _shown(self, hidden: Sequence[int]) -> Mask:
        shown = np.ones(len(self._sums), bool)
        shown[list(hidden)] = False
        return shown

    def _vote_table(self, hidden: Sequence[int]) -> Floats:
        """The winner leads each row by as much as the votes warrant, which is the map's confidence.

        A cluster without labels goes with the nearest that has some, unless there are no labels at all.
        """
        votes = self.votes(hidden)
        winners, seen = votes.winners, votes.counts.any(axis=0)
        table = np.zeros(votes.counts.shape)
        if seen.any():
            nearest = np.where(winners >= 0, self._apart, np.inf).argmin(axis=1)
            table += votes.counts + seen / seen.sum()
            table[np.arange(len(table)), np.where(winners >= 0, winners, winners[nearest])] += 0.5
        return self._with_manual(_normalised(table))

    def _soft_table(self, sums: Floats) -> Floats:
        similar = (1 + self._apart) ** -4 @ (sums / (1 + sums.sum(axis=1, keepdims=True)))
        return self._with_manual(_normalised(sums + _SIMILAR_CLUSTERS * _normalised(similar)))

    def _with_manual(self, table: Floats) -> Floats:
        given = self._manual >= 0
        table[given] = np.eye(table.shape[1])[self._manual[given]]
        return table


def _normalised(table: Floats) -> Floats:
    return table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)
