"""Sentinel-2's offset, the user's scale and offset, sun elevation, and the tasselled cap of MSS."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from classy_core import apply_model, cluster_scene, read_scene
from classy_core.errors import InputError
from classy_core.notes import sort_notes
from classy_core.scene.feature_fitting import fit_features
from classy_core.scene.features import FeatureSettings
from classy_core.scene.reading import open_source
from classy_core.scene.source import Source
from tests.made_scenes import fields

# Blue, red and near infrared, in counts without the offset.
FOREST, DESERT, DRY_LAND = (250, 250, 3000), (1800, 3500, 4200), (600, 1300, 2400)
NEW, OLD = "S2B_MSIL2A_20230808T100029_R122_T33TWL", "S2B_MSIL2A_20190808T100029_R122_T33TWL"


@pytest.fixture
def sentinel(write):
    def build(name, cover, added, shape=(40, 50), **options):
        noise = np.random.default_rng(0).integers(0, 60, shape)
        for code, count in zip(("B02", "B04", "B08"), cover, strict=True):
            values = (count + added + noise).astype(np.uint16)
            values[: shape[0] // 3] = 0
            folder = write(f"{name}/{code}.tif", values, **options).parent
        return folder

    return build


def fit(scene):
    return cluster_scene(scene, method="k-means", settings={"n_clusters": 3}, groups=None)


@pytest.mark.parametrize("name", [NEW, OLD, f"{NEW}_N0509", f"{OLD}_N0500"])
@pytest.mark.parametrize(("cover", "added"), [(FOREST, 0), (FOREST, 1000), (DRY_LAND, 0)])
def test_the_darkest_pixels_decide_the_offset_whatever_the_name(sentinel, name, cover, added):
    scene = read_scene(sentinel(name, cover, added))
    assert_allclose(scene.pixels().min(axis=0), np.divide(cover, 1e4), atol=1e-6)
    notes = sort_notes(scene.notes)
    assert "--offset" in notes.guesses[0] and not notes.warnings


@pytest.mark.parametrize(("name", "added"), [(NEW, 1000), (OLD, 0)])
def test_a_bright_scene_goes_by_its_name_with_a_warning(sentinel, name, added):
    scene = read_scene(sentinel(name, DESERT, added))
    assert (
        scene.pixels()[:, 1].min() == pytest.approx(0.35)
        and "do not decide" in sort_notes(scene.notes).warnings[0]
    )
    overridden = read_scene(scene.source.paths, offset=-0.05)
    assert overridden.pixels()[:, 1].min() == pytest.approx(0.3 + added / 1e4)
    assert not sort_notes(overridden.notes).warnings


def test_a_cloudy_date_takes_the_offset_of_the_clear_ones(sentinel):
    dates = [sentinel(NEW, FOREST, 0), sentinel(NEW.replace("0808", "0818"), (5000, 5000, 5500), 0)]
    scene = read_scene(dates)
    assert_allclose(scene.pixels().min(axis=0)[[1, 4]], [0.025, 0.5], atol=1e-6)
    assert not sort_notes(scene.notes).warnings


@pytest.mark.parametrize("overviews", [False, True])
def test_fill_in_a_large_file_is_not_taken_for_dark_pixels(sentinel, overviews):
    from rasterio.enums import Resampling

    edit = (lambda file: file.build_overviews([3], Resampling.average)) if overviews else None
    scene = read_scene(sentinel(OLD, FOREST, 1000, (1030, 1030), edit=edit))
    assert scene.offer.scaling == pytest.approx((1e-4, -0.1))


def test_stored_work_keeps_the_offset_of_its_name_and_is_warned(sentinel):
    scene = open_source(Source.from_json({"paths": [str(sentinel(f"{NEW}_N0509", FOREST, 0))]}))
    assert scene.pixels()[:, 1].min() == pytest.approx(-0.075)
    assert "negative in B2 blue, B4 red" in sort_notes(scene.notes).warnings[0]


def test_scale_and_offset_replace_the_files_and_carry_over_to_apply(write, sentinel):
    cube = np.rint(fields()[0] * 10 + 2000).astype(np.uint16)
    path = write("a.tif", cube)
    scene = read_scene(path, scale=1e-4, offset=-0.1)
    assert_allclose(scene.read(), cube / 1e4 - 0.1, atol=1e-6)
    result = fit(scene)
    applied = apply_model(result.model, read_scene(path))
    assert_array_equal(applied.to_arrays()["clusters"], result.to_arrays()["clusters"])
    assert "set for the model's scene" in sort_notes(applied.scene.notes).guesses[-1]
    with pytest.raises(InputError, match=r"give an offset of -0\.1"):
        read_scene(sentinel(NEW, FOREST, 1000), offset=-1000)
    for options in (
        {"scale": 0},
        {"offset": math.nan},
        {"scale": "x"},
        {"band_axis": 0},
        {"encoding": "utf-8"},
    ):
        with pytest.raises(InputError, match=next(iter(options)).replace("_", " ")):
            read_scene(path, **options)


def test_a_band_that_is_empty_in_another_year_stays_for_the_model(write):
    cube = fields()[0]
    model = fit(read_scene(write("2022.tif", cube))).model
    cube[1] = np.nan
    with pytest.warns(UserWarning, match="no data in Band 2, which the model uses"):
        assert len(apply_model(model, read_scene(write("2023.tif", cube))).scene.bands) == len(cube)


def landsat(write, product, reflectance, elevation, as_counts=False):
    """A Level 1 product whose counts fall with the sun, as real ones do."""
    counts = np.rint(reflectance * math.sin(math.radians(elevation)) / 2e-5 + 5000).astype(np.uint16)
    lines = ["GROUP = A", f"SUN_ELEVATION = {elevation}"]
    for number, band in enumerate(counts, 1):
        folder = write(f"{product}/{product}_B{number}.TIF", band).parent
        kind = "RADIANCE" if as_counts else "REFLECTANCE"
        lines += [f"{kind}_MULT_BAND_{number} = 2E-05", f"{kind}_ADD_BAND_{number} = -0.1"]
    (folder / f"{product}_MTL.txt").write_text("\n".join([*lines, "END_GROUP = A"]))
    return folder


@pytest.mark.parametrize("as_counts", [False, True])
def test_apply_corrects_for_the_sun_and_read_scene_does_not(write, as_counts):
    reflectance = 0.2 + fields()[0] / 2000
    june = landsat(write, "LT05_L1TP_190028_20100611_20200912_02_T1", reflectance, 60, as_counts)
    autumn = landsat(write, "LT05_L1TP_190028_20100911_20200912_02_T1", reflectance, 45, as_counts)
    result, later = fit(read_scene(june)), read_scene(autumn)
    codes, applied = result.to_arrays()["clusters"], apply_model(result.model, later)
    assert (applied.to_arrays()["clusters"] == codes).mean() > 0.999
    assert (result.model.predict(later.pixels()) + 1 == codes.ravel()).mean() < 0.7
    assert "from 45.0° to 60.0°" in " ".join(applied.scene.notes)
    assert_array_equal(open_source(applied.scene.source).read(), applied.scene.read())
    bands = tuple(dataclasses.replace(band, sun_elevation=None) for band in result.model.bands)
    with pytest.warns(UserWarning, match="not corrected for sun elevation"):
        uncorrected = apply_model(dataclasses.replace(result.model, bands=bands), later).scene
    assert_array_equal(uncorrected.read(), later.read())


def test_mss_reflectance_gets_the_tasselled_cap_of_its_counts(write):
    counts = np.random.default_rng(0).uniform(15, 60, (4, 40, 50))
    radiance = counts * (np.array([248, 200, 176, 153]) / [127, 127, 127, 63])[:, None, None]
    reflectance = np.pi * radiance / np.array([1823, 1559, 1276, 880.1])[:, None, None]
    scene = read_scene(landsat(write, "LM05_L1TP_190028_19850611_20200912_02_T2", reflectance, 90))
    released = open_source(dataclasses.replace(scene.source, reader_version=1))
    greenness = np.array([-0.290, -0.562, 0.600, 0.491])
    for each, values in ((scene, counts), (released, reflectance)):
        transform = fit_features(each.pixels(), each, FeatureSettings("greenness"))
        assert_allclose(
            transform(each.pixels())[:, 0], greenness @ values.reshape(4, -1), atol=values.max() / 2000
        )
