"""The manual opens in the window, at the right page."""

import re
from pathlib import Path

from PySide6.QtCore import QPoint, Qt, QUrl
from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QToolButton

from classy_gui.extensions.manual import PAGES
from classy_gui.extensions.manual.viewer import ManualViewer, anchor_of, manual_folder


def page_name(viewer):
    return Path(viewer.page.source().toLocalFile()).relative_to(manual_folder()).as_posix()


def top_line(viewer):
    return viewer.page.cursorForPosition(QPoint(30, viewer.fontMetrics().height())).block().text()


def test_every_panel_has_a_page(make_window):
    window = make_window()
    docks = {key.removeprefix("panel.") for key in window.menus.actions if key.startswith("panel.")}
    assert {*docks, *window.centre.views} == set(PAGES)
    for page, _, anchor in (target.partition("#") for target in PAGES.values()):
        headings = re.findall(r"(?m)^#+ (.*)", (manual_folder() / page).read_text("utf-8"))
        assert anchor in ["", *map(anchor_of, headings)], page


def test_a_panel_opens_its_section(window, qtbot):
    window.show_panel("thresholds")
    title = window.docks["thresholds"].titleBarWidget()
    next(b for b in title.findChildren(QToolButton) if b.accessibleName() == "Help on Thresholds").click()
    viewer = window.findChild(ManualViewer)
    assert viewer.isVisible() and top_line(viewer) == "Change the settings"
    viewer.close()
    view = window.show_panel("map")
    QCursor.setPos(view.mapToGlobal(view.rect().center()))
    window.menus["help"].trigger()
    assert page_name(viewer) == "window.md" and top_line(viewer) == "Map"


def test_links_contents_and_search_lead_to_pages(make_window, qtbot):
    window = make_window()
    window.menus["manual"].trigger()
    viewer = window.findChild(ManualViewer)
    viewer.page.anchorClicked.emit(QUrl("methods/classy.md"))
    viewer.page.anchorClicked.emit(QUrl("../output.md"))
    assert page_name(viewer) == "output.md" and viewer.contents.currentItem().text(0) == "Output files"
    viewer.page.backward()
    assert page_name(viewer) == "methods/classy.md"
    qtbot.keyClicks(viewer.search, "byte-order mark")
    qtbot.keyClick(viewer.search, Qt.Key.Key_Return)
    assert page_name(viewer) == "output.md"
    assert viewer.page.textCursor().selectedText() == "byte-order mark"
    viewer.show_page("tutorial.md")
    assert viewer.page.horizontalScrollBar().maximum() == 0, "pictures are fitted to the page"
