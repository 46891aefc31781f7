"""Fitting class rules to some of the labelled pixels."""

from collections.abc import Collection, Sequence

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.distances import bhattacharyya
from classy_core.gaussian.mixture import Mixture
from classy_core.truth.labelled import LabelledPixels
from classy_core.truth.rule import BLEND, SOFT, SPLIT, VOTE, ClassRule, Clustering, Parts, Spectra
from classy_core.truth.votes import VoteTable, cross_count


class RuleFitter:
    def __init__(
        self,
        labelled: LabelledPixels,
        clustering: Clustering,
        manual: Ints,
        method_table: Floats | None,
        smooths_manual: bool,
    ) -> None:
        self._labelled, self._clustering, self._manual = labelled, clustering, manual
        self._method_table = method_table
        self.spectra = Spectra(labelled.spectra, clustering)
        self._apart = bhattacharyya(clustering.snapshot.mixture)

    def votes(self, rows: Ints) -> VoteTable:
        truth, ids = self._labelled.truth, self._clustering.snapshot.ids
        counts = cross_count(self.spectra.clusters[rows], truth.labels[rows], (len(ids), len(truth.classes)))
        return VoteTable(ids, counts, self._manual)

    def fit(self, rows: Ints, names: Collection[str]) -> dict[str, ClassRule]:
        classes = self._labelled.truth.classes
        eye = np.eye(len(classes))
        winners = self.votes(rows).winners
        if len(rows):
            winners = winners[np.where(winners >= 0, self._apart, np.inf).argmin(axis=1)]
        vote = eye[winners] * (winners >= 0)[:, None]
        soft = self.spectra.memberships()[rows].T @ eye[self._labelled.truth.labels[rows]] + 0.01 * vote
        soft /= np.maximum(soft.sum(axis=1, keepdims=True), 1e-9)
        parts = Parts(self._clustering.snapshot.mixture, soft)
        return {
            name: ClassRule(
                name,
                classes,
                vote if name == VOTE else soft,
                self._manual,
                parts=parts if name in (SPLIT, BLEND) else None,
                method_table=None if name in (VOTE, SOFT, SPLIT, BLEND) else self._method_table,
            )
            for name in names
        }
