import dataclasses
import os
import shutil

import numpy as np
import pytest
import rasterio

from classy_core.scene.reading import read_scene
from classy_core.truth.ground_truth import SampleDesign
from classy_core.truth.reading import truth_from_labels
from classy_core.workspace.loading import load_workspace
from classy_core.workspace.relinking import SceneNotFound
from classy_core.workspace.saving import save_workspace
from tests.made_scenes import PLACE, fields, write_raster


@pytest.fixture
def saved(work_on, scene, project):
    (project / "data" / "truth.csv").write_text("row,column,class")
    save_workspace(
        project / "work.classy", work_on(scene, files={"truth": str(project / "data" / "truth.csv")})
    )
    scene.close()
    return project / "work.classy"


def paths_in(workspace):
    return workspace.prepared.scene.source.paths


def test_a_copied_project_uses_its_own_mask(work_on, scene, project, tmp_path):
    mask = write_raster(project / "masks" / "land.tif", np.tri(24, 36, dtype=np.uint8)[None])
    masked = read_scene(scene.source.paths, mask=mask, invert_mask=True)
    save_workspace(project / "work.classy", work_on(masked))
    copy = shutil.copytree(project, tmp_path / "stick")
    workspace = load_workspace(copy / "work.classy")
    assert workspace.prepared.scene.source.mask == str(copy / "masks" / "land.tif") and not workspace.warnings
    np.testing.assert_array_equal(workspace.prepared.scene.read(), masked.read())


def test_the_strata_of_a_validation_sample_are_relinked_and_never_on_a_server(work_on, scene, project):
    (project / "strata.csv").write_text("stratum,size")
    pixels = np.arange(4)
    design = SampleDesign("stratified", pixels, pixels % 2, np.full(2, 0.5), "//server/maps/strata.csv")
    validation = dataclasses.replace(truth_from_labels(fields(24, 36)[1] + 1, scene), design=design)
    save_workspace(project / "work.classy", work_on(scene, validation=validation))
    found = load_workspace(project / "work.classy").validation.design.strata_file
    assert found == str(project / "strata.csv")


def test_a_copied_project_uses_its_own_files(saved, project, tmp_path):
    copy = shutil.copytree(project, tmp_path / "stick")
    workspace = load_workspace(copy / saved.name)
    assert paths_in(workspace) == (str(copy / "data" / "scene.tif"),)
    assert workspace.files == {"truth": str(copy / "data" / "truth.csv")}
    assert (workspace.notes, workspace.warnings) == ((), ())


def test_a_workspace_that_moved_alone_finds_the_scene_at_its_old_path(saved, project, tmp_path):
    assert paths_in(load_workspace(saved.rename(tmp_path / "w.classy"))) == (
        str(project / "data" / "scene.tif"),
    )


@pytest.mark.parametrize(
    "new_path", ["scene.tif", "old/2019/scene.tif", "../images/scene.tif", "data/renamed.tif"]
)
def test_a_scene_is_found_nearby_and_not_mistaken_for_its_namesake(new_path, saved, project):
    target = (project / new_path).resolve()
    os.renames(project / "data" / "scene.tif", target)
    write_raster(project / "a" / "scene.tif", fields(24, 36, seed=1)[0])
    workspace = load_workspace(saved)
    assert paths_in(workspace) == (str(target),)
    assert str(target) in workspace.notes[0]
    assert not workspace.warnings


def test_a_scene_far_away_must_be_pointed_out(saved, project, tmp_path):
    far = (project / "data").rename(tmp_path / "far")
    with pytest.raises(SceneNotFound, match=r"scene\.tif is not there"):
        load_workspace(saved)
    for how in ({"scene_at": far}, {"scene_at": far / "scene.tif"}, {"folders": [far]}):
        workspace = load_workspace(saved, **how)
        assert paths_in(workspace) == (str(far / "scene.tif"),)
        assert workspace.files["truth"] == str(far / "truth.csv")


def test_one_band_file_points_out_the_others(work_on, project, tmp_path):
    files = [write_raster(project / "bands" / f"b{i}.tif", band) for i, band in enumerate(fields(24, 36)[0])]
    with read_scene(files) as scene:
        save_workspace(project / "work.classy", work_on(scene))
    far = (project / "bands").rename(tmp_path / "far")
    assert paths_in(load_workspace(project / "work.classy", far / "b2.tif")) == tuple(
        str(far / f.name) for f in files
    )


def test_a_scene_of_another_size_is_refused(saved, project):
    write_raster(project / "data" / "scene.tif", fields(24, 30)[0])
    with pytest.raises(SceneNotFound, match=r"has 30 × 24 pixels .* done on 36 × 24 pixels"):
        load_workspace(saved)


def test_one_changed_pixel_is_noticed_although_size_and_date_are_the_same(saved, project):
    path, cube = project / "data" / "scene.tif", fields(24, 36)[0]
    status = path.stat()
    cube[2, 0, 0] += 1
    os.utime(write_raster(path, cube), ns=(status.st_atime_ns, status.st_mtime_ns))
    workspace = load_workspace(saved)
    assert "scene.tif has changed" in workspace.warnings[0]
    assert "some of the pixels" in workspace.warnings[0]
    assert workspace.prepared.sample.pixels[0, 2] == fields(24, 36)[0][2, 0, 0]
    save_workspace(saved, workspace)
    again = load_workspace(saved)
    assert (again.warnings, again.outdated) == ((), {again.prepared})


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"transform": rasterio.Affine(*PLACE[:5], 0)}, "other coordinates"),
        ({"compress": "lzw"}, "rewritten"),
    ],
)
def test_other_changes_are_named(profile, words, saved, project):
    write_raster(project / "data" / "scene.tif", fields(24, 36)[0], **profile)
    assert words in load_workspace(saved).warnings[0]


def test_a_change_between_sampling_and_saving_is_noticed(work_on, scene, project):
    before = work_on(scene)
    scene.close()
    write_raster(project / "data" / "scene.tif", fields(24, 36)[0] + np.float32(5))
    save_workspace(project / "work.classy", before)
    assert "100% of the pixels" in load_workspace(project / "work.classy").warnings[0]


def test_a_new_date_or_statistics_from_a_gis_are_no_change(saved, project):
    os.utime(project / "data" / "scene.tif", (1e9, 1e9))
    (project / "data" / "scene.tif.aux.xml").write_text("<PAMDataset></PAMDataset>")
    assert load_workspace(saved).warnings == ()


def test_work_is_saved_while_its_scene_is_away(work_on, scene, project):
    before = work_on(scene)
    scene.close()
    away = (project / "data").rename(project / ".away")
    save_workspace(project / "work.classy", before)
    away.rename(project / "data")
    assert load_workspace(project / "work.classy").warnings == ()


@pytest.mark.parametrize("bands", [None, [2, 3]])
def test_a_raster_added_to_the_scenes_folder_is_not_taken_for_a_band(bands, work_on, project):
    cube = fields(24, 36)[0]
    for name, band in zip(("green", "red", "swir"), cube, strict=False):
        write_raster(project / "bands" / f"{name}.tif", band)
    with read_scene(project / "bands", bands=bands) as scene:
        save_workspace(project / "work.classy", work_on(scene))
        before = scene.read()
    for name in ("ndvi", "evi"):
        write_raster(project / "bands" / f"{name}.tif", cube[3])
        workspace = load_workspace(project / "work.classy")
        assert np.array_equal(workspace.prepared.scene.read(), before)
        assert (workspace.warnings, workspace.outdated) == ((), set())
        save_workspace(project / "work.classy", workspace)
