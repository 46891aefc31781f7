"""Plain k-means by Lloyd's iteration: the baseline that the other methods are taught against.

With a convergence of 100%, it gives scikit-learn's centres from the same start. It does not maximise the
likelihood, so that can fall from step to step.
"""

from dataclasses import dataclass, replace

import numpy as np

from classy_core.methods.base import DEFAULT_PRESET, Classifier, Explanation, Method, Plot, Series
from classy_core.methods.fitting import (
    BEFORE_START,
    clusters_at,
    distance_histogram,
    frozen_clusters,
    lloyd_step,
    means_of,
    nearest_centres,
    next_snapshot,
    start_from_seeds,
    without_history,
)
from classy_core.methods.partition import NearestCentre, diagonal_centres, distinct_rows, kmeans_plus_plus
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Event, Snapshot, mention
from classy_core.settings import Settings, cluster_count, convergence_percent, iteration_limit, setting
from classy_core.text import pluralize

# Our own limit, which keeps seeding fast.
_SEEDING_PIXELS = 20_000


@dataclass(frozen=True)
class KMeansSettings(Settings):
    n_clusters: int = cluster_count(
        10,
        "Clusters",
        "How many clusters to make. k-means cannot choose this itself. A change restarts the run.",
    )
    start: str = setting(
        "spread",
        "Start",
        "Where the centres begin: on pixels far from each other (k-means++), on random pixels, "
        "or along the diagonal of the pixels' bounding box. A change restarts the run.",
        choices=("spread", "random", "diagonal"),
        primary=True,
    )
    convergence: float = convergence_percent(99.9, group="Stopping")
    max_iterations: int = iteration_limit(
        200, help="Stop after this many iterations.", high=10_000, group="Stopping"
    )


class KMeans(Method[KMeansSettings]):
    name = "k-means"
    title = "k-means"
    summary = "Moves a fixed number of centres to the means of their nearest pixels."
    presets = {DEFAULT_PRESET: KMeansSettings()}  # noqa: RUF012

    def start(self, sample: Sample, settings: KMeansSettings, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        if not initial:
            return _seed(BEFORE_START, sample, settings)
        started = start_from_seeds(BEFORE_START, sample, without_history(initial), "from another run")
        return _with_new_state(started, settings, wanted=0)

    def step(self, snapshot: Snapshot, sample: Sample, settings: KMeansSettings) -> Snapshot:
        state = snapshot.state
        if state["start"] != [settings.n_clusters, settings.start]:
            return _seed(snapshot, sample, settings)
        limit, wanted = settings.max_iterations, state["wanted"]
        result = lloyd_step(snapshot.clusters, sample, settings.convergence, state["iterations"], limit)
        taken = pluralize(result.iterations, "iteration")
        text = f"After {taken}, {result.check.statistic:.2f}% of the pixels stayed in their cluster."
        finished = result.check.triggered or result.iterations >= limit
        warnings = []
        if finished and not result.check.triggered:
            warnings.append(f"k-means had not converged after {taken}. Raise Maximum iterations.")
        if len(result.clusters) < wanted:
            warnings.append(f"Only {len(result.clusters)} of the {wanted} centres are nearest to any pixel.")
        errors = [*state["errors"], _within_variance(result.clusters)]
        return next_snapshot(
            snapshot,
            sample,
            result.clusters,
            events=(*result.dropped, Event("finish" if finished else "note", text, (), (result.check,))),
            phase="Finished" if finished else f"Iteration {result.iterations}",
            progress=1.0 if finished else result.iterations / (result.iterations + 15),
            stop_reason=text if finished else None,
            warnings=tuple(warnings),
            state={**state, "iterations": result.iterations, "errors": errors},
        )

    def resume(self, snapshot: Snapshot, sample: Sample, settings: KMeansSettings) -> Snapshot:
        state = {**snapshot.state, "iterations": 0, "wanted": len(snapshot.clusters)}
        return snapshot.successor(state=state, phase="Resuming", progress=0.0, warnings=())

    def classifier(self, snapshot: Snapshot) -> Classifier:
        return NearestCentre(means_of(snapshot.clusters))

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: KMeansSettings, cluster_id: int | None
    ) -> Explanation:
        if cluster_id is None:
            errors = np.array(snapshot.state["errors"], float)
            curve = Series("Variance", np.arange(1.0, len(errors) + 1), errors)
            plot = Plot("Within-cluster variance", "Step", "Mean squared distance", (curve,))
            return Explanation(
                "Every pixel goes to the nearest centre, and every centre moves to the mean of its pixels. "
                "The boundaries are therefore straight, whatever shape the clusters have.",
                (plot,) if len(errors) else (),
            )
        cluster = snapshot.cluster(cluster_id)
        if cluster is None:
            return Explanation()
        own = nearest_centres(sample, means_of(snapshot.clusters)) == snapshot.ids.index(cluster_id)
        distances = np.linalg.norm(sample.pixels[own] - cluster.mean, axis=1)
        part = _within_variance((cluster,)) / _within_variance(snapshot.clusters)
        return Explanation(
            f"{mention(cluster_id)} is the nearest centre for {pluralize(len(distances), 'pixel')} of the "
            f"sample, and accounts for {part:.0%} of the within-cluster variance.",
            (distance_histogram(distances, cluster_id, "Euclidean distance"),),
        )


def _seed(snapshot: Snapshot, sample: Sample, settings: KMeansSettings) -> Snapshot:
    """New centres, beside any that are frozen."""
    frozen = frozen_clusters(snapshot)
    count = max(settings.n_clusters - len(frozen), 0)
    random = sample.random(0)
    subset = sample.pixels[random.permutation(sample.size)[:_SEEDING_PIXELS]]
    if settings.start == "spread":
        centres, source = kmeans_plus_plus(subset, count, random)[:count], "chosen by k-means++"
    elif settings.start == "random":
        centres, source = subset[distinct_rows(subset)[:count]], "on random pixels"
    else:
        centres, source = diagonal_centres(sample.pixels, count), "on the diagonal"
    seeds = frozen + clusters_at(sample, centres, snapshot.next_id)
    return _with_new_state(start_from_seeds(snapshot, sample, seeds, source), settings, settings.n_clusters)


def _with_new_state(snapshot: Snapshot, settings: KMeansSettings, wanted: int) -> Snapshot:
    state = {"start": [settings.n_clusters, settings.start], "wanted": wanted, "iterations": 0, "errors": []}
    return replace(snapshot, state=state)


def _within_variance(clusters: tuple[Cluster, ...]) -> float:
    return sum(cluster.share * float(np.trace(cluster.covariance)) for cluster in clusters)


METHOD = KMeans()
