"""The group map and the class maps that follow from it, through the commands and the public functions."""

import dataclasses
import json
import threading
import time

import numpy as np
import pytest

import classy_core as classy
from classy_core.assess.accuracy import cross_validated_accuracy
from classy_core.cli import main
from classy_core.errors import InputError
from classy_core.export.results import Products, write_results
from classy_core.grouping.mapper import SpatialFilter
from classy_core.grouping.sieve import patch_sizes
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.pipeline.classify import classify, reading_ahead
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.pipeline.result import Result
from classy_core.scene.scene import ArrayScene
from classy_core.truth.reading import truth_from_labels
from tests.made_scenes import MEANS, ChoppedScene, fields, placed, read_raster, write_raster

NAMES = {1: "wheat", 2: "fallow", 3: "water"}


@pytest.fixture(scope="module")
def noisy():
    """Covers that overlap, so that the clusters are speckled."""
    cube, covers = fields(72, 84, noise=24)
    cube[:, 30:34, 40:47] = np.nan
    prepared = prepare(placed(cube), RunConfig.create())
    return prepared, fit(prepared, RunConfig.create()), covers


def layer(folder, name):
    return read_raster(folder / f"{name}.tif")


def purity(labels, covers):
    return (
        sum(np.bincount(covers[labels == code]).max() for code in np.unique(labels[labels > 0]))
        / (labels > 0).sum()
    )


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_every_method_ends_with_groups(method, tmp_path):
    cube, covers = fields()
    scene = placed(cube)
    truth = truth_from_labels(covers + 1, scene) if get_method(method).needs_labels else None
    summary = classy.cluster_scene(scene, method=method, truth=truth).write(tmp_path)
    assert summary["n_groups"] == layer(tmp_path, "groups").max() >= 3
    assert purity(layer(tmp_path, "groups"), covers) > 0.99


def test_the_command_leads_with_the_groups_and_only_notes_the_maximum(tmp_path, capsys):
    words = [
        "run",
        "--sample",
        "indian-pines",
        "--no-truth",
        "--sample-size",
        "3000",
        "--set",
        "max_clusters=6",
    ]
    assert main([*words, "--out", str(tmp_path / "a")]) == 0
    out, err = capsys.readouterr()
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert f"{summary['n_groups']} groups made of 6 clusters" in out
    assert "Warning" not in err and "maximum of 6" in err and not summary["warnings"]
    assert main([*words, "--groups", "none", "--out", str(tmp_path / "b")]) == 0
    assert "Warning" in capsys.readouterr().err and not (tmp_path / "b" / "groups.tif").exists()
    assert np.array_equal(layer(tmp_path / "a", "clusters"), layer(tmp_path / "b", "clusters"))


def test_probabilities_describe_the_clusters_unless_groups_were_asked_for(tmp_path):
    scene = placed(fields(noise=24)[0])
    for name, groups in {"default": None, "none": "none", "two": 2}.items():
        result = classy.cluster_scene(scene, groups=groups)
        result.model.save(tmp_path / "model.json")
        again = classy.apply_model(classy.load_model(tmp_path / "model.json"), scene)
        again.write(tmp_path / name, confidence=True, probabilities=True)
    for name in ("confidence", "probabilities"):
        assert np.array_equal(layer(tmp_path / "default", name), layer(tmp_path / "none", name))
    probabilities, groups = (layer(tmp_path / "two", name) for name in ("probabilities", "groups"))
    own = np.take_along_axis(probabilities, groups[None] - 1, axis=0)[0]
    assert len(probabilities) == 2 and np.array_equal(layer(tmp_path / "two", "confidence"), own)


@pytest.mark.parametrize(
    "spatial", [SpatialFilter(), SpatialFilter(2.0, 7), SpatialFilter(0.0, 2.0, "hectares")]
)
@pytest.mark.parametrize("smoothing", [None, "preserve"])
def test_blocks_and_a_saved_model_give_the_same_maps(noisy, spatial, smoothing, tmp_path):
    prepared, run, covers = noisy
    truth = truth_from_labels(
        (covers + 1) * (np.arange(covers.size).reshape(covers.shape) % 37 == 0), prepared.scene
    )
    config = MapConfig(groups="auto", spatial_filter=spatial, rule="soft", smoothing=smoothing)
    result = classify(prepared, run, config, truth)
    write_results(result, tmp_path / "whole")
    model = classy.load_model(tmp_path / "whole")
    write_results(Result(model, ChoppedScene(prepared.scene, 19, 31)), tmp_path / "blocks")
    for name in ("clusters", "groups", "classes", "confidence"):
        np.testing.assert_allclose(
            layer(tmp_path / "whole", name), layer(tmp_path / "blocks", name), atol=1e-3
        )
    classes = layer(tmp_path / "whole", "classes").astype(int) - 1
    assert np.array_equal(result.mapper.classify(prepared.feature_scene.read())[0], classes)
    for labels in (classes, layer(tmp_path / "whole", "groups").astype(int) - 1):
        assert patch_sizes(labels)[labels >= 0].min() >= spatial.min_pixels(prepared.scene.grid)
        assert (labels[30:34, 40:47] == -1).all() and purity(labels + 1, covers) > 0.97


def test_naming_the_groups_gives_their_map_and_a_real_confidence(noisy, tmp_path):
    prepared, run, covers = noisy
    config, truth = MapConfig(groups=3), truth_from_labels(covers + 1, prepared.scene, NAMES)
    grouping = classify(prepared, run, config).model.grouping
    codes = (2, 2, 1)
    manual = {i: code for code, group in zip(codes, grouping.groups, strict=True) for i in group.clusters}
    config = dataclasses.replace(config, manual_labels=manual)
    result = classify(prepared, run, config, truth.subset([]))
    write_results(result, tmp_path, Products(probabilities=True))
    classes, confidence = layer(tmp_path, "classes"), layer(tmp_path, "confidence")
    assert np.array_equal(classes, np.array([0, *codes])[layer(tmp_path, "groups")])
    valid = classes > 0
    memberships = result.model.predict_proba(prepared.scene.pixels())
    in_class = np.array([manual[i] for i in run.latest.snapshot.ids]) == classes[valid][:, None]
    np.testing.assert_allclose(confidence[valid], (memberships * in_class).sum(axis=1), atol=1e-3)
    assert confidence[valid].min() < 0.5

    scored = classify(prepared, run, config, truth)
    assert np.array_equal(scored.mapper.classify(prepared.feature_scene.read())[0] + 1, classes)
    assert cross_validated_accuracy(scored.labelling).overall == pytest.approx(
        (classes == covers + 1)[valid].mean()
    )


def test_a_class_map_from_ground_truth_can_keep_a_road_that_the_blur_erases(tmp_path):
    cube, covers = fields(72, 84, noise=14)
    road = np.zeros(covers.shape, bool)
    road[41], road[:, 29] = True, True
    cube[:, road] += (np.array([170, 170, 160, 20]) - MEANS[covers[road]]).T
    scene, codes = placed(cube), np.where(road, 4, covers + 1)
    truth = classy.read_truth(codes * (np.random.default_rng(0).random(codes.shape) < 0.05), scene)
    kept = {}
    for smoothing in (2.0, "preserve"):
        classy.cluster_scene(scene, truth=truth, smoothing=smoothing).write(tmp_path, overwrite=True)
        kept[smoothing] = (layer(tmp_path, "classes")[road] == 4).mean()
    assert kept[2.0] < 0.2 and kept["preserve"] > 0.9
    assert (layer(tmp_path, "classes") == codes).mean() > 0.99


def test_a_filter_that_cannot_apply_is_refused_before_the_work(tmp_path, capsys):
    cube = fields()[0]
    write_raster(tmp_path / "scene.tif", cube)
    np.savetxt(tmp_path / "table.csv", cube.reshape(4, -1).T, delimiter=",")
    for name, unit, cause in [("scene.tif", "9 acres", "0.5ha"), ("table.csv", "9", "no neighbours")]:
        assert (
            main(["run", str(tmp_path / name), "--min-mapping-unit", unit, "--out", str(tmp_path / "out")])
            == 2
        )
        assert cause in capsys.readouterr().err
    with pytest.raises(classy.ClassyError, match="in pixels"):
        classy.cluster_scene(ArrayScene("plain", cube), min_mapping_unit="1ha", progress=lambda *_: 1 / 0)


def test_neighbours_that_cannot_be_read_ahead_are_reported_by_classify(monkeypatch):
    prepared, config = prepare(placed(fields()[0]), RunConfig.create()), MapConfig(groups="default")

    def fail(*_):
        raise InputError("The file is damaged.")

    monkeypatch.setattr(prepared.feature_scene, "read_at", fail)
    with reading_ahead(prepared, config):
        run = fit(prepared, RunConfig.create("k-means"))
    with pytest.raises(InputError, match="damaged"):
        classify(prepared, run, config)


def test_an_interrupted_fit_stops_the_reading_ahead(monkeypatch):
    prepared = prepare(placed(fields()[0]), RunConfig.create())

    def endless(_, progress):
        while True:
            progress(0, "Reading pixels")
            time.sleep(0.001)

    monkeypatch.setattr(prepared.feature_scene, "read_at", endless)
    with pytest.raises(KeyboardInterrupt), reading_ahead(prepared, MapConfig(groups="default")):
        raise KeyboardInterrupt
    assert not any("ahead" in thread.name for thread in threading.enumerate())
