"""What the labelling panels have in common."""

from functools import lru_cache

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction, QActionEvent, QColor, QIcon, QPainter, QPixmap
from PySide6.QtWidgets import QHBoxLayout, QMenu, QToolButton, QWidget

from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import Outcome
from classy_gui.theme import icon, plain_tip
from classy_gui.views.view import View


class LabelView(View):
    """While it is in sight, the class map and its assessment are kept up to date."""

    def __init__(self, state: AppState, title: str) -> None:
        super().__init__(state, title)
        state.labels.changed.connect(self.invalidate)

    def present(self, outcome: Outcome | None) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        self.state.labels.ask()
        self.present(self.state.labels.outcome.value)


def why_empty(state: AppState) -> str:
    """What stands between the analyst and a class map."""
    outcome = state.labels.outcome.value
    if state.shown.value is None:
        return "Open a scene and cluster it first."
    if not state.labels.truth.classes:
        return "There are no classes yet. Open ground truth, or make a class, in the Ground truth panel."
    if outcome is None or not state.labels.up_to_date:
        return "Working out the class map…"
    return outcome.problem or "Label some pixels or a cluster to get a class map."


class ActionButton(QToolButton):
    """An icon; with `words`, a raised button that says what it does."""

    def __init__(self, action: QAction, words: str = "") -> None:
        super().__init__(autoRaise=not words)
        self._words = words
        self.setDefaultAction(action)
        self.setAccessibleName(action.iconText())
        if words:
            self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
            self.setText(words)

    def actionEvent(self, event: QActionEvent) -> None:
        # Qt copies the action's own text whenever the action changes.
        super().actionEvent(event)
        if self._words:
            self.setText(self._words)


def menu_button(menu: QMenu, icon_name: str, tip: str, text: str = "") -> QToolButton:
    button = QToolButton(autoRaise=not text, popupMode=QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setMenu(menu)
    button.setIcon(icon(icon_name))
    button.setToolTip(plain_tip(tip))
    button.setAccessibleName(text or tip)
    if text:
        button.setText(f"{text}  ")
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return button


def row_of(*widgets: QWidget | None, stretched: QWidget | None = None) -> QHBoxLayout:
    """None is a gap."""
    row = QHBoxLayout()
    row.setContentsMargins(0, 0, 0, 0)
    row.setSpacing(3)
    for widget in widgets:
        if widget is None:
            row.addStretch()
        else:
            row.addWidget(widget, int(widget is stretched))
    return row


@lru_cache(maxsize=1024)
def swatch(colour: str) -> QIcon:
    """It keeps its colour in a selected row."""
    picture = QPixmap(32, 32)
    picture.fill(Qt.GlobalColor.transparent)
    with QPainter(picture) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colour))
        painter.drawRoundedRect(3, 3, 26, 26, 6, 6)
    result = QIcon(picture)
    result.addPixmap(picture, QIcon.Mode.Selected)
    return result
