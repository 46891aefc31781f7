"""Testing clusters, and opening the trials that the tests call for."""

from collections.abc import Sequence

import numpy as np

from classy_core.arrays import Mask
from classy_core.methods.classy.joins import join_distances, open_joins
from classy_core.methods.classy.normality import (
    Moments,
    central_moments,
    normality_statistics,
    normality_thresholds,
)
from classy_core.methods.classy.reshuffles import Borders
from classy_core.methods.classy.splits import open_splits
from classy_core.methods.classy.tree import TOP, Kind
from classy_core.methods.classy.verdicts import Court


def measure_normality(court: Court, due: Mask) -> Moments:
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
    """Open trials for the nodes with ids `tested`.

    A `review` comes when the clusters have settled. It reopens questions whose clusters have changed, and
    gives second opinions.
    """
    tree, settings = court.tree, court.settings
    second_opinions = review and settings.second_opinions
    if second_opinions and tree.cluster_count > 1:
        _open_reshuffles(court)
    _open_splits(court, tested, moments, review, random)
    if review or court.search.phase == "sequential":
        for owner in [TOP, *tree.trials]:
            if tree.may_shrink(owner):
                _open_joins(court, owner, set(tested), review)
    tree.tidy()


def _open_splits(
    court: Court, tested: list[int], moments: Moments, review: bool, random: np.random.Generator
) -> None:
    tree, frame, settings, nodes = court.tree, court.frame, court.settings, court.tree.nodes
    thresholds = normality_thresholds(frame.dimensions, settings.normality_level)
    abnormal = (nodes.statistics[:, : len(thresholds)] >= thresholds).any(axis=1)
    eligible = (abnormal | (review and settings.second_opinions)) & nodes.may_split & ~nodes.frozen
    eligible &= nodes.shares >= max(2 * settings.min_share, 4 / frame.working)
    for trial in tree.trials.values():
        parent = tree.sides(trial)[0]
        eligible[parent] &= len(parent) > 1
    for owner in tree.trials:
        eligible[tree.owned(owner)] &= tree.depth(owner) < settings.trial_depth
    suspects = {
        node
        for node in nodes.ids[eligible].tolist()
        if not court.search.is_settled(tree, [node], "split", review)
    }
    chosen = np.array([node in suspects for node in tested], bool)
    if chosen.any() and not court.full:
        rows = np.array(tree.rows(node for node in tested if node in suspects))
        read = min(court.search.pixels_read, frame.working)
        for trial in open_splits(tree, frame, rows, moments[chosen], settings, read, random):
            court.log.suspected(trial)


def _open_joins(court: Court, owner: int, tested: set[int], review: bool) -> None:
    """Pair each tested node with its nearest sibling, closest pairs first."""
    tree, settings = court.tree, court.settings
    ids = tree.ids(tree.owned(owner))
    distances = join_distances(tree, court.frame, tree.owned(owner), settings)
    nearest = sorted(
        {
            (float(distances[i, j]), min(ids[i], ids[j]), max(ids[i], ids[j]))
            for i, j in enumerate(distances.argmin(axis=1).tolist())
            if ids[i] in tested and distances[i, j] < settings.join_threshold
        }
    )
    on_trial = [sorted(trial.replaces) for trial in tree.trials.values() if trial.kind == "join"]
    pairs = [(distance, [first, second]) for distance, first, second in nearest]
    close = [
        (distance, pair)
        for distance, pair in pairs
        if pair not in on_trial and not court.search.is_settled(tree, pair, "join", review)
    ]
    if not settings.join_trials:
        joined: set[int] = set()
        for distance, pair in close:
            if joined.isdisjoint(pair) and tree.may_shrink(owner):
                joined.update(pair)
                court.join_at_once(tree.rows(pair), distance)
    elif close:
        trials = open_joins(tree, [tree.rows(pair) for _, pair in close])
        for trial, (distance, _) in zip(trials, close, strict=True):
            court.log.overlapping(trial, distance)


def _open_reshuffles(court: Court) -> None:
    tree, borders = court.tree, Borders(court.tree, court.frame)
    free = tree.nodes.may_join & tree.nodes.may_split & ~tree.nodes.frozen

    def undecided(groups: Sequence[list[int]], kind: Kind) -> list[list[int]]:
        settled = court.search.is_settled
        return [rows for rows in groups if free[rows].all() and not settled(tree, tree.ids(rows), kind, True)]

    trials = []
    if trios := undecided(borders.bridges(), "join"):
        trials += borders.open_three_into_two(trios)
    if not court.full and (pairs := undecided(borders.neighbours(), "split")):
        trials += borders.open_two_into_three(pairs)
    for trial in trials:
        court.log.reshuffled(trial)
