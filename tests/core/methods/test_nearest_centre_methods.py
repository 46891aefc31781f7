"""ISODATA, ISOCLS and k-means: what they share, then each against a reference."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

from classy_core.gaussian.mixture import Mixture
from classy_core.methods.edits import Edit
from classy_core.methods.isodata.split_join import separations
from classy_core.methods.registry import get_method
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Snapshot
from classy_core.run import Run
from classy_core.serialization import decode, encode

every_method = pytest.mark.parametrize("name", ["isodata", "isocls", "k-means"])
CENTRES = np.array([[0, 0, 0], [12, 3, 0], [2, 14, 5], [20, 20, 20], [25, 2, 14]])


def blobs(size=1500, seed=0):
    random = np.random.default_rng(seed)
    labels = random.integers(len(CENTRES), size=size)
    return CENTRES[labels] + random.normal(size=(size, 3)), labels


def started(name, pixels, initial=(), **changes):
    method = get_method(name)
    return Run.start(method, Sample(np.asarray(pixels, float)), method.settings(changes=changes), initial)


def finished(name, pixels, **changes):
    run = started(name, pixels, **changes)
    run.finish()
    return run


def labels_of(run):
    return run.method.classifier(run.latest.snapshot).assign(run.sample.pixels)


def events(run, kind):
    return [
        event for checkpoint in run.checkpoints for event in checkpoint.snapshot.events if event.kind == kind
    ]


def assert_sound(run):
    gone, alive = set(), set()
    for step, checkpoint in enumerate(run.checkpoints):
        snapshot = checkpoint.snapshot
        assert snapshot.step == step
        assert snapshot.mixture.weights.sum() == pytest.approx(1)
        assert np.isfinite(snapshot.log_likelihood)
        assert max(snapshot.ids) < snapshot.next_id
        np.linalg.cholesky(snapshot.mixture.covariances)
        gone |= alive - set(snapshot.ids)
        alive = set(snapshot.ids)
        assert len(alive) == len(snapshot.ids) and not alive & gone


@every_method
@given(st.integers(0, 999), st.integers(1, 40), st.integers(1, 6), st.integers(1, 4), st.booleans())
def test_tiny_coarse_and_constant_samples(name, seed, size, bands, levels, constant_band):
    pixels = np.random.default_rng(seed).integers(levels, size=(size, bands))
    pixels[:, 0] = 255 if constant_band else pixels[:, 0]
    run = finished(name, pixels)
    assert_sound(run)
    last = run.latest
    assert len(last.snapshot.clusters) <= len(np.unique(pixels, axis=0))
    for cluster_id in (None, last.snapshot.ids[0]):
        assert run.method.explain(last.snapshot, run.sample, last.settings, cluster_id).sentence


@every_method
@pytest.mark.parametrize(("scale", "offset"), [(1e-4, 0), (257, 7000)])
def test_units_do_not_matter(name, scale, offset):
    pixels, _ = blobs()
    scaled = finished(name, pixels * scale + offset)
    np.testing.assert_array_equal(labels_of(scaled), labels_of(finished(name, pixels)))


@every_method
def test_a_stored_snapshot_goes_on_to_the_same_result(name):
    run = finished(name, blobs()[0], n_clusters=2)
    assert_sound(run)
    for before, after in zip(run.checkpoints, run.checkpoints[1:], strict=False):
        restored = decode(Snapshot, encode(before.snapshot))
        again = run.method.step(restored, Sample(run.sample.pixels), before.settings)
        np.testing.assert_array_equal(again.mixture.means, after.snapshot.mixture.means)


@every_method
def test_another_runs_clusters_can_start_it(name):
    pixels, truth = blobs()
    initial = finished("k-means", pixels, n_clusters=5).latest.snapshot.clusters
    run = started(name, pixels, initial)
    assert run.finish().snapshot.ids == tuple(cluster.id for cluster in initial)
    assert adjusted_rand_score(truth, labels_of(run)) == 1


@every_method
def test_a_frozen_cluster_outlasts_fitting_and_a_fresh_start(name):
    pixels, _ = blobs()
    first, *rest = started("k-means", pixels).latest.snapshot.clusters
    run = started(name, pixels, (dataclasses.replace(first, frozen=True), *rest))
    run.finish()
    run.retune(run.latest.settings.changed({"n_clusters": 4}))
    kept = run.finish().snapshot.cluster(first.id)
    np.testing.assert_array_equal(kept.mean, first.mean)
    np.testing.assert_array_equal(kept.covariance, first.covariance)
    assert_sound(run)


@every_method
@pytest.mark.parametrize(("kind", "count"), [("delete", 1), ("join", 2), ("split", 1)])
def test_it_goes_on_after_a_manual_edit(name, kind, count):
    run = finished(name, blobs()[0], n_clusters=6)
    touched = run.latest.snapshot.ids[:count]
    assert not run.edit(Edit(kind, touched)).snapshot.finished
    last = run.finish().snapshot
    assert not set(touched) & set(last.ids)
    shares = np.bincount(labels_of(run), minlength=len(last.ids)) / run.sample.size
    np.testing.assert_allclose(shares, last.mixture.weights, atol=1e-9)
    assert_sound(run)


def test_k_means_ends_where_scikit_learn_does():
    pixels = np.random.default_rng(0).normal(size=(1000, 4))
    run = finished("k-means", pixels, n_clusters=7, convergence=100)
    reference = KMeans(7, init=run.checkpoints[0].snapshot.mixture.means, n_init=1, tol=0).fit(pixels)
    np.testing.assert_allclose(run.latest.snapshot.mixture.means, reference.cluster_centers_, atol=1e-9)
    assert not run.latest.snapshot.warnings


@pytest.mark.parametrize("start", ["spread", "random", "diagonal"])
def test_k_means_retuned_in_mid_run_equals_a_fresh_run(start):
    pixels, _ = blobs()
    run = started("k-means", pixels)
    run.retune(run.latest.settings.changed({"n_clusters": 3, "start": start}))
    assert len(run.finish().snapshot.clusters) == 3
    fresh = finished("k-means", pixels, n_clusters=3, start=start)
    np.testing.assert_array_equal(labels_of(run), labels_of(fresh))


def test_k_means_warns_of_what_it_could_not_do():
    assert "not converged" in finished("k-means", blobs()[0], max_iterations=1).latest.snapshot.warnings[0]
    assert "Only 2 of the 10" in finished("k-means", [[0], [0], [1]]).latest.snapshot.warnings[0]


def test_isocls_gives_pixels_to_forty_seed_pixels_by_city_block_distance():
    pixels, _ = blobs()
    run = finished("isocls", pixels)
    seeds = run.checkpoints[0].snapshot.mixture.means
    assert len(seeds) == 40 and (cdist(seeds, pixels).min(axis=1) == 0).all()
    expected = cdist(pixels, seeds, "cityblock").argmin(axis=1)
    np.testing.assert_array_equal(labels_of(run), expected)
    np.testing.assert_allclose(run.latest.snapshot.clusters[3].mean, pixels[expected == 3].mean(axis=0))


def test_isocls_seeds_on_ground_truth_when_there_is_some():
    pixels, truth = blobs()
    method, labels = get_method("isocls"), np.where(np.arange(len(truth)) < 60, truth, -1)
    seeds = method.start(Sample(pixels, labels=labels), method.settings()).mixture.means
    assert (cdist(seeds, pixels[:60]).min(axis=1) == 0).all()


def test_further_isocls_passes_move_the_seeds_to_the_means():
    run = finished("isocls", blobs()[0])
    means = run.latest.snapshot.mixture.means
    run.retune(run.latest.settings.changed({"passes": 2}))
    np.testing.assert_array_equal(run.method.classifier(run.finish().snapshot).centres, means)


@pytest.mark.parametrize(("start", "move"), [(1, "split"), (2, "split"), (10, "join"), (16, "join")])
def test_isodata_finds_separate_groups_from_too_few_or_too_many(start, move):
    pixels, truth = blobs()
    run = finished("isodata", pixels, n_clusters=start)
    assert adjusted_rand_score(truth, labels_of(run)) == 1
    assert events(run, move) and all(check.triggered for event in events(run, move) for check in event.checks)


def test_swain_fu_separation_of_a_worked_pair():
    pair = Mixture(np.full(2, 0.5), np.array([[0.0, 0], [6, 0]]), np.array([np.eye(2), np.diag([4.0, 9])]))
    # They meet at x = 2: two standard deviations of 1 from the first, and two of 2 from the second.
    assert separations(pair)[0, 1] == pytest.approx(2)


def test_isodata_refuses_to_split_a_round_cluster():
    run = finished("isodata", np.random.default_rng(0).normal(size=(3000, 3)), n_clusters=1, min_clusters=1)
    (refusal,) = events(run, "keep")
    assert [check.triggered for check in refusal.checks] == [True, False, True]
    assert len(run.latest.snapshot.clusters) == 1


def test_isodata_refuses_a_half_that_is_too_small():
    pixels = np.r_[np.random.default_rng(0).normal(size=960), np.full(40, 50)][:, None]
    run = finished("isodata", pixels, n_clusters=1, min_clusters=1, min_share=5)
    assert "only 40 of" in events(run, "keep")[0].text


def test_isodata_keeps_within_its_limits_and_says_so():
    pixels, _ = blobs()
    assert len(finished("isodata", pixels, min_clusters=8).latest.snapshot.clusters) == 8
    assert "Maximum rounds" in finished("isodata", pixels, max_rounds=0).latest.snapshot.warnings[0]
    run = finished("isodata", pixels)
    run.retune(run.latest.settings.changed({"max_clusters": 3}))
    last = run.finish().snapshot
    assert len(last.clusters) == 3 and "Maximum clusters" in last.warnings[0]
    assert last.ceiling_warning == last.warnings[0]


def test_isodata_ends_by_itself_on_a_continuum_and_follows_its_thresholds():
    pixels = np.random.default_rng(0).gamma(2, size=(3000, 3)) @ [[3, 2, 1], [0, 1, 0], [0, 0, 0.3]]
    run = finished("isodata", pixels)
    coarse = run.latest.snapshot
    run.retune(run.latest.settings.changed({"split_dispersion": 2}))
    fine = run.finish().snapshot
    assert not coarse.warnings and len(fine.clusters) > len(coarse.clusters)


def test_isodata_can_map_by_maximum_likelihood():
    pixels = np.random.default_rng(0).gamma(2, size=(1000, 2))
    run = finished("isodata", pixels, map_rule="likelihood")
    np.testing.assert_array_equal(labels_of(run), run.latest.snapshot.mixture.assign(pixels))
    assert (labels_of(run) != labels_of(finished("isodata", pixels))).any()
