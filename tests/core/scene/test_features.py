import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from classy_core.errors import InputError
from classy_core.scene.feature_fitting import fit_features
from classy_core.scene.features import (
    FEATURE_KINDS,
    FeatureScene,
    FeatureSettings,
    FeatureTransform,
)
from classy_core.scene.scene import ArrayScene, Band
from classy_core.scene.simulation import simulate_segment
from classy_core.scene.spectral import TASSELLED_CAPS

TM = (485, 560, 660, 830, 1650, 2215)
SENTINEL = (443, 490, 560, 665, 705, 740, 783, 842, 865, 945, 1610, 2190)


def scene_of(wavelengths, is_table=False, **details):
    random, count = np.random.default_rng(0), len(wavelengths)
    cube = random.uniform(0, 30, (count, 5)) @ random.gamma(3, size=(5, 600)) + random.random((count, 600))
    bands = tuple(Band(f"b{i + 1}", w, **details) for i, w in enumerate(wavelengths))
    return ArrayScene("test", cube.reshape(count, 20, 30).astype(np.float32), bands, is_table=is_table)


def fitted(scene, **settings):
    return fit_features(scene.pixels(), scene, FeatureSettings(**settings))


@pytest.mark.parametrize("count", [1, 4, 13, 16])
def test_ordinary_scenes_pass_through_untouched(count):
    scene = scene_of([None] * count)
    transform, block = fitted(scene), scene.read()
    assert transform.transform_block(block) is block and not transform.notes


def test_many_bands_are_reduced_visibly_and_can_be_kept():
    scene = scene_of([None] * 200)
    transform = fitted(scene)
    assert 4 <= len(transform.names) <= 12
    assert "200 bands were reduced" in FeatureScene(scene, transform).notes[0]
    assert fitted(scene, features="bands").is_identity


def test_principal_components_match_scikit_learn():
    scene = scene_of(TM)
    pixels = scene.pixels().astype(float)
    np.testing.assert_allclose(
        fitted(scene, features="pca", components=3)(pixels), PCA(3).fit_transform(pixels), atol=1e-8
    )


def test_a_column_in_other_units_does_not_take_over_a_table():
    scene = scene_of([None] * 20, is_table=True)
    scene.read()[0] *= 1e4
    assert "standardised columns" in fitted(scene).notes[0]


@pytest.mark.parametrize("standardise", [False, True])
def test_components_without_variance_are_dropped(standardise):
    line = np.linspace(0, 1, 50)[None, :, None] * np.arange(20)[:, None, None]
    for cube in (line, np.ones_like(line)):
        scene = ArrayScene("flat", cube)
        features = fitted(scene, standardise=standardise)(scene.pixels())
        assert features.shape == (50, 1) and np.isfinite(features).all()


@pytest.mark.parametrize("cap", TASSELLED_CAPS)
def test_tasselled_caps_are_orthonormal(cap):
    rows = np.array(TASSELLED_CAPS[cap].rows)
    np.testing.assert_allclose(rows @ rows.T, np.eye(3), atol=0.03)


@pytest.mark.parametrize(
    ("wavelengths", "details", "cap", "used"),
    [
        (TM, {}, "tm", range(6)),
        (TM, {"sensor": "ETM+", "quantity": "toa"}, "etm", range(6)),
        (TM, {"sensor": "TM", "quantity": "surface"}, "tm-surface", range(6)),
        ((443, *TM), {"sensor": "OLI"}, "oli", range(1, 7)),
        (SENTINEL, {"sensor": "MSI"}, "sentinel-2", (1, 2, 3, 7, 10, 11)),
    ],
)
def test_the_cap_follows_the_sensor(wavelengths, details, cap, used):
    scene = scene_of(wavelengths, **details)
    pixels = scene.pixels().astype(float)
    expected = pixels[:, list(used)] @ np.array(TASSELLED_CAPS[cap].rows).T
    np.testing.assert_allclose(fitted(scene, features="tasselled-cap")(pixels), expected)


def test_greenness_is_stacked_date_by_date():
    segment = simulate_segment(dates=3)
    transform = fitted(segment.scene, features="greenness")
    assert transform.names == ("Greenness (date 1)", "Greenness (date 2)", "Greenness (date 3)")
    expected = segment.pixels.reshape(-1, 3, 4) @ [-0.290, -0.562, 0.600, 0.491]
    np.testing.assert_allclose(transform(segment.pixels), expected, atol=1e-12)
    assert len(fitted(segment.scene, features="brightness-greenness").names) == 6


def test_without_wavelengths_the_user_names_the_sensor():
    scene = scene_of([None] * 8)
    with pytest.raises(InputError, match="Set sensor"):
        fitted(scene, features="greenness")
    assert len(fitted(scene, features="greenness", sensor="mss").names) == 2
    with pytest.raises(InputError, match="6 or 7 bands a date"):
        fitted(scene, features="greenness", sensor="tm")


def test_a_missing_band_is_named():
    with pytest.raises(InputError, match="2080-2350 nm"):
        fitted(scene_of(TM[:5], sensor="TM"), features="tasselled-cap")


def test_ndvi_is_defined_for_black_and_negative_pixels():
    transform = fitted(scene_of((660, 830)), features="ndvi")
    values = transform(np.array([[0.1, 0.3], [0, 0], [-0.01, 0.011], [np.nan, 1]]))
    np.testing.assert_allclose(values.ravel(), [0.5, 0, 1, np.nan])


def test_ndvi_finds_its_bands_or_asks():
    assert fitted(scene_of(SENTINEL), features="ndvi").differences == ((7, 3),)
    scene = scene_of([None] * 3)
    with pytest.raises(InputError, match="red_band and nir_band"):
        fitted(scene, features="ndvi")
    assert fitted(scene, add_ndvi=True, red_band=1, nir_band=3).names == ("b1", "b2", "b3", "NDVI")
    scene.bands = (Band("Near infra-red"), Band("red edge"), Band("RED"))
    assert fitted(scene, features="ndvi").differences == ((0, 2),)


def test_standardised_features_have_unit_variance():
    scene = scene_of(TM)
    features = fitted(scene, standardise=True, add_ndvi=True)(scene.pixels().astype(float))
    np.testing.assert_allclose([features.mean(axis=0), features.std(axis=0) - 1], 0, atol=1e-9)


@given(st.sampled_from(list(FEATURE_KINDS)), st.booleans(), st.booleans())
def test_a_stored_transform_repeats_itself_on_blocks_and_keeps_nodata(kind, standardise, add_ndvi):
    scene = scene_of(SENTINEL * 2)
    transform = fitted(scene, features=kind, standardise=standardise, add_ndvi=add_ndvi)
    stored = FeatureTransform.from_dict(json.loads(json.dumps(transform.to_dict())))
    assert stored == transform
    scene.read()[0, 3, 4] = np.nan
    features = FeatureScene(scene, stored)
    assert features.read().dtype == np.float32
    assert np.argwhere(np.isnan(features.read()).any(axis=0)).tolist() == [[3, 4]]
    np.testing.assert_allclose(features.pixels(), transform(scene.pixels().astype(float)), atol=1e-3)
    np.testing.assert_allclose(features.read_at(np.array([[1, 2]]))[0], features.read()[:, 1, 2], atol=1e-3)


def test_a_transform_refuses_other_bands_and_damage():
    transform = fitted(scene_of(TM), features="pca")
    with pytest.raises(InputError, match="made from 6 bands, and this scene has 12"):
        FeatureScene(scene_of(SENTINEL), transform)
    with pytest.raises(InputError, match="does not match"):
        replace(transform, centre=(0.0,))


def test_statlogs_36_columns_score_no_worse_than_its_centre_pixel(real_data):
    from benchmarks.features import cases, trial

    centre, reduced = (
        np.mean([trial(scene, classes, settings, seed)[2] for seed in range(3)])
        for _, scene, classes, settings in islice(cases(real_data, quick=True), 2)
    )
    assert reduced >= centre > 0.75


@pytest.mark.parametrize("dates", [("2020-05-01", "2020-07-01"), (None, None)])
def test_ndvi_pairs_bands_that_are_stacked_colour_by_colour(dates):
    scene = scene_of([660, 660, 830, 830])
    scene.bands = tuple(replace(band, date=date) for band, date in zip(scene.bands, dates * 2, strict=True))
    assert fitted(scene, features="ndvi").differences == ((2, 0), (3, 1))
