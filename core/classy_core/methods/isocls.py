"""ISOCLS in the nearest-neighbour mode that LACIE used, as Lennington and Rassbach (1978) describe it.

The full program also splits and merges clusters. The paper does not describe that, so it is left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from classy_core.arrays import Floats
from classy_core.methods.base import DEFAULT_PRESET, Classifier, Explanation, Method, Table
from classy_core.methods.fitting import (
    BEFORE_START,
    clusters_at,
    clusters_from_labels,
    distance_histogram,
    drop_events,
    frozen_clusters,
    frozen_mask,
    nearest_centres,
    next_snapshot,
    start_from_seeds,
    without_history,
)
from classy_core.methods.partition import NearestCentre, distinct_rows
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Check, Cluster, Event, Snapshot, mention
from classy_core.settings import Settings, cluster_count, setting
from classy_core.text import pluralize

# Our own limit, which keeps seeding fast.
_SEEDING_PIXELS = 20_000


@dataclass(frozen=True)
class IsoclsSettings(Settings):
    n_clusters: int = cluster_count(
        40,
        "Seed pixels",
        "How many pixels are drawn as seeds, one for each cluster. Ground-truth pixels are drawn first if "
        "there are any. A change draws new seeds.",
        paper=40,
    )
    passes: int = setting(
        1,
        "Passes",
        "With one pass the seeds stay on their pixels. Each further pass first moves them to their "
        "clusters' means.",
        low=1,
        high=100,
        paper=1,
        primary=True,
    )


class Isocls(Method[IsoclsSettings]):
    name = "isocls"
    title = "ISOCLS"
    summary = "Gives each pixel to the nearest of 40 seed pixels by city-block distance."
    presets = {DEFAULT_PRESET: IsoclsSettings()}  # noqa: RUF012
    seeds_on_labels = True

    def start(self, sample: Sample, settings: IsoclsSettings, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        if not initial:
            return _draw_seeds(BEFORE_START, sample, settings)
        return _start(BEFORE_START, sample, settings, without_history(initial), "from another run")

    def step(self, snapshot: Snapshot, sample: Sample, settings: IsoclsSettings) -> Snapshot:
        state = snapshot.state
        if state["drawn"] != settings.n_clusters or state["passes"] > settings.passes:
            return _draw_seeds(snapshot, sample, settings)
        seeds = _seeds(snapshot)
        labels = nearest_centres(sample, seeds, "l1")
        checks: tuple[Check, ...] = ()
        text = "Every pixel went to the seed that is nearest by city-block distance."
        if 0 < state["passes"] < settings.passes:
            seeds = np.where(frozen_mask(snapshot.clusters)[:, None], seeds, snapshot.mixture.means)
            before, labels = labels, nearest_centres(sample, seeds, "l1")
            unchanged = 100 * float(np.mean(before == labels))
            checks = (Check("Pixels unchanged (%)", unchanged, 100, unchanged == 100),)
            text = f"The seeds moved to their clusters' means, and {unchanged:.2f}% of the pixels stayed."
        clusters = clusters_from_labels(snapshot.clusters, sample, labels)
        passes = min(state["passes"] + 1, settings.passes)
        finished = passes == settings.passes or any(check.triggered for check in checks)
        return next_snapshot(
            snapshot,
            sample,
            clusters,
            events=(
                *drop_events(snapshot.clusters, clusters),
                Event("finish" if finished else "note", text, (), checks),
            ),
            phase="Finished" if finished else f"Pass {passes}",
            progress=1.0 if finished else passes / settings.passes,
            stop_reason=text if finished else None,
            state={**state, "passes": passes, "seeds": _by_id(snapshot.clusters, seeds)},
        )

    def resume(self, snapshot: Snapshot, sample: Sample, settings: IsoclsSettings) -> Snapshot:
        state = {**snapshot.state, "seeds": _by_id(snapshot.clusters, _seeds(snapshot))}
        return snapshot.successor(state=state, phase="Resuming", progress=0.0)

    def classifier(self, snapshot: Snapshot) -> Classifier:
        return NearestCentre(_seeds(snapshot), "l1")

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: IsoclsSettings, cluster_id: int | None
    ) -> Explanation:
        if cluster_id is None:
            return Explanation(
                f"The {pluralize(len(snapshot.clusters), 'cluster')} are the cells around their seeds. "
                "They cut the feature space into small pieces, and need not match any natural group."
            )
        cluster = snapshot.cluster(cluster_id)
        if cluster is None:
            return Explanation()
        seeds, index = _seeds(snapshot), snapshot.ids.index(cluster_id)
        own = sample.pixels[nearest_centres(sample, seeds, "l1") == index]
        names = sample.feature_names or tuple(f"Feature {i + 1}" for i in range(sample.dimensions))
        rows = tuple(zip(names, seeds[index].tolist(), cluster.mean.tolist(), strict=True))
        return Explanation(
            f"{mention(cluster_id)} holds the {pluralize(len(own), 'pixel')} of the sample whose differences "
            "from its seed, summed over the features, are less than from any other seed.",
            (distance_histogram(np.abs(own - seeds[index]).sum(axis=1), cluster_id, "City-block distance"),),
            (Table("Seed and mean", ("Feature", "Seed", "Mean"), rows),),
        )


def _draw_seeds(snapshot: Snapshot, sample: Sample, settings: IsoclsSettings) -> Snapshot:
    """New seeds on distinct pixels, labelled ones first, beside any frozen clusters."""
    frozen = frozen_clusters(snapshot)
    labelled = np.zeros(sample.size, bool) if sample.labels is None else sample.labels >= 0
    shuffled = sample.random(0).permutation(sample.size)
    rows = shuffled[np.argsort(~labelled[shuffled], kind="stable")][:_SEEDING_PIXELS]
    rows = rows[distinct_rows(sample.pixels[rows])[: max(settings.n_clusters - len(frozen), 0)]]
    seeds = frozen + clusters_at(sample, sample.pixels[rows], snapshot.next_id)
    source = "on ground-truth pixels" if labelled[rows].all() else "on random pixels"
    return _start(snapshot, sample, settings, seeds, source)


def _start(
    snapshot: Snapshot, sample: Sample, settings: IsoclsSettings, seeds: tuple[Cluster, ...], source: str
) -> Snapshot:
    started = start_from_seeds(snapshot, sample, seeds, source, "l1")
    state = {"drawn": settings.n_clusters, "passes": 0, "seeds": _by_id(started.clusters, _seeds(started))}
    return replace(started, state=state)


def _seeds(snapshot: Snapshot) -> Floats:
    """(k, d). A cluster that the user made has its mean for a seed."""
    known = snapshot.state.get("seeds", {})
    return np.array([known.get(str(cluster.id), cluster.mean) for cluster in snapshot.clusters], float)


def _by_id(clusters: Sequence[Cluster], seeds: Floats) -> dict[str, Any]:
    return {str(cluster.id): seed for cluster, seed in zip(clusters, seeds, strict=True)}


METHOD = Isocls()
