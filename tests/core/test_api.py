import json

import numpy as np
import pytest
import rasterio

import classy_core as classy
from classy_core.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture(scope="module")
def segment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated") / "segment"
    assert main(["simulate", "--out", str(folder)]) == 0
    return folder


def test_a_script_gets_what_the_command_line_gets(segment, tmp_path):
    options = "--seed 4 --set max_clusters=4 --features pca --refine 1 --groups 2 --truth-sampling random -q"
    files = [segment / "scene.tif", "--truth", segment / "dots.csv", "--validation", segment / "truth.tif"]
    assert main(["run", *map(str, files), *options.split(), "--out", str(tmp_path / "command")]) == 0
    scene = classy.read_scene(segment / "scene.tif")
    result = classy.cluster_scene(
        scene,
        seed=4,
        settings={"max_clusters": 4},
        features="pca",
        refine=1,
        groups=2,
        truth=classy.read_truth(segment / "dots.csv", scene, sampling="random"),
        validation=classy.read_truth(segment / "truth.tif", scene),
    )
    summary = result.write(tmp_path / "script")
    assert summary == json.loads((tmp_path / "command/summary.json").read_text())
    assert result.assess() == summary["assessment"]
    classy.apply_model(classy.load_model(tmp_path / "command"), scene).write(tmp_path / "applied")
    maps = [
        rasterio.open(tmp_path / name / "classes.tif").read() for name in ("command", "script", "applied")
    ]
    assert all(np.array_equal(maps[0], other) for other in maps[1:])


def test_truth_from_an_array_with_groups():
    scene = classy.read_scene(sample="lacie-single")
    codes = np.zeros(scene.read().shape[1:], int)
    codes[0, :3] = 1, 2, 300
    truth = classy.read_truth(codes, scene, groups={"rest": "*", "big": [300]})
    assert truth.merged.class_names == ("rest", "big")
    assert truth.positions.tolist() == [[0, 0], [0, 1], [0, 2]]


def test_mistakes_are_named(segment):
    scene, pines = classy.read_scene(segment / "scene.tif"), classy.read_scene(sample="indian-pines")
    plain = classy.cluster_scene(scene, method="k-means", sample_size=500)
    for call, message in [
        (lambda: classy.cluster_scene(scene.pixels()), "read_scene"),
        (lambda: classy.cluster_scene(scene, truth="dots.csv"), "read_truth"),
        (lambda: classy.cluster_scene(scene, truth=classy.read_truth(None, pines)), "not on the grid"),
        (lambda: classy.cluster_scene(scene, rule="vote"), "Give truth"),
        (lambda: classy.cluster_scene(scene, seed=-1), "seed"),
        (lambda: classy.cluster_scene(scene, groups=0), "groups"),
        (lambda: classy.cluster_scene(scene, method="igscr"), "ground truth"),
        (lambda: classy.read_truth(None, scene), "no labels of its own"),
        (lambda: classy.read_truth(None, pines, groups={"a": ["rice"]}), "no class named 'rice'"),
        (lambda: classy.read_truth(None, pines, sampling="careful"), "sampling"),
        (lambda: classy.read_scene(sample="mars"), "indian-pines"),
        (lambda: classy.apply_model(plain.model, pines), "4 bands"),
        (plain.assess, "no classes"),
    ]:
        with pytest.raises(classy.ClassyError, match=message):
            call()


def test_arguments_of_the_wrong_type_are_our_errors():
    scene = classy.read_scene(sample="lacie-single")
    for call in (
        lambda: classy.read_scene(None),
        lambda: classy.read_scene(sample="lacie-single", nodata="none"),
        lambda: classy.read_truth(None, "scene.tif"),
        lambda: classy.read_truth(None, scene, groups=["wheat"]),
        lambda: classy.read_truth([[1], [1, 2]], scene),
        lambda: classy.cluster_scene(scene, method=classy.KMeans),
        lambda: classy.cluster_scene(scene, settings="detail=3"),
        lambda: classy.cluster_scene(scene, progress=True),
        lambda: classy.load_model(None),
    ):
        with pytest.raises(classy.ClassyError):
            call()


@pytest.mark.parametrize("options", [{}, {"bands": [1, 2]}])
def test_reading_a_scene_checks_its_arguments(options):
    scene = classy.read_scene(sample="lacie-single", **options)
    assert scene.read((1, 2, 3, 4)).shape[1:] == scene.read(shape=[3, 4]).shape[1:] == (3, 4)
    for window, shape in ((1, None), ("rows", None), ((0, 0, 2.5, 2), None), (None, 3), (None, (-1, 2))):
        with pytest.raises(classy.ClassyError, match=r"^(window|shape) must"):
            scene.read(window, shape)
    with pytest.raises(classy.ClassyError, match="pixels must"):
        scene.blocks("many")
