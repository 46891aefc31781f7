"""What a release stored must give the maps that it gave. These files are never written again."""

from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from classy_core.cli import group
from tests.made_scenes import RELEASE, assert_released_maps, fields, write_raster

SECOND = RELEASE.with_name("release-1.1")
LANDSAT = "LC08_L1TP_190028_20200711_20200912_02_T1"


def classy(*arguments):
    result = CliRunner().invoke(group, [*map(str, arguments), "--quiet"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def landsat_level_1(parent: Path) -> Path:
    """Three covers under enough noise that a small change of units moves pixels between clusters."""
    cube = np.concatenate([fields(noise=14, seed=1)[0], fields(noise=14, seed=2)[0][1:]])
    folder, scaling = parent / LANDSAT, []
    for number, band in enumerate(cube, 1):
        write_raster(folder / f"{LANDSAT}_B{number}.TIF", np.rint(12_000 + 70 * band).astype(np.uint16))
        scaling += [f"REFLECTANCE_MULT_BAND_{number} = 2.0E-05", f"REFLECTANCE_ADD_BAND_{number} = -0.1"]
    attributes = ['SPACECRAFT_ID = "LANDSAT_8"', 'SENSOR_ID = "OLI_TIRS"', "SUN_ELEVATION = 52.5"]
    lines = ["GROUP = LANDSAT_METADATA_FILE"]
    for name, entries in {"IMAGE_ATTRIBUTES": attributes, "LEVEL1_RADIOMETRIC_RESCALING": scaling}.items():
        lines += [f"GROUP = {name}", *entries, f"END_GROUP = {name}"]
    (folder / f"{LANDSAT}_MTL.txt").write_text(
        "\n".join([*lines, "END_GROUP = LANDSAT_METADATA_FILE", "END"])
    )
    return folder


@pytest.mark.parametrize("name", ["model-groups", "model-classes"])
def test_a_model_gives_its_maps(name, tmp_path):
    classy("apply", RELEASE / f"{name}.json", "--sample", "indian-pines", "--confidence", "--out", tmp_path)
    assert_released_maps(name, tmp_path)


def test_a_landsat_model_gives_its_map(tmp_path):
    classy("apply", RELEASE / "model-landsat.json", landsat_level_1(tmp_path), "--out", tmp_path / "out")
    assert_released_maps("model-landsat", tmp_path / "out")


@pytest.mark.parametrize("name", ["recipe-manual", "recipe-ceiling", "recipe-1978", "recipe-hill-sliding"])
def test_a_recipe_gives_its_maps(name, tmp_path):
    output = classy("run", "--recipe", RELEASE / f"{name}.json", "--out", tmp_path)
    assert "The replay did not end" not in output
    assert_released_maps(name, tmp_path)


@pytest.mark.parametrize("name", ["model", "model-balanced"])
def test_a_version_2_model_gives_its_maps(name, tmp_path):
    classy("apply", SECOND / f"{name}.json", "--sample", "indian-pines", "--out", tmp_path)
    assert_released_maps(name, tmp_path, SECOND)


def test_a_version_2_recipe_gives_its_maps(tmp_path):
    classy("run", "--recipe", SECOND / "recipe.json", "--out", tmp_path)
    assert_released_maps("recipe", tmp_path, SECOND)
