"""The table of groups, which open into their clusters, with their class, area and image chips."""

import re
from collections.abc import Collection, Iterator, Sequence

from PySide6.QtCore import (
    QModelIndex,
    QPersistentModelIndex,
    QPoint,
    QRect,
    QRectF,
    QSignalBlocker,
    QSize,
    Qt,
    Signal,
)
from PySide6.QtGui import QColor, QFontMetrics, QMouseEvent, QPainter, QPen
from PySide6.QtWidgets import (
    QFrame,
    QHeaderView,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTreeWidget,
    QTreeWidgetItem,
)

from classy_core.display.layers import HIGHLIGHT_COLOUR
from classy_core.text import pluralize
from classy_gui.extensions.labelling.naming.examples import EXAMPLES, Example, Examples, Ids
from classy_gui.extensions.labelling.naming.rows import Row
from classy_gui.theme import Theme, tooltip_text
from classy_gui.widgets.drawing import LEFT, RIGHT, draw_chip, format_percent, small_font, with_alpha

Index = QModelIndex | QPersistentModelIndex

GROUP, CLASS, AREA, CHIPS = range(4)
_ROW_LINES = 2.9
_GAP = 2
# The indentation, the swatch and the margins.
_BEFORE_TITLE = 42
_SMALL = 0.85


class GroupTable(QTreeWidget):
    """It never takes the keys: those go to the class box, which moves the selection."""

    example_clicked = Signal(int, int)

    def __init__(self, theme: Theme, examples: Examples) -> None:
        super().__init__(columnCount=4)
        self.theme, self._examples = theme, examples
        self.rows: Sequence[Row] = ()
        self._tree_items: list[QTreeWidgetItem] = []
        self.setAccessibleName("Groups")
        self.setHeaderLabels(["Group", "Class", "Area", "Typical places"])
        self.headerItem().setTextAlignment(AREA, Qt.AlignmentFlag(RIGHT))
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.setVerticalScrollMode(QTreeWidget.ScrollMode.ScrollPerPixel)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setUniformRowHeights(True)
        self.setIndentation(14)
        self.setItemDelegate(_Delegate(self))
        self.header().setStretchLastSection(False)
        self.header().setSectionsMovable(False)
        self.header().setSectionResizeMode(CLASS, QHeaderView.ResizeMode.Stretch)
        self.itemExpanded.connect(self._fit_columns)
        self.itemCollapsed.connect(self._fit_columns)
        examples.changed.connect(self.viewport().update)

    @property
    def row_height(self) -> int:
        return round(_ROW_LINES * self.fontMetrics().height())

    def row_at(self, index: Index) -> Row:
        parent = index.parent()
        return self.rows[parent.row()].children[index.row()] if parent.isValid() else self.rows[index.row()]

    def visible_rows(self) -> list[Row]:
        return [row for item, row in self._items() if (group := item.parent()) is None or group.isExpanded()]

    def selected_ids(self) -> list[int]:
        return [i for item, row in self._items() if item.isSelected() for i in reversed(row.ids)]

    def examples_of(self, row: Row) -> list[Example]:
        return self._examples.by_clusters.get(row.ids, [])

    def set_open(self, ids: Ids, opened: bool) -> None:
        for item, row in self._items():
            if row.children and set(ids) <= set(row.ids):
                item.setExpanded(opened)

    def populate(self, rows: Sequence[Row], selected: Collection[int], with_chips: bool) -> None:
        """Open groups stay open, and the scrolling stays, while the groups are the same."""
        before = self.selected_ids()
        with QSignalBlocker(self):
            if [row.ids for row in rows] != [row.ids for row in self.rows]:
                opened = {row.ids for item, row in self._items() if item.isExpanded()}
                self.clear()
                self._tree_items = []
                for row in rows:
                    item = QTreeWidgetItem(self)
                    self._tree_items += [item, *(QTreeWidgetItem(item) for _ in row.children)]
                    item.setExpanded(row.ids in opened)
            self.rows = rows
            for item, row in self._items():
                _describe(item, row)
                parent = item.parent()
                item.setSelected(set(row.ids) <= set(selected) and not (parent and parent.isSelected()))
                if item.isSelected() and not set(row.ids) <= set(before):
                    self.scrollToItem(item)
        self.setColumnHidden(CHIPS, not with_chips)
        self._fit_columns()
        self.viewport().update()

    def chip_rects(self, cell: QRect) -> list[QRect]:
        side = cell.height() - 2 * _GAP
        return [
            QRect(cell.left() + 2 * _GAP + i * (side + _GAP), cell.top() + _GAP, side, side)
            for i in range(EXAMPLES)
        ]

    def drawRow(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        """A pale selection, on which the colours and the text stay as they are."""
        accent, rect = self.palette().highlight().color(), option.rect
        selected = self.selectionModel().isSelected(index)
        painter.fillRect(rect, with_alpha(accent, 0.16) if selected else self.palette().base())
        painter.fillRect(rect.adjusted(0, rect.height() - 1, 0, 0), with_alpha(self.theme.colours.grid, 0.5))
        if selected:
            painter.fillRect(QRect(rect.topLeft(), QSize(3, rect.height())), accent)
        self.drawBranches(
            painter,
            QRect(rect.topLeft() + QPoint(2, 0), QSize(self.visualRect(index).left(), rect.height())),
            index,
        )
        for column in range(self.columnCount()):
            if not self.isColumnHidden(column):
                cell = QStyleOptionViewItem(option)
                cell.rect = self.visualRect(index.sibling(index.row(), column))
                self.itemDelegate().paint(painter, cell, index.sibling(index.row(), column))

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        super().mouseReleaseEvent(event)
        point = event.position().toPoint()
        if (index := self.indexAt(point)).column() == CHIPS and event.button() == Qt.MouseButton.LeftButton:
            rects, examples = self.chip_rects(self.visualRect(index)), self.examples_of(self.row_at(index))
            for rect, example in zip(rects, examples, strict=False):
                if rect.contains(point):
                    self.example_clicked.emit(*example.position)

    def _fit_columns(self) -> None:
        """The class gets all that the others do not need."""
        advance, line = self.fontMetrics().horizontalAdvance, self.fontMetrics().height()
        titles = (advance(r.title) + self.indentation() * (r not in self.rows) for r in self.visible_rows())
        area = max((advance(row.area) for row in self.rows), default=0)
        self.setColumnWidth(GROUP, min(max([4 * line, *titles]) + _BEFORE_TITLE, 10 * line))
        self.setColumnWidth(AREA, max(4 * line, area + 8))
        self.setColumnWidth(CHIPS, EXAMPLES * self.row_height + _GAP)

    def _items(self) -> Iterator[tuple[QTreeWidgetItem, Row]]:
        """Each group before its clusters."""
        return zip(self._tree_items, (each for row in self.rows for each in row.with_children()), strict=True)


class _Delegate(QStyledItemDelegate):
    def __init__(self, table: GroupTable) -> None:
        super().__init__(table)
        self._table = table

    def sizeHint(self, option: QStyleOptionViewItem, index: Index) -> QSize:
        return QSize(0, self._table.row_height)

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        table, cell, column = self._table, option.rect, index.column()
        row, colours = table.row_at(index), table.theme.colours
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if column == CHIPS:
            for rect, example in zip(table.chip_rects(cell), table.examples_of(row), strict=False):
                _paint_example(painter, rect, example)
        elif column == GROUP:
            second = pluralize(len(row.ids), "cluster") if row.group is not None else ""
            self._paint_text(painter, _after_swatches(painter, cell, [row.colour]), index.data(), second)
        elif column == AREA:
            self._paint_text(painter, cell, index.data(), row.area, side=RIGHT)
        else:
            room = _after_swatches(painter, cell, [entry.colour for entry in row.classes[:3]])
            second = row.remark or ("suggested" if row.suggestion and not row.classes else "")
            warning = colours.warning if row.doubtful else ""
            self._paint_text(
                painter, room, index.data(), second, bold=row.named, faint=not row.classes, ink=warning
            )
        painter.restore()

    def _paint_text(
        self,
        painter: QPainter,
        cell: QRect,
        first: str,
        second: str,
        side: int = LEFT,
        bold: bool = False,
        faint: bool = False,
        ink: str = "",
    ) -> None:
        """A `first` text that is too long for its line is set in small type, on two lines if need be."""
        colours, font = self._table.theme.colours, self._table.font()
        width, main = cell.width() - 6, small_font(font, 1, bold)
        if QFontMetrics(main).horizontalAdvance(first) > width:
            main = small_font(font, _SMALL, bold)
        colour = colours.muted if faint else colours.text
        lines = [(text, main, colour) for text in two_lines(first, QFontMetrics(main), width)]
        lines += [(second, small_font(font, _SMALL), ink or colours.muted)] if second else []
        height = min(self._table.fontMetrics().height(), (cell.height() - 4) / len(lines))
        top = cell.center().y() + 1 - height * len(lines) / 2
        for number, (text, own_font, colour) in enumerate(lines):
            painter.setFont(own_font)
            painter.setPen(QColor(colour))
            text = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, width)
            box = QRectF(cell.left() + 3, top + number * height, width, height)
            painter.drawText(box, side | Qt.TextFlag.TextDontClip, text)


def two_lines(text: str, metrics: QFontMetrics, width: int) -> list[str]:
    """The text, broken after the last space, hyphen or underscore that fits. One line if that is enough."""
    if metrics.horizontalAdvance(text) <= width:
        return [text]
    breaks = [match.end() for match in re.finditer(r"[ _/-]", text)]
    end = max((end for end in breaks if metrics.horizontalAdvance(text[:end].rstrip()) <= width), default=0)
    return [text[:end].rstrip(), text[end:]] if end else [text]


def _describe(item: QTreeWidgetItem, row: Row) -> None:
    """A mixed group is listed under its largest class. Its tooltip and its clusters have the others."""
    names = [entry.name for entry in row.classes] or [f"{row.suggestion}?" if row.suggestion else "–"]
    summary = names[0] + (f" +{len(names) - 1}" if names[1:] else "")
    for column, text in ((GROUP, row.title), (CLASS, summary), (AREA, format_percent(row.share))):
        item.setText(column, text)
    about = (", ".join(names), "Named by you" * row.named, row.remark)
    item.setToolTip(CLASS, tooltip_text("\n".join(filter(None, about))))
    item.setToolTip(CHIPS, "Click a chip to go there on the map")


def _after_swatches(painter: QPainter, cell: QRect, colours: Sequence[str]) -> QRect:
    """Draws them one above the other, and returns the rest of the cell."""
    height = (cell.height() - 16) / max(len(colours), 1)
    for number, colour in enumerate(colours):
        draw_chip(painter, QRectF(cell.left() + 2, cell.top() + 8 + number * height, 14, height), "", colour)
    return cell.adjusted(19 if colours else 0, 0, 0, 0)


def _paint_example(painter: QPainter, rect: QRect, example: Example) -> None:
    painter.drawImage(rect, example.image)
    painter.setBrush(Qt.BrushStyle.NoBrush)
    for colour, width in ((with_alpha("black", 0.45), 2.4), (QColor(HIGHLIGHT_COLOUR), 1)):
        painter.setPen(QPen(colour, width))
        painter.drawEllipse(QRectF(rect).center(), 0.13 * rect.width(), 0.13 * rect.width())
