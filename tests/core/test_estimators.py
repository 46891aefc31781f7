import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import csr_array
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import classy_core as classy
from classy_core.scene.simulation import random_mixture

KNOWN = random_mixture(3, 3, separation=7, size=1200)
X = KNOWN.pixels
Y = np.where(np.arange(1200) % 4, -1, 10 * KNOWN.labels + 5)
UNSUPERVISED = [classy.Classy, classy.Isodata, classy.Isocls, classy.KMeans, classy.HillSliding, classy.Hisse]


@pytest.mark.parametrize("kind", UNSUPERVISED)
def test_estimators_work_in_a_cloned_pipeline(kind):
    pipeline = clone(make_pipeline(StandardScaler(), kind(random_state=2))).fit(X)
    model, k = pipeline[-1], pipeline[-1].n_components_
    assert (model.weights_.shape, model.means_.shape, model.covariances_.shape) == ((k,), (k, 3), (k, 3, 3))
    np.testing.assert_array_equal(pipeline.predict(X), model.labels_)
    np.testing.assert_allclose(pipeline.predict_proba(X).sum(axis=1), 1)
    assert pickle.loads(pickle.dumps(pipeline)).score(X) == pipeline.score(X)


@pytest.mark.parametrize("kind", [classy.Igscr, classy.Cigscr])
def test_semi_supervised_estimators_predict_the_users_classes(kind):
    pipeline = clone(make_pipeline(StandardScaler(), kind())).fit(X, Y)
    assert (pipeline.predict(X) == 10 * KNOWN.labels + 5).mean() > 0.97
    assert pipeline.predict_proba(X).shape == (1200, 3)
    with pytest.raises(ValueError, match="needs y"):
        kind().fit(X)


def test_settings_are_parameters_over_the_preset():
    search = GridSearchCV(classy.Classy(), {"max_clusters": [1, 3]}, cv=2).fit(X)
    assert repr(search.best_estimator_) == "Classy(max_clusters=3)"
    assert "3 passes" in classy.Classy().set_params(preset="1978").fit(X).stop_reason_


def test_one_result_can_start_another():
    start = classy.KMeans(n_clusters=3).fit(X)
    model = clone(classy.Classy(start_from=start)).fit(X)
    np.testing.assert_allclose(model.means_, start.means_, atol=0.1)


def test_a_cube_gives_hisse_its_neighbours():
    cube = X[np.argsort(KNOWN.labels)].reshape(40, 30, 3)
    by_position = classy.Hisse().fit(cube.reshape(-1, 3), positions=np.argwhere(np.ones((40, 30))))
    np.testing.assert_array_equal(classy.Hisse().fit(cube).means_, by_position.means_)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: classy.Classy(max_cluster=3), "Did you mean max_clusters"),
        (lambda: classy.Classy(max_clusters=0).fit(X), "from 1 to 250"),
        (lambda: classy.Classy(preset="1979").fit(X), "default, 1978, nass"),
        (lambda: classy.Classy(random_state=-1).fit(X), "random_state"),
        (lambda: classy.Classy().fit(X[:, 0]), "reshape"),
        (lambda: classy.Classy().fit(X[:0]), "Expected an array"),
        (lambda: classy.Classy().fit([[1, np.nan]]), "NaN"),
        (lambda: classy.Classy().fit([[1, np.inf]]), "infinity"),
        (lambda: classy.Classy().fit([["a", "b"]]), "real numbers"),
        (lambda: classy.Classy().fit(csr_array(X)), "sparse"),
        (lambda: classy.Classy().predict(X), "not fitted"),
        (lambda: classy.Classy().fit(X).predict(X[:, :2]), "3 bands"),
        (lambda: classy.Classy().fit([[1, {}]]), "real numbers"),
        (lambda: classy.KMeans().fit(X).groups("two"), "whole number"),
        (lambda: classy.Igscr().fit(X, X[:, 0]), "continuous"),
        (lambda: classy.Igscr().fit(X, np.array([1, "a"] * 600, object)), "all numbers or all text"),
        (lambda: classy.Hisse().fit(X, positions=[[1], [1, 2]]), "positions"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(classy.ClassyError, match=message) as raised:
        call()
    assert isinstance(raised.value, ValueError)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [classy.Classy, classy.KMeans, classy.Igscr])
def test_the_checks_of_scikit_learn(kind):
    allowed = {
        "check_classifiers_classes": "-1 means unlabelled",
        "check_supervised_y_2d": "y may be an image",
    }
    check_estimator(kind(), expected_failed_checks=allowed if kind is classy.Igscr else None)


def test_scikit_learn_is_not_needed():
    code = (
        "import sys, classy_core as c; sys.modules['sklearn'] = None; c.KMeans(n_clusters=1).fit([[0], [1]])"
    )
    subprocess.run(
        [sys.executable, "-c", code], check=True, env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    )


def test_a_data_frame_is_matched_by_name():
    frame = pd.DataFrame(X, columns=["red", "green", "nir"])
    model = classy.KMeans(n_clusters=3).fit(frame)
    np.testing.assert_array_equal(model.predict(frame[["nir", "red", "green"]]), model.labels_)
    with pytest.raises(classy.ClassyError, match="fitted on red, green, nir"):
        model.predict(frame.rename(columns={"nir": "swir"}))
    with pytest.raises(classy.ClassyError, match="in that order"):
        classy.KMeans(start_from=model).fit(frame[["nir", "red", "green"]])
    assert not hasattr(model.fit(X), "feature_names_in_")


@pytest.mark.parametrize("shape", [(1, 40, 50), (4, 10, 12), (6, 40, 50), (30, 30, 30), (120, 25, 20)])
def test_bands_first_is_refused_and_bands_last_is_not(shape):
    rng = np.random.default_rng(0)
    cube = (
        rng.uniform(0, 100, (shape[0], 1, 1))
        + rng.normal(size=shape)
        + 5 * (np.arange(shape[1]) // 8)[:, None]
    )
    with pytest.raises(classy.ClassyError, match="bands first"):
        classy.KMeans(n_clusters=2).fit(cube)
    model = classy.KMeans(n_clusters=2).fit(np.moveaxis(cube, 0, -1))
    assert model.n_features_in_ == shape[0]
    with pytest.raises(classy.ClassyError, match="bands first"):
        model.predict(cube)


@pytest.mark.parametrize("kind", [classy.Igscr, classy.Cigscr])
def test_classification_searches_use_stratified_folds(kind):
    order = np.argsort(KNOWN.labels)[::4]
    pixels, classes = X[order], KNOWN.labels[order]
    scores = cross_validate(
        kind(), pixels, classes, cv=3, scoring=["accuracy", "neg_log_loss", "roc_auc_ovr"]
    )
    assert scores["test_accuracy"].min() > 0.95 and scores["test_roc_auc_ovr"].min() > 0.95
    model = kind().fit(pixels, classes)
    assert (
        model.predict_proba(X).max() <= 1
        and model.score(pixels, classes) == model.score_samples(pixels).mean()
    )


@pytest.mark.parametrize("kind", [classy.Classy, classy.KMeans, classy.Igscr])
def test_pixels_with_missing_values_are_fitted_and_classified(kind):
    known = random_mixture(3, 8, separation=10, size=1200)
    pixels = np.where(np.random.default_rng(0).random((1200, 8)) < 0.3, np.nan, known.pixels)
    pixels[:2] = np.nan
    model = (kind() if kind is classy.Classy else kind(n_clusters=3)).fit(pixels, known.labels)
    assert model.n_components_ == 3 and "missing" in model.warnings_[-1]
    assert np.abs(model.means_ - known.means[:, None]).max(axis=2).min(axis=1).max() < 0.5
    assert model.labels_[:2].tolist() == [-1, -1] and not model.predict_proba(pixels[:2]).any()
    assert adjusted_rand_score(known.labels[2:], model.predict(pixels[2:])) > 0.97
    assert np.isfinite(model.score(pixels))


@pytest.mark.parametrize("extra", [np.full(1200, 0.1), X[:, 0]], ids=["constant", "repeated"])
def test_a_needless_band_with_gaps_makes_no_clusters(extra):
    pixels = np.column_stack([X, extra])
    pixels[np.random.default_rng(0).random(pixels.shape) < 0.2] = np.nan
    assert classy.Classy().fit(pixels).n_components_ == 3


def test_numbered_columns_are_matched_and_missing_cells_are_gaps():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)))
    model = classy.KMeans(n_clusters=3).fit(frame)
    assert np.array_equal(model.predict(frame[[2, 0, 1]]), model.labels_)
    assert np.array_equal(model.predict(frame.set_axis([5, 6, 7], axis=1)), model.labels_)
    gaps = frame.mask(frame > 1)
    assert np.array_equal(model.predict(gaps.astype("Float64")), model.predict(gaps))


def test_transposed_pixels_and_labels_are_refused():
    image = np.random.default_rng(0).normal(size=(30, 40, 2))
    with pytest.raises(classy.ClassyError, match=r"Give X\.T"):
        classy.KMeans().fit(image.reshape(-1, 2).T)
    with pytest.raises(classy.ClassyError, match="y has the shape"):
        classy.Igscr().fit(image, (image[..., 0] > 0).T)
