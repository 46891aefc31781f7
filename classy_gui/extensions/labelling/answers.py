"""How the analyst answers while stepping: a list of classes with keys, and a patch's shares."""

from collections.abc import Sequence

from PySide6.QtCore import QEvent, QSignalBlocker, QSize, Qt, Signal
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLabel,
    QListWidget,
    QListWidgetItem,
    QScrollArea,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from classy_core.assess.patches import Shares
from classy_core.truth.ground_truth import TruthClass
from classy_gui.theme import plain_tip
from classy_gui.widgets.controls import swatch
from classy_gui.widgets.text import flowing_label

_DIGITS = "1234567890"
_CODE = Qt.ItemDataRole.UserRole
HELP = (
    "Click a class, press its digit, or type the start of its name and press Enter. "
    "← goes back, → skips and Backspace erases."
)


class Answers(QListWidget):
    answered = Signal(int)
    highlighted = Signal(int)
    erased = Signal()
    stepped = Signal(bool)
    """Whether forwards."""

    def __init__(self) -> None:
        super().__init__()
        self._classes: Sequence[TruthClass] = ()
        self._typed = ""
        self.setAccessibleName("Class of this pixel")
        self.setAccessibleDescription(HELP)
        self.setWrapping(True)
        self.setIconSize(QSize(14, 14))
        self.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.itemClicked.connect(lambda item: self.answered.emit(item.data(_CODE)))
        self.currentItemChanged.connect(self._highlight)

    def present(self, classes: Sequence[TruthClass], chosen: int | None) -> None:
        with QSignalBlocker(self):
            if classes != self._classes:
                self._classes = classes
                self.clear()
                for place, entry in enumerate(classes):
                    digit = _DIGITS[place : place + 1] or "\u2007"
                    name = self.fontMetrics().elidedText(entry.name, Qt.TextElideMode.ElideMiddle, 115)
                    item = QListWidgetItem(swatch(entry.colour), f"{digit}  {name} ", self)
                    item.setData(_CODE, entry.code)
                    item.setToolTip(plain_tip(f"{entry.name}\n{HELP}"))
            self.setCurrentRow(next((i for i, entry in enumerate(classes) if entry.code == chosen), -1))

    def event(self, event: QEvent) -> bool:
        # Letters spell a class's name here; elsewhere they are the window's shortcuts.
        if event.type() == QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent) and _spells(event):
            event.accept()
            return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, text, typed, self._typed = event.key(), event.text(), self._typed, ""
        if text and text in _DIGITS:
            if (place := _DIGITS.index(text)) < len(self._classes) and not event.isAutoRepeat():
                self.answered.emit(self._classes[place].code)
        elif key in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            if self.currentRow() >= 0 and not event.isAutoRepeat():
                self.answered.emit(self._classes[self.currentRow()].code)
        elif key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self.stepped.emit(key == Qt.Key.Key_Right)
        elif key == Qt.Key.Key_Backspace:
            self.erased.emit()
        elif _spells(event):
            self._seek(typed, text.casefold())
        else:
            super().keyPressEvent(event)

    def _highlight(self, item: QListWidgetItem | None) -> None:
        if item is not None:
            self.highlighted.emit(item.data(_CODE))

    def _seek(self, typed: str, letter: str) -> None:
        """A letter that continues no name begins another."""
        for start in (typed + letter, letter):
            for place, entry in enumerate(self._classes):
                if "".join(filter(str.isalpha, entry.name.casefold())).startswith(start):
                    self._typed = start
                    self.setCurrentRow(place)
                    return


def _spells(event: QKeyEvent) -> bool:
    held = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.AltModifier
    return event.text().isalpha() and not event.modifiers() & held


class SharesDialog(QDialog):
    def __init__(self, classes: Sequence[TruthClass], shares: Shares, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Shares of the patch")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.boxes: dict[int, QSpinBox] = {}
        page, total = QWidget(), sum(shares.values()) or 1
        form = QFormLayout(page)
        for entry in classes:
            self.boxes[entry.code] = box = QSpinBox(maximum=100, singleStep=10, suffix=" %")
            box.setValue(round(100 * shares.get(entry.code, 0) / total))
            box.setAccessibleName(entry.name)
            form.addRow(QLabel(entry.name, textFormat=Qt.TextFormat.PlainText), box)
        scroller = QScrollArea(widgetResizable=True)
        scroller.setWidget(page)
        scroller.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        layout.addWidget(flowing_label("How much of the patch is each class? The shares are scaled to 100%."))
        layout.addWidget(scroller)
        layout.addWidget(buttons)

    @property
    def shares(self) -> Shares:
        return {code: box.value() for code, box in self.boxes.items() if box.value()}
