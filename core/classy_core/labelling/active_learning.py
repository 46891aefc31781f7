"""Active learning, for "Label next": the pixels whose labels would improve the map most."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.grouping.hierarchy import Hierarchy
from classy_core.grouping.merging import Levels, merge_by_overlap
from classy_core.labelling.labelled_pixels import LabelledPixels, hash_uniform, neighbourhoods_at
from classy_core.labelling.rule import ClassRule, FittedClusters, PixelBatch
from classy_core.labelling.smoothing import SMOOTHING_WIDTHS
from classy_core.labelling.training import whitening_matrix, within_covariance
from classy_core.methods.base import AnyMethod
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Snapshot, mention

_CANDIDATES = 5000
_SHORTLIST = 300
_MAX_COMPARED = 500
# Until so many fields have labels, a map has not met every class, and its doubts say little.
_FIRST_FIELDS = 20


@dataclass(frozen=True)
class Suggestion:
    row: int
    column: int
    reason: str
    """A sentence, which may `mention` a cluster."""


def label_next(
    labelled: LabelledPixels,
    method: AnyMethod,
    snapshot: Snapshot,
    sample: Sample,
    rule: ClassRule | None = None,
    count: int = 1,
    skip: Collection[tuple[int, int]] = (),
    hierarchy: Hierarchy | None = None,
) -> list[Suggestion]:
    """Unlabelled pixels of the run's sample, best first; `skip` are rows and columns to leave out.

    The first labels go to the groups of the snapshot's `hierarchy`, from coarse to fine; without one, the
    clusters are grouped by their overlap. Then come clusters that should have had a label by now, and
    pixels where the map is uncertain between two classes and no similar pixel has been labelled.
    """
    assert sample.positions is not None
    truth, clustering = labelled.original, FittedClusters.of(method, snapshot)
    pixels = sample.positions.astype(np.int64) @ (truth.shape[1], 1)
    skipped = [row * truth.shape[1] + column for row, column in skip]
    free = np.flatnonzero((truth.labels_of(pixels) < 0) & ~np.isin(pixels, skipped))
    free = free[np.argsort(hash_uniform(pixels[free], truth.size))[:_CANDIDATES]]
    if not len(free):
        return []
    pixels, spectra = pixels[free], PixelBatch(sample.pixels[free], clustering)
    manual = np.zeros(len(snapshot.ids), bool) if rule is None else rule.manual >= 0
    if np.count_nonzero(labelled.truth.counts) < 2:
        rule = None
    coverage = _Coverage(labelled, spectra, manual)
    if (first := _FIRST_FIELDS - len(np.unique(labelled.truth.fields))) > 0:
        levels = hierarchy.levels if hierarchy else merge_by_overlap(snapshot.mixture)
        coverage.cover_groups(levels, min(count, first))
    coverage.cover_clusters(count, only_overdue=rule is not None)
    picks = coverage.picks
    if rule is not None and len(picks) < count:
        for index, reason in _most_uncertain(labelled, spectra, pixels, rule, count).items():
            picks.setdefault(index, reason)
    return [Suggestion(*divmod(int(pixels[i]), truth.shape[1]), picks[i]) for i in list(picks)[:count]]


class _Coverage:
    """Picks typical pixels of the clusters that lack labels. `picks` are reasons by candidate, best first."""

    def __init__(self, labelled: LabelledPixels, spectra: PixelBatch, manual: Mask) -> None:
        self.picks: dict[int, str] = {}
        self._snapshot, self._clusters, self._manual = spectra.clustering.snapshot, spectra.clusters, manual
        truth, classifier = labelled.truth, spectra.clustering.classifier
        known = classifier.assign(labelled.spectra) if truth.size else np.empty(0, np.intp)
        self._labels = np.bincount(known, minlength=len(manual))
        distances = self._snapshot.mixture.squared_distances(spectra.pixels)
        self._distances = distances[np.arange(len(distances)), self._clusters]

    def cover_groups(self, levels: Levels, count: int) -> None:
        """Each pick goes to the largest group without a label, at the coarsest level that has one."""
        for size in range(1, len(self._labels) + 1):
            groups = levels.groups(size)
            while len(self.picks) < count:
                done = np.isin(groups, groups[(self._labels > 0) | self._manual])
                sizes = self._candidates_left() * ~done
                if not sizes.any():
                    break
                cluster = int((sizes * (groups == np.bincount(groups, sizes).argmax())).argmax())
                self._pick(cluster, "no label yet")

    def cover_clusters(self, count: int, only_overdue: bool) -> None:
        """In proportion to their shares. A cluster is overdue if it has no label but is owed half a one."""
        shares = self._snapshot.mixture.weights
        owed = (shares * (self._labels.sum() - len(self.picks)) >= 0.5) & ~self._manual
        while len(self.picks) < count:
            priority = (self._candidates_left() > 0) * shares / (self._labels + 0.01)
            if only_overdue:
                priority *= owed & (self._labels == 0)
            if not priority.any():
                break
            cluster = int(priority.argmax())
            self._pick(cluster, "the fewest labels for its size" if self._labels[cluster] else "no label yet")

    def _candidates_left(self) -> Ints:
        return np.bincount(self._clusters[np.isfinite(self._distances)], minlength=len(self._labels))

    def _pick(self, cluster: int, has: str) -> None:
        best = int(np.where(self._clusters == cluster, self._distances, np.inf).argmin())
        self.picks[best] = f"A typical pixel of {mention(self._snapshot.ids[cluster])}, which has {has}."
        self._labels[cluster] += 1
        self._distances[best] = np.inf


def _most_uncertain(
    labelled: LabelledPixels, spectra: PixelBatch, pixels: Ints, rule: ClassRule, count: int
) -> dict[int, str]:
    """Reasons by candidate, best first. Uncertainty is smoothed, so that noisy pixels are not chosen."""
    own = rule.probabilities(spectra)
    shortlist = np.argsort(-_uncertainty(own), kind="stable")[: max(_SHORTLIST, count)]
    around = neighbourhoods_at(labelled.features, pixels[shortlist], SMOOTHING_WIDTHS[2])
    smoothed = around.smoothed(
        rule.probabilities(PixelBatch(around.spectra, spectra.clustering)), SMOOTHING_WIDTHS[2]
    )
    # Only the pixel's own two classes count. Any edge of a field would otherwise look doubtful.
    rivals = np.argsort(-own[shortlist], axis=1, kind="stable")[:, :2]
    shares = np.take_along_axis(smoothed, rivals, axis=1) / np.maximum(smoothed.sum(axis=1), 1e-30)[:, None]
    uncertainty = shares.min(axis=1) + 1e-6
    whiten = whitening_matrix(within_covariance(spectra.clustering.snapshot.mixture))
    white = spectra.pixels[shortlist] @ whiten
    known = labelled.spectra[:: len(labelled.spectra) // _MAX_COMPARED + 1] @ whiten
    novelty = np.min([((white - point) ** 2).mean(axis=1) for point in known], axis=0)
    picks: dict[int, str] = {}
    for _ in range(min(count, len(shortlist))):
        best = int((uncertainty * (novelty + 1e-9) / (1 + novelty)).argmax())
        first, second = (rule.classes[i].name for i in rivals[best])
        picks[int(shortlist[best])] = f"The map is unsure here, between {first} and {second}."
        novelty = np.minimum(novelty, ((white - white[best]) ** 2).mean(axis=1))
        uncertainty[best] = -1
    return picks


def _uncertainty(probabilities: Floats) -> Floats:
    """Margin uncertainty: 1 - (p of the likeliest class - p of the next)."""
    second, first = np.partition(probabilities, -2, axis=1)[:, -2:].T
    return 1 - first + second
