"""One pixel or patch at a time, with its chip and spectrum, to label by keyboard."""

from functools import partial

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QHBoxLayout, QSizePolicy, QVBoxLayout

from classy_core.arrays import Floats
from classy_core.display.classes import class_means
from classy_core.truth.ground_truth import TruthClass
from classy_gui.extensions.labelling.answers import HELP, Answers, SharesDialog
from classy_gui.extensions.labelling.close_up import MARKER, Chip, CloseUp, Spectrum, close_up_of
from classy_gui.extensions.labelling.label_view import LabelView
from classy_gui.extensions.labelling.tour import Route, Stop, Tour
from classy_gui.frame.menus import Menus
from classy_gui.state.app_state import AppState
from classy_gui.state.map_tools import Marks
from classy_gui.state.outcome import Outcome
from classy_gui.theme import plain_tip
from classy_gui.widgets.controls import ActionButton, flat_button, row_of, tool_button
from classy_gui.widgets.text import Line

_KEY = "stepper"
_WAITING_COLOUR = "#ffffff"
_NO_STOPS = {
    "sample": "There is no sample. Draw one with Labels ▸ Step through.",
    "suggestions": "No pixel is on offer. Labels ▸ Label next looks for one.",
    "patches": "This run offers no patches to label. HISSE does, once it has found them.",
}


class Stepper(LabelView):
    def __init__(self, state: AppState, menus: Menus) -> None:
        super().__init__(state, "Pixel to label")
        self.tour = tour = Tour(state, self)
        self._looked_at: Stop | None = None
        self._close_up: CloseUp | None = None
        self._means_of: object = None
        self._means: dict[TruthClass, Floats] = {}
        self.caption, self.chip, self.spectrum, self.answers = (
            Line(),
            Chip(),
            Spectrum(state.theme),
            Answers(),
        )
        self.answers.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.shares = flat_button("Shares…")
        self.shares.setToolTip("For a patch that holds several classes")
        self.shares.clicked.connect(self._ask_shares)
        self.back = tool_button("chevron-left", "Back (←)", partial(self._step, False))
        self.skip = tool_button("chevron-right", "Skip (→)", partial(self._step, True))
        self.erase = tool_button("eraser", "Erase this label (Backspace)", partial(self._answer, None))
        body = QHBoxLayout()
        body.addWidget(self.chip)
        body.addWidget(self.spectrum, 4)
        body.addWidget(self.answers, 5)
        box = QVBoxLayout(self)
        box.setContentsMargins(4, 2, 4, 4)
        box.setSpacing(2)
        tools = (self.shares, self.erase, ActionButton(menus["add_class"]), self.back, self.skip)
        box.addLayout(row_of(self.caption, *tools, stretched=self.caption))
        box.addLayout(body, 1)
        self.answers.answered.connect(self._answer)
        self.answers.erased.connect(partial(self._answer, None))
        self.answers.stepped.connect(self._step)
        self.answers.highlighted.connect(state.labels.chosen.set)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocusProxy(self.answers)
        tour.moved.connect(self.invalidate)

    def begin(self, route: Route) -> None:
        self.tour.begin(route)
        self.answers.present(self.state.labels.truth.classes, self.state.labels.chosen.value)
        self.answers.setFocus()
        self.state.noted.emit(HELP)

    def present(self, outcome: Outcome | None) -> None:
        labels, document, tour = self.state.labels, self.state.document.value, self.tour
        tour.catch_up()
        stop, waiting = tour.stop if document else None, tour.waiting()
        if stop is not self._looked_at:
            self._look_at(stop)
        caption = self._caption(stop, len(waiting))
        self.caption.setText(caption)
        self.caption.setToolTip(plain_tip(caption))
        self.answers.present(labels.truth.classes, labels.chosen.value)
        self.shares.setVisible(tour.route == "patches")
        self.shares.setEnabled(bool(stop and labels.truth.classes))
        self.erase.setEnabled(bool(stop and tour.shares(stop)))
        self.chip.setVisible(not (document and document.scene.is_table))
        self.chip.present(self._close_up)
        self._plot(outcome)
        self._mark(waiting)

    def hideEvent(self, event: QHideEvent) -> None:
        self.state.map.set_marks(_KEY, None)
        self.invalidate()

    def _look_at(self, stop: Stop | None) -> None:
        state, document = self.state, self.state.document.value
        self._looked_at, self._close_up = stop, None
        state.tasks.cancel(_KEY)
        if stop and document:
            state.tasks.latest(_KEY, partial(close_up_of, document, stop.pixels), self._take)
            if not document.scene.is_table:
                state.selection.centre_requested.emit(*divmod(int(stop.pixels[0]), document.scene.grid.width))

    def _take(self, close_up: CloseUp) -> None:
        self._close_up = close_up
        self.invalidate()

    def _caption(self, stop: Stop | None, waiting: int) -> str:
        shown, truth, tour = self.state.shown.value, self.state.labels.truth, self.tour
        if stop is None:
            return "Looking for the next one…" if tour.busy else _NO_STOPS[tour.route]
        parts = [shown.styles.render(stop.caption) if shown else stop.caption]
        if truth.shape[1] == 1:
            parts.insert(0, f"Row {int(stop.pixels[0]) + 1:,}.")
        if shares := tour.shares(stop):
            total = sum(shares.values())
            names = [
                entry.name + (f" {shares[entry.code] / total:.0%}" if len(shares) > 1 else "")
                for entry in truth.classes
                if entry.code in shares
            ]
            parts.append(f"Labelled {', '.join(names)}.")
        if not truth.classes:
            parts.append("Make a class with + to label it.")
        elif tour.route != "suggestions":
            parts.append(f"{waiting:,} to go." if waiting else "All have a label: see Results.")
        return " ".join(parts)

    def _plot(self, outcome: Outcome | None) -> None:
        document = self.state.document.value
        comparable = outcome and outcome.question.document.features.is_identity
        labelled = outcome.labelling.labelled if outcome and comparable and outcome.labelling else None
        if labelled is not self._means_of:
            self._means_of, self._means = labelled, class_means(labelled) if labelled else {}
        names = [band.name for band in document.scene.bands] if document else []
        own = self._close_up.spectrum if self._close_up else None
        self.spectrum.present(
            names,
            own if own is None or len(own) == len(names) else None,
            self._means,
            self.state.labels.chosen.value,
        )

    def _mark(self, waiting: list[int]) -> None:
        tour, width = self.tour, self.state.labels.truth.shape[1]
        others = [tour.stops[place].pixels[0] for place in waiting if place != tour.place]
        pixels = np.array(others if tour.route != "suggestions" else [], np.int64)
        dots = np.column_stack(np.divmod(pixels, max(width, 1))[::-1]) + 0.5
        outlines = tuple(self._close_up.outlines) if self._close_up else ()
        marks = Marks(dots, (_WAITING_COLOUR,) * len(dots), outlines, (MARKER,) * len(outlines))
        self.state.map.set_marks(_KEY, marks)

    def _answer(self, code: int | None) -> None:
        self.tour.label({} if code is None else {code: 1})
        if code is not None:
            self.state.labels.chosen.set(code)
        self.answers.setFocus()

    def _step(self, forwards: bool) -> None:
        (self.tour.forward if forwards else self.tour.back)()
        self.answers.setFocus()

    def _ask_shares(self) -> None:
        if stop := self.tour.stop:
            # A run that went on could put another patch under the answer.
            self.state.playback.pause()
            dialog = SharesDialog(self.state.labels.truth.classes, self.tour.shares(stop), self)
            dialog.accepted.connect(lambda: self.tour.label(dialog.shares))
            dialog.finished.connect(lambda: self.answers.setFocus())
            dialog.open()
