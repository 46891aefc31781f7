"""What IGSCR and CIGSCR share: labelled pixels, and class maps made from labelled clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.gaussian.mixture import Mixture
from classy_core.methods.base import Classifier
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Snapshot, mixture_of


@dataclass(frozen=True, eq=False)
class Guide:
    """The labelled part of a sample."""

    rows: Ints
    labels: Ints
    names: tuple[str, ...]
    counts: Ints
    """(classes,) labelled pixels; a class may have none."""


def guide_of(sample: Sample, title: str) -> Guide:
    labels = sample.labels
    if labels is None or not (labels >= 0).any():
        raise InputError(
            f"{title} is guided by ground truth, and no pixel has a label. "
            "Load or draw ground truth, or choose another method."
        )
    rows = np.flatnonzero(labels >= 0)
    counts = np.bincount(labels[rows], minlength=len(sample.class_names))
    unnamed = (f"class {index}" for index in range(len(sample.class_names), len(counts)))
    return Guide(rows, labels[rows], (*sample.class_names, *unnamed), counts)


def critical_z(significance: float) -> float:
    from scipy.special import ndtri

    return float(-ndtri(significance))


def missing_classes(clusters: Sequence[Cluster], guide: Guide) -> list[int]:
    """The classes that have labels but no accepted cluster."""
    represented = {cluster.label for cluster in clusters}
    return [int(index) for index in np.flatnonzero(guide.counts) if index not in represented]


def class_warnings(clusters: Sequence[Cluster], guide: Guide, remedy: str) -> tuple[str, ...]:
    if all(cluster.label is None for cluster in clusters):
        return (f"No cluster passed its test, so the DR map gives each its leading class instead. {remedy}",)
    warnings = []
    if missing := [guide.names[index] for index in missing_classes(clusters, guide)]:
        warnings.append(f"No cluster represents {', '.join(missing)}: absent from the class maps. {remedy}")
    if unseen := [name for name, count in zip(guide.names, guide.counts, strict=True) if not count]:
        warnings.append(f"No cluster represents {', '.join(unseen)}: the sample has no such label.")
    return tuple(warnings)


@dataclass(frozen=True, eq=False)
class HardClasses:
    """Each pixel takes the class of its cluster; `otherwise` decides where that has none."""

    clusters: Classifier
    labels: Ints
    """(clusters,) -1 for none."""
    class_count: int
    otherwise: Classifier | None = None

    def assign(self, pixels: Floats) -> Ints:
        classes = self.labels[self.clusters.assign(pixels)]
        if self.otherwise is not None and (open_rows := np.flatnonzero(classes < 0)).size:
            classes[open_rows] = self.otherwise.assign(pixels[open_rows])
        return classes

    def memberships(self, pixels: Floats) -> Floats:
        indicators = self.assign(pixels)[:, None] == np.arange(self.class_count)
        return indicators.astype(np.result_type(pixels, np.float32))


@dataclass(frozen=True, eq=False)
class SoftClasses:
    """Eq. 7 and 8: the probability of a class is the sum of its clusters' memberships."""

    clusters: Classifier
    labels: Ints
    class_count: int

    def assign(self, pixels: Floats) -> Ints:
        return self.memberships(pixels).argmax(axis=1)

    def memberships(self, pixels: Floats) -> Floats:
        weights = self.clusters.memberships(pixels)
        return weights @ np.eye(self.class_count, dtype=weights.dtype)[self.labels]


def decision_rule(snapshot: Snapshot) -> tuple[Mixture, Ints]:
    """The accepted clusters with equal priors, and their classes.

    While none is accepted, every cluster stands in with its class in `state["leading"]`.
    """
    leading = snapshot.state["leading"]
    pairs = [(c, c.label) for c in snapshot.clusters if c.label is not None]
    pairs = pairs or [(c, leading[str(c.id)]) for c in snapshot.clusters if str(c.id) in leading]
    clusters, labels = zip(*pairs, strict=True)
    mixture = mixture_of(clusters)
    return Mixture(np.full(len(pairs), 1 / len(pairs)), mixture.means, mixture.covariances), np.array(labels)
