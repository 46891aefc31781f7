import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFileDialog

from classy_core import load_model
from classy_core.cli import main
from classy_core.grouping.mapper import SpatialFilter
from classy_core.pipeline.classify import cluster_styles
from classy_core.scene.reading import read_scene
from classy_core.styles import Style
from tests.gui.labelling.test_results import open_dialog
from tests.made_scenes import read_raster, write_raster

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def window(make_window, run_to_end, settle, tmp_path):
    """Three fields, each a random mix of two spectra, in six clusters. Pixels are 30 m."""
    random = np.random.default_rng(0)
    kinds = 2 * (np.arange(60) // 20) + random.integers(2, size=(40, 60))
    spectra = np.array([[10, 60], [14, 72], [40, 20], [52, 24], [80, 80], [90, 70]], np.float32)
    cube = (spectra[kinds] + random.normal(0, 2.5, (40, 60, 2))).transpose(2, 0, 1).astype(np.float32)
    scene = read_scene(write_raster(tmp_path / "mixed.tif", cube))
    window = make_window()
    window.state.loader.replace([run_to_end(scene)])
    settle()
    return window


def members(window):
    return sorted(sorted(group.clusters) for group in window.state.view_state.value.grouping.groups)


def group_map(window):
    view_state = window.state.view_state.value
    scene = view_state.document.feature_scene
    return view_state.group_mapper.classify(scene.read(next(iter(scene.blocks()))))[1]


def test_a_finished_run_leads_with_its_groups_and_an_earlier_step_shows_clusters(window, settle):
    assert list(map(len, members(window))) == [2, 2, 2]
    assert window.toolbar.guide.text().startswith("Found 3 groups, made of 6 clusters")
    assert "3 groups" in window.panel("timeline").log_line.text()
    table = window.show_panel("clusters")
    settle()
    assert table.model.rowCount() == 3
    table.level.setCurrentIndex(1)
    settle()
    assert table.model.rowCount() == 6
    window.state.playback.step_back()
    settle()
    assert window.state.view_state.value.grouping is None


def test_the_slider_needs_no_worker_and_undoes_as_one(window, qtbot):
    state, bar = window.state, window.group_bar
    for count in (4, 5):
        qtbot.keyClick(bar.slider, Qt.Key.Key_Right)
        assert len(members(window)) == count and bar.grouped.text() == f"{count} groups"
    state.undo.undo()
    assert len(members(window)) == 3 and not state.undo.canUndo()
    qtbot.mouseClick(bar.grouped, LEFT, pos=bar.grouped.rect().center())
    assert len(state.view_state.value.legend().entries) == 6 and state.view_state.value.grouping is None


def test_groups_are_split_joined_and_rearranged_undoably(window):
    state, before = window.state, members(window)
    (a, b), (c, d), last = before
    state.selection.select([a, b])
    window.menus["split_group"].trigger()
    assert members(window) == sorted([[a], [b], [c, d], last])
    state.selection.select([b, c])
    window.menus["join_groups"].trigger()
    assert members(window) == sorted([[a], sorted([b, c, d]), last])
    state.selection.select([d])
    menu = window.menus.menu("Clusters/&Move to group")
    menu.aboutToShow.emit()
    menu.actions()[state.view_state.value.grouping.index_of(a)].trigger()
    assert members(window) == sorted([sorted([a, d]), sorted([b, c]), last])
    assert state.undo.count() == 3
    state.undo.setIndex(0)
    assert members(window) == before


def test_the_palette_switch_recolours_groups_and_keeps_their_names(window, qtbot):
    state = window.state
    state.groups.rename(0, "Orchard")
    spectral = state.view_state.value
    assert (
        spectral.styles[spectral.snapshot.ids[0]].colour == spectral.grouping.shades[spectral.snapshot.ids[0]]
    )
    qtbot.mouseClick(window.group_bar.distinct, LEFT)
    distinct = state.view_state.value
    assert (
        distinct.grouping.names[0] == "1 Orchard" and distinct.grouping.colours != spectral.grouping.colours
    )
    assert distinct.styles == distinct.checkpoint.styles


def test_the_controls_set_the_smoothing_and_the_minimum_mapping_unit(window, qtbot):
    state, options = window.state, window.group_bar.options
    state.groups.set_count(6)
    qtbot.mouseClick(window.group_bar.smoothing, LEFT)

    def edges():
        return np.count_nonzero(np.diff(group_map(window)))

    options.strength.setValue(0)
    speckled = edges()
    options.min_area.setValue(10)
    assert edges() < 0.7 * speckled
    options.unit.setCurrentIndex(1)
    options.unit.activated.emit(1)
    spatial = state.view_state.value.map_config.spatial_filter
    assert (
        options.min_area.value() == pytest.approx(0.9)
        and state.view_state.value.group_mapper.min_pixels == 10
    )
    state.groups.set_spatial_filter(SpatialFilter(1.0, 1e9))
    assert window.messages.box and state.view_state.value.map_config.spatial_filter == spatial
    options.close()


def test_an_export_a_recipe_and_a_workspace_give_the_groups_on_display(
    window, make_window, settle, tmp_path, monkeypatch
):
    state = window.state
    state.groups.split(0)
    state.groups.rename(1, "Shade")
    state.groups.set_spatial_filter(SpatialFilter(2.0, 0.5, "hectares"))
    grouping, expected = state.view_state.value.grouping, group_map(window) + 1
    open_dialog(window, "export_results", tmp_path / "out").go.click()
    settle()
    model, view_state = load_model(tmp_path / "out"), state.view_state.value
    assert model.grouping == grouping and all(
        model.styles[i] == view_state.styles[i] for i in model.snapshot.ids
    )
    assert main(["run", "--recipe", str(tmp_path / "out/recipe.json"), "--out", str(tmp_path / "again")]) == 0
    for folder in ("out", "again"):
        assert np.array_equal(read_raster(tmp_path / folder / "groups.tif").squeeze(), expected)
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "work.classy"), ""))
    window.menus["save"].trigger()
    settle()
    other = make_window()
    other.files.open_paths([tmp_path / "work.classy"])
    settle()
    assert other.state.view_state.value.grouping == grouping and np.array_equal(
        group_map(other) + 1, expected
    )


def test_the_table_lists_the_clusters_of_the_step_however_slow_its_statistics_are(window, qtbot, monkeypatch):
    state, table = window.state, window.show_panel("clusters")
    monkeypatch.setattr(state.tasks, "latest", lambda *_: None)
    for step in (0, state.runs.current.reached - 1):
        state.playback.go_to(step)
        qtbot.waitUntil(lambda: table.model.rowCount() == len(state.view_state.value.snapshot.ids))
    assert table.model.rowCount() > 1


def test_a_renamed_cluster_stays_a_shade_of_its_group(window):
    state = window.state
    renamed, recoloured = state.view_state.value.grouping.groups[0].clusters
    state.rename(renamed, "Oak")
    state.recolour(recoloured, "#102030")
    state.groups.recolour(0, "#ff0000")
    view_state = state.view_state.value
    exported = cluster_styles(view_state.checkpoint.styles, view_state.grouping, view_state.map_config)
    for styles in (view_state.styles, exported):
        assert styles[renamed] == Style("Oak", view_state.grouping.shades[renamed])
        assert styles[recoloured].colour == "#102030"
