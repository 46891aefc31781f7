"""Choosing a class rule by nested cross-validation, with whole fields held out."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.distances import bhattacharyya
from classy_core.labelling.kernel_ridge import KernelRidgeFitter
from classy_core.labelling.labelled_pixels import LabelledPixels, hash_uniform
from classy_core.labelling.rule import (
    BLEND,
    KERNEL,
    SPLIT,
    STUDENT,
    STUDENT_BLEND,
    STUDENT_RULES,
    VOTE,
    ClassRule,
    FittedClusters,
    PixelBatch,
    sharpened,
)
from classy_core.labelling.self_training import SelfTrainingFitter
from classy_core.labelling.smoothing import Neighbourhoods, halo_size
from classy_core.labelling.subclusters import SubclusterFitter
from classy_core.labelling.training import NEIGHBOUR_RADIUS, training_set
from classy_core.labelling.votes import VoteTable, contingency_table
from classy_core.progress import Progress
from classy_core.truth.designs import labelled_sample_rows
from classy_core.truth.ground_truth import GroundTruth, connected_fields

_NORMAL_RULES = {SPLIT, BLEND}

# These constants were chosen on the scenes of docs/accuracy.md.
# The weight, in pixels, of the classes of similar clusters in a cluster's soft label.
_SIMILAR_CLUSTER_WEIGHT = 0.05


class RuleFitter:
    """Fits every kind of class rule to any choice of folds."""

    def __init__(
        self,
        labelled: LabelledPixels,
        clustering: FittedClusters,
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
        self._distances = bhattacharyya(clusters)
        self._clusters: Ints = np.empty(0, np.intp)
        self._sums = np.zeros((folds.max(initial=0) + 1, len(clusters), count))
        self._subclusters = self._kernels = self._self_training = None
        if not self._truth.size:
            return
        self._clusters = clustering.classifier.assign(labelled.spectra)
        training = training_set(labelled, clusters)
        labels, training_folds = self._truth.labels[training.rows], folds[training.rows]
        shares = clustering.classifier.memberships(training.spectra) * training.weights[:, None]
        for fold, sums in enumerate(self._sums):
            rows = training_folds == fold
            sums += shares[rows].T @ np.eye(count)[labels[rows]]
        if (_NORMAL_RULES | STUDENT_RULES) & set(names):
            self._subclusters = SubclusterFitter(clusters, training, shares, labels, training_folds)
        if {KERNEL, BLEND} & set(names):
            self._kernels = KernelRidgeFitter(clusters, training, labels, training_folds, count)
        if STUDENT_BLEND in names:
            self._self_training = SelfTrainingFitter(clusters, training, labels, training_folds, count)

    def votes(self, held_out: Sequence[int] = ()) -> VoteTable:
        rows = self._training_folds(held_out)[self.folds]
        counts = contingency_table(self._clusters[rows], self._truth.labels[rows], self._sums.shape[1:])
        return VoteTable(self._clustering.snapshot.ids, counts, self._manual)

    def fit(self, held_out: Sequence[int] = ()) -> dict[str, ClassRule]:
        """Each of `names`, fitted without the held-out folds."""
        used = self._training_folds(held_out)
        soft = self._soft_table(self._sums[used].sum(axis=0))
        splitter, names = self._subclusters, set(self.names)
        subclusters = splitter.fit(used) if splitter and _NORMAL_RULES & names else None
        student = splitter.fit(used, heavy_tails=True) if splitter and STUDENT_RULES & names else None
        kernel = self._kernels and self._kernels.fit(used)
        self_trained = self._self_training and self._self_training.fit(used, student)
        extras: dict[str, dict[str, Any]] = {
            SPLIT: {"subclusters": subclusters},
            STUDENT: {"subclusters": student},
            STUDENT_BLEND: {"subclusters": student, "kernel": self_trained},
            KERNEL: {"kernel": kernel},
            BLEND: {"subclusters": subclusters, "kernel": kernel},
            **{name: {"method_table": self._method_table} for name in self._clustering.class_rules},
        }
        return {
            name: ClassRule(
                name,
                self._truth.classes,
                self._vote_table(held_out) if name == VOTE else soft,
                self._manual,
                smooths_manual=self._smooths_manual,
                **extras.get(name, {}),
            )
            for name in self.names
        }

    def _training_folds(self, held_out: Sequence[int]) -> Mask:
        used = np.ones(len(self._sums), bool)
        used[list(held_out)] = False
        return used

    def _vote_table(self, held_out: Sequence[int]) -> Floats:
        """The winner leads each row by as much as the votes warrant, which is the map's confidence.

        A cluster without labels goes with the nearest that has some, unless there are no labels at all.
        """
        votes = self.votes(held_out)
        seen = votes.counts.any(axis=0)
        table = np.zeros(votes.counts.shape)
        if seen.any():
            table += votes.counts + seen / seen.sum()
            table[np.arange(len(table)), votes.winners_or_nearest(self._distances)] += 0.5
        return self._with_manual(_normalised(table))

    def _soft_table(self, sums: Floats) -> Floats:
        """p(class | cluster) from summed memberships, with a prior weighted by (1 + Bhattacharyya)⁻⁴."""
        similar = (1 + self._distances) ** -4 @ (sums / (1 + sums.sum(axis=1, keepdims=True)))
        return self._with_manual(_normalised(sums + _SIMILAR_CLUSTER_WEIGHT * _normalised(similar)))

    def _with_manual(self, table: Floats) -> Floats:
        given = self._manual >= 0
        table[given] = np.eye(table.shape[1])[self._manual[given]]
        return table


def _normalised(table: Floats) -> Floats:
    return table / np.maximum(table.sum(axis=1, keepdims=True), 1e-300)


FOLDS = 5
_DOMINANT_FIELD_SHARE = 0.9
_MAX_SELECTION_PIXELS = 500
# Labels seldom lie on roads, streams and edges, which smoothing erases, so it is penalised.
_SMOOTHING_PENALTY = 0.003
# The cost of a label that is mapped wrongly and with certainty.
_WORST_COST = 2.5


@dataclass(frozen=True)
class CandidateScore:
    """How one candidate did on held-out fields. The best of many scores too well, by selection bias."""

    rule: str
    smoothing: float
    accuracy: float
    loss: float
    """Brier's score: the mean squared error of the class probabilities, `sharpened` for a Student rule."""
    erased: float = 0.0
    """The share of the labels that the smoothing erases and that are the only field of their class."""

    @property
    def cost(self) -> float:
        """What the choice minimises. Errors alone are too coarse a guide with few labels."""
        penalty = _SMOOTHING_PENALTY * self.smoothing + _WORST_COST * self.erased
        return round(self.loss + (1 - self.accuracy) / 2 + penalty, 6)


def field_folds(truth: GroundTruth, seed: int) -> tuple[Ints, Ints]:
    """Each pixel's fold, and the classes whose main field had to be cut.

    A field stays whole, and every class's fields are spread over the folds. But a field that is nearly all
    of its class could never be recognised when held out, so it is cut into a strip for each fold.
    """
    _, first, field_of, sizes = np.unique(_merge_close_points(truth), True, True, True)
    classes = truth.labels[first]
    order = np.lexsort((hash_uniform(truth.pixels[first], seed + 3), classes))
    field_fold = np.empty(len(first), np.intp)
    field_fold[order] = np.arange(len(first)) % FOLDS
    folds = field_fold[field_of]
    cut = np.flatnonzero((sizes >= _DOMINANT_FIELD_SHARE * truth.counts[classes]) & (sizes >= 2 * FOLDS))
    for field in cut:
        rows = np.flatnonzero(field_of == field)
        positions = truth.positions[rows]
        lengthwise = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")
        folds[rows[lengthwise]] = np.arange(len(rows)) * FOLDS // len(rows)
    return folds, np.sort(classes[cut])


def _merge_close_points(truth: GroundTruth) -> Ints:
    """Fields, with hand-placed points of one class that lie close together merged into one."""
    _, fields, sizes = np.unique(truth.fields, return_inverse=True, return_counts=True)
    points = sizes[fields] == 1
    if truth.sampling != "unknown" or labelled_sample_rows(truth) is not None:
        return fields
    reach = range(-NEIGHBOUR_RADIUS, NEIGHBOUR_RADIUS + 1)
    steps = [(down, right) for down in reach for right in reach if (down, right) > (0, 0)]
    fields[points] = len(sizes) + connected_fields(
        truth.pixels[points], truth.labels[points], truth.shape, steps
    )
    return fields


class CrossValidation:
    """Candidates are every rule of the fitter with every smoothing in `widths`."""

    def __init__(
        self,
        labelled: LabelledPixels,
        clustering: FittedClusters,
        fitter: RuleFitter,
        widths: Sequence[float],
        seed: int,
    ) -> None:
        truth = labelled.truth
        self._labelled, self._clustering, self._fitter = labelled, clustering, fitter
        self._names, self._widths = fitter.names, widths
        self._folds = fitter.folds
        self._present = np.unique(self._folds).tolist()
        self._rules: dict[frozenset[int], dict[str, ClassRule]] = {}
        self._selection = np.sort(
            np.argsort(hash_uniform(truth.pixels[labelled.scored], seed + 2))[:_MAX_SELECTION_PIXELS]
        )
        self._selection_pixels = {
            fold: self._pixels_of_fold(self._selection, fold, max(widths)) for fold in self._present
        }

    @property
    def possible(self) -> bool:
        return len(self._present) > 1

    def scores(self, without: int | None = None) -> tuple[CandidateScore, ...]:
        """Cross-validate every candidate, best first, as if the fold `without` did not exist."""
        candidates = list(product(self._names, self._widths))
        sums, count = np.zeros((len(candidates), 2)), 0
        for fold in self._present if len(candidates) > 1 or without is None else ():
            held_out = {fold} if without is None else {fold, without}
            if fold != without and len(held_out) < len(self._present):
                pixels, rules = self._selection_pixels[fold], self._fitted(held_out)
                found = [
                    _normalised(sharpened(probabilities.astype(float)))
                    if name in STUDENT_RULES
                    else probabilities
                    for name in self._names
                    for probabilities in pixels.probabilities(rules[name], self._widths)
                ]
                sums += [_correct_and_brier(probabilities, pixels.labels) for probabilities in found]
                count += len(pixels.labels)
        means = (np.column_stack([sums, self._erased(without)]) / max(count, 1)).tolist()
        scores = (CandidateScore(*pair, *mean) for pair, mean in zip(candidates, means, strict=True))
        return tuple(sorted(scores, key=lambda score: score.cost))

    def held_out_classes(self, progress: Progress) -> Ints:
        """For each scored pixel, its class on a map whose rule was chosen and fitted without its fold."""
        mapped = np.empty(len(self._labelled.scored), np.intp)
        for fold in self._present:
            progress(fold / FOLDS, "Cross-validating")
            best = self.scores(without=fold)[0]
            few = len(mapped) <= _MAX_SELECTION_PIXELS
            pixels = (
                self._selection_pixels[fold]
                if few
                else self._pixels_of_fold(np.arange(len(mapped)), fold, best.smoothing)
            )
            rule = dataclasses.replace(self._fitted({fold})[best.rule], smoothing=best.smoothing)
            mapped[pixels.indices] = pixels.classes(rule)
        return mapped

    def _erased(self, without: int | None) -> Ints:
        """For each candidate, how many labels its smoothing erases among the classes that lie in one fold.

        Held out, such a class is missed at every width. So a road with one label could not ask for less
        smoothing, and is tried on the rule that has learned it. Released rules choose without this.
        """
        erased = np.zeros((len(self._names), len(self._widths)), np.intp)
        if len(self._widths) == 1 or not STUDENT_RULES & set(self._names):
            return erased.ravel()
        labels, used = self._labelled.truth.labels, self._folds != without
        in_folds = contingency_table(labels[used], self._folds[used], (labels.max() + 1, FOLDS)) > 0
        lone = used & (in_folds.sum(axis=1) == 1)[labels]
        indices = self._selection[lone[self._labelled.scored[self._selection]]]
        if len(indices):
            pixels = EvaluationPixels.at(self._labelled, self._clustering, indices, max(self._widths))
            rules = self._fitted(set() if without is None else {without})
            for counts, name in zip(erased, self._names, strict=True):
                right = (
                    np.argmax(pixels.probabilities(rules[name], (0, *self._widths)), axis=2) == pixels.labels
                )
                counts[:] = (right[0] & ~right[1:]).sum(axis=1)
        return erased.ravel()

    def _fitted(self, held_out: set[int]) -> dict[str, ClassRule]:
        key = frozenset(held_out)
        if key not in self._rules:
            self._rules[key] = self._fitter.fit(sorted(key))
        return self._rules[key]

    def _pixels_of_fold(self, indices: Ints, fold: int, width: float) -> "EvaluationPixels":
        indices = indices[self._folds[self._labelled.scored[indices]] == fold]
        return EvaluationPixels.at(self._labelled, self._clustering, indices, width)


@dataclass(frozen=True, eq=False)
class EvaluationPixels:
    """Some of the scored pixels, at which a rule gives what its map would show."""

    indices: Ints
    labels: Ints
    neighbourhoods: Neighbourhoods
    spectra: PixelBatch

    @classmethod
    def at(
        cls, labelled: LabelledPixels, clustering: FittedClusters, indices: Ints, widest: float
    ) -> "EvaluationPixels":
        around = labelled.neighbourhoods.subset(indices, halo_size(widest))
        spectra = PixelBatch(around.spectra.astype(labelled.precision), clustering)
        return cls(indices, labelled.truth.labels[labelled.scored[indices]], around, spectra)

    def probabilities(self, rule: ClassRule, widths: Sequence[float]) -> list[Floats]:
        if not len(self.indices):
            return [np.zeros((0, len(rule.classes)))] * len(widths)
        own = np.ascontiguousarray(rule.probabilities(self.spectra), np.float32)
        centres = self.neighbourhoods.centres
        fixed = (rule.fixed_labels(self.spectra)[centres] >= 0) | ~own[centres].any(axis=1)
        found = []
        for width in widths:
            sums = self.neighbourhoods.smoothed(own, width)
            sums = sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30)
            found.append(np.where(fixed[:, None], own[centres], sums))
        return found

    def classes(self, rule: ClassRule) -> Ints:
        [probabilities] = self.probabilities(rule, [rule.smoothing])
        return np.where(probabilities.any(axis=1), probabilities.argmax(axis=1), -1)


def _correct_and_brier(probabilities: Floats, labels: Ints) -> tuple[float, float]:
    right = probabilities[np.arange(len(labels)), labels]
    hits = (probabilities.argmax(axis=1) == labels) & (right > 0)
    return float(hits.sum()), float((probabilities**2).sum() - 2 * right.sum() + len(labels))
