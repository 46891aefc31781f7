"""Faults that users report against other tools, each through `classy run`.

The scaling of Landsat and Sentinel-2 counts is in scene/rasters/test_products.py.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS

from classy_core import load_model
from classy_core.cli import main
from tests.made_scenes import contents, fields, read_raster, write_raster

CUBE, COVERS = fields()
CODES = (COVERS + 1).astype(np.uint16)
BORDER = np.add.outer(np.arange(48), np.arange(60)) < 20


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*options, scene="scene.tif", out="out"):
    assert main(["run", scene, *options, "--out", out]) == 0
    return json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))


def write(cube, name="scene.tif", **profile):
    return write_raster(Path(name), cube, **profile)


def write_points(name, points):
    with open(name, "w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("row", "column", "class"), *points])


def dots(names):
    return [(r, c, names[COVERS[r, c]]) for r in range(3, 48, 6) for c in range(3, 60, 6)]


def assert_three_covers_except(hidden, summary):
    found = read_raster("out/clusters.tif")
    assert np.array_equal(found == 0, hidden)
    assert (summary["n_clusters"], summary["n_valid_pixels"]) == (3, (~hidden).sum())
    assert len(set(zip(found[~hidden], COVERS[~hidden], strict=True))) == 3


@pytest.mark.parametrize(
    ("dtype", "value", "tag"),
    [("float32", np.nan, None), ("int32", -(2**31), -(2**31)), ("int32", -(2**31), None)],
)
def test_one_bad_value_in_one_band_does_not_wreck_the_fit(dtype, value, tag):
    cube = (10 * CUBE).astype(dtype)
    cube[2, 7, 9] = value
    write(cube, nodata=tag)
    assert_three_covers_except(np.arange(48 * 60).reshape(48, 60) == 7 * 60 + 9, run())


@pytest.mark.parametrize("fill", [0, -9999])
def test_an_untagged_border_is_no_cluster_and_gives_no_singular_covariance(fill):
    write(np.where(BORDER, fill, 10 * CUBE).astype(np.int16))
    assert_three_covers_except(BORDER, run())
    assert np.linalg.eigvalsh(load_model("out").covariances_).min() > 100


def test_an_alpha_band_is_not_clustered():
    write(np.vstack([CUBE[:3], [255 * ~BORDER]]).astype(np.uint8), photometric="RGB", alpha="YES")
    assert_three_covers_except(BORDER, run())
    assert load_model("out").means_.shape == (3, 3)


def test_the_mask_used_in_fitting_is_in_every_output():
    with rasterio.open(write(np.where(BORDER, CUBE + 500, CUBE)), "r+") as file:
        file.write_mask(~BORDER)
    write(CODES, "truth.tif")
    assert_three_covers_except(BORDER, run("--truth", "truth.tif", "--smoothing", "2", "--probabilities"))
    assert np.array_equal(read_raster("out/classes.tif") == 0, BORDER)
    for name in ("confidence", "probabilities"):
        assert (np.isnan(read_raster(f"out/{name}.tif")) == BORDER).all()


@pytest.mark.parametrize("method", ["classy", "isodata", "igscr", "cigscr"])
def test_a_thin_class_of_3_pixels_in_6_bands_gives_no_singular_covariance(method):
    cube = np.vstack([CUBE, fields(seed=1)[0][:2]])
    cube[:, 20, 20:23] = 200 + np.random.default_rng(0).normal(size=(6, 3))
    write(cube)
    write(np.where(cube[0] > 190, 4, CODES), "truth.tif")
    assert len(run("--truth", "truth.tif", "--method", method)["classes"]) == 4
    assert np.linalg.eigvalsh(load_model("out").covariances_).min() > 0
    assert (read_raster("out/classes.tif") == CODES).mean() > 0.98
    assert np.isfinite(read_raster("out/confidence.tif")).all()


def test_a_rotated_transform_survives_export():
    turned = rasterio.Affine(27, -12, 500_000, -12, -27, 4_200_000)
    write(CUBE, transform=turned)
    run()
    with rasterio.open("out/clusters.tif") as file:
        assert file.transform.almost_equals(turned)


def test_ground_control_points_survive_export():
    points = [(0, 0, 5e5, 4.2e6), (48, 0, 5.001e5, 4.199e6), (0, 60, 5.02e5, 4.2001e6)]
    write(CUBE, transform=None, gcps=[GroundControlPoint(*point) for point in points])
    run()
    with rasterio.open("out/clusters.tif") as file:
        assert [(p.row, p.col, p.x, p.y) for p in file.gcps[0]] == points
        assert file.gcps[1].to_epsg() == 32614


@pytest.mark.parametrize(
    "place",
    [
        {"crs": CRS.from_proj4("+proj=aea +lat_1=31 +lat_2=44 +lon_0=-97.3 +a=6371100 +b=6356000")},
        {"crs": CRS.from_wkt('LOCAL_CS["Farm grid",UNIT["metre",1]]')},
        {"crs": None},
        {"crs": None, "transform": None},
    ],
)
def test_a_custom_or_missing_crs_does_not_crash_the_assessment(place):
    write(CUBE, **place)
    write(CODES, "truth.tif", **place)
    assessment = run("--truth", "truth.tif", "--polygons")["assessment"]
    assert assessment["accuracy"] == 1
    assert np.array_equal(read_raster("out/classes.tif"), CODES)


def test_paths_and_names_outside_ascii_work():
    write(CUBE, "Données/пшеница 1.tif")
    write_points("Données/vérité 地面.csv", dots(["blé", "пшеница", "稲"]))
    options = ("--truth", "Données/vérité 地面.csv", "--polygons")
    summary = run(*options, scene="Données/пшеница 1.tif", out="Résultats/поле 1")
    assert set(summary["classes"]) == {"blé", "пшеница", "稲"}
    assert read_raster("Résultats/поле 1/classes.tif").all()


def test_class_codes_above_255_keep_their_names():
    codes = {"wheat": 7, "rye": 300, "oats": 40_000}
    write(CUBE)
    with rasterio.open(write(np.array([*codes.values()], np.uint16)[COVERS], "truth.tif"), "r+") as file:
        file.update_tags(1, flag_values="7 300 40000", flag_meanings=" ".join(codes))
    assert run("--truth", "truth.tif")["classes"] == codes
    assert np.array_equal(read_raster("out/classes.tif"), read_raster("truth.tif"))
    assert run("--truth", "out/classes.tif", out="again")["classes"] == codes, "the map carries the names"


def test_a_class_absent_from_the_map_still_gets_an_area():
    write(CUBE)
    points = dots(["oats", "rye", "hay"])
    points[::20] = [(row, column, "flax") for row, column, _ in points[::20]]
    write_points("dots.csv", points)
    summary = run("--truth", "dots.csv", "--rule", "vote")
    assert summary["classes"]["flax"] not in read_raster("out/classes.tif")
    flax = summary["assessment"]["areas"]["flax"]["share"]
    assert flax["by_count"] == 0
    assert flax["stratified"] == pytest.approx(4 / 80, abs=0.02)


def test_running_a_then_b_then_a_gives_the_same_a():
    write(CUBE)
    write(CODES, "truth.tif")
    write(fields(30, 70, noise=9, seed=5)[0][:3], "other.tif")
    run("--truth", "truth.tif")
    Path("out").rename("first")
    run("--method", "isodata", "--seed", "3", scene="other.tif", out="between")
    run("--truth", "truth.tif")
    assert contents(Path("out")) == contents(Path("first"))
