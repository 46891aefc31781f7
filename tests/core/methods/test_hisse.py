from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import chi2, multivariate_normal

from classy_core import Hisse
from classy_core.assess.patches import estimate_from_patches
from classy_core.gaussian.mixture import Mixture
from classy_core.methods.hisse.em import e_step, limit_condition_number, m_step, pure_shares, screen_boundary
from classy_core.methods.hisse.method import METHOD
from classy_core.methods.hisse.patches import patches_of
from classy_core.methods.sample import Sample
from classy_core.run import Run
from classy_core.scene.simulation import simulate_segment
from tests.made_scenes import fields

SETTINGS = METHOD.settings()
SEGMENT = simulate_segment(seed=11, mixed=0.5)
CLASSES = SEGMENT.classes.ravel().astype(int) - 1
SAMPLE = Sample(SEGMENT.pixels, positions=np.argwhere(SEGMENT.classes))


def finished(sample, **changes):
    return Run.start(METHOD, sample, SETTINGS.changed(changes)).finish().snapshot


@pytest.fixture(scope="module")
def snapshot():
    return finished(SAMPLE)


def test_patches_are_pure_and_follow_the_percent_in_fields():
    for percent in (25, 50):
        patches = patches_of(SAMPLE, SETTINGS.changed({"percent_in_fields": percent}))
        table = np.zeros((len(patches.sizes) + 1, 5))
        np.add.at(table, (patches.index, CLASSES), 1)
        assert table[:-1].max(axis=1).sum() > 0.98 * patches.sizes.sum()
        assert 0.7 * percent < 100 * patches.sizes.sum() / SAMPLE.size <= percent + 0.1
        assert SETTINGS.min_patch <= patches.sizes.min() <= patches.sizes.max() <= SETTINGS.max_patch


def test_patches_do_not_depend_on_the_order_of_pixels_or_cross_gaps():
    kept = np.random.default_rng(0).permutation(np.flatnonzero(SAMPLE.positions[:, 1] != 100))
    index = patches_of(Sample(SAMPLE.pixels[kept], positions=SAMPLE.positions[kept]), SETTINGS).index
    left = SAMPLE.positions[kept, 1] < 100
    assert set(index[left]) & set(index[~left]) == {-1}
    assert (index >= 0).mean() > 0.45


def test_a_rough_cover_gets_patches_beside_a_smooth_one():
    positions = np.argwhere(np.ones((60, 100)))
    rough = positions[:, 1:] >= 70
    pixels = 40 * rough + np.random.default_rng(0).normal(size=(6000, 3)) * (1 + rough)
    index = patches_of(Sample(pixels, positions=positions), SETTINGS).index
    assert (index[rough[:, 0]] >= 0).mean() > 0.15


def test_an_iteration_on_patch_statistics_equals_one_on_their_pixels():
    patches, truth = patches_of(SAMPLE, SETTINGS), SEGMENT.statistics
    mixture = Mixture(np.array([0.1, 0.2, 0.3, 0.25, 0.15]), truth.means, 4 * truth.covariances)
    pixels, index = SAMPLE.pixels[patches.index >= 0], patches.index[patches.index >= 0]
    normals = map(multivariate_normal, mixture.means, mixture.covariances)
    logs = np.array([np.bincount(index, normal.logpdf(pixels)) for normal in normals])
    expected = softmax(logs + np.log(mixture.weights)[:, None], axis=0)
    weights = e_step(mixture, patches)[0]
    np.testing.assert_allclose(weights, expected, atol=1e-7)
    fit = m_step(weights, patches, np.zeros(4), 16)
    np.testing.assert_allclose(fit.weights, expected.mean(axis=1), atol=1e-7)
    np.testing.assert_allclose(pure_shares(weights, patches), expected[:, index].mean(axis=1), atol=1e-7)
    for mean, covariance, row in zip(fit.means, fit.covariances, expected[:, index], strict=True):
        np.testing.assert_allclose(mean, np.average(pixels, axis=0, weights=row))
        np.testing.assert_allclose(covariance, np.cov(pixels.T, aweights=row, ddof=0), atol=1e-6)


@given(seed=st.integers(0, 1000), bands=st.integers(1, 30), rank=st.integers(0, 3))
def test_conditioning_keeps_the_condition_number_within_16(seed, bands, rank):
    root = np.random.default_rng(seed).normal(size=(bands, rank))
    assert np.linalg.cond(limit_condition_number(root @ root.T, np.eye(bands), 16)) <= 16 + 1e-6


def test_boundary_pixels_are_screened_and_shared_out():
    random = np.random.default_rng(0)
    mixture = Mixture(np.array([0.5, 0.5]), np.array([[0.0, 0], [2, 0]]), np.array([np.eye(2)] * 2))
    pixels = mixture.means[(random.random(20_000) < 0.15).astype(int)] + random.normal(size=(20_000, 2))
    nearest = ((pixels[:, None] - mixture.means) ** 2).sum(axis=2).min(axis=1)
    assert screen_boundary(mixture, pixels, 0.1, 2).rejected == (nearest > chi2.isf(0.1, 2)).sum()
    np.testing.assert_allclose(screen_boundary(mixture, pixels, 0, 2).proportions(), [0.85, 0.15], atol=0.01)


def test_it_finds_the_five_classes_and_beats_a_count_of_its_map(snapshot):
    assert len(snapshot.ids) == 5
    order = [((snapshot.mixture.means - mean) ** 2).sum(axis=1).argmin() for mean in SEGMENT.statistics.means]
    np.testing.assert_allclose(snapshot.mixture.means[order], SEGMENT.statistics.means, atol=0.25)
    true = np.bincount(CLASSES) / SAMPLE.size
    counted = np.bincount(snapshot.mixture.assign(SAMPLE.pixels)) / SAMPLE.size
    assert np.abs(snapshot.mixture.weights[order] - true).sum() < np.abs(counted[order] - true).sum()


def test_three_labelled_patches_a_cluster_give_the_areas(snapshot):
    regions = METHOD.regions(snapshot, SAMPLE, SETTINGS)
    assert [cluster_id for cluster_id, _ in regions.to_label] == list(np.repeat(snapshot.ids, 3))
    labels = [(i, dict(enumerate(np.bincount(CLASSES[regions.index == p])))) for i, p in regions.to_label]
    found = estimate_from_patches(snapshot, labels)
    assert list(found.classes.values()) == pytest.approx([0.2] * 5, abs=0.025)
    assert regions.outlier_share == snapshot.state["contaminants"]
    rows = METHOD.explain(snapshot, SAMPLE, SETTINGS, None).tables[0].rows
    assert rows[-1][0] == "Contaminants"
    assert sum(row[-1] for row in rows) == pytest.approx(100)


def test_trajectories_join_the_dates(snapshot):
    sample = replace(
        SAMPLE, feature_names=("Brightness May", "Greenness May", "Brightness June", "Greenness June")
    )
    cluster = snapshot.clusters[0]
    path = METHOD.explain(snapshot, sample, SETTINGS, cluster.id).plots[0].series[0]
    np.testing.assert_array_equal([path.x, path.y], [cluster.mean[[0, 2]], cluster.mean[[1, 3]]])


def test_the_number_of_clusters_can_be_set():
    assert len(finished(SAMPLE, n_clusters=3).ids) == 3
    capped = finished(SAMPLE, max_clusters=2)
    assert capped.warnings == (capped.ceiling_warning,) and "maximum of" in capped.ceiling_warning


@pytest.mark.parametrize(
    "positions", [None, np.c_[np.arange(1000), np.zeros(1000, int)]], ids=["array", "table"]
)
def test_without_neighbours_it_fits_a_mixture_and_says_so(positions):
    pixels = np.repeat([[0.0, 0], [8, 0], [0, 8]], [500, 300, 200], axis=0)
    sample = Sample(pixels + np.random.default_rng(0).normal(size=pixels.shape), positions=positions)
    snapshot = finished(sample)
    np.testing.assert_allclose(np.sort(snapshot.mixture.weights), [0.2, 0.3, 0.5], atol=0.01)
    assert "no patches" in snapshot.warnings[0]
    assert METHOD.regions(snapshot, sample, SETTINGS) is None


@pytest.mark.parametrize("seed", range(3))
def test_no_patch_spans_the_corner_where_four_fields_meet(seed):
    cube, covers = fields(120, 120, seed=seed)
    model = Hisse().fit(np.moveaxis(cube, 0, -1))
    np.testing.assert_allclose(
        np.sort(model.weights_), np.sort(np.bincount(covers.ravel())) / 120**2, atol=0.02
    )
