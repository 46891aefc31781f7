"""The naming panel's controls: the box for a class, the progress bar, and the offer of next steps."""

from collections.abc import Sequence

from PySide6.QtCore import QEvent, QRectF, QStringListModel, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPainterPath, QPaintEvent
from PySide6.QtWidgets import QCompleter, QFrame, QLineEdit, QVBoxLayout, QWidget

from classy_core.assess.assessment import Assessment
from classy_core.truth.designs import next_unlabelled
from classy_core.truth.ground_truth import GroundTruth
from classy_gui.extensions.labelling.class_picker import DIGITS
from classy_gui.frame.menus import Menus
from classy_gui.widgets.controls import ActionButton, hbox
from classy_gui.widgets.text import heading, wrapped_label

_STEPS = {Qt.Key.Key_Up: -1, Qt.Key.Key_Down: 1}


class ClassBox(QLineEdit):
    """While it is empty, digits choose a class and the editing keys act on the table."""

    entered = Signal(str, bool)
    """A class's name, which is empty for Enter alone, and whether Enter was pressed with Shift."""
    stepped = Signal(int)
    opened = Signal(bool)
    erased = Signal()
    cancelled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Class of the selected group")
        self.cancels = False
        """Whether there is something for Escape to cancel. If not, it is left to the window."""
        self._names: Sequence[str] = ()
        self._completions = QStringListModel(self)
        completer = QCompleter(self._completions, self)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        completer.setCompletionMode(QCompleter.CompletionMode.InlineCompletion)
        self.setCompleter(completer)

    def set_classes(self, names: Sequence[str]) -> None:
        if names != self._names:
            self._names = names
            # The shortest first, so that "water" typed in full does not become "water, shallow".
            self._completions.setStringList(sorted(names, key=len))

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ShortcutOverride and isinstance(event, QKeyEvent):
            # A text box would keep Ctrl+Z and, on Linux, Ctrl+E and Ctrl+K from the window.
            if event.modifiers() & Qt.KeyboardModifier.ControlModifier and not self.text():
                return False
            if event.key() == Qt.Key.Key_Escape and (self.text() or self.cancels):
                event.accept()
                return True
        return super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, empty = Qt.Key(event.key()), not self.text()
        digit = DIGITS.find(event.text()) if event.text() else -1
        if key in (Qt.Key.Key_Return, Qt.Key.Key_Enter) or (empty and 0 <= digit < len(self._names)):
            name = self._names[digit] if digit >= 0 else self.text().strip()
            self.clear()
            # A key held a little too long must not name the next group too.
            if not event.isAutoRepeat():
                shifted = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
                self.entered.emit(name, shifted and digit < 0)
        elif key in _STEPS:
            self.clear()
            self.stepped.emit(_STEPS[key])
        elif key == Qt.Key.Key_Escape:
            if empty:
                self.cancelled.emit()
            self.clear()
        elif empty and key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
            self.opened.emit(key == Qt.Key.Key_Right)
        elif empty and key in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace) and not event.isAutoRepeat():
            self.erased.emit()
        else:
            super().keyPressEvent(event)


class ShareBar(QWidget):
    """A progress bar in the colours of the classes."""

    def __init__(self) -> None:
        super().__init__(accessibleName="Share of the scene that is named")
        self.setFixedHeight(8)
        self.parts: Sequence[tuple[str, float]] = ()

    def set_parts(self, parts: Sequence[tuple[str, float]]) -> None:
        """Colours with their shares."""
        self.parts = parts
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        outline, left = QPainterPath(), 0.0
        outline.addRoundedRect(QRectF(self.rect()), 4, 4)
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setClipPath(outline)
            painter.fillRect(self.rect(), self.palette().mid())
            for colour, share in self.parts:
                painter.fillRect(QRectF(left, 0, share * self.width() + 0.5, self.height()), QColor(colour))
                left += share * self.width()


class NextSteps(QFrame):
    def __init__(self, menus: Menus) -> None:
        super().__init__(frameShape=QFrame.Shape.StyledPanel)
        self.setAutoFillBackground(True)
        self.setBackgroundRole(self.palette().ColorRole.Base)
        self.text = wrapped_label()
        self.sample = ActionButton(menus["design.random"], "Random sample…")
        self.resume = ActionButton(menus["design.resume"], "Resume the sample")
        export = ActionButton(menus["export_results"], "Export the map…")
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 6, 8, 8)
        column.setSpacing(4)
        column.addWidget(heading("The map is ready"))
        column.addWidget(self.text)
        column.addLayout(hbox(export, self.sample, self.resume, None))

    def populate(self, truth: GroundTruth, assessment: Assessment | None) -> None:
        unfinished = truth.design is not None and next_unlabelled(truth) is not None
        self.sample.setVisible(truth.design is None)
        self.resume.setVisible(unfinished)
        text = "To report its accuracy, and areas with confidence intervals, label a random sample of points."
        # A figure that moves with every answer could sway the next.
        if assessment and assessment.probability_sample and assessment.accuracy and not unfinished:
            (low, high), overall = assessment.accuracy.interval, assessment.accuracy.overall
            text = (
                f"It is {overall:.0%} correct (95% interval {low:.0%} to {high:.0%}). Results has the areas."
            )
        self.text.setText(text)
