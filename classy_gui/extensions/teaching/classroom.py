"""Arranges the window around a lesson or the sandbox, and gives it back afterwards."""

from typing import TYPE_CHECKING

from PySide6.QtCore import QObject
from PySide6.QtWidgets import QWidget

from classy_gui.extensions.teaching.course import Course
from classy_gui.state.app_state import AppState
from classy_gui.widgets.questions import Button, message_box

if TYPE_CHECKING:
    from classy_gui.extensions.teaching.sandbox import Sandbox
    from classy_gui.window import MainWindow

_PANELS = ("thresholds", "lessons", "inspector", "timeline")


class Classroom(QObject):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window = window
        self.course = Course(window.state)
        self._sandbox: Sandbox | None = None
        self._painting = False
        self.course.place.changed.connect(self._follow_lesson)
        self.course.left.connect(lambda: window.docks.reveal("lessons"))
        window.state.opening.opened.connect(self._follow_work)
        window.state.opening.guards.append(self._may_discard)

    def build_lessons(self, state: AppState) -> QWidget:
        from classy_gui.extensions.teaching.lesson_panel import LessonPanel

        return LessonPanel(state, self.course, self._window.menus)

    def build_sandbox(self, state: AppState) -> QWidget:
        from classy_gui.extensions.teaching.sandbox import Sandbox

        self._sandbox = Sandbox(state)
        self._sandbox.ran.connect(self._show_scene)
        self._sandbox.left.connect(self._close_sandbox)
        return self._sandbox

    def open_sandbox(self) -> None:
        self._painting = True
        self.course.place.set(None)
        self._window.state.playback.pause()
        self._arrange()
        self._window.docks.reveal("thresholds")
        self._window.show_panel("sandbox").setFocus()
        assert self._sandbox is not None
        self._sandbox.take_saved_points()

    def _may_discard(self) -> bool:
        """The sandbox's points outlast every scene, but not the window."""
        if not (self._window.state.opening.quitting and self._sandbox and self._sandbox.has_new_points):
            return True
        text = (
            "Quit and lose the points in the sandbox?\n\n"
            "To keep them, press Run there and save the workspace."
        )
        box = message_box(self._window, text, Button.Discard | Button.Cancel)
        box.button(Button.Discard).setText("&Quit")
        box.setDefaultButton(Button.Cancel)
        if box.exec() == Button.Discard:
            return True
        self.open_sandbox()
        return False

    def _close_sandbox(self) -> None:
        if self._painting:
            self._painting = False
            self._window.centre.conceal("sandbox")
            self._show_scene()
            self._arrange()

    def _follow_work(self) -> None:
        if self._sandbox is not None and not self._sandbox.is_on_display:
            self._close_sandbox()

    def _follow_lesson(self) -> None:
        self._arrange()
        if self.course.place.value:
            self._window.centre.reveal("scatter")
            self._window.docks.reveal("lessons")
        self._window.menus.refresh()

    def _show_scene(self) -> None:
        self._window.centre.reveal("scatter")
        self._window.centre.setFocus()

    def _arrange(self) -> None:
        self._window.spotlight(_PANELS if self._painting or self.course.place.value else ())
