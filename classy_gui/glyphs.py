"""Icons drawn from the Material Design font that QtAwesome ships.

Importing QtAwesome itself would load every Qt class and a dozen fonts before the first map.
"""

import json
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path

from PySide6.QtCore import QRect, QSize, Qt
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontDatabase,
    QGuiApplication,
    QIcon,
    QIconEngine,
    QImage,
    QPainter,
    QPalette,
    QPixmap,
)


class GlyphEngine(QIconEngine):
    """Paints in the application's text colour of the moment, so an icon needs no word of a new theme."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._glyph = chr(int(_font()[1][name], 16))

    def pixmap(self, size: QSize, mode: QIcon.Mode, state: QIcon.State) -> QPixmap:
        group = QPalette.ColorGroup.Disabled if mode == QIcon.Mode.Disabled else QPalette.ColorGroup.Active
        role = QPalette.ColorRole.HighlightedText if mode == QIcon.Mode.Selected else QPalette.ColorRole.Text
        ink = QGuiApplication.palette().color(group, role)
        return QPixmap.fromImage(_drawn(self._glyph, max(1, min(size.width(), size.height())), ink.rgba()))

    def paint(self, painter: QPainter, rect: QRect, mode: QIcon.Mode, state: QIcon.State) -> None:
        square = QRect(0, 0, *[min(rect.width(), rect.height())] * 2)
        square.moveCenter(rect.center())
        painter.drawPixmap(
            square, self.pixmap(square.size() * painter.device().devicePixelRatioF(), mode, state)
        )


@lru_cache(512)
def _drawn(glyph: str, side: int, ink: int) -> QImage:
    image = QImage(side, side, QImage.Format.Format_ARGB32_Premultiplied)
    image.fill(Qt.GlobalColor.transparent)
    font = QFont(_font()[0])
    font.setPixelSize(side)
    font.setStyleStrategy(QFont.StyleStrategy.NoSubpixelAntialias)
    with QPainter(image) as painter:
        painter.setFont(font)
        painter.setPen(QColor.fromRgba(ink))
        painter.drawText(image.rect(), Qt.AlignmentFlag.AlignCenter, glyph)
    return image


@cache
def _font() -> tuple[str, dict[str, str]]:
    """The family, and the hexadecimal code of each icon by name."""
    package = find_spec("qtawesome")
    assert package is not None and package.origin is not None
    folder = Path(package.origin).with_name("fonts")
    font, codes = (max(folder.glob(f"materialdesignicons6-webfont*.{kind}")) for kind in ("ttf", "json"))
    number = QFontDatabase.addApplicationFontFromData(font.read_bytes())
    return QFontDatabase.applicationFontFamilies(number)[0], json.loads(codes.read_bytes())
