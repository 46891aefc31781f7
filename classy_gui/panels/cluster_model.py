"""The rows of the cluster table: one for each cluster, or for each group."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor, QIcon, QPalette, QPixmap

from classy_core.display.figures import Figures
from classy_core.display.legend import name_order
from classy_gui.state.app_state import AppState
from classy_gui.theme import plain_tip
from classy_gui.views.drawing import LEFT, RIGHT, number, percent

Index = QModelIndex | QPersistentModelIndex
Role = Qt.ItemDataRole

SORT_ROLE = Role.UserRole
_ROOT = QModelIndex()


@dataclass(frozen=True)
class Column:
    title: str
    help: str
    value: Callable[[Figures], Any]
    text: Callable[[Any], str]
    widest: str
    """A text as wide as the column should be."""


def _two_decimals(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 10 else number(value)


def _area(value: float) -> str:
    return f"{value:.1f}" if 1 <= value < 100 and value % 1 else number(value)


def _swatch(colour: str) -> QIcon:
    """Qt would tint a plain colour in a selected row."""
    square = QPixmap(32, 32)
    square.fill(QColor(colour))
    icon = QIcon(square)
    icon.addPixmap(square, QIcon.Mode.Selected)
    return icon


COLUMNS = (
    Column("Cluster", "Untick to hide. Double-click to rename.", lambda f: f.entry.name, str, ""),
    Column("Share", "Its fitted share of the scene.", lambda f: f.entry.share, percent, "88.8%"),
    Column("Area", "Its share of the valid area, in {unit}.", lambda f: f.area, _area, "888.8"),
    Column(
        "Rival",
        "The cluster that is hardest to tell from it.",
        lambda f: f.rival.name if f.rival else "–",
        str,
        "WW",
    ),
    Column(
        "JM",
        "Jeffries-Matusita distance to its rival, from 0 (the same) to 2 (fully separable).",
        lambda f: f.jeffries_matusita,
        _two_decimals,
        "8.88",
    ),
    Column("Div.", "Divergence from its rival. Larger is better.", lambda f: f.divergence, number, "88.8"),
    Column(
        "Comp.",
        "Compactness: its volume per pixel against the whole sample's. Smaller is tighter.",
        lambda f: f.compactness,
        _two_decimals,
        "8.88",
    ),
)


class ClusterModel(QAbstractTableModel):
    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self.rows: list[Figures] = []
        self._unit = ""

    def show_rows(self, rows: list[Figures], unit: str) -> None:
        rows = sorted(rows, key=lambda row: row.entry.ids[0])
        same = [row.entry.ids for row in rows] == [row.entry.ids for row in self.rows]
        if same and rows and unit == self._unit:
            self.rows = rows
            self.dataChanged.emit(self.index(0, 0), self.index(len(rows) - 1, len(COLUMNS) - 1))
        else:
            self.beginResetModel()
            self.rows, self._unit = rows, unit
            self.endResetModel()

    def rowCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(self.rows)

    def columnCount(self, parent: Index = _ROOT) -> int:
        return 0 if parent.isValid() else len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        column = COLUMNS[section]
        if role == Role.DisplayRole:
            return (
                {"ha": "ha", "pixels": "Pixels", "rows": "Rows"}.get(self._unit, "Area")
                if column.title == "Area"
                else column.title
            )
        if role == Role.ToolTipRole:
            return plain_tip(column.help.format(unit=self._unit))
        return (RIGHT if section else LEFT) if role == Role.TextAlignmentRole else None

    def flags(self, index: Index) -> Qt.ItemFlag:
        editable = Qt.ItemFlag.ItemIsEditable | Qt.ItemFlag.ItemIsUserCheckable
        return super().flags(index) | (editable if index.column() == 0 else Qt.ItemFlag.NoItemFlags)

    def data(self, index: Index, role: int = Role.DisplayRole) -> Any:
        row, column = self.rows[index.row()], COLUMNS[index.column()]
        if index.column() == 0 and (value := self._name_data(row, role)) is not None:
            return value
        if role == Role.DisplayRole:
            return column.text(column.value(row))
        if role == SORT_ROLE:
            value = column.value(row)
            return -math.inf if value != value else value
        if role == Role.ForegroundRole and row.entry.hidden:
            return QPalette().placeholderText()
        return RIGHT if role == Role.TextAlignmentRole and index.column() else None

    def setData(self, index: Index, value: Any, role: int = Role.EditRole) -> bool:
        entry = self.rows[index.row()].entry
        if role == Role.CheckStateRole:
            self._state.set_hidden(entry.ids, Qt.CheckState(value) != Qt.CheckState.Checked)
        elif role == Role.EditRole:
            self._state.rename(entry.ids[0], str(value))
        return True

    def _name_data(self, row: Figures, role: int) -> Any:
        entry, shown = row.entry, self._state.shown.value
        if role == Role.DisplayRole:
            return entry.name + " ❄" * entry.frozen
        if role == Role.DecorationRole:
            return _swatch(entry.colour)
        if role == Role.CheckStateRole:
            return Qt.CheckState.Unchecked if entry.hidden else Qt.CheckState.Checked
        if role == SORT_ROLE:
            return name_order(entry.name)
        if role == Role.EditRole and shown:
            return shown.styles[entry.ids[0]].name
        if role == Role.ToolTipRole and shown:
            names = ", ".join(shown.styles[cluster_id].name for cluster_id in entry.ids)
            return plain_tip(names + " (frozen)" * entry.frozen)
        return None
