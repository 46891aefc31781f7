"""The playback buttons, the speed, the choice of run and the latest decision, above the timeline."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QAction
from PySide6.QtWidgets import QComboBox, QHBoxLayout, QSizePolicy, QVBoxLayout, QWidget

from classy_gui.state.app_state import AppState
from classy_gui.state.playback import SPEEDS
from classy_gui.state.runs import RunEntry
from classy_gui.theme import tooltip_text
from classy_gui.widgets.controls import ActionButton, ElidedComboBox
from classy_gui.widgets.text import ElidedLabel


class PlaybackBar(QWidget):
    def __init__(self, state: AppState, actions: Sequence[QAction], timeline: QWidget, log: QAction) -> None:
        super().__init__()
        self._state, self.timeline = state, timeline
        self._order: list[RunEntry] = []
        self.speed = QComboBox()
        self.speed.setToolTip("Playback speed")
        self.speed.setAccessibleName("Playback speed")
        self.speed.addItems([f"{speed:g}×" for speed in SPEEDS])
        self.speed.activated.connect(lambda index: state.playback.speed.set(SPEEDS[index]))
        self.runs = ElidedComboBox(placeholderText="No run yet")
        self.runs.setAccessibleName("Run on display")
        self.runs.setToolTip(
            tooltip_text("The run on display. A branch is listed under the run that it left.")
        )
        self.runs.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.log_line, self.log_button = ElidedLabel(), ActionButton(log)
        self.log_button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.runs.activated.connect(lambda index: state.runs.choose(self._order[index]))
        row = QHBoxLayout()
        row.setSpacing(2)
        for action in actions:
            button = ActionButton(action)
            button.setIconSize(button.iconSize() * 1.25)
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            row.addWidget(button)
        row.addSpacing(6)
        row.addWidget(self.speed)
        row.addSpacing(6)
        row.addWidget(self.runs, 3)
        row.addSpacing(6)
        row.addWidget(self.log_line, 10)
        row.addWidget(self.log_button)
        box = QVBoxLayout(self)
        box.setContentsMargins(2, 0, 2, 0)
        box.setSpacing(1)
        box.addLayout(row)
        box.addWidget(timeline, 1)
        state.playback.speed.changed.connect(self._show_speed)
        state.runs.list_changed.connect(self._list_runs)
        state.view_state.changed.connect(self._show_decision)
        self._show_decision()
        self._show_speed()
        self._list_runs()

    def _show_decision(self) -> None:
        view_state = self._state.view_state.value
        self.log_line.setText(view_state.latest_decision() if view_state else "")

    def _show_speed(self) -> None:
        self.speed.setCurrentIndex(SPEEDS.index(self._state.playback.speed.value))

    def _list_runs(self) -> None:
        runs = self._state.runs
        family = _family_order(runs.entries)
        self._order = [entry for entry, _ in family]
        self.runs.clear()
        self.runs.addItems([f"{'    ' * (depth - 1)}{'↳ ' * bool(depth)}{e.name}" for e, depth in family])
        self.runs.view().setMinimumWidth(min(self.runs.view().sizeHintForColumn(0) + 30, 600))
        self.runs.setCurrentIndex(self._order.index(runs.current) if runs.current else -1)
        self.runs.setEnabled(bool(family))


def _family_order(entries: Sequence[RunEntry]) -> list[tuple[RunEntry, int]]:
    """Each run with its depth, followed by its branches."""
    ordered = []
    waiting = [(entry, 0) for entry in reversed(entries) if entry.parent not in entries]
    while waiting:
        entry, depth = waiting.pop()
        ordered.append((entry, depth))
        waiting += [(child, depth + 1) for child in reversed(entries) if child.parent is entry]
    return ordered
