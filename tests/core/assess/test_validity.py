import json

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import norm
from sklearn.metrics import calinski_harabasz_score

from classy_core.assess.validity import snapshot_validity, validity
from classy_core.gaussian.compactness import cell_entropy, normalised_divergence, weighted_divergence
from classy_core.gaussian.mixture import Mixture
from classy_core.methods.registry import get_method
from classy_core.methods.sample import Sample
from classy_core.run import Run


def groups(size=400):
    random = np.random.default_rng(0)
    labels = random.integers(3, size=size)
    return np.array([[0, 0], [5, 1], [1, 8]])[labels] + random.normal(size=(size, 2)), labels


@pytest.mark.parametrize(("size", "tolerance"), [(400, 1e-9), (3000, 0.03)])
def test_the_nass_indices_match_their_definitions(size, tolerance):
    pixels, labels = groups(size)
    found = validity(pixels, labels, 3)
    distances, apart = pdist(pixels), pdist(labels[:, None]) > 0
    assert found.calinski_harabasz == pytest.approx(calinski_harabasz_score(pixels, labels))
    assert found.between_within == pytest.approx(
        distances[apart].mean() / distances[~apart].mean(), tolerance
    )
    assert found.point_biserial == pytest.approx(np.corrcoef(distances, apart)[0, 1], tolerance)


def test_compactness_objective_and_index_follow_the_papers_equations():
    pixels, labels = groups()
    found = validity(pixels, labels, 3)
    volumes = np.array([np.linalg.det(np.cov(pixels[labels == i].T, bias=True)) for i in range(3)])
    spare, whole = np.bincount(labels) - 2, np.linalg.det(np.cov(pixels.T, bias=True))
    compactness = np.sqrt(volumes / spare) / np.sqrt(whole / 398)
    np.testing.assert_allclose(found.compactness, compactness, 1e-5)
    assert found.objective == pytest.approx(spare @ compactness**2, 1e-5)
    assert found.partition_index == pytest.approx(np.sqrt(found.objective / 398))


def test_weighted_divergence_is_its_integral():
    mixture = Mixture(np.array([0.3, 0.1]), np.array([[0.0], [2.0]]), np.array([[[1.0]], [[2.25]]]))
    x = np.linspace(-15, 15, 20_001)
    first, second = 0.3 * norm.pdf(x), 0.1 * norm.pdf(x, 2, 1.5)
    integral = np.trapezoid((first - second) * np.log(first / second), x)
    assert weighted_divergence(mixture)[0, 1] == pytest.approx(integral)
    assert normalised_divergence(mixture, 4)[0, 1] == pytest.approx(2 * integral / (0.4 * 4))


def test_entropy_is_that_of_a_normal_in_quarter_deviations_and_ignores_a_copied_band():
    pixels = np.random.default_rng(0).normal(size=(20_000, 2))
    expected = 2 * norm(0, 4).entropy()
    assert cell_entropy(np.column_stack([pixels, pixels[:, 0]])) == pytest.approx(expected, 0.01)


def test_units_and_constant_bands_change_nothing():
    pixels, labels = groups()
    plain = validity(pixels, labels, 3)
    other = validity(np.column_stack([pixels * 1e-3 + 5, np.full(400, 9)]), labels, 3)
    assert other.to_dict() == pytest.approx(plain.to_dict())
    np.testing.assert_allclose(other.divergence, plain.divergence, 1e-6, 1e-9)


@pytest.mark.parametrize("size", [1, 2, 50])
def test_undefined_measures_are_said_to_be_so(size):
    found = validity(groups(size)[0], np.zeros(size, int), 2)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["calinski_harabasz"] is None
    assert found.tables((4, 9))[1].rows[1] == ("[#9]", "not defined", "none", "not defined")


def test_a_run_with_the_true_number_of_clusters_scores_best():
    method, sample = get_method("k-means"), Sample(groups()[0])
    scores = []
    for count in (2, 3, 6):
        snapshot = Run.start(method, sample, method.settings(changes={"n_clusters": count})).finish().snapshot
        scores.append(snapshot_validity(method, snapshot, sample))
    assert np.argmax([score.calinski_harabasz for score in scores]) == 1
