"""A list of names to tick."""

from collections.abc import Sequence
from typing import NamedTuple

from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import QHBoxLayout, QHeaderView, QTreeWidget, QTreeWidgetItem, QVBoxLayout, QWidget

from classy_gui.theme import plain_tip
from classy_gui.widgets.controls import flat_button, narrow
from classy_gui.widgets.text import heading

_ROWS_IN_VIEW = 7


class Choice(NamedTuple):
    name: str
    ticked: bool
    remark: str = ""


class TickList(QWidget):
    """Names to tick under a heading. Ticking one of several selected rows ticks them all."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._title, self._only_one = "", False
        self.heading = heading()
        self.all = flat_button("All")
        self.none = flat_button("None")
        self.all.clicked.connect(lambda: self._tick(self._items(), True))
        self.none.clicked.connect(lambda: self._tick(self._items(), False))
        self.list = QTreeWidget(columnCount=2)
        self.list.setHeaderHidden(True)
        self.list.setRootIsDecorated(False)
        self.list.setUniformRowHeights(True)
        self.list.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self.list.itemChanged.connect(self._spread)
        narrow(self.list)
        top = QHBoxLayout()
        top.addWidget(self.heading, 1)
        top.addWidget(self.all)
        top.addWidget(self.none)
        box = QVBoxLayout(self)
        box.setContentsMargins(0, 0, 0, 0)
        box.setSpacing(1)
        box.addLayout(top)
        box.addWidget(self.list)

    @property
    def ticked(self) -> tuple[int, ...]:
        return tuple(i for i, item in enumerate(self._items()) if item.checkState(0) == Qt.CheckState.Checked)

    def present(self, title: str, choices: Sequence[Choice], only_one: bool = False) -> None:
        self._title, self._only_one = title, only_one
        with QSignalBlocker(self.list):
            self.list.clear()
            for choice in choices:
                item = QTreeWidgetItem(self.list, [choice.name, choice.remark])
                item.setToolTip(0, plain_tip(choice.name))
                item.setTextAlignment(1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                item.setCheckState(0, Qt.CheckState.Checked if choice.ticked else Qt.CheckState.Unchecked)
        rows = min(len(choices), _ROWS_IN_VIEW)
        self.list.setFixedHeight(rows * max(self.list.sizeHintForRow(0), 0) + 2 * self.list.frameWidth())
        self.list.setAccessibleName(title)
        self.all.setVisible(not only_one)
        self.none.setVisible(not only_one)
        self.setVisible(bool(choices))
        self._count()

    def _items(self) -> list[QTreeWidgetItem]:
        root = self.list.invisibleRootItem()
        return [item for i in range(root.childCount()) if (item := root.child(i)) is not None]

    def _spread(self, item: QTreeWidgetItem) -> None:
        if self._only_one:
            self._tick([other for other in self._items() if other is not item], False)
            self._tick([item], True)
        else:
            others = self.list.selectedItems() if item.isSelected() else []
            self._tick(others, item.checkState(0) == Qt.CheckState.Checked)

    def _tick(self, items: Sequence[QTreeWidgetItem], ticked: bool) -> None:
        with QSignalBlocker(self.list):
            for item in items:
                item.setCheckState(0, Qt.CheckState.Checked if ticked else Qt.CheckState.Unchecked)
        self._count()
        self.edited.emit()

    def _count(self) -> None:
        count = "" if self._only_one else f" ({len(self.ticked)} of {self.list.topLevelItemCount()})"
        self.heading.setText(self._title + count)
