"""Draws a tree: its axis, branches, names, the brackets below the leaves, and the cut."""

import math
from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter, QPalette, QPen

from classy_core.display.tree import TreeNode, crosses_a_line, lay_out_tree, trial_nodes
from classy_core.methods.snapshot import Trial
from classy_core.styles import Styles
from classy_gui.widgets.colouring import line_colour
from classy_gui.widgets.drawing import (
    CENTRED,
    LEFT,
    RIGHT,
    chip_rect,
    draw_chip,
    format_percent,
    small_font,
    with_alpha,
)

MARGIN = 8
_MAX_LEAF_ROWS = 3
_COUNT_TICKS = (1, 2, 5, 10, 20, 50, 100, 200, 500)


class Bracket(NamedTuple):
    """A group or a class, below its clusters."""

    name: str
    colour: str
    clusters: tuple[int, ...]


@dataclass(frozen=True)
class Tree:
    nodes: Sequence[TreeNode]
    styles: Styles
    last: float
    """The value at the foot of the axis."""
    cut: int | None = None
    """The number of groups, if this is the hierarchy of groups. Otherwise the axis counts steps."""
    brackets: Mapping[int, Bracket] = field(default_factory=dict)
    """By cluster id."""
    trials: Sequence[Trial] | None = None
    """None leaves no room for them."""
    hidden: Collection[int] = ()


class TreeDrawing:
    """A tree fitted to a widget's size."""

    def __init__(self, tree: Tree, folded: Collection[int], size: QSize, font: QFont) -> None:
        self.tree, self._font, self._size = tree, font, size
        self._line = line = QFontMetrics(font).height()
        self._left = axis_width(line)
        room = size.width() - self._left - MARGIN
        self.nodes, width = lay_out_tree(tree.nodes, folded)
        if room / width < 0.9 * line:
            self.nodes, width = lay_out_tree(tree.nodes, folded, with_ended=False)
        self._spacing = min(room / width, 7 * line)
        self._origin = self._left + (room - width * self._spacing) / 2
        self.leaves = [n for n in self.nodes.values() if n.kind == "cluster" or (n.folded and n.clusters)]
        self.nodes |= {node.id: node for node in trial_nodes(self.nodes, tree.trials or ())}
        self._leaf_font = small_font(font, 0.85 if self._spacing > 1.7 * line else 0.72, bold=True)
        metrics = QFontMetrics(self._leaf_font)
        widest = max(metrics.horizontalAdvance(self.leaf_name(node)) for node in self.leaves) + 7
        # Names too wide for one row are staggered over two or three.
        self._rows = min(math.ceil(widest / self._spacing), _MAX_LEAF_ROWS)
        self._row_height = metrics.height() + 2
        self._shows_shares = self._rows == 1 and self._spacing > 1.7 * line and size.height() > 9 * line
        footer = (
            1.5 * line * bool(tree.brackets) if tree.trials is None else min(0.14 * size.height(), 2.5 * line)
        )
        self._footer = size.height() - footer - 3
        self._top = MARGIN + line
        self._foot = self._footer - self._rows * self._row_height - 0.9 * line * self._shows_shares - 4
        self._leaf_rows = {node.id: index % self._rows for index, node in enumerate(self.leaves)}
        changes = {step for node in tree.nodes for step in (node.start, node.end) if step < math.inf}
        steps = sorted({0, *changes, max(tree.last, 1)})
        self._ticks = steps if tree.cut is None else [tick for tick in _COUNT_TICKS if tick <= tree.last]
        self._positions = {i: self._place(node) for i, node in self.nodes.items()}
        self._lines = sorted(
            (node.x, self.nodes[node.parent].end, node.end, node.id, node.parent)
            for node in self.nodes.values()
            if node.parent is not None
        )
        """From left to right: each branch's x, where its line starts and ends, its id and its parent."""
        self.boxes: list[tuple[QRectF, TreeNode | Bracket]] = []
        """The names that were last painted."""

    def y_of(self, value: float) -> float:
        """Steps at which the tree changed are evenly spaced. Few groups get more room than many."""
        if self.tree.cut is None:
            after = min(max(bisect_right(self._ticks, value), 1), len(self._ticks) - 1)
            low, high = self._ticks[after - 1 : after + 1]
            fraction = (after - 1 + min((value - low) / (high - low), 1)) / (len(self._ticks) - 1)
        else:
            fraction = (math.sqrt(min(value, self.tree.last + 0.5)) - 1) / (
                math.sqrt(self.tree.last + 0.5) - 1
            )
        return self._top + fraction * (self._foot - self._top)

    def count_at(self, y: float) -> int:
        return min(range(1, int(self.tree.last) + 1), key=lambda count: abs(self.y_of(count) - y))

    def position(self, node: TreeNode) -> QPointF:
        """Of a leaf's name, or of the end of another node's line."""
        return self._positions[node.id]

    def _place(self, node: TreeNode) -> QPointF:
        x = self._origin + node.x * self._spacing
        if node.id in self._leaf_rows:
            return QPointF(x, self._foot + 4 + (self._leaf_rows[node.id] + 0.5) * self._row_height)
        if node.kind == "candidate":
            deepest = max(each.end for each in self.nodes.values() if each.kind == "candidate")
            return QPointF(x, self._footer + (self._size.height() - 6 - self._footer) * node.end / deepest)
        return QPointF(x, self.y_of(node.end))

    def handle(self, node: TreeNode) -> QPointF | None:
        """Where to click to fold or unfold it."""
        if node.kind not in ("ancestor", "group") or len(node.clusters) < 2:
            return None
        return QPointF(self._origin + node.x * self._spacing, self.y_of(node.end) + 0.8 * self._line)

    def leaf_name(self, node: TreeNode) -> str:
        return f"+{len(node.clusters)}" if node.folded else self.tree.styles[node.id].name

    def paint(self, painter: QPainter, palette: QPalette, selected: set[int], hovered: int | None) -> None:
        self.boxes = []
        self._paint_axis(painter, palette)
        marked = {
            n.id
            for n in self.nodes.values()
            if n.id in selected or (n.clusters and selected.issuperset(n.clusters))
        }
        for node in self.nodes.values():
            if node.kind == "candidate":
                self._paint_candidate(painter, palette, node)
            else:
                self._paint_branch(painter, palette, node, bool(marked) and node.id not in marked)
        if self.tree.cut is not None:
            self._paint_cut(painter, palette, self.tree.cut)
        for node in self.leaves:
            self._paint_leaf(painter, palette, node, node.id in marked)
        former = [node for node in self.nodes.values() if node.kind in ("ancestor", "joined", "dropped")]
        for node in former:
            if node.joined_into is not None or node.kind == "dropped":
                self._paint_end(painter, palette, node, node.id in selected or node.id == hovered)
        painter.setFont(small_font(self._font, 0.72))
        for node in sorted(former, key=lambda n: (n.id not in selected, not n.clusters, -n.share)):
            if node.kind == "ancestor":
                self._paint_name(painter, palette, node, node.id in selected or node.id == hovered)
        if self.tree.trials is None:
            self._paint_brackets(painter, palette)
        for node in self.nodes.values():
            if (node.folded or node.id == hovered) and (centre := self.handle(node)):
                _paint_handle(painter, palette, centre, node.folded)

    def _colour(self, node: TreeNode, palette: QPalette) -> QColor:
        """With brackets, a branch has a colour only if all of it is in one bracket."""
        if node.id in self.tree.hidden:
            return palette.mid().color()
        if not self.tree.brackets and node.kind != "group":
            return QColor(self.tree.styles[node.id].colour)
        first, *others = {self.tree.brackets.get(i) for i in node.clusters} or {None}
        return QColor(first.colour) if first and not others else with_alpha(palette.text().color(), 0.4)

    def _paint_axis(self, painter: QPainter, palette: QPalette) -> None:
        painter.setFont(small_font(self._font, 0.78))
        line, muted, previous = self._line, palette.placeholderText().color(), -math.inf
        painter.setPen(muted)
        painter.drawText(QRectF(4, 1, 9 * line, line), LEFT, "Step" if self.tree.cut is None else "Groups")
        cut = math.inf if self.tree.cut is None else self.y_of(self.tree.cut)
        for tick in self._ticks:
            if (y := self.y_of(tick)) - previous >= 1.3 * line and abs(y - cut) > 0.8 * line:
                previous = y
                painter.setPen(muted)
                painter.drawText(QRectF(0, y - line / 2, self._left - 6, line), RIGHT, f"{tick:,.0f}")
                painter.setPen(with_alpha(palette.mid().color(), 0.45))
                painter.drawLine(QLineF(self._left - 2, y, self._size.width() - MARGIN, y))

    def _paint_branch(self, painter: QPainter, palette: QPalette, node: TreeNode, faint: bool) -> None:
        end, colour = self.position(node), self._colour(node, palette)
        colour = line_colour(colour, palette) if colour.alpha() == 255 else colour
        colour.setAlphaF(colour.alphaF() * (0.35 if faint else 1))
        width = min(1.2 + 3.5 * node.share**0.5, max(self._spacing / 3, 1.2))
        painter.setPen(QPen(colour, width, c=Qt.PenCapStyle.FlatCap, j=Qt.PenJoinStyle.RoundJoin))
        if node.parent is None:
            points = [QPointF(end.x(), self.y_of(node.start))]
        else:
            fork = self.position(self.nodes[node.parent])
            points = [fork, QPointF(end.x(), fork.y())]
        apex = QPointF(end.x(), self.y_of(node.end))
        painter.drawPolyline([*points, apex if node.folded else end])
        if node.folded:
            painter.setPen(QPen(colour, 1))
            painter.setBrush(with_alpha(colour, 0.35))
            half = QPointF(min(0.45 * self._spacing, self._line), 0)
            painter.drawPolygon([apex, end - half, end + half])

    def _paint_end(self, painter: QPainter, palette: QPalette, node: TreeNode, pointed: bool) -> None:
        """An arrow to the cluster that it was joined into, or a cross if it was dropped."""
        end, muted = QPointF(self.position(node).x(), self.y_of(node.end)), palette.placeholderText().color()
        size = 0.17 * self._line
        if (target := self.nodes.get(node.joined_into or -1)) and target.x != node.x:
            side = math.copysign(size, target.x - node.x)
            tip = end + QPointF(2 * side, 0)
            if pointed or not crosses_a_line(self.nodes, node, target):
                tip = QPointF(self.position(target).x() - side, end.y())
            painter.setPen(QPen(palette.text().color() if pointed else muted, 1))
            painter.drawLine(end, tip)
            painter.drawPolyline([tip - QPointF(side, size), tip, tip - QPointF(side, -size)])
            if tip.x() == end.x() + 2 * side and self._spacing > 2 * self._line:
                painter.setFont(small_font(self._font, 0.72))
                below = QRectF(end.x() - self._spacing / 2, end.y() + size, self._spacing, self._line)
                painter.drawText(below, CENTRED, f"to {self.tree.styles[target.id].name}")
        elif node.kind == "dropped":
            painter.setPen(QPen(palette.text().color() if pointed else muted, 1.3))
            for slant in (QPointF(size, size), QPointF(size, -size)):
                painter.drawLine(end - slant, end + slant)

    def _paint_name(self, painter: QPainter, palette: QPalette, node: TreeNode, pointed: bool) -> None:
        """Of a former cluster, if there is room."""
        end = QPointF(self.position(node).x(), self.y_of(node.end))
        name = self.tree.styles[node.id].name
        box = chip_rect(painter, end, name, widest=5 * self._line).adjusted(0, 1, 0, -1)
        if self._is_free(box, node):
            self.boxes.append((box, node))
            painter.setPen(
                QPen(palette.text().color(), 1.6) if pointed else QPen(self._colour(node, palette), 1)
            )
            painter.setBrush(palette.base())
            painter.drawRoundedRect(box, 4, 4)
            painter.setPen(palette.text().color())
            painter.drawText(
                box,
                CENTRED,
                painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, int(box.width())),
            )

    def _is_free(self, box: QRectF, node: TreeNode) -> bool:
        """Whether a name there would cover no other name and no other branch's line."""
        reach = box.width() / 2 / self._spacing
        left, right = (bisect_right(self._lines, (x,)) for x in (node.x - reach, node.x + reach))
        near = self._lines[left:right]
        if any(start <= node.end < end and node.id not in ids for _, start, end, *ids in near):
            return False
        return not any(map(box.adjusted(-2, -1, 2, 1).intersects, [other for other, _ in self.boxes]))

    def _paint_leaf(self, painter: QPainter, palette: QPalette, node: TreeNode, selected: bool) -> None:
        centre, colour = self.position(node), self._colour(node, palette)
        painter.setFont(self._leaf_font)
        box = chip_rect(painter, centre, self.leaf_name(node), widest=self._rows * self._spacing - 2)
        self.boxes.append((box, node))
        fill = colour.name() if colour.alpha() == 255 else palette.mid().color().name()
        draw_chip(painter, box, self.leaf_name(node), fill, palette.text().color() if selected else None)
        if self._shows_shares:
            painter.setFont(small_font(self._font, 0.75))
            painter.setPen(palette.placeholderText().color())
            text = (
                format_percent(node.share)
                if self._spacing > 2.4 * self._line
                else f"{node.share:.0%}"
                if node.share >= 0.005
                else "<1%"
            )
            room = QRectF(centre.x() - self._spacing, box.bottom() + 2, 2 * self._spacing, 0.9 * self._line)
            painter.drawText(room, CENTRED, text)

    def _paint_candidate(self, painter: QPainter, palette: QPalette, node: TreeNode) -> None:
        end, ink = self.position(node), palette.text().color()
        parent = self.nodes[node.parent or 0]
        painter.setPen(QPen(with_alpha(ink, 0.7), 1, Qt.PenStyle.DashLine))
        if parent.kind == "candidate":
            painter.drawLine(self.position(parent), end)
        for above in [self.nodes[i] for i in node.clusters] if parent.kind != "candidate" else []:
            painter.drawLine(QPointF(self.position(above).x(), self._footer), end)
        painter.setPen(QPen(ink, 1))
        painter.setBrush(palette.base())
        radius = min(0.2 * self._line, self._spacing / 5)
        painter.drawEllipse(end, radius, radius)

    def _paint_brackets(self, painter: QPainter, palette: QPalette) -> None:
        """A group whose clusters are not side by side has several brackets."""

        def bracket_of(node: TreeNode) -> Bracket | None:
            found = {self.tree.brackets.get(i) for i in node.clusters}
            return found.pop() if len(found) == 1 else None

        painter.setFont(small_font(self._font, 0.8))
        y, metrics = self._footer + 0.3 * self._line, painter.fontMetrics()
        free_from = 0.0
        for bracket, run in groupby(self.leaves, bracket_of):
            if bracket is None:
                continue
            xs = [self.position(node).x() for node in run]
            left, right = xs[0] - self._spacing / 2 + 1.5, xs[-1] + self._spacing / 2 - 1.5
            painter.setPen(QPen(line_colour(bracket.colour, palette), 2))
            painter.drawPolyline(
                [QPointF(left, y - 4), QPointF(left, y), QPointF(right, y), QPointF(right, y - 4)]
            )
            box = QRectF(left - 2, y + 1, right - left + 4, self._line)
            self.boxes.append((box, bracket))
            text = metrics.elidedText(bracket.name, Qt.TextElideMode.ElideRight, int(right - left))
            if text != bracket.name:
                number = bracket.name.partition(" ")[0]
                text = number if number.isdigit() else text if len(text) > 3 else ""
            painter.setPen(palette.text().color())
            half = metrics.horizontalAdvance(text) / 2
            if text and box.center().x() - half >= free_from:
                free_from = box.center().x() + half + 4
                painter.drawText(box, CENTRED | Qt.TextFlag.TextDontClip, text)

    def _paint_cut(self, painter: QPainter, palette: QPalette, count: int) -> None:
        y, accent = self.y_of(count), palette.highlight().color()
        painter.setPen(QPen(accent, 1.4, Qt.PenStyle.DashLine))
        painter.drawLine(QLineF(self._left - 2, y, self._size.width() - MARGIN, y))
        painter.setFont(small_font(self._font, 0.8, bold=True))
        draw_chip(
            painter, QRectF(2, y - self._line / 2, self._left - 4, self._line), f"↕{count}", accent.name()
        )


def axis_width(line: int) -> int:
    return round(2.3 * line)


def _paint_handle(painter: QPainter, palette: QPalette, centre: QPointF, folded: bool) -> None:
    painter.setPen(QPen(palette.text().color(), 1))
    painter.setBrush(palette.base())
    painter.drawEllipse(centre, 5.5, 5.5)
    for arm in [QPointF(3, 0), QPointF(0, 3)][: 1 + folded]:
        painter.drawLine(centre - arm, centre + arm)
