"""Testing clusters, and opening the trials that the tests call for."""

import numpy as np

from classy_core.arrays import Mask
from classy_core.methods.classy.joins import join_distances, open_joins
from classy_core.methods.classy.normality import (
    Moments,
    central_moments,
    normality_statistics,
    normality_thresholds,
)
from classy_core.methods.classy.splits import open_splits
from classy_core.methods.classy.tree import TOP
from classy_core.methods.classy.verdicts import Court


def test_normality(court: Court, due: Mask) -> Moments:
    """Record the statistics of the `due` nodes, reset their sums, and return their moments."""
    nodes = court.tree.nodes
    moments = central_moments(
        nodes.moment_weights[due], nodes.moment_sums[due], nodes.means[due], nodes.covariances[due]
    )
    nodes.statistics[due] = normality_statistics(moments)
    nodes.moment_weights[due], nodes.moment_sums[due] = 0, 0
    return moments


def open_trials(
    court: Court, tested: list[int], moments: Moments, review: bool, random: np.random.Generator
) -> None:
    """Open trials for the nodes with ids `tested`. A `review` reopens questions whose clusters changed."""
    _open_splits(court, tested, moments, review, random)
    if review or not court.settings.foresight or court.search.phase == "sequential":
        for owner in [TOP, *court.tree.trials]:
            if len(court.tree.owned(owner)) > (1 if owner == TOP else 2):
                _open_joins(court, owner, set(tested), review)
        court.tree.tidy()


def _open_splits(
    court: Court, tested: list[int], moments: Moments, review: bool, random: np.random.Generator
) -> None:
    tree, frame, search, settings = court.tree, court.frame, court.search, court.settings
    thresholds = normality_thresholds(frame.dimensions, settings.normality_level)
    on_trial = {trial.replaces[0] for trial in tree.trials.values() if trial.kind == "split"}
    on_trial.update(
        tree.ids(
            row for trial in tree.trials.values() if trial.kind == "join" for row in tree.owned(trial.id)
        )
    )
    living, nodes = set(tree.nodes.ids.tolist()), tree.nodes
    full = search.at_ceiling and tree.cluster_count >= settings.max_clusters

    def suspect(node: int) -> bool:
        if full or node not in living or node in on_trial:
            return False
        (row,) = tree.rows([node])
        return bool(
            nodes.may_split[row]
            and not nodes.frozen[row]
            and nodes.shares[row] >= max(2 * settings.min_share, 4 / frame.working)
            and (nodes.statistics[row, : len(thresholds)] >= thresholds).any()
            and tree.depth(int(nodes.owners[row])) < settings.trial_depth
            and not search.is_settled(tree, [node], review)
        )

    chosen = np.array([suspect(node) for node in tested], bool)
    if chosen.any():
        rows = np.array(tree.rows(np.array(tested)[chosen].tolist()))
        read = min(search.pixels_read, frame.working)
        for trial in open_splits(tree, frame, rows, moments[chosen], settings, read, random):
            court.log.suspected(trial)


def _open_joins(court: Court, owner: int, tested: set[int], review: bool) -> None:
    """Pair each tested node with its nearest sibling, closest pairs first."""
    tree, settings = court.tree, court.settings
    rows = tree.owned(owner)
    ids = tree.ids(rows)
    distances = join_distances(tree, court.frame, rows, settings)
    nearest = {
        (min(i, j), max(i, j)) for i, j in enumerate(distances.argmin(axis=1).tolist()) if ids[i] in tested
    }
    on_trial = [set(trial.replaces) for trial in tree.trials.values()]
    pairs = [
        (i, j)
        for i, j in sorted(nearest, key=lambda pair: distances[pair])
        if distances[i, j] < settings.join_threshold
        and {ids[i], ids[j]} not in on_trial
        and not court.search.is_settled(tree, [ids[i], ids[j]], review)
    ]
    if not settings.join_trials:
        joined: set[int] = set()
        for i, j in pairs:
            if joined.isdisjoint((i, j)) and len(tree.owned(owner)) > (1 if owner == TOP else 2):
                joined.update((i, j))
                court.join_at_once([rows[i], rows[j]], float(distances[i, j]))
                tree.tidy()
                rows = [tree.rows([node])[0] if k not in joined else -1 for k, node in enumerate(ids)]
    elif pairs:
        for trial, pair in zip(open_joins(tree, [(rows[i], rows[j]) for i, j in pairs]), pairs, strict=True):
            court.log.overlapping(trial, float(distances[pair]))
