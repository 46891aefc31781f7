"""Choosing a rule by cross-validation, and scoring that choice on fields that had no say in it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.progress import Progress
from classy_core.truth.designs import answered
from classy_core.truth.fields import connected_fields
from classy_core.truth.fitting import RuleFitter
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.labelled import LabelledPixels, scrambled
from classy_core.truth.neighbourhoods import Neighbourhoods
from classy_core.truth.rule import ClassRule, Clustering, Spectra
from classy_core.truth.smoothing import halo_of
from classy_core.truth.training import BORROWING_REACH

FOLDS = 5
_NEARLY_ALL = 0.9
_MOST_TRIED = 500
# Labels seldom lie on roads, streams and edges, which smoothing wipes out; so it must earn its place.
_COST_OF_SMOOTHING = 0.003


@dataclass(frozen=True)
class Score:
    """How one candidate did on held-out fields. The best of many is flattered by having been picked."""

    rule: str
    smoothing: float
    accuracy: float
    loss: float
    """Brier's score: the mean squared error of the class probabilities."""

    @property
    def cost(self) -> float:
        """What the choice minimises. Errors alone are too coarse a guide with few labels."""
        return round(self.loss + (1 - self.accuracy) / 2 + _COST_OF_SMOOTHING * self.smoothing, 6)


def field_folds(truth: GroundTruth, seed: int) -> tuple[Ints, Ints]:
    """Each pixel's fold, and the classes whose main field had to be cut.

    A field stays whole, and every class's fields are dealt round the folds. But a field that is nearly all
    of its class could never be recognised when held out, so it is cut into a strip for each fold.
    """
    _, first, field_of, sizes = np.unique(_with_close_dots(truth), True, True, True)
    classes = truth.labels[first]
    order = np.lexsort((scrambled(truth.pixels[first], seed + 3), classes))
    dealt = np.empty(len(first), np.intp)
    dealt[order] = np.arange(len(first)) % FOLDS
    folds = dealt[field_of]
    cut = np.flatnonzero((sizes >= _NEARLY_ALL * truth.counts[classes]) & (sizes >= 2 * FOLDS))
    for field in cut:
        rows = np.flatnonzero(field_of == field)
        positions = truth.positions[rows]
        lengthwise = np.argsort(positions[:, np.ptp(positions, axis=0).argmax()], kind="stable")
        folds[rows[lengthwise]] = np.arange(len(rows)) * FOLDS // len(rows)
    return folds, np.sort(classes[cut])


def _with_close_dots(truth: GroundTruth) -> Ints:
    """Fields, with dots of one class that were placed close together as one. Chance may put dots anywhere."""
    _, fields, sizes = np.unique(truth.fields, return_inverse=True, return_counts=True)
    dots = sizes[fields] == 1
    if truth.sampling != "unknown" or answered(truth) is not None:
        return fields
    reach = range(-BORROWING_REACH, BORROWING_REACH + 1)
    steps = [(down, right) for down in reach for right in reach if (down, right) > (0, 0)]
    fields[dots] = len(sizes) + connected_fields(truth.pixels[dots], truth.labels[dots], truth.shape, steps)
    return fields


class CrossValidation:
    """Candidates are every rule of the fitter with every smoothing in `widths`."""

    def __init__(
        self,
        labelled: LabelledPixels,
        clustering: Clustering,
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
        tried = np.sort(np.argsort(scrambled(truth.pixels[labelled.scored], seed + 2))[:_MOST_TRIED])
        self._trials = {fold: self._probe(tried, fold, max(widths)) for fold in self._present}

    @property
    def possible(self) -> bool:
        return len(self._present) > 1

    def scores(self, without: int | None = None) -> tuple[Score, ...]:
        """Cross-validate every candidate, best first, as if the fold `without` did not exist."""
        candidates = list(product(self._names, self._widths))
        sums, count = np.zeros((len(candidates), 2)), 0
        for fold in self._present if len(candidates) > 1 or without is None else ():
            hidden = {fold} if without is None else {fold, without}
            if fold != without and len(hidden) < len(self._present):
                probe, rules = self._trials[fold], self._fitted(hidden)
                found = [p for name in self._names for p in probe.probabilities(rules[name], self._widths)]
                sums += [_hits_and_loss(probabilities, probe.labels) for probabilities in found]
                count += len(probe.labels)
        scores = (
            Score(*pair, *means)
            for pair, means in zip(candidates, (sums / max(count, 1)).tolist(), strict=True)
        )
        return tuple(sorted(scores, key=lambda score: score.cost))

    def held_out_classes(self, progress: Progress) -> Ints:
        """For each scored pixel, its class on a map whose rule was chosen and fitted without its fold."""
        mapped = np.empty(len(self._labelled.scored), np.intp)
        for fold in self._present:
            progress(fold / FOLDS, "Cross-validating")
            best = self.scores(without=fold)[0]
            few = len(mapped) <= _MOST_TRIED
            probe = self._trials[fold] if few else self._probe(np.arange(len(mapped)), fold, best.smoothing)
            rule = dataclasses.replace(self._fitted({fold})[best.rule], smoothing=best.smoothing)
            mapped[probe.places] = probe.classes(rule)
        return mapped

    def _fitted(self, hidden: set[int]) -> dict[str, ClassRule]:
        key = frozenset(hidden)
        if key not in self._rules:
            self._rules[key] = self._fitter.fit(sorted(key))
        return self._rules[key]

    def _probe(self, places: Ints, fold: int, width: float) -> "Probe":
        places = places[self._folds[self._labelled.scored[places]] == fold]
        return Probe.at(self._labelled, self._clustering, places, width)


@dataclass(frozen=True, eq=False)
class Probe:
    """Some of the scored pixels, at which a rule gives what its map would show."""

    places: Ints
    labels: Ints
    neighbourhoods: Neighbourhoods
    spectra: Spectra

    @classmethod
    def at(cls, labelled: LabelledPixels, clustering: Clustering, places: Ints, widest: float) -> "Probe":
        around = labelled.neighbourhoods.subset(places, halo_of(widest))
        spectra = Spectra(around.spectra.astype(labelled.precision), clustering)
        return cls(places, labelled.truth.labels[labelled.scored[places]], around, spectra)

    def probabilities(self, rule: ClassRule, widths: Sequence[float]) -> list[Floats]:
        if not len(self.places):
            return [np.zeros((0, len(rule.classes)))] * len(widths)
        own = np.ascontiguousarray(rule.probabilities(self.spectra), np.float32)
        centres = self.neighbourhoods.centres
        fixed = (rule.firm_labels(self.spectra)[centres] >= 0) | ~own[centres].any(axis=1)
        found = []
        for width in widths:
            sums = self.neighbourhoods.smoothed(own, width)
            sums = sums / np.maximum(sums.sum(axis=1, keepdims=True), 1e-30)
            found.append(np.where(fixed[:, None], own[centres], sums))
        return found

    def classes(self, rule: ClassRule) -> Ints:
        [probabilities] = self.probabilities(rule, [rule.smoothing])
        return np.where(probabilities.any(axis=1), probabilities.argmax(axis=1), -1)


def _hits_and_loss(probabilities: Floats, labels: Ints) -> tuple[float, float]:
    right = probabilities[np.arange(len(labels)), labels]
    hits = (probabilities.argmax(axis=1) == labels) & (right > 0)
    return float(hits.sum()), float((probabilities**2).sum() - 2 * right.sum() + len(labels))
