"""No output replaces an input, and no map is made of another file than the one that was fitted."""

import errno
import html
import os
import shutil

import numpy as np
import pytest

import classy_core as classy
from classy_core.cli import main
from classy_core.errors import InputError
from classy_core.models.model import Model
from classy_core.scene import fingerprints
from tests.made_scenes import contents, fields, write_raster

QUICK = {"method": "k-means", "settings": {"n_clusters": 3}}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A scene and its ground truth, beside a result with classes and polygons."""
    folder, (cube, covers) = tmp_path_factory.mktemp("earlier"), fields(24, 36)
    with classy.read_scene(write_raster(folder / "scene.tif", cube)) as scene:
        truth = classy.read_truth(write_raster(folder / "truth.tif", (covers + 1).astype(np.uint8)), scene)
        result = classy.cluster_scene(scene, truth=truth, rule="vote", smoothing=0, **QUICK)
        result.write(folder / "out", polygons=True)
    (folder / "truth.vrt").write_text(
        '<VRTDataset rasterXSize="36" rasterYSize="24"><VRTRasterBand dataType="Byte" band="1"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">out/classes.tif</SourceFilename></SimpleSource></VRTRasterBand>'
        "</VRTDataset>"
    )
    return folder


@pytest.fixture
def here(earlier, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(earlier, tmp_path / "work"))
    return tmp_path / "work"


@pytest.mark.parametrize("role", ["truth", "truth in a VRT", "validation", "area"])
def test_python_never_replaces_an_input(here, role):
    before = contents(here)
    scene = classy.read_scene("scene.tif", area="out/polygons.gpkg" if role == "area" else None)
    truth = {"truth": "out/classes.tif", "truth in a VRT": "truth.vrt"}.get(role, "truth.tif")
    options = {"truth": classy.read_truth(truth, scene), "rule": "vote", "smoothing": 0}
    if role == "validation":
        options["truth"] = options["truth"].subset(slice(0, None, 2))
        options["validation"] = classy.read_truth("out/classes.tif", scene)
    with pytest.raises(InputError, match="is one of the inputs"):
        classy.cluster_scene(scene, **options, **QUICK).write("out", overwrite=True)
    assert contents(here) == before


@pytest.mark.parametrize(
    "words",
    [
        "run scene.tif --area out/polygons.gpkg --polygons",
        "run scene.tif --truth out/polygons.gpkg",
        "apply out scene.tif --area out/polygons.gpkg",
        "compare k-means isodata scene.tif --area out/polygons.gpkg",
        "sweep scene.tif --vary detail --area out/polygons.gpkg",
    ],
)
def test_no_command_replaces_an_input(here, capsys, words):
    before = contents(here)
    assert main([*words.split(), "--out", "out", "--overwrite", "-q"]) == 2
    assert "is one of the inputs" in capsys.readouterr().err
    assert contents(here) == before


@pytest.mark.parametrize("model", ["out", "out/model.json"])
def test_a_result_replaces_the_one_that_it_started_from_only_once_it_is_whole(here, monkeypatch, model):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before, command = contents(here), f"run scene.tif --start-from {model} --out out --overwrite -q".split()
    with monkeypatch.context() as patch:
        patch.setattr(Model, "save", full_disk)
        assert main(command) == 2 and contents(here) == before
    assert main(command) == 0 and classy.load_model("out").method.name == "classy"
    again = classy.cluster_scene(classy.read_scene("scene.tif"), start_from=classy.load_model("out"), **QUICK)
    assert again.write("out", overwrite=True)["n_clusters"] == 3


@pytest.mark.parametrize("when", ["clusters", "before writing", "Writing the maps"])
def test_a_scene_that_is_replaced_is_refused_although_size_and_date_are_the_same(here, when):
    def replace(fraction, message):
        if when in message:
            write_raster(here / "other.tif", fields(24, 36, seed=1)[0]).replace(here / "scene.tif")
            os.utime(here / "scene.tif", ns=(date, date))

    date = (here / "scene.tif").stat().st_mtime_ns
    with pytest.raises(InputError, match=r"scene\.tif has changed since it was opened"):
        result = classy.cluster_scene(classy.read_scene("scene.tif"), progress=replace, **QUICK)
        replace(0, "before writing")
        result.write("new", progress=replace)
    assert not (here / "new").exists()


def test_a_new_date_is_a_change_only_for_a_file_too_large_to_compare(here, monkeypatch):
    small = classy.cluster_scene(classy.read_scene("scene.tif"), **QUICK)
    monkeypatch.setattr(fingerprints, "_CHUNK_BYTES", 100)
    large = classy.cluster_scene(classy.read_scene("scene.tif"), **QUICK)
    (here / "scene.tif.aux.xml").write_text("<PAMDataset></PAMDataset>")
    large.write("large")
    os.utime(here / "scene.tif", (1e9, 1e9))
    with pytest.raises(InputError, match="has changed"):
        large.write("large", overwrite=True)
    monkeypatch.setattr(fingerprints, "_CHUNK_BYTES", 1 << 20)
    assert small.write("small")["n_clusters"] == 3


def test_the_reports_command_is_quoted_for_the_users_shell(here, monkeypatch):
    monkeypatch.setattr("classy_core.replay.command_line.detect_shell", lambda: "cmd")
    assert main(["apply", "out", "scene.tif", "-q", "--out", "my result"]) == 0
    assert '--out "my result"' in html.unescape((here / "my result" / "report.html").read_text("utf-8"))
