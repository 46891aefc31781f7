"""HDF5, Zarr, STAC items, arrays and xarray in, and maps out."""

import json
import pickle
import sys

import dask
import dask.array
import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from classy_core import cluster_scene, read_scene, read_truth
from classy_core.errors import InputError
from classy_core.notes import sort_notes
from classy_core.scene.description import crs_name
from classy_core.scene.reading import open_source
from classy_core.scene.scene import ArrayScene, Window
from classy_core.scene.source import Source
from tests.made_scenes import fields, read_raster

UTM = rasterio.CRS.from_epsg(32633).to_wkt()
TRANSFORM = (30, 0, 500_000, 0, -30, 5_000_000)


@pytest.fixture
def spectra():
    """(36, 40, 44): no axis is plainly the shortest."""
    random = np.random.default_rng(0)
    covers = 2000 + 900 * np.sin(np.arange(36)[:, None] / 4 + [0, 0.4, 0.9])
    classes = random.integers(0, 3, (10, 11)).repeat(4, axis=0).repeat(4, axis=1)
    return (covers[:, classes] + random.normal(0, 20, (36, 40, 44))).astype(np.int16)


@pytest.fixture
def series(cube):
    """As odc-stac gives it: a variable for each band, over time."""
    classes = np.full((2, 40, 50), 4, np.uint8)
    classes[1, 0, 0] = 9
    dims, nodata = ("time", "y", "x"), {"nodata": 0}
    coords = {
        "time": np.array(["2023-05-01T10:00", "2023-06-01T10:00"], "datetime64[ns]"),
        "y": 5_000_000 - 30 * (np.arange(40) + 0.5),
        "x": 500_000 + 30 * (np.arange(50) + 0.5),
        "spatial_ref": ((), 32633, {"crs_wkt": UTM}),
    }
    return xr.Dataset(
        {"red": (dims, cube[:2], nodata), "nir": (dims, cube[2:]), "scl": (dims, classes)}, coords
    )


def write_hdf5(path, datasets, **attrs):
    with h5py.File(path, "w") as file:
        file.attrs.update(attrs)
        for name, data in datasets.items():
            values, own = data if isinstance(data, tuple) else (data, {})
            file.create_dataset(name, data=values).attrs.update(own)
    return path


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("clue", ["names", "wavelengths", "layer", "values"])
def test_the_band_axis_of_hdf5_is_found(tmp_path, spectra, axis, clue):
    dims = ["Line", "Sample"]
    dims.insert(axis, "Wavelength")
    # With any other clue, the values give none.
    spectra = spectra if clue == "values" else np.random.default_rng(0).permuted(spectra)
    attrs = {"Dimension_Labels": ", ".join(dims)} if clue == "names" else {}
    datasets = {"data/cube": (np.moveaxis(spectra, 0, axis), attrs)}
    datasets |= {
        "wavelengths": {"meta/wavelength": np.linspace(0.4, 2.4, 36)},
        "layer": {"slope": spectra[0]},
    }.get(clue, {})
    scene = read_scene(write_hdf5(tmp_path / "a.h5", datasets))
    assert_array_equal(scene.read(), spectra)
    assert "36 bands" in " ".join(scene.notes) and scene.offer.band_axis == ("first", "middle", "last")[axis]
    assert scene.bands[-1].wavelength == (2400 if clue == "wavelengths" else None)


def test_a_band_axis_in_doubt_is_a_warning_and_can_be_set(tmp_path):
    noise = np.random.default_rng(0).normal(size=(20, 24, 28))
    np.save(tmp_path / "a.npy", noise)
    for data in (noise, tmp_path / "a.npy", write_hdf5(tmp_path / "a.h5", {"cube": noise})):
        assert "--band-axis" in sort_notes(read_scene(data).notes).warnings[0]
        for axis in (0, 1, -1):
            scene = read_scene(data, band_axis=axis)
            assert_array_equal(scene.read(), np.moveaxis(noise, axis, 0))
            assert not sort_notes(scene.notes).warnings
    assert read_scene(noise[0], band_axis="last").read().shape == (28, 24, 1)
    with pytest.raises(InputError, match="cannot have none"):
        read_scene(noise, band_axis="none")


def test_a_matrix_in_hdf5_is_a_list_of_pixels_from_a_file_or_an_open_dataset(tmp_path, cube):
    path = write_hdf5(tmp_path / "a.h5", {"X": cube.reshape(4, -1).T})
    assert_array_equal(read_scene(path).pixels(), cube.reshape(4, -1).T)
    with h5py.File(tmp_path / "b.h5", "w") as file:
        assert_array_equal(read_scene(file.create_dataset("cube", data=cube, chunks=True)).read(), cube)


def test_neon(tmp_path, spectra):
    spectra[:, 0, 0] = -9999
    attrs = {"Scale_Factor": 10000.0, "Data_Ignore_Value": -9999.0, "Band_Window_1_Nanometers": [1340, 1445]}
    metadata = "SJER/Reflectance/Metadata/"
    datasets = {
        "SJER/Reflectance/Reflectance_Data": (np.moveaxis(spectra, 0, 2), attrs),
        metadata + "Spectral_Data/Wavelength": 400 + 50.0 * np.arange(36),
        metadata + "Coordinate_System/EPSG Code": "32611",
        metadata
        + "Coordinate_System/Map_Info": "UTM, 1.000, 1.000, 257000.0, 4112000.0, 1.0, 1.0, 11, North",
        metadata + "Ancillary_Imagery/Weather_Quality_Indicator": np.zeros((40, 44, 3), np.uint8),
    } | {f"{metadata}Ancillary_Imagery/{name}": spectra[0] for name in ("Slope", "Aspect")}
    scene = read_scene(path := write_hdf5(tmp_path / "neon.h5", datasets))
    assert_allclose(scene.pixels(), np.delete(spectra, [19, 20], 0).reshape(34, -1).T[1:] / 1e4, rtol=1e-6)
    assert scene.grid.transform == (1, 0, 257_000, 0, -1, 4_112_000) and "32611" in crs_name(scene.grid.crs)
    assert_array_equal(pickle.loads(pickle.dumps(scene)).read(), scene.read())
    assert len(open_source(Source.from_json({"paths": [str(path)]})).bands) == 2
    assert len(read_scene(path, variables=[f"{metadata}Ancillary_Imagery/Slope"]).bands) == 1


def test_prisma(tmp_path, spectra):
    stored, swath = (
        np.moveaxis(spectra[::-1], 0, 1).astype(np.uint16),
        "HDFEOS/SWATHS/PRS_L2D_{}/Data Fields/{}",
    )
    datasets = {
        swath.format("HCO", "SWIR_Cube"): stored[:, :24],
        swath.format("HCO", "VNIR_Cube"): np.pad(stored[:, 24:], ((0, 0), (2, 0), (0, 0))),
        swath.format("HCO", "SWIR_PIXEL_L2_ERR_MATRIX"): 0 * stored[:, :24],
        swath.format("PCO", "Cube"): np.ones((400, 440), np.uint16),
    }
    centres = 2150 - 50.0 * np.arange(36)
    attrs = {"List_Cw_Swir": centres[:24], "List_Cw_Vnir": [0, 0, *centres[24:]], "Epsg_Code": 32633}
    attrs |= {
        f"L2Scale{region}{end}": v for region in ("Vnir", "Swir") for end, v in (("Min", 0), ("Max", 0.5))
    }
    attrs |= {"Product_ULcorner_easting": 500_015.0, "Product_ULcorner_northing": 4_999_985.0}
    scene = read_scene(write_hdf5(tmp_path / "PRS_L2D_STD.he5", datasets, **attrs))
    assert_allclose(scene.read(), spectra * 0.5 / 65535, rtol=1e-6)
    assert [band.wavelength for band in scene.bands] == sorted(centres) and scene.grid.transform == TRANSFORM


def test_hdf5_links_are_not_followed_and_damage_is_named(tmp_path, spectra):
    other = write_hdf5(tmp_path / "other.h5", {"cube": spectra})
    path = write_hdf5(tmp_path / "a.h5", {"cube": spectra[:3], "reflectance": np.zeros(3)})
    with h5py.File(path, "a") as file:
        file["big"] = h5py.ExternalLink(other.name, "cube")
    assert len(read_scene(path).bands) == 3
    other.write_bytes(other.read_bytes()[:50_000])
    with pytest.raises(InputError, match="truncated or damaged"):
        read_scene(other)


@pytest.mark.filterwarnings("ignore:.*(onsolidated|specification)")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_as_xarray_writes_it(tmp_path, series, cube, version):
    series["nir"] = series.nir.copy(data=np.where(cube[2:] < 300, np.nan, cube[2:] / 1e4))
    packing = {"nir": {"dtype": "int16", "scale_factor": 1e-4, "_FillValue": -1, "chunks": (1, 16, 16)}}
    series.sortby("y").to_zarr(path := tmp_path / "cube.zarr", zarr_format=version, encoding=packing)
    scene, direct = read_scene(path, mask_clouds=True), read_scene(series, mask_clouds=True)
    assert (scene.grid, scene.bands) == (direct.grid, direct.bands) and scene.grid.transform == TRANSFORM
    assert_allclose(scene.read(), direct.read(), rtol=1e-6)
    assert_array_equal(read_scene(tmp_path, variables=["red"]).read(), cube[:2])
    next(file for file in sorted((path / "red").rglob("*0")) if file.is_file()).write_bytes(b"cut")
    with pytest.raises(InputError, match="truncated or damaged"):
        read_scene(path)


def test_zarr_never_unpickles(tmp_path, cube):
    zarr.create_array(tmp_path / "a.zarr", data=cube, zarr_format=2)
    assert_array_equal(read_scene(tmp_path / "a.zarr").read(), cube)
    metadata = tmp_path / "a.zarr/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match=r"could run code \(pickle\)"):
        read_scene(tmp_path / "a.zarr")


def write_item(path, assets, **properties):
    properties = {"datetime": "2023-07-01T10:00:00Z"} | properties
    item = {"type": "Feature", "stac_version": "1.0.0", "id": path.stem, "properties": properties}
    path.write_text(json.dumps(item | {"assets": assets}))
    return path


@pytest.mark.parametrize("added", [0, 1000])
def test_a_stac_item_of_sentinel_2(write, cube, tmp_path, added):
    classes = np.full((20, 25), 4, np.uint8)
    classes[0, 0] = 9
    stated = {"raster:bands": [{"scale": 1e-4, "offset": -0.1, "nodata": 0}], "roles": ["data"]}
    assets = {
        key: {
            "href": f"./{write(f'{key} 1.tif', values + added).name}",
            "eo:bands": [{"name": code}],
            **stated,
        }
        for key, code, values in (
            ("nir", "B08", cube[0]),
            ("red", "B04", cube[1]),
            ("coastal", "B01", cube[2]),
        )
    }
    assets["scl"] = {"href": write("classes.tif", classes, metres=60).as_uri(), "roles": ["data"]}
    assets["visual"] = {"href": write("look.tif", cube[:3]).name, "roles": ["visual"]}
    scene = read_scene(write_item(tmp_path / "item.json", assets, platform="sentinel-2a"), mask_clouds=True)
    assert [(band.name, band.code, band.date) for band in scene.bands] == [
        ("red", "B4", "2023-07-01"),
        ("nir", "B8", "2023-07-01"),
    ]
    assert np.isnan(scene.read()).sum() == 2 * 4 and not sort_notes(scene.notes).warnings
    assert_allclose(scene.read()[:, 2:], cube[[1, 0], 2:] / 1e4, atol=1e-6)


def test_stac_items_stack_by_date_and_remote_assets_are_never_touched(write, cube, tmp_path):
    bands = [{"eo:common_name": "red"}, {"eo:common_name": "nir", "raster:scale": 2}]
    items = [
        write_item(
            tmp_path / f"{i}.json",
            {"data": {"href": write(f"{i}.tif", part).name, "bands": bands}},
            datetime=day,
        )
        for i, (day, part) in enumerate((("2023-08-01", cube[2:]), ("2023-05-01", cube[:2])))
    ]
    assert_array_equal(read_scene(items).read(), cube * np.array([1, 2, 1, 2])[:, None, None])
    # On Linux, the path with two slashes is the local file, which shows that it is not even looked for.
    remote = {"a": {"href": "offline://scene/0.tif"}, "b": {"href": f"/{tmp_path}/0.tif"}}
    with pytest.raises(InputError, match="no raster asset on this computer"):
        read_scene(write_item(tmp_path / "remote.json", remote))
    partly = read_scene(write_item(tmp_path / "partly.json", remote | {"c": {"href": "0.tif"}}))
    assert "left out: a, b." in sort_notes(partly.notes).warnings[0]
    with pytest.raises(InputError, match="damaged"):
        read_scene(write_item(tmp_path / "bad.json", {"a": {}}))


def test_a_dataset_gives_dates_wavelengths_georeferencing_and_clouds(series, cube):
    scene = read_scene(series, mask_clouds=True)
    assert [(band.name, band.wavelength) for band in scene.bands[1:3]] == [
        ("red 2023-06-01", 660),
        ("nir 2023-05-01", 840),
    ]
    assert scene.grid.transform == TRANSFORM and scene.grid.crs == UTM
    assert np.argwhere(np.isnan(scene.read())).tolist() == [[1, 0, 0], [3, 0, 0]]
    assert_array_equal(read_scene(series, bands=["2023-06-01"]).read(), cube[1::2])


@pytest.mark.parametrize("dims", [("time", "band", "y", "x"), ("x", "band", "y", "time")])
def test_a_data_array_in_any_order_reads_any_window(series, dims):
    array = series[["red", "nir"]].to_dataarray("band").transpose(*dims)
    expected = array.transpose(*(dim for dim in dims if dim not in "xy"), "y", "x").values.reshape(4, 40, 50)
    for data in (array, array.chunk({"x": 16, "y": 16})):
        scene, window = read_scene(data, bands=[4, 1]), Window(3, 5, 20, 31)
        assert_array_equal(scene.read(window, (7, 9)), ArrayScene("", expected[[3, 0]]).read(window, (7, 9)))


def test_a_chunked_array_is_read_lazily():
    computed = []

    def block(block_id=None):
        computed.append(block_id)
        return np.random.default_rng(block_id).random((3, 100, 100))

    lazy = dask.array.map_blocks(block, chunks=((3,), (100,) * 9, (100,) * 9), meta=np.empty((0, 0, 0)))
    with dask.config.set(scheduler="synchronous"):
        scene = read_scene(xr.DataArray(lazy, dims=("band", "y", "x")))
        assert len(computed) == 2
        scene.read(Window(100, 200, 100, 100))
    assert computed[2:] == [(0, 1, 2)]


def test_a_masked_array_has_nodata(cube):
    assert_array_equal(np.isnan(read_scene(np.ma.masked_less(cube, 200)).read()), cube < 200)
    with pytest.raises(InputError, match="4 dimensions"):
        read_scene(np.zeros((2, 3, 4, 5)))


def test_maps_come_back_as_they_are_written_on_the_inputs_coordinates(tmp_path, monkeypatch):
    cube, classes = fields()
    cube[:, 5, 7] = np.nan
    coords = {"lat": 45 + np.arange(48) / 3600, "lon": 15 + np.arange(60) / 3600}
    array = xr.DataArray(cube, {"band": np.arange(len(cube)), **coords}, ("band", "lat", "lon"))
    scene = read_scene(array, area=(15.001, 45.001, 16, 46))
    truth = read_truth(classes[4:, 4:] + 1, scene)
    result = cluster_scene(scene, method="k-means", settings={"n_clusters": 3}, truth=truth)
    maps = result.to_xarray(probabilities=True)
    result.write(tmp_path / "out", probabilities=True)
    for name, values in result.to_arrays(probabilities=True).items():
        assert_array_equal(values, np.squeeze(read_raster(tmp_path / "out" / f"{name}.tif")))
        assert_array_equal(values, maps[name])
    xr.align(maps, array[:, 4:, 4:], join="exact")
    assert maps.classes[1, 3] == 0 and maps.classes.attrs["names"] == list(maps.category.values)
    assert read_scene(maps.confidence).grid.transform == pytest.approx(scene.grid.transform)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match="xarray is not installed"):
        result.to_xarray()


def test_a_scale_that_was_applied_already_is_not_applied_again(cube):
    attrs = {"scale_factor": 1e-4, "add_offset": -0.1}
    for values in (cube, cube + 0.25e-3, cube * 1e-4 - 0.1):
        scene = read_scene(xr.DataArray(values, dims=("band", "y", "x"), attrs=attrs))
        assert_allclose(scene.read(), cube * 1e-4 - 0.1, atol=1e-6)
    assert "seem scaled" in sort_notes(scene.notes).guesses[0]


def test_labels_in_a_data_array_are_placed_by_their_coordinates(cube):
    coords = {"y": 5_000_000 - 30.0 * np.arange(40), "x": 500_000 + 30.0 * np.arange(50)}
    scene = read_scene(xr.DataArray(cube, coords, ("band", "y", "x")))
    codes = np.array([1, 2, 255], np.uint8)[cube[0] % 3]
    attrs = {"_FillValue": 255, "flag_values": np.array([1.0, 2.0]), "flag_meanings": "water land"}
    labels = xr.DataArray(codes, coords, ("y", "x"), attrs=attrs)
    for given in (labels, labels.T, labels[::-1], labels.expand_dims("band"), labels.drop_vars(["y", "x"]).T):
        truth = read_truth(given, scene)
        assert truth.class_names == ("water", "land")
        assert_array_equal(truth.pixels, np.flatnonzero(codes < 255))
        assert_array_equal(truth.labels + 1, codes[codes < 255])
    assert read_truth(labels[10:20], scene).size == (codes[10:20] < 255).sum()
