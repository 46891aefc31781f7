import threading

import numpy as np
import pytest

from classy_core.methods.registry import get_method
from classy_core.pipeline import prepare
from classy_core.scene.cache import KEPT_CHUNKS
from classy_core.scene.source import Source
from classy_core.truth.editing import add_class
from classy_gui.state import loader, playback
from tests.made_scenes import fields, write_raster


@pytest.mark.parametrize("renames", [False, True])
def test_a_slow_scene_shows_a_preview_until_its_sample_is_drawn(
    qtbot, monkeypatch, tmp_path, empty_state, settle, renames
):
    state, decoded, sample_pixels = empty_state, threading.Event(), prepare.sample_pixels
    monkeypatch.setattr(prepare, "is_slow_to_sample", lambda scene: True)
    monkeypatch.setattr(prepare, "sample_pixels", lambda *given: decoded.wait(60) and sample_pixels(*given))
    state.loader.open(Source((str(write_raster(tmp_path / "a.tif", fields()[0])),)))
    try:
        qtbot.waitUntil(lambda: bool(state.view_state.value))
        assert "Preview" in state.runs.current.name and KEPT_CHUNKS.is_started
        if renames:
            state.rename(state.view_state.value.snapshot.ids[0], "Mine")
    finally:
        decoded.set()
    qtbot.waitUntil(lambda: not state.run_controller.busy)
    state.playback.jump_to_end()
    settle()
    names = [entry.name for entry in state.runs.entries]
    assert names == (["Run 1: Preview from overviews", "Run 2: CLASSY"] if renames else ["Run 1: CLASSY"])
    assert not state.document.value.outdated and not KEPT_CHUNKS.is_started
    assert len(state.view_state.value.snapshot.clusters) == 3


def test_a_full_scene_plays_from_its_first_split(qtbot, monkeypatch, tmp_path, empty_state):
    monkeypatch.setattr(playback, "FULL_SCENE", 1000)
    monkeypatch.setattr(playback, "display_seconds", lambda snapshot: 1e9)
    empty_state.loader.open(Source((str(write_raster(tmp_path / "a.tif", fields()[0])),)))
    view_state = empty_state.view_state
    qtbot.waitUntil(lambda: bool(view_state.value) and len(view_state.value.snapshot.clusters) > 1)
    assert len(empty_state.runs.current.history[view_state.value.snapshot.step - 1].snapshot.clusters) == 1


def test_a_tables_labels_become_the_ground_truth_that_isocls_seeds_on(qtbot, tmp_path, empty_state, settle):
    state, (cube, covers) = empty_state, fields(12, 36)
    names = np.where(np.arange(covers.size) % 4, "", np.array(["oats", "rye", "hay"])[covers.ravel()])
    rows = [f"{a},{b},{name}" for a, b, name in zip(*cube[2:].reshape(2, -1), names, strict=True)]
    (tmp_path / "rows.csv").write_text("\n".join(["nir,swir,class", *rows]))
    state.loader.open(Source((str(tmp_path / "rows.csv"),)))
    qtbot.waitUntil(lambda: state.truth.value is not None)
    assert sorted(state.truth.value.class_names) == ["hay", "oats", "rye"]
    state.run_controller.start_method(get_method("isocls"))
    settle()
    seeds, labelled = state.view_state.value.classifier.centres, cube[2:].reshape(2, -1).T[::4]
    assert np.isclose(seeds[:, None], labelled).all(axis=2).any(axis=1).all()


@pytest.mark.parametrize("with_file", [False, True])
def test_a_class_made_while_the_truth_is_being_read_is_not_lost(
    qtbot, monkeypatch, tmp_path, empty_state, with_file
):
    state, labelled, truth_of = empty_state, threading.Event(), loader._truth_of
    monkeypatch.setattr(loader, "_truth_of", lambda *given: labelled.wait(60) and truth_of(*given))
    cube, covers = fields()
    file = write_raster(tmp_path / "truth.tif", covers.astype(np.uint8) + 1) if with_file else None
    state.loader.open(Source((str(write_raster(tmp_path / "a.tif", cube)),)), file)
    try:
        qtbot.waitUntil(lambda: bool(state.view_state.value))
        state.labels.edit("Add class", lambda truth: add_class(truth, "mine"))
    finally:
        labelled.set()
    qtbot.waitUntil(lambda: not state.tasks.busy("truth"))
    if with_file:
        assert len(state.truth.value.classes) == 3
        state.undo.undo()
    assert [entry.name for entry in state.truth.value.classes] == ["mine"]
