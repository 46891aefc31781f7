import pytest
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDockWidget, QTabBar

from classy_gui.extensions.teaching.lessons import LESSONS

LEFT = Qt.MouseButton.LeftButton


@pytest.fixture
def begin(window, settle):
    def begin(key):
        window.menus[f"lesson.{key}"].trigger()
        settle()
        return window.panel("lessons").card

    return begin


def arrangement(window):
    docks = {dock.objectName(): dock.isVisible() for dock in window.findChildren(QDockWidget)}
    bars = window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly)
    tabs = sorted(bar.count() for bar in bars if bar.isVisible() and window.rect().contains(bar.geometry()))
    return docks, tabs, window.centre.arrangement


@pytest.mark.usefixtures("short_pauses")
def test_every_card_fits_a_projector_in_large_type(window, begin, qtbot, settle):
    window.state.theme.set_presenting(True)
    for lesson in LESSONS:
        card = begin(lesson.key)
        while card.isVisible():
            # The glide is the journey's to test.
            window.state.playback.pause()
            card.come_back.click()
            settle()
            assert card.scroller.verticalScrollBar().maximum() == 0, card.text.text()
            plot = window.panel("scatter").canvas
            assert plot.height() > (300 if lesson.key == "scramble" else 370) and plot.width() > 800
            assert window.size().toTuple() == (1366, 768)
            qtbot.mouseClick(card.next, LEFT)
        assert window.state.undo.isClean()


def test_the_users_arrangement_returns_after_a_lesson(window, begin, qtbot, settle):
    before = arrangement(window)
    card = begin("join")
    assert arrangement(window) != before
    qtbot.mouseClick(card.presentation, LEFT)
    qtbot.mouseClick(card.leave, LEFT)
    window.state.theme.set_presenting(False)
    settle()
    assert window.panel("lessons").contents.isVisible() and len(window.state.runs.entries) == 3
    window.layouts.switch("explore")
    settle()
    assert arrangement(window)[:2] == before[:2]


def test_quitting_in_a_lesson_remembers_the_users_arrangement(window, begin, make_window, settle):
    before = arrangement(window)[0]
    begin("split")
    window.close()
    again = make_window()
    again.layouts.switch("explore")
    settle()
    assert arrangement(again)[0] == before


def test_a_guard_that_refuses_keeps_the_open_work(window, begin, finished_entry):
    window.state.loader.guards.append(lambda: False)
    card = begin("split")
    assert window.state.runs.entries == (finished_entry,) and not card.isVisible()


def test_opening_a_scene_ends_the_lesson(window, begin, finished_entry):
    card = begin("split")
    window.state.loader.replace([finished_entry])
    assert not card.isVisible() and not window.menus["next_card"].isEnabled()


def test_a_card_brings_back_its_run_and_shows_a_name_as_text(window, begin, qtbot, settle):
    card, state = begin("split"), window.state
    entry = state.runs.current
    state.rename(state.view_state.value.snapshot.ids[0], "<i>soil")
    assert "&lt;i&gt;soil" in card.text.text()
    window.menus["remove_run"].trigger()
    settle()
    qtbot.mouseClick(card.come_back, LEFT)
    assert state.runs.current is entry and entry.step == 0 and not card.come_back.isVisible()


def test_a_value_typed_on_a_card_makes_a_branch_that_plays(window, begin, qtbot, settle):
    card, state = begin("k-means"), window.state
    for _ in range(2):
        qtbot.keyClick(window, Qt.Key.Key_PageDown)
    state.playback.speed.set(8.0)
    card.editor.field.selectAll()
    qtbot.keyClicks(card.editor.field, "5\r")
    qtbot.waitUntil(lambda: len(state.runs.entries) == 4)
    settle()
    assert state.runs.current.parent is state.runs.entries[0] and state.runs.current.at_end
    assert len(state.view_state.value.snapshot.clusters) == card.editor.value == 5
    qtbot.mouseClick(card.come_back, LEFT)
    assert len(state.view_state.value.snapshot.clusters) == card.editor.value == 12
