"""Small things that several views paint alike. All text is drawn plain, never as HTML."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QFont, QImage, QPainter, QPalette, QPen, QPolygonF

from classy_core.arrays import Floats
from classy_core.display.composite import Picture, short_band_names

CENTRED = int(Qt.AlignmentFlag.AlignCenter)
LEFT = int(Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter)
RIGHT = int(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
WRAPPED = int(Qt.TextFlag.TextWordWrap)


def to_qimage(picture: Picture) -> QImage:
    """A copy in the format that Qt paints fastest. Safe off the GUI thread."""
    picture = np.ascontiguousarray(picture)
    height, width = picture.shape[:2]
    view = QImage(picture.data, width, height, 4 * width, QImage.Format.Format_RGBA8888)
    return view.convertToFormat(QImage.Format.Format_ARGB32_Premultiplied)


def to_qpolygon(points: Floats) -> QPolygonF:
    """From (2, n) widget positions; far ones are pulled in, because Qt dashes every pixel of a line."""
    polygon = pg.functions.create_qpolygonf(points.shape[1])
    pg.functions.ndarray_from_qpolygonf(polygon)[:] = points.T.clip(-20_000, 20_000)
    return polygon


def with_alpha(colour: QColor | str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def text_colour_on(colour: QColor | str) -> QColor:
    """Black or white, whichever reads better on a colour."""
    ground = QColor(colour)
    light = 0.3 * ground.redF() + 0.59 * ground.greenF() + 0.11 * ground.blueF() > 0.55
    return QColor("#101418" if light else "white")


def small_font(font: QFont, scale: float = 0.88, bold: bool = False) -> QFont:
    result = QFont(font)
    if font.pointSizeF() > 0:
        result.setPointSizeF(font.pointSizeF() * scale)
    else:
        result.setPixelSize(round(font.pixelSize() * scale))
    result.setBold(bold)
    return result


def short_names(names: Sequence[str]) -> list[str]:
    """For ticks: `short_band_names`, and of those only the first words, such as TM4, if they differ."""
    names = short_band_names(names)
    firsts = [name.partition(" ")[0] for name in names]
    return firsts if len(names) > 1 and len(set(firsts)) == len(names) else names


def format_percent(share: float) -> str:
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


def draw_message(painter: QPainter, area: QRectF, text: str, palette: QPalette) -> None:
    """An empty state: what would be here, and how to get it."""
    painter.fillRect(area, palette.base())
    painter.setPen(with_alpha(palette.text().color(), 0.7))
    painter.drawText(area.adjusted(24, 8, -24, -8), CENTRED | WRAPPED, text)


def draw_card(painter: QPainter, area: QRectF, palette: QPalette) -> None:
    """A ground for text that lies over a picture. Leaves the pen in the text's colour."""
    painter.setPen(with_alpha(palette.text().color(), 0.2))
    painter.setBrush(with_alpha(palette.base().color(), 0.92))
    painter.drawRoundedRect(area, 4, 4)
    painter.setPen(palette.text().color())


def draw_readout(painter: QPainter, area: QRectF, pointer: QPointF, text: str, palette: QPalette) -> None:
    """Lines of text at the top of `area`, or at the bottom when the pointer is near."""
    painter.setFont(small_font(painter.font()))
    box = painter.boundingRect(area.adjusted(12, 10, -12, -10), WRAPPED, text)
    if pointer.y() < box.bottom() + 30:
        box.moveBottom(area.bottom() - 10)
    draw_card(painter, box.adjusted(-6, -4, 6, 4), palette)
    painter.drawText(box, WRAPPED, text)


def chip_rect(painter: QPainter, centre: QPointF, name: str, widest: float = 110) -> QRectF:
    metrics = painter.fontMetrics()
    height = metrics.height() + 1
    width = min(max(metrics.horizontalAdvance(name) + 8, height), widest)
    return QRectF(centre.x() - width / 2, centre.y() - height / 2, width, height)


def swatch_rim(colour: str, width: float = 1) -> QPen:
    """A grey line around a colour that would vanish on a light or a dark ground, such as that of cloud."""
    vanishes = not 40 < QColor(colour).lightness() < 220
    return QPen(QColor("#8a929c"), width) if vanishes else QPen(Qt.PenStyle.NoPen)


def draw_chip(painter: QPainter, box: QRectF, name: str, colour: str, ring: QColor | None = None) -> None:
    """A cluster's name on its colour; a ring marks it as selected."""
    painter.setPen(Qt.PenStyle.NoPen if name else swatch_rim(colour))
    painter.setBrush(QColor(colour))
    painter.drawRoundedRect(box, 4, 4)
    if ring is not None:
        painter.setPen(QPen(ring, 2))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        painter.drawRoundedRect(box.adjusted(-2, -2, 2, 2), 5, 5)
    if len(name) > 2:
        name = painter.fontMetrics().elidedText(name, Qt.TextElideMode.ElideRight, int(box.width()) - 2)
    painter.setPen(text_colour_on(colour))
    painter.drawText(box.adjusted(-4, 0, 4, 0), CENTRED, name)


def draw_target(painter: QPainter, centre: QPointF) -> None:
    """Marks the pixel that the pointer is on in another view, on any ground."""
    painter.setBrush(Qt.BrushStyle.NoBrush)
    for colour, width in (("black", 4), ("white", 2)):
        painter.setPen(QPen(QColor(colour), width))
        painter.drawEllipse(centre, 6, 6)


def draw_outline(painter: QPainter, corners: QPolygonF, colour: str = "white", dashed: bool = False) -> None:
    """A closed line that shows on any ground."""
    painter.setBrush(Qt.BrushStyle.NoBrush)
    painter.setPen(QPen(text_colour_on(colour), 2.8))
    painter.drawPolygon(corners)
    painter.setPen(QPen(QColor(colour), 1.4, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine))
    painter.drawPolygon(corners)


def format_number(value: float, digits: int = 3) -> str:
    """So many significant digits, but whole numbers in full up to a thousand million."""
    if np.isnan(value):
        return "–"
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"
    return text.replace("inf", "∞")
