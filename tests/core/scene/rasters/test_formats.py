import json
import pickle
import shutil
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.transform import Affine
from scipy.io import netcdf_file, savemat

from classy_core.errors import Cancelled, InputError
from classy_core.scene.rasters.georeference import profile_of
from classy_core.scene.rasters.labels import open_labels
from classy_core.scene.reading import open_source, read_scene
from classy_core.scene.source import Area, Source


def names(scene):
    return [band.name for band in scene.bands]


def envi(folder, cube, interleave="bsq", order="<", extra="", name="scene.img"):
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    (folder / name).write_bytes(b"\0" * 16 + cube.transpose(axes).astype(order + "u2").tobytes())
    (folder / "scene.hdr").write_text(
        f"ENVI\nsamples = {cube.shape[2]}\nlines = {cube.shape[1]}\nbands = {len(cube)}\nheader offset = 16\n"
        f"data type = 12\ninterleave = {interleave}\nbyte order = {int(order == '>')}\n{extra}\n"
    )
    return folder / name


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tif", "GTiff"), ("a.img", "HFA"), ("a.jp2", "JP2OpenJPEG"), ("a.bil", "EHdr")]
)
def test_a_format_gives_its_values_and_place(write, cube, name, driver):
    scene = read_scene(write(name, cube, driver=driver))
    assert_array_equal(scene.read(), cube)
    assert scene.read().dtype == np.float32
    assert scene.grid.transform == (30, 0, 500_000, 0, -30, 5_000_000)
    assert_array_equal(scene.pixels(), cube.reshape(4, -1).T)


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", "<>")
def test_envi_opens_by_header_or_data_or_both(tmp_path, cube, interleave, order):
    data, header = envi(tmp_path, cube, interleave, order, name=f"scene.{interleave}"), tmp_path / "scene.hdr"
    for paths in (data, header, [header, data], tmp_path):
        scene = read_scene(paths)
        assert_array_equal(scene.read(), cube)
        assert set(scene.files) == {str(data), str(header)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_envi_header_may_have_a_byte_order_mark(tmp_path, cube, encoding):
    (folder := tmp_path / "R&D données").mkdir()
    extra = "band names = {a, b, c, é}\nmap info = {UTM, 1, 1, 500000, 5000000, 30, 30, 33, North, WGS-84}"
    data, header = envi(folder, cube, "bil", ">", extra), folder / "scene.hdr"
    plain = read_scene(data)
    header.write_bytes(header.read_text().replace("\n", "\r\n").encode(encoding))
    for path in (data, header, folder):
        scene = read_scene(path)
        assert_array_equal(scene.read(), cube)
        assert (scene.grid, scene.bands, scene.files) == (plain.grid, plain.bands, plain.files)
    data.write_bytes(data.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        read_scene(data)
    with pytest.raises(InputError, match="byte-order mark"):
        read_scene(data.rename(data.with_suffix(".cube")))


def test_maps_that_were_written_into_a_folder_are_not_its_bands(write, cube):
    for name in ("scene", "clusters", "groups", "probabilities"):
        path = write(f"{name}.tif", cube)
    assert len(read_scene(path.parent).bands) == len(cube)


@pytest.mark.parametrize(("name", "driver"), [("a.bil", "EHdr"), ("a.tif", "GTiff")])
def test_a_byte_order_mark_in_esris_header_changes_nothing(write, cube, name, driver):
    header = write("a.bil", cube, driver="EHdr").with_suffix(".hdr")
    path = write(name, cube, driver=driver)
    header.write_bytes(header.read_text().encode("utf-8-sig"))
    scene = read_scene(path)
    assert_array_equal(scene.read(), cube)
    assert "33N" in scene.grid.crs


def test_a_picture_may_be_named_with_its_world_file(write, cube):
    path = write("a.png", (cube[:3] // 16).astype(np.uint8), driver="PNG", crs=None, transform=None)
    path.with_suffix(".pgw").write_text("30\n0\n0\n-30\n15\n-15\n")
    assert read_scene([path.with_suffix(".pgw"), path]).grid.transform == (30, 0, 0, 0, -30, 0)


def test_the_only_variable_of_a_netcdf_file_may_be_named(tmp_path, cube):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for axis, length in zip("tyx", cube.shape, strict=True):
            file.createDimension(axis, length)
        file.createVariable("ndvi", "f", tuple("tyx"))[:] = cube
    assert_array_equal(read_scene(tmp_path / "a.nc", variables=["NDVI"]).read(), cube)
    with pytest.raises(InputError, match="Choose from: ndvi"):
        read_scene(tmp_path / "a.nc", variables=["red"])


def test_envi_header_gives_wavelengths_bad_bands_scale_and_nodata(tmp_path, cube):
    cube[0, 3, 3] = 7
    extra = (
        "wavelength units = Micrometers\nwavelength = {0.45, 0.55, 1.4, 2.2}\nbbl = {1, 1, 0, 1}\n"
        "reflectance scale factor = 10000\ndata ignore value = 7"
    )
    scene = read_scene(envi(tmp_path, cube, extra=extra))
    assert [band.wavelength for band in scene.bands] == pytest.approx([450, 550, 2200])
    assert len(scene.offer.bands) == 4
    assert_allclose(scene.read(), np.where(cube == 7, np.nan, cube / 1e4)[[0, 1, 3]], rtol=1e-6)


@pytest.mark.parametrize(("name", "driver"), [("a.png", "PNG"), ("a.jpg", "JPEG")])
def test_pictures(write, name, driver):
    picture = np.broadcast_to(np.arange(50, 114, dtype=np.uint8), (3, 32, 64))
    scene = read_scene(write(name, picture, driver=driver, crs=None, transform=None))
    assert names(scene) == ["Red", "Green", "Blue"]
    assert scene.grid.transform is None and scene.grid.crs is None
    assert_allclose(scene.read(), picture, atol=2)


@pytest.fixture
def netcdf(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        axes = {"time": "days since 2020-01-01", "lat": "degrees_north", "lon": "degrees_east"}
        for (axis, units), values in zip(axes.items(), ([0, 31], np.arange(30), np.arange(40)), strict=True):
            file.createDimension(axis, len(values))
            variable = file.createVariable(axis, "d", (axis,))
            variable[:], variable.units = values, units
        for number, name in enumerate(("nir", "red", "qa_flags"), 1):
            variable = file.createVariable(name, "h", tuple(axes))
            variable[:] = 100 * number + np.arange(30)[:, None]
            variable.scale_factor = np.float64(0.5)
    return tmp_path / "a.nc"


def test_netcdf_variables_dates_scale_and_north_up(netcdf):
    scene = read_scene(netcdf)
    assert names(scene) == ["red 2020-01-01", "red 2020-02-01", "nir 2020-01-01", "nir 2020-02-01"]
    assert scene.offer.variables == ("nir", "red", "qa_flags")
    assert scene.read()[0, 0, 0] == (200 + 29) / 2
    assert "WGS 84" in scene.grid.crs
    assert read_scene(netcdf, variables=["NIR"]).offer.chosen_variables == ("nir",)
    with pytest.raises(InputError, match=r"no variable blue. Choose from: nir, red"):
        read_scene(netcdf, variables="blue")


def test_truncated_netcdf(netcdf):
    netcdf.write_bytes(netcdf.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        read_scene(netcdf)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0)])
def test_cubes_with_bands_first_or_last(tmp_path, cube, axes):
    np.save(tmp_path / "a.npy", cube.transpose(axes).astype(">i4"))
    savemat(tmp_path / "a.mat", {"gt": cube[0] % 3, "cube": cube.transpose(axes), "title": "text"})
    for name in ("a.npy", "a.mat"):
        assert_array_equal(read_scene(tmp_path / name).read(), cube)
    assert_array_equal(read_scene(tmp_path / "a.mat", variables=["gt"]).read()[0], cube[0] % 3)
    assert_array_equal(open_labels(tmp_path / "a.mat").read(), cube[0] % 3)


def test_a_long_matrix_is_a_list_of_pixels(tmp_path, cube):
    np.save(tmp_path / "a.npy", cube.reshape(4, -1).T)
    assert_array_equal(read_scene(tmp_path / "a.npy").pixels(), cube.reshape(4, -1).T)


def test_vrt_lists_its_sources_and_names_a_missing_one(write, cube, tmp_path):
    source = write("a.tif", cube)
    rasterio.shutil.copy(source, tmp_path / "a.vrt", driver="VRT")
    scene = read_scene(tmp_path / "a.vrt")
    assert_array_equal(scene.read(), cube)
    assert str(source) in scene.files
    source.unlink()
    with pytest.raises(InputError, match=r"source a\.tif is missing"):
        read_scene(tmp_path / "a.vrt")


@pytest.mark.parametrize("name", ["Données/пшеница 1.tif", "a [1] #2 100%/b!c?.tif"])
def test_unusual_paths(write, cube, name):
    path = write("plain.tif", cube)
    target = path.parent / name
    target.parent.mkdir()
    shutil.move(path, target)
    with zipfile.ZipFile(target.with_suffix(".zip"), "w") as archive:
        archive.write(target, name)
    for opened in (target, str(target), target.parent, target.with_suffix(".zip")):
        assert_array_equal(read_scene(opened).read(), cube)


@pytest.mark.parametrize(
    "place",
    [
        {"transform": Affine(17, 10, 100, 10, -17, 200)},
        {"crs": "+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80"},
        {"crs": None},
        {
            "transform": None,
            "gcps": [GroundControlPoint(r, c, c * 3, r * -3) for r in (0, 40) for c in (0, 50)],
        },
    ],
)
def test_georeferencing_survives_being_written_again(write, cube, place):
    for area in (None, Area.window(5, 10, 20, 30)):
        scene = read_scene(write("in.tif", cube, **place), area=area)
        copy = read_scene(
            write("out.tif", scene.read(), **{"crs": None, "transform": None, **profile_of(scene.grid)})
        )
        assert copy.grid.transform == scene.grid.transform and copy.grid.crs == scene.grid.crs
        assert copy.grid.control_points == scene.grid.control_points
    if "gcps" in place:
        assert scene.grid.control_points[0][:2] == (-5, -10)
    elif "transform" in place:
        assert scene.grid.transform == (17, 10, 100 + 170 + 50, 10, -17, 200 + 100 - 85)


def test_a_source_reopens_the_same_scene_after_json_or_pickle(write, cube):
    area = Area.polygon([(0, 0), (50, 0), (0, 40)], "pixels")
    scene = read_scene(write("a.tif", cube), bands=np.array([3, 1]), area=area, nodata=float(cube[0, 0, 0]))
    stored = Source.from_json(json.loads(json.dumps(scene.source.to_json(), allow_nan=False)))
    assert stored == scene.source == pickle.loads(pickle.dumps(scene.source))
    assert_array_equal(open_source(stored).read(), scene.read())
    assert_array_equal(pickle.loads(pickle.dumps(scene)).read(), scene.read())


def test_a_then_b_then_a_gives_the_same_a(write, cube):
    first, second = write("a.tif", cube, nodata=cube[0, 0, 0]), write("b.tif", cube[:2] // 2, metres=10)
    before = read_scene(first)
    values = before.read()
    read_scene(second, nodata=60, bands=[2]).read()
    after = read_scene(first)
    assert_array_equal(after.read(), values)
    assert (after.notes, after.bands, after.grid) == (before.notes, before.bands, before.grid)


def test_bands_and_an_area_of_a_sample_scene():
    whole = open_source(Source(sample="lacie-single"))
    part = open_source(Source(sample="lacie-single", bands=(2,), area=Area.window(3, 4, 10, 20)))
    assert_array_equal(part.read(), whole.read()[1:2, 3:13, 4:24])
    assert part.offer.bands == whole.bands


def test_tables_are_handed_over_and_never_stacked_with_rasters(write, cube, tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1.5,2\n3.5,4\n")
    assert read_scene(tmp_path / "a.csv", columns=["b"]).pixels().tolist() == [[2], [4]]
    with pytest.raises(InputError, match="cannot be stacked with rasters"):
        read_scene([write("a.tif", cube), tmp_path / "a.csv"])


def test_opening_can_be_cancelled(write, cube):
    def cancel(fraction, message):
        raise Cancelled

    with pytest.raises(Cancelled):
        read_scene(write("a.tif", cube), progress=cancel)


def test_labels_keep_codes_above_255_with_names_and_colours(write):
    codes = np.array([[0, 300], [1000, 300]], np.uint16)
    path = write("a.tif", codes, nodata=0, edit=lambda file: file.write_colormap(1, {300: (255, 0, 16)}))
    rows = '<Row index="0"><F>300</F><F>blé</F></Row><Row index="1"><F>1000</F><F>maize</F></Row>'
    fields = "".join(
        f"<FieldDefn><Name>{name}</Name><Type>{kind}</Type><Usage>0</Usage></FieldDefn>"
        for name, kind in (("Value", 0), ("Crop", 2))
    )
    path.with_name("a.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable>{fields}{rows}'
        "</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>",
        encoding="utf-8",
    )
    labels = open_labels(path)
    assert labels.names == {300: "blé", 1000: "maize"}
    assert labels.colours[300] == "#ff0010"
    assert len(labels.colours) < 10, "the table's unset entries are no colours"
    assert_array_equal(labels.read(), [[np.nan, 300], [1000, 300]])


def test_labels_are_placed_on_the_scene(write, cube, tmp_path):
    scene = read_scene(write("a.tif", cube))
    codes = np.arange(100, dtype=np.uint8).reshape(10, 10)
    placed = open_labels(write("b.tif", codes, metres=60)).read(onto=scene.grid)
    assert_array_equal(placed[:20, :20], codes.repeat(2, 0).repeat(2, 1))
    assert np.isnan(placed).sum() == 2000 - 400
    with pytest.raises(InputError, match="does not overlap"):
        open_labels(write("c.tif", codes, origin=(0, 0))).read(onto=scene.grid)
    with pytest.raises(InputError, match="has 4 bands"):
        open_labels(tmp_path / "a.tif")
    np.save(tmp_path / "d.npy", cube[0])
    cut = read_scene(tmp_path / "a.tif", area=Area.window(3, 4, 10, 20))
    assert_array_equal(open_labels(tmp_path / "d.npy").read(onto=cut.grid), cube[0, 3:13, 4:24])
