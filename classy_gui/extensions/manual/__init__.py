"""The manual, offline: Help ▸ Manual, and the page for each view and panel."""

from typing import Any

from PySide6.QtGui import QCursor
from PySide6.QtWidgets import QApplication

from classy_gui.frame.lazy import lazy_import
from classy_gui.window import Action, MainWindow

CONTENTS = "index.md"
PAGES = {
    "map": "window.md#map",
    "scatter": "window.md#scatter-plot",
    "tree": "window.md#cluster-tree",
    "spectra": "window.md#spectra",
    "clusters": "window.md#cluster-table",
    "inspector": "window.md#inspector",
    "thresholds": "tuning.md#change-the-settings",
    "timeline": "window.md#playback",
    "log": "window.md#playback",
    "data": "input.md",
    "truth": "ground-truth.md",
    "results": "accuracy.md",
    "result tables": "accuracy.md",
    "sweep": "tuning.md#sweep-settings",
    "compare": "tuning.md#compare-runs",
    "lessons": "window.md#teaching",
    "sandbox": "window.md#teaching",
    "naming": "labelling.md#naming-groups",
    "stepper": "labelling.md",
    "applied": "output.md",
}
"""The page for each key of `MainWindow.add_panel`."""


def install(window: MainWindow) -> None:
    viewers: list[Any] = []

    def show(page: str) -> None:
        if not viewers:
            viewers.append(lazy_import("classy_gui.extensions.manual.viewer.ManualViewer")(window, CONTENTS))
        viewers[0].show_page(page)

    def show_for_panel(key: str | None) -> None:
        show(PAGES.get(key or "", CONTENTS))

    window.docks.help_requested.connect(show_for_panel)
    tip = "Open the manual at the view or panel under the pointer."
    window.add_actions(
        [
            Action(
                "manual", "Help", "&Manual", lambda _: show(CONTENTS), icon="book-open-outline", section=10
            ),
            Action("tutorial", "Help", "&Tutorial", lambda _: show("tutorial.md"), section=10),
            Action(
                "help",
                "Help",
                "&Help on this panel",
                lambda w: show_for_panel(_current_panel(w)),
                "F1",
                tip=tip,
                section=10,
            ),
        ]
    )


def _current_panel(window: MainWindow) -> str | None:
    """The one under the pointer, or else the one with the keyboard focus."""
    widgets = (QApplication.widgetAt(QCursor.pos()), QApplication.focusWidget())
    keys = (window.centre.key_at(widget) or window.docks.key_at(widget) for widget in widgets)
    return next(filter(None, keys), None)
