"""HISSE's stages: cluster the patches, fit their mixture, screen the boundary pixels and estimate areas."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from classy_core.arrays import Floats
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.gaussian.mixture import Mixture
from classy_core.methods.base import Explanation, Method, Regions
from classy_core.methods.fitting import (
    adopting,
    frozen_clusters,
    frozen_mask,
    normalise_shares,
    update_clusters,
    with_log_likelihood,
)
from classy_core.methods.hisse import explain
from classy_core.methods.hisse.em import BoundaryPixels, e_step, m_step, pure_shares, screen_boundary
from classy_core.methods.hisse.patch_kmeans import PatchKMeans
from classy_core.methods.hisse.patches import Patches, patch_settings, patches_of
from classy_core.methods.hisse.settings import PRESETS, HisseSettings
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Check, Cluster, Event, Snapshot, mention, mixture_of

# The paper offers three patches of each cluster for labelling.
_LABELLING_PATCHES = 3
# In percent of all pixels. The paper's segment had 24.
_CONTAMINANT_WARNING_PERCENT = 25.0
_NO_PATCHES = (
    "HISSE found no patches of neighbouring pixels, so it fitted an ordinary normal mixture and rejected "
    "nothing. Give it an image or pixel positions, or raise the percent in fields."
)
_FIT = {"stage": "fit", "iterations": 0, "patch_likelihood": None, "contaminants": 0.0, "boundary": {}}
_PHASES = {
    "restart": ("Finding patches", 0.0),
    "count": ("Finding patches", 0.05),
    "group": ("Clustering patches", 0.2),
    "fit": ("Fitting the mixture", 0.5),
    "screen": ("Screening boundary pixels", 0.9),
    "add": ("Estimating areas", 0.95),
}


class Hisse(Method[HisseSettings]):
    name = "hisse"
    title = "HISSE"
    summary = "Fits clusters on patches inside fields, then estimates their areas without counting the map."
    presets = PRESETS
    needs_neighbours = True

    def start(self, sample: Sample, settings: HisseSettings, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        return _start(adopting(initial), sample, settings, from_scratch=not initial)

    def step(self, snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
        stages = {
            "restart": _restart,
            "count": _choose_count,
            "group": _split,
            "fit": _fit,
            "screen": _screen,
            "add": _estimate_areas,
        }
        return stages[snapshot.state["stage"]](snapshot.successor(), sample, settings)

    def resume(self, snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
        """New patches or a new number of clusters restart the run; manual edits start a new fit."""
        state = snapshot.state
        if state["front_end"] != _start_settings(settings):
            return _with_state(snapshot, sample, **{**_FIT, "stage": "restart"})
        if state["stage"] in ("count", "group") and state["ids"] == list(snapshot.ids):
            return _with_state(snapshot, sample, stage="count")
        return _with_state(snapshot, sample, **_FIT)

    def regions(self, snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Regions | None:
        """Among patches that are equally certain, the largest are the easiest to label."""
        patches = patches_of(sample, settings)
        if not patches.spatial:
            return None
        weights = e_step(_patch_mixture(snapshot), patches)[0]
        best, order = weights.argmax(axis=0), np.lexsort((-patches.sizes, -weights.max(axis=0).round(6)))
        to_label = tuple(
            (cluster_id, int(patch))
            for index, cluster_id in enumerate(snapshot.ids)
            for patch in order[best[order] == index][:_LABELLING_PATCHES]
        )
        return Regions("Patches", patches.index, to_label, float(snapshot.state.get("contaminants", 0.0)))

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: HisseSettings, cluster_id: int | None
    ) -> Explanation:
        patches = patches_of(sample, settings)
        weights = e_step(_patch_mixture(snapshot), patches)[0]
        return explain.explain(snapshot, sample, patches, weights, cluster_id)


def _start_settings(settings: HisseSettings) -> list[float]:
    return [*patch_settings(settings), settings.n_clusters, settings.max_clusters]


def _start(snapshot: Snapshot, sample: Sample, settings: HisseSettings, from_scratch: bool) -> Snapshot:
    """Find the patches. `from_scratch` adds one cluster of everything, to be split."""
    patches, clusters = patches_of(sample, settings), snapshot.clusters
    if from_scratch:
        whole = Cluster(snapshot.next_id, 1.0, *mean_and_covariance(sample.pixels, sample.variance_floor))
        clusters = normalise_shares([*clusters, whole])
    pure = int(patches.sizes.sum())
    text = f"{len(patches.sizes):,} patches hold {pure:,} of the {sample.size:,} pixels."
    started = replace(
        snapshot,
        clusters=clusters,
        next_id=snapshot.next_id + from_scratch,
        events=(Event("start", text if patches.spatial else _NO_PATCHES, tuple(c.id for c in clusters)),),
        state={
            **_FIT,
            "front_end": _start_settings(settings),
            "alpha": {},
            "scores": [],
            "ceiling": 0,
            "spatial": patches.spatial,
        },
    )
    return _with_state(started, sample, stage="count" if from_scratch else "fit")


def _restart(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    return _start(replace(snapshot, clusters=frozen_clusters(snapshot)), sample, settings, from_scratch=True)


def _choose_count(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    """Look ahead through the splits, and choose how many to make."""
    k_means, count = PatchKMeans(patches_of(sample, settings)), len(snapshot.ids)
    centres = k_means.project(snapshot.mixture.means)
    if count == 1 and not snapshot.clusters[0].frozen:
        centres = k_means.points.mean(axis=0, keepdims=True)
    scores = k_means.scores(
        centres, frozen_mask(snapshot.clusters), settings.n_clusters or settings.max_clusters
    )
    splits = len(scores) - 1 if settings.n_clusters else int(np.argmax(scores))
    ceiling = 0
    if settings.n_clusters:
        text = (
            f"The patches will be put into {count + splits} clusters; {settings.n_clusters} were asked for."
        )
    else:
        text = (
            f"Of {count} to {count + len(scores) - 1} clusters, {count + splits} describe the patches best."
        )
        if splits and count + splits >= settings.max_clusters:
            ceiling = settings.max_clusters
    noted = replace(snapshot, events=(Event("note", text),))
    history = [[count + i, score] for i, score in enumerate(scores)]
    return _with_state(
        noted,
        sample,
        stage="group" if splits else "fit",
        centres=centres,
        splits=splits,
        scores=history,
        ceiling=ceiling,
    )


def _split(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    k_means, state = PatchKMeans(patches_of(sample, settings)), snapshot.state
    split = k_means.split(np.asarray(state["centres"]), frozen_mask(snapshot.clusters))
    if split is None:
        return _fit(snapshot, sample, settings)
    clusters, parent = list(snapshot.clusters), snapshot.clusters[split.parent]
    first, second = (replace(parent, id=snapshot.next_id + i, parents=(parent.id,)) for i in range(2))
    clusters[split.parent] = first
    clusters.append(second)
    weights = (k_means.labels(split.centres) == np.arange(len(clusters))[:, None]).astype(float)
    fitted, alpha = _m_step(clusters, weights, k_means.patches, sample, settings)
    text = (
        f"The patches of {mention(parent.id)} differ most: it splits into {mention(first.id)} "
        f"({weights[split.parent].sum():.0f} patches) and {mention(second.id)} ({weights[-1].sum():.0f})."
    )
    event = Event("split", text, (parent.id, first.id, second.id))
    return _with_state(
        replace(snapshot, clusters=fitted, next_id=second.id + 1, events=(event,)),
        sample,
        stage="group" if state["splits"] > 1 else "fit",
        splits=state["splits"] - 1,
        centres=split.centres[[str(cluster.id) in alpha for cluster in clusters]],
        alpha=alpha,
    )


def _fit(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    patches, state = patches_of(sample, settings), snapshot.state
    weights, likelihood = e_step(_patch_mixture(snapshot), patches)
    clusters, alpha = _m_step(snapshot.clusters, weights, patches, sample, settings)
    gone = [i for i in snapshot.ids if str(i) not in alpha]
    events = [Event("drop", f"{mention(i)} explains no patch and is dropped.", (i,)) for i in gone]
    previous, done = state["patch_likelihood"], state["iterations"] + 1
    change = np.inf if previous is None else abs(likelihood - previous)
    if converged := change < settings.tolerance:
        check = Check(
            "Change in log likelihood", float(change), settings.tolerance, True, triggers_above=False
        )
        events.append(
            Event("note", f"The mixture of patches converged in {done} iterations.", checks=(check,))
        )
    elif converged := done >= settings.max_iterations:
        events.append(Event("note", f"The fit stops at its limit of {settings.max_iterations} iterations."))
    return _with_state(
        replace(snapshot, clusters=clusters, events=tuple(events)),
        sample,
        stage="screen" if converged else "fit",
        alpha=alpha,
        iterations=done,
        patch_likelihood=likelihood,
    )


def _screen(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    boundary = _boundary(snapshot, sample, settings)
    text = "No pixel is screened out."
    if np.isfinite(boundary.limit):
        text = (
            f"{boundary.rejected:,} boundary pixels are contaminants and {boundary.kept:,} are kept: "
            f"a contaminant has a squared distance above {boundary.limit:.1f} from every cluster."
        )
    share = boundary.rejected / sample.size
    check = Check(
        "Contaminants (%)",
        100 * share,
        _CONTAMINANT_WARNING_PERCENT,
        100 * share > _CONTAMINANT_WARNING_PERCENT,
    )
    screened = replace(snapshot, events=(Event("note", text, checks=(check,)),))
    return _with_state(screened, sample, stage="add", contaminants=share)


def _estimate_areas(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> Snapshot:
    """The final count of each cluster: N β + M ᾱ."""
    patches, boundary = patches_of(sample, settings), _boundary(snapshot, sample, settings)
    pure = e_step(_patch_mixture(snapshot), patches)[0] @ patches.sizes
    outside = boundary.proportions() * boundary.kept
    clusters = normalise_shares(
        [replace(c, share=n) for c, n in zip(snapshot.clusters, pure + outside, strict=True)]
    )
    reason = f"Areas are estimated from {patches.sizes.sum():,} fitted pixels and {boundary.kept:,} others."
    finished = replace(snapshot, clusters=clusters, events=(Event("finish", reason),), stop_reason=reason)
    shares = {str(i): float(count / sample.size) for i, count in zip(snapshot.ids, outside, strict=True)}
    return _with_state(finished, sample, boundary=shares)


def _boundary(snapshot: Snapshot, sample: Sample, settings: HisseSettings) -> BoundaryPixels:
    patches = patches_of(sample, settings)
    # A constant or repeated feature adds nothing to a distance, so it is no degree of freedom.
    scale = np.sqrt(sample.variance_floor)
    freedom = int((np.linalg.eigvalsh(patches.noise / np.outer(scale, scale)) > 2).sum())
    level = settings.rejection if patches.spatial else 0.0
    return screen_boundary(snapshot.mixture, sample.pixels[patches.index < 0], level, max(freedom, 1))


def _patch_mixture(snapshot: Snapshot) -> Mixture:
    """The clusters weighted by their shares of the patches, α, and not of the pixels."""
    alpha = snapshot.state["alpha"]
    return mixture_of(
        normalise_shares([replace(c, share=alpha.get(str(c.id), c.share)) for c in snapshot.clusters])
    )


def _m_step(
    clusters: Sequence[Cluster], weights: Floats, patches: Patches, sample: Sample, settings: HisseSettings
) -> tuple[tuple[Cluster, ...], dict[str, float]]:
    """The clusters with β as their shares, and α by id."""
    fit = m_step(weights, patches, sample.variance_floor, settings.condition)
    needed, tested, alpha = 2.0 * sample.dimensions, [], {}
    for cluster, share, count in zip(clusters, fit.weights, weights @ patches.sizes, strict=True):
        check = Check(
            "Pure pixels", float(count), needed, triggered=bool(count <= needed), triggers_above=False
        )
        tested.append(replace(cluster, checks=(check,)))
        if share > 0 or cluster.frozen:
            alpha[str(cluster.id)] = float(share)
    return update_clusters(
        tested, replace(fit, weights=pure_shares(weights, patches) * (fit.weights > 0))
    ), alpha


def _with_state(snapshot: Snapshot, sample: Sample, **changes: Any) -> Snapshot:
    state = {**snapshot.state, **changes, "ids": list(snapshot.ids)}
    phase, progress = ("Finished", 1.0) if snapshot.finished else _PHASES[state["stage"]]
    ceiling = f"The maximum of {state['ceiling']} clusters was reached." if state["ceiling"] else ""
    staged = replace(snapshot, state=state, phase=phase, progress=progress, ceiling_warning=ceiling)
    return with_log_likelihood(replace(staged, warnings=tuple(_warnings(state, ceiling))), sample)


def _warnings(state: Mapping[str, Any], ceiling: str) -> Iterator[str]:
    if not state["spatial"]:
        yield _NO_PATCHES
    if ceiling:
        yield ceiling
    if 100 * state["contaminants"] > _CONTAMINANT_WARNING_PERCENT:
        yield (
            f"{state['contaminants']:.0%} of the pixels fit no cluster and count for none, so a cover "
            "may have no patch. Raise the percent in fields or lower the rejection level."
        )


METHOD = Hisse()
