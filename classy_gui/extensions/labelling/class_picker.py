"""The list of classes, each with the digit that chooses it."""

from collections.abc import Sequence

from PySide6.QtCore import QEvent, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QListWidget, QListWidgetItem

from classy_core.truth.ground_truth import TruthClass
from classy_gui.theme import tooltip_text
from classy_gui.widgets.controls import swatch

DIGITS = "1234567890"
_MAX_NAME_LINES = 14
_CODE = Qt.ItemDataRole.UserRole


class ClassPicker(QListWidget):
    answered = Signal(int)
    highlighted = Signal(int)
    erased = Signal()
    stepped = Signal(bool)
    """Whether forwards."""

    def __init__(self, tip: str) -> None:
        super().__init__()
        self._classes: Sequence[TruthClass] = ()
        self._typed = ""
        self.setAccessibleName("Classes, with their keys")
        self.setAccessibleDescription(tip)
        self.setWrapping(True)
        self.setIconSize(QSize(14, 14))
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.itemClicked.connect(lambda item: self.answered.emit(item.data(_CODE)))
        self.currentItemChanged.connect(self._highlight)

    def populate(self, classes: Sequence[TruthClass], chosen: int | None) -> None:
        with QSignalBlocker(self):
            if classes != self._classes:
                self._classes = classes
                self.clear()
                widest = _MAX_NAME_LINES * self.fontMetrics().height()
                for index, entry in enumerate(classes):
                    name = self.fontMetrics().elidedText(entry.name, Qt.TextElideMode.ElideMiddle, widest)
                    text = f"{DIGITS[index]}  {name} " if index < len(DIGITS) else f"{name} "
                    item = QListWidgetItem(swatch(entry.colour), text, self)
                    item.setData(_CODE, entry.code)
                    item.setToolTip(tooltip_text(f"{entry.name}\n{self.accessibleDescription()}"))
            self.setCurrentRow(next((i for i, entry in enumerate(classes) if entry.code == chosen), -1))

    def lines_needed(self, width: int) -> int:
        """For the classes to flow from left to right in this width."""
        lines, used = 1, 0
        for row in range(self.count()):
            own = self.sizeHintForIndex(self.model().index(row, 0)).width()
            lines, used = (lines + 1, own) if used and used + own > width else (lines, used + own)
        return lines

    def event(self, event: QEvent) -> bool:
        # Letters spell a class's name here; elsewhere they are the window's shortcuts.
        if (
            event.type() == QEvent.Type.ShortcutOverride
            and isinstance(event, QKeyEvent)
            and _is_letter(event)
        ):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, text, typed, self._typed = event.key(), event.text(), self._typed, ""
        if text and text in DIGITS:
            if (index := DIGITS.index(text)) < len(self._classes) and not event.isAutoRepeat():
                self.answered.emit(self._classes[index].code)
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            if self.currentRow() >= 0 and not event.isAutoRepeat():
                self.answered.emit(self._classes[self.currentRow()].code)
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self.stepped.emit(key == Qt.Key.Key_Right)
        elif key == Qt.Key.Key_Backspace:
            self.erased.emit()
        elif _is_letter(event):
            self._seek(typed, text.casefold())
        else:
            super().keyPressEvent(event)

    def _highlight(self, item: QListWidgetItem | None) -> None:
        if item is not None:
            self.highlighted.emit(item.data(_CODE))

    def _seek(self, typed: str, letter: str) -> None:
        """A letter that continues no name begins another."""
        for start in (typed + letter, letter):
            for index, entry in enumerate(self._classes):
                if "".join(filter(str.isalpha, entry.name.casefold())).startswith(start):
                    self._typed = start
                    self.setCurrentRow(index)
                    return


def _is_letter(event: QKeyEvent) -> bool:
    held = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier
    return event.text().isalpha() and not event.modifiers() & held
