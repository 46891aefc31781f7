from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from classy_core.methods.hill_sliding.hills import LN_2, cells_within, grow_hill, shells_around
from classy_core.methods.hill_sliding.histogram import histogram_of
from classy_core.methods.hill_sliding.method import METHOD
from classy_core.methods.registry import get_method
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster
from classy_core.run import Run
from classy_core.scene.simulation import TABLE_X, random_mixture, simulate_segment

COUNTS = METHOD.settings("1980", {"axes": 6})


def hills(means, sizes, deviation=4.0):
    pixels = np.repeat(np.array(means, float), sizes, axis=0)
    return Sample((pixels + np.random.default_rng(0).normal(0, deviation, pixels.shape)).round())


def finished(sample, initial=(), **changes):
    run = Run.start(METHOD, sample, METHOD.settings(changes=changes), initial)
    run.finish()
    return run


@given(bands=st.integers(1, 6), reach=st.sampled_from([3, 100, 10**12]))
def test_cells_are_a_sparse_histogram(bands, reach):
    pixels = (
        np.random.default_rng(bands).integers(0, reach, (60, bands)).repeat(np.arange(60) % 4 + 1, axis=0)
    )
    cells = histogram_of(Sample(pixels.astype(float)), COUNTS)
    assert list(cells.counts) == sorted(Counter(map(tuple, pixels)).values(), reverse=True)
    np.testing.assert_array_equal(cells.centres[cells.index] + cells.origin, pixels)


@pytest.mark.parametrize("bands", [1, 2, 3])
def test_the_shell_slope_of_a_round_hill_is_equation_17(bands):
    cells = histogram_of(hills([[0] * bands], [100_000]), COUNTS)
    shells = shells_around(cells, int(np.abs(cells.centres).sum(axis=1).argmin()), 2.7, 50)
    assert np.median(shells.slopes[2:10]) == pytest.approx(-1 / (2 * 4**2), rel=0.1)


def test_the_core_ends_before_the_next_hill_and_growth_ends_in_the_valley():
    cells = histogram_of(hills([[0, 0], [20, 0]], [60_000, 40_000]), COUNTS)
    shells = shells_around(cells, 0, 2.7, 2)
    assert 2**2 < shells.threshold < 12**2
    hill = grow_hill(cells, cells_within(cells, 0, shells.threshold), np.ones(len(cells.counts), bool), 1.0)
    assert hill.limit == pytest.approx(LN_2)
    assert hill.pixels.sum() == pytest.approx(60_000, rel=0.02)
    # The two densities are equal at x = 10.3.
    x, y = (cells.centres + cells.origin).T
    assert x[hill.members & (y == 0)].max() in (10, 11)


@pytest.mark.parametrize(("count", "bands"), [(1, 2), (3, 1), (6, 2), (8, 6)])
def test_it_recovers_known_mixtures(count, bands):
    known = random_mixture(count, bands, separation=5, size=15_000, seed=1)
    snapshot = finished(Sample(known.pixels)).latest.snapshot
    assert len(snapshot.ids) == count
    np.testing.assert_allclose(np.sort(snapshot.mixture.weights), np.sort(known.weights), atol=0.015)


def test_the_densest_hill_comes_first_and_shows_its_shells():
    run = finished(hills([[0, 0], [40, 0], [0, 40]], [2000, 6000, 1000]), max_clusters=2)
    snapshot = run.latest.snapshot
    first = next(m.snapshot for m in run.checkpoints if m.snapshot.events[0].kind == "keep").clusters[0]
    np.testing.assert_allclose(first.mean, [40, 0], atol=0.5)
    assert snapshot.warnings[0] == snapshot.ceiling_warning and "maximum of" in snapshot.ceiling_warning
    plots = METHOD.explain(snapshot, run.sample, run.latest.settings, first.id).plots
    assert [series.name for series in plots[1].series] == ["Slope", "Critical slope", "Threshold"]


@pytest.mark.parametrize("changes", [{"min_share": 15}, {"min_cells": 150}])
def test_small_clusters_are_dissolved(changes):
    sample = hills([[0, 0], [60, 0]], [6000, 600], deviation=np.repeat([[6.0], [2.0]], [6000, 600], axis=0))
    assert len(finished(sample).latest.snapshot.ids) == 2
    assert len(finished(sample, **changes).latest.snapshot.ids) == 1


def test_scattered_clusters_stay_only_if_separate():
    halves = tuple(Cluster(i, 0.5, np.array([x, 0.0]), 14 * np.eye(2)) for i, x in ((1, -1), (2, 1)))
    sample = hills([[0, 0]], [5000])
    events = [
        event.text
        for m in finished(sample, halves, min_divergence=3).checkpoints
        for event in m.snapshot.events
    ]
    assert any("scattered and not separate" in text for text in events)
    assert len(finished(sample, halves, min_divergence=0).latest.snapshot.ids) == 2


@pytest.mark.parametrize("name", ["classy", "isodata"])
def test_its_clusters_start_another_method(name):
    sample = hills([[0, 0], [40, 0], [0, 40]], [500, 500, 500])
    found, method = finished(sample).latest.snapshot, get_method(name)
    start = method.start(sample, method.settings(), found.clusters)
    np.testing.assert_allclose(np.sort(start.mixture.means, 0), np.sort(found.mixture.means, 0), atol=0.5)


def test_it_separates_the_overlapping_classes_of_table_x():
    segment = simulate_segment(TABLE_X, seed=7)
    clusters = finished(Sample(segment.pixels)).latest.snapshot.mixture.assign(segment.pixels)
    counts = np.zeros((clusters.max() + 1, 6))
    np.add.at(counts, (clusters, segment.classes.ravel()), 1)
    assert counts.max(axis=1).sum() / len(clusters) > 0.78


def test_a_scattered_hill_of_two_classes_is_split_and_a_normal_one_is_not():
    widths = np.repeat([[3.0, 3.0], [3.0, 6.0]], 3000, axis=0)
    sample, coarse = hills([[0, 0], [6, 0]], [3000, 3000], deviation=widths), {"detail": 0.2, "min_share": 35}
    run = finished(sample, **coarse)
    (split,) = [event for each in run.checkpoints for event in each.snapshot.events if event.kind == "split"]
    assert [cluster.parents for cluster in run.latest.snapshot.clusters] == [split.clusters[:1]] * 2
    assert len(finished(sample, split_scattered=False, **coarse).latest.snapshot.ids) == 1
    assert len(finished(hills([[0, 0]], [6000])).latest.snapshot.ids) == 1


def test_stored_settings_of_release_1_keep_hard_assignment_and_no_splits():
    settings = METHOD.settings().from_stored({"min_divergence": 1.0})
    assert not (settings.soft_assignment or settings.split_scattered)
