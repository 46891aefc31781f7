"""A run's state after one step: enough to draw it, explain it and continue it, without per-pixel arrays."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from classy_core.arrays import Floats
from classy_core.gaussian.mixture import Mixture
from classy_core.serialization import stored

EventKind = Literal["start", "trial", "split", "join", "keep", "drop", "add", "edit", "note", "finish"]


def mention(cluster_id: int) -> str:
    """How a sentence refers to a cluster. `Styles.render` puts in its current name."""
    return f"[#{cluster_id}]"


def mention_all(cluster_ids: Iterable[int]) -> str:
    *others, last = map(mention, cluster_ids)
    return f"{', '.join(others)} and {last}" if others else last


@stored("name statistic threshold", triggered="fired", triggers_above="fires_above")
@dataclass(frozen=True)
class Check:
    """A test statistic and its threshold. The window draws it as a gauge."""

    name: str
    statistic: float
    threshold: float
    triggered: bool
    """Whether the statistic is on the side of the threshold that calls for action."""
    triggers_above: bool = True


@stored("id share mean covariance frozen checks label", parents="origin")
@dataclass(frozen=True, eq=False)
class Cluster:
    """A normal component in the units of the sample. Its id is never used for another."""

    id: int
    share: float
    """The mixing proportion."""
    mean: Floats
    covariance: Floats
    """Positive definite, whatever the data."""
    parents: tuple[int, ...] = ()
    """Ids of the cluster that it was split from, or of those that were joined to make it."""
    frozen: bool = False
    """Fixed by the user: no step moves, splits, joins or drops it."""
    checks: tuple[Check, ...] = ()
    """Its latest tests."""
    label: int | None = None
    """The class index that a semi-supervised method gave it."""


@stored("kind replaces candidates checks evidence")
@dataclass(frozen=True, eq=False)
class Trial:
    """A hypothesis fitted beside the clusters that it would replace."""

    kind: Literal["split", "join"]
    replaces: tuple[int, ...]
    """Ids of clusters, or of another trial's candidates where the tree is deeper."""
    candidates: tuple[Cluster, ...]
    checks: tuple[Check, ...] = ()
    evidence: tuple[float, ...] = ()
    """The log likelihood ratio of subclusters to parent at each test so far."""


@stored("kind text clusters checks")
@dataclass(frozen=True)
class Event:
    """A decision and its reason, in one plain sentence that uses `mention`."""

    kind: EventKind
    text: str
    clusters: tuple[int, ...] = ()
    """Every cluster it concerns, old and new."""
    checks: tuple[Check, ...] = ()


@stored(
    "clusters next_id step phase progress log_likelihood trials events stop_reason warnings ceiling_warning "
    "state"
)
@dataclass(frozen=True, eq=False)
class Snapshot:
    clusters: tuple[Cluster, ...]
    """Never empty, and the shares sum to 1. A cluster's code in a map is its index here plus 1."""
    next_id: int
    step: int = 0
    phase: str = ""
    """A few words for the status bar."""
    progress: float = 0.0
    """A guess at the fraction of the run that is done."""
    log_likelihood: float | None = None
    """Mean per pixel under `mixture`, in the units of the sample."""
    trials: tuple[Trial, ...] = ()
    events: tuple[Event, ...] = ()
    """What this step decided."""
    stop_reason: str | None = None
    """Why the run ended, as a sentence; None while it goes on."""
    warnings: tuple[str, ...] = ()
    """What the user should know about the result, such as a maximum that was reached."""
    ceiling_warning: str = ""
    """Which of the `warnings` says that the method ran out of clusters. With groups, that is only a note."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """The method's own variables: numbers, text, small arrays, and lists and text-keyed dicts of them."""

    @property
    def finished(self) -> bool:
        return self.stop_reason is not None

    @cached_property
    def ids(self) -> tuple[int, ...]:
        return tuple(cluster.id for cluster in self.clusters)

    @cached_property
    def mixture(self) -> Mixture:
        return mixture_of(self.clusters)

    def cluster(self, cluster_id: int) -> Cluster | None:
        return self.clusters[self.ids.index(cluster_id)] if cluster_id in self.ids else None

    def successor(self, **changes: Any) -> Self:
        """The next snapshot: one step on, unfinished and without events unless `changes` say so."""
        fresh = {"step": self.step + 1, "events": (), "stop_reason": None}
        return dataclasses.replace(self, **{**fresh, **changes})


def mixture_of(clusters: Iterable[Cluster]) -> Mixture:
    shares, means, covariances = zip(*((c.share, c.mean, c.covariance) for c in clusters), strict=True)
    return Mixture(np.array(shares), np.array(means), np.array(covariances))
