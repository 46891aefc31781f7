"""The map's overlays: legend, scale bar, swipe handle, lasso and marks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PySide6.QtCore import QLineF, QPointF, QRectF, QSize, Qt
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontMetrics,
    QLinearGradient,
    QPainter,
    QPalette,
    QPen,
    QPolygonF,
)

from classy_core.arrays import Floats
from classy_core.display.layers import HIGHLIGHT_COLOUR, MapMarkers
from classy_core.display.viewport import scale_bar
from classy_gui.widgets.drawing import (
    LEFT,
    RIGHT,
    draw_card,
    draw_chip,
    draw_outline,
    small_font,
    text_colour_on,
    to_qpolygon,
    with_alpha,
)

_MARGIN = 6
_LEGEND_FONT = 0.88
# Of the canvas's width or height.
_MAX_LEGEND_SHARE = 0.3


@dataclass(frozen=True)
class MapLegend:
    """A map's legend: named colours, or a ramp of colours from one name to another."""

    names: tuple[str, ...]
    colours: tuple[str, ...]
    selected: tuple[str, ...] = ()
    ramp: bool = False
    clusters: tuple[int, ...] = ()
    """What a click on each name selects."""

    @cached_property
    def compact(self) -> bool:
        """Whether the names are short enough to be written on their colours."""
        return all(len(name) <= 3 for name in self.names)


@dataclass(frozen=True)
class LegendLayout:
    """A legend in a margin of the canvas, so that it never covers the image."""

    beside: bool
    """Whether the margin is on the right. Otherwise it is below."""
    thickness: int
    boxes: tuple[QRectF, ...]
    """From the margin's top left corner, for as many names as fit."""


def lay_out_legend(legend: MapLegend, font: QFont, size: QSize, aspect: float) -> LegendLayout:
    """On whichever side leaves more room for a scene whose width is `aspect` times its height."""
    metrics = QFontMetrics(small_font(font, _LEGEND_FONT))
    line = metrics.height() + 4
    if legend.ramp:
        widths, line = [7 * line], line + 10
    elif legend.compact:
        widths = [max([line, *(metrics.horizontalAdvance(n) + 12 for n in legend.names)])] * len(legend.names)
    else:
        widths = [metrics.horizontalAdvance(name) + line + 10 for name in legend.names]
    # Beside the scene, a long name is shortened only if it would take room from it.
    widest = max(9 * line, int(size.width() - aspect * size.height()) - _MARGIN)
    right = _in_columns([min(width, widest) for width in widths], line, size)
    below = _in_rows([min(width, max(9 * line, size.width() // 2)) for width in widths], line, size)
    heights = (
        min((size.width() - right.thickness) / aspect, size.height()),
        min(size.width() / aspect, size.height() - below.thickness),
    )
    return right if heights[0] * len(right.boxes) >= heights[1] * len(below.boxes) else below


def draw_legend(painter: QPainter, legend: MapLegend, boxes: Sequence[QRectF], palette: QPalette) -> None:
    """If names are left over, the last box counts them."""
    painter.setFont(small_font(painter.font(), _LEGEND_FONT))
    text = palette.text().color()
    if legend.ramp and boxes:
        _draw_ramp(painter, boxes[0].adjusted(0, 3, -4, 0), legend, text)
        return
    for index, (box, name, colour) in enumerate(zip(boxes, legend.names, legend.colours, strict=False)):
        painter.setPen(text)
        if index + 1 == len(boxes) < len(legend.names):
            painter.drawText(box, LEFT, f"+{len(legend.names) - index}")
        elif legend.compact:
            draw_chip(
                painter, box.adjusted(1, 1, -3, -2), name, colour, text if name in legend.selected else None
            )
        else:
            if name in legend.selected:
                painter.setBrush(with_alpha(HIGHLIGHT_COLOUR, 0.35))
                painter.drawRoundedRect(box.adjusted(-2, 0, -4, -1), 3, 3)
            side = box.height() - 7
            draw_chip(painter, QRectF(box.left() + 1, box.top() + 3, side, side), "", colour)
            room = box.adjusted(side + 6, 0, 0, 0)
            painter.setPen(text)
            name = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, int(room.width()))
            painter.drawText(room, LEFT, name)


def draw_scale_bar(
    painter: QPainter, area: QRectF, magnification: float, metres: float | None, palette: QPalette
) -> None:
    painter.setFont(small_font(painter.font(), 0.8))
    length, words = scale_bar(max(min(area.width() / 4, 140), 20), magnification, metres)
    metrics = painter.fontMetrics()
    card = QRectF(0, 0, length + metrics.horizontalAdvance(words) + 18, metrics.height() + 4)
    card.moveBottomLeft(area.bottomLeft() + QPointF(_MARGIN, -_MARGIN))
    draw_card(painter, card, palette)
    painter.drawText(card.adjusted(0, 0, -5, 0), RIGHT, words)
    left, low = card.left() + 6, card.center().y() + 3
    painter.setPen(QPen(palette.text().color(), 1.5))
    painter.drawPolyline(
        to_qpolygon(np.array([[0, 0, length, length], [-6, 0, 0, -6]]) + np.array([[left], [low]]))
    )


def draw_swipe(painter: QPainter, area: QRectF, x: float) -> None:
    for colour, width in (("black", 3.5), ("white", 2)):
        painter.setPen(QPen(QColor(colour), width))
        painter.drawLine(QLineF(x, area.top(), x, area.bottom()))
    painter.setPen(QColor("black"))
    painter.setBrush(QColor("white"))
    painter.drawEllipse(QPointF(x, area.center().y()), 10, 10)
    painter.setBrush(QColor("black"))
    for side in (-1, 1):
        arrow = np.array([[3 * side, 7 * side, 3 * side], [-3, 0, 3]])
        painter.drawPolygon(to_qpolygon(arrow + np.array([[x], [area.center().y()]])))


def draw_lasso(painter: QPainter, corners: QPolygonF) -> None:
    painter.setPen(Qt.PenStyle.NoPen)
    painter.setBrush(with_alpha(HIGHLIGHT_COLOUR, 0.15))
    painter.drawPolygon(corners)
    draw_outline(painter, corners, HIGHLIGHT_COLOUR, dashed=True)


def draw_marks(
    painter: QPainter, marks: MapMarkers, to_screen: Callable[[Floats], Floats], area: QRectF
) -> None:
    for index, outline in enumerate(marks.outlines):
        colour = marks.outline_colours[index] if marks.outline_colours else HIGHLIGHT_COLOUR
        draw_outline(painter, to_qpolygon(to_screen(np.asarray(outline, float).T)), colour)
    if marks.points is None or not len(marks.points):
        return
    xs, ys = points = to_screen(np.asarray(marks.points, float).T)
    visible = (xs > area.left()) & (xs < area.right()) & (ys > area.top()) & (ys < area.bottom())
    colours = np.array(marks.point_colours or [HIGHLIGHT_COLOUR] * len(xs))
    # Round, rimmed dots are slow to paint, and a crowd of them shows nothing more.
    crowded = visible.sum() > 1500
    for colour in np.unique(colours[visible]).tolist():
        dots = to_qpolygon(points[:, visible & (colours == colour)])
        for ink, width in (
            [(QColor(colour), 2)] if crowded else [(text_colour_on(colour), 8), (QColor(colour), 5.5)]
        ):
            painter.setPen(
                QPen(ink, width, c=Qt.PenCapStyle.SquareCap if crowded else Qt.PenCapStyle.RoundCap)
            )
            painter.drawPoints(dots)


def _in_columns(widths: Sequence[int], line: int, size: QSize) -> LegendLayout:
    rows = max((size.height() - _MARGIN) // line, 1)
    room = int(_MAX_LEGEND_SHARE * size.width())
    width = max(min(max(widths, default=0), room), 1)
    columns = min(-(-len(widths) // rows), max(room // width, 1))
    count = min(len(widths), rows * columns)
    rows = -(-count // max(columns, 1))
    boxes = (
        QRectF(_MARGIN + i // rows * width, _MARGIN + i % rows * line, width, line) for i in range(count)
    )
    return LegendLayout(True, columns * width + _MARGIN if count else 0, tuple(boxes))


def _in_rows(widths: Sequence[int], line: int, size: QSize) -> LegendLayout:
    boxes: list[QRectF] = []
    x, y = _MARGIN, 3
    for width in widths:
        if x + width > size.width() and boxes:
            if y + 2 * line > _MAX_LEGEND_SHARE * size.height():
                break
            x, y = _MARGIN, y + line
        boxes.append(QRectF(x, y, width, line))
        x += width
    return LegendLayout(False, y + line + 1 if boxes else 0, tuple(boxes))


def _draw_ramp(painter: QPainter, box: QRectF, legend: MapLegend, text: QColor) -> None:
    bar = QRectF(box.left(), box.top(), box.width(), 8)
    ramp = QLinearGradient(bar.topLeft(), bar.topRight())
    for index, colour in enumerate(legend.colours):
        ramp.setColorAt(index / (len(legend.colours) - 1), QColor(colour))
    painter.fillRect(bar, ramp)
    painter.setPen(text)
    for name, side in zip(legend.names, (LEFT, RIGHT), strict=True):
        painter.drawText(box.adjusted(0, 8, 0, 0), side, name)
