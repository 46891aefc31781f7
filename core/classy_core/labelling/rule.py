"""The fitted rule that turns a snapshot's clusters into classes. It is part of a saved model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.labelling.kernel_ridge import KernelRidge
from classy_core.labelling.smoothing import MAX_SMOOTHING, halo_size
from classy_core.labelling.subclusters import Subclusters
from classy_core.methods.base import AnyMethod, Classifier
from classy_core.methods.snapshot import Snapshot
from classy_core.serialization import decode, encode, stored
from classy_core.text import pluralize
from classy_core.truth.ground_truth import TruthClass

AUTOMATIC = "auto"
RELEASED_AUTOMATIC = "auto-1"
"""What `AUTOMATIC` means in a version 1 recipe or workspace."""
STUDENT, STUDENT_BLEND = "student", "student-blend"
VOTE, SOFT, SPLIT, KERNEL, BLEND = "vote", "soft", "split", "kernel", "blend"
STUDENT_RULES = frozenset({STUDENT, STUDENT_BLEND})
# `benchmarks.labelling` chooses it.
SHARPENING_POWER = 2

_TITLES = {
    VOTE: "Majority vote",
    SOFT: "Soft labels",
    SPLIT: "Clusters split by the labels",
    STUDENT: "Split clusters with heavy tails",
    KERNEL: "Broad kernels",
    BLEND: "Split clusters and broad kernels",
    STUDENT_BLEND: "Heavy tails and self-trained kernels",
}


def rule_titles(method: AnyMethod, snapshot: Snapshot) -> dict[str, str]:
    """Every rule that can be asked for, by name."""
    names = (*method.class_rules(snapshot), *_TITLES)
    titles = {name: rule_title(name) for name in names}
    return {AUTOMATIC: "Best by cross-validation", **titles, RELEASED_AUTOMATIC: "Best, as in version 1.0"}


def rule_title(name: str) -> str:
    return _TITLES.get(name, f"The method's {name} rule")


def sharpened(probabilities: Floats) -> Floats:
    """A Student rule's probabilities, made surer; they no longer sum to 1.

    Heavy tails, blending and smoothing make them too cautious. Brier's score would punish that although the
    map is better, and the smoothing that spares sure pixels would erase a road.
    """
    return probabilities**SHARPENING_POWER


@dataclass(frozen=True, eq=False)
class FittedClusters:
    """A snapshot with its method's classifiers."""

    snapshot: Snapshot
    classifier: Classifier
    class_rules: Mapping[str, Classifier]
    method: AnyMethod

    @classmethod
    def of(cls, method: AnyMethod, snapshot: Snapshot) -> Self:
        return cls(snapshot, method.classifier(snapshot), method.class_rules(snapshot), method)


class PixelBatch:
    """Finite (n, features) pixels, with a cache of what several rules compute from them."""

    def __init__(self, pixels: Floats, clustering: FittedClusters, clusters: Ints | None = None) -> None:
        self.pixels, self.clustering = pixels, clustering
        self._cache: dict[int, tuple[object, Any]] = {}
        if clusters is not None:
            self.cached(clustering, lambda _: clusters)

    @property
    def clusters(self) -> Ints:
        return self.cached(self.clustering, self.clustering.classifier.assign)

    def memberships(self, classifier: Classifier) -> Floats:
        return self.cached(classifier, classifier.memberships)

    def cached(self, owner: object, compute: Callable[[Floats], Any]) -> Any:
        """`compute(pixels)`, cached under `owner`. The caller must not change it."""
        if id(owner) not in self._cache:
            self._cache[id(owner)] = owner, compute(self.pixels)
        return self._cache[id(owner)][1]


@stored(
    "name classes table manual smoothing smooths_manual kernel method_table preserves_detail sharpens",
    subclusters="parts",
)
@dataclass(frozen=True, eq=False)
class ClassRule:
    name: str
    classes: tuple[TruthClass, ...]
    table: Floats
    """(clusters, classes): each class's share of a cluster; zeros for a cluster of no class."""
    manual: Ints
    """(clusters,) the index of the class that the analyst gave, or -1."""
    smoothing: float = 0.0
    """The standard deviation, in pixels, of the weights given to neighbours."""
    smooths_manual: bool = False
    """Whether neighbours may outvote a manual label."""
    subclusters: Subclusters | None = None
    kernel: KernelRidge | None = None
    method_table: Floats | None = None
    """(the method's classes, classes), for one of a semi-supervised method's own rules."""
    preserves_detail: bool = False
    """Whether the map is smoothed as the group map is, instead of being blurred."""
    sharpens: bool = False
    """Whether that smoothing gets the `sharpened` probabilities."""

    @property
    def is_manual(self) -> bool:
        """Whether the analyst's labels of the clusters alone decide each pixel's class."""
        only_manual = self.name == VOTE and np.array_equal(self.cluster_classes, self.manual)
        return bool(only_manual or (self.manual >= 0).all()) and not (self.smooths_manual and self.smoothing)

    @property
    def title(self) -> str:
        title, manual = rule_title(self.name), self.manual >= 0
        if manual.any():
            count = f"Manual labels for {manual.sum()} of {pluralize(len(manual), 'cluster')}"
            others = f"; for the others, {title[0].lower()}{title[1:]}"
            title = count + others * bool(self.table[~manual].any() or self.method_table is not None)
        is_smoothed = self.smoothing and (self.smooths_manual or self.table[~manual].any())
        return f"{title}, smoothed over {self.smoothing:g} pixels" if is_smoothed else title

    @property
    def halo(self) -> int:
        return halo_size(self.smoothing)

    @property
    def cluster_classes(self) -> Ints:
        """Each cluster's likeliest class, or -1."""
        return np.where(self.table.any(axis=1), self.table.argmax(axis=1), -1)

    def class_shares(self, cluster_shares: Floats) -> Floats:
        """The mixture's proportions by class. A vote gives a cluster whole; other rules divide it."""
        winners = self.cluster_classes[:, None] == np.arange(len(self.classes))
        shares = cluster_shares @ (winners if self.name == VOTE else self.table)
        return shares / (shares.sum() or 1)

    def probabilities(self, batch: PixelBatch) -> Floats:
        """(n, classes) before smoothing; zeros where unclassified."""
        result = self._fitted_probabilities(batch)
        if (self.manual >= 0).any():
            given = self.manual[batch.clusters]
            result = result * (given < 0)[:, None]
            result[given >= 0, given[given >= 0]] = 1
        return result

    def fixed_labels(self, batch: PixelBatch) -> Ints:
        """(n,) the manual labels that hold whatever the smoothing gives; -1 elsewhere."""
        if self.smooths_manual or not (self.manual >= 0).any():
            return np.full(len(batch.pixels), -1)
        return self.manual[batch.clusters]

    def check_clusters(self, clustering: FittedClusters) -> None:
        clusters, features = clustering.snapshot.mixture.means.shape
        known = self.name in _TITLES or self.name in clustering.class_rules
        alike = (self.subclusters is None or self.subclusters.mixture.means.shape[1] == features) and (
            self.kernel is None or self.kernel.landmarks.whiten.shape == (features, features)
        )
        if len(self.table) != clusters or not known or not alike:
            raise InputError("The class rule was fitted to other clusters. Label these clusters again.")

    def to_dict(self) -> dict[str, Any]:
        return encode(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        return decode(cls, dict(values))

    def __post_init__(self) -> None:
        count = len(self.classes)
        tables = [self.table, self.method_table]
        if not (
            count
            and all(t is None or (t.shape[1:] == (count,) and ((t >= 0) & (t < 2)).all()) for t in tables)
            and self.manual.shape == (len(self.table),)
            and (self.manual < count).all()
            and 0 <= self.smoothing <= MAX_SMOOTHING
            and (self.subclusters is None or len(self.subclusters.classes) == len(self.subclusters.mixture))
            and (
                self.subclusters is None
                or ((self.subclusters.classes >= 0) & (self.subclusters.classes < count)).all()
            )
            and (
                self.kernel is None or self.kernel.weights.shape == (len(self.kernel.landmarks.points), count)
            )
            and (self.method_table is None) == (self.name in _TITLES)
        ):
            raise InputError("The parts of the class rule do not fit together.")

    def _fitted_probabilities(self, batch: PixelBatch) -> Floats:
        if self.method_table is not None:
            return _class_probabilities(
                batch.memberships(batch.clustering.class_rules[self.name]), self.method_table
            )
        if self.name == VOTE:
            return self.table.T.astype(np.float32).take(batch.clusters, axis=1).T
        estimates = []
        if subclusters := self.subclusters:
            true, balanced = batch.cached(
                subclusters, lambda pixels: subclusters.probabilities(pixels, len(self.classes))
            )
            estimates.append(balanced if self.name == STUDENT else true)
        if kernel := self.kernel:
            kernels = batch.cached(kernel.landmarks, kernel.landmarks.kernels)
            estimates.append(batch.cached(kernel, lambda pixels: kernel.probabilities(kernels, pixels)))
        if not estimates:
            return _class_probabilities(batch.memberships(batch.clustering.classifier), self.table)
        return estimates[0] if len(estimates) == 1 else (estimates[0] + estimates[1]) / 2


def _class_probabilities(memberships: Floats, table: Floats) -> Floats:
    """The product, laid out class by class as the map wants it."""
    return (table.T.astype(memberships.dtype) @ memberships.T).T
