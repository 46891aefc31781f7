"""One tour of every panel, with markup in the name of each file, band, class, cluster and run."""

import weakref

import pytest
from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication, QLabel, QPushButton, QWidget

from classy_core.labelling.rule import VOTE
from classy_core.methods.registry import get_method
from classy_gui.app import create_window
from tests.gui.random_use.audits import Footprint, check_text, collect, threads_alive, work_alive
from tests.gui.random_use.desk import MARKUP, Desk
from tests.gui.random_use.user import PANELS, put_everything_away

NAMING = ("data", "clusters", "inspector", "timeline", "log", "truth", "results")
NAMING += ("scatter", "naming", "stepper", "result tables", "compare")


def tour(window, desk, scene, settle, **labelling):
    """Each panel that names anything must write one of the names, and as it was typed."""
    state, menus = window.state, window.menus
    window.files.open_paths([scene], None if scene is desk.table else desk.polygons)
    state.playback.speed.set(8.0)
    settle()
    state.labels.choose("", **labelling)
    state.run_controller.start_method(get_method("k-means"))
    settle()
    first = state.runs.entries[0]
    state.runs.choose(first)
    state.runs.rename(first, MARKUP)
    ids = state.view_state.value.snapshot.ids
    for cluster_id in ids:
        state.rename(cluster_id, f"{MARKUP} {cluster_id}")
    for count in (2, 1, None):
        state.groups.set_count(count)
    state.selection.select(ids[:1])
    menus["label_next"].trigger()
    written = {}
    for key in PANELS:
        panel = window.show_panel(key)
        settle()
        written[key] = check_text(panel)
    window.panel("naming").show_context_menu(window.pos())
    window.panel("clusters").show_context_menu(window.pos())
    menus.menu("File/Open &recent").aboutToShow.emit()
    for key in ("export_results", "apply_model", "shortcuts"):
        menus[key].trigger()
    window.files.open_paths([desk.bad[0]])
    settle()
    assert check_text(window.messages.box) and check_text(window)
    put_everything_away(window, settle)
    assert [key for key in NAMING if not written[key]] == []


def test_a_users_text_stays_text_in_every_panel_of_a_table(make_window, tmp_path, settle):
    desk = Desk(tmp_path)
    tour(make_window(), desk, desk.table, settle)


@pytest.mark.parametrize(
    "careless", [lambda page: QLabel(MARKUP, page), lambda page: QPushButton(MARKUP, page)]
)
def test_the_audit_notices_careless_widgets(careless):
    careless(page := QWidget())
    with pytest.raises(AssertionError):
        check_text(page)


def test_the_same_work_again_leaves_nothing_behind_and_a_closed_window_is_released(tmp_path, settle, states):
    collect()
    desk, before, footprints = Desk(tmp_path), set(QApplication.allWidgets()), []
    window = create_window(QSettings(str(tmp_path / "preferences.ini"), QSettings.Format.IniFormat))
    window.state.loader.guards.clear()
    window.showNormal()
    window.resize(1366, 768)
    states.append(window)
    # Choosing the rule takes a third of a tour, and makes no widget, so only the first tour does it.
    for labelling in ({}, *[{"rule": VOTE, "smoothing": 0.0}] * 3):
        tour(window, desk, desk.raster, settle, **labelling)
        assert not work_alive()
        footprints.append(Footprint.of(window))
    warm, last = footprints[1], footprints[-1]
    assert not last.qt_objects - warm.qt_objects
    assert last.python_blocks < warm.python_blocks + 10_000
    assert last.resident_mb < warm.resident_mb + 100

    window.files.open_paths([desk.raster])
    settle()
    window.close()
    window.deleteLater()
    released = weakref.ref(states.pop())
    del window
    assert not threads_alive() and not work_alive()
    assert released() is None
    assert not set(QApplication.allWidgets()) - before
