"""A scene to pan and zoom, of any size: only what is on screen is read and painted, off the GUI thread."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QImage, QMouseEvent, QPainter, QRegion

from classy_core.arrays import Floats
from classy_core.display.cloud import Extent
from classy_core.display.composite import STRETCHES, Composite, Picture, default_bands
from classy_core.display.viewport import Tile, Viewport, metres_across
from classy_core.errors import ClassyError
from classy_core.scene.scene import Window
from classy_gui.state.document import Document
from classy_gui.state.map_tools import Marks
from classy_gui.views.canvas import Canvas
from classy_gui.views.drawing import draw_outline, draw_target, image_of, polygon_of
from classy_gui.views.map_furniture import Key, draw_key, draw_marks, draw_scale_bar, draw_swipe
from classy_gui.worker import Tasks

# Gives a tile's layer, which opacity and swipe act on, and a highlight above it. Runs off the GUI thread.
TilePainter = Callable[[Tile], tuple[Picture | None, Picture | None]]

_OVERVIEW_PIXELS = 90_000
_SETTLE_MS = 50
_SWIPE_REACH = 8
_CLOSE_UP = 6
_KEY_ROOM = 80


@dataclass(eq=False)
class _Sheet:
    """A tile and its pictures, with what they were painted by."""

    tile: Tile
    ground: QImage | None = None
    composite: Composite | None = None
    above: list[QImage | None] = field(default_factory=lambda: [None, None])
    painter: TilePainter | None = None


class MapCanvas(Canvas):
    """x is the column and y the row. A coarse overview fills in until the visible window has been read."""

    def __init__(self, tasks: Tasks) -> None:
        super().__init__()
        self.show_axes(False)
        self.box.setAspectLocked(True)
        self.box.invertY(True)
        self.document: Document | None = None
        self.bands: tuple[int, ...] = ()
        self.stretch = STRETCHES[0]
        self.opacity = 1.0
        self.swipe: float | None = None
        """The share of the width, from the left, in which the bare image shows."""
        self.key: Key | None = None
        self.shows_scale = True
        self.marks: Iterable[Marks] = ()
        self.lasso: Floats | None = None
        self.target: tuple[int, int] | None = None
        self._tasks = tasks
        self._painter: TilePainter | None = None
        self._composite: Composite | None = None
        self._overview: _Sheet | None = None
        self._detail: _Sheet | None = None
        self._metres: tuple[float | None] | None = None
        self._swiping = False
        self._twins: list[MapCanvas] = []
        self._following = False
        self._settled = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._settled.timeout.connect(self._read_detail)
        self.view_changed.connect(self._view_moved)

    @property
    def tile(self) -> Tile | None:
        """The finest pixels on display."""
        sheet = self._detail or self._overview
        return sheet.tile if sheet else None

    @property
    def painted_by(self) -> TilePainter | None:
        """The painter whose picture of the finest pixels is on display."""
        sheet = self._detail or self._overview
        return sheet.painter if sheet else None

    @property
    def up_to_date(self) -> bool:
        return self.tile is not None and self.painted_by is self._painter

    @property
    def magnification(self) -> float:
        extent = self.extent()
        return max(self.area().width(), 1) / (extent.right - extent.left)

    def set_document(self, document: Document | None) -> None:
        if document is self.document:
            return
        before, self.document = self.document, document
        self._overview = self._detail = self._composite = self._painter = self._metres = None
        for job in ("read", "paint", "scale"):
            self._tasks.cancel((id(self), job))
        if document is None:
            return
        scene = document.scene
        if before is None or before.scene.bands != scene.bands:
            self.bands = default_bands(scene.bands)
        if before is None or before.scene.grid != scene.grid:
            self.go_home()
        self._read(Viewport.fitted(scene.grid.whole, _OVERVIEW_PIXELS, len(scene.bands)))

    def set_painter(self, painter: TilePainter | None) -> None:
        self._painter = painter
        self._paint_next()

    def set_composite(self, bands: tuple[int, ...], stretch: str) -> None:
        self.bands, self.stretch = bands, stretch
        if self._overview:
            self._composite = Composite.fitted(self._overview.tile.bands, bands, stretch)
            self._paint_next()

    def link(self, other: "MapCanvas") -> None:
        """Pan and zoom together from now on."""
        self._twins.append(other)
        other._twins.append(self)
        self._view_moved()

    def centre_on(self, row: int, column: int) -> None:
        """Zooms in too, if single pixels cannot be made out."""
        self._look_at(column + 0.5, row + 0.5, max(self.magnification, _CLOSE_UP))

    def pixel_at(self, x: float, y: float) -> tuple[int, int] | None:
        grid = self.document.scene.grid if self.document else None
        return (int(y), int(x)) if grid and 0 <= y < grid.height and 0 <= x < grid.width else None

    def features_at(self, row: int, column: int) -> Floats | None:
        """Those of the pixel as it is drawn; None for nodata."""
        for sheet in (self._detail, self._overview):
            if sheet and (cell := sheet.tile.cell(row, column)):
                features = sheet.tile.features[:, cell[0], cell[1]]
                return features if np.isfinite(features).all() else None
        return None

    def home(self) -> Extent | None:
        """The whole scene; with width to spare it stands to the left, clear of the legend."""
        if self.document is None:
            return None
        grid, area = self.document.scene.grid, self.area()
        per_screen_pixel = grid.height / max(area.height(), 1)
        spare = min(area.width() * per_screen_pixel - grid.width, _KEY_ROOM * per_screen_pixel)
        return Extent(0, grid.width + max(spare, 0), grid.height, 0)

    def zoom(self, notches: float, about: QPointF) -> None:
        whole = self.home()
        too_far = whole and self.magnification * max(whole) < 60
        if not (too_far if notches < 0 else self.magnification > 200):
            super().zoom(notches, about)

    def paint_plane(self, painter: QPainter) -> None:
        self._paint_sheets(painter)
        for marks in self.marks:
            draw_marks(painter, marks, self.to_screen, self.area())
        if self.lasso is not None:
            draw_outline(painter, polygon_of(self.to_screen(self.lasso.T)), dashed=True)
        if self.target is not None and not self.underMouse():
            draw_target(painter, QPointF(*self.to_screen(np.array(self.target[::-1]) + 0.5)))
        if (divide := self._divide()) is not None:
            draw_swipe(painter, self.area(), divide)
        if self.key is not None:
            draw_key(painter, self.area(), self.key, self.palette())
        if self.shows_scale and self._metres is not None:
            draw_scale_bar(painter, self.area(), self.magnification, self._metres[0], self.palette())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._swiping = event.button() == Qt.MouseButton.LeftButton and self._on_divide(event)
        if not self._swiping:
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._swiping:
            self.swipe = float(np.clip(event.position().x() / self.area().width(), 0.01, 0.99))
            self.redraw()
            return
        usual = Qt.CursorShape.CrossCursor if self.gesture else Qt.CursorShape.ArrowCursor
        self.viewport().setCursor(Qt.CursorShape.SplitHCursor if self._on_divide(event) else usual)
        super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._swiping = False
        super().mouseReleaseEvent(event)

    def _divide(self) -> float | None:
        return None if self.swipe is None else self.area().left() + self.swipe * self.area().width()

    def _on_divide(self, event: QMouseEvent) -> bool:
        divide = self._divide()
        return divide is not None and abs(event.position().x() - divide) <= _SWIPE_REACH

    def _paint_sheets(self, painter: QPainter) -> None:
        free = QRegion(self.area().toAlignedRect())
        for sheet in (self._detail, self._overview):
            if sheet is None or sheet.ground is None:
                continue
            target = self.screen_rect(_extent_of(sheet.tile.viewport.window))
            layer, highlight = sheet.above
            painter.save()
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            painter.setClipRegion(free)
            painter.drawImage(target, sheet.ground)
            if (divide := self._divide()) is not None:
                covered = QRectF(QPointF(divide, 0), self.area().bottomRight())
                painter.setClipRect(covered, Qt.ClipOperation.IntersectClip)
            for image, opacity in ((layer, self.opacity), (highlight, 1.0)):
                if image is not None:
                    # Outlines may be averaged; a layer may not, which would invent colours.
                    smooth = image is highlight and target.width() < 2 * image.width()
                    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, smooth)
                    painter.setOpacity(opacity)
                    painter.drawImage(target, image)
            painter.restore()
            free -= QRegion(target.intersected(self.area()).toRect())

    def _look_at(self, x: float, y: float, magnification: float) -> None:
        across, down = (
            max(side, 1) / 2 / magnification for side in (self.area().width(), self.area().height())
        )
        self.show_extent(Extent(x - across, x + across, y + down, y - down))

    def _view_moved(self) -> None:
        self._settled.start()
        for twin in () if self._following else self._twins:
            twin._following = True
            if self.at_home:
                twin.go_home()
            else:
                twin._look_at(*self.to_data(self.area().center()), self.magnification)
            twin._following = False

    def _read_detail(self) -> None:
        if not self.document or not self._overview or self._overview.tile.viewport.step == 1:
            return
        fineness = self.magnification * self.devicePixelRatioF()
        wanted = Viewport.visible(self.document.scene, self.extent(), fineness)
        if wanted is None or wanted.step >= self._overview.tile.viewport.step:
            self._tasks.cancel((id(self), "read"))
            self._detail = None
            self._paint_next()
        elif not self._detail or wanted != self._detail.tile.viewport:
            self._read(wanted)

    def _read(self, viewport: Viewport) -> None:
        if (document := self.document) is None:
            return
        composite, painter, bands, stretch = self._composite, self._painter, self.bands, self.stretch

        def read() -> _Sheet:
            tile = Tile.read(document.scene, document.feature_scene, viewport)
            return _painted(_Sheet(tile), composite or Composite.fitted(tile.bands, bands, stretch), painter)

        self._tasks.latest((id(self), "read"), read, self._take_read, self._explain)

    def _take_read(self, sheet: _Sheet) -> None:
        if self._overview is None and (document := self.document):
            self._overview, self._composite = sheet, sheet.composite
            self._read_detail()
            self._tasks.latest(
                (id(self), "scale"), lambda: metres_across(document.scene.grid), self._take_scale
            )
        else:
            self._detail = sheet
        self._paint_next()

    def _take_scale(self, metres: float | None) -> None:
        self._metres = (metres,)
        self.redraw()

    def _paint_next(self) -> None:
        """Bring one stale sheet up to date, the visible window before the overview."""
        self.redraw()
        composite, painter = self._composite, self._painter
        sheets = [sheet for sheet in (self._detail, self._overview) if sheet]
        stale = [
            sheet for sheet in sheets if sheet.composite is not composite or sheet.painter is not painter
        ]
        if stale and composite and not self._tasks.busy(key := (id(self), "paint")):
            self._tasks.latest(
                key, lambda: _painted(stale[0], composite, painter), self._take_painted, self._explain
            )

    def _take_painted(self, sheet: _Sheet) -> None:
        if self._detail and self._detail.tile is sheet.tile:
            self._detail = sheet
        elif self._overview and self._overview.tile is sheet.tile:
            self._overview = sheet
        self._paint_next()

    def _explain(self, error: ClassyError) -> None:
        self.set_message(str(error))


def _painted(sheet: _Sheet, composite: Composite, painter: TilePainter | None) -> _Sheet:
    ground = sheet.ground if sheet.composite is composite else image_of(composite.picture(sheet.tile.bands))
    above = sheet.above
    if sheet.painter is not painter:
        above = [
            None if each is None else image_of(each)
            for each in (painter(sheet.tile) if painter else (None, None))
        ]
    return _Sheet(sheet.tile, ground, composite, above, painter)


def _extent_of(window: Window) -> Extent:
    return Extent(window.column, window.column + window.width, window.row + window.height, window.row)
