"""The decision log: every event of the run in a sentence. Choosing one goes to its step."""

from bisect import bisect_right

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QBrush, QColor, QResizeEvent
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from classy_core.methods.snapshot import Event
from classy_core.run import Checkpoint
from classy_core.styles import Styles
from classy_gui.state.app_state import AppState
from classy_gui.state.view_state import logged
from classy_gui.theme import icon, tooltip_text

_ICONS = {
    "start": "flag-outline",
    "trial": "help-circle-outline",
    "split": "call-split",
    "join": "call-merge",
    "keep": "check",
    "drop": "close",
    "add": "plus",
    "edit": "hand-back-right-outline",
    "note": "information-outline",
    "finish": "flag-checkered",
}
# A long history is listed over several turns of the event loop.
_ROWS_AT_ONCE = 60


class DecisionLog(QTableWidget):
    def __init__(self, state: AppState) -> None:
        super().__init__(0, 2)
        self._state = state
        self._listed: list[Checkpoint] = []
        self._steps: list[int] = []
        self._events: list[Event] = []
        self._past = 0
        """How many rows lie at or before the step on display."""
        self._names: object = None
        self._choosing = False
        self.setAccessibleName("Decision log")
        self.setShowGrid(False)
        self.setAlternatingRowColors(True)
        self.setTabKeyNavigation(False)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setVerticalScrollMode(QAbstractItemView.ScrollMode.ScrollPerPixel)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOn)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(8)
        self.horizontalHeader().hide()
        self.horizontalHeader().setSectionResizeMode(1, QHeaderView.ResizeMode.Stretch)
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self._follow)
        self._refitting = QTimer(self, singleShot=True, interval=60)
        self._refitting.timeout.connect(self._relist)
        self.itemSelectionChanged.connect(self._go)
        state.view_state.changed.connect(self._follow)
        state.theme.changed.connect(self._refitting.start)
        self._relist()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        if event.size().width() != event.oldSize().width():
            self._refitting.start()

    def _relist(self) -> None:
        self.setColumnWidth(0, self.fontMetrics().horizontalAdvance("8888") + 8)
        self._keep(0)
        self._follow()

    def _go(self) -> None:
        if rows := self.selectionModel().selectedRows():
            row, self._choosing = rows[0].row(), True
            try:
                self._state.playback.go_to(self._steps[row])
                if view_state := self._state.view_state.value:
                    self._state.selection.select(
                        i for i in self._events[row].clusters if i in view_state.snapshot.ids
                    )
            finally:
                self._choosing = False

    def _follow(self) -> None:
        entry = self._state.runs.current
        if entry is None:
            self._keep(0)
            return
        history = entry.history
        names = {i: style.name for i, style in entry.map_config.styles.items()}
        pairs = enumerate(zip(self._listed, history, strict=False))
        shared = next((i for i, (a, b) in pairs if a is not b), min(len(history), len(self._listed)))
        self._keep(shared if names == self._names else 0)
        self._names = names
        styles, limit = entry.styles, self.rowCount() + _ROWS_AT_ONCE
        for checkpoint in history[len(self._listed) :]:
            if self.rowCount() >= limit:
                self._later.start()
                break
            self._listed.append(checkpoint)
            for event in logged(checkpoint):
                self._append(checkpoint.snapshot.step, event, styles)
        self._mark(bisect_right(self._steps, entry.step))

    def _keep(self, checkpoints: int) -> None:
        rows = bisect_right(self._steps, checkpoints - 1)
        del self._listed[checkpoints:], self._steps[rows:], self._events[rows:]
        if rows < self.rowCount():
            self.clearSelection()
            self.setCurrentCell(-1, -1)
            self.setRowCount(rows)
            self._past = min(self._past, rows)

    def _append(self, step: int, event: Event, styles: Styles) -> None:
        row, text = self.rowCount(), styles.render(event.text)
        self._steps.append(step)
        self._events.append(event)
        number, sentence = QTableWidgetItem(str(step)), QTableWidgetItem(icon(_ICONS[event.kind]), text)
        number.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        checks = [f"{c.name}: {c.statistic:.4g} against {c.threshold:.4g}" for c in event.checks]
        sentence.setToolTip(tooltip_text("\n".join([text, *checks])))
        self.insertRow(row)
        for column, item in enumerate((number, sentence)):
            item.setForeground(QColor(self._state.theme.colours.muted))
            self.setItem(row, column, item)
        self.resizeRowToContents(row)

    def _mark(self, past: int) -> None:
        """Grey what has not yet happened at the step on display, and keep the latest event in view."""
        if past == self._past:
            return
        ink = QBrush() if past > self._past else QBrush(QColor(self._state.theme.colours.muted))
        for row in range(*sorted((past, self._past))):
            if item := self.item(row, 1):
                item.setForeground(ink)
        self._past = past
        if not self._choosing:
            self.clearSelection()
            self.updateGeometries()
            self.scrollTo(
                self.model().index(max(past - 1, 0), 0), QAbstractItemView.ScrollHint.PositionAtBottom
            )
