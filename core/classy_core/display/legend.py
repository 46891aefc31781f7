"""Legend entries, one for each cluster or group of clusters, with their statistics and spectra."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.colours import to_rgb
from classy_core.display.composite import Picture
from classy_core.gaussian.compactness import compactness
from classy_core.gaussian.covariance import pooled_moments
from classy_core.gaussian.distances import divergence, jeffries_matusita
from classy_core.gaussian.mixture import Mixture
from classy_core.grouping.groups import Grouping
from classy_core.methods.snapshot import Cluster, Snapshot, mixture_of
from classy_core.styles import Styles


@dataclass(frozen=True, eq=False)
class LegendEntry:
    """A cluster, or a group with its members' pooled moments."""

    ids: tuple[int, ...]
    """Largest first."""
    members: tuple[str, ...]
    """Their names."""
    name: str
    colour: str
    share: float
    mean: Floats
    covariance: Floats
    hidden: bool
    selected: bool
    frozen: bool

    @property
    def short_name(self) -> str:
        """For a label on a plot: a group's code without its class or suggested name."""
        return re.sub(r"^(\d+) \(.*\)$", r"\1", self.name)


@dataclass(frozen=True, eq=False)
class Legend:
    entries: tuple[LegendEntry, ...]
    entry_index: Ints
    """(clusters,) the index in `entries` of each of `Snapshot.clusters`."""

    @classmethod
    def of(
        cls,
        snapshot: Snapshot,
        styles: Styles,
        grouping: Grouping | None = None,
        hidden: Collection[int] = (),
        selected: Collection[int] = (),
        names: Sequence[str] = (),
    ) -> "Legend":
        """An entry for each group, in the order of their codes, or else for each cluster.

        `names` replace those of the groups.
        """
        if grouping is None:
            entries = [_entry([cluster], styles, hidden, selected) for cluster in snapshot.clusters]
            return cls(tuple(entries), np.arange(len(entries)))
        by_id = dict(zip(snapshot.ids, snapshot.clusters, strict=True))
        entries = [
            replace(
                _entry([by_id[i] for i in group.clusters], styles, hidden, selected),
                name=name,
                colour=group.colour,
            )
            for group, name in zip(grouping.groups, names or grouping.names, strict=True)
        ]
        return cls(tuple(entries), grouping.indices(snapshot.ids))

    @cached_property
    def mixture(self) -> Mixture:
        shares, means, covariances = zip(
            *((e.share, e.mean, e.covariance) for e in self.entries), strict=True
        )
        return Mixture(np.array(shares), np.array(means), np.array(covariances))

    @property
    def any_selected(self) -> bool:
        return any(entry.selected for entry in self.entries)

    def by_name(self) -> list[LegendEntry]:
        return sorted(self.entries, key=lambda entry: name_sort_key(entry.name))

    def entry_with(self, cluster_id: int) -> LegendEntry | None:
        return next((entry for entry in self.entries if cluster_id in entry.ids), None)

    def colours(self) -> Picture:
        """A (clusters + 1, 4) lookup table by cluster index. The last row, for -1, is transparent."""
        rows = [(*to_rgb(entry.colour), 0 if entry.hidden else 255) for entry in self.entries]
        return np.array([*(rows[entry] for entry in self.entry_index), (0, 0, 0, 0)], np.uint8)

    def selected_indices(self) -> Ints:
        return np.flatnonzero([self.entries[entry].selected for entry in self.entry_index])

    def pooled_memberships(self, memberships: Floats) -> Floats:
        """(n, entries) from (n, clusters)."""
        return memberships @ np.eye(len(self.entries), dtype=memberships.dtype)[self.entry_index]


def name_sort_key(name: str) -> str:
    """A sort key under which groups run 1, 2, ... 10, clusters run A, ... Z, AA, and longer names follow."""
    if (code := name.partition(" ")[0]).isdecimal():
        return f"0{code:0>9}"
    return f"{min(len(name.partition('+')[0]), 3)}{name.casefold()}"


def _entry(
    clusters: list[Cluster], styles: Styles, hidden: Collection[int], selected: Collection[int]
) -> LegendEntry:
    clusters = sorted(clusters, key=lambda cluster: -cluster.share)
    ids = tuple(cluster.id for cluster in clusters)
    names = [styles[cluster_id].name for cluster_id in ids]
    mean, covariance = clusters[0].mean, clusters[0].covariance
    if len(clusters) > 1:
        mixture = mixture_of(clusters)
        mean, covariance = pooled_moments(mixture.weights + 1e-300, mixture.means, mixture.covariances)
    return LegendEntry(
        ids,
        tuple(names),
        names[0],
        styles[ids[0]].colour,
        float(sum(cluster.share for cluster in clusters)),
        mean,
        covariance,
        hidden=all(cluster_id in hidden for cluster_id in ids),
        selected=any(cluster_id in selected for cluster_id in ids),
        frozen=all(cluster.frozen for cluster in clusters),
    )


@dataclass(frozen=True, eq=False)
class ClusterStatistics:
    """What is not defined, such as a lone cluster's separability, is NaN."""

    entry: LegendEntry
    compactness: float
    nearest: LegendEntry | None
    """The entry at the smallest Jeffries-Matusita distance."""
    jeffries_matusita: float
    divergence: float
    share: float = math.nan
    area: float = math.nan
    """Both as mapped. They come from `MappedAreas`."""


def cluster_statistics(legend: Legend, sample_size: int) -> list[ClusterStatistics]:
    """From the fitted shares, means and covariances alone, so that no pixel is visited."""
    mixture = legend.mixture
    total = pooled_moments(mixture.weights, mixture.means, mixture.covariances)[1]
    volumes = compactness(mixture.covariances, mixture.weights * sample_size, total)
    separability, divergences = jeffries_matusita(mixture), divergence(mixture)
    # Well-separated pairs all reach 2; divergence then says which is nearest.
    np.fill_diagonal(separability, np.inf)
    neighbours = np.lexsort((divergences, separability))[:, 0]
    alone = len(mixture) == 1
    return [
        ClusterStatistics(
            entry,
            float(volumes[index]) if np.isfinite(volumes[index]) else math.nan,
            None if alone else legend.entries[nearest],
            math.nan if alone else float(separability[index, nearest]),
            math.nan if alone else float(divergences[index, nearest]),
        )
        for index, (entry, nearest) in enumerate(zip(legend.entries, neighbours, strict=True))
    ]


def fitted_spectra(legend: Legend) -> tuple[Floats, Floats]:
    """(entries, features) means and standard deviations."""
    return legend.mixture.means, np.sqrt(np.einsum("kii->ki", legend.mixture.covariances))


def measured_spectra(legend: Legend, labels: Ints, values: Floats) -> tuple[Floats, Floats]:
    """The same from pixels' (n,) cluster indices and (n, bands) values; NaN for an entry that has none."""
    means, deviations = np.full((2, len(legend.entries), values.shape[1]), np.nan)
    entries = np.where(np.isfinite(values).all(axis=1), legend.entry_index[labels], -1)
    for entry in np.unique(entries[entries >= 0]):
        members = values[entries == entry]
        means[entry], deviations[entry] = members.mean(axis=0), members.std(axis=0)
    return means, deviations
