"""Layers that are not measurements, the cloud masks of products, and the user's own mask."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from classy_core.assess.area import coverage_warnings
from classy_core.errors import InputError
from classy_core.notes import sort_notes
from classy_core.scene.reading import open_source, read_scene
from classy_core.scene.source import Source


def names(scene):
    return [band.name for band in scene.bands]


def named(*descriptions):
    return lambda file: setattr(file, "descriptions", descriptions)


def flags(clear, *others, dtype=np.uint16):
    """(1, 40, 50), with the other values in the first pixels."""
    values = np.full((1, 40, 50), clear, dtype)
    values[0, 0, : len(others)] = others
    return values


def masked_columns(scene, band=0):
    missing = np.isnan(scene.read()[band])
    assert not missing[1:].any()
    return np.flatnonzero(missing[0]).tolist()


@pytest.mark.parametrize(
    "layer",
    [
        "QA_PIXEL",
        "SummaryQA",
        "MSK_CLDPRB",
        "cs_cdf",
        "TCI_R",
        "SolarZenith",
        "VAA",
        "AOT",
        "DayOfYear",
        "ST_EMIS",
    ],
)
def test_a_layer_is_known_by_name_as_a_band_or_a_file_and_can_be_chosen(write, cube, layer):
    stack = write("stack.tif", cube, edit=named("B2", "B3", layer, "NDVI"))
    for name, values in zip(("B2", "B3", layer, "NDVI"), cube, strict=True):
        folder = write(f"files/site_{name}.tif", values).parent
    for path in (stack, folder, sorted(folder.iterdir())):
        scene = read_scene(path)
        assert len(scene.bands) == 3 and layer not in " ".join(names(scene))
        assert layer in sort_notes(scene.notes).guesses[0] and not sort_notes(scene.notes).warnings
        assert len(read_scene(path, bands=[1, 2, 3, 4]).bands) == 4


@pytest.mark.parametrize("files", [("QC_red", "QC_nir"), ("ndvi_cloud_free", "evi"), ("entropy", "alpha")])
def test_measurements_with_such_words_in_their_names_stay(write, cube, files):
    assert len(read_scene([write(f"{name}.tif", cube[i]) for i, name in enumerate(files)]).bands) == 2


def test_a_layer_is_known_by_its_metadata(write, cube):
    path = write("a.tif", cube, edit=lambda file: file.update_tags(2, flag_meanings="good bad"))
    assert names(read_scene(path)) == ["Band 1", "Band 3", "Band 4"]


@pytest.mark.parametrize(("layer", "clouds"), [((255, 0), []), ((0, 1024), [0]), ((21824, 22280), [0])])
def test_an_unnamed_layer_is_known_by_its_values_with_a_warning(write, cube, layer, clouds):
    path = write("a.tif", np.vstack([cube, flags(*layer)]))
    scene = read_scene(path)
    assert len(scene.bands) == 4 and "Band 5 (looks like" in sort_notes(scene.notes).warnings[0]
    assert masked_columns(read_scene(path, mask_clouds=True)) == clouds


def test_an_unnamed_band_of_codes_is_kept_with_a_warning_but_a_narrow_band_has_none(write, cube):
    for low, warned in ((1, True), (130, False)):
        codes = np.random.default_rng(0).integers(low, low + 6, (1, 40, 50), np.uint16)
        scene = read_scene(write("a.tif", np.vstack([cube, codes])))
        assert (
            len(scene.bands) == 5
            and ("Band 5: only a few" in str(sort_notes(scene.notes).warnings)) == warned
        )


def test_a_colour_picture_beside_the_bands_is_a_preview(write, cube):
    write("scene/look.tif", (cube[:3] // 16).astype(np.uint8), photometric="RGB")
    assert len(read_scene(write("scene/bands.tif", cube).parent).bands) == 4


@pytest.mark.parametrize(
    ("layer", "values", "clouds"),
    [
        ("SCL", (4, 3, 8, 9, 10, 11, 6), [0, 1, 2, 3]),
        ("QA60", (0, 1024, 2048), [0, 1]),
        ("QA_PIXEL", (21824, 22280, 23888, 21952, 30048), [0, 1]),
        ("Fmask", (64, 66, 68, 72, 80, 96, 192), [0, 1, 2]),
        ("SummaryQA", (0, 1, 2, 3), [2]),
        ("pixel_reliability", (0, 3, 7, 8, 9), [1, 3]),  # Of VIIRS, in which 3 is only "marginal".
        ("state_1km", (8, 9, 10, 11, 12), [0, 1, 3]),
    ],
)
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_masks_in_an_earth_engine_export(write, cube, layer, values, clouds, dtype):
    stack = np.vstack([cube[:2], flags(*values)]).astype(dtype)
    path = write("export.tif", stack, edit=named("B2", "B3", layer))
    assert masked_columns(read_scene(path)) == [] and read_scene(path).offer.has_cloud_mask
    assert masked_columns(read_scene(path, mask_clouds=True), 1) == clouds


@pytest.mark.parametrize("pattern", ["{date}_{band}", "{band}{repeat}"])
def test_each_date_of_a_stack_has_its_own_mask(write, cube, pattern):
    dates = (("20230701T100031_T33TWL", ""), ("20230706T100029_T33TWL", "_1"))
    titles = [pattern.format(date=d, band=b, repeat=r) for d, r in dates for b in ("B4", "B8", "SCL")]
    stack = np.vstack([cube[:2], flags(4, 9), cube[2:], flags(4, 4, 9)])
    scene = read_scene(write("series.tif", stack, edit=named(*titles)), mask_clouds=True)
    assert [masked_columns(scene, band) for band in range(4)] == [[0], [0], [1], [1]]


@pytest.mark.parametrize(
    ("band", "mask", "values", "clouds"),
    [
        ("HLS.L30.T33TWL.202318{}T100031.v2.0.B04", "HLS.L30.T33TWL.202318{}T100031.v2.0.Fmask", (0, 2), 2),
        ("MOD13Q1.061__NDVI_doy202000{}_aid1", "MOD13Q1.061__pixel_reliability_doy202000{}_aid1", (1, 3), 3),
        ("VNP13A1.001__NDVI_doy202000{}_aid1", "VNP13A1.001__pixel_reliability_doy202000{}_aid1", (3, 9), 9),
    ],
)
def test_each_date_in_a_folder_has_its_own_mask(write, cube, band, mask, values, clouds):
    for date in (1, 2):
        folder = write(f"series/{band.format(date)}.tif", cube[date]).parent
        write(f"series/{mask.format(date)}.tif", flags(*[values[0]] * date, clouds, dtype=np.uint8))
    scene = read_scene(folder, mask_clouds=True)
    assert [masked_columns(scene, index) for index in range(len(scene.bands))] == [[0], [1]]
    assert len(scene.files) == 4 and not sort_notes(scene.notes).warnings


def test_planets_mask_is_found_beside_the_file_that_is_named(write, cube):
    udm2 = np.zeros((8, 40, 50), np.uint8)
    udm2[range(1, 6), 0, range(5)] = 1  # Snow, shadow, light haze, heavy haze, cloud.
    write("20230701_093012_12_2458_3B_udm2_clip.tif", udm2)
    write("20230701_093015_40_2458_3B_udm2_clip.tif", 1 - udm2)
    path = write("20230701_093012_12_2458_3B_AnalyticMS_SR_clip.tif", cube)
    scene = read_scene(path, mask_clouds=True)
    assert masked_columns(scene) == [1, 2, 3, 4] and len(scene.offer.bands) == 4


@pytest.mark.parametrize(
    "layer",
    [
        None,
        ("Fmask", flags(1, 2, 3)),
        ("QA60", flags(0, 0.1024, dtype=float)),
        ("SCL", np.linspace(4, 9, 2000).reshape(1, 40, 50)),
    ],
)
def test_a_missing_ambiguous_or_scaled_cloud_mask_is_a_warning(write, cube, layer):
    stack = cube if layer is None else np.vstack([cube[:3], layer[1]])
    scene = read_scene(write("a.tif", stack, edit=layer and named("a", "b", "c", layer[0])), mask_clouds=True)
    assert masked_columns(scene) == [] and "No known cloud mask" in sort_notes(scene.notes).warnings[0]


def test_a_date_that_is_all_cloud_is_left_out(write, cube):
    stack = np.vstack([cube[:2], flags(9), cube[2:], flags(4)])
    path = write("a.tif", stack, edit=named("0_B4", "0_B8", "0_SCL", "1_B4", "1_B8", "1_SCL"))
    assert names(read_scene(path, mask_clouds=True)) == ["1_B4", "1_B8"]


def test_saturation_masks_the_band_that_it_names(write, cube):
    product = "LC08_L2SP_190028_20200711_20200912_02_T1"
    saturation = flags(0, 0b10, 0b100, 1 << 11)  # Band 2, band 3, terrain occlusion.
    for name, values in (("SR_B2", cube[0] + 9000), ("SR_B3", cube[1] + 9000), ("QA_RADSAT", saturation)):
        folder = write(f"product/{product}_{name}.TIF", values).parent
    stack = write("a.tif", np.vstack([cube[:2], saturation]), edit=named("SR_B2", "SR_B3", "QA_RADSAT"))
    for path in (folder, stack):
        assert [masked_columns(read_scene(path), band) for band in (0, 1)] == [[0], [1]]
    assert masked_columns(open_source(Source.from_json({"paths": [str(folder)]}))) == []


def test_stored_work_of_the_first_release_keeps_its_bands(write, cube):
    for name, values in (("NDVI", cube[0]), ("EVI", cube[1]), ("pixel_reliability", flags(0, 3))):
        folder = write(f"modis/MOD13Q1_{name}.tif", values).parent
    released = open_source(Source.from_json({"paths": [str(folder)], "mask_clouds": True}))
    assert len(released.bands) == 3 and masked_columns(released) == []
    assert len(open_source(Source.from_json(read_scene(folder).source.to_json())).bands) == 2


def test_a_raster_mask_on_another_grid_keeps_or_leaves_out(write, cube):
    cover = np.zeros((10, 25), np.uint8)
    cover[:, :5], cover[:, 5:8], cover[:, 8] = 4, 7, 255
    path, mask = write("a.tif", cube), write("cover.tif", cover, metres=60, nodata=255)
    for options, columns in (({}, np.s_[:16]), ({"mask_values": [7]}, np.s_[10:16])):
        marked = np.zeros((40, 50), bool)
        marked[:20, columns] = True
        for invert in (False, True):
            scene = read_scene(path, mask=mask, invert_mask=invert, **options)
            assert_array_equal(np.isfinite(scene.read()), np.broadcast_to(marked != invert, cube.shape))
            at = scene.read_at(np.argwhere(np.ones_like(marked)))
            assert_array_equal(np.isfinite(at[:, 0]), (marked != invert).ravel())
    assert str(mask) in scene.input_files


def test_polygons_as_a_mask(write, cube, tmp_path):
    ring = [[500_000, 5_000_000], [500_300, 5_000_000], [500_300, 4_999_850], [500_000, 4_999_850]]
    shape = {
        "type": "Polygon",
        "coordinates": [[*ring, ring[0]]],
        "crs": {"properties": {"name": "EPSG:32633"}},
    }
    (mask := tmp_path / "lake.geojson").write_text(json.dumps(shape))
    path = write("a.tif", cube)
    assert_array_equal(read_scene(path, mask=mask).pixels(), cube[:, :5, :10].reshape(4, -1).T)
    assert len(read_scene(path, mask=mask, invert_mask=True).pixels()) == 2000 - 50
    with pytest.raises(InputError, match="no mask values"):
        read_scene(path, mask=mask, mask_values=[1])


def test_a_products_cloud_layer_as_the_mask_is_decoded(write, cube):
    scene = read_scene(write("a.tif", cube), mask=write("other/SCL.tif", flags(4, 5, 9)))
    assert masked_columns(scene) == [1] and "cloud mask" in sort_notes(scene.notes).guesses[0]


def test_a_mask_that_cannot_be_right_is_refused(write, cube):
    path = write("a.tif", cube)
    with pytest.raises(InputError, match="does not overlap"):
        read_scene(path, mask=write("far.tif", flags(1), origin=(600_000, 5_000_000)))
    with pytest.raises(InputError, match=r"every pixel is nodata.*Check the mask"):
        read_scene(path, mask=write("none.tif", flags(0)))
    with pytest.raises(InputError, match="no mask to invert"):
        read_scene(path, invert_mask=True)


def test_a_cloud_layer_as_the_mask_flags_nothing_beyond_its_extent(write, cube):
    scene = read_scene(write("a.tif", cube), mask=write("other/SCL.tif", np.full((10, 10), 9, np.uint8)))
    assert len(scene.pixels()) == 2000 - 100


def test_a_mask_in_the_folder_of_the_bands_is_not_clustered(write, cube):
    for name, values in (("red", cube[0]), ("nir", cube[1]), ("cover", cube[2] % 5)):
        mask = write(f"scene/{name}.tif", values)
    scene = read_scene(mask.parent, mask=mask)
    assert names(scene) == ["nir", "red"] and "cover (used as the mask)" in sort_notes(scene.notes).guesses[0]
    for left in (0, 25):
        write(f"tiles/{left}.tif", cube[:, :, left : left + 25], origin=(500_000 + 30 * left, 5_000_000))
    mask = write("tiles/cover.tif", cube[2] % 5)
    assert_array_equal(read_scene(mask.parent, mask=mask).pixels(), cube[:, cube[2] % 5 > 0].T)


def test_only_what_the_mask_keeps_counts_as_mostly_unmapped(write, cube):
    kept = np.zeros((40, 50), np.uint8)
    kept[:, :10] = 1
    scene = read_scene(write("a.tif", cube), mask=write("kept.tif", kept))
    assert not coverage_warnings(scene, len(scene.pixels()))
    cube[:, :30] = 0
    scene = read_scene(write("b.tif", cube, nodata=0), mask=scene.source.mask)
    assert (
        "25.0% of the pixels that the area or mask keeps" in coverage_warnings(scene, len(scene.pixels()))[0]
    )
