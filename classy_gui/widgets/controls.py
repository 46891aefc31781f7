"""Buttons, boxes and rows that look and behave alike everywhere."""

from collections.abc import Callable, Iterable
from functools import lru_cache

from PySide6.QtCore import QEvent, QObject, QRectF, Qt
from PySide6.QtGui import QAction, QActionEvent, QColor, QIcon, QPainter, QPaintEvent, QPixmap
from PySide6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QMenu,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QToolButton,
    QWidget,
)

from classy_gui.theme import icon, tooltip_text
from classy_gui.widgets.drawing import swatch_rim


def tool_button(icon_name: str, tip: str, act: Callable[[], object], checkable: bool = False) -> QToolButton:
    button = QToolButton()
    button.setIcon(icon(icon_name))
    button.setToolTip(tooltip_text(tip))
    button.setAccessibleName(tip.partition("\n")[0])
    button.setAutoRaise(True)
    button.setCheckable(checkable)
    (button.toggled if checkable else button.clicked).connect(lambda *_: act())
    return button


def flat_button(text: str = "", icon_name: str = "", tip: str = "", checkable: bool = False) -> QToolButton:
    button = QToolButton(autoRaise=True, toolButtonStyle=Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setText(text)
    button.setIcon(icon(icon_name) if icon_name else QIcon())
    button.setToolTip(tooltip_text(tip) if tip else "")
    button.setCheckable(checkable)
    return button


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
    button.setToolTip(tooltip_text(tip))
    button.setAccessibleName(text or tip)
    if text:
        button.setText(f"{text}  ")
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    return button


class ElidedComboBox(QComboBox):
    """Qt's own cuts a text that is too long through the middle of a letter."""

    def initStyleOption(self, option: QStyleOptionComboBox) -> None:
        super().initStyleOption(option)
        # The arrow and an icon never take this much, and asking the style is slow.
        if self.fontMetrics().horizontalAdvance(option.currentText) + 2 * self.height() < self.width():
            return
        field = self.style().subControlRect(
            QStyle.ComplexControl.CC_ComboBox, option, QStyle.SubControl.SC_ComboBoxEditField, self
        )
        room = field.width() - (0 if option.currentIcon.isNull() else option.iconSize.width() + 4)
        text = self.fontMetrics().elidedText(option.currentText, Qt.TextElideMode.ElideRight, room)
        # A band's first word, such as B3, says more than B and an ellipsis.
        word = option.currentText.partition(" ")[0]
        fits = self.fontMetrics().horizontalAdvance(word) <= room
        option.currentText = word if fits and len(word) >= len(text) else text


def combo_box(name: str) -> QComboBox:
    """A combo box that gives way when the view is narrow."""
    box = ElidedComboBox()
    box.setAccessibleName(name)
    box.setToolTip(name)
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
    box.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
    box.setMinimumWidth(52)
    box.setMaximumWidth(220)
    return box


def set_items(box: QComboBox, choices: Iterable[tuple[str, object]], current: object) -> None:
    """Offer (text, value) pairs without signalling. An open list stays open if they are the same."""
    choices = list(choices)
    box.blockSignals(True)
    if choices != [(box.itemText(i), box.itemData(i)) for i in range(box.count())]:
        box.clear()
        for text, value in choices:
            box.addItem(text, value)
        box.view().setMinimumWidth(min(box.view().sizeHintForColumn(0) + 30, 400))
    box.setCurrentIndex(max(box.findData(current), 0))
    box.blockSignals(False)


def make_shrinkable(field: QWidget) -> None:
    """The field takes the width that there is."""
    field.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)


class WheelFilter(QObject):
    """Scrolling a panel must not change the value that happens to pass under the pointer."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__(widget)
        widget.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Wheel and isinstance(watched, QWidget) and not watched.hasFocus():
            event.ignore()
            return True
        return False


class ProgressBar(QWidget):
    """A progress bar that waits its turn to be painted; Qt's own repaints the window at every new value."""

    def __init__(self) -> None:
        super().__init__(accessibleName="Progress")
        self.setFixedSize(120, 6)
        self.fraction = 0.0

    def set_fraction(self, fraction: float | None) -> None:
        self.setVisible(fraction is not None)
        self.fraction = min(max(fraction or 0.0, 0.0), 1.0)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            for brush, share in ((self.palette().mid(), 1.0), (self.palette().highlight(), self.fraction)):
                painter.setBrush(brush)
                painter.drawRoundedRect(QRectF(0, 0, share * self.width(), self.height()), 3, 3)


def hbox(*widgets: QWidget | None, stretched: QWidget | None = None) -> QHBoxLayout:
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
        painter.setPen(swatch_rim(colour, 2))
        painter.setBrush(QColor(colour))
        painter.drawRoundedRect(3, 3, 26, 26, 6, 6)
    result = QIcon(picture)
    result.addPixmap(picture, QIcon.Mode.Selected)
    return result
