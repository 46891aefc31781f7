"""Hill-sliding's stages: seed at a mode, grow, and when no mode is left, enforce the constraints.

While hills are being found, one more cluster, `state["rest"]`, stands for the pixels that none has taken.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.methods.base import Explanation, Method
from classy_core.methods.fitting import (
    adopting,
    drop_events,
    frozen_clusters,
    normalise_shares,
    with_log_likelihood,
)
from classy_core.methods.hill_sliding import constraints, explain
from classy_core.methods.hill_sliding.hills import (
    LN_2,
    MIN_WEIGHT,
    cells_within,
    expected_counts,
    grow_hill,
    membership_test,
    shells_around,
)
from classy_core.methods.hill_sliding.histogram import Histogram, histogram_of
from classy_core.methods.hill_sliding.settings import PRESETS, HillSlidingSettings
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Check, Cluster, Event, Snapshot, mention
from classy_core.text import pluralize

# These constants are our own; the paper seeds until no cell is left.
# A mode must stand this many standard deviations of its count above what the hills so far allow.
_MODE_SIGNIFICANCE = 3.0
_MAX_FAILURES = 20
# The passes end when no share changes by more than this.
_SHARE_TOLERANCE = 1e-3
# Otherwise a split and the drop of one of its halves could take turns for ever.
_MAX_SPLIT_ROUNDS = 4
# Shells beyond the core that are kept for the plot.
_SHELLS_SHOWN = 4
_SEARCHING = ("seed", "grow")


class HillSliding(Method[HillSlidingSettings]):
    name = "hill-sliding"
    title = "Hill-sliding"
    summary = "Starts at the densest cell of the histogram and slides down its hill, one cluster at a time."
    presets = PRESETS

    def start(
        self, sample: Sample, settings: HillSlidingSettings, initial: tuple[Cluster, ...] = ()
    ) -> Snapshot:
        return _start(adopting(initial), sample, settings)

    def step(self, snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
        stages = {
            "restart": _restart,
            "seed": _seed,
            "grow": _grow,
            "assign": _assign,
            "constrain": _constrain,
        }
        return stages[snapshot.state["stage"]](snapshot.successor(), sample, settings)

    def resume(self, snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
        """A new histogram restarts the search, as do new hill settings after it. Editing the rest ends it."""
        state, rest = snapshot.state, snapshot.cluster(snapshot.state["rest"])
        searching = state["stage"] in _SEARCHING and rest is not None and not rest.frozen
        rules, changes = _hill_settings(settings), {"passes": 0}
        if state["stage"] == "restart" or state["cell_rules"] != _histogram_settings(settings):
            stage = "restart"
        elif searching:
            growing = snapshot.cluster(state["growing"])
            stage = state["stage"] if growing and not growing.frozen else "seed"
        else:
            stage = "assign" if rules == state["hill_rules"] else "restart"
            changes["rest"] = -1
        return _with_state(snapshot, sample, settings, stage=stage, hill_rules=rules, **changes)

    def explain(
        self, snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings, cluster_id: int | None
    ) -> Explanation:
        if cluster_id is not None and cluster_id in snapshot.ids:
            return explain.explain_cluster(snapshot, cluster_id)
        found = constraints.measure_clusters(snapshot, sample, settings)
        return explain.explain_all(snapshot, found, len(histogram_of(sample, settings).counts))


def _histogram_settings(settings: HillSlidingSettings) -> list[float]:
    return [settings.detail, settings.cell_size, settings.axes]


def _hill_settings(settings: HillSlidingSettings) -> list[float]:
    return [
        settings.slope_factor,
        settings.core_depth,
        settings.growth_factor,
        settings.max_clusters,
        settings.min_share,
    ]


def _start(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    histogram, taken = histogram_of(sample, settings), sum(cluster.share for cluster in snapshot.clusters)
    rest = _cluster_from_cells(snapshot.next_id, histogram.counts.astype(float), histogram, sample)
    counts = histogram.counts
    text = (
        f"The pixels fill {pluralize(len(counts), 'cell')} of the histogram; the densest has {counts[0]:,}."
    )
    started = replace(
        snapshot,
        clusters=normalise_shares([*snapshot.clusters, replace(rest, share=1 - taken)]),
        next_id=rest.id + 1,
        events=(Event("start", text, (rest.id,)),),
        warnings=(),
        state={
            "cell_rules": _histogram_settings(settings),
            "hill_rules": _hill_settings(settings),
            "passes": 0,
        },
    )
    return _with_state(
        started, sample, settings, stage="seed", rest=rest.id, growing=-1, hills={}, tried=[], failures=0
    )


def _restart(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    return _start(replace(snapshot, clusters=frozen_clusters(snapshot)), sample, settings)


def _seed(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    histogram, state, hills = histogram_of(sample, settings), snapshot.state, _hills(snapshot)
    free, explained = _free_cells(hills, histogram, state["hills"])
    noise = np.sqrt(2 * explained + bool(hills) / 4)
    candidates = free & (histogram.counts > 2 * explained + _MODE_SIGNIFICANCE * noise)
    for cell, threshold in state["tried"]:
        candidates &= ~cells_within(histogram, cell, threshold)
    if not candidates.any() or state["failures"] >= _MAX_FAILURES:
        return _end_search(snapshot, sample, settings, "No mode is left that could start a cluster.")
    if len(hills) >= settings.max_clusters:
        text = f"The maximum of {pluralize(settings.max_clusters, 'cluster')} was reached with modes left."
        return _end_search(replace(snapshot, warnings=(text,), ceiling_warning=text), sample, settings, text)
    mode = int(candidates.argmax())
    shells = shells_around(histogram, mode, settings.slope_factor, settings.core_depth)
    core = cells_within(histogram, mode, shells.threshold) & free
    new = _cluster_from_cells(snapshot.next_id, np.where(core, histogram.counts, 0.0), histogram, sample)
    new = replace(new, parents=(state["rest"],))
    checks: tuple[Check, ...] = ()
    why = "the next shell is empty"
    if (last := shells.inside - 1) < len(shells.slopes):
        flattens = bool(shells.slopes[last] >= shells.critical[last])
        checks = (Check("Shell slope", float(shells.slopes[last]), float(shells.critical[last]), flattens),)
        why = "the slope flattens" if flattens else "the density has fallen by the core depth"
    text = (
        f"{mention(new.id)} starts at a mode of {pluralize(histogram.counts[mode], 'pixel')}. "
        f"Its core takes {pluralize(int(core.sum()), 'cell')} and ends where {why}."
    )
    shown = shells.inside + _SHELLS_SHOWN
    record = {
        "peak": int(histogram.counts[mode]),
        "threshold": shells.threshold,
        "limit": LN_2,
        "squared_radii": shells.squared_radii[:shown],
        "log_densities": shells.log_densities[:shown],
        "slopes": shells.slopes[: shown - 1],
        "critical": shells.critical[: shown - 1],
    }
    seeded = replace(snapshot, next_id=new.id + 1, events=(Event("add", text, (new.id,), checks),))
    changes = {
        "hills": {**state["hills"], str(new.id): record},
        "tried": [*state["tried"], [mode, shells.threshold]],
    }
    seeded = _with_remainder(seeded, [*hills, replace(new, checks=checks)], free & ~core, histogram, sample)
    return _with_state(seeded, sample, settings, stage="grow", growing=new.id, **changes)


def _grow(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    histogram, state = histogram_of(sample, settings), snapshot.state
    seed, records = snapshot.clusters[snapshot.ids.index(state["growing"])], dict(state["hills"])
    hills = [cluster for cluster in _hills(snapshot) if cluster is not seed]
    (mode, threshold), free = state["tried"][-1], _free_cells(hills, histogram, records)[0]
    free[mode] = True
    hill = grow_hill(histogram, cells_within(histogram, mode, threshold) & free, free, settings.growth_factor)
    size, needed = int(histogram.counts[hill.members].sum()), constraints.min_pixels(sample, settings)
    check = Check("Pixels", size, needed, size < needed, triggers_above=False)
    reach = f"{pluralize(size, 'pixel')} in {pluralize(int(hill.members.sum()), 'cell')}"
    text = f"{mention(seed.id)} grew to {reach}"
    record = records.pop(str(seed.id))
    if check.triggered:
        event = Event("drop", f"{text}, too few for a cluster.", (seed.id,), (check,))
    else:
        event = Event(
            "keep", f"{text}, with a clustering function of at most {hill.limit:.2f}.", (seed.id,), (check,)
        )
        grown = _cluster_from_cells(seed.id, hill.pixels, histogram, sample)
        hills.append(replace(grown, parents=seed.parents, checks=(*seed.checks, check)))
        records[str(seed.id)], free = {**record, "limit": hill.limit}, free & ~hill.members
    result = _with_remainder(replace(snapshot, events=(event,)), hills, free, histogram, sample)
    return _with_state(
        result, sample, settings, stage="seed", hills=records, failures=state["failures"] + check.triggered
    )


def _end_search(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings, why: str) -> Snapshot:
    event = Event("note", f"{why} All pixels are now assigned to the hills.", (snapshot.state["rest"],))
    clusters = normalise_shares(_hills(snapshot) or snapshot.clusters)
    return _with_state(
        replace(snapshot, clusters=clusters, events=(event,)), sample, settings, stage="assign", rest=-1
    )


def _assign(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    clusters, done = constraints.assignment_pass(snapshot, sample, settings), snapshot.state["passes"] + 1
    shares = {cluster.id: cluster.share for cluster in clusters}
    events = drop_events(snapshot.clusters, clusters)
    change = max(abs(shares.get(cluster.id, 0) - cluster.share) for cluster in snapshot.clusters)
    stage = "constrain" if change < _SHARE_TOLERANCE or done >= settings.max_passes else "assign"
    return _with_state(
        replace(snapshot, clusters=clusters, events=events), sample, settings, stage=stage, passes=done
    )


def _constrain(snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings) -> Snapshot:
    found = constraints.measure_clusters(snapshot, sample, settings)
    clusters = constraints.with_checks(snapshot, found, sample, settings)
    rounds = snapshot.state.get("split_rounds", 0)
    may_split = settings.split_scattered and rounds < _MAX_SPLIT_ROUNDS
    if may_split and (split := constraints.split_scattered(snapshot, found, sample, settings)):
        return _with_state(split, sample, settings, stage="assign", passes=0, split_rounds=rounds + 1)
    if events := constraints.violations(clusters, found):
        left = normalise_shares([c for c in clusters if all(c.id not in event.clusters for event in events)])
        return _with_state(
            replace(snapshot, clusters=left, events=tuple(events)), sample, settings, stage="assign", passes=0
        )
    reason = "No cluster is left to split or drop under the constraints."
    finished = replace(snapshot, clusters=clusters, events=(Event("finish", reason),), stop_reason=reason)
    return _with_state(finished, sample, settings)


def _hills(snapshot: Snapshot) -> list[Cluster]:
    return [cluster for cluster in snapshot.clusters if cluster.id != snapshot.state["rest"]]


def _free_cells(hills: list[Cluster], histogram: Histogram, records: dict[str, Any]) -> tuple[Mask, Floats]:
    """The cells that pass no hill's test of G, and how many pixels the hills together expect in each."""
    free, explained = np.ones(len(histogram.counts), bool), np.zeros(len(histogram.counts))
    for cluster in hills:
        expected = expected_counts(histogram, cluster)
        free &= ~membership_test(histogram, expected, records.get(str(cluster.id), {}).get("limit", LN_2))
        explained += expected
    return free, explained


def _cluster_from_cells(cluster_id: int, taken: Floats, histogram: Histogram, sample: Sample) -> Cluster:
    """A cluster in all the features, from how many of each cell's pixels it takes."""
    weights = (taken / histogram.counts)[histogram.index]
    rows = np.flatnonzero(weights > MIN_WEIGHT)
    mean, covariance = mean_and_covariance(sample.pixels[rows], sample.variance_floor, weights[rows])
    return Cluster(cluster_id, float(taken.sum() / sample.size), mean, histogram.widen(covariance))


def _with_remainder(
    snapshot: Snapshot, hills: list[Cluster], free: Mask, histogram: Histogram, sample: Sample
) -> Snapshot:
    rest = snapshot.clusters[snapshot.ids.index(snapshot.state["rest"])]
    if free.any():
        rest = _cluster_from_cells(rest.id, np.where(free, histogram.counts, 0.0), histogram, sample)
    rest = replace(rest, share=1 - sum(cluster.share for cluster in hills))
    return replace(snapshot, clusters=normalise_shares([*hills, rest]))


def _with_state(
    snapshot: Snapshot, sample: Sample, settings: HillSlidingSettings, **changes: Any
) -> Snapshot:
    snapshot = replace(snapshot, state={**snapshot.state, **changes})
    if snapshot.finished:
        phase, progress = "Finished", 1.0
    elif snapshot.state["stage"] in ("assign", "constrain"):
        phase, progress = "Applying the constraints", 0.9
    else:
        phase, progress = "Sliding down hills", 0.85 * min(len(_hills(snapshot)) / settings.max_clusters, 1)
    return with_log_likelihood(replace(snapshot, phase=phase, progress=progress), sample)


METHOD = HillSliding()
