"""CLASSY as a step function: from a snapshot to the search's tree, and back."""

import dataclasses
from typing import Any

import numpy as np

from classy_core.gaussian.quadratic import density_coefficients, to_posteriors
from classy_core.methods.base import Explanation, Method
from classy_core.methods.classy.best_first import BestFirstSearch
from classy_core.methods.classy.em import VARIANCE_FLOOR
from classy_core.methods.classy.explain import explain_cluster, explain_run
from classy_core.methods.classy.extended_search import ExtendedSearch
from classy_core.methods.classy.log import normality_checks, trial_checks
from classy_core.methods.classy.normality import normality_thresholds
from classy_core.methods.classy.settings import PRESETS, ClassySettings
from classy_core.methods.classy.tree import TOP, Nodes, SearchState, Tree
from classy_core.methods.classy.whitening import WhitenedSample, whitened
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Event, Snapshot, Trial, mention, mixture_of
from classy_core.text import pluralize


class ClassyMethod(Method[ClassySettings]):
    name = "classy"
    title = "CLASSY"
    summary = "Fits normal clusters by maximum likelihood and finds their number by splitting and joining."
    presets = PRESETS

    def start(self, sample: Sample, settings: ClassySettings, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        data = whitened(sample, settings)
        if initial:
            initial = tuple(dataclasses.replace(cluster, parents=()) for cluster in initial)
            tree = _tree_of(initial, data, max(cluster.id for cluster in initial) + 1)
            text = f"The run starts from {len(initial)} given clusters."
        else:
            d = data.dimensions
            tree = Tree(Nodes.new([1], TOP, np.ones(1), np.zeros((1, d)), np.eye(d)[None]), [], 2)
            text = f"All pixels start in one cluster, {mention(1)}."
        tree.nodes.thresholds[:] = settings.weight_threshold
        sequential = not initial and settings.has_sequential_phase
        search = ExtendedSearch(tree, SearchState("sequential" if sequential else "passes"), sample, settings)
        events = (Event("start", text, tuple(tree.nodes.ids.tolist())),)
        return Snapshot(events=events, **_fields(search, initial))

    def step(self, snapshot: Snapshot, sample: Sample, settings: ClassySettings) -> Snapshot:
        search = _restore(snapshot, sample, settings)
        done = search.step()
        result = snapshot.successor(events=tuple(search.log.events), **_fields(search, snapshot.clusters))
        return _finished(result, sample, search) if done else result

    def resume(self, snapshot: Snapshot, sample: Sample, settings: ClassySettings) -> Snapshot:
        search = _restore(snapshot, sample, settings)
        state, before = search.state, search.tree.nodes[: search.tree.cluster_count]
        frozen = [cluster.frozen for cluster in snapshot.clusters]
        edited = list(snapshot.ids) != before.ids.tolist() or frozen != before.frozen.tolist()
        if edited or not state.jittered or snapshot.state["frame"] != _whitening_key(settings):
            search.tree = _tree_after_edit(snapshot, before, search)
        # A finished search stays finished after an edit, or it would only undo what the user did.
        if state.phase == "sequential":
            search.state = SearchState("sequential", state.pixels_read)
        else:
            search.state = SearchState(state.phase if edited else "passes")
        if edited:
            search.state.decisions = state.decisions
        return dataclasses.replace(snapshot, **_fields(search, snapshot.clusters))

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: ClassySettings, cluster_id: int | None
    ) -> Explanation:
        cluster = None if cluster_id is None else snapshot.cluster(cluster_id)
        if cluster is None:
            return explain_run(snapshot)
        return explain_cluster(snapshot, sample, cluster, _restore(snapshot, sample, settings))


def _restore(snapshot: Snapshot, sample: Sample, settings: ClassySettings) -> ExtendedSearch:
    tree, state = Tree.from_state(snapshot.state, snapshot.next_id), SearchState.from_state(snapshot.state)
    return (BestFirstSearch if settings.best_first else ExtendedSearch)(
        tree, state, sample, settings, snapshot.step
    )


def _whitening_key(settings: ClassySettings) -> list[float]:
    return [settings.jitter, settings.max_dimensions]


def _tree_of(clusters: tuple[Cluster, ...], data: WhitenedSample, next_id: int) -> Tree:
    mixture = mixture_of(clusters)
    means, covariances = data.from_sample_units(mixture.means, mixture.covariances)
    covariances += VARIANCE_FLOOR * np.eye(data.dimensions)
    nodes = Nodes.new([cluster.id for cluster in clusters], TOP, mixture.weights, means, covariances)
    nodes.frozen[:] = [cluster.frozen for cluster in clusters]
    tree = Tree(nodes, [], next_id)
    tree.normalise_shares()
    return tree


def _tree_after_edit(snapshot: Snapshot, before: Nodes, search: ExtendedSearch) -> Tree:
    """What the user joined is never split again, and what they split off or seeded is never joined."""
    tree = _tree_of(snapshot.clusters, search.data, snapshot.next_id)
    nodes, known = tree.nodes, before.ids.tolist()
    nodes.thresholds[:] = max(search.settings.weight_threshold, before.thresholds.min())
    nodes.weights = nodes.shares * before.weights.sum()
    for row, cluster in enumerate(snapshot.clusters):
        if cluster.id in known:
            old = known.index(cluster.id)
            nodes.may_split[row], nodes.may_join[row] = before.may_split[old], before.may_join[old]
            nodes.statistics[row] = before.statistics[old]
        else:
            joined = len(cluster.parents) > 1
            nodes.may_split[row], nodes.may_join[row] = not joined, joined
    return tree


def _fields(search: ExtendedSearch, earlier: tuple[Cluster, ...]) -> dict[str, Any]:
    tree, state, data, settings = search.tree, search.state, search.data, search.settings
    passes = state.pixels_read / min(settings.detail, data.size)
    if state.phase == "polish":
        phase, progress = "Polishing", 1 - 0.2 * 0.96**state.polish_passes
    else:
        whole = "Testing rare clusters" if state.widened else f"Pass {int(passes)}"
        phase = f"Sequential phase, {state.pixels_read:,} pixels" if state.phase == "sequential" else whole
        progress = 0.8 * min(1, max(passes / settings.max_passes, 1 - 0.97**passes))
    warnings = []
    if data.strays:
        warnings.append(f"Too far out to fit, but still mapped: {pluralize(data.strays, 'stray pixel')}.")
    if data.rank > data.dimensions:
        warnings.append(f"Only the first {data.dimensions} of {data.rank} principal components are used.")
    stored = {**tree.to_state(), **state.to_state(), "frame": _whitening_key(settings)}
    status = {"phase": phase, "progress": progress, "warnings": tuple(warnings), "state": stored}
    return {**_clusters_and_trials(search, earlier), **status, "next_id": tree.next_id}


def _finished(snapshot: Snapshot, sample: Sample, search: ExtendedSearch) -> Snapshot:
    state, settings, ceiling = search.state, search.settings, ""
    if search.is_full():
        maximum = pluralize(settings.max_clusters, "cluster")
        reason = f"Reached the maximum of {maximum}; the pixels support more."
        advice = "For more, raise Maximum clusters (max_clusters); for fewer, lower Detail."
        ceiling = f"{reason} That is common in real scenes. {advice}"
    elif any(state.outcome(cluster_id) == "no room" for cluster_id in snapshot.ids) and state.at_maximum:
        maximum = pluralize(settings.max_clusters, "cluster")
        reason = f"Stopped: a split into many fits better, but it would exceed the maximum of {maximum}."
        ceiling = f"{reason} Raise Maximum clusters (max_clusters)."
    elif state.hit_limit:
        by_rounds = state.rounds >= settings.max_rounds
        limit = f"{settings.max_rounds} rounds of tests" if by_rounds else f"{settings.max_passes} passes"
        reason = f"Stopped after the {limit} allowed."
    elif state.unsettled:
        reason = "Stopped after the last review allowed, while trials were still changing the clusters."
    elif state.rounds and (unexplained := int(search.far_from_normal().sum())):
        still = (
            f"{pluralize(unexplained, 'cluster')} {'is' if unexplained == 1 else 'are'} still far from normal"
        )
        reason = f"Stopped: no split that was tried fits better, but {still}."
    elif state.rounds:
        reason = "Converged: the clusters have stopped changing and every trial is decided."
    elif state.polish_passes:
        reason = "Refitted the clusters after the change by hand."
    else:
        reason = "The clusters stand as they were changed by hand, since no polishing pass is allowed."
    return dataclasses.replace(
        snapshot,
        events=(*snapshot.events, Event("finish", reason)),
        stop_reason=reason,
        warnings=(*snapshot.warnings, ceiling) if ceiling else snapshot.warnings,
        ceiling_warning=ceiling,
        phase="Finished",
        progress=1.0,
        log_likelihood=float(snapshot.mixture.log_likelihoods(sample.pixels).mean()),
    )


def _clusters_and_trials(search: ExtendedSearch, earlier: tuple[Cluster, ...]) -> dict[str, Any]:
    """The tree in the units of the sample. `earlier` clusters keep their parents."""
    tree, nodes, k, settings = search.tree, search.tree.nodes, search.tree.cluster_count, search.settings
    data = search.data if search.state.jittered else search.data.unjittered
    white_covariances = data.subtract_jitter(nodes.covariances)
    means, covariances = data.to_sample_units(nodes.means, white_covariances)
    thresholds = normality_thresholds(data.dimensions, settings.normality_level)
    known = {cluster.id: cluster for cluster in earlier}
    clusters = []
    for row, (node, share) in enumerate(zip(nodes.ids.tolist(), nodes.shares.tolist(), strict=True)):
        checks = normality_checks(nodes.statistics[row], thresholds) if row < k else ()
        old = known.get(node)
        if old and old.frozen:
            clusters.append(Cluster(node, share, old.mean, old.covariance, old.parents, True, checks))
        else:
            parents = old.parents if old else tuple(id for id in nodes.origins[row].tolist() if id >= 0)
            clusters.append(Cluster(node, share, means[row], covariances[row], parents, False, checks))
    trials = tuple(
        Trial(
            trial.kind,
            tuple(trial.replaces),
            tuple(clusters[row] for row in tree.owned(trial.id)),
            trial_checks(trial, settings),
            tuple(trial.evidence),
        )
        for trial in tree.trials.values()
    )
    coefficients = density_coefficients(nodes.shares[:k], nodes.means[:k], white_covariances[:k])
    on_probe = to_posteriors((coefficients @ data.probe_terms).astype(np.float32))
    log_likelihood = float(np.mean(on_probe, dtype=float)) + data.log_density_offset
    return {"clusters": tuple(clusters[:k]), "trials": trials, "log_likelihood": log_likelihood}


METHOD = ClassyMethod()
