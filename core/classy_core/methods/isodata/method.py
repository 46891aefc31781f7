"""ISODATA's steps: adjust until few pixels move, then join or split, until neither is possible."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from classy_core.methods.base import DEFAULT_PRESET, Classifier, Explanation, Method, Plot, Series, Table
from classy_core.methods.fitting import (
    BEFORE_START,
    clusters_at,
    frozen_clusters,
    lloyd_step,
    means_of,
    next_snapshot,
    start_from_seeds,
    without_history,
)
from classy_core.methods.isodata.settings import IsodataSettings
from classy_core.methods.isodata.split_join import (
    decide_splits,
    dispersion,
    dispersion_check,
    join_clusters,
    separation_check,
    separations,
    split_trials,
)
from classy_core.methods.partition import NearestCentre, diagonal_centres
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Event, Snapshot, mention, mention_all, mixture_of
from classy_core.text import pluralize

# The paper gives no limits, so these are our own.
_MAX_ITERATIONS = 100
# A refused split is tried again only after the cluster's dispersion has changed by this fraction.
_RETRY_CHANGE = 0.05
_NEIGHBOURS_SHOWN = 5
_ADJUSTING = {"settled": False, "iterations": 0}


class Isodata(Method[IsodataSettings]):
    """`state` holds:

    start: the number of starting clusters; rounds: of splits or joins so far;
    settled, iterations: where the present adjustment stands; map_rule: for the classifier;
    joined_to: the join distance up to which joining had ended when the last split was kept;
    refused: by id, a cluster's dispersion when its split was refused;
    next_id: as the last step left it, so that later ids are the user's; by_hand: those ids.
    """

    name = "isodata"
    title = "ISODATA"
    summary = "Nearest-centre clustering that splits dispersed clusters and joins close ones."
    presets = {DEFAULT_PRESET: IsodataSettings()}  # noqa: RUF012

    def start(self, sample: Sample, settings: IsodataSettings, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        if not initial:
            return _start_on_diagonal(BEFORE_START, sample, settings)
        started = start_from_seeds(BEFORE_START, sample, without_history(initial), "from another run")
        return _with_new_state(started, settings)

    def step(self, snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
        if snapshot.state["start"] != settings.n_clusters:
            return _start_on_diagonal(snapshot, sample, settings)
        after_adjusting = _decide_splits if snapshot.trials else _join_or_try_splits
        stage = after_adjusting if snapshot.state["settled"] else _adjust
        return _with_state(stage(snapshot, sample, settings), settings)

    def resume(self, snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
        made = range(snapshot.state.get("next_id", snapshot.next_id), snapshot.next_id)
        manual = [*snapshot.state.get("by_hand", ()), *made]
        state = {**snapshot.state, **_ADJUSTING, "rounds": 0, "refused": {}, "by_hand": manual}
        resumed = snapshot.successor(state=state, trials=(), warnings=(), phase="Resuming", progress=0.0)
        return _with_state(resumed, settings)

    def classifier(self, snapshot: Snapshot) -> Classifier:
        if snapshot.state.get("map_rule") == "likelihood":
            return snapshot.mixture
        return NearestCentre(means_of(snapshot.clusters))

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: IsodataSettings, cluster_id: int | None
    ) -> Explanation:
        if cluster_id is None:
            return _explain_result(snapshot, sample, settings)
        cluster = snapshot.cluster(cluster_id)
        return _explain_cluster(snapshot, sample, settings, cluster) if cluster else Explanation()


def _with_state(snapshot: Snapshot, settings: IsodataSettings) -> Snapshot:
    state = {**snapshot.state, "map_rule": settings.map_rule, "next_id": snapshot.next_id}
    return replace(snapshot, state=state)


def _manual_clusters(snapshot: Snapshot, by_joining: bool) -> set[int]:
    """What the user joined is never split again, and what they split off or seeded is never joined."""
    manual = snapshot.state.get("by_hand", ())
    return {c.id for c in snapshot.clusters if c.id in manual and (len(c.parents) > 1) == by_joining}


def _start_on_diagonal(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
    frozen = frozen_clusters(snapshot)
    count = min(max(settings.n_clusters, settings.min_clusters), settings.max_clusters) - len(frozen)
    seeds = frozen + clusters_at(sample, diagonal_centres(sample.pixels, max(count, 0)), snapshot.next_id)
    return _with_new_state(start_from_seeds(snapshot, sample, seeds, "on the diagonal"), settings)


def _with_new_state(snapshot: Snapshot, settings: IsodataSettings) -> Snapshot:
    state = {"start": settings.n_clusters, "rounds": 0, "joined_to": 0.0, "refused": {}, **_ADJUSTING}
    return _with_state(replace(snapshot, state=state), settings)


def _adjust(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
    state = snapshot.state
    result = lloyd_step(snapshot.clusters, sample, settings.convergence, state["iterations"], _MAX_ITERATIONS)
    converged = result.check.triggered or result.iterations >= _MAX_ITERATIONS
    text = (
        f"Adjusted in {pluralize(result.iterations, 'iteration')}; the last left "
        f"{result.check.statistic:.1f}% of the pixels in their cluster."
    )
    return next_snapshot(
        snapshot,
        sample,
        _with_checks(result.clusters, sample, settings),
        events=result.dropped + ((Event("note", text, (), (result.check,)),) if converged else ()),
        phase="Adjusting",
        progress=(state["rounds"] + 0.5) / (state["rounds"] + 4),
        state={**state, "settled": converged, "iterations": result.iterations},
    )


def _join_or_try_splits(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
    """Join if any pair can, or else fit trials for the clusters that may split."""
    compact_only = settings.join_distance <= snapshot.state["joined_to"]
    excluded = _manual_clusters(snapshot, by_joining=False)
    clusters, joins = join_clusters(snapshot, sample, settings, compact_only, excluded)
    parents = _split_candidates(snapshot, sample, settings)
    within_limit = len(snapshot.clusters) <= settings.max_clusters
    if (joins or parents) and within_limit and snapshot.state["rounds"] >= settings.max_rounds:
        reason = f"Stopped after {pluralize(settings.max_rounds, 'round')} of splits and joins."
        return _finish(snapshot, reason, f"{reason} Raise Maximum rounds to let ISODATA finish.")
    if joins:
        return _next_round(snapshot, sample, clusters, joins, "Joining")
    trials = split_trials(snapshot, sample, settings, parents)
    if not trials:
        return _finish(snapshot, "No cluster can be split or joined.")
    tried = tuple(trial.replaces[0] for trial in trials)
    return snapshot.successor(
        trials=trials,
        next_id=snapshot.next_id + 2 * len(trials),
        events=(Event("trial", f"Dispersed enough to try a split: {mention_all(tried)}.", tried),),
        phase="Trying splits",
    )


def _decide_splits(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Snapshot:
    clusters, events, limited = decide_splits(snapshot, sample, settings)
    if len(clusters) > len(snapshot.clusters):
        refused = {
            str(event.clusters[0]): dispersion(snapshot.clusters[snapshot.ids.index(event.clusters[0])])
            for event in events
            if not all(check.triggered for check in event.checks)
        }
        changes = {"joined_to": settings.join_distance, "refused": {**snapshot.state["refused"], **refused}}
        return _next_round(snapshot, sample, clusters, events, "Splitting", **changes)
    snapshot = replace(snapshot, clusters=clusters)
    if not limited:
        return _finish(snapshot, "No cluster can be split or joined.", events=events)
    reason = f"The maximum of {pluralize(settings.max_clusters, 'cluster')} was reached."
    ceiling = f"{reason} Raise Maximum clusters to allow the remaining splits."
    return _finish(replace(snapshot, ceiling_warning=ceiling), reason, ceiling, events)


def _split_candidates(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> list[Cluster]:
    """The clusters that may be split, widest first, so that they are split before the maximum is reached."""

    def may_split(cluster: Cluster) -> bool:
        refused_at = snapshot.state["refused"].get(str(cluster.id))
        changed = refused_at is None or abs(dispersion(cluster) / refused_at - 1) > _RETRY_CHANGE
        return changed and not cluster.frozen and dispersion_check(cluster, sample, settings).triggered

    whole = _manual_clusters(snapshot, by_joining=True)
    return sorted(
        (c for c in snapshot.clusters if c.id not in whole and may_split(c)), key=dispersion, reverse=True
    )


def _with_checks(
    clusters: tuple[Cluster, ...], sample: Sample, settings: IsodataSettings
) -> tuple[Cluster, ...]:
    result = []
    for cluster, nearest in zip(clusters, separations(mixture_of(clusters)).min(axis=1), strict=True):
        close = (separation_check(float(nearest), settings),) if len(clusters) > 1 else ()
        result.append(replace(cluster, checks=(dispersion_check(cluster, sample, settings), *close)))
    return tuple(result)


def _next_round(
    snapshot: Snapshot,
    sample: Sample,
    clusters: tuple[Cluster, ...],
    events: tuple[Event, ...],
    phase: str,
    **changes: Any,
) -> Snapshot:
    state = {**snapshot.state, **_ADJUSTING, "rounds": snapshot.state["rounds"] + 1, **changes}
    return next_snapshot(snapshot, sample, clusters, events=events, trials=(), phase=phase, state=state)


def _finish(snapshot: Snapshot, reason: str, warning: str = "", events: tuple[Event, ...] = ()) -> Snapshot:
    return snapshot.successor(
        events=(*events, Event("finish", reason)),
        trials=(),
        phase="Finished",
        progress=1.0,
        stop_reason=reason,
        warnings=(warning,) if warning else (),
    )


def _explain_result(snapshot: Snapshot, sample: Sample, settings: IsodataSettings) -> Explanation:
    nearest = separations(snapshot.mixture).min(axis=1)
    rows = tuple(
        (
            mention(cluster.id),
            dispersion_check(cluster, sample, settings).statistic,
            float(separation) if math.isfinite(separation) else "none",
        )
        for cluster, separation in zip(snapshot.clusters, nearest, strict=True)
    )
    return Explanation(
        f"A cluster is tried for a split above {settings.split_dispersion:g}% of the sample's dispersion, "
        f"and two join when they meet within {settings.join_distance:g} standard deviations.",
        tables=(Table("Clusters", ("Cluster", "Dispersion (%)", "Minimum separation"), rows),),
    )


def _explain_cluster(
    snapshot: Snapshot, sample: Sample, settings: IsodataSettings, cluster: Cluster
) -> Explanation:
    wide = dispersion_check(cluster, sample, settings)
    sentence = (
        f"{mention(cluster.id)} has {wide.statistic:.2g}% of the sample's dispersion, "
        f"{'enough' if wide.triggered else 'too little'} for a split to be tried."
    )
    variances = np.linalg.eigvalsh(cluster.covariance)[::-1] * wide.statistic / dispersion(cluster)
    ends = np.array([0.5, len(variances) + 0.5])
    series = (
        Series("Variance", np.arange(1.0, len(variances) + 1), variances, "bars", cluster.id),
        Series("Split threshold", ends, np.full(2, wide.threshold), "dashed"),
    )
    plot = Plot("Variance along the principal axes", "Axis", "% of the sample's dispersion", series)
    if len(snapshot.clusters) == 1:
        return Explanation(sentence, (plot,))
    separation = separations(snapshot.mixture)[snapshot.ids.index(cluster.id)]
    order = np.argsort(separation)[: min(_NEIGHBOURS_SHOWN, len(separation) - 1)]
    sentence += (
        f" It meets its nearest neighbour, {mention(snapshot.ids[order[0]])}, at "
        f"{separation[order[0]]:.2f} standard deviations"
    )
    close = separation_check(float(separation[order[0]]), settings).triggered
    sentence += ": near enough to join, if their union is compact." if close else ", too far to join."
    root = math.sqrt(sample.dimensions + 2)
    rows = tuple((mention(snapshot.ids[i]), float(separation[i]), float(separation[i] / root)) for i in order)
    table = Table("Nearest neighbours", ("Cluster", "Separation", "Swain-Fu distance"), rows)
    return Explanation(sentence, (plot,), (table,))


METHOD = Isodata()
