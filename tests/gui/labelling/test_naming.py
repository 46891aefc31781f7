import numpy as np
import pytest
from PySide6.QtCore import QEvent, Qt
from PySide6.QtGui import QFontMetrics, QKeyEvent
from PySide6.QtWidgets import QApplication

from classy_core.cli import main
from classy_core.display.layers import HIGHLIGHT_COLOUR
from classy_core.scene.scene import ArrayScene, Band
from classy_gui.extensions.labelling.commands import draw_sample
from classy_gui.extensions.labelling.export_dialog import ExportDialog
from classy_gui.extensions.labelling.naming.controls import ClassBox
from classy_gui.extensions.labelling.naming.table import CHIPS, CLASS, two_lines
from tests.made_scenes import read_raster

Key = Qt.Key


@pytest.fixture
def panel(bare, settle):
    panel = bare.show_panel("naming")
    settle()
    return panel


@pytest.fixture
def keys(qtbot, settle):
    """Sends keys and text to whatever has the focus, without waiting in between, as a quick typist does."""

    def keys(*strokes):
        for stroke in strokes:
            (qtbot.keyClicks if isinstance(stroke, str) else qtbot.keyClick)(
                QApplication.focusWidget(), stroke
            )
        settle()

    return keys


def classes(panel):
    return [panel.table.topLevelItem(i).text(CLASS) for i in range(panel.table.topLevelItemCount())]


def class_map(window):
    outcome = window.state.labels.outcome.value
    assert window.state.labels.up_to_date
    scene = outcome.request.document.feature_scene
    names = np.array([*(entry.name for entry in outcome.mapper.rule.classes), ""])
    return names[outcome.mapper.classify_window(scene, scene.grid.whole)[0]]


def test_typing_names_each_group_in_turn_and_ends_on_the_class_map(bare, panel, keys, user):
    state, rows = bare.state, panel.table.rows
    assert (len(rows), panel.current, panel.progress.text()) == (3, rows[0], "0% of the scene is named")
    assert user.count(bare.panel("map").canvas, HIGHLIGHT_COLOUR, 40) > 200
    keys("<b>forest", Key.Key_Return)
    assert (
        panel.progress.text().startswith(f"{rows[0].share:.0%}") and state.selected_ids == rows[1].ids[::-1]
    )
    assert not panel.next_steps.isVisible()
    keys("Water", Key.Key_Return, "1")
    assert classes(panel) == ["<b>forest", "Water", "<b>forest"]
    assert panel.progress.text().startswith("100%") and panel.next_steps.isVisible()
    assert (state.selected_ids, state.map.layer.value) == ((), "classes")
    assert set(np.unique(class_map(bare))) == {"<b>forest", "Water"}
    state.map.layer.set("groups")
    keys()
    assert bare.panel("map").canvas.legend.names == ("1 (<b>forest)", "2 (Water)", "3 (<b>forest)")
    state.undo.undo()
    keys()
    assert bare.panel("map").canvas.legend.names == ("1 (<b>forest)", "2 (Water)", "3")


def test_the_naming_table_leaves_the_keys_to_label_next(bare, settle):
    bare.show_panel("naming")
    bare.menus["label_next"].trigger()
    settle()
    assert bare.panel("naming").is_on_screen()
    assert bare.focusWidget() is bare.panel("stepper").picker and not bare.state.selected_ids


def test_the_empty_box_leaves_the_windows_shortcuts_alone(qapp):
    """On Linux, a text box takes Ctrl+E for the end of the line."""
    box = ClassBox()
    for key in (Key.Key_E, Key.Key_Z):
        event = QKeyEvent(QEvent.Type.ShortcutOverride, key, Qt.KeyboardModifier.ControlModifier)
        event.ignore()
        QApplication.sendEvent(box, event)
        assert not event.isAccepted()


def test_a_long_class_name_is_broken_between_its_words(qapp):
    metrics = QFontMetrics(qapp.font())
    width = metrics.horizontalAdvance("Buildings-Grass-Tr")
    assert two_lines("Woods", metrics, width) == ["Woods"]
    assert two_lines("Buildings-Grass-Trees-Drives", metrics, width) == ["Buildings-Grass-", "Trees-Drives"]
    assert two_lines("w" * 40, metrics, width) == ["w" * 40]


def test_a_name_is_completed_erased_and_undone_with_its_new_class(bare, panel, keys, qtbot, settle):
    keys("water", Key.Key_Return, "WA", Key.Key_Return)
    assert classes(panel) == ["water", "water", "–"]
    keys(Key.Key_Up, Key.Key_Delete)
    assert classes(panel) == ["water", "–", "–"]
    assert len(bare.state.view_state.value.snapshot.ids) == 3, "Delete must not reach the clusters"
    for _ in range(3):
        qtbot.keyClick(panel.box, Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    settle()
    assert classes(panel) == ["–"] * 3 and not bare.state.labels.truth.classes


def test_enter_skips_a_group_and_a_digit_without_a_class_begins_a_name(panel, keys):
    keys(Key.Key_Return, "311 forest", Key.Key_Return)
    assert classes(panel) == ["–", "311 forest", "–"]


def test_after_a_click_on_the_map_letters_still_spell_a_class(bare, panel, covers, keys, qtbot, user):
    canvas = bare.panel("map").canvas
    qtbot.mouseClick(
        canvas.viewport(), Qt.MouseButton.LeftButton, pos=user.on_screen(canvas, (30.5, 30.5)).toPoint()
    )
    user.pixels(canvas)
    keys("reeds", Key.Key_Return)
    assert ((class_map(bare) == "reeds") == (covers == covers[30, 30])).all()


def test_chips_show_typical_places_and_lead_there(bare, panel, covers, qtbot, user):
    table = panel.table
    found = [{covers[each.position] for each in table.examples_of(row)} for row in table.rows]
    assert sorted(map(sorted, found)) == [[0], [1], [2]]
    rect = table.chip_rects(table.visualRect(table.model().index(1, CHIPS)))[2]
    chip = user.pixels(table.viewport())[rect.top() : rect.bottom(), rect.left() : rect.right()]
    assert len(np.unique(chip.reshape(-1, 3), axis=0)) > 50
    qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=rect.center())
    canvas, (row, column) = bare.panel("map").canvas, table.examples_of(table.rows[1])[2].position
    assert canvas.to_data(canvas.area().center()) == pytest.approx((column + 0.5, row + 0.5))
    assert panel.current == table.rows[1]


def test_a_group_opens_into_clusters_that_are_named_one_by_one(panel, keys, settle):
    panel.state.groups.set_count(1)
    settle()
    keys(Key.Key_Down, Key.Key_Right)
    assert len(panel.table.visible_rows()) == 4
    keys(Key.Key_Down, "a", Key.Key_Return, "b", Key.Key_Return, "2")
    assert classes(panel) == ["b +1"] and panel.next_steps.isVisible()
    assert "b, a" in panel.table.topLevelItem(0).toolTip(CLASS)


@pytest.mark.parametrize("groups", [2, 3])
def test_a_mixed_group_is_split_on_the_spot_even_if_it_is_one_cluster(bare, panel, keys, settle, groups):
    panel.state.groups.set_count(groups)
    settle()
    mixed = max(panel.table.rows, key=lambda row: len(row.ids))
    others = [row.ids for row in panel.table.rows if row is not mixed]
    bare.state.selection.select(mixed.ids)
    settle()
    keys(Key.Key_F7)
    rows = panel.table.rows
    assert len(rows) == groups + 1 and all(ids in [row.ids for row in rows] for ids in others)
    assert panel.current is not None and panel.current.ids not in others and panel.box.hasFocus()


def test_a_corrected_area_reaches_the_export_the_recipe_and_the_workspace(
    bare, panel, covers, keys, user, make_window, choose_file, settle, tmp_path
):
    keys("a", Key.Key_Return, "b", Key.Key_Return, "c", Key.Key_Return)
    expected, canvas = class_map(bare).astype(object), bare.panel("map").canvas
    user.click(canvas, (6, 6))
    bare.menus["correct_area"].trigger()
    for corner in ((0, 0), (30, 0), (30, 48)):
        user.click(canvas, corner)
    user.double_click(canvas, (0, 48))
    keys("town", Key.Key_Return)
    expected[:, :30][covers[:, :30] == covers[6, 6]] = "town"
    assert (class_map(bare) == expected).all()
    town = bare.state.labels.truth.classes[-1]
    bare.panel("map").opacity.setValue(100)
    assert user.colour(canvas, (6, 6)) == town.colour

    bare.menus["export_results"].trigger()
    dialog = bare.findChild(ExportDialog)
    dialog.folder_name.setText(str(tmp_path / "out"))
    dialog.go.click()
    settle()
    assert ((read_raster(tmp_path / "out" / "classes.tif") == town.code) == (expected == "town")).all()
    assert (
        main(["run", "--recipe", str(tmp_path / "out" / "recipe.json"), "-o", str(tmp_path / "again")]) == 0
    )
    assert np.array_equal(*(read_raster(tmp_path / name / "classes.tif") for name in ("out", "again")))

    choose_file(tmp_path / "work.classy")
    bare.menus["save"].trigger()
    settle()
    other = make_window()
    other.files.open_paths([tmp_path / "work.classy"])
    settle()
    reopened = other.show_panel("naming")
    settle()
    assert (class_map(other) == expected).all()
    other.state.selection.select(next(row.ids for row in reopened.table.rows if "corrected" in row.remark))
    settle()
    next(each for each in reopened.context_menu().actions() if "(town)" in each.text()).trigger()
    settle()
    assert "town" not in class_map(other)


def test_ground_truth_gives_classes_with_their_purity_and_a_name_overrides_it(labelled, keys, settle):
    panel = labelled.show_panel("naming")
    settle()
    assert sorted(classes(panel)) == ["<b>grass</b>", "fallow", "wheat"] and not labelled.state.selected_ids
    assert all(row.remark.startswith("100% of") and not row.doubtful for row in panel.table.rows)
    wheat = classes(panel).index("wheat")
    labelled.state.selection.select(panel.table.rows[wheat].ids)
    labelled.menus["name_groups"].trigger()
    keys("2")
    row = panel.table.rows[wheat]
    assert (classes(panel)[wheat], row.doubtful) == ("fallow", True) and row.remark.startswith("0% of")


def test_the_clusters_of_a_table_are_named_without_chips(open_window, keys, settle):
    rows = np.random.default_rng(0).normal(size=(2, 300, 1)) + 20 * (np.arange(300) % 2)[:, None]
    window = open_window(ArrayScene("rows", rows, is_table=True))
    panel = window.show_panel("naming")
    settle()
    keys("low", Key.Key_Return, "high", Key.Key_Return)
    assert classes(panel) == ["low", "high"] and panel.table.isColumnHidden(CHIPS)


def test_a_random_sample_measures_the_named_map_and_leaves_it_alone(bare, panel, keys, qtbot, user, settle):
    keys("a", Key.Key_Return, "b", Key.Key_Return, "c", Key.Key_Return)
    named = class_map(bare)
    truth_panel = bare.show_panel("truth")
    settle()
    assert "0 labels" not in truth_panel.source.text()
    bare.show_panel("naming")
    draw_sample(bare, "random", 20)
    settle()
    labeller, canvas = bare.panel("stepper"), bare.panel("map").canvas
    qtbot.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=canvas.area().center().toPoint())
    settle()
    for number in range(20):
        index = "abc".index(named.flat[labeller.queue.item.pixels[0]])
        qtbot.keyClick(QApplication.focusWidget(), str((index + (number < 2)) % 3 + 1))
    settle()
    assessment = bare.state.labels.outcome.value.assessment
    assert (class_map(bare) == named).all()
    assert "90% correct" in panel.next_steps.text.text()
    assert assessment.probability_sample and assessment.accuracy.overall == pytest.approx(0.9)


def test_a_suggestion_is_accepted_with_one_key_for_one_group_or_for_all_alike(
    open_window, keys, qtbot, settle
):
    water, forest = np.array([0.04, 0.04, 0.02, 0.01, 0.01]), np.array([0.03, 0.05, 0.03, 0.35, 0.14])
    spectra = np.array([water, forest, forest * [1, 1, 1, 1.25, 1.1], forest * [1, 1, 1, 1.5, 1.2]])
    cube = spectra.T.repeat(15, axis=1)[:, None] + np.random.default_rng(0).normal(0, 0.002, (5, 40, 60))
    bands = [Band(f"B{n}", nm) for n, nm in enumerate((480, 560, 660, 850, 1610), 1)]
    window = open_window(ArrayScene("lake", cube, bands))
    window.state.groups.set_count(4)
    panel = window.show_panel("naming")
    settle()
    assert classes(panel) == ["water?", *["dense vegetation?"] * 3]
    keys(Key.Key_Return, "forest")
    qtbot.keyClick(panel.box, Key.Key_Return, Qt.KeyboardModifier.ShiftModifier)
    settle()
    assert classes(panel) == ["water", *["forest"] * 3]
