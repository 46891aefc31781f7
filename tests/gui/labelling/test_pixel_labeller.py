import csv

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFileDialog

from classy_core.assess.area import expected_margin
from classy_core.cli import main
from classy_core.display.layers import HIGHLIGHT_COLOUR
from classy_gui.extensions.labelling.export_dialog import ExportDialog
from classy_gui.extensions.labelling.pixel_labeller import SharesDialog
from classy_gui.extensions.labelling.sample_dialog import SampleDialog


@pytest.fixture
def press(qtbot, settle):
    """Keys go wherever the focus is, and may be taken as shortcuts, as a real keyboard's."""

    def press(*keys):
        for key in keys:
            qtbot.keyClick(QApplication.focusWidget(), key)
        settle()

    return press


def true_key(stepper, covers):
    return str(covers.flat[stepper.queue.item.pixels[0]] + 1)


@pytest.mark.parametrize("kind", ["random", "stratified"])
def test_a_sample_labelled_by_keyboard_gives_an_interval(kind, named, covers, qtbot, settle):
    named.menus[f"design.{kind}"].trigger()
    dialog = named.findChild(SampleDialog)
    dialog.points.setValue(36)
    dialog.accept()
    with qtbot.waitActive(named):
        named.activateWindow()
    settle()
    stepper, labels = named.panel("stepper"), named.state.labels
    assert named.state.map.layer.value == "image" and "36 pixels left" in named.toolbar.guide.text()
    for _ in range(36):
        qtbot.keyClick(QApplication.focusWidget(), true_key(stepper, covers))
    results = named.show_panel("results")
    settle()
    assert "All have a label" in stepper.caption.text() and named.state.map.layer.value == "groups"
    assert named.panel("map").canvas.zoomed_to_fit
    assert (labels.truth.labels == covers.flat[labels.truth.pixels]).all()
    assessment = labels.outcome.value.assessment
    assert assessment.probability_sample
    for cover, area in enumerate(assessment.areas):
        assert area.interval[0] <= (covers == cover).mean() <= area.interval[1]
    assert "±" in results.areas.text()


def test_the_dot_grid_shows_each_pixel_and_obeys_the_keys(named, press, settle, user):
    named.state.selection.select(named.state.view_state.value.snapshot.ids[:1])
    named.menus["design.grid"].trigger()
    settle()
    stepper, labels = named.panel("stepper"), named.state.labels
    dots = labels.truth.design.pixels
    assert user.count(stepper.chip, HIGHLIGHT_COLOUR, 40) > 10
    assert user.count(stepper.spectrum, named.state.theme.colours.text, 30) > 200
    press("1", Qt.Key.Key_Right, "f", Qt.Key.Key_Return)
    assert labels.truth.labels_of(dots[:4]).tolist() == [0, -1, 1, -1]
    assert not any(cluster.frozen for cluster in named.state.view_state.value.snapshot.clusters)
    press(Qt.Key.Key_Left)
    assert "Dot 3 of" in stepper.caption.text()
    assert "Labelled fallow" in stepper.caption.text()
    press(Qt.Key.Key_Backspace, "9")
    assert labels.truth.size == 1
    named.show_panel("tree")
    settle()
    assert "stepper" not in named.state.map.marks.value
    for _ in range(4):
        named.state.undo.undo()
    named.show_panel("stepper")
    settle()
    assert "There is no sample" in stepper.caption.text()


def test_label_next_visits_every_cover_and_never_repeats(named, covers, press, settle):
    named.menus["label_next"].trigger()
    settle()
    stepper, labels = named.panel("stepper"), named.state.labels
    assert "no label yet" in stepper.caption.text()
    for _ in range(3):
        press(true_key(stepper, covers))
    assert labels.truth.counts.tolist() == [1, 1, 1]
    press(Qt.Key.Key_Right)
    press(Qt.Key.Key_Right)
    assert len({int(stop.pixels[0]) for stop in stepper.queue.items}) == 6
    press("1", "1")
    assert labels.truth.size == 4


def test_patch_labels_with_shares_give_the_acreage(
    open_window, scene, covers, add_classes, press, settle, tmp_path
):
    window = open_window(scene, "hisse")
    add_classes(window, "wheat", "fallow", "grass")
    window.menus["label_patches"].trigger()
    settle()
    stepper, labels, results = window.panel("stepper"), window.state.labels, window.show_panel("results")
    assert len(stepper.queue.items) == 3 * len(window.state.view_state.value.snapshot.clusters)
    for _ in stepper.queue.items:
        press(true_key(stepper, covers))
    results.prorate.click()
    settle()

    def shares():
        return {name: share for name, share, *_ in labels.outcome.value.patch_table.rows}

    names, before = labels.truth.class_names, shares()
    snapshot = window.state.view_state.value.snapshot
    thirds = [100 * snapshot.cluster(stop.patch.cluster).share / 3 for stop in stepper.queue.items]
    expected = np.bincount([covers.flat[stop.pixels[0]] for stop in stepper.queue.items], thirds).tolist()
    assert [before[name] for name in names] == pytest.approx(expected, abs=0.01)
    assert "Acreage" in results.patch_areas.text()
    own = int(true_key(stepper, covers)) - 1
    other = (own + 1) % 3
    stepper.shares.click()
    dialog = stepper.findChild(SharesDialog)
    dialog.boxes[own + 1].setValue(25)
    dialog.boxes[other + 1].setValue(75)
    dialog.accept()
    settle()
    moved = 100 * snapshot.cluster(stepper.queue.item.patch.cluster).share * 0.75 / 3
    assert shares()[names[own]] == pytest.approx(before[names[own]] - moved, abs=0.02)
    window.menus["export_results"].trigger()
    export = window.findChild(ExportDialog)
    export.folder_name.setText(str(tmp_path / "out"))
    export.go.click()
    settle()
    rows = list(csv.DictReader((tmp_path / "out/acreage.csv").read_text().splitlines()))
    assert {row["Class"]: float(row["Share %"]) for row in rows} == shares()
    assert sum(float(row["Hectares"]) for row in rows) == pytest.approx(covers.size * 0.09, abs=0.05)
    assert "Acreage from the labelled patches" in (tmp_path / "out/report.html").read_text()
    window.state.undo.undo()
    settle()
    assert shares() == before


def test_labelled_patches_replay_from_the_exported_recipe(
    open_window, scene, covers, add_classes, press, settle, monkeypatch, tmp_path
):
    window = open_window(scene, "hisse")
    add_classes(window, "wheat", "fallow", "grass")
    window.menus["label_patches"].trigger()
    settle()
    stepper, labels = window.panel("stepper"), window.state.labels
    for _ in stepper.queue.items:
        press(true_key(stepper, covers))
    window.show_panel("results").prorate.click()
    window.menus["export_results"].trigger()
    export = window.findChild(ExportDialog)
    export.folder_name.setText(str(tmp_path / "out"))
    export.go.click()
    settle()
    recipe, choices = str(tmp_path / "out/recipe.json"), labels.options.value
    assert main(["run", "--recipe", recipe, "--out", str(tmp_path / "again")]) == 0
    for name in ("acreage.csv", "classes.tif", "model.json"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (recipe, ""))
    window.state.loader.close()
    window.menus["replay_recipe"].trigger()
    settle()
    assert (labels.options.value.patch_labels, labels.options.value.prorate) == (choices.patch_labels, True)


def test_classes_without_any_label_export_a_recipe_that_replays(named, settle, tmp_path):
    named.menus["export_results"].trigger()
    export = named.findChild(ExportDialog)
    export.folder_name.setText(str(tmp_path / "out"))
    export.go.click()
    settle()
    recipe = str(tmp_path / "out/recipe.json")
    assert main(["run", "--recipe", recipe, "--out", str(tmp_path / "again")]) == 0
    assert (tmp_path / "again/model.json").read_bytes() == (tmp_path / "out/model.json").read_bytes()


def test_the_number_of_points_and_the_precision_follow_each_other(qtbot):
    dialog = SampleDialog(None, stratified=False)
    for margin, accuracy in ((10, 80), (3, 80), (3, 95)):
        dialog.margin.setValue(margin)
        dialog.accuracy.setValue(accuracy)
        points = dialog.points.value()
        assert (
            expected_margin(points, accuracy / 100)
            <= margin / 100
            < expected_margin(points - 1, accuracy / 100)
        )
    dialog.points.setValue(50)
    assert dialog.margin.value() == pytest.approx(100 * expected_margin(50, 0.95), abs=0.05)
    dialog.margin.setValue(0.1)
    assert "too many" in dialog.example.text()
    dialog.deleteLater()
