"""The panel for labelling one pixel or patch at a time, with its image chip and spectrum."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSizePolicy,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from classy_core.arrays import Floats
from classy_core.assess.patches import Shares
from classy_core.display.classes import class_means
from classy_core.display.layers import HIGHLIGHT_COLOUR, MapMarkers
from classy_core.truth.ground_truth import TruthClass
from classy_gui.extensions.labelling.chips import ChipWidget, ImageChip, SpectrumPlot, read_chip
from classy_gui.extensions.labelling.class_picker import ClassPicker
from classy_gui.extensions.labelling.label_queue import LabelQueue, QueueItem, QueueSource
from classy_gui.extensions.labelling.label_view import LabelView
from classy_gui.frame.menus import Menus
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import Outcome
from classy_gui.theme import tooltip_text
from classy_gui.views.map.layers import IMAGE
from classy_gui.widgets.controls import ActionButton, flat_button, hbox, tool_button
from classy_gui.widgets.text import ElidedLabel, wrapped_label

_KEY = "stepper"
_UNLABELLED_COLOUR = "#ffffff"
_EMPTY_MESSAGES = {
    "sample": "There is no sample. Draw one with Labels ▸ Step through.",
    "suggestions": "No pixel is suggested yet. Labels ▸ Label next looks for one.",
    "patches": "This run offers no patches to label. HISSE does, once it has found them.",
}
HELP = (
    "Click a class, press its digit, or type the start of its name and press Enter. "
    "← goes back, → skips and Backspace erases."
)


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
        layout.addWidget(wrapped_label("How much of the patch is each class? The shares are scaled to 100%."))
        layout.addWidget(scroller)
        layout.addWidget(buttons)

    @property
    def shares(self) -> Shares:
        return {code: box.value() for code, box in self.boxes.items() if box.value()}


class PixelLabeller(LabelView):
    def __init__(self, state: AppState, menus: Menus) -> None:
        super().__init__(state, "Pixel to label")
        self.queue = queue = LabelQueue(state, self)
        self._current: QueueItem | None = None
        self._chip: ImageChip | None = None
        self._means_of: object = None
        self._means: dict[TruthClass, Floats] = {}
        self._hidden_layer: str | None = None
        """The map's layer before the image took its place."""
        self.caption, self.chip, self.picker = ElidedLabel(), ChipWidget(), ClassPicker(HELP)
        self.spectrum = SpectrumPlot(state.theme)
        self.picker.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.shares = flat_button("Shares…")
        self.shares.setToolTip("For a patch that holds several classes")
        self.shares.clicked.connect(self._ask_shares)
        self.back = tool_button("chevron-left", "Back (←)", partial(self._step, False))
        self.skip = tool_button("chevron-right", "Skip (→)", partial(self._step, True))
        self.erase = tool_button("eraser", "Erase this label (Backspace)", partial(self._answer, None))
        body = QHBoxLayout()
        body.addWidget(self.chip)
        body.addWidget(self.spectrum, 4)
        body.addWidget(self.picker, 5)
        box = QVBoxLayout(self)
        box.setContentsMargins(4, 2, 4, 4)
        box.setSpacing(2)
        tools = (self.shares, self.erase, ActionButton(menus["add_class"]), self.back, self.skip)
        box.addLayout(hbox(self.caption, *tools, stretched=self.caption))
        box.addLayout(body, 1)
        self.picker.answered.connect(self._answer)
        self.picker.erased.connect(partial(self._answer, None))
        self.picker.stepped.connect(self._step)
        self.picker.highlighted.connect(state.labels.chosen.set)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocusProxy(self.picker)
        queue.moved.connect(self.invalidate)
        state.map.composite.changed.connect(self._reload_chip)

    def begin(self, source: QueueSource) -> None:
        self.queue.begin(source)
        if self.state.map.layer.value != IMAGE:
            self._hidden_layer = None
        self._hide_layer(source == "sample" and bool(self.queue.unlabelled()))
        self.picker.populate(self.state.labels.truth.classes, self.state.labels.chosen.value)
        self.picker.setFocus()
        self.state.status_message.emit(HELP)

    def populate(self, outcome: Outcome | None) -> None:
        labels, document, queue = self.state.labels, self.state.document.value, self.queue
        queue.update_items()
        item, unlabelled = queue.item if document else None, queue.unlabelled()
        if item is not self._current:
            self._load_chip(item)
        caption = self._caption(item, len(unlabelled))
        self.caption.setText(caption)
        self.caption.setToolTip(tooltip_text(caption))
        self.picker.populate(labels.truth.classes, labels.chosen.value)
        self.shares.setVisible(queue.source == "patches")
        self.shares.setEnabled(bool(item and labels.truth.classes))
        self.erase.setEnabled(bool(item and queue.shares(item)))
        self.chip.setVisible(not (document and document.scene.is_table))
        self.chip.populate(self._chip)
        self._plot(outcome)
        self._mark(unlabelled)
        self._hide_layer(self.isVisible() and queue.source == "sample" and bool(unlabelled))

    def hideEvent(self, event: QHideEvent) -> None:
        self.state.map.set_markers(_KEY, None)
        self._hide_layer(False)
        self.invalidate()

    def _hide_layer(self, hide: bool) -> None:
        """A sample that is to judge the map must be labelled without looking at it. Afterwards it returns."""
        layer = self.state.map.layer
        if hide and self._hidden_layer is None:
            self._hidden_layer = layer.value
            layer.set(IMAGE)
        elif not hide and self._hidden_layer is not None:
            before, self._hidden_layer = self._hidden_layer, None
            if layer.value == IMAGE:
                layer.set(before)
            if self.queue.source == "sample":
                self.state.selection.reveal_requested.emit()

    def _load_chip(self, item: QueueItem | None) -> None:
        state, document = self.state, self.state.document.value
        self._current, self._chip = item, None
        state.tasks.cancel(_KEY)
        if item and document:
            state.tasks.latest(
                _KEY, partial(read_chip, document, item.pixels, state.map.composite.value), self._set_chip
            )
            if not document.scene.is_table:
                state.selection.centre_requested.emit(*divmod(int(item.pixels[0]), document.scene.grid.width))

    def _reload_chip(self) -> None:
        self._current = None
        self.invalidate()

    def _set_chip(self, chip: ImageChip) -> None:
        self._chip = chip
        self.invalidate()

    def _caption(self, item: QueueItem | None, unlabelled: int) -> str:
        view_state, truth, queue = self.state.view_state.value, self.state.labels.truth, self.queue
        if item is None:
            return "Looking for the next one…" if queue.busy else _EMPTY_MESSAGES[queue.source]
        parts = [view_state.styles.render(item.caption) if view_state else item.caption]
        if truth.shape[1] == 1:
            parts.insert(0, f"Row {int(item.pixels[0]) + 1:,}.")
        if shares := queue.shares(item):
            total = sum(shares.values())
            names = [
                entry.name + (f" {shares[entry.code] / total:.0%}" if len(shares) > 1 else "")
                for entry in truth.classes
                if entry.code in shares
            ]
            parts.append(f"Labelled {', '.join(names)}.")
        if not truth.classes:
            parts.append("Make a class with + to label it.")
        elif queue.source != "suggestions":
            parts.append(f"{unlabelled:,} remaining." if unlabelled else "All have a label: see Results.")
        return " ".join(parts)

    def _plot(self, outcome: Outcome | None) -> None:
        document = self.state.document.value
        comparable = outcome and outcome.request.document.features.is_identity
        labelling = outcome.result.labelling if outcome and comparable and outcome.result else None
        labelled = labelling.labelled if labelling else None
        if labelled is not self._means_of:
            self._means_of, self._means = labelled, class_means(labelled) if labelled else {}
        names = [band.name for band in document.scene.bands] if document else []
        own = self._chip.spectrum if self._chip else None
        self.spectrum.populate(
            names,
            own if own is None or len(own) == len(names) else None,
            self._means,
            self.state.labels.chosen.value,
        )

    def _mark(self, unlabelled: list[int]) -> None:
        queue, width = self.queue, self.state.labels.truth.shape[1]
        others = [queue.items[position].pixels[0] for position in unlabelled if position != queue.position]
        pixels = np.array(others if queue.source != "suggestions" else [], np.int64)
        dots = np.column_stack(np.divmod(pixels, max(width, 1))[::-1]) + 0.5
        outlines = tuple(self._chip.outlines) if self._chip else ()
        marks = MapMarkers(
            dots, (_UNLABELLED_COLOUR,) * len(dots), outlines, (HIGHLIGHT_COLOUR,) * len(outlines)
        )
        self.state.map.set_markers(_KEY, marks)

    def _answer(self, code: int | None) -> None:
        self.queue.label({} if code is None else {code: 1})
        if code is not None:
            self.state.labels.chosen.set(code)
        self.picker.setFocus()

    def _step(self, forwards: bool) -> None:
        (self.queue.forward if forwards else self.queue.back)()
        self.picker.setFocus()

    def _ask_shares(self) -> None:
        if item := self.queue.item:
            # A run that went on could put another patch under the answer.
            self.state.playback.pause()
            dialog = SharesDialog(self.state.labels.truth.classes, self.queue.shares(item), self)
            dialog.accepted.connect(lambda: self.queue.label(dialog.shares))
            dialog.finished.connect(lambda: self.picker.setFocus())
            dialog.open()
