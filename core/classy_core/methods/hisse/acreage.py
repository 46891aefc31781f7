"""From HISSE's estimates and the analyst's patch labels to the area of each class."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from classy_core.errors import InputError
from classy_core.methods.snapshot import Snapshot

PatchLabel = Mapping[str, float]
"""The classes seen in one patch and their shares, on any scale: {"wheat": 2, "fallow": 1}."""


@dataclass(frozen=True)
class Acreage:
    """The three parts add up to the area that was given, and are in its unit."""

    classes: Mapping[str, float]
    """Largest first."""
    unlabelled: float
    """Clusters none of whose patches has a label yet."""
    contaminants: float
    """Boundary pixels unlike every cluster."""
    make_up: Mapping[int, Mapping[str, float]]
    """The class shares of each labelled cluster, by id."""


def acreage(
    snapshot: Snapshot,
    to_label: Iterable[tuple[int, int]],
    labels: Mapping[int, PatchLabel],
    area: float = 1.0,
    prorate: bool = False,
) -> Acreage:
    """Divide `area`, that of all valid pixels, among the classes that the analyst named.

    `to_label` is `Regions.to_label`, and `labels` is keyed by patch. Each labelled patch has an equal
    say in its cluster. `prorate` shares the contaminants out in proportion, which suits a scene that
    is all fields; the paper keeps them apart.
    """
    contaminants = 0.0 if prorate else area * float(snapshot.state.get("contaminants", 0.0))
    votes: dict[int, list[PatchLabel]] = {}
    for cluster_id, patch in to_label:
        if shares := _normalised(labels.get(patch, {})):
            votes.setdefault(cluster_id, []).append(shares)
    make_up = {c.id: _normalised(_summed(votes[c.id])) for c in snapshot.clusters if c.id in votes}
    areas = {cluster.id: cluster.share * (area - contaminants) for cluster in snapshot.clusters}
    classes = _summed({name: share * areas[i] for name, share in make_up[i].items()} for i in make_up)
    return Acreage(
        classes=dict(sorted(classes.items(), key=lambda item: -item[1])),
        unlabelled=sum((size for i, size in areas.items() if i not in make_up), 0.0),
        contaminants=contaminants,
        make_up=make_up,
    )


def _summed(parts: Iterable[PatchLabel]) -> dict[str, float]:
    totals: dict[str, float] = {}
    for part in parts:
        for name, share in part.items():
            totals[name] = totals.get(name, 0.0) + share
    return totals


def _normalised(label: PatchLabel) -> dict[str, float]:
    for name, share in label.items():
        if not (math.isfinite(share) and share >= 0):
            raise InputError(f"The share of {name!r} in a patch is {share}. Give a number of 0 or more.")
    total = sum(label.values())
    return {name: share / total for name, share in label.items() if share > 0}
